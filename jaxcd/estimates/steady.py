"""The steady state of several models at once, each in independent parts where that is faster.

The channels that a plan leaves unused are simulated apart from the others and from each other.
Those with the same hardware share one run. A few kinds run side by side, on channels of a small
network that share no node. If it can, that is the used part's network, so they need no program of
their own.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.engine.build import Known
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import Room, room_for
from jaxcd.engine.running.progress import Stages
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Simulation
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate, Job, expected_work, run_jobs, simulation_for
from jaxcd.estimates.simulation import derived_seed, without_swaps
from jaxcd.estimates.summary import Mean, Means, summarize
from jaxcd.model.model import Model
from jaxcd.model.timescales import consumes, link_mixing_time
from jaxcd.network.graph import Network
from jaxcd.parameters import PARAMETERS
from jaxcd.planning import reach
from jaxcd.planning.subnetwork import SharedChannels, Subnetwork, used_part, values_at

_ROWS_AT_ONCE = 2**15  # of the points that are estimated together, whose sums take memory
_TIMED_AT_ONCE = 16
_WORTH_DIVIDING = 2e8  # qubit-slots; a shorter run would not repay setting up the parts
_FEWEST_APART = 8  # channels, likewise
_UNUSED_STREAMS = 1000  # beyond those that searches derive from the same seed
_SIDE_BY_SIDE = 8
_WORTH_A_PROGRAM = 1e9  # qubit-slots
_MOST_SAMPLES, _MAX_MIXING_TIMES = 256, 64  # of a run with a fixed budget
_TOLERANCE_OF_A_PART = 0.5**0.5  # the errors of the two parts add in squares


def estimate_steady(
    measure_sets: list[MeasureSet],
    budget: Budget,
    seed: int,
    runner: Runner,
    keep_means: bool = False,
    room: Room | None = None,
    in_parts: bool = False,
    channels: SharedChannels | None = None,
) -> list[Estimate]:
    """Estimate many models together, so that each round keeps every worker busy.

    Without a fixed budget, they have equal parts of what is left to the runner's stage. In a `room`
    they share a program, and each is simulated whole; or `in_parts`, if that room is for the
    `simulated_model` of each. If it is for their parts on some `channels`, those are the used ones.
    """
    stages = runner.stages
    if not budget.is_fixed and stages.work_left < math.inf:
        each = max(1, stages.work_left / len(measure_sets))
        budget = dataclasses.replace(budget, max_work=min(each, budget.max_work or each))
    estimates: list[Estimate] = []
    lean = not any(consumes(x.model) for x in measure_sets)  # for all alike, to share a program
    known, divides = Known(), bool(in_parts or channels or not room)
    build = functools.partial(simulation_for, known=known, lean=lean, room=room)
    run = functools.partial(run_jobs, runner=runner, known=known, lean=lean, room=room)
    batches = list(_batches(measure_sets, stages.is_timed))
    for together in stages.forecasting(batches, len(batches), f"{len(measure_sets):,} points"):
        wholes = [measure_sets[i] for i in together]
        parts = [_used_part(x, budget, channels) if divides else None for x in wholes]
        with stages.part("", len(together) / len(measure_sets)):
            found = _in_parts(wholes, parts, budget, seed, build, run, stages)
        for each_found in found:
            near_zero = budget.near_zero(each_found.measure_set, each_found.values)
            means = each_found.means if keep_means else {}
            estimates.append(each_found._replace(near_zero=near_zero, means=means))
    return estimates


def simulated_model(measure_set: MeasureSet, budget: Budget) -> Model:
    """The model itself, or the part of it that can affect the demands."""
    part = _used_part(measure_set, budget)
    return part.model if part else measure_set.model


def _used_part(
    measure_set: MeasureSet, budget: Budget, channels: SharedChannels | None = None
) -> Subnetwork | None:
    """The channels that can affect the demands, if it pays to run the others apart."""
    model, others = measure_set.model, [x for x in measure_set.readings if x.over is not DEMANDS]
    by_node = any(x and x.over is not DEMANDS for x in (budget.metric, budget.goal))
    if model.demands is None or by_node or not all(x.additive for x in others):
        return None
    if channels:
        return channels.part_of(model)
    if expected_work(model, budget) * reach.qubits_at_nodes(model).sum() < _WORTH_DIVIDING:
        return None
    return used_part(model, _FEWEST_APART if others else 1)


def _in_parts(
    wholes: list[MeasureSet],
    parts: list[Subnetwork | None],
    budget: Budget,
    seed: int,
    build: Callable[[Job], Simulation],
    run: Callable[..., list[Estimate]],
    stages: Stages,
) -> list[Estimate]:
    """Each model's estimate, from its used part and its unused channels if it has such parts."""
    jobs, rests = [], {}
    for index, (whole, part) in enumerate(zip(wholes, parts, strict=True)):
        if part is None:
            jobs.append(Job(whole, budget, seed))
            continue
        own = dataclasses.replace(budget, users=None, node_factor=_TOLERANCE_OF_A_PART)
        job = Job(whole.of_model(part.model), own, seed)
        with stages.aside("", 1 / len(wholes)):
            simulation = build(job)
        jobs.append(job._replace(simulation=simulation))
        rests[index] = UnusedChannels(whole, part, simulation, budget)
    apart = [job for rest in rests.values() for job in rest.jobs(budget, seed)]
    done: Iterator[Estimate] = iter(())
    if apart:
        spent = stages.spent
        with stages.part("unused channels", 0.2):
            done = iter(run(apart, room=_room_apart(apart, simulation.room)))
        stages.spent = spent  # their slots are those of the same samples
    with stages.part(""):
        estimates = run(jobs)
    for index, rest in rests.items():
        groups, used = [next(done) for _ in rest.groups], estimates[index]
        means = rest.joined(used.means, [x.means for x in groups])
        causes = (x.problem for x in groups if x.problem)
        problems = (x._replace(fact=f"on the unused channels, {x.fact}") for x in causes)
        estimates[index] = used._replace(
            measure_set=wholes[index],
            values=summarize(wholes[index], means),
            means=means,
            problem=used.problem or next(problems, None),
        )
    return estimates


