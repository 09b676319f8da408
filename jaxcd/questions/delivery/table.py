"""The mean delivery time and its quantiles."""

from typing import Any

import numpy as np

from jaxcd.results.provenance import settings_of
from jaxcd.results.tables.formatting import measured, table
from jaxcd.results.tables.steady_tables import errors
from jaxcd.results.tables.value_cells import amount, seconds


def links_asked(result: Any) -> str:
    size = settings_of(result).get("request_size", 1)
    return f"{size} links" if size > 1 else "a link"


def tables(result: Any, full: bool) -> list[str]:
    late, samples = int(result["undelivered"]), int(result["samples"])
    pair, mean = " and ".join(settings_of(result)["between"]), float(result["time"])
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
    missing = f", of which {late:,} had not delivered when the work ran out" * bool(late)
    return [
        "\n".join(lines),
        table(["delivered", "by slot"], rows),
        f"{verdict}: {samples:,} samples{missing}.\n{errors(result)}",
    ]
