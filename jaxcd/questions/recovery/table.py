"""The users' v over time, and the recovery time."""

import numpy as np
import xarray as xr

from jaxcd.results.provenance import settings_of
from jaxcd.results.tables.formatting import table_of
from jaxcd.results.tables.steady_tables import errors
from jaxcd.results.tables.value_cells import column, seconds, some_slots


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
            f"(95%: {low} to {high}),\nto within {margin}."
        )
    listed = clock | {"users' mean v": column(shown, "users_v")}
    return [table_of(listed), f"{verdict}\n{errors(shown['users_v'])}"]
