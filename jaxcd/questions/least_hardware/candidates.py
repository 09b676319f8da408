"""The space that is searched, and how far inside its minimums a point of it lies.

A candidate has a factor for each parameter, a cutoff, and a protocol. Its margins are on scales
that are nearly linear in the hardware: a value that has a ceiling, such as a share served, is taken
as its logit, and any other as its logarithm. These are the link functions of a generalized linear
model.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.model.improvement import can_improve, improved, required_value
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_rate
from jaxcd.policies.built_in import built_in_name
from jaxcd.questions.design.protocols import (
    CUTOFF,
    POLICY,
    Choices,
    Protocols,
    distinct,
    has_free_cutoff,
    longest_useful_cutoff,
    protocols_for,
    scanned_cutoffs,
)
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Minimum

PERFECT = 1e6  # the factor that stands for a perfect device
_LIKELY = 1.5  # a factor at which the plan may take other paths than today
_CUTOFF_UNIT = 1.6
_WIDEST = 12.0  # no margin is beyond this, on either side
_NEARLY_ALL = 0.98
_TINY = 1e-12


class Candidate(NamedTuple):
    point: Floats  # the logarithm of each factor, and then that of the cutoff
    choices: Choices  # of a protocol, whose cutoff does not count; empty if there is no plan

    @property
    def factors(self) -> Floats:
        return np.exp(self.point[:-1])

    @property
    def cutoff(self) -> int:
        return round(float(np.exp(self.point[-1])))

    def has_protocol_of(self, other: "Candidate") -> bool:
        return self.choices | {CUTOFF: 0} == other.choices | {CUTOFF: 0}


class Candidates:
    """They keep every choice that today's model states, and so its cutoff if it has one."""

    def __init__(self, problem: Problem, names: list[str], weights: Floats) -> None:
        self.today, self.names, self.weights = problem.model, names, weights
        self.minimums, self.tunes_cutoff = (
            problem.requirements.minimums,
            has_free_cutoff(self.today),
        )
        has_plan = self.today.demands is not None and built_in_name(self.today.policy) == "plan"
        self.protocols = protocols_for(problem) if has_plan else None  # on today's hardware
        self._on_hardware: dict[bytes, Protocols] = {}
        self._shortest, self._longest = self._cutoff_range(self.at(1))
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
        return np.log([*[1] * count, self._shortest]), np.log([*[PERFECT] * count, self._longest])

    def cost(self, point: Floats) -> float:
        return float(self.weights @ np.exp(point[:-1]))

    def improvement(self, point: Floats) -> float:
        """The cost less today's, against which a saving is weighed. It is never quite 0."""
        return self.cost(point) - _NEARLY_ALL * float(self.weights.sum())

    def at(self, factor: float) -> Floats:
        """The same factor for all parameters."""
        return np.full(len(self.names), float(factor))

    def _improved(self, factors: Floats, **changes: object) -> Model:
        if not self.tunes_cutoff:
            changes.pop("cutoff", None)
        return improved(self.today, dict(zip(self.names, factors.tolist(), strict=True)), **changes)

    def model(self, candidate: Candidate) -> Model:
        changes = {"cutoff": candidate.cutoff}
        if self.protocols:
            changes = self.protocols.arguments(candidate.choices) | changes
        return self._improved(candidate.factors, **changes)

    def with_cutoff(self, candidate: Candidate, cutoff: float) -> Candidate:
        whole = np.clip(np.round(cutoff), self._shortest, self._longest)
        return candidate._replace(point=np.append(candidate.point[:-1], np.log(whole)))

    def _candidate(self, factors: Floats, cutoff: int, choices: Choices) -> Candidate:
        return self.with_cutoff(Candidate(np.log([*factors, 1]), choices), cutoff)

    def _protocols_on(self, factors: Floats) -> Protocols:
        assert self.protocols is not None
        if (key := factors.tobytes()) not in self._on_hardware:
            self._on_hardware[key] = self.protocols.on(self._improved(factors))
        return self._on_hardware[key]

    def untuned(self, factors: Floats) -> Candidate:
        """With the cutoff `auto`, and the plan that the hardware gets by itself."""
        if self.protocols is None:
            return self._candidate(factors, self._auto(factors), {})
        untuned = self._protocols_on(factors).untuned
        return self._candidate(factors, untuned[CUTOFF], untuned)

    def _auto(self, factors: Floats) -> int:
        return self._improved(factors, cutoff="auto").longest_cutoff

    def _cutoff_range(self, factors: Floats) -> tuple[int, int]:
        if self.protocols:
            return self._protocols_on(factors).cutoff_range
        auto, wait = self._auto(factors), 1 / link_rate(self._improved(factors))
        return (1, longest_useful_cutoff(auto, wait)) if self.tunes_cutoff else (auto, auto)

    def starts(self, factors: Floats, cutoff: int) -> list[Candidate]:
        """The protocols that `design` would scan on this hardware, at one cutoff."""
        if self.protocols is None:
            return [self._candidate(factors, cutoff, {})]
        protocols = self._protocols_on(factors)
        starts = distinct(protocols.starts(cutoff).values())
        allowed = (x for x in starts if x[POLICY] in protocols.policies)
        return [self._candidate(factors, cutoff, x) for x in allowed]

    def scan(self, factors: Floats) -> Iterator[list[Candidate]]:
        """The `starts` at each cutoff."""
        shortest, longest = self._cutoff_range(factors)
        cutoffs = scanned_cutoffs(self.untuned(factors).cutoff, shortest, longest)
        for cutoff in dict.fromkeys(min(x, self._longest) for x in cutoffs):
            yield self.starts(factors, cutoff)

    def changed(self, now: Candidate, need: Floats) -> list[Candidate]:
        """With each change that `design` would try, from the most promising."""
        choices = now.choices | {CUTOFF: now.cutoff}
        offers = sorted(self._protocols_on(now.factors).changes(choices, need), key=lambda x: -x[0])
        return [now._replace(choices=choices | change) for _, change in offers]

    def landmarks(self) -> list[Candidate]:
        """Today's first. Room for these is room for nearly every candidate."""
        today, likely = self.untuned(self.at(1)), self.untuned(self.at(_LIKELY))
        longest = self.with_cutoff(today, self._longest)
        starts = (self.starts(x.factors, x.cutoff) for x in (today, likely, longest))
        return [
            today,
            *chain(*starts),
            self.untuned(self.at(PERFECT))._replace(choices=today.choices),
        ]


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
