"""Short runs of a fixed length, which compare many variants of a model.

`ShortRuns` cuts the variants down to the channels that matter, lets them share an engine, fits
their size to the limits of the runner's stage, and charges that stage. Its caller says what it
would like to see, and picks an `Effort`. Nothing is decided along the way, so variants with one
seed take the same path for as long as their parameters let them.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.build import Known, build_engine
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Request, Simulation
from jaxcd.engine.state import Engine
from jaxcd.estimates.averages import Average
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.simulation import counting_steps, derived_seed, measured_pace, simulation_of
from jaxcd.estimates.steady import estimate_steady
from jaxcd.estimates.summary import Run, means_of, summarize
from jaxcd.model.model import Model
from jaxcd.model.timescales import Purpose, burn_in_for, consumes
from jaxcd.planning import subnetwork
from jaxcd.planning.subnetwork import SharedChannels, Subnetwork
from jaxcd.policies.built_in import built_in_name

_MOST_GROUPS = 128
_FEWEST_UNUSED = 8  # channels that are worth a program without them
_ROOMY_CUTOFF = 1023  # all shorter ones share its program
_USUAL_PACE = 0.1  # the cost of a slot on better hardware, where today's is nearly always idle
_LEAST_PROGRESS = 0.05  # that a round shows, as a share of what is left of its stage


class Effort(NamedTuple):
    """How much a kind of run may take. Costs are in qubit-slots."""

    runs: int = 1  # that the limits must pay for, so that little work still makes a search
    most_cost: float = math.inf  # of one run, whatever the limits
    counts_words: bool = False  # whether that cost counts each word of a link
    planning: float = 0  # the cost that takes as long as planning one demand of a variant

    samples: int = 128
    most_qubits: float = math.inf  # a larger network gets half the samples
    fewest_samples: int = 16
    burn_ins_in_a_sample: int = 0  # the samples are halved until each can be so long

    shortest: float = 0.5  # the slots that a usual run averages, in burn-ins
    longest: float = math.inf
    refits_burn_in: bool = False  # to an eighth of the slots at least, and a third of all at most


PROTOCOLS = Effort(runs=200, planning=4e5, burn_ins_in_a_sample=2)
HARDWARE = Effort(runs=350, planning=2e5, burn_ins_in_a_sample=3)
REMEDIES = Effort(runs=7, most_cost=1.2e8, counts_words=True, refits_burn_in=True)
SCAN = Effort(most_cost=4e7, most_qubits=2000, shortest=1, longest=16)
DIFFERENCES = Effort(most_cost=2e10, fewest_samples=32, burn_ins_in_a_sample=2)


class Size(NamedTuple):
    """Of each run in a round."""

    samples: int
    burn_in: int
    slots: int
    share: float = 1  # of the runner's stage, that the whole round takes

    @property
    def work(self) -> int:
        return self.samples * (self.burn_in + self.slots)


class Variant(NamedTuple):
    measure_set: MeasureSet
    simulation: Simulation


class OutOfWork(Exception):
    """Too little work or time is left for another round."""


def may_cut(measure_set: MeasureSet) -> bool:
    """Whether only the plan's channels can affect the measures."""
    return (
        all(x.over is DEMANDS for x in measure_set.readings)
        and built_in_name(measure_set.model.policy) == "plan"
        and subnetwork.has_independent_channels(measure_set.model)
    )


def relevant_part(measure_set: MeasureSet) -> Subnetwork | None:
    """The plan's channels, if they alone can affect the measures and are not all there are."""
    if not may_cut(measure_set):
        return None
    model = measure_set.model
    channels = subnetwork.used_channels(model)
    is_part = 0 < len(channels) < len(model.network.edges)
    return subnetwork.restricted(model, channels) if is_part else None


def cut_down(model: Model) -> Model:
    """For a few runs about its demands: without its unused channels, if they are many."""
    part = subnetwork.used_part(model, _FEWEST_UNUSED)
    return part.model if part else model


