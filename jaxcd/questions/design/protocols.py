"""The choices of a protocol: where a design starts, and the changes that it may try next."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.estimates import short_runs
from jaxcd.model.cutoff import is_auto
from jaxcd.model.model import Model
from jaxcd.model.timescales import SLOW_LINKS, link_rate
from jaxcd.network.paths import Path
from jaxcd.planning.alternatives import detours, promising_rounds
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.plan import plan_of
from jaxcd.planning.subnetwork import SharedChannels
from jaxcd.search.problem import Problem

_MOST_ROUNDS, _MOST_PATHS = 3, 3
_CUTOFFS_AT_START, _CUTOFF_STEPS = (0.5, 1, 2, 5), (0.5, 0.75, 1.35, 2)  # as factors
_GIVING_WAY = 0.5  # how promising a change to a demand's neighbour is, beside one to itself


class Choice(NamedTuple):
    name: str  # "cutoff", "serve", "stock", "rounds" or "paths"
    demand: int | None = None


# A whole protocol, or a change to one. Each kind of choice has its own type of value.
Choices = dict[Choice, Any]
CUTOFF, SERVE = Choice("cutoff"), Choice("serve")


def choices_of(model: Model) -> Choices:
    plan = plan_of(model)
    by_demand = {"stock": plan.stock.tolist(), "rounds": plan.rounds.tolist(), "paths": plan.paths}
    return {CUTOFF: model.cutoff, SERVE: model.serve} | {
        Choice(name, demand): x for name, own in by_demand.items() for demand, x in enumerate(own)
    }


def has_free_cutoff(model: Model) -> bool:
    given = model.arguments()["cutoff"]
    is_default = given is None and not model.is_set("cutoff", "f_app")
    return is_default or is_auto(given)


class Protocols:
    """Those that keep a model's hardware, and every choice that it states."""

    def __init__(
        self,
        model: Model,
        fidelity_matters: bool,
        may_cut: bool = False,
        about_fidelity: bool = False,
    ) -> None:
        """With `may_cut`, only the channels of a plan can affect the goal."""
        self._may_cut, self._about_fidelity = may_cut, about_fidelity
        assert model.demands is not None
        self.model, self.untuned, self._count = model, choices_of(model), len(model.demands.rates)
        self._flow_problem, self._sizes = FlowProblem.of(model), model.by_demand.request_size
        self._most_rounds = min(_MOST_ROUNDS, int(np.min(model.qubits, initial=limits.QUBITS)) - 1)
        self.free = {x for x in self.untuned if self._is_free(x, fidelity_matters)}

    @property
    def tunes_rounds(self) -> bool:
        return any(x.name == "rounds" for x in self.free)

    def _is_free(self, choice: Choice, fidelity_matters: bool) -> bool:
        model, (name, demand) = self.model, choice
        given = model.arguments()
        if choice == SERVE:  # taking the youngest lets the others expire, so it gains only fidelity
            decays = model.is_set("coherence_time", "dephasing_time")
            return given["serve"] is None and self._about_fidelity and decays
        if demand is None:
            return has_free_cutoff(model)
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

    def model_with(self, choices: Choices) -> Model:
        """The plan itself makes the choices that are left out."""
        demands, nodes = range(self._count), self.model.network.nodes
        stated = {x: y for x, y in self.untuned.items() if x not in self.free} | choices
        paths = (path for x in demands for path in stated.get(Choice("paths", x), ()))
        changes: dict[str, Any] = {"paths": [[nodes[x] for x in path] for path in paths]}
        for name in ("stock", "rounds"):
            changes[name] = [stated.get(Choice(name, x)) for x in demands]
        if not any(changes["rounds"]):
            del changes["rounds"]
        if CUTOFF in self.free:
            changes["cutoff"] = stated[CUTOFF]
        return self.model.replace(**changes | self._serving(stated))

    def _serving(self, choices: Choices) -> dict[str, str]:
        serve = choices.get(SERVE, self.model.serve)
        return {} if serve == self.model.serve else {"serve": serve}

    def with_cutoff_of(self, choices: Choices) -> Model:
        """The model as it was given, but for the choices that every policy has."""
        changes = self._serving(choices)
        if CUTOFF in self.free:
            changes["cutoff"] = choices[CUTOFF]
        return self.model.replace(**changes) if changes else self.model

    @cached_property
    def _longest_cutoff(self) -> float:
        """Many times the wait for a link or for a request."""
        flow_problem, paths = self._flow_problem, plan_of(self.model).paths
        used = [x for own in paths for path in own for x in flow_problem.channels(path)]
        wait = 1 / max(np.min(flow_problem.capacity[used], initial=1), 1e-7)
        rounds = self._most_rounds if self.tunes_rounds else 0
        slowest = max(wait * 2**rounds * self._sizes.max(), 1 / np.median(flow_problem.rates))
        return min(max(32 * slowest, 8 * self.model.cutoff), limits.SLOTS // 256)

    def widest(self) -> Model:
        """Its engine has room for every protocol here."""
        most = {x: self._most_rounds for x in self.free if x.name == "rounds"}
        return self.model_with(self.untuned | most | {CUTOFF: int(self._longest_cutoff)})

    @cached_property
    def starts(self) -> list[Choices]:
        """The rounds that promise most, at several cutoffs.

        Rounds make the plan spread over longer paths, which may cost what they gained, so each
        is also tried on the untuned paths.
        """
        predicted = enumerate(promising_rounds(self.model, self._most_rounds))
        rounds = {choice: k for x, k in predicted if (choice := Choice("rounds", x)) in self.free}
        paths = {x: y for x, y in self.untuned.items() if x.name == "paths"}
        cutoffs = [min(x * self.model.cutoff, self._longest_cutoff) for x in _CUTOFFS_AT_START]
        models = (
            self.model_with(rounds | kept | {CUTOFF: max(int(self._sizes.max()), _rounded(cutoff))})
            for kept in ({}, paths)
            for cutoff in cutoffs
        )
        return list({tuple(x.values()): x for x in map(choices_of, models)}.values())

    @cached_property
    def channels(self) -> SharedChannels | None:
        """Those on which the candidates are simulated, unless that is the whole network."""
        if not self._may_cut:
            return None
        by_paths = {
            tuple(y for x, y in start.items() if x.name == "paths"): start for start in self.starts
        }
        starts = [self.model, *map(self.model_with, by_paths.values())]
        return SharedChannels.with_detours(starts)

    def changes(self, now: Choices, need: Floats) -> list[tuple[float, Choices]]:
        """Each with how promising it is, given how much the goal `need`s of each demand."""
        model = self.model_with(now)
        crosses = np.zeros((self._count, len(self._flow_problem.edges)), bool)
        for demand, paths in enumerate(plan_of(model).paths):
            crosses[demand, [x for path in paths for x in self._flow_problem.channels(path)]] = True
        on_channels = (crosses * need[:, None]).max(0)
        in_the_way = np.maximum(_GIVING_WAY * (crosses * on_channels).max(1, initial=0), need / 2)

        found = [(need.max(), x) for x in self._for_all(now)]
        for demand, others in enumerate(detours(model)):
            for helps_itself, choice, value in self._for_one(now, demand, others):
                if choice in self.free and self._allows(choice, value):
                    promise = max(in_the_way[demand], need[demand] * helps_itself)
                    found.append((promise, {choice: value}))
        return list({tuple(x.items()): (promise, x) for promise, x in found if x}.values())

    def _for_all(self, now: Choices) -> Iterator[Choices]:
        steps: list[Choices] = [{CUTOFF: _rounded(now[CUTOFF] * x)} for x in _CUTOFF_STEPS]
        steps.append({SERVE: "random" if now[SERVE] == "youngest" else "youngest"})
        for name in ("stock", "rounds"):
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
            yield False, paths, tuple(x for x in now[paths] if x != path)

    def _step(self, choice: Choice) -> int:
        """A stock changes by the links of a whole request."""
        return int(self._sizes[choice.demand]) if choice.name == "stock" else 1

    def _allows(self, choice: Choice, value: Any) -> bool:
        if choice == SERVE:
            return True
        if choice.name == "paths":
            most = max(_MOST_PATHS, len(self.untuned[choice]) + 1)
            if not 1 <= len(value) <= most:
                return False
            return self.channels is None or all(map(self.channels.has, value))
        if choice.name == "stock":
            fewest = 0 if self.model.queue else self._step(choice)
            return fewest <= value <= min(255, _MOST_PATHS * np.max(self.model.qubits))
        if choice.name == "rounds":
            return 0 <= value <= self._most_rounds
        return self._sizes.max() <= value <= self._longest_cutoff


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
    return Protocols(model, may_purify, short_runs.may_cut(measure_set), bool(reading))


def _rounded(cutoff: float) -> int:
    return round(float(f"{cutoff:.2g}"))
