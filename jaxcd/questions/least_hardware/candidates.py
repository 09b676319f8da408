"""The space that is searched, and how far inside its minimums a point of it lies.

A candidate has a factor for each parameter, a cutoff, and a plan. Its margins are on scales that
are nearly linear in the hardware: a value that has a ceiling, such as a share served, is taken as
its logit, and any other as its logarithm. These are the link functions of a generalized linear
model.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.model.improvement import can_improve, imperfect, improved, is_time, required_value
from jaxcd.model.model import Model
from jaxcd.policies.built_in import built_in_name
from jaxcd.questions.design.protocols import Choices, Protocols, has_free_cutoff, protocols_for
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Minimum

PERFECT = 1e6  # the factor that stands for a perfect device
_LONGEST_CUTOFF = limits.SLOTS // 256
_CUTOFF_UNIT, _MOST_LONGER = 1.6, 30
_WIDEST = 12.0  # no margin is beyond this, on either side
_TINY = 1e-12

Plan = Mapping[str, object]  # the arguments of `Model` that state it; empty for its own choices


class Candidate(NamedTuple):
    point: Floats  # the logarithm of each factor, and then that of the cutoff
    plan: Plan

    @property
    def factors(self) -> Floats:
        return np.exp(self.point[:-1])

    @property
    def cutoff(self) -> int:
        return round(float(np.exp(self.point[-1])))

    def with_cutoff(self, cutoff: float) -> "Candidate":
        whole = np.clip(np.round(cutoff), 1, _LONGEST_CUTOFF)
        return self._replace(point=np.append(self.point[:-1], np.log(whole)))


class Candidates:
    """They keep every choice that today's model states, and so its cutoff if it has one."""

    def __init__(self, problem: Problem, names: list[str], weights: Floats) -> None:
        self.today, self.names, self.weights = problem.model, names, weights
        self._problem, self.minimums = problem, problem.requirements.minimums
        self.tunes_cutoff = has_free_cutoff(self.today)
        self.has_plan = (
            self.today.demands is not None and built_in_name(self.today.policy) == "plan"
        )
        self._losses = np.array([*map(self._loss, names), 0])

    def _loss(self, name: str) -> float:
        """Of a probability of success, to which a rate is the more sensitive the smaller it is."""
        value = required_value(self.today, name, "improve")
        is_success = name in ("p_gen", "efficiency", "p_swap")
        return -float(np.median(np.log(value[can_improve(name, value)]))) if is_success else 0

    def units(self, point: Floats) -> Floats:
        """For each coordinate, a step from the point that changes a margin by a few at most."""
        units = 1 / np.maximum(1, self._losses / np.exp(point) / 2)
        return np.append(units[:-1], _CUTOFF_UNIT)

    def box(self) -> tuple[Floats, Floats]:
        count = len(self.names)
        return np.zeros(count + 1), np.log([*[PERFECT] * count, _LONGEST_CUTOFF])

    def cost(self, point: Floats) -> float:
        return float(self.weights @ np.exp(point[:-1]))

    def _model(self, factors: Floats, plan: Plan, cutoff: int | str) -> Model:
        own = {"cutoff": cutoff} if self.tunes_cutoff else {}
        by_name = dict(zip(self.names, factors.tolist(), strict=True))
        return improved(self.today, by_name, **plan, **own)

    def model(self, candidate: Candidate) -> Model:
        return self._model(candidate.factors, candidate.plan, candidate.cutoff)

    def all_at(self, factor: float, plan: Plan) -> Candidate:
        """With one factor for all parameters, and the cutoff `auto`."""
        factors = np.full(len(self.names), float(factor))
        return Candidate(np.log([*factors, self._model(factors, plan, "auto").cutoff]), plan)

    def with_long_cutoff(self, candidate: Candidate) -> Candidate:
        """With a cutoff at which links decay as they do today, unless its own is longer.

        Fast links allow a short cutoff, but remaking them all the time is slow to simulate. There
        is no gain beyond the wait for a request.
        """
        if not self.tunes_cutoff or self.today.demands is None:
            return candidate
        factors = dict(zip(self.names, candidate.factors, strict=True))
        times = [factors.get(x, 1) for x in imperfect(self.today) if is_time(x)]
        longer = min([*times, _MOST_LONGER]) if times else 1
        cutoff = min(longer * self.all_at(1, {}).cutoff, 1 / self.today.demands.rates.min())
        return candidate.with_cutoff(max(candidate.cutoff, cutoff))

    def protocols(self, candidate: Candidate) -> Protocols:
        """Those of `design` on the candidate's hardware, at its cutoff."""
        model = self.model(candidate._replace(plan={}))
        return protocols_for(self._problem.for_model(model))

    def with_plan_fixed(self, candidate: Candidate) -> Candidate:
        """A plan that followed the hardware would jump from one candidate to the next."""
        if not self.has_plan or candidate.plan:
            return candidate
        protocols = self.protocols(candidate)
        return candidate._replace(plan=plan_with(protocols, protocols.untuned))


