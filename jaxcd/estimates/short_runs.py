"""Short runs of a fixed length, which compare many variants of a model.

`ShortRuns` runs all variants in one room, and so by one program for each policy. It fits their
size to the limits of the runner's stage. Its caller says what it would like to see, and picks an
`Effort`. Nothing is decided along the way, so variants with one seed take the same path for as
long as their parameters let them.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from jaxcd import limits
from jaxcd.engine.build import Known
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import Room
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Request
from jaxcd.estimates.averages import Average
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.filling import filling_samples
from jaxcd.estimates.rounds import Estimate, Job, Size, run_jobs
from jaxcd.estimates.simulation import counting_steps, derived_seed, simulation_of
from jaxcd.model.model import Model
from jaxcd.model.timescales import JUMP_COST, consumes
from jaxcd.network.paths import Path
from jaxcd.planning import subnetwork
from jaxcd.planning.subnetwork import SharedChannels, Subnetwork
from jaxcd.policies.built_in import built_in_name

_OVERHEAD = 2  # the time of a step that does not grow with the words of a link, in such words
_WHEN_SKIPPING = 2  # a jump takes so much less time than it is counted for
_PILOT, _SHORTEST_PILOT = 1 / 16, 64  # as a share of the run that it is for, and in slots
_RUNS_OF_THE_REST = 150
_USUAL_LIMIT = 4  # as a multiple of the runs of an effort
_LEAST_PROGRESS = 0.05  # that a round shows, as a share of what is left of its stage


class Effort(NamedTuple):
    """How much a kind of run may take. Costs are in qubit-slots."""

    runs: int = 1  # that the limits must pay for, so that little work still makes a search
    most_cost: float = math.inf  # of one run, whatever the limits
    usual_cost: float = math.inf  # of one run if there is no limit, times the words of a link
    planning: float = 0  # the cost that takes as long as planning one demand of a variant
    gives_up: bool = True  # where the limits do not pay for the shortest run

    samples: int = 128
    most_qubits: float = math.inf  # a larger network gets half the samples
    fewest_samples: int = 64  # fewer have no control variates, and so need another program
    burn_ins_in_a_sample: int = 0  # the samples are halved until each can be so long

    shortest: float = 0.5  # the slots that a usual run averages, in burn-ins
    longest: float = math.inf
    shortest_to_fill: float = math.inf  # likewise, where more and shorter samples fill a device


CANDIDATES = Effort(
    runs=400, usual_cost=1.1e8, planning=2e5, burn_ins_in_a_sample=2, shortest_to_fill=4
)
# Its samples stay long, since a remedy may lengthen a queue or a cutoff, and so the burn-in.
REMEDIES = Effort(runs=10, usual_cost=4e8, burn_ins_in_a_sample=2)
SCAN = Effort(most_cost=4e7, most_qubits=2000, shortest=1, longest=16, shortest_to_fill=2)
DIFFERENCES = Effort(
    most_cost=2e10, gives_up=False, fewest_samples=32, burn_ins_in_a_sample=2, shortest=1
)


class OutOfWork(Exception):
    """Too little work or time is left for another round."""


def may_cut(measure_set: MeasureSet) -> bool:
    """Whether only the channels that the policy uses can affect the measures."""
    model, policy = measure_set.model, built_in_name(measure_set.model.policy)
    return (
        all(x.over is DEMANDS for x in measure_set.readings)
        and (policy == "plan" or (policy == "route" and model.rounds is None))
        and subnetwork.has_independent_channels(model)
    )


def relevant_part(measure_set: MeasureSet) -> Subnetwork | None:
    """The plan's channels, if they alone can affect the measures and are not all there are."""
    model = measure_set.model
    if not may_cut(measure_set) or built_in_name(model.policy) != "plan":
        return None
    channels = subnetwork.used_channels(model)
    is_part = 0 < len(channels) < len(model.network.edges)
    return subnetwork.restricted(model, channels) if is_part else None


