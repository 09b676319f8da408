"""What keeps each demand from getting more, from what easing each cause gains.

The method is a one-at-a-time sensitivity analysis with common random numbers. The steps are large,
since a queue or a qubit has no derivative. The protocol stays as it is. A cause is named only if
the run that eases it clearly raises what the demand gets.

First each way of losing requests or links is cut eightfold. It is the cause if it gains more than
is still missing afterwards. Otherwise the demand lacks capacity, and the loads that were measured
tell which channels or nodes to ease. More qubits are tried where they could gain more than that.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Booleans, Floats
from jaxcd.engine.room import Room
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import listing
from jaxcd.estimates.rounds import Estimate, Size
from jaxcd.estimates.short_runs import REMEDIES, OutOfWork, ShortRuns
from jaxcd.estimates.simulation import derived_seed
from jaxcd.model.model import Model
from jaxcd.model.timescales import Purpose, burn_in_for
from jaxcd.network.graph import channel_labels
from jaxcd.network.paths import least_lossy_paths
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.plan import paths_in_use, plan_of
from jaxcd.policies.built_in import is_planned

_NEARLY_ALL = 0.97
_FULL = 0.9  # the load of a busy node; and of a busy channel, as a share of the busiest one's
_STEP = 8  # by which a loss is cut, and a queue grows
_MORE_CAPACITY = 2  # what a faster channel or a larger memory is taken to give
_CLEAR, _LEAST_GAIN = 2.5, 1.01  # in standard errors, and as a factor

_EVENTS = 3000  # requests served of a slow demand, in each run
_SEED_PURPOSE = 2**20
_MOST_RUNS_OF_CHANNELS, _MOST_NAMED = 12, 3
_MOST_QUBITS = 2000  # more qubits need a program of their own, which is slow to compile beyond it

Changes = dict[str, object]  # to the arguments of a model
Values = Mapping[str, Floats]  # of a run, by measure


class _Easing(NamedTuple):
    changes: Changes
    causes: dict[int, str]  # by demand, the cause that it eases


class _Gain(NamedTuple):
    """Of a remedy that clearly raises a demand's metric."""

    cause: str
    factor: float
    served: float  # the share of the requests, with the remedy


def bottlenecks(
    estimate: Estimate, for_key: bool, seed: int, runner: Runner, search: ShortRuns | None = None
) -> list[str]:
    """The cause that holds each demand of a finished estimate back, from a few short runs.

    It is "no path", "queue", "coherence", "fidelity", "memory", "swaps at N", "channel A - B", or
    "requests" if nearly all are served. It is "unclear" if no remedy helped, and "untested" if the
    limits left too little to try them. With `for_key`, it is the key rate that is held back.
    The runs share the programs of those of the `search`.
    """
    model, metric = estimate.measure_set.model, "key_rate" if for_key else "rate"
    causes = np.where(list(map(bool, plan_of(model).paths)), "", "no path").astype(object)
    causes[(causes == "") & ~np.array(list(map(bool, paths_in_use(model))))] = "fidelity"
    asked = model.by_demand.link_rate if for_key else model.by_demand.rate
    causes[(causes == "") & (estimate.values[metric] >= _NEARLY_ALL * asked)] = "requests"
    if held_back := np.flatnonzero(causes == "").tolist():
        simulated = search.cut(model) if search else estimate.measure_set
        room, own_seed = search.room if search else None, derived_seed(seed, _SEED_PURPOSE)
        runs = ShortRuns(REMEDIES, simulated, runner, own_seed, room)
        causes[held_back] = _tested_causes(_Tests(runs, metric, estimate.values), held_back, room)
    return list(causes)


