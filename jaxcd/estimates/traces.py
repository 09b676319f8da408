"""Means at each slot, and the paper's way to find the steady state in them."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.custom_types import Floats, Integers
from jaxcd.engine.kernels.blocks import Tally
from jaxcd.engine.kernels.stepping import SCAN_LENGTH, Walk
from jaxcd.engine.kernels.tracing import Disruption, Stretch, Term, terms_of, trace_blocks
from jaxcd.engine.measures.definition import NODES, Reading
from jaxcd.engine.measures.measure_set import MeasureSet, in_model_order
from jaxcd.engine.running.compiler import bind
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Batch, Request, Simulation, Sums, covariance, exact
from jaxcd.engine.vector.fixed_point import RANGE, SQUARES, VALUES
from jaxcd.estimates.causes import Cause, Remedy
from jaxcd.estimates.rounds import DEFAULT_QUBIT_SLOTS, MOST_RESTARTS, Estimate
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.standard_errors import FEW_EVENTS, UNSEEN_EVENTS, critical_value
from jaxcd.estimates.summary import Uncertain, can_be_rare
from jaxcd.model.model import Model
from jaxcd.model.timescales import Purpose, burn_in_for, mixing_time_seen

DEFAULT_SAMPLES = 10_000
DEFAULT_WIDENING = 4.0
_WIDENING_STEP = 2.0
_USUAL_RECORDS = 2000
# A user's measure is summed in many digits, and no recorded slot of it can be skipped.
_CUSTOM_VALUES, _CUSTOM_RECORDS = 500_000, 10_000
_BUFFER_VALUES = 2**18

_Records = dict[Term, Integers]  # each [records, rows], after an axis of requests in a carry
_Carry = tuple[Walk, _Records]
# By the names of the factors. They are Python's own integers where 64 bits are too few.
_TermSums = dict[tuple[str, ...], NDArray[Any]]


def _buffer_rows(simulation: Simulation) -> int:
    """It depends on the model alone, since the end of a stretch ends a jump."""
    engine, _, reader, *_ = simulation
    nodes, channels, demands = map(int, engine.own[:3])
    rows = max(16, min(2**14 if engine.skipping else 2**10, _BUFFER_VALUES // nodes))
    values = max(reader.chosen.pairs if reader.chosen else 0, channels, demands)
    if reader.reals:
        values = max(values, SQUARES.rows * nodes)
    return rows if values * rows <= 64 * _BUFFER_VALUES else 4


def _term_rows(simulation: Simulation) -> dict[Term, int]:
    engine, _, reader, *_ = simulation
    return {
        term: reader.rows(engine, x[0].over) * (term.digits.rows if term.digits else 1)
        for term, x in terms_of(engine, reader).items()
    }


@dataclass(frozen=True, eq=False)
class Trace:
    """The recipe: the sums of the readings and their products, `every` slots from `first` on."""

    records: int
    first: int = 1
    every: int = 1
    disruption: Disruption | None = None
    mixes_points = False

    @property
    def takes_padding(self) -> bool:
        return self.disruption is None

    @property
    def length(self) -> int:
        return self.first + (self.records - 1) * self.every

    @property
    def slots(self) -> Integers:
        return self.first + np.arange(self.records) * self.every

    def values(self, simulation: Simulation) -> int:
        """The numbers in its record."""
        return self.records * sum(_term_rows(simulation).values())

    def words(self, simulation: Simulation) -> int:
        values = sum(_term_rows(simulation).values())
        return values * (4 + _buffer_rows(simulation) // 64)

    def blank(self, simulation: Simulation) -> Sums:
        """Each reading and product is added up under the names of its factors."""
        return Sums(0, {term.names: 0 for term in _term_rows(simulation)})

    def _stretch(self, slot: int, rows: int, most_slots: int) -> tuple[Stretch, slice]:
        """The next call from a slot, and the records that it completes."""
        done = max(0, (slot - self.first) // self.every + 1)
        first = self.first + done * self.every
        stops = [first + (rows - 1) * self.every, self.length, slot + most_slots]
        if self.disruption is not None:  # the slot after a flush reads the levels anew
            stops += [
                int(self.disruption.at),
                int(self.disruption.at) + 1,
                int(self.disruption.until),
            ]
        stop = min(x for x in stops if x > slot)
        stretch = Stretch(*np.array([first, self.every, stop], np.uint32))
        return stretch, slice(done, done + max(0, (stop - first) // self.every + 1))

    def run(self, batch: Batch) -> list[Sums]:
        simulation, requests = batch.requests[0].simulation, len(batch.requests)
        engine, _, reader, *_ = simulation
        walk, parameters = batch.start()
        sizes, rows = _term_rows(simulation), _buffer_rows(simulation)
        block = {name: np.zeros((rows + 1, size), np.uint32) for name, size in sizes.items()}
        fixed = engine, reader, self.disruption, parameters, batch.blocks.samples.astype(np.int32)
        kernel = bind(trace_blocks, batch.device, batch.shape.for_cpu, (walk, block), *fixed)
        most_slots = (
            int(2**13 / simulation.pace) if engine.skipping else batch.scans_per_leg() * SCAN_LENGTH
        )

        def slot_of(carry: _Carry) -> int:
            return int(np.max(np.asarray(carry[0].state.slot)))

        def advance(carry: _Carry) -> _Carry:
            stretch, completed = self._stretch(slot_of(carry), rows, most_slots)
            walk, fresh = kernel((carry[0], batch.zeros(block)), stretch)
            tallies = {
                term: Tally(x, "signed" if term.digits or engine.skipping else "unsigned")
                for term, x in fresh.items()
            }
            for term, sums in batch.add_up(tallies, batch.blocks.request).items():
                sums = sums[:, : completed.stop - completed.start]
                carry[1][term][:, completed] = sums.cumsum(1) if engine.skipping else sums
            return walk, carry[1]

        records = {x: np.zeros((requests, self.records, y), np.int64) for x, y in sizes.items()}
        _, records = batch.legs(
            (walk, records), advance, lambda carry: slot_of(carry) / self.length
        )
        return [
            _joined(simulation, {term: x[row] for term, x in records.items()}, request.samples)
            for row, request in enumerate(batch.requests)
        ]


def _joined(simulation: Simulation, records: _Records, samples: int) -> Sums:
    engine, _, reader, *_ = simulation
    sums: _TermSums = {}
    for term, factors in terms_of(engine, reader).items():
        if term.digits:  # they are joined once all blocks are in
            digits = records[term].reshape(len(records[term]), term.digits.rows, -1)
            sums[term.names] = in_model_order(engine, factors[0].over, digits, axis=2)
            continue
        bound = math.prod(x.most(engine) for x in factors) * samples
        part = in_model_order(engine, factors[0].over, exact(records[term], bound), axis=1)
        sums[term.names] = sums.get(term.names, 0) + (part << sum(term.shifts))
    return Sums(samples, sums)


def spacing(measure_set: MeasureSet, slots: int) -> int:
    """Every slot is recorded, unless the record would pass its limit."""
    rows = max(len(measure_set.rows(measure.over)) for measure in measure_set.measures)
    most = limits.TRACE_VALUES // rows
    if measure_set.custom:
        most = min(most, _CUSTOM_RECORDS, _CUSTOM_VALUES // len(measure_set.rows(NODES)))
    return 1 if slots <= most else -(-slots // max(1, min(_USUAL_RECORDS, most)))


def trace_up_to(measure_set: MeasureSet, slots: int) -> Trace:
    every = spacing(measure_set, slots)
    return Trace(-(-slots // every), (slots - 1) % every + 1, every)


def estimate_trace(
    measure_set: MeasureSet, recipe: Trace, samples: int, seed: int, runner: Runner
) -> dict[str, Floats]:
    """Each measure's mean and `_se`, [records, rows]."""
    request = trace_request(measure_set, recipe, samples, seed)
    return trace_from(measure_set, request, runner.run([request])[0].added)