class ShortRuns:
    """Rounds of runs. They divide what is left to the stage in which this is made."""

    def __init__(
        self,
        effort: Effort,
        typical: MeasureSet,
        runner: Runner,
        seed: int = 0,
        room: Room | None = None,
        channels: SharedChannels | None = None,
    ) -> None:
        """Each variant has the measures of the `typical` one, on the `channels` alone."""
        self._effort, self.runner, self._stages = effort, runner, runner.stages
        self._seed, self._seeds_taken, self._known = seed, 0, Known()
        self.room, self.channels = room, channels
        self.measures = typical
        self._typical = simulation_of(self.cut(typical.model), seed, lean=True, room=room)
        self._shape = runner.device_shape(self._typical)
        self._cost_of_a_slot = self._typical.work(1, 1)  # until a run has measured it
        demands = len(typical.model.by_demand.pairs)
        self._cost_of_planning = effort.planning * (8 + demands) if demands else 0

        engine = self._typical.engine
        self._usual_cost = effort.usual_cost / (_OVERHEAD + engine.fields[-1].word + 1)
        self._usual_cost *= _WHEN_SKIPPING if engine.skipping else 1
        self._work_of_a_run = self._stages.work_left / effort.runs
        self._cost_of_a_run = self._stages.cost_left / effort.runs
        self._is_limited = self._stages.is_limited
        if not self._is_limited:
            self._cost_of_a_run = self._usual_cost
        self._speed, self._has_run = self._stages.speed, False  # that speed gave that cost
        self._was_held_back = False  # whether some run was shorter than its caller wanted

    def cut(self, model: Model) -> MeasureSet:
        """What is simulated and measured of a variant."""
        return self.measures.of_model(
            self.channels.part_of(model).model if self.channels else model
        )

    def compile_ahead(self, variants: Iterable[Model]) -> None:
        """Start on their programs side by side, where their runs would need them in turn."""
        simulations = (simulation_of(self.cut(x), 0, True, room=self.room) for x in variants)
        recipe, samples = Average(1, 1, groups=1), self._effort.samples
        self.runner.compile_ahead(
            [Request(counting_steps(x), recipe, 0, samples) for x in simulations]
        )

    def has_channels_for(self, paths: Iterable[Path]) -> bool:
        return self.channels is None or all(map(self.channels.has, paths))

    def usual_limit(self) -> AbstractContextManager[None]:
        """A stage that bounds the cost if nothing else does, though more than runs usually need."""
        usual = _USUAL_LIMIT * self._effort.runs * self._usual_cost
        return self._stages.part("", max_cost=None if self._is_limited else usual)

    def fresh_seed(self) -> int:
        self._seeds_taken += 1
        return derived_seed(self._seed, self._seeds_taken)

    def lengthen(self) -> bool:
        """Divide what is left among longer runs, if runs were too short and it pays for that."""
        work = self._stages.work_left / _RUNS_OF_THE_REST
        cost = self._stages.cost_left / _RUNS_OF_THE_REST
        if not (self._was_held_back and self._is_limited):
            return False
        if work < 2 * self._work_of_a_run or cost < 2 * self._cost_of_a_run:
            return False
        self._work_of_a_run, self._cost_of_a_run, self._was_held_back = work, cost, False
        self._speed = self._stages.speed
        return True

    def _allowed(self, cost_of_a_slot: float) -> float:
        """The sample-slots of a usual run."""
        cost = min(self._cost_of_a_run, self._effort.most_cost)
        return min(self._work_of_a_run, cost / max(cost_of_a_slot, 1e-30))

    def _samples(self, burn_in: int, sample_slots: float) -> int:
        effort, samples = self._effort, self._effort.samples
        if self._typical.engine.layout.qubits > effort.most_qubits:
            samples //= 2
        length = effort.burn_ins_in_a_sample * burn_in
        while samples >= 2 * effort.fewest_samples and samples * length > sample_slots:
            samples //= 2
        return samples

    def size(
        self, variants: int, burn_in: int, sample_slots: float = math.inf, length: float = 1
    ) -> Size:
        """`length` times a usual run, which averages the `sample_slots` if its effort allows.

        It is shortened until all variants fit the limits, down to half of the shortest.
        """
        effort, allowed = self._effort, self._allowed(self._cost_of_a_slot)
        self._was_held_back |= allowed < sample_slots
        # In a room, fewer samples take as long, and so spare only work.
        samples = self._samples(burn_in, self._work_of_a_run if self.room else allowed)
        shortest = effort.shortest * burn_in
        usual = min(sample_slots, allowed) / samples
        wanted = min(max(length * usual, max(length, 1) * shortest), effort.longest * burn_in)
        affordable = self._stages.affordable(self._cost_of_a_slot) / samples / variants - burn_in
        if affordable < shortest / 2 and effort.gives_up:
            raise OutOfWork
        slots = min(wanted, max(affordable, shortest / 2), limits.SLOTS // 2)
        return self._filling(Size(samples, burn_in, max(1, int(slots))), variants)

    def _filling(self, size: Size, variants: int) -> Size:
        """As many slots in all, in more samples if the device would be partly empty."""
        samples, burn_in, slots = size
        averaged, burn_in = samples * slots, max(burn_in, 1)
        spare = self._stages.affordable(self._cost_of_a_slot) / variants - averaged
        most = min(averaged / self._effort.shortest_to_fill, spare) / burn_in
        samples = filling_samples(self._typical, self._shape, samples, variants, most)
        return size._replace(samples=samples, slots=averaged // samples)

    def check_affordable(self, variants: int, size: Size) -> None:
        """For a further round of a size that has to stay."""
        if variants * size.work > self._stages.affordable(self._cost_of_a_slot):
            raise OutOfWork

    def pilot(self, variant: Model, sample_slots: float) -> None:
        """Learn the cost of a slot, before a round that is like this variant.

        Where idle slots are skipped, only a run can tell it. None is made if the cost is surely
        too low to matter.
        """
        engine, samples = self._typical.engine, self._effort.samples
        at_worst = self._allowed(JUMP_COST * engine.layout.qubits)
        if not engine.skipping or sample_slots <= at_worst:
            return
        slots = max(_SHORTEST_PILOT, int(min(_PILOT * sample_slots, at_worst) / samples / 2))
        size = Size(samples, slots, slots)
        if self._stages.cost_left and size.work <= self._stages.work_left / 8:
            speed = self._stages.speed  # so short a run is mostly overhead
            self._run([variant], size, [self._seed])
            self._stages.speed = speed

    def run(self, variants: Sequence[Model], size: Size, seeds: Sequence[int]) -> list[Estimate]:
        """Each variant on its seed, with control variates as in `steady_state`."""
        found, stages = self._run(variants, size, seeds), self._stages
        # A run's share is one of time, so its cost follows the highest speed that was measured.
        if stages.is_timed and (stages.speed > self._speed or not self._has_run):
            self._cost_of_a_run *= stages.speed / self._speed
            self._speed = stages.speed
        self._has_run = True
        return found

    def _run(self, variants: Sequence[Model], size: Size, seeds: Sequence[int]) -> list[Estimate]:
        stages, budget = self._stages, Budget(None, *size)
        jobs = [Job(self.cut(x), budget, y) for x, y in zip(variants, seeds, strict=True)]
        lean = not any(map(consumes, variants))
        spent, cost = stages.spent, stages.cost
        with stages.part("", self._share(len(jobs) * size.work)):
            found = run_jobs(jobs, self.runner, self._known, lean, self.room)
        self._cost_of_a_slot = (stages.cost - cost) / (stages.spent - spent)
        stages.cost += self._cost_of_planning * len(jobs)
        return found

    def _share(self, work: int) -> float:
        """Of the runner's stage, for its progress."""
        if self._effort.runs == 1:
            return 1
        share = work / max(self._stages.affordable(self._cost_of_a_slot), work)
        return max(share, _LEAST_PROGRESS) * max(self._stages.unshared, 1e-9)