def _tested_causes(tests: "_Tests", demands: list[int], room: Room | None) -> list[str]:
    model, paths = tests.model, _Paths(tests.model)
    losses = tests.gains(list(_smaller_losses(model, paths, demands, tests.is_of_key, room)))
    if not tests.runs:
        return ["untested"] * len(demands)
    causes = {x: _greatest_loss(model, x, losses[x]) for x in demands}
    loads = _Loads(model, paths, tests.runs[-1])  # with a queue, if any demand lacks one
    lacking = [x for x in demands if not causes[x]]
    capacity = tests.gains([*loads.quieter_nodes(lacking), *loads.faster_channels(lacking)])
    idle = [x for x in lacking if loads.most_from_qubits(x) > _greatest(capacity[x]).factor]
    memory = tests.gains(_more_qubits(model, idle))
    for demand in lacking:
        gains = capacity[demand] + memory[demand] or losses[demand]
        is_untested = demand in tests.left_out | loads.left_out
        causes[demand] = _greatest(gains).cause or ("untested" if is_untested else "unclear")
    return [causes[x] for x in demands]


def _greatest(gains: list[_Gain]) -> _Gain:
    return max(gains, key=lambda x: x.factor, default=_Gain("", _LEAST_GAIN, 0))


class _Tests:
    """Runs of the model with one remedy each, all on the same random numbers.

    `runs` has their values, after those of the model as it is.
    """

    def __init__(self, runs: ShortRuns, metric: str, known: Values) -> None:
        """`known` are the values of a finished run."""
        self.model = model = runs.measures.model
        self._runs, self._seed, self._rates = runs, runs.fresh_seed(), known["rate"]
        self._metric, self.is_of_key = metric, metric == "key_rate"
        self._size: Size | None = None
        self.runs, self.left_out = list[Values](), set[int]()
        # A cutoff that follows from f_app would move with the noise.
        self._kept: Changes = {"cutoff": model.cutoff}
        if is_planned(model.policy):
            plan = plan_of(model)
            paths = [[model.network.nodes[x] for x in path] for own in plan.paths for path in own]
            self._kept |= {"paths": paths, "stock": plan.stock}

    def _run(self, changes: list[Changes]) -> list[Values]:
        models = [self.model.replace(**self._kept | x) for x in changes]
        if self._size is None:
            rates = self._rates
            wanted = _EVENTS / max(rates.min(), np.median(rates) / 4, 1 / limits.SLOTS)
            self._runs.pilot(models[0], wanted)
            size = self._runs.size(len(changes), burn_in_for(Purpose.CANDIDATE, self.model), wanted)
            # A longer queue or cutoff takes longer to fill.
            self._size = size._replace(burn_in=max(size.burn_in, size.slots // 8))
        self._runs.check_affordable(len(changes), self._size)
        estimates = self._runs.run(models, self._size, [self._seed] * len(changes))
        return [x.values for x in estimates]

    def gains(self, remedies: list[_Easing]) -> dict[int, list[_Gain]]:
        """By demand. Those for which the limits do not pay are `left_out`."""
        found, unchanged = defaultdict[int, list[_Gain]](list), [] if self.runs else [Changes()]
        if not (changes := unchanged + [x.changes for x in remedies]):
            return found
        try:
            runs = self._run(changes)
        except OutOfWork:
            self.left_out.update(demand for x in remedies for demand in x.causes)
            return found
        self.runs += runs
        for remedy, run in zip(remedies, runs[len(unchanged) :], strict=True):
            factors, is_clear = self._factors(run)
            for demand in (x for x in remedy.causes if is_clear[x]):
                gain = _Gain(remedy.causes[demand], factors[demand], run["service"][demand])
                found[demand].append(gain)
        return found

    def _factors(self, run: Values) -> tuple[Floats, Booleans]:
        """By which the metric grows, and whether that is clear. A few events count for little."""
        assert self._size is not None
        before, after = self.runs[0][self._metric], run[self._metric]
        errors = np.hypot(*(np.nan_to_num(x[f"{self._metric}_se"]) for x in (self.runs[0], run)))
        few = 3 / (self._size.samples * self._size.slots)
        factors = (after + few) / (before + few)
        return factors, (after - before > _CLEAR * errors) & (factors > _LEAST_GAIN)


class _Paths:
    """The channels of each path of each demand, and the nodes that swap for it."""

    def __init__(self, model: Model) -> None:
        self.flow_problem = flow_problem = FlowProblem.of(model)
        if is_planned(model.policy):
            paths = list(paths_in_use(model))
        else:
            p_gen = np.full(len(flow_problem.edges), model.p_gen)
            routes = least_lossy_paths(
                flow_problem.edges, p_gen, flow_problem.pairs, model.max_length
            )
            paths = [(x,) if x else () for x in routes]
        self.channels = [[list(flow_problem.channels(path)) for path in own] for own in paths]
        self.nodes = [[x for path in own for x in path[1:-1]] for own in paths]
        self.success = flow_problem.p_swap * model.q

    def worst_nodes(self, demand: int) -> list[int]:
        """Those at which its swaps fail most often, if any do."""
        worst = self.success[self.nodes[demand]].min(initial=1)
        return sorted({x for x in self.nodes[demand] if self.success[x] == worst < 1})


def _swaps_at(model: Model, nodes: list[int]) -> str:
    return f"swaps at {listing((model.network.nodes[x] for x in nodes), _MOST_NAMED)}"


def _nearer_one(model: Model, *names: str, where: Booleans | bool = True) -> Changes:
    values = {name: getattr(model, name) for name in names}
    return {
        name: 1 - (1 - x) / np.where(where, _STEP, 1)
        for name, x in values.items()
        if x is not None and np.any(x < 1)
    }


def _smaller_losses(
    model: Model, paths: _Paths, demands: list[int], for_key: bool, room: Room | None
) -> Iterator[_Easing]:
    """The queue comes last."""
    times = {x: getattr(model, x) for x in ("coherence_time", "dephasing_time")}
    longest = max(room.features.cutoff, model.longest_cutoff) if room else limits.SLOTS
    lasting: Changes = {name: x * _STEP for name, x in times.items() if x is not None}
    lasting["cutoff"] = np.minimum(model.cutoff * _STEP, longest)
    yield _Easing(lasting, dict.fromkeys(demands, "coherence"))

    if failing := {x: nodes for x in demands if (nodes := paths.worst_nodes(x))}:
        eased = np.isin(np.arange(len(paths.success)), np.concatenate(list(failing.values())))
        causes = {demand: _swaps_at(model, nodes) for demand, nodes in failing.items()}
        yield _Easing(_nearer_one(model, "p_swap", "q", where=eased), causes)

    purer = _nearer_one(model, "f_new", "gate_fidelity", "measurement_fidelity")
    if model.is_set("phase_flip"):
        purer["phase_flip"] = model.phase_flip / _STEP
    if purer and (for_key or model.has_thresholds):
        yield _Easing(purer, dict.fromkeys(demands, "fidelity"))

    # A demand that asks in every slot always has a request waiting.
    if impatient := [x for x in demands if model.by_demand.arrival_probability[x] < 1]:
        patient: Changes = {"queue": min(model.queue + _STEP, limits.QUEUE)}
        if model.deadline is not None:
            patient["deadline"] = np.minimum((model.deadline + 1) * _STEP, limits.DEADLINE)
        yield _Easing(patient, dict.fromkeys(impatient, "queue"))


def _greatest_loss(model: Model, demand: int, gains: list[_Gain]) -> str:
    """The loss that matters most, or "" if capacity matters more."""
    decisive = []
    for cause, factor, served in gains:
        if cause == "fidelity":  # better links would also spare the rounds, each of which takes two
            rounds = model.by_demand.rounds[demand] + model.by_demand.purify_ends[demand]
            spared = min(2.0**rounds, 1 / max(served, 1e-30))
            factor, served = factor * spared, served * spared
        if factor > 1 / np.clip(served, 1 / _MORE_CAPACITY, 1):
            # A queue takes no hardware, so it is named if it gains half the doublings of the best.
            decisive.append(_Gain(cause, factor**2 if cause == "queue" else factor, served))
    return _greatest(decisive).cause


class _Loads:
    """The share of the slots in which each channel made a link, and each node had to swap."""

    def __init__(self, model: Model, paths: _Paths, run: Values) -> None:
        self._model, self._paths, flow_problem = model, paths, paths.flow_problem
        self._of_channels = run["channel_load"] / np.maximum(flow_problem.capacity, 1e-30)
        links = run["rate"] * flow_problem.rates / model.by_demand.rate
        swaps = np.zeros(len(paths.success))
        for nodes, own, rate in zip(paths.nodes, paths.channels, links, strict=True):
            np.add.at(swaps, nodes, rate / max(1, len(own)))
        self._of_nodes = swaps / np.maximum(paths.success, 1e-30)
        self.left_out = set[int]()  # the demands whose channels would take too many runs

    def _highest(self, demand: int) -> float:
        return max((self._of_channels[x].max() for x in self._paths.channels[demand]), default=1)

    def most_from_qubits(self, demand: int) -> float:
        """The factor that it would gain if its busiest channel never stood idle."""
        return 1 / max(self._highest(demand), 1 / _MORE_CAPACITY)

    def quieter_nodes(self, demands: list[int]) -> Iterator[_Easing]:
        """A node that swaps in nearly every slot is spared half of its demands, in turn."""
        busy: dict[int, int] = {}
        for demand in (x for x in demands if self._paths.nodes[x]):
            node = max(self._paths.nodes[demand], key=self._of_nodes.__getitem__)
            if self._of_nodes[node] > max(_FULL, self._highest(demand)):
                busy[demand] = node
        asked, through = self._model.demands, self._paths.nodes
        assert asked is not None
        others = [x for x, own in enumerate(through) if {*own} & {*busy.values()}]
        others.sort(key=lambda x: busy.get(x, -1))
        for quiet in (others[::2], others[1::2]):
            causes = {x: _swaps_at(self._model, [busy[x]]) for x in busy if x not in quiet}
            if quiet and causes:
                rates = asked.rates / np.where(np.isin(np.arange(len(through)), quiet), _STEP, 1)
                yield _Easing({"demands": asked._replace(rates=rates)}, causes)

    def faster_channels(self, demands: list[int]) -> Iterator[_Easing]:
        """The busiest channels of each path get twice the p_gen.

        Paths share a run if that speeds up no further channel of their demands.
        """
        runs: list[dict[int, list[int]]] = []
        for demand, busiest in self._busiest_channels(demands):
            run = next((x for x in runs if self._may_join(x, demand, busiest)), None)
            if run is not None:
                run[demand] = busiest
            elif len(runs) < _MOST_RUNS_OF_CHANNELS:
                runs.append({demand: busiest})
            else:
                self.left_out.add(demand)
        labels, count = channel_labels(self._model.network), len(self._of_channels)
        for run in runs:
            is_eased = np.isin(np.arange(count), np.concatenate(list(run.values())))
            p_gen = np.minimum(1, self._model.p_gen * np.where(is_eased, _MORE_CAPACITY, 1))
            names = {x: listing((labels[y] for y in own), _MOST_NAMED) for x, own in run.items()}
            yield _Easing({"p_gen": p_gen}, {x: f"channel {own}" for x, own in names.items()})

    def _busiest_channels(self, demands: list[int]) -> list[tuple[int, list[int]]]:
        """Of each path, with its demand. The demands' first paths come first."""
        loads, found = self._of_channels, dict[tuple[int, tuple[int, ...]], int]()
        for demand in demands:
            for rank, own in enumerate(self._paths.channels[demand]):
                busiest = tuple(x for x in own if loads[x] >= _FULL * loads[own].max())
                found.setdefault((demand, busiest), rank)
        return [(demand, list(own)) for demand, own in sorted(found, key=found.__getitem__)]

    def _may_join(self, run: dict[int, list[int]], demand: int, channels: list[int]) -> bool:
        joined = run | {demand: channels}
        eased = {x for own in joined.values() for x in own}
        return demand not in run and all(
            eased.intersection(path) <= {*own}
            for each, own in joined.items()
            for path in self._paths.channels[each]
        )


def _more_qubits(model: Model, demands: list[int]) -> list[_Easing]:
    qubits = np.full(len(model.network.edges), model.qubits)
    if not demands or 2 * qubits.sum() > _MOST_QUBITS:
        return []
    changes: Changes = {"qubits": _MORE_CAPACITY * qubits}
    if is_planned(model.policy):
        roomier = plan_of(model.replace(stock=None, **changes))
        changes["stock"] = np.maximum(plan_of(model).stock, roomier.stock)
    return [_Easing(changes, dict.fromkeys(demands, "memory"))]
