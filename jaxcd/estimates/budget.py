"""How precise an estimate must be, or how much work it gets.

An absolute tolerance says nothing about a value that is smaller than it, as every rate per slot is
on slow hardware. So the values that a run is for must also be known to a share of themselves. That
is out of reach for a value that is next to nothing, which ends as an upper bound instead.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcd import checks
from jaxcd.checks import rounded
from jaxcd.custom_types import Booleans, Floats, Json, Rows
from jaxcd.engine.measures import definition
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.custom import CustomMeasure
from jaxcd.engine.measures.definition import DEMANDS, NODES, Measure
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.errors import InputError
from jaxcd.estimates.summary import MeasureValues
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_lifetime, link_rate
from jaxcd.parameters import PER_SLOT, SLOTS

DEFAULT_TOLERANCE = 0.01
_USUAL_RELATIVE_TOLERANCE = 0.03
DEFAULT_SHARE = 0.05  # of its value, to which a run with no tolerance learns what it is for
OBJECTIVE_SHARE = 0.02  # the same for an objective, whose differences must stand out
_INFORMATIVE_SHARE = 0.5  # the same for any other run; a wider interval says next to nothing
MODEST_COST = 3e9  # in qubit-slots: about five seconds on two cores
_GROWTH_WITHOUT_EVENTS = 16
_NEAR_ZERO = 0.01  # of a measure's natural size


class Shortfall(NamedTuple):
    factor: float  # by which the work must grow
    text: str
    is_optional: bool = False  # the run pursues it, but has converged without it


def as_shown(model: Model, measure: Measure, rows: Rows | int) -> Measure:
    """A demand that asks in every slot has the same share served as rate, and tables show that."""
    if measure is not MEASURES["service"] or model.demands is None:
        return measure
    return MEASURES["rate"] if (model.demands.rates[rows] == 1).all() else measure


@dataclass
class Budget:
    """Tolerances to reach, or else a fixed number of samples and slots."""

    tolerance: Any = None
    samples: int | None = None
    burn_in: int | None = None
    slots: int | None = None
    max_work: float | None = None  # sample-slots
    relative_tolerance: float | None = None
    users: tuple[str, ...] | None = None  # whose v or metric must be known, if it is by node
    plain: bool = False  # the time average as it is, with no controls regressed out
    metric: Measure | None = None  # the one measure that the tolerances are about
    # A `tolerance` for a rate or a time moves here, since it says nothing about other measures.
    metric_tolerance: float | str | None = None
    goal: Measure | None = None  # the metric of a search, which its tolerances need not be about
    share: float | None = None  # of themselves, to which the values that the run is for are known
    # A soft run's tolerance, and half its `share`, are pursued only while the cost is modest.
    is_soft: bool = False
    modest_cost: float = MODEST_COST
    node_factor: float = 1  # on the tolerance by node, where other runs add to the error
    is_incidental: bool = False  # it only adds to the values by node and channel of another run
    yields_to_time: bool = False  # a time limit may shorten it, though its size is fixed
    # Two errors of an objective, as a share of it. If given, it is all that the run must learn.
    objective_share: Callable[[MeasureValues], float] | None = None

    def __post_init__(self) -> None:
        for name, least in (("samples", 2), ("burn_in", 0), ("slots", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, checks.count(name, getattr(self, name), least))
        goals = [
            x
            for x in ("tolerance", "relative_tolerance", "max_work")
            if getattr(self, x) is not None
        ]
        if self.is_fixed and goals:
            raise InputError(
                "give either a tolerance (with max_work), or samples and slots; got both"
            )
        has_unit = self.metric is not None and (
            self.metric.unit or isinstance(self.metric, CustomMeasure)
        )
        if has_unit and "tolerance" in goals:
            self.metric_tolerance, self.tolerance = self.tolerance, None
            goals.remove("tolerance")
        for name in goals:
            setattr(self, name, checks.number(name, getattr(self, name), checks.POSITIVE))
        if self.share is None:
            self.share = self.relative_tolerance or self._share_by_default()
        if not (self.is_fixed or self.tolerance or self.relative_tolerance or has_unit):
            self.tolerance = DEFAULT_TOLERANCE

    def _share_by_default(self) -> float:
        if self.is_fixed or self.tolerance or self.metric_tolerance:
            return _INFORMATIVE_SHARE
        return DEFAULT_SHARE

    @property
    def slack(self) -> float:
        """A statistic is wanted to its own precision, which a loose tolerance loosens by this."""
        return max(
            1,
            (self.tolerance or 0) / DEFAULT_TOLERANCE,
            (self.relative_tolerance or 0) / _USUAL_RELATIVE_TOLERANCE,
        )

    @property
    def tolerated_drift(self) -> float:
        """A bias of this share of a value joins its error, and is no reason to start over."""
        is_loose = not self.tolerance and self.metric_tolerance is None and self.slack > 1
        return min(self.relative_tolerance or 0, _INFORMATIVE_SHARE) / 10 if is_loose else 0

    @property
    def is_fixed(self) -> bool:
        return self.samples is not None or self.slots is not None

    @property
    def settings(self) -> dict[str, Json]:
        """As they are stored with a result."""
        names = "tolerance", "samples", "burn_in", "slots", "max_work"
        settings: dict[str, Json] = {name: getattr(self, name) for name in names}
        if self.relative_tolerance:
            settings |= {"relative_tolerance": self.relative_tolerance, "users": self.users}
        if self.metric:
            tolerance = self.metric_tolerance or self.tolerance
            settings |= {"metric": self.metric.name, "users": self.users, "tolerance": tolerance}
        if self.tolerance == DEFAULT_TOLERANCE and self.share == _INFORMATIVE_SHARE:
            settings["tolerance_is_given"] = True  # which asks for less than the default does
        return settings

    def coarser(self, factor: float) -> "Budget":
        names = "tolerance", "relative_tolerance", "share"
        changes: Any = {x: factor * getattr(self, x) for x in names if getattr(self, x)}
        return replace(self, **changes, modest_cost=self.modest_cost / factor**2)

    def tolerance_for(self, model: Model) -> float | None:
        """The one that was given, per slot or in slots."""
        if self.metric is None or self.metric_tolerance is None:
            return self.tolerance
        given = definition.in_slots(
            "tolerance", self.metric, self.metric_tolerance, model.slot_time
        )
        return checks.number("tolerance", given, checks.POSITIVE)

    def rows(self, model: Model, measure: Measure) -> Rows:
        """Those of a measure that the run is for."""
        return model.network.users(self.users or "all") if measure.over is NODES else slice(None)

    def shortfall(self, measure_set: MeasureSet, values: MeasureValues, cost: float) -> Shortfall:
        """The goal that is furthest from being met, after a run of this `cost`."""
        if self.objective_share and (share := self.objective_share(values)) < _INFORMATIVE_SHARE:
            goal = self.relative_tolerance or (
                _INFORMATIVE_SHARE if self.is_fixed else OBJECTIVE_SHARE
            )
            text = f"the objective is known to ±{share:.1%}, not ±{100 * goal:g}%"
            return Shortfall((share / goal) ** 2, text)
        model, found = measure_set.model, [Shortfall(0, "", is_optional=True)]
        measures = [self.metric] if self.metric else [x for x in measure_set.measures if x.bounded]
        if not self.is_fixed:
            found += (x for each in measures for x in self._shortfalls(model, each, values))
        relative = [self._relative(model, x, values, cost) for x in self._targets(model, values)]
        if self.is_soft:
            wished = max([x.factor for x in found] + [4 * x.factor for x in relative])
            found = [Shortfall(min(wished, self.modest_cost / cost), "", is_optional=True)]
        required = max(relative, default=found[0])
        if self.is_soft and required.factor > 1:
            return required
        return max(*found, required)

    def _targets(self, model: Model, values: MeasureValues) -> list[Measure]:
        """What the run is for: its metric and the demands' rates, or else v."""
        if self.is_incidental:
            return []
        chosen = [x for x in (self.goal or self.metric,) if x]
        with_rates = not self.relative_tolerance and (
            not chosen or self.share != _INFORMATIVE_SHARE
        )
        if model.demands is not None and with_rates:
            chosen.append(MEASURES["rate"])
        elif model.demands is None and not chosen:
            chosen.append(MEASURES["v"])
        return [x for x in dict.fromkeys(chosen) if x.name in values]

    def _relative(
        self, model: Model, measure: Measure, values: MeasureValues, cost: float
    ) -> Shortfall:
        assert self.share is not None
        share, is_near_zero = precision_of(model, measure, values).at(self.rows(model, measure))
        factors = (share / self.share) ** 2
        is_too_dear = (factors * cost > self.modest_cost) & (cost > self.modest_cost / 32)
        is_bound = is_near_zero & (is_too_dear | self.is_fixed)
        share = np.where(is_bound, 0, share)
        worst, word = share.max(initial=0), _word_of_worst(model, measure, share)
        if worst > _INFORMATIVE_SHARE:  # so few events say little about how many more are needed
            factor = min((worst / self.share) ** 2, _GROWTH_WITHOUT_EVENTS)
            return Shortfall(factor, f"{word} rests on too few events to be known")
        text = f"{word} is known to ±{worst:.1%}, not ±{100 * self.share:.2g}%"
        return Shortfall((worst / self.share) ** 2, text)

    def near_zero(self, measure_set: MeasureSet, values: MeasureValues) -> str:
        """The values that a run leaves as upper bounds, in words."""
        assert self.share is not None
        model, found = measure_set.model, []
        for measure in self._targets(model, values):
            rows = np.arange(len(values[measure.name]))[self.rows(model, measure)]
            share, is_near_zero = precision_of(model, measure, values).at(rows)
            rows = rows[is_near_zero & (share > self.share)]
            is_ratio = len(measure.readings) > 1 and measure.unit != PER_SLOT
            if len(rows) and not is_ratio:
                shown = as_shown(model, measure, rows)
                unit, factor = definition.shown_unit(shown.unit, model.slot_time)
                bound = (values[measure.name] + 2 * values[f"{measure.name}_se"])[rows].max()
                names = measure_set.names(measure.over, rows)
                most = rounded(bound * factor, 2)
                found.append(f"{shown.word} of {names} is at most {most} {unit}")
        return "; ".join(x.rstrip() for x in dict.fromkeys(found))

    def _shortfalls(
        self, model: Model, measure: Measure, values: MeasureValues
    ) -> Iterator[Shortfall]:
        value, error = np.abs(values[measure.name]), 2 * values[f"{measure.name}_se"]
        rows, tolerance = self.rows(model, measure), self.tolerance_for(model)
        asked = self.metric_tolerance or self.relative_tolerance
        if asked and (np.isnan(value) & values[f"{measure.name}_few"])[rows].any():
            yield Shortfall(_GROWTH_WITHOUT_EVENTS, f"{measure.word} has no value yet")
        if tolerance or not self.relative_tolerance:
            allowed = np.broadcast_to(tolerance or _usual(model, measure, value), error.shape)
            allowed = allowed * (self.node_factor if measure.over is NODES else 1)
            judged = rows if self.metric else slice(None)
            ratios = np.nan_to_num(error / allowed)[judged]
            shown = as_shown(model, measure, ratios.argmax())
            unit, factor = definition.shown_unit(shown.unit, model.slot_time)
            known, goal = (x[judged][ratios.argmax()] * factor for x in (error, allowed))
            text = f"{shown.word} is known to ±{rounded(known, 2)}, not ±{rounded(goal)} {unit}"
            yield Shortfall(min(ratios.max(), 1e100) ** 2, text.rstrip())
        usual_range = NODES if model.demands is None else DEMANDS
        if self.relative_tolerance and (self.metric or measure.over is usual_range):
            shares = np.nan_to_num(error / np.maximum(np.maximum(value, error / 2), 1e-300))
            share, goal = shares[rows].max(), self.relative_tolerance
            word = _word_of_worst(model, measure, shares)
            text = f"{word} is known to ±{share:.1%}, not ±{100 * goal:g}%"
            yield Shortfall(min(share / goal, 1e100) ** 2, text)