def trace_request(measure_set: MeasureSet, recipe: Trace, samples: int, seed: int) -> Request:
    values = recipe.records * max(
        len(measure_set.rows(measure.over)) for measure in measure_set.measures
    )
    limits.check_limit(values, limits.TRACE_VALUES, "values in a trace (slots times nodes)")
    return Request(simulation_of(measure_set, seed), recipe, 0, samples)


def trace_from(measure_set: MeasureSet, request: Request, sums: _TermSums) -> dict[str, Floats]:
    """From the sums that the request gave."""
    simulation, samples, model = request.simulation, request.samples, measure_set.model
    scale = {x: RANGE if x.is_real else x.scale(simulation.engine) for x in measure_set.readings}
    for name in (x.name for x in simulation.reader.reals):
        formats = {(name,): VALUES, (name, name): SQUARES}
        sums = sums | {key: x.joined(sums[key], name, object) for key, x in formats.items()}

    def together(a: Reading, b: Reading) -> Floats:
        products = sums[a.name, b.name] if (a.name, b.name) in sums else sums[b.name, a.name]
        return covariance(sums[a.name,], sums[b.name,], products, samples) / scale[a] / scale[b]

    def unseen(reading: Reading) -> Floats:
        few = together(reading, reading) * samples**2 < FEW_EVENTS
        return (few & can_be_rare(measure_set, reading)) * UNSEEN_EVENTS / samples

    def spread(readings: tuple[Reading, ...], weights: list[Floats]) -> Floats:
        terms = list(zip(readings, weights, strict=True))
        variance = sum(x * y * together(a, b) for a, x in terms for b, y in terms)
        return np.sqrt(np.maximum(variance, 0))

    trace: dict[str, Floats] = {}
    for measure in measure_set.measures:
        readings = measure.readings_in(model)
        means = [sums[x.name,].astype(float) / samples / scale[x] for x in readings]
        rare = list(map(unseen, readings))
        found = Uncertain(model, means, rare, functools.partial(spread, readings))
        trace[measure.name], trace[f"{measure.name}_se"] = found.value_and_error(measure)
    return trace


