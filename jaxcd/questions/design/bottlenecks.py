"""What keeps each demand from getting more, from what relaxing each resource gains.

The method is a one-at-a-time sensitivity analysis with common random numbers. The steps are large,
since a queue or a qubit has no derivative. The protocol stays as it is.

First each way of losing requests or links is cut eightfold. It is the cause if it gains more than
is still missing afterwards. Otherwise the demand lacks capacity, and the loads that were measured
tell of which kind. Where they leave doubt, faster channels are tried against more qubits.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import REMEDIES, ShortRuns, Size, cut_down
from jaxcd.estimates.simulation import derived_seed
from jaxcd.model.model import Model
from jaxcd.network.graph import channel_labels
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.plan import paths_in_use, plan_of
from jaxcd.policies.built_in import is_planned

_NEARLY_ALL = 0.97
_FULL = 0.9  # the load from which more qubits could add little
_STEP = 8  # by which a loss is cut, and a queue grows
_MORE_CAPACITY = 2  # what a faster channel or a larger memory is taken to give

_SERVED = 40  # the requests that a typical demand is served in each sample
_SEED_PURPOSE = 2**20
_MOST_QUBITS = 2000  # more qubits need a program of their own, which is slow to compile beyond it

Changes = dict[str, object]  # to the arguments of a model
Values = Mapping[str, Floats]  # of a run, by measure


def bottlenecks(estimate: Estimate, for_key: bool, seed: int, runner: Runner) -> list[str]:
    """The cause that holds each demand of a finished estimate back, from a few short runs.

    It is "no path", "queue", "coherence", "fidelity", "memory", "swaps at N", "channel A - B", or
    "requests" if nearly all are served. With `for_key`, it is the key rate that is held back.
    """
    model = estimate.measure_set.model
    causes = np.where(list(map(bool, plan_of(model).paths)), "", "no path").astype(object)
    causes[(causes == "") & ~np.array(list(map(bool, paths_in_use(model))))] = "fidelity"
    remedies = _Remedies(estimate, for_key, seed, runner)
    model = remedies.model
    causes[(causes == "") & (remedies.share >= _NEARLY_ALL)] = "requests"
    if all(causes):
        return list(causes)

    runs = remedies.run(_smaller_losses(model, for_key))
    loads = _Loads(model, runs["queue"])  # in which no request is lost for want of patience
    for demand, cause in enumerate(_greatest_losses(remedies, runs)):
        if cause and not causes[demand]:
            causes[demand] = loads.worst_swaps(demand) if cause == "swaps" else cause
    if for_key:  # no single step was enough
        causes[(causes == "") & (remedies.share < remedies.service**2 / _STEP)] = "fidelity"
        causes[(causes == "") & (remedies.service >= _NEARLY_ALL)] = "fidelity"
    for demand in np.flatnonzero(causes == "").tolist():
        causes[demand] = loads.what_is_full(demand)
    if len(unclear := np.flatnonzero(causes == "")):
        causes[unclear] = _channel_or_memory(remedies, loads, unclear.tolist())
    return list(causes)


class _Remedies:
    """Runs of the model with one change each, all on the same random numbers."""

    def __init__(self, estimate: Estimate, for_key: bool, seed: int, runner: Runner) -> None:
        self.model = model = cut_down(estimate.measure_set.model)
        assert model.demands is not None
        self._estimate, self._runner = estimate, runner
        self._seed = derived_seed(seed, _SEED_PURPOSE)
        self._metric, self._requests = "key_rate" if for_key else "rate", model.demands.rates
        self._asked = {"rate": self._requests, "key_rate": model.by_demand.link_rate}
        self.share = estimate.values[self._metric] / self._asked[self._metric]
        self.service = estimate.values["rate"] / self._requests
        self._unchanged: Values = {}

    @cached_property
    def _runs(self) -> ShortRuns:
        return ShortRuns(REMEDIES, self._measure_set(self.model), self._runner, self._seed)

    @cached_property
    def _size(self) -> Size:
        typical_rate = max(np.median(self._estimate.values["rate"]), 1 / limits.SLOTS)
        return self._runs.size_within_effort(self._estimate.burn_in, _SERVED / typical_rate)

    def _measure_set(self, model: Model) -> MeasureSet:
        """Not the goal's measures of nodes and pairs, which may lie outside the used part."""
        measured = self._estimate.measure_set.measures
        return MeasureSet(model, [x for x in measured if x.over is DEMANDS])

    def run(self, changes: dict[str, Changes]) -> dict[str, Values]:
        model, kept = self.model, Changes()
        if is_planned(model.policy):
            plan = plan_of(model)
            paths = [[model.network.nodes[x] for x in path] for own in plan.paths for path in own]
            kept = {"paths": paths, "stock": plan.stock}
        if not self._unchanged:
            changes = changes | {"": {}}
        # A cutoff that follows from f_app would move with the noise.
        models = (model.replace(**kept | {"cutoff": model.cutoff} | x) for x in changes.values())
        sets = list(map(self._measure_set, models))
        estimates = self._runs.estimates(sets, self._size, self._seed)
        runs: dict[str, Values] = {
            name: x.values for name, x in zip(changes, estimates, strict=True)
        }
        self._unchanged = runs.pop("", self._unchanged)
        return runs

    def _after(self, run: Values, name: str) -> Floats:
        """The finished estimate's share of the requests, plus what the change adds to it."""
        asked, error = self._asked[name], f"{name}_se"
        before = self._estimate.values[name] / asked
        added = (run[name] - self._unchanged[name]) / asked
        errors = np.nan_to_num(np.hypot(run[error], self._unchanged[error])) / asked
        return np.clip(before + _shrunk(added, errors, np.maximum(1 - before, 1e-3)), 0, 1)

    def gain(self, run: Values) -> Floats:
        """The factor by which the metric grows. From nothing, a few events count for little."""
        few = 3 / (self._size.samples * self._size.slots * self._requests)
        return (self._after(run, self._metric) + few) / (self.share + few)

    def served(self, run: Values) -> Floats:
        return self._after(run, "rate")