def _room_apart(jobs: list[Job], host: Room | None) -> Room | None:
    """Where the host's room says whether to skip, the unused channels need one program at most."""
    models = [x.measure_set.model for x in jobs if x.simulation is None]
    return (
        room_for(models, host.skipping) if models and host and host.skipping is not None else None
    )


def _batches(measure_sets: list[MeasureSet], is_timed: bool) -> Iterator[range]:
    """Under a time limit they are small, so that each can go by the pace of those before it."""
    size = max(4, _ROWS_AT_ONCE // max((each.size for each in measure_sets), default=1))
    size = min(size, _TIMED_AT_ONCE) if is_timed else size
    return (
        range(start, min(start + size, len(measure_sets)))
        for start in range(0, len(measure_sets), size)
    )


@lru_cache
def _separate_channels() -> Network:
    return Network.from_edges((2 * x, 2 * x + 1) for x in range(_SIDE_BY_SIDE))


def _hardware(model: Model, channels: Integers) -> Floats:
    """A row for each channel, of all that tells it from others."""
    values = values_at(model, model.network.edges[channels], channels)
    local = [x for x in values if PARAMETERS[x].by in ("node", "channel") and x != "q"]
    return np.column_stack([0 * channels, *(values[x] for x in local if np.ndim(values[x]))])


def _apart_from_each_other(model: Model) -> Integers:
    """Some channels that share no node, and whose two nodes are no demand."""
    demanded = set(map(frozenset, model.by_demand.pairs.tolist()))
    edges, taken, chosen = model.network.edges, set[int](), []
    for channel in np.argsort(model.network.degrees[edges].sum(1), kind="stable").tolist():
        ends = frozenset(edges[channel].tolist())
        if ends not in demanded and taken.isdisjoint(ends):
            taken |= ends
            chosen.append(channel)
    return np.array(chosen, np.int64)


class UnusedChannels:
    """Those outside a subnetwork. `groups` are the small models that stand for them."""

    def __init__(
        self, whole: MeasureSet, used: Subnetwork, host: Simulation, budget: Budget
    ) -> None:
        """`host` is the simulation of the subnetwork."""
        self._whole, self._used, model = whole, used, whole.model
        self._measures = [x for x in whole.measures if x.over is not DEMANDS]
        simulated = used.channels[reach.working_channels(used.model)]
        unused = np.setdiff1d(np.flatnonzero(reach.working_channels(model)), simulated)
        self._channels = unused if self._measures else unused[:0]
        _, first, self._kinds = np.unique(
            _hardware(model, self._channels), return_index=True, return_inverse=True, axis=0
        )
        self._one_of_each = unused[first]
        if not self._share_program(host, budget):
            self._lay_out(_separate_channels(), np.arange(_SIDE_BY_SIDE))

    def _share_program(self, host: Simulation, budget: Budget) -> bool:
        """Unless the host's program lacks something, or would take longer than compiling one."""
        model = self._used.model
        if not len(places := _apart_from_each_other(model)):
            return False
        self._lay_out(model.network, places)
        self._simulations = [without_swaps(x.model, model, host) for x in self.groups]
        work = (
            x.work(1, 1) * expected_work(group.model, own) if x else math.inf
            for x, group, own in zip(
                self._simulations, self.groups, self.budgets(budget), strict=True
            )
        )
        return sum(work) < _WORTH_A_PROGRAM

    def _lay_out(self, network: Network, places: Integers) -> None:
        """Each group has one kind of hardware on each of these channels of the network."""
        self._network, self._places, kinds = network, places, self._one_of_each
        self.groups = [
            MeasureSet(self._side_by_side(kinds[x : x + len(places)]), self._measures, only=True)
            for x in range(0, len(kinds), len(places))
        ]
        self._simulations: list[Simulation | None] = [None] * len(self.groups)

    def _side_by_side(self, channels: Integers) -> Model:
        """The network's other channels are dead."""
        model, network, places = self._whole.model, self._network, self._places[: len(channels)]
        like_channels = np.full(len(network.edges), channels[0])
        like_channels[places] = channels
        like_nodes = np.full(len(network.nodes), model.network.edges[channels[0], 0])
        like_nodes[network.edges[places]] = model.network.edges[channels]
        own = {
            name: x
            for name, x in values_at(model, like_nodes, like_channels).items()
            if PARAMETERS[name].by != "demand" and PARAMETERS[name].group != "demands"
        }
        own |= {"q": 0, "p_gen": own["p_gen"] * np.isin(np.arange(len(like_channels)), places)}
        return Model(network, **own)

    def jobs(self, budget: Budget, seed: int) -> Iterator[Job]:
        each = zip(self.groups, self.budgets(budget), self._simulations, strict=True)
        for number, (group, own, simulation) in enumerate(each):
            its_seed = derived_seed(seed, _UNUSED_STREAMS + number)
            yield Job(group, own, its_seed, simulation and simulation._replace(seed=its_seed))

    def budgets(self, budget: Budget) -> list[Budget]:
        """For each group: to the tolerance of v if the run has one, and else brief."""
        if budget.tolerance and not (budget.metric or budget.is_soft):
            # A node adds up the errors of its channels: in full for those that share a run.
            ends = self._whole.model.network.edges[self._channels]
            counts = np.zeros((ends.max(initial=0) + 1, len(self.groups) * len(self._places)))
            np.add.at(counts, (ends, self._kinds[:, None]), 1)
            at_worst = ((counts > 0) * np.linalg.norm(counts, axis=1, keepdims=True)).max(0)
            return [
                dataclasses.replace(
                    budget,
                    tolerance=_TOLERANCE_OF_A_PART * budget.tolerance / x.max(),
                    relative_tolerance=None,
                    users=None,
                    is_incidental=True,
                )
                for x in at_worst.reshape(-1, len(self._places))
            ]
        longest = _MAX_MIXING_TIMES * link_mixing_time(self._whole.model)
        burn_in, slots = (x and min(x, longest) for x in (budget.burn_in, budget.slots))
        samples = min(budget.samples or 128, _MOST_SAMPLES)
        brief = Budget(None, samples, burn_in, slots, plain=budget.plain, is_incidental=True)
        brief.yields_to_time = True
        return [brief] * len(self.groups)

    def joined(self, used: Means, groups: list[Means]) -> Means:
        """The whole network's means. Parts have their own seeds, so their noise simply adds."""
        columns = max(x.noise.shape[1] for means in (used, *groups) for x in means.values())
        return {x: self._joined(x, used, groups, columns) for x in self._whole.readings}

    def _joined(self, reading: Reading, used: Means, groups: list[Means], columns: int) -> Mean:
        def table(means: Means) -> Floats:
            value, noise, unseen = means[reading]
            noise = np.pad(noise, ((0, 0), (0, columns - noise.shape[1])))
            return np.column_stack([value, unseen, noise])

        total = np.zeros((len(self._whole.rows(reading.over)), 2 + columns))
        places = {NODES: self._used.nodes, CHANNELS: self._used.channels}
        total[places.get(reading.over, np.arange(len(total)))] = table(used)
        if groups and reading.over is not DEMANDS:
            group, place = np.divmod(self._kinds, len(self._places))
            rows, own = self._channels, self._places[place]
            if reading.over is NODES:
                rows, own = self._whole.model.network.edges[rows], self._network.edges[own]
                group = group[:, None]
            combine = np.maximum if reading.peak else np.add
            combine.at(total, rows, np.stack(list(map(table, groups)))[group, own])
        return Mean(total[:, 0], total[:, 2:], total[:, 1])
