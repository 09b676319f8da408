"""The choices of a protocol: those that a search scans, and the changes that it may try next."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.model.cutoff import is_auto
from jaxcd.model.model import Model
from jaxcd.model.timescales import SLOW_LINKS, link_rate
from jaxcd.network.paths import Path
from jaxcd.planning.alternatives import detours, promising_rounds
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.plan import plan_of
from jaxcd.search.problem import Problem

_MOST_ROUNDS, _MOST_PATHS = 3, 3
_SCAN_STEP = 3.0  # the factor between two cutoffs of a scan
_SHORTER_STEPS = 2  # of a scan, below the cutoff `auto`
_Q_STEPS = 0.1, 0.25, 0.5, 0.75, 1.5  # as factors
_GIVING_WAY = 0.5  # how promising a change to a demand's neighbour is, beside one to itself


class Choice(NamedTuple):
    name: str  # "policy", "q", "cutoff", "serve", "stock", "rounds" or "paths"
    demand: int | None = None


# A whole protocol, or a change to one. Each kind of choice has its own type of value.
Choices = dict[Choice, Any]
POLICY, Q, CUTOFF, SERVE = map(Choice, ("policy", "q", "cutoff", "serve"))


def choices_of(model: Model) -> Choices:
    plan = plan_of(model)
    by_demand = {"stock": plan.stock.tolist(), "rounds": plan.rounds.tolist(), "paths": plan.paths}
    return {POLICY: "plan", Q: 1.0, CUTOFF: model.longest_cutoff, SERVE: model.serve} | {
        Choice(name, demand): x for name, own in by_demand.items() for demand, x in enumerate(own)
    }


def distinct(protocols: Iterable[Choices]) -> list[Choices]:
    return list({frozenset(x.items()): x for x in protocols}.values())


def paths_in(choices: Choices) -> list[Path]:
    if choices.get(POLICY) == "route":
        return []
    return [path for choice, own in choices.items() if choice.name == "paths" for path in own]


def has_free_cutoff(model: Model) -> bool:
    given = model.arguments()["cutoff"]
    is_default = given is None and not model.is_set("cutoff", "f_app")
    return is_default or is_auto(given)


def longest_useful_cutoff(auto: int, wait: float) -> int:
    """Many times the longest `wait` for a link or for a request."""
    return max(auto, int(min(max(24 * wait, 15 * auto), limits.SLOTS // 256)))


def scanned_cutoffs(auto: int, shortest: int, longest: float) -> list[int]:
    """On a logarithmic scale: the cutoff `auto`, longer ones, and then shorter ones.

    They end a step below the `longest`, which leaves room to refine the last.
    """
    steps = np.arange(-_SHORTER_STEPS, math.log(longest / auto, _SCAN_STEP) // 1)
    others = (max(shortest, rounded_cutoff(auto * _SCAN_STEP**x)) for x in steps if x)
    return sorted({auto, *others}, key=lambda x: (x < auto, abs(x - auto)))


def rounded_cutoff(cutoff: float) -> int:
    return round(float(f"{cutoff:.3g}"))


class Protocols:
    """Those that keep a model's hardware, and every choice that it states.

    Under `route`, the choices by demand have no effect. Under `plan`, q has none.
    """

    def __init__(self, model: Model, fidelity_matters: bool, about_fidelity: bool = False) -> None:
        self._about_fidelity = about_fidelity
        assert model.demands is not None
        self.model, self.untuned, self._count = model, choices_of(model), len(model.demands.rates)
        self._flow_problem, self._sizes = FlowProblem.of(model), model.by_demand.request_size
        self._most_rounds = min(_MOST_ROUNDS, int(np.min(model.qubits, initial=limits.QUBITS)) - 1)
        self.free = {x for x in self.untuned if self._is_free(x, fidelity_matters)}
        self._starts: dict[int, dict[str, Choices]] = {}

    @property
    def tunes_rounds(self) -> bool:
        return any(x.name == "rounds" for x in self.free)

    @property
    def policies(self) -> list[str]:
        """Those that an answer may have."""
        return ["plan", "route"] if POLICY in self.free else ["plan"]

    def on(self, hardware: Model) -> "Protocols":
        """The same for a model that differs in its hardware."""
        model = hardware.replace(cutoff="auto") if CUTOFF in self.free else hardware
        return Protocols(model, self.tunes_rounds, self._about_fidelity)

    def _is_free_for_all(self, choice: Choice) -> bool:
        model = self.model
        if choice == POLICY:  # `route` would keep no part of a plan
            return not model.is_set("paths", "stock", "rounds")
        if choice == Q:  # on slow links, nothing is gained by waiting
            is_stated = model.arguments()["q"] is not None or np.any(model.q != 1)
            return not is_stated and link_rate(model) >= SLOW_LINKS
        if choice == SERVE:  # taking the youngest lets the others expire, so it gains only fidelity
            decays = model.is_set("coherence_time", "dephasing_time")
            links_wait = (model.by_demand.rate < 1).any()
            matters = self._about_fidelity and decays and links_wait
            return model.arguments()["serve"] is None and bool(matters)
        return has_free_cutoff(model)

    def _is_free(self, choice: Choice, fidelity_matters: bool) -> bool:
        model, (name, demand) = self.model, choice
        given = model.arguments()
        if demand is None:
            return self._is_free_for_all(choice)
        if not (paths := self.untuned[Choice("paths", demand)]):
            return False
        if name == "paths":
            names = tuple(model.network.nodes[x] for x in paths[0])
            return not {names, names[::-1]} & set(model.paths or ())
        if name == "rounds":
            stated = given["purify_links"] is not None or model.is_set("purify_links", "f_app")
            if stated or not fidelity_matters or not self._most_rounds:
                return False
        value = getattr(model, name)
        return value is None or bool(np.isnan(np.broadcast_to(value, self._count)[demand]))

    def arguments(self, choices: Choices) -> dict[str, Any]:
        """Those of `Model` that state the choices. The plan itself makes any that are left out."""
        demands, nodes = range(self._count), self.model.network.nodes
        stated = {x: y for x, y in self.untuned.items() if x not in self.free} | choices
        changes: dict[str, Any] = {}
        if CUTOFF in self.free:
            changes["cutoff"] = stated[CUTOFF]
        if stated.get(SERVE, self.model.serve) != self.model.serve:
            changes["serve"] = stated[SERVE]
        if stated.get(POLICY) == "route":
            q = stated[Q] if np.all(self.model.q == 1) else self.model.arguments()["q"]
            return changes | {"policy": "route", "q": q}
        paths = (path for x in demands for path in stated.get(Choice("paths", x), ()))
        changes["paths"] = [[nodes[x] for x in path] for path in paths]
        for name in ("stock", "rounds"):
            changes[name] = [stated.get(Choice(name, x)) for x in demands]
        if not any(changes["rounds"]):
            del changes["rounds"]
        return changes

    def model_with(self, choices: Choices) -> Model:
        return self.model.replace(**self.arguments(choices))

    @cached_property
    def cutoff_range(self) -> tuple[int, int]:
        """The shortest and the longest that a search may take."""
        if CUTOFF not in self.free:
            return self.untuned[CUTOFF], self.untuned[CUTOFF]
        flow_problem, paths = self._flow_problem, plan_of(self.model).paths
        used = [x for own in paths for path in own for x in flow_problem.channels(path)]
        wait = 1 / max(np.min(flow_problem.capacity[used], initial=1), 1e-7)
        rounds = 2 ** max(self._promising_rounds.values(), default=0)
        slowest = max(wait * rounds * self._sizes.max(), 1 / np.median(flow_problem.rates))
        return int(self._sizes.max()), longest_useful_cutoff(self.untuned[CUTOFF], slowest)

    @cached_property
    def cutoffs(self) -> list[int]:
        """Those of a scan."""
        return scanned_cutoffs(self.untuned[CUTOFF], *self.cutoff_range)

    @cached_property
    def _promising_rounds(self) -> Choices:
        if not self.tunes_rounds:
            return {}
        predicted = enumerate(promising_rounds(self.model, self._most_rounds))
        return {choice: k for x, k in predicted if (choice := Choice("rounds", x)) in self.free}

    def starts(self, cutoff: int) -> dict[str, Choices]:
        """The protocols that a scan tries at a cutoff, by their kind. Some may be the same.

        Rounds make the plan spread over longer paths, which may cost what they gained, so they
        are also tried on the best paths alone.
        """
        if cutoff in self._starts:
            return self._starts[cutoff]

        def completed(choices: Choices) -> Choices:
            return choices_of(self.model_with(choices | {CUTOFF: cutoff}))

        plan = self.untuned if cutoff == self.untuned[CUTOFF] else completed({})
        best = {x: y[:1] for x, y in plan.items() if x.name == "paths" and x in self.free}
        found = {
            "route": self.untuned | {POLICY: "route", CUTOFF: cutoff},
            "plan": plan,
            "best paths": plan if plan | best == plan else completed(best),
        }
        if any(self._promising_rounds.values()):
            found["purified"] = completed(self._promising_rounds)
            found["purified best paths"] = completed(self._promising_rounds | best)
        return self._starts.setdefault(cutoff, found)

    @cached_property
    def detours(self) -> list[list[Path]]:
        """For each demand, those of the untuned plan that a change could take."""
        found = enumerate(detours(self.model))
        return [own if Choice("paths", demand) in self.free else [] for demand, own in found]

    def widest(self, is_allowed: Callable[[Path], bool]) -> Choices:
        """It has all that a change can ask of an engine, with the detours that are allowed."""
        most: Choices = {x: self._most_rounds for x in self.free if x.name == "rounds"}
        most |= {SERVE: "youngest"} if SERVE in self.free else {}
        for demand, others in enumerate(self.detours):
            paths = Choice("paths", demand)
            most[paths] = (*self.untuned[paths], *filter(is_allowed, others))
        return self.untuned | most | {CUTOFF: self.cutoff_range[1]}

    def changes(self, now: Choices, need: Floats) -> list[tuple[float, Choices]]:
        """Each with how promising it is, given how much the goal `need`s of each demand.

        None changes the cutoff or the policy.
        """
        found = [(need.max(), x) for x in self._for_all(now)]
        if now[POLICY] == "plan":
            found += self._by_demand(now, need)
        return list({tuple(x.items()): (promise, x) for promise, x in found if x}.values())

    def _by_demand(self, now: Choices, need: Floats) -> Iterator[tuple[float, Choices]]:
        model = self.model_with(now)
        crosses = np.zeros((self._count, len(self._flow_problem.edges)), bool)
        for demand, paths in enumerate(plan_of(model).paths):
            crosses[demand, [x for path in paths for x in self._flow_problem.channels(path)]] = True
        on_channels = (crosses * need[:, None]).max(0)
        in_the_way = np.maximum(_GIVING_WAY * (crosses * on_channels).max(1, initial=0), need / 2)
        for demand, others in enumerate(detours(model)):
            for helps_itself, choice, value in self._for_one(now, demand, others):
                if choice in self.free and self._allows(choice, value):
                    yield max(in_the_way[demand], need[demand] * helps_itself), {choice: value}

    def _for_all(self, now: Choices) -> Iterator[Choices]:
        steps: list[Choices] = [{SERVE: "random" if now[SERVE] == "youngest" else "youngest"}]
        if now[POLICY] == "route":
            steps += [{Q: min(1.0, float(f"{now[Q] * x:.2g}"))} for x in _Q_STEPS]
        for name in ("stock", "rounds") if now[POLICY] == "plan" else ():
            steps += [
                {x: now[x] + step * self._step(x) for x in now if x.name == name}
                for step in (1, -1)
            ]
        for step in steps:
            allowed = (x for x in step if x in self.free and self._allows(x, step[x]))
            yield {x: step[x] for x in allowed if step[x] != now[x]}

    def _for_one(
        self, now: Choices, demand: int, others: list[Path]
    ) -> Iterator[tuple[bool, Choice, object]]:
        stock, rounds, paths = (Choice(name, demand) for name in ("stock", "rounds", "paths"))
        for choice in (stock, rounds):
            yield from (
                (step > 0, choice, now[choice] + step * self._step(choice)) for step in (1, -1)
            )
        for rank, path in enumerate(others):
            yield not rank, paths, (path,)
            yield not rank, paths, (*now[paths], path)
        for path in now[paths]:
            yield True, paths, tuple(x for x in now[paths] if x != path)

    def _step(self, choice: Choice) -> int:
        """A stock changes by the links of a whole request."""
        return int(self._sizes[choice.demand]) if choice.name == "stock" else 1

    def _allows(self, choice: Choice, value: Any) -> bool:
        if choice.name == "paths":
            return 1 <= len(value) <= max(_MOST_PATHS, len(self.untuned[choice]) + 1)
        if choice.name == "stock":
            fewest = 0 if self.model.queue else self._step(choice)
            return bool(fewest <= value <= min(255, _MOST_PATHS * np.max(self.model.qubits)))
        return choice.name != "rounds" or 0 <= value <= self._most_rounds


def protocols_for(problem: Problem) -> Protocols:
    """They start from the cutoff `auto`, and purify only where that could serve the goal."""
    model, measure_set = problem.model, problem.measure_set
    model = model.replace(cutoff="auto") if has_free_cutoff(model) else model
    reading = [x for x in measure_set.measures if any(y.needs_fidelity for y in x.readings)]
    may_purify = model.has_thresholds or bool(reading)
    if (
        reading == [MEASURES["key_rate"]]
        and not model.has_thresholds
        and link_rate(model) < SLOW_LINKS
    ):
        # Room for purification would slow every candidate, and slow links seldom gain key by it.
        may_purify = any(promising_rounds(model, _MOST_ROUNDS))
    return Protocols(model, may_purify, bool(reading))
