"""Where the descent starts. Today's hardware may deliver nothing, and so show no way to go.

Perfect devices are tried instead, with a protocol that suits the minimums. Bisection then finds the
least factor that is enough if all parameters take it.
"""

import numpy as np

from jaxcd.questions.least_hardware.candidates import PERFECT, Candidate, Candidates
from jaxcd.questions.least_hardware.margins import Margins
from jaxcd.questions.least_hardware.plans import other_plans
from jaxcd.questions.least_hardware.trials import Trial, Trials

_FACTORS = 1, 1.3, 1.7, 2.3, 3, 4, 5.5, 8, 12, 20, 40, 100, 400, 4000, PERFECT
_CUTOFF_STEPS = 3, 1.7, 1.25
_MOST_PLAN_CHANGES = 3
_CLEAR = 3  # standard errors


class Start:
    """`best` is the cheapest trial so far that may meet the minimums, or else the closest."""

    def __init__(self, space: Candidates, margins: Margins, trials: Trials) -> None:
        self._space, self._margins, self._trials = space, margins, trials
        self.today: Trial | None = None
        self.best: Trial | None = None

    def _worst(self, trial: Trial, errors: float) -> float:
        return float(self._margins.of(trial.reached, errors).min())

    def _closest(self, trials: list[Trial]) -> Trial:
        """By the worst margin, and a little by the others, since some never change."""

        def score(trial: Trial) -> float:
            missed = self._margins.of(trial.reached).clip(max=0)
            return self._worst(trial, -1) + 0.1 * float(missed.sum())

        return max(trials, key=score)

    def surely_meets(self, trial: Trial) -> bool:
        return self._worst(trial, -_CLEAR) >= 0

    def may_meet(self, trial: Trial) -> bool:
        return self._worst(trial, 1) >= 0

    def surely_misses(self, trial: Trial) -> bool:
        return self._worst(trial, _CLEAR) < 0

    def _at_cutoffs(self, candidate: Candidate, cutoffs: list[float]) -> list[Trial]:
        by_cutoff = {x.cutoff: x for x in map(candidate.with_cutoff, cutoffs)}
        return self._trials.run(list(by_cutoff.values())) if self._space.tunes_cutoff else []

    def try_today(self) -> Trial:
        [self.today] = self._trials.run([self._space.all_at(1, {})])
        self.best = self.today
        return self.today

    def try_perfect(self) -> Trial:
        """The protocol is tuned only for as long as a minimum is missed."""
        [best] = self._trials.run([self._space.all_at(PERFECT, {})])
        self.best = best
        if not self.may_meet(best):
            usual = best.candidate.cutoff
            cutoffs = [*np.geomspace(1, usual, 7)[:-1], 4 * usual, 16 * usual]
            # One at a time, since a short cutoff makes for far more events than a long one.
            wide = [x for cutoff in cutoffs for x in self._at_cutoffs(best.candidate, [cutoff])]
            self.best = self._with_best_cutoff(self._closest([best, *wide]))
        for _ in range(_MOST_PLAN_CHANGES * self._space.has_plan):
            if self.may_meet(best := self.best):
                break
            missed = self._margins.of(best.reached, 1) < 0
            others = other_plans(self._space, best.candidate, missed)
            found = self._closest([best, *(self._trials.run(others) if others else [])])
            if self._worst(found, -1) <= self._worst(best, 1):
                break
            self.best = self._with_best_cutoff(found)
        return self.best

    def _with_best_cutoff(self, best: Trial) -> Trial:
        for step in _CUTOFF_STEPS:
            if not self.may_meet(best):
                cutoffs = [best.candidate.cutoff / step, best.candidate.cutoff * step]
                best = self._closest([best, *self._at_cutoffs(best.candidate, cutoffs)])
        return best

    def bisect(self) -> Trial:
        assert self.best is not None and self.today is not None
        perfect = self.best.candidate
        was_tuned = perfect.cutoff != self._space.all_at(PERFECT, perfect.plan).cutoff
        low, high = 0, len(_FACTORS) - 1
        if self.may_meet(self.today):
            self.best, high = self.today, 0
        while high - low > 1:
            middle = (low + high) // 2
            candidate = self._space.all_at(_FACTORS[middle], perfect.plan)
            [found] = self._trials.run([candidate])
            if not self.may_meet(found):
                cutoffs = [
                    candidate.cutoff / 3,
                    candidate.cutoff * 3,
                    *[perfect.cutoff] * was_tuned,
                ]
                found = self._closest([found, *self._at_cutoffs(candidate, cutoffs)])
            if self.may_meet(found):
                self.best, high = found, middle
            else:
                low = middle
        return self.best
