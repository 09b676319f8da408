"""The derivatives, and the channels that are most worth upgrading."""

from typing import Any

import numpy as np

from jaxcd.engine.measures.definition import CHANNELS, NODES, Range
from jaxcd.parameters import NOISE
from jaxcd.results.focus import with_gains
from jaxcd.results.tables import steady_tables
from jaxcd.results.tables.formatting import table_of
from jaxcd.results.tables.value_cells import amount, column, title

_MOST_RANKED = 15
FURTHER = [f"d_{name}" for name in ("efficiency", *NOISE)]


def _upgrades(result: Any) -> str:
    clear = np.flatnonzero(result["gain_is_clear"].values)
    best = clear[np.argsort(-result["gain"].values[clear])][:_MOST_RANKED]
    listed = steady_tables.ends(result, CHANNELS, best)
    for name, form in (("p_gen", "{}"), ("gain", "{} from 1% more"), ("d_p_gen", "{}")):
        listed[title(result, name, form)] = column(result, name, best)
    unknown, channels = int(result["d_p_gen"].isnull().sum()), result.sizes["channel"]
    return table_of(listed) + (
        f"\nOf {channels} channels, {len(clear)} have a gain that stands out from noise"
        + f", and {unknown} an unknown one" * bool(unknown)
        + "; --json has all."
    )


def _further(result: Any, over: Range, full: bool) -> list[str]:
    """The derivatives in the noise and the efficiency. Those that matter most come first."""
    names = [x for x in FURTHER if x in result and result[x].dims == over.dims]
    if not names:
        return []
    sizes = np.nan_to_num([abs(result[x].values) for x in names], nan=1e-300)
    shares = (sizes / np.maximum(sizes.max(1, keepdims=True), 1e-300)).max(0)
    rows = np.argsort(-shares, kind="stable")
    rows = rows if full else rows[: min(_MOST_RANKED, max(1, np.count_nonzero(shares)))]
    listed = (
        {"node": result["node"].values[rows]}
        if over is NODES
        else steady_tables.ends(result, over, rows)
    )
    listed |= {title(result, name): column(result, name, rows) for name in names}
    rest = "make no difference" if not np.delete(shares, rows).any() else "matter less"
    left_out = f"\nThe other {over.noun}s {rest}; --full has all." * (len(rows) < len(shares))
    return [table_of(listed) + left_out]


def tables(result: Any, full: bool) -> list[str]:
    parts = steady_tables.by_row(result, full)
    if "d_p_gen" in result:
        parts.append(_upgrades(with_gains(result)))
    parts += _further(result, CHANNELS, full) + _further(result, NODES, full)
    if "d_p_cons" in result:
        parts.append(f"d_p_cons = {amount(result, 'd_p_cons')}")
    meaning = f"{steady_tables.objective(result)[0]}; d_x is its derivative in x."
    meaning += " The plan is held fixed." * ("plan" in result)
    return [*parts, f"{meaning}\n{steady_tables.run_summary(result, full)}"]
