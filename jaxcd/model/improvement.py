"""Better hardware: the parameters that can improve, and what an improvement factor does to them.

A factor k takes a probability x to x^(1/k), and a time x to k·x. Either way it divides the loss,
which is the logarithm of the probability or the rate of decay, by k.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from jaxcd.custom_types import Booleans, Floats
from jaxcd.errors import InputError
from jaxcd.model.model import Model
from jaxcd.network.plain import with_column
from jaxcd.parameters import IMPROVABLE, PARAMETERS, SLOTS


def is_time(name: str) -> bool:
    return PARAMETERS[name].unit == SLOTS


def _has_efficiency_column(model: Model) -> bool:
    return model.efficiency is None and "efficiency" in model.network.channel_data


def hardware_value(model: Model, name: str) -> Floats | None:
    """One number, or one for each node or channel; None if the model has no such parameter."""
    if name != "efficiency":
        return None if (value := getattr(model, name)) is None else np.asarray(value, float)
    if not model.use_lengths:
        return None
    if _has_efficiency_column(model):
        return np.nan_to_num(model.network.channel_data[name], nan=1)
    return np.asarray(1.0 if model.efficiency is None else model.efficiency)


def required_value(model: Model, name: str, purpose: str) -> Floats:
    if (value := hardware_value(model, name)) is None:
        why = ", since its p_gen does not come from lengths" if name == "efficiency" else ""
        raise InputError(f"the model has no {name} to {purpose}{why}; give {PARAMETERS[name].flag}")
    return value


def improved_value(name: str, value: Floats | float, factor: float) -> Floats:
    return np.asarray(value * factor if is_time(name) else value ** (1 / factor))


def can_improve(name: str, value: Floats) -> Booleans:
    """Where a factor changes the value."""
    return np.isfinite(value) if is_time(name) else (value > 0) & (value < 1)


def imperfect(model: Model) -> list[str]:
    """The parameters that a factor would change. The efficiency, if any, stands for p_gen."""
    values = {name: hardware_value(model, name) for name in IMPROVABLE}
    names = [name for name, x in values.items() if x is not None and can_improve(name, x).any()]
    return [x for x in names if x != "p_gen" or "efficiency" not in names]


def _efficiency_changes(model: Model, change: Callable[[Floats], Floats]) -> dict[str, object]:
    if not _has_efficiency_column(model):
        return {"efficiency": float(change(required_value(model, "efficiency", "improve")))}
    source = model.arguments()["network"]  # its repeaters take over the column
    column = change(np.nan_to_num(source.channel_data["efficiency"], nan=1))
    return {"network": with_column(source, "channel", "efficiency", column)}


def with_efficiency(model: Model, change: Callable[[Floats], Floats]) -> Model:
    """The model with a function applied to its efficiency, or to that of each channel."""
    return model.replace(**_efficiency_changes(model, change))


def improved(model: Model, factors: Mapping[str, float], **changes: object) -> Model:
    """The model with those factors at every node or channel, and with some other `changes`."""
    for name, factor in factors.items():
        if factor == 1:
            continue
        if name == "efficiency":
            changes |= _efficiency_changes(model, partial(improved_value, name, factor=factor))
            continue
        value = improved_value(name, required_value(model, name, "improve"), factor)
        changes[name] = value if value.ndim else float(value)
        if is_time(name) and model.slot_time and not value.ndim:
            changes[name] = f"{value * model.slot_time:.12g}s"  # as a saved scenario should say it
    return model.replace(**changes)
