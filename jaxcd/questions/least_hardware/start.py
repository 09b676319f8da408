"""Where the descent starts. Today's hardware may deliver nothing, and so show no way to go.

Perfect devices are tried instead, with a protocol that suits the minimums. Bisection then finds the
least factor that is enough if all parameters take it.
"""

import itertools
from collections.abc import Iterable, Iterator
from functools import partial

from jaxcd.questions.least_hardware.candidates import PERFECT, Candidate, Candidates
from jaxcd.questions.least_hardware.margins import Margins
from jaxcd.questions.least_hardware.plans import other_plans
from jaxcd.questions.least_hardware.trials import ShortRun, Trials

_FACTORS = 1, 1.3, 1.7, 2.3, 3, 4, 5.5, 8, 12, 20, 40, 100, 400, 4000, PERFECT
_CUTOFF_STEPS, _MOST_STEPS = (4, 2, 1.4, 1.15), 9
_CLEARLY_WORSE = 0.5  # as a margin
_MOST_PLAN_CHANGES = 3
_CLEAR = 3  # standard errors


class Start:
    """`best` is the cheapest trial so far that may meet the minimums, or else the closest."""

    def __init__(self, space: Candidates, margins: Margins, trials: Trials) -> None:
        self._space, self._margins, self._trials = space, margins, trials
        self.today: ShortRun | None = None
        self.best: ShortRun | None = None
        self.is_enough = self.is_out_of_reach = False

    def _worst(self, trial: ShortRun, errors: float) -> float:
        return float(self._margins.of(trial.reached, errors).min())

    def _score(self, trial: ShortRun) -> float:
        """The worst margin, and a little of the others, since the worst may never change."""
        return self._worst(trial, -1) + 0.1 * float(
            self._margins.of(trial.reached).clip(max=0).sum()
        )

    def _may_meet(self, trial: ShortRun) -> bool:
        return self._worst(trial, 1) >= 0

    def _at_cutoff(self, trial: ShortRun, cutoff: float) -> ShortRun:
        candidate = trial.candidate.with_cutoff(cutoff)
        is_new = self._space.tunes_cutoff and candidate.cutoff != trial.candidate.cutoff
        return self._trials.run([candidate])[0] if is_new else trial

    def _closest(self, first: ShortRun, others: Iterable[ShortRun]) -> ShortRun:
        """The first that may meet the minimums ends the trying."""
        tried = []
        for trial in itertools.chain([first], others):
            if self._may_meet(trial):
                return trial
            tried.append(trial)
        return max(tried, key=self._score)

    def _walk(self, first: ShortRun, step: float) -> Iterator[ShortRun]:
        """Ever shorter or longer cutoffs, until they do clearly worse."""
        trial, best = first, self._score(first)
        for _ in range(_MOST_STEPS if step < 1 else _MOST_STEPS // 3):
            yield (trial := self._at_cutoff(trial, trial.candidate.cutoff * step))
            if (score := self._score(trial)) < best - _CLEARLY_WORSE:
                return
            best = max(best, score)

    def find(self) -> None:
        """It ends early if today's hardware is enough, or if perfect devices are not."""
        space = self._space
        ladder = [space.with_long_cutoff(space.all_at(x, {})) for x in _FACTORS]
        with self._trials.with_room_for(ladder):
            [today] = self._trials.run(ladder[:1])
            self.today = self.best = today
            if self._may_meet(today):
                self.is_enough = self._worst(today, -_CLEAR) >= 0
                return
            perfect = self._try_perfect(ladder[-1])
            self.is_out_of_reach = self._worst(perfect, _CLEAR) < 0
            if self._may_meet(perfect):
                self._bisect(perfect.candidate)

    def _try_perfect(self, first: Candidate) -> ShortRun:
        """The protocol is tuned only for as long as a minimum is missed."""
        space = self._space
        [self.best] = self._trials.run([first])
        self.best = self._with_best_cutoff(self.best)
        for _ in range(_MOST_PLAN_CHANGES * space.has_plan):
            if self._may_meet(best := self.best):
                break
            others = other_plans(space, best.candidate, self._margins.of(best.reached, 1) < 0)
            found = self._closest(best, self._trials.run(others) if others else [])
            if self._worst(found, -1) <= self._worst(best, 1) and not self._may_meet(found):
                break
            self.best = self._with_best_cutoff(found)
        return self.best

    def _with_best_cutoff(self, best: ShortRun) -> ShortRun:
        widest, *finer = _CUTOFF_STEPS
        best = self._closest(
            best, itertools.chain(*(self._walk(best, x) for x in (1 / widest, widest)))
        )
        for step in finer:
            cutoffs = best.candidate.cutoff / step, best.candidate.cutoff * step
            best = self._closest(best, map(partial(self._at_cutoff, best), cutoffs))
        return best

    def _bisect(self, perfect: Candidate) -> None:
        low, high = 0, len(_FACTORS) - 1
        while high - low > 1:
            middle = (low + high) // 2
            usual = self._space.all_at(_FACTORS[middle], perfect.plan)
            [found] = self._trials.run([self._space.with_long_cutoff(usual)])
            cutoff = found.candidate.cutoff
            others = dict.fromkeys([3 * cutoff, cutoff // 3, usual.cutoff, perfect.cutoff])
            found = self._closest(found, map(partial(self._at_cutoff, found), others))
            if self._may_meet(found):
                self.best, high = found, middle
            else:
                low = middle
