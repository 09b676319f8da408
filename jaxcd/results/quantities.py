"""A result's values as people read them: labelled, and in Hz and seconds given a slot time."""

from __future__ import annotations

import json
import math
import re
from typing import Any, NamedTuple

import numpy as np

from jaxcd.checks import PROBABILITY, rounded
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS, shown_unit
from jaxcd.lazy import xr
from jaxcd.parameters import PER_SLOT, SLOTS, declared
from jaxcd.results.datasets import ends_of
from jaxcd.results.focus import own_measure
from jaxcd.results.provenance import catalogue_of, point_models, settings_of


class Quantity(NamedTuple):
    name: str  # in the dataset
    label: str
    unit: str = ""
    factor: Any = 1.0  # from the stored values to that unit; by point, if the slot time is swept
    less_is_better: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)  # of the stored values
    offset: Any = 0.0  # what a change of unit adds to a sum of logarithms
    is_probability: bool = False  # per slot, so that a slot time makes it a rate as well

    @property
    def title(self) -> str:
        return self.titled(self.label)

    def titled(self, label: str) -> str:
        return f"{label} ({self.unit})" if self.unit else label

    def of(self, result: xr.Dataset) -> xr.DataArray:
        """The values in the unit shown."""
        stored = result[self.name]
        return stored * self.factor + self.offset if stored.dtype.kind in "if" else stored

    def interval(self, result: xr.Dataset) -> xr.Dataset:
        """The `mean`, its standard `error`, and the `low` and `high` ends of its 95% interval."""
        mean = result[self.name]
        error = result.get(f"{self.name}_se", xr.zeros_like(mean))
        # An estimate that is itself a little out of range still lies within its interval.
        low = np.fmin(mean, (mean - 2 * error).clip(min=self.limits[0]))
        high = np.fmax(mean, (mean + 2 * error).clip(max=self.limits[1]))
        values = xr.Dataset({"mean": mean, "low": low, "high": high}) * self.factor + self.offset
        return values.assign(error=error * self.factor)


def zero_text(high: float) -> str:
    """A value of 0 that cannot be negative, with the upper end of its interval to two digits."""
    most = rounded(float(f"{high:.2g}"), 6).replace("e-0", "e-")
    return f"0 (at most {most})" if high else "0"


def _model_record(result: xr.Dataset) -> Any:
    return json.loads(result.attrs.get("model", "{}"))


def slot_time_of(result: xr.Dataset) -> Any:
    """In seconds, or None; by point, if the points of a sweep differ in it."""
    if "slot_time" not in result.coords:
        return _model_record(result).get("slot_time")
    swept = result["slot_time"]
    return float(swept.item()) if swept.size == 1 else swept


def quantity(result: xr.Dataset, name: str) -> Quantity:
    """For a variable or a dimension of the result."""
    slot_time = slot_time_of(result)
    measures = catalogue_of(result)
    if measure := measures.get(name) or measures.get(re.sub("^(rival|uncut|steady)_", "", name)):
        unit, factor = shown_unit(measure.unit, slot_time)
        limits = measure.limits
        if "slot" in result.coords:
            limits = measure.limits_in_a_slot(_model_record(result).get("queue", 0))
        return Quantity(name, measure.label, unit, factor, measure.less_is_better, limits)
    if name.startswith("summed_"):  # the upper limit of one term does not hold for a sum
        term = quantity(result, name.removeprefix("summed_"))
        return term._replace(name=name, limits=(term.limits[0], math.inf))
    if name.endswith("_loss") and name.removesuffix("_loss") in MEASURES:
        lost = quantity(result, name.removesuffix("_loss"))
        return Quantity(name, f"loss of {lost.label}", lost.unit, lost.factor, less_is_better=True)
    if name == "users_v":
        return Quantity(name, name, limits=MEASURES["v"].limits)
    if name.endswith("objective"):
        return _objective(result)._replace(name=name)
    if name == "gain" or name.startswith("d_"):
        label = name if name == "gain" else f"objective's derivative in {name[2:]}"
        shown = Quantity(name, label, *_objective(result)[2:5])
        if (parameter := declared(name[2:])) and parameter.unit == SLOTS:
            unit, factor = ("s", slot_time) if slot_time else ("slot", 1)
            per = f"for each added {unit}" if shown.unit == PER_SLOT else f"per {unit}"
            return shown._replace(unit=f"{shown.unit} {per}".strip(), factor=shown.factor / factor)
        return shown
    if name == "slot":
        return Quantity(name, "time", *shown_unit(SLOTS, slot_time))
    policy = _model_record(result).get("policy")
    own = policy.get("parameters") if isinstance(policy, dict) else None
    if not (parameter := declared(name, own if isinstance(own, dict) else ())):
        return Quantity(name, name)
    if parameter.domain is PROBABILITY:
        return Quantity(name, parameter.label or name, is_probability=bool(parameter.unit))
    return Quantity(name, parameter.label or name, *shown_unit(parameter.unit, slot_time))


def _objective(result: xr.Dataset) -> Quantity:
    """Only a sum and a worst value have their metric's unit."""
    settings, metric = settings_of(result), quantity(result, own_measure(result).name)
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


# The rate that each demand of a result requests.

_SET_THE_RATES = {"total_rate", "slot_time", "network"}


def _rates(result: xr.Dataset) -> xr.DataArray:
    ends = list(map(frozenset, ends_of(result, DEMANDS)))

    def in_order(nodes: list[str], pairs: list[list[int]], rates: list[float]) -> list[float]:
        known = {frozenset(nodes[x] for x in pair): y for pair, y in zip(pairs, rates, strict=True)}
        return [known.get(x, np.nan) for x in ends]

    stored = json.loads(result.attrs.get("model", "{}")).get("demands")
    if stored is None:
        return xr.DataArray(np.full(len(ends), np.nan), dims="demand")
    if _SET_THE_RATES.isdisjoint(result.coords):
        nodes = json.loads(result.attrs["network"])["nodes"]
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