def _shrunk(gains: Floats, errors: Floats, room: Floats) -> Floats:
    """Noisy gains lean on the share of its `room` that the mean demand gains (empirical Bayes)."""
    expected = room * gains.sum() / room.sum()
    spread = max(0, np.mean((gains - expected) ** 2 - errors**2))
    # A demand that is clearly unlike the others keeps its own.
    spread = np.maximum(spread, (gains - expected) ** 2 - 4 * errors**2)
    return expected + (gains - expected) * spread / np.maximum(spread + errors**2, 1e-300)


def _missing(service: Floats) -> Floats:
    """The factor that more capacity could gain."""
    return 1 / np.clip(service, 1 / _MORE_CAPACITY, 1)


def _smaller_losses(model: Model, for_key: bool) -> dict[str, Changes]:
    def nearer_one(*names: str) -> Changes:
        values = {name: getattr(model, name) for name in names}
        return {
            x: 1 - (1 - y) / _STEP for x, y in values.items() if y is not None and np.any(y < 1)
        }

    times = {x: getattr(model, x) for x in ("coherence_time", "dephasing_time")}
    changes: dict[str, Changes] = {
        "queue": {"queue": min(model.queue + _STEP, limits.QUEUE)},
        "coherence": {"cutoff": min(model.cutoff * _STEP, limits.SLOTS)}
        | {name: x * _STEP for name, x in times.items() if x is not None},
        "swaps": nearer_one("p_swap", "q") if plan_of(model).swaps else {},
    }
    if model.deadline is not None:
        changes["queue"]["deadline"] = np.minimum((model.deadline + 1) * _STEP, limits.DEADLINE)
    if for_key or model.has_thresholds:
        changes["fidelity"] = nearer_one("f_new", "gate_fidelity", "measurement_fidelity")
        if model.is_set("phase_flip"):
            changes["fidelity"]["phase_flip"] = model.phase_flip / _STEP
    return {name: x for name, x in changes.items() if x}


