"""The time from an empty network until two nodes first share a link."""

import math
import secrets
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.kernels.first_link import Delivery, deliver_blocks
from jaxcd.engine.measures.by_node import lowest_fidelity
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.compiler import bind
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Batch, Request, Simulation, Sums
from jaxcd.engine.vector.pairs import build_pairs
from jaxcd.estimates.causes import Cause, Remedy
from jaxcd.estimates.rounds import DEFAULT_QUBIT_SLOTS
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.standard_errors import FEW_EVENTS, UNSEEN_EVENTS, mean_and_error
from jaxcd.model.model import Model
from jaxcd.model.requests import size_between
from jaxcd.planning import reach
from jaxcd.planning.subnetwork import Subnetwork, used_part

_PILOT_SAMPLES = 512
_PILOT_SHARE = 0.01  # of the default work, so that a pair that is out of reach soon says so
_MOST_SAMPLES = 10**7


@dataclass(frozen=True, eq=False)
class FirstLink:
    """The recipe: each sample runs until the pair shares `size` links, or for `limit` slots."""

    pair: tuple[int, int]
    size: int
    limit: int
    length: int  # what a sample is expected to take
    mixes_points = False
    takes_padding = True

    def words(self, simulation: Simulation) -> int:
        return 2

    def blank(self, simulation: Simulation) -> Sums:
        """It lists each sample's time, and its fidelity."""
        return Sums(0, listed=(0, 0))

    def run(self, batch: Batch) -> list[Sums]:
        engine = batch.requests[0].simulation.engine
        walk, parameters = batch.start()
        is_used = np.arange(batch.shape.lanes) < batch.blocks.samples[:, None]
        # Lanes beyond a block's samples count as done, so that none is waited for.
        time = (~is_used).astype(np.uint32)
        start = Delivery(walk, time, np.zeros(time.shape, np.float32))
        pair, limit = build_pairs(engine.layout, np.array([self.pair])), np.uint32(self.limit)
        size = np.uint32(self.size)
        kernel = bind(
            deliver_blocks,
            batch.device,
            batch.shape.for_cpu,
            start,
            engine,
            pair,
            size,
            parameters,
            limit,
        )

        def share_done(carry: Delivery) -> float:
            reached = np.asarray(carry.walk.state.slot).reshape(len(time), -1) / self.limit
            return float(np.where(np.asarray(carry.time) > 0, 1, np.minimum(reached, 1)).mean())

        end = batch.legs(
            start, lambda carry: kernel(carry, np.int32(batch.scans_per_leg())), share_done
        )
        ends = np.cumsum([x.samples for x in batch.requests])[:-1]
        by_request = (np.split(np.asarray(x)[is_used], ends) for x in (end.time, end.fidelity))
        return [Sums(len(x[0]), listed=x) for x in zip(*by_request, strict=True)]


class Deliveries(NamedTuple):
    times: Floats  # of every sample; infinite if it had not delivered by `limit`
    fidelity: tuple[float, float] | None  # the mean of those that had, and its error
    limit: int
    time: float  # the mean, with `limit` for those that had not
    time_se: float
    problem: Cause | None


def _widened_mean(model: Model, values: Floats, event: float) -> tuple[float, float]:
    """The error is widened if few values differ from the others, each by about `event`."""
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan
    mean, error = map(float, mean_and_error(values))
    few = error * len(values) < FEW_EVENTS**0.5 * event and not reach.is_certain(model)
    return mean, error + few * UNSEEN_EVENTS * event / len(values)


def _part_with(model: Model, pair: tuple[int, int]) -> Subnetwork | None:
    part = used_part(model, also=[pair])
    return part if part and np.isin(pair, part.nodes).all() else None


def _measure_speed(simulation: Simulation, pair: tuple[int, int], runner: Runner) -> None:
    """A time limit decides how long a sample may run, before any has been seen to end."""

    def probe(slots: int) -> None:
        # No pair shares so many links, so each sample runs to its end.
        recipe = FirstLink(pair, limits.QUBITS, slots, slots)
        runner.run(
            [Request(simulation._replace(seed=secrets.randbits(31)), recipe, 0, _PILOT_SAMPLES)]
        )

    if runner.stages.is_timed:
        slots = (
            int(min(runner.stages.cost_left / simulation.work(_PILOT_SAMPLES, 1), limits.SLOTS)) + 1
        )
        runner.stages.measure_speed(
            probe, "delivery", slots, simulation.work(_PILOT_SAMPLES, slots)
        )


def estimate_delivery(
    model: Model,
    pair: tuple[int, int],
    relative_tolerance: float | None,
    samples: int | None,
    max_work: float | None,
    seed: int,
    runner: Runner,
) -> Deliveries:
    """To a relative tolerance, or with a fixed number of samples."""
    tracked, size = model.has_fidelity, size_between(model, pair)
    simulated, stages = model, runner.stages
    if part := _part_with(model, pair):
        simulated, pair = part.model, tuple(np.searchsorted(part.nodes, pair).tolist())
    simulation = simulation_of(MeasureSet(simulated, only=True), seed, fidelity=tracked)
    unit, is_chosen = simulation.work(1, 1), max_work or stages.is_limited
    _measure_speed(simulation, pair, runner)
    most = min(max_work or DEFAULT_QUBIT_SLOTS / unit, max(stages.affordable(unit), _PILOT_SAMPLES))
    wanted = samples or max(2, min(_PILOT_SAMPLES, int(most)))
    # One limit for all rounds, so that all samples are alike.
    limit = int(np.clip(most * (1 if is_chosen else _PILOT_SHARE) / wanted, 1, limits.SLOTS))
    sums, first, expected, problem = Sums(0), 0, limit, None
    while wanted > 0:
        request = Request(simulation, FirstLink(pair, size, limit, expected), first, wanted)
        guess = 0.05 if first else 20  # of the work after this round, in multiples of it
        later = 0 if samples else guess
        start = stages.clock()
        [new] = runner.run([request], later * request.work)
        sums, first = sums.plus(new), first + wanted
        raw = sums.listed[0].astype(float)
        time, error = _widened_mean(model, np.where(raw > 0, raw, limit), 1)
        stages.charge(unit * time * wanted, start)
        shortfall = (2 * error / time / relative_tolerance) ** 2 if relative_tolerance else 0
        if late := int((raw == 0).sum()):
            fact = (
                f"{late:,} of {first:,} samples had not delivered after {limit:,} slots. They "
                "count with that time, so the mean is only a lower bound"
            )
            problem = Cause(fact, Remedy.MORE_WORK, stages.limit)
        if late or shortfall <= 1:
            break
        in_all = (max_work or DEFAULT_QUBIT_SLOTS / unit) / time
        affordable = int(
            min(min(in_all, _MOST_SAMPLES) - first, 0.7 * stages.cost_left / unit / time)
        )
        wanted, expected = (
            min(math.ceil((1.05 * shortfall - 1) * first), affordable),
            math.ceil(time),
        )
    else:
        fact = f"the time is known to ±{2 * error / time:.1%}, which is less precise than was asked"
        problem = Cause(fact, Remedy.MORE_WORK_OR_RELATIVE_TOLERANCE, stages.limit)
    fidelity = None
    if tracked:
        span = float(np.max(1 if model.f_new is None else model.f_new)) - lowest_fidelity(model)
        fidelity = _widened_mean(model, sums.listed[1][raw > 0].astype(float), span)
    return Deliveries(np.where(raw > 0, raw, np.inf), fidelity, limit, time, error, problem)