def largest_values(model: Model) -> dict[str, Floats]:
    """Algorithm 2's b for each node."""
    network = model.network
    per_end = np.repeat(np.broadcast_to(model.qubits, len(network.edges)), 2)
    qubits = np.bincount(network.edges.ravel(), per_end, len(network.nodes)).astype(float)
    return {"v": np.minimum(qubits, len(network.nodes)), "k": qubits}


def algorithm_2(
    means: Floats, bound: Floats, samples: int, window: int, max_widening: float
) -> tuple[Floats, Floats]:
    """For each node, the slot where the steady state starts and the factor b was widened by.

    It starts at the earliest slot from which all means lie within b / (2·√samples) of each
    other, if that leaves a whole window. Where it does not at any factor, both are NaN.
    """
    backward = means[::-1]
    spread = np.maximum.accumulate(backward) - np.minimum.accumulate(backward)
    start, widened = np.full((2, means.shape[1]), np.nan)
    steps = int(np.ceil(np.log(max_widening) / np.log(_WIDENING_STEP)))
    for factor in np.minimum(_WIDENING_STEP ** np.arange(steps + 1), max_widening)[::-1]:
        steady_slots = (spread <= factor * bound / (2 * samples**0.5)).sum(axis=0)
        found = steady_slots >= window
        start[found], widened[found] = len(means) - steady_slots[found] + 1, factor
    return start, widened


def _unsettled_queues(trace: dict[str, Floats], slots: int, samples: int, mixing_time: int) -> str:
    """Algorithm 2 looks at v and k alone, which settle long before a queue does."""
    if "waiting" not in trace:
        return ""
    rows = [(len(trace["waiting"]) - 1) // 2, -1]
    (halfway, last), errors = trace["waiting"][rows], trace["waiting_se"][rows]
    if (abs(last - halfway) > critical_value(len(last), samples) * np.hypot(*errors)).any():
        return f"a queue still grows after {slots:,} slots"
    if slots < 2 * mixing_time:
        return (
            f"{slots:,} slots are under twice the queues' mixing time of about {mixing_time:,} "
            "slots, which they take to forget their empty start"
        )
    return ""


def estimate_last_slot(
    measure_set: MeasureSet, samples: int, slots: int, seed: int, runner: Runner, may_go_on: bool
) -> Estimate:
    """The paper's estimator: the mean at the last slot, once Algorithm 2 has found a start.

    If it `may_go_on`, it takes more slots until the queues have settled.
    """
    model = measure_set.model
    most = min(limits.SLOTS, DEFAULT_QUBIT_SLOTS / simulation_of(measure_set, 0).work(samples, 1))
    for restart in range(MOST_RESTARTS + 1):
        recipe = trace_up_to(measure_set, slots)
        with runner.stages.part("", 0.1 * (1 + restart) if may_go_on else 1):
            trace = estimate_trace(measure_set, recipe, samples, seed, runner)
        values = {name: series[-1] for name, series in trace.items()}
        mixing_time = mixing_time_seen(model, values)
        problem = _unsettled_queues(trace, slots, samples, mixing_time)
        slots = burn_in_for(Purpose.RESTART, model, 2 * mixing_time, earlier=slots)
        if not (problem and may_go_on) or slots > most:
            break

    window = 2 * model.longest_cutoff
    for name, bound in largest_values(model).items():
        rows = -(-window // recipe.every)
        start, widened = algorithm_2(trace[name], bound, samples, rows, DEFAULT_WIDENING)
        values[f"{name}_start"] = recipe.first + (start - 1) * recipe.every
        values[f"{name}_widening"] = widened
    if np.isnan([values["v_start"], values["k_start"]]).any():
        problem = (
            f"the paper's Algorithm 2 found no steady window of {window} slots, even with its "
            f"bound b widened {DEFAULT_WIDENING:g} times"
        )
    values |= {x.name: values[x.name].clip(*x.limits) for x in measure_set.measures}
    cause = Cause(problem, Remedy.LONGER_TRACE) if problem else None
    return Estimate(measure_set, values, samples, recipe.length - 1, 1, cause)
