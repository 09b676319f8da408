"""Notices about what a model took for granted, where its files left something open."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd.checks import rounded
from jaxcd.errors import listing, option
from jaxcd.model.model import Model
from jaxcd.model.precedence import is_derived
from jaxcd.model.spread import IF_LEFT_OUT, split_default
from jaxcd.network.graph import channel_labels
from jaxcd.network.plain import columns_of
from jaxcd.network.request_columns import WithoutUnit
from jaxcd.parameters import PARAMETERS, SLOTS


def _as_slots(slots: float, slot_time: float) -> str:
    noun = "slot" if slots == 1 else "slots"
    return f"{rounded(slots, 6)} {noun} ({rounded(slots * slot_time, 4)} s)"


def _least_cutoff(model: Model) -> str:
    given = model.arguments()
    network = given["network"]
    seconds = network.node_data.get(PARAMETERS["cutoff"].in_seconds)
    if seconds is None or not model.slot_time or given["cutoff"] is not None or model.f_app:
        return ""
    slots = np.floor(np.where(np.isnan(seconds), np.inf, seconds) / model.slot_time + 0.5)
    if (is_least := slots == slots.min()).all():
        return ""
    strictest = listing((network.nodes[x] for x in np.flatnonzero(is_least)), most=3)
    return (
        "the nodes have different cutoffs, but a model has one for all links, so the least holds "
        f"everywhere: {_as_slots(model.cutoff, model.slot_time)}, that of {strictest}. Rates "
        f"between other nodes may come out too low; give {option('cutoff')} to choose another"
    )


def _deadlines_without_unit(model: Model) -> str:
    given = model.arguments()
    if not model.slot_time or given["demands"] is None or given["deadline"] is not None:
        return ""
    for entry in given["demands"].entries:
        if isinstance(slots := entry.own.get("deadline"), WithoutUnit) and slots:
            return (
                f"{entry.place}the deadline has no unit, so it is "
                f"{_as_slots(slots, model.slot_time)}; give the column a title such as "
                "'deadline (s)' or 'deadline (slots)'"
            )
    return ""


def _times_without_unit(model: Model) -> str:
    """In the columns of nodes and channels. Only the last source of a column counts."""
    given, found = model.arguments(), []
    for name, origin in {x.name: x for x in given["network"].origins}.items():
        parameter = PARAMETERS.get(name)
        if not (model.slot_time and parameter and parameter.unit == SLOTS) or origin.note:
            continue
        columns = columns_of(given["network"], origin.place)
        if _is_from_column(model, name) and parameter.in_seconds not in columns:
            values = columns.get(name, np.zeros(0))
            found += [
                f"{origin.source}: {origin.title!r} has no unit, so {rounded(x, 6)} there is "
                f"{_as_slots(x, model.slot_time)}; give the column a title such as '{name} (ms)' "
                f"or '{name} (slots)'"
                for x in values[np.isfinite(values) & (values > 0)][:1]
            ]
    return "; ".join(found)


def _is_from_column(model: Model, name: str) -> bool:
    """Whether the parameter's own column holds wherever no value is given."""
    given = model.arguments()
    rest = given[name]
    if isinstance(rest, Mapping):
        rest = split_default(rest, model.network.nodes)[1]
    is_named = isinstance(rest, str) and rest in (name, PARAMETERS[name].in_seconds)
    return (given[name] is None or is_named) and not is_derived(name, given)


def _unstated(model: Model, name: str) -> Any:
    """Where a cell is blank, or a channel is left perfect. Either may be an oversight."""
    parameter, given = PARAMETERS[name], model.arguments()[name]
    is_usual = getattr(model, name) == IF_LEFT_OUT[name]
    if _is_from_column(model, name):
        columns = columns_of(model.network, parameter.by)
        for column in columns.keys() & {name, parameter.in_seconds}:
            is_usual &= np.isnan(columns[column])
        return is_usual
    if name != "f_new" or not isinstance(given, Mapping):
        return False
    return is_usual & (split_default(given)[1] is None and 1 not in given.values())


def _left_out(model: Model) -> str:
    found, network = [], model.network
    for name, usual in IF_LEFT_OUT.items():
        if np.ndim(getattr(model, name)) and len(rows := np.flatnonzero(_unstated(model, name))):
            labels = network.nodes if PARAMETERS[name].by == "node" else channel_labels(network)
            names = listing((labels[x] for x in rows), most=3)
            taken = "infinite" if np.isinf(usual) else rounded(usual)
            found.append(f"{name} is not given for {names}, so it is {taken} there")
    return "; ".join(found)


READING_NOTICES = (_least_cutoff, _deadlines_without_unit, _times_without_unit, _left_out)
