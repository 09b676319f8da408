"""The users' v over time, and the recovery time."""

import numpy as np
import xarray as xr

from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.results.focus import is_saturated
from jaxcd.results.periods import by_period
from jaxcd.results.provenance import settings_of
from jaxcd.results.quantities import slot_time_of
from jaxcd.results.tables.formatting import table_of
from jaxcd.results.tables.steady_tables import errors
from jaxcd.results.tables.value_cells import across, column, plain, seconds, some_slots


def _by_demand(result: xr.Dataset, full: bool) -> list[str]:
    """A row for the steady state, and then one for each period."""
    means, duration = by_period(result), settings_of(result)["duration"] or 0
    measure = MEASURES["rate" if is_saturated(result).any() else "service"]
    names = measure.name, f"{measure.name}_se"
    steady = means.assign({x: means[f"steady_{x}"].broadcast_like(means[x]) for x in names})
    (before, _), (during, note) = (across(x, measure, full) for x in (steady, means))
    spans = list(zip(means["first_slot"].values.tolist(), means["slot"].values, strict=True))
    listed = {"slots": ["steady", *(f"{a}" if a == b else f"{a} to {b}" for a, b in spans)]}
    if slot_time_of(result):
        listed["until, s"] = ["", *plain(means, "slot", digits=4)]
    if duration:
        listed["channels"] = ["up", *("down" if a <= duration else "up" for a, _ in spans)]
    listed |= {title: [before[title][0], *cells] for title, cells in during.items()}
    return [f"{table_of(listed)}\nEach row is the mean over its slots. {note}".rstrip()]


def tables(result: xr.Dataset, full: bool) -> list[str]:
    (shown, clock), settings = some_slots(result), settings_of(result)
    times = [float(result[f"recovery_time{end}"]) for end in ("", "_low", "_high")]
    time, low, high = (
        f"{'more than ' * np.isnan(x).item()}{slots:.0f}{seconds(result, slots)}"
        for x, slots in zip(times, np.nan_to_num(times, nan=settings["slots"]), strict=True)
    )
    margin = f"{100 * settings['margin']:g}% of the steady {float(result['steady_users_v']):.4g}"
    stays = f"once the disruption ends, the users' mean v stays within {margin}"
    if times[0] == 0 and times[2] == 0:
        verdict = f"Nothing to recover from: {stays}."
    elif times[0] == 0:
        verdict = (
            f"No dip was seen: {stays}.\n"
            "Some slots are within noise of that margin; raise --samples to be sure."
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