def _greatest_losses(remedies: _Remedies, runs: dict[str, Values]) -> list[str]:
    """For each demand the loss that matters most, or "" if capacity matters more."""
    gains = {}
    for name, run in runs.items():
        gain, served = remedies.gain(run), remedies.served(run)
        if name == "fidelity":  # better links would also spare the rounds, each of which takes two
            rounds = plan_of(remedies.model).rounds + remedies.model.purify_ends
            spared = np.minimum(2.0**rounds, 1 / np.maximum(served, 1e-30))
            gain, served = gain * spared, served * spared
        gains[name] = np.where(gain > np.maximum(_missing(served), 1.01), gain, 1)
    best = np.max(list(gains.values()), 0)
    # A queue takes no hardware, so it is named if it gains half as many doublings as the best.
    gains["queue"] = gains["queue"] ** 2
    names = np.array(list(gains))[np.argmax(list(gains.values()), 0)]
    return list(np.where(best > 1, names, "").tolist())


class _Loads:
    """The share of the slots in which each channel made a link, and each node had to swap."""

    def __init__(self, model: Model, run: Values) -> None:
        self._model, self._flow_problem = model, FlowProblem.of(model)
        paths, flow_problem = paths_in_use(model), self._flow_problem
        self.of_channels = run["channel_load"] / np.maximum(flow_problem.capacity, 1e-30)
        self.channels = [[x for path in own for x in flow_problem.channels(path)] for own in paths]
        self._nodes = [[x for path in own for x in path[1:-1]] for own in paths]
        assert model.demands is not None
        links = run["rate"] * flow_problem.rates / model.demands.rates
        swaps = np.zeros(len(flow_problem.p_swap))
        for nodes, own, rate in zip(self._nodes, paths, links, strict=True):
            np.add.at(swaps, nodes, rate / max(1, len(own)))
        self._success = flow_problem.p_swap * model.q
        self._of_nodes = swaps / np.maximum(self._success, 1e-30)

    def busiest_channel(self, demand: int) -> str:
        busiest = max(self.channels[demand], key=self.of_channels.__getitem__)
        return f"channel {channel_labels(self._model.network)[busiest]}"

    def worst_swaps(self, demand: int) -> str:
        """A demand with no swaps of its own can only have gained room on its channel."""
        if not self._nodes[demand]:
            return self.busiest_channel(demand)
        node = min(self._nodes[demand], key=lambda x: (self._success[x], -self._of_nodes[x]))
        return f"swaps at {self._model.network.nodes[node]}"

    def what_is_full(self, demand: int) -> str:
        channel = self.of_channels[self.channels[demand]].max()
        node = max(self._nodes[demand], key=self._of_nodes.__getitem__, default=None)
        if node is not None and self._of_nodes[node] > max(_FULL, channel):
            return f"swaps at {self._model.network.nodes[node]}"
        return self.busiest_channel(demand) if channel > _FULL else ""


def _channel_or_memory(remedies: _Remedies, loads: _Loads, demands: list[int]) -> list[str]:
    """Each demand's busiest channels get twice the p_gen; or every channel twice the qubits."""
    model, count = remedies.model, len(loads.of_channels)
    highest, p_gen = np.ones(len(remedies.share)), np.full(count, model.p_gen, float)
    is_busy = np.zeros(count, bool)
    for demand in demands:
        own = np.array(loads.channels[demand])
        highest[demand] = loads.of_channels[own].max()
        is_busy[own[loads.of_channels[own] >= _FULL * highest[demand]]] = True
    faster = np.where(is_busy, np.minimum(1, _MORE_CAPACITY * p_gen), p_gen)
    changes: dict[str, Changes] = {"channel": {"p_gen": faster}}
    qubits = np.full(count, model.qubits)
    if 2 * qubits.sum() <= _MOST_QUBITS:
        changes["memory"] = {"qubits": _MORE_CAPACITY * qubits}
        if is_planned(model.policy):
            roomier = plan_of(model.replace(stock=None, **changes["memory"]))
            changes["memory"]["stock"] = np.maximum(plan_of(model).stock, roomier.stock)
    gains = {name: remedies.gain(run) for name, run in remedies.run(changes).items()}
    # Unmeasured, more qubits are taken to win back half of the attempts that found none free.
    unblocked = np.minimum(1 / np.maximum(highest, 1e-30), _missing(remedies.service)) ** 0.5
    by_memory = gains.get("memory", unblocked) > gains["channel"]
    return ["memory" if by_memory[x] else loads.busiest_channel(x) for x in demands]
