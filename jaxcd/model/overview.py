"""A model as tables of its parameters and its demands, as a notebook shows it."""

import re

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.display import MOST_DEMANDS, Part, Table, table, table_of
from jaxcd.errors import listing
from jaxcd.model.spread import PairValues
from jaxcd.model.values import ModelValues
from jaxcd.network.overview import size_in_words, value_range
from jaxcd.parameters import PARAMETERS, PER_SLOT, SLOTS, Parameter, differing_by
from jaxcd.policies.built_in import name_of


def model_tables(model: ModelValues, full: bool) -> list[Part]:
    """The paper's parameters are always shown, and the others if they have left their defaults."""
    rows = [
        (x.name, _value(model, x), _meaning(x))
        for x in PARAMETERS.values()
        if x.name != "demands" and _is_shown(getattr(model, x.name), x)
    ]
    heading = f"Model of {size_in_words(model.network)}"
    demands = [_demands(model, full)] if model.demands is not None else []
    return [table(["parameter", "value", "meaning"], rows, heading=heading), *demands]


def _is_shown(value: object, parameter: Parameter) -> bool:
    if value is None:
        return False
    is_set = parameter.default is None or bool(np.any(value != parameter.default))
    return parameter.since == 1 or is_set


def _meaning(parameter: Parameter) -> str:
    """Its help, up to the details."""
    return re.split("[;:]| [(]|, such as|, or auto", parameter.help)[0]


def _value(model: ModelValues, parameter: Parameter) -> str:
    value = getattr(model, parameter.name)
    if parameter.name == "policy":
        return name_of(value)
    if parameter.domain is None:  # paths, or cut fibres
        return listing(map(" - ".join, value), 3, "; ")
    if not parameter.is_number:
        return str(value)
    values = value.table if isinstance(value, PairValues) else value
    text = _amount(values, parameter.unit, model.slot_time)
    return f"{text}, by {parameter.by}" if np.unique(values).size > 1 else text


def _amount(values: ArrayLike, unit: str, slot_time: float | None) -> str:
    """As the model holds it, and then in seconds or Hz."""
    if (numbers := value_range(values)) == "-":
        return numbers
    text = "1 slot" if (numbers, unit) == ("1", SLOTS) else f"{numbers} {unit}".rstrip()
    if slot_time and unit == SLOTS:
        return f"{text} ({value_range(np.multiply(values, slot_time))} s)"
    if slot_time and unit == PER_SLOT:
        return f"{text} ({value_range(np.divide(values, slot_time))} Hz)"
    return text


def _demands(model: ModelValues, full: bool) -> Table:
    demands, count = model.by_demand, len(model.by_demand.rate)
    rows = slice(None if full else MOST_DEMANDS)
    sources, targets = np.array(model.network.nodes, object)[demands.pairs[rows]].T
    rates = ["max" if x == 1 else _amount(x, PER_SLOT, model.slot_time) for x in demands.rate[rows]]
    columns = {"demand from": sources, "to": targets, "rate": rates}
    if demands.min_fidelity.any():
        columns["minimum fidelity"] = [value_range(x or np.nan) for x in demands.min_fidelity[rows]]
    for name, parameter in differing_by("demand").items():
        if np.ndim(own := getattr(model, name)):
            columns[name] = [_amount(x, parameter.unit, model.slot_time) for x in own[rows]]
    left_out = (
        f"Of {count:,} demands, the first {len(rates)} are shown; summary with full=True has all."
    )
    return table_of(columns, left_out if len(rates) < count else "")
