"""The tables of what changes with time: a trace, a recovery and a first delivery."""

import numpy as np
import xarray as xr

from jaxcd.display import Part, table, table_of
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import PAIRS
from jaxcd.errors import option
from jaxcd.results.datasets import measures_in
from jaxcd.results.description import Described
from jaxcd.results.focus import is_saturated, ranges_shown, worth_showing
from jaxcd.results.over_time import by_period
from jaxcd.results.quantities import slot_time_of
from jaxcd.results.tables import formatting
from jaxcd.results.tables.formatting import (
    Columns,
    across,
    amount,
    column,
    measured,
    plain_cell,
    seconds,
    some_slots,
)
from jaxcd.results.tables.steady import errors
from jaxcd.variables import RECOVERY_TIME, Role


def evolve_tables(result: xr.Dataset, full: bool) -> list[Part]:
    (shown, times), parts, notes = some_slots(result), [], {}
    for over in (x for x in ranges_shown(result, full) if x is not PAIRS):
        for measure in (x for x in measures_in(result, over) if worth_showing(result, x.name)):
            listed, notes[over] = formatting.across(shown, measure, full)
            parts.append(table_of(times | listed))
    return [
        *parts,
        f"{int(result['samples']):,} samples. {errors(result)}\n"
        f"{''.join(notes.values())}{formatting.raw_values_have('every slot and node')}",
    ]


def _by_demand(result: xr.Dataset, full: bool) -> list[Part]:
    """A row for the steady state, and then one for each period."""
    means, duration = by_period(result), Described(result).settings["duration"] or 0
    measure = MEASURES["rate" if is_saturated(result).any() else "service"]
    names = Described(means).renaming(Role.STEADY)
    steady = means.assign({y: means[x].broadcast_like(means[y]) for x, y in names.items()})
    (before, _), (during, note) = (across(x, measure, full) for x in (steady, means))
    spans = list(zip(means["first_slot"].values.tolist(), means["slot"].values, strict=True))
    listed: Columns = {
        "slots": ["steady", *(f"{a}" if a == b else f"{a} to {b}" for a, b in spans)]
    }
    if slot_time_of(result):
        listed["until, s"] = ["", *plain_cell(means, "slot", digits=4)]
    if duration:
        listed["channels"] = ["up", *("down" if a <= duration else "up" for a, _ in spans)]
    listed |= {title: [next(iter(before[title])), *cells] for title, cells in during.items()}
    return [table_of(listed, f"Each row is the mean over its slots. {note}".rstrip())]


def _recovery_time(result: xr.Dataset, slots: float) -> str:
    if np.isnan(slots):
        return f"more than {_recovery_time(result, Described(result).settings['slots'])}"
    return f"{slots:.0f}{seconds(result, slots)}"


def recovery_tables(result: xr.Dataset, full: bool) -> list[Part]:
    (shown, clock), settings = some_slots(result), Described(result).settings
    times = [float(result[x.name]) for x in RECOVERY_TIME.parts]
    time, low, high = (_recovery_time(result, x) for x in times)
    margin = f"{100 * settings['margin']:g}% of the steady {float(result['steady_users_v']):.4g}"
    stays = f"once the disruption ends, the users' mean v stays within {margin}"
    if times[0] == 0 and times[2] == 0:
        verdict = f"Nothing to recover from: {stays}."
    elif times[0] == 0:
        verdict = (
            f"No dip was seen: {stays}.\n"
            f"Some slots are within noise of that margin; raise {option('samples')} to be sure."
        )
    else:
        verdict = (
            f"Recovery time, in slots after the disruption ends: {time} "
            f"(95%: {low} to {high}),\nuntil the users' mean v stays within {margin}."
        )
    listed = clock | {"users' mean v": column(shown, "users_v")}
    by_demand = _by_demand(result, full) if "period" in result.dims else []
    by_slot = [table_of(listed)] if full or not by_demand else []
    return [*by_demand, *by_slot, f"{verdict}\n{errors(shown['users_v'])}"]


def links_asked(result: xr.Dataset) -> str:
    size = Described(result).settings.get("request_size", 1)
    return f"{size} links" if size > 1 else "a link"


def delivery_tables(result: xr.Dataset, full: bool) -> list[Part]:
    late, samples = int(result["undelivered"]), int(result["samples"])
    pair, mean = " and ".join(Described(result).settings["between"]), float(result["time"])
    error = float(result["time_se"])
    ends = max(1, mean - 2 * error), mean + 2 * error
    lines = [
        f"time until {pair} share {links_asked(result)} {'≥' if late else '='} "
        f"{measured(mean, error, *ends)} slots{seconds(result, mean)}"
    ]
    if "fidelity" in result:
        lines.append(f"fidelity = {amount(result, 'fidelity')}")
    rows = (
        (f"{share:.0%}", "not reached" if np.isnan(x) else f"{x:,.0f}{seconds(result, x)}")
        for share, x in zip(result["share"].values, result["time_quantile"].values, strict=True)
    )
    verdict = "Converged" if result["converged"] else "NOT CONVERGED"
    missing = f", of which {late:,} had not delivered when the work ran out" if late else ""
    return [
        "\n".join(lines),
        table(["delivered", "by slot"], rows),
        f"{verdict}: {samples:,} samples{missing}.\n{errors(result)}",
    ]
