"""A result's values as people read them: labelled, and in Hz and seconds given a slot time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jaxcd.checks import PROBABILITY, rounded
from jaxcd.engine.measures.definition import DEMANDS, shown_unit
from jaxcd.lazy import xr
from jaxcd.parameters import PER_SLOT, SLOTS, declared
from jaxcd.results.datasets import ends_of
from jaxcd.results.description import Described
from jaxcd.results.focus import own_measure
from jaxcd.results.provenance import point_models
from jaxcd.variables import OBJECTIVE, OF_THE_OBJECTIVE, Role, ValuePart, Variable

_SET_THE_RATES = {"total_rate", "slot_time", "network", "case"}  # axes that change the rates asked


class Quantity(NamedTuple):
    name: str  # in the dataset
    label: str
    unit: str = ""
    factor: float | xr.DataArray = 1.0  # to that unit; by point, if the slot time is swept
    less_is_better: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)  # of the stored values
    offset: float | xr.DataArray = 0.0  # what a change of unit adds to a sum of logarithms
    is_probability: bool = False  # per slot, so that a slot time makes it a rate as well
    short_label: str = ""

    @property
    def title(self) -> str:
        return self.titled(self.label)

    @property
    def scale(self) -> float:
        """The factor, of a result with one slot time."""
        return float(self.factor)

    @property
    def symbol(self) -> str:
        """The shortest way to name it."""
        return self.short_label or self.label

    def titled(self, label: str) -> str:
        return f"{label} ({self.unit})" if self.unit else label

    def of(self, result: xr.Dataset) -> xr.DataArray:
        """The values in the unit shown."""
        stored = result[self.name]
        return stored * self.factor + self.offset if stored.dtype.kind in "if" else stored

    def interval(self, result: xr.Dataset) -> xr.Dataset:
        """The `mean`, its standard `error`, and the `low` and `high` ends of its 95% interval."""
        mean = result[self.name]
        name = Described(result).error_of(self.name)
        error = result[name] if name else xr.zeros_like(mean)
        # An estimate that is itself a little out of range still lies within its interval.
        low = np.fmin(mean, (mean - 2 * error).clip(min=self.limits[0]))
        high = np.fmax(mean, (mean + 2 * error).clip(max=self.limits[1]))
        values = xr.Dataset({"mean": mean, "low": low, "high": high}) * self.factor + self.offset
        return values.assign(error=error * self.factor)


def zero_text(high: float) -> str:
    """A value of 0 that cannot be negative, with the upper end of its interval to two digits."""
    most = rounded(float(f"{high:.2g}"), 6).replace("e-0", "e-")
    return f"0 (at most {most})" if high else "0"


def slot_time_of(result: xr.Dataset) -> float | xr.DataArray | None:
    """In seconds, or None; by point, if the points of a sweep differ in it."""
    if "slot_time" not in result.coords:
        return Described(result).model.get("slot_time")
    swept = result["slot_time"]
    return float(swept.item()) if swept.size == 1 else swept


def quantity(result: xr.Dataset, name: str) -> Quantity:
    """For a variable or a dimension of the result."""
    described = Described(result)
    variable = described[name]
    if variable.role is Role.DERIVATIVE:
        return _derivative(result, variable)
    if variable.part is not ValuePart.VALUE:
        return Quantity(name, name)
    if variable.subject == OBJECTIVE.subject:
        return _objective(result)._replace(name=name)
    if variable.unit == OF_THE_OBJECTIVE:
        return _like_the_objective(result, name, variable.label)
    if not variable.label:
        return _parameter(result, name)
    limits, measure = variable.limits, described.measures.get(variable.subject)
    if measure and "slot" in result.coords and limits == measure.limits:
        limits = measure.limits_in_a_slot(described.model.get("queue", 0))
    unit, factor = shown_unit(variable.unit, slot_time_of(result))
    shown = Quantity(name, variable.label, unit, factor, variable.less_is_better, limits)
    return shown._replace(short_label=variable.symbol)


def _parameter(result: xr.Dataset, name: str) -> Quantity:
    if name in Described(result).settings.get("q_groups", ()):
        return Quantity(name, name, is_probability=True)
    if not (parameter := declared(name, Described(result).policy_parameters)):
        return Quantity(name, name)
    label = parameter.label or name
    if parameter.domain is PROBABILITY:
        return Quantity(name, label, is_probability=bool(parameter.unit))
    return Quantity(name, label, *shown_unit(parameter.unit, slot_time_of(result)))


def _like_the_objective(result: xr.Dataset, name: str, label: str) -> Quantity:
    """For a change in it, which has neither its limits nor its offset."""
    objective = _objective(result)
    return Quantity(name, label, objective.unit, objective.factor, objective.less_is_better)


def _derivative(result: xr.Dataset, variable: Variable) -> Quantity:
    name = variable.part.of(variable.subject)
    shown = _like_the_objective(result, variable.name, f"objective's derivative in {name}")
    if not (parameter := declared(name)) or parameter.unit != SLOTS:
        return shown
    slot_time = slot_time_of(result)
    unit, factor = ("s", slot_time) if slot_time else ("slot", 1)
    per = f"for each added {unit}" if shown.unit == PER_SLOT else f"per {unit}"
    return shown._replace(unit=f"{shown.unit} {per}".strip(), factor=shown.factor / factor)


def _objective(result: xr.Dataset) -> Quantity:
    """Only a sum and a worst value have their metric's unit."""
    settings, metric = Described(result).settings, quantity(result, own_measure(result).name)
    match settings.get("objective"):
        case "sum":
            return metric._replace(
                label=f"objective: summed {metric.label}",
                limits=(min(0, metric.limits[0]), math.inf),
            )
        case "min":
            return metric._replace(label=f"objective: worst {metric.label}")
        case "log":
            return Quantity(
                "objective",
                f"objective: summed log of {metric.title}",
                less_is_better=metric.less_is_better,
                offset=np.sum(settings["weights"]) * np.log(metric.factor),
            )
    return Quantity("objective", "objective")


def _rates(result: xr.Dataset) -> xr.DataArray:
    ends = list(map(frozenset, ends_of(result, DEMANDS)))

    def in_order(nodes: list[str], pairs: list[list[int]], rates: list[float]) -> list[float]:
        known = {frozenset(nodes[x] for x in pair): y for pair, y in zip(pairs, rates, strict=True)}
        return [known.get(x, np.nan) for x in ends]

    stored = Described(result).model.get("demands")
    if stored is None:
        return xr.DataArray(np.full(len(ends), np.nan), dims="demand")
    if _SET_THE_RATES.isdisjoint(result.coords):
        nodes = Described(result).network["nodes"]
        return xr.DataArray(in_order(nodes, stored["pairs"], stored["rates"]), dims="demand")
    rates = [
        in_order(list(x.network.nodes), x.demands.pairs.tolist(), x.demands.rates.tolist())
        if x and x.demands
        else in_order([], [], [])
        for x in point_models(result)
    ]
    sizes = {x: size for x, size in result["v"].sizes.items() if x not in ("node", "slot")}
    return xr.DataArray(np.reshape(rates, [*sizes.values(), -1]), dims=[*sizes, "demand"])


def requested_rate(result: xr.Dataset) -> xr.DataArray:
    """Per slot. A saturated demand requests no rate in particular, so it has NaN."""
    rates = _rates(result)
    return rates.where(rates < 1)
