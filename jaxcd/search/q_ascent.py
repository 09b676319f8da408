"""Projected stochastic gradient ascent over the swap probabilities q.

The search runs in phases. Each has a smaller step, twice the slots and a longer horizon than the
one before, and gives the mean of its iterates (Polyak averaging). The search ends when two phases
agree. It moves the arcsine of the root of each level, a variance-stabilizing transform.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import optax

from jaxcd import limits
from jaxcd.custom_types import Booleans, Floats
from jaxcd.engine.kernels.scores import CHUNKS_IN_HORIZON
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.likelihood_ratio import Covariances
from jaxcd.estimates.persistent_chains import Block, ScoreChains
from jaxcd.estimates.standard_errors import mean_and_error, size_of_noise
from jaxcd.search.gradient_ascent import REACH, GradientAscent, Position
from jaxcd.search.problem import Problem, Variables, size_of

_SAMPLES = 128
_STEPS, _FEWEST_STEPS = 40, 4
_PENALTY = 10  # a higher one answers to noise, and keeps the search well inside each minimum
_MIN_PHASES, _MAX_PHASES = 3, 10
# A level is sin²(angle), which evens out the noise. A draw must have both outcomes.
_LOWEST, _HIGHEST = (math.asin(level**0.5) for level in (0.005, 0.99))
SHIFT, _TRIALS = 0.3, 16  # of a variable's level, to see whether the objective depends on it

_Position = Position[Floats]


class _Phase(NamedTuple):
    rate: float
    slots: int
    horizon: int
    reach: int
    softness: float

    @classmethod
    def number(cls, number: int, mixing_time: int, samples: int = _SAMPLES) -> "_Phase":
        """More samples take shorter steps, down to the time in which they follow a new q."""
        chunk = math.ceil(mixing_time * min(2, 0.5 * 1.5**number) / CHUNKS_IN_HORIZON)
        slots = min(mixing_time * 2 ** (number - 1), limits.SLOTS // 2)
        slots = min(slots, max(slots * _SAMPLES / samples, mixing_time))
        return cls(
            rate=0.12 * 0.6**number,
            slots=chunk * math.ceil(slots / chunk),
            horizon=chunk * CHUNKS_IN_HORIZON,
            reach=min(REACH, 3 + number // 2),
            softness=0.05 * 0.6**number,
        )

    @property
    def chunk(self) -> int:
        return self.horizon // CHUNKS_IN_HORIZON


class _PhaseSummary(NamedTuple):
    angle: Floats
    t_statistic: Floats  # the mean gradient in units of its standard error
    readings: Floats
    noise: float  # of the objective


class Ascent(NamedTuple):
    inside: Floats  # the variables as found
    snapped: Floats  # with those that press against 0 or 1 set there
    flat: Booleans | None  # those that the objective does not depend on, near their value
    readings: Floats  # over the last phase
    steps: Floats  # [steps, 3 + variables]: those of a position, then each q
    settled: bool


class QAscent(GradientAscent[Floats]):
    """Its point is an angle for each variable."""

    ADAM, FORGETTING = optax.scale_by_adam(b1=0.6, b2=0.95, eps=1e-12), 0.5

    def __init__(
        self,
        problem: Problem,
        margin: float,
        runner: Runner,
        variables: Variables,
        mixing_time: int,
    ) -> None:
        super().__init__(problem, margin, runner)
        self._variables, self._mixing_time = variables, mixing_time
        # More samples than usual must leave the work for every phase, and for the flat variables.
        samples = self._filling(_SAMPLES, 2 * _MAX_PHASES * _STEPS * mixing_time)
        self._phases = [_Phase.number(x, mixing_time, samples) for x in range(_MAX_PHASES)]
        self._chains = ScoreChains(
            problem.measure_set, self.simulation, {"q": self.pairing}, samples, runner
        )

    def _q_at(self, angle: Floats) -> Floats:
        return self._variables.at_level(np.sin(angle) ** 2)

    def _affords(self, slots: int) -> bool:
        return slots <= self._chains.affordable_slots(self.runner)

    def _fitted(self, phase: _Phase, least: int) -> _Phase | None:
        """As the limits allow it, if at all. It needs `least` slots in a step to be of any use.

        The last phase that a time limit allows takes all that is left, be that less or more.
        """
        slots = self._chains.affordable_slots(self.runner) / _STEPS
        if self.runner.stages.is_timed and least <= slots < 2 * phase.slots:
            return phase._replace(slots=phase.chunk * max(1, int(slots / phase.chunk)))
        return phase if slots >= phase.slots else None

    def _expect(self, number: int) -> None:
        """From this phase on: as a rule there are four, and always perhaps one more."""
        slots = _STEPS * sum(x.slots for x in self._phases[number : max(4, number + 2)])
        most = self._chains.affordable_slots(self.runner)
        self.runner.progress.expect(self._chains.work(int(min(slots, most))))

    def climb(self, start: Floats, seed: int, precision: float, probe: bool) -> Ascent | None:
        """Until two phases agree to `precision`, relative to the objective; None if work is short.

        With `probe`, the flat variables are looked for.
        """
        phase, mixing_time = self._phases[0], self._mixing_time
        least = phase.chunk if self.runner.stages.is_timed else phase.slots
        if not self._affords(2 * mixing_time + phase.horizon + _STEPS * least):
            return None
        self._expect(0)
        angle = np.clip(np.arcsin(self._variables.level_of(start) ** 0.5), _LOWEST, _HIGHEST)
        warm_up = functools.partial(
            self._estimate, phase._replace(slots=mixing_time), burn_in=mixing_time
        )
        position, angles = self.start(warm_up, self._chains.start(seed), angle), [angle[None]]

        summary = _PhaseSummary(angle, np.zeros_like(angle), position.lagrangian.readings, math.inf)
        settled = False
        for number, following in enumerate(self._phases):
            if settled or not (fitted := self._fitted(following, least)):
                break
            self._expect(number)
            phase, before, least = fitted, summary, fitted.slots // 2
            position, summary, visited = self.runner.checkpointed(
                f"ascent/{seed}/{self._chains.name}/{number}",
                (position, summary, angle),
                functools.partial(self._run_phase, position, phase),
            )
            angles.append(visited)
            settled = number + 1 >= _MIN_PHASES and _agree(self.problem, before, summary, precision)

        inside = self._q_at(summary.angle)
        low = (summary.angle < _LOWEST + 2 * phase.rate) & (summary.t_statistic < 1)
        high = (summary.angle > _HIGHEST - 2 * phase.rate) & (summary.t_statistic > -1)
        flat = None
        if probe and settled:
            flat = self._flat(position._replace(point=summary.angle), phase, seed)
        snapped = np.select([low, high], [0, 1], inside)
        steps = np.hstack([position.steps, self._q_at(np.concatenate(angles))])
        return Ascent(inside, snapped, flat, summary.readings, steps, settled)

    def _advance(
        self, blocks: list[Block], angle: Floats, phase: _Phase, burn_in: int
    ) -> tuple[list[Block], Covariances]:
        q = self._variables.q_by_node(self._q_at(angle)).astype(np.float32)
        parameters = self.simulation.parameters._replace(q=q)
        return self._chains.advance(
            blocks, parameters, self.runner, burn_in, phase.slots, phase.horizon
        )

    def _gradient(self, sample: Covariances, slope: Floats, angle: Floats, phase: _Phase) -> Floats:
        """In each variable's level, summed over each group of samples: [variables, groups]."""
        pairing, variables = self.pairing, self._variables
        weights = slope[pairing.reading] * (pairing.hops <= phase.reach)
        by_entry = sample.by_entry("q", pairing).T * weights
        by_node = (np.bincount(pairing.source, each, len(variables.groups)) for each in by_entry)
        sums = np.stack([variables.summed(each) for each in by_node], axis=1)
        return sums * variables.slope_at(np.sin(angle) ** 2)[:, None]

    def _estimate(
        self,
        phase: _Phase,
        blocks: list[Block],
        angle: Floats,
        slope: Floats,
        burn_in: int = 0,
    ) -> tuple[list[Block], Floats, Floats]:
        blocks, sample = self._advance(blocks, angle, phase, burn_in)
        in_level = self._gradient(sample, slope, angle, phase).sum(1) / self._chains.samples
        return blocks, in_level * np.sin(2 * angle), sample.mean

    def _run_phase(
        self, position: _Position, phase: _Phase
    ) -> tuple[_Position, _PhaseSummary, Floats]:
        record, estimate = [], functools.partial(self._estimate, phase)
        for number in range(_STEPS):
            if number >= _FEWEST_STEPS and not self.runner.stages.seconds_left:
                break
            position, direction, *seen = self.step(estimate, position, _PENALTY, phase.softness)
            record.append((position.point, *seen))
            moved = position.point + phase.rate * direction.astype(float)
            position = position._replace(point=np.clip(moved, _LOWEST, _HIGHEST))

        # The first steps of a phase are still on their way.
        angles, gradients, means = map(np.array, zip(*record[len(record) // 4 :], strict=True))
        t_statistic = gradients.mean(0) * len(gradients) ** 0.5 / (gradients.std(0) + 1e-30)
        _, noise = mean_and_error(means @ self.problem.objective(means.mean(0))[1])
        summary = _PhaseSummary(angles.mean(0), t_statistic, means.mean(0), float(noise))
        return position, summary, np.array([angle for angle, *_ in record])

    def _flat(self, position: _Position, phase: _Phase, seed: int) -> Booleans | None:
        """A variable is flat unless a shift to either side clearly loses. None if work is short.

        The loss is the sum of the gradients on the way, since the far end may lie on a plateau.
        """
        level = np.sin(position.point) ** 2
        phase = phase._replace(horizon=min(phase.horizon, self._phases[2].horizon))
        trials = _TRIALS * (2 if self.simulation.engine.layout.qubits <= 2000 else 1)
        slope, _ = position.lagrangian.slope(self.problem, _PENALTY, phase.softness, self.margin)
        # Half stay put in each trial, so that a variable is judged among others near their best.
        shares = (np.arange(trials // 4) + 0.5) / (trials // 4)
        pattern = np.concatenate([-shares, shares])
        if len(level) > 1:
            pattern = np.append(pattern, np.zeros_like(pattern))
        shifts = np.random.default_rng(0).permuted(np.tile(pattern, (len(level), 1)), axis=1)
        slots = len(pattern) * (phase.slots + self._mixing_time + phase.chunk)
        if not self._affords(slots):
            return None
        self.runner.progress.note = "checking which q hardly affect the objective"
        self.runner.progress.expect(self._chains.work(slots))

        def pulls_back() -> Floats:
            blocks, pulls = position.blocks, []
            for shift in shifts.T:
                angle = np.arcsin(np.clip(level + SHIFT * shift, 0, 1) ** 0.5)
                angle = angle.clip(_LOWEST, _HIGHEST)
                blocks, sample = self._advance(blocks, angle, phase, self._mixing_time)
                gradient = self._gradient(sample, slope, angle, phase)
                pulls.append(mean_and_error(-np.sign(shift)[:, None] * gradient, sample.lanes))
            return np.moveaxis(np.array(pulls), 0, -1)

        back, error = self.runner.checkpointed(f"flat/{seed}", level, pulls_back)
        flat = np.zeros(len(level), bool)
        for side, room in ((-1, level), (1, 1 - level)):
            there = np.sign(shifts) == side
            clear = (back * there).sum(1) > 2.5 * size_of_noise(error * there)
            flat |= (room > SHIFT) & ~clear
        return flat


def _agree(problem: Problem, before: _PhaseSummary, now: _PhaseSummary, precision: float) -> bool:
    value, slope = problem.objective(now.readings)
    allowed = precision * size_of(slope, now.readings)
    change = abs(value - problem.objective(before.readings)[0])
    gaps = [problem.rank(x.readings)[0] for x in (before, now)]
    steady = gaps[0] == gaps[1] or abs(gaps[0] - gaps[1]) < 2 * precision
    return bool(not change >= allowed and now.noise < allowed / 2 and steady)