def _word_of_worst(model: Model, measure: Measure, errors: Floats) -> str:
    return as_shown(model, measure, errors == errors.max(initial=0)).word


def _usual(model: Model, measure: Measure, size: Floats) -> Floats | float:
    """The tolerance of a rate or a time, if none was given."""
    if isinstance(measure, CustomMeasure):  # its unit is unknown
        return DEFAULT_TOLERANCE * np.maximum(1, size)
    if measure.unit == SLOTS:
        return np.inf  # a wait has no scale but its own
    if measure.unit == PER_SLOT and measure.over is DEMANDS and model.demands is not None:
        return DEFAULT_TOLERANCE * model.demands.rates
    return DEFAULT_TOLERANCE


class Precision(NamedTuple):
    """Of each row of a measure."""

    share: Floats  # two standard errors over the value; infinite if no event gave it one
    is_near_zero: Booleans

    def at(self, rows: Rows) -> "Precision":
        return Precision(self.share[rows], self.is_near_zero[rows])


def _natural_size(model: Model, measure: Measure) -> Floats | float:
    """What one channel alone would give. It does not depend on the length of a slot."""
    rate: Floats | float = link_rate(model)
    if measure.unit == SLOTS:
        return 1 / rate
    if measure.over is DEMANDS and model.demands is not None:
        rate = np.minimum(rate, model.demands.rates)
    if measure.unit == PER_SLOT:
        return rate
    if len(measure.readings) > 1:  # a mean over events, such as a fidelity
        return 1
    [reading], held = measure.readings, np.minimum(1, rate * link_lifetime(model))
    return measure.value(model, [np.asarray(held if reading.lasts or reading.is_real else rate)])


def precision_of(model: Model, measure: Measure, values: MeasureValues) -> Precision:
    value, error = abs(values[measure.name]), 2 * values[f"{measure.name}_se"]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(error > 0, error / value, 0)
    share = np.where(np.isnan(value) & values[f"{measure.name}_few"], np.inf, share)
    is_near_zero = value + error < _NEAR_ZERO * _natural_size(model, measure)
    if measure.over is DEMANDS and measure.name != "rate" and "rate" in values:
        is_near_zero |= precision_of(model, MEASURES["rate"], values).is_near_zero
    return Precision(share, is_near_zero)