class ShortRuns:
    """Rounds of runs, which have the same number of samples, and so can share a program."""

    def __init__(
        self,
        effort: Effort,
        typical: MeasureSet,
        runner: Runner,
        seed: int = 0,
        channels: SharedChannels | None = None,
        lean: bool = True,
    ) -> None:
        """The `typical` variant tells the cost of a slot, and whether to skip idle ones.

        With `channels`, each variant is cut down to those. `lean` is as in `simulation_of`.
        """
        self._effort, self._runner, self._stages = effort, runner, runner.stages
        self._seed, self._seeds_taken, self._channels = seed, 0, channels
        self.typical = simulation_of(self._cut([typical])[0], seed, lean=lean)
        self._cost_of_a_slot = self.typical.work(1, 1)  # until a run has measured it
        self._widest: Engine | None = None
        self._longest_cutoff, self._known = _ROOMY_CUTOFF, Known()
        self._samples = 0
        self._share_of_a_run: tuple[float, float] | None = None  # of the work, and of the cost
        demands = typical.model.demands
        self._cost_of_planning = (
            0 if demands is None else effort.planning * (8 + len(demands.rates))
        )

    # The network and the engine that the variants share.

    @property
    def words(self) -> int:
        """Of a link. A step takes time in proportion."""
        return (self._widest or self.typical.engine).fields[-1].word + 1

    @property
    def skips(self) -> bool:
        return self.typical.engine.skipping

    def _cut(self, measure_sets: Sequence[MeasureSet]) -> list[MeasureSet]:
        if self._channels is None:
            return list(measure_sets)
        models = self._channels.cut([x.model for x in measure_sets])
        return [x.of_model(model) for x, model in zip(measure_sets, models, strict=True)]

    def share_engine_of(self, widest: MeasureSet) -> None:
        """For all `estimates`, whose models may then differ from it only in their protocol."""
        [cut] = self._cut([widest])
        self._widest = simulation_of(cut, 0, lean=True, skipping=self.skips).engine

    @contextlib.contextmanager
    def with_room_for(self, models: list[Model]) -> Iterator[None]:
        """Meanwhile all `variants` have the channels and the cutoff that any of these needs."""
        self._longest_cutoff = max(self._longest_cutoff, *(x.longest_cutoff for x in models))
        if self._channels:
            self._channels.reserve(models)
        try:
            yield
        finally:
            self._longest_cutoff = _ROOMY_CUTOFF
            if self._channels:
                self._channels.reserve([])

    def fresh_seed(self) -> int:
        self._seeds_taken += 1
        return derived_seed(self._seed, self._seeds_taken)

    def variants(self, measure_sets: list[MeasureSet]) -> list[Variant]:
        """Each on a seed of its own. Hardware values are traced, so they need few programs."""
        self._longest_cutoff = max(
            self._longest_cutoff, *(x.model.longest_cutoff for x in measure_sets)
        )
        return list(map(self._variant, self._cut(measure_sets)))

    def _variant(self, measure_set: MeasureSet) -> Variant:
        model, fidelity = measure_set.model, any(x.needs_fidelity for x in measure_set.readings)
        engine = build_engine(
            model, self._longest_cutoff, fidelity, self.skips, self._known, consumes(model)
        )
        return Variant(measure_set, simulation_of(measure_set, self.fresh_seed(), engine=engine))

    def typical_with(self, name: str, values: Floats) -> Simulation:
        """On the same random numbers, with other values of one parameter."""
        return self.typical._replace(parameters=self.typical.parameters._replace(**{name: values}))

    # The size of a round.

    def share_out(self) -> tuple[float, float]:
        """Divide what is left to the stage among the runs. Otherwise the first round does so."""
        runs = self._effort.runs
        self._share_of_a_run = self._stages.work_left / runs, self._stages.cost_left / runs
        return self._share_of_a_run

    def _allowed(self, variants: int = 1) -> float:
        """The sample-slots of a usual run, or of each of some variants that count as one."""
        work, cost = self._share_of_a_run or self.share_out()
        most_cost = self._effort.most_cost / (self.words if self._effort.counts_words else 1)
        return min(work, min(cost, most_cost) / max(variants * self._cost_of_a_slot, 1e-30))

    def _choose_samples(self, burn_in: int, sample_slots: float) -> None:
        """Once, for all rounds."""
        if self._samples:
            return
        effort, samples = self._effort, self._effort.samples
        if self.typical.engine.layout.qubits > effort.most_qubits:
            samples //= 2
        length = effort.burn_ins_in_a_sample * burn_in
        while samples >= 2 * effort.fewest_samples and samples * length > sample_slots:
            samples //= 2
        self._samples = samples

    def _usual_slots(self, burn_in: int, sample_slots: float) -> float:
        effort, allowed = self._effort, self._allowed()
        self._choose_samples(burn_in, allowed)
        slots = min(sample_slots, allowed) / self._samples
        return min(max(slots, effort.shortest * burn_in), effort.longest * burn_in)

    def size_for_some(
        self, variants: int, burn_in: int, sample_slots: float, length: float
    ) -> tuple[Size, int]:
        """`length` times the usual, and how many variants the limits allow then: two at least.

        The usual run averages the `sample_slots`, as far as its effort allows.
        """
        slots = math.ceil(length * self._usual_slots(burn_in, sample_slots))
        size = Size(self._samples, burn_in, min(slots, limits.SLOTS // 2))
        cost = self._cost_of_a_slot + self._cost_of_planning / size.work
        room = self._stages.affordable(cost) / size.work
        if room < 2:
            raise OutOfWork
        variants = int(min(room, variants))
        return size._replace(share=variants / room * self._stages.unshared), variants

    def size_for_all(
        self, variants: int, burn_in: int, sample_slots: float = math.inf, length: float = 1
    ) -> Size:
        """Likewise, but shortened until all variants fit, down to half of the shortest."""
        wanted = length * self._usual_slots(burn_in, sample_slots)
        affordable = self._stages.affordable(self._cost_of_a_slot)
        slots = int(min(wanted, affordable / self._samples / variants - burn_in, limits.SLOTS // 2))
        if slots < self._effort.shortest * burn_in / 2:
            raise OutOfWork
        size = Size(self._samples, burn_in, slots)
        if self._effort.runs == 1:
            return size
        share = max(variants * size.work / affordable, _LEAST_PROGRESS)
        return size._replace(share=share * self._stages.unshared)

    def size_within_effort(self, burn_in: float, slots: float, variants: int = 1) -> Size:
        """As near to these as the effort allows. It never gives up, however little is left."""
        allowed = self._allowed(variants)
        self._choose_samples(int(burn_in), allowed)
        longest = allowed / self._samples
        if self._effort.refits_burn_in:
            longest = min(longest, limits.SLOTS // 2)
            burn_in = min(max(burn_in, slots / 8), longest / 3)
        slots = min(slots, max(longest - burn_in, burn_in, 1))
        return Size(self._samples, int(burn_in), int(slots))

    def pilot(self, variant: Variant, burn_in: int, sample_slots: float) -> Estimate | None:
        """Learn the cost of a slot, before a round that is like this variant.

        Where idle slots are skipped, only a run can tell it. That run is the result.
        """
        stages, simulation = self._stages, variant.simulation
        busy = simulation._replace(pace=max(simulation.pace, _USUAL_PACE))
        self._cost_of_a_slot = busy.work(1, 1)
        self._choose_samples(burn_in, min(sample_slots, self._allowed()))
        if not stages.cost_left:
            raise OutOfWork
        slots = burn_in_for(Purpose.PILOT, variant.measure_set.model, earlier=burn_in)
        size = Size(self._samples, slots, slots)
        if not self.skips or size.work > stages.work_left / 8:
            self._cost_of_a_slot = simulation.work(1, 1)
            return None
        before = stages.cost
        [run] = self._averaged([variant], size)
        self._cost_of_a_slot = max(stages.cost - before, 1) / size.work
        return run

    # Running a round.

    @contextlib.contextmanager
    def _charging(self, variants: int, size: Size) -> Iterator[None]:
        with self._stages.part("", size.share):
            yield
        self._stages.cost += self._cost_of_planning * variants

    def estimates(self, measure_sets: list[MeasureSet], size: Size, seed: int) -> list[Estimate]:
        """On common random numbers and with control variates, as in `steady_state`."""
        stages, budget = self._stages, Budget(None, size.samples, size.burn_in, size.slots)
        spent, cost = stages.spent, stages.cost
        with self._charging(len(measure_sets), size):
            found = estimate_steady(
                self._cut(measure_sets), budget, seed, self._runner, True, self._widest
            )
            self._cost_of_a_slot = (stages.cost - cost) / (stages.spent - spent)
        return found

    def averages(self, variants: list[Variant], size: Size) -> list[Estimate]:
        """Plain time averages, each on its variant's seed."""
        with self._charging(len(variants), size):
            return self._averaged(variants, size)

    def _averaged(self, variants: list[Variant], size: Size) -> list[Estimate]:
        samples, burn_in, slots, _ = size
        recipe = Average(burn_in, slots, min(samples, _MOST_GROUPS))
        requests = [Request(counting_steps(x.simulation), recipe, 0, samples) for x in variants]
        start, cost, estimates = self._stages.clock(), 0.0, []
        results = self._runner.run(requests)
        for (measure_set, simulation), sums in zip(variants, results, strict=True):
            measured = simulation._replace(pace=measured_pace(recipe, sums))
            cost += measured.work(samples, recipe.length)
            means = means_of(measure_set, simulation.engine, Run(recipe, 0, sums))
            values = summarize(measure_set, means)
            estimates.append(Estimate(measure_set, values, samples, burn_in, slots, None, means))
        self._stages.charge(cost, start)
        return estimates