def plan_with(protocols: Protocols, choices: Choices) -> Plan:
    arguments = protocols.model_with(choices).arguments()
    return {name: arguments[name] for name in ("paths", "stock", "rounds", "serve")}


class Reached(NamedTuple):
    """What a run found for each minimum. A mean over no events is NaN."""

    values: Floats
    errors: Floats


def demand_of(model: Model, minimum: Minimum) -> int:
    assert model.demands is not None and minimum.measure.over is DEMANDS
    return int(model.demands.pairs.tolist().index(list(map(model.network.index, minimum.nodes))))


def _ceiling_of(model: Model, minimum: Minimum) -> float:
    """The most that any hardware could give."""
    if minimum.measure is MEASURES["rate"] and model.demands is not None:
        return float(model.demands.rates[demand_of(model, minimum)])
    return 1 if minimum.measure.limits == (0, 1) and not minimum.measure.unit else np.inf


class Margins:
    """A margin is 0 at its minimum, and positive where that is met."""

    def __init__(self, model: Model, minimums: tuple[Minimum, ...]) -> None:
        self.signs = np.array([x.sign for x in minimums])
        self._ceilings = np.array([_ceiling_of(model, x) for x in minimums])
        self.bounds = np.array([x.value for x in minimums])
        self._at_bounds = self._link(self.bounds, _TINY)

    def _link(self, values: Floats, least: float) -> Floats:
        rest = np.maximum(1 - values / self._ceilings, least)
        return np.log(np.maximum(values, least)) - np.log(rest)

    def of(self, reached: Reached, errors: float = 0) -> Floats:
        """Those of a run, had it come out so many standard errors better."""
        values = reached.values + errors * self.signs * reached.errors
        margins = self.signs * (self._link(values, _TINY**2) - self._at_bounds)
        return np.asarray(np.nan_to_num(margins, nan=-_WIDEST).clip(-_WIDEST, _WIDEST))

    def values(self, margins: Floats) -> tuple[Floats, Floats]:
        """The values that have these margins, and their slopes in the margins."""
        linked = self._at_bounds + self.signs * np.clip(margins, -_WIDEST, _WIDEST)
        rest = expit(np.log(self._ceilings) - linked)
        values = np.exp(linked) * rest
        return values, self.signs * values * rest

    def residuals(self, reached: Reached, expected: Floats) -> tuple[Floats, Floats]:
        """A run's margins less the `expected` ones, to first order, and the errors of that.

        So a value of 0, or a share served that noise took above 1, needs no margin of its own. A
        mean over no events counts as a modest miss, which steers a search to where there are some.
        """
        values, slopes = self.values(expected)
        unknown = np.isnan(reached.values + reached.errors)
        residuals = np.where(
            unknown, np.minimum(0, -1 - expected), (reached.values - values) / slopes
        )
        return residuals, np.where(unknown, 1, reached.errors / abs(slopes))
