"""How precise an estimate must be, or how much work it gets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxcd import checks
from jaxcd.engine.measures import shown_units
from jaxcd.engine.measures.definition import DEMANDS, NODES, Measure
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.errors import InputError
from jaxcd.model.model import Model
from jaxcd.parameters import PER_SLOT, SLOTS

DEFAULT_TOLERANCE = 0.01
_SHARE_OF_A_TIME = 0.05  # a wait has no scale but its own, and 1% of it takes 40,000 events
_GROWTH_WITHOUT_EVENTS = 16


class Shortfall(NamedTuple):
    factor: float  # by which the work must grow
    text: str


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
        has_unit = self.metric is not None and self.metric.unit
        if has_unit and "tolerance" in goals:
            self.metric_tolerance, self.tolerance = self.tolerance, None
            goals.remove("tolerance")
        for name in goals:
            setattr(self, name, checks.number(name, getattr(self, name), checks.POSITIVE))
        if not (self.is_fixed or self.tolerance or self.relative_tolerance or has_unit):
            self.tolerance = DEFAULT_TOLERANCE

    @property
    def is_fixed(self) -> bool:
        return self.samples is not None or self.slots is not None

    @property
    def settings(self) -> dict[str, Any]:
        """As they are stored with a result."""
        names = "tolerance", "samples", "burn_in", "slots", "max_work"
        settings = {name: getattr(self, name) for name in names}
        if self.relative_tolerance:
            settings |= {"relative_tolerance": self.relative_tolerance, "users": self.users}
        if self.metric:
            tolerance = self.metric_tolerance or self.tolerance
            settings |= {"metric": self.metric.name, "users": self.users, "tolerance": tolerance}
        return settings

    def coarser(self, factor: float) -> "Budget":
        names = "tolerance", "relative_tolerance"
        changes: Any = {x: factor * getattr(self, x) for x in names if getattr(self, x)}
        return replace(self, **changes)

    def tolerance_for(self, model: Model) -> float | None:
        """The one that was given, per slot or in slots."""
        if self.metric is None or self.metric_tolerance is None:
            return self.tolerance
        given = shown_units.in_slots(
            "tolerance", self.metric, self.metric_tolerance, model.slot_time
        )
        return checks.number("tolerance", given, checks.POSITIVE)

    def rows(self, model: Model, measure: Measure) -> Any:
        """Those of a measure that the run is for."""
        return model.network.users(self.users or "all") if measure.over is NODES else slice(None)

    def shortfall(self, measure_set: MeasureSet, values: dict[str, Any]) -> Shortfall:
        """The tolerance that is furthest from being met."""
        measures = [self.metric] if self.metric else [x for x in measure_set.measures if x.bounded]
        found = (x for each in measures for x in self._shortfalls(measure_set.model, each, values))
        return Shortfall(0, "") if self.is_fixed else max(found, default=Shortfall(0, ""))

    def _shortfalls(
        self, model: Model, measure: Measure, values: dict[str, Any]
    ) -> Iterator[Shortfall]:
        value, error = abs(values[measure.name]), 2 * values[f"{measure.name}_se"]
        rows, tolerance = self.rows(model, measure), self.tolerance_for(model)
        asked = self.metric_tolerance or self.relative_tolerance
        if asked and (np.isnan(value) & values[f"{measure.name}_few"])[rows].any():
            yield Shortfall(_GROWTH_WITHOUT_EVENTS, f"{measure.word} has no value yet")
        if tolerance or not self.relative_tolerance:
            allowed = np.broadcast_to(tolerance or _usual(model, measure, value), error.shape)
            judged = rows if self.metric else slice(None)
            ratios = np.nan_to_num(error / allowed)[judged]
            unit, factor = shown_units.shown_unit(measure.unit, model.slot_time)
            known, goal = (x[judged][ratios.argmax()] * factor for x in (error, allowed))
            text = f"{measure.word} is known to ±{known:.2g}, not ±{goal:.3g} {unit}".rstrip()
            yield Shortfall(min(ratios.max(), 1e100) ** 2, text)
        usual_range = NODES if model.demands is None else DEMANDS
        if self.relative_tolerance and (self.metric or measure.over is usual_range):
            shares = np.nan_to_num(error / np.maximum(np.maximum(value, error / 2), 1e-300))
            share, goal = shares[rows].max(), self.relative_tolerance
            text = f"{measure.word} is known to ±{share:.1%}, not ±{100 * goal:g}%"
            yield Shortfall(min(share / goal, 1e100) ** 2, text)


def _usual(model: Model, measure: Measure, value: Any) -> Any:
    """The tolerance of a rate or a time, if none was given."""
    if measure.unit == SLOTS:
        return np.fmax(_SHARE_OF_A_TIME * value, DEFAULT_TOLERANCE)
    if measure.unit == PER_SLOT and measure.over is DEMANDS and model.demands is not None:
        return DEFAULT_TOLERANCE * model.demands.rates
    return DEFAULT_TOLERANCE
