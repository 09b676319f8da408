"""The list of a sample's events, and their counts."""

import json
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from jaxcd.display import Part, Table, table_of
from jaxcd.errors import option
from jaxcd.results.description import Described
from jaxcd.results.focus import is_saturated
from jaxcd.results.quantities import slot_time_of
from jaxcd.results.tables import formatting
from jaxcd.results.tables.formatting import full_option, raw_values
from jaxcd.variables import OF_EVENTS

KINDS = (
    "made",
    "swap",
    "failed_swap",
    "purified",
    "failed_purification",
    "expired",
    "discarded",
    "consumed",
    "request",
    "served",
    "lost",
)
_MOST_LISTED = 100

Event = dict[str, Any]  # its fields differ with its kind


def without_max_requests(result: xr.Dataset) -> xr.Dataset:
    """A demand whose rate is `max` has a request in every slot, and those would bury all else."""
    saturated = is_saturated(result)
    if not saturated.any():
        return result
    pairs = np.array(Described(result).model["demands"]["pairs"])[saturated]
    hidden = set(map(frozenset, result["node"].values[pairs].tolist()))
    ends = zip(result["node_a"].values, result["node_b"].values, strict=True)
    is_hidden = np.array([frozenset(x) in hidden for x in ends], bool)
    kept = ~(is_hidden & np.isin(result["kind"].values, ("request", "lost")))
    place = np.append(np.cumsum(kept) - 1, -1)  # -1 stands for no event
    links = {x: result[x].copy(data=place[result[x].values]) for x in ("given_by", "taken_by")}
    return result.assign(links).isel(event=kept)


def listed(result: xr.Dataset) -> list[Event]:
    """Each event with the fields that apply to it."""
    columns = {str(x): y.values.tolist() for x, y in result.items() if y.dims == ("event",)}
    found, counts = [], {x.name for x in OF_EVENTS if x.is_count}
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        event = {x: row.pop(x) for x in ("slot", "kind")}
        event["nodes"] = [row.pop("node_a"), row.pop("node_b")]
        applying = ((name, x) for name, x in row.items() if x != "" and x == x)
        found.append(event | {name: int(x) if name in counts else x for name, x in applying})
    ends = zip(result["given_by"].values.tolist(), result["taken_by"].values.tolist(), strict=True)
    for link, (first, last) in enumerate(ends):
        if first < len(found):
            found[first]["gives"] = link
        if 0 <= last < len(found):
            found[last].setdefault("takes", []).append(link)
    return found


def events_json(result: xr.Dataset) -> str:
    model = Described(result).model
    output = {"nodes": formatting.plain(result["node"]), "slots": int(result["slots"])}
    clock: dict[str, object] = {
        name: model.get(name) for name in ("cutoff", "slot_time") if name in model
    }
    whole: dict[str, object] = {
        **output,
        **clock,
        "events": listed(result),
        **Described(result).notes,
    }
    return json.dumps(whole, allow_nan=False)


def _links(event: Event) -> str:
    takes = " ".join(f"#{x}" for x in event.get("takes", ()))
    gives = f"#{event['gives']}" if "gives" in event else ""
    return " -> ".join(filter(None, [takes, gives]))


def _note(event: Event) -> str:
    if "heralded" in event:
        return f"heralded in slot {event['heralded']}"
    return str(event.get("reason", ""))


def _table(result: xr.Dataset) -> Table:
    found, slot_time = listed(result), slot_time_of(result)
    columns = {
        "slot": [x["slot"] for x in found],
        "time, s": [f"{x['slot'] * slot_time:.7g}" if slot_time else "" for x in found],
        "event": [x["kind"] for x in found],
        "nodes": [" - ".join(x["nodes"]) for x in found],
        "at": [x.get("at", "") for x in found],
        "links": list(map(_links, found)),
        "age, slots": [x.get("age", "") for x in found],
        "fidelity": [f"{x['fidelity']:.4f}" if "fidelity" in x else "" for x in found],
        "wait, slots": [x.get("wait", "") for x in found],
        "note": list(map(_note, found)),
    }
    return table_of({x: y for x, y in columns.items() if any(z != "" for z in y)})


def events_tables(result: xr.Dataset, full: bool) -> list[Part]:
    size, slots = result.sizes["event"], int(result["slots"])
    span = f"{slots:,} {'slot' if slots == 1 else 'slots'}{formatting.seconds(result, slots)}"
    if not size:
        return [f"Nothing happened in {span}; raise {option('slots')}."]
    counts = Counter(result["kind"].values)
    lines = [
        f"{size:,} {'event' if size == 1 else 'events'} in {span}: "
        f"{', '.join(f'{counts[x]:,} {x}' for x in KINDS if counts[x])}.",
        f"Links left at the end: {int(np.sum(result['taken_by'] < 0)):,}. "
        f"This is one sample; {option('seed')} gives another.",
    ]
    shown = result if full else without_max_requests(result)
    if shown.sizes["event"] < size:
        lines.append(
            f"Where the rate is max, only the requests served are shown; {full_option()} has all."
        )
    if not full and shown.sizes["event"] > _MOST_LISTED:
        where = f"{full_option()} and {raw_values()}"
        lines.append(f"The first {_MOST_LISTED} events are shown; {where} have all.")
        shown = shown.isel(event=slice(_MOST_LISTED))
    tables = [_table(shown)] if shown.sizes["event"] else []
    return [*tables, "\n".join(lines)]
