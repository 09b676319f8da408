"""A result as a tidy table: a row for each node at each point or slot."""

from __future__ import annotations

import re
from pathlib import Path

from jaxcd.engine.measures.definition import PAIRS, Range
from jaxcd.lazy import pd, xr
from jaxcd.results.datasets import ENDS
from jaxcd.results.points import with_point_values
from jaxcd.results.quantile_record import with_share_columns

_LEFT_OUT = (
    "step",
    "user",
    "variable",
    "rival",
    "feature",
    "kind",
    "share",
    "period",
    "parameter",
    "outcome",
)
_STAMP = ("seed", "run_id", "jaxcd_version", "format_version")


def as_text(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = (
        isinstance(cell, str)
        and re.match(r"[=+\-@\t\r]", cell)
        and not re.fullmatch(r"[+-]\d+", cell)
    )
    return f"'{cell}" if risky else cell


def _rows_over(data: xr.Dataset, over: Range) -> pd.DataFrame | None:
    """The values by pair, demand or channel, with the two nodes as `node_a` and `node_b`."""
    variables = [name for name, x in data.items() if over.dims[0] in x.dims]
    if not variables:
        return None
    dims = max((data[name].dims for name in variables), key=len)
    table = data[variables].to_dataframe(dims).reset_index()
    if over in ENDS:
        return table.drop(columns=over.dims[0]).rename(
            columns=dict(zip(ENDS[over], PAIRS.dims, strict=True))
        )
    order = {name: index for index, name in enumerate(data["node_a"].values)}
    return table[table["node_a"].map(order) < table["node_b"].map(order)]


def tidy_table(result: xr.Dataset) -> pd.DataFrame:
    """Values by pair, demand or channel follow in rows of their own. Events have one each."""
    if "event" in result.dims:
        return _stamped(
            result.drop_dims(["link", "node"]).drop_vars("slots").to_dataframe(), result
        )
    data = with_share_columns(with_point_values(result))
    data = data.drop_dims([dim for dim in _LEFT_OUT if dim in result.dims])
    data = data.drop_vars("plan", errors="ignore")
    others = [PAIRS, *ENDS]
    own = data.drop_dims({dim for over in others for dim in over.dims} & set(data.dims))
    # A delivery time has no nodes, but a row for each point of its distribution.
    own, dims = (own, result["v"].dims) if "v" in result else (own.drop_dims("node"), ["slot"])
    tables = [own.to_dataframe(dims).reset_index()]
    tables += [table for over in others if (table := _rows_over(data, over)) is not None]
    columns = list(dict.fromkeys(name for table in tables for name in table))
    # Filled with text, so that integers beside a gap do not turn into floats.
    whole = pd.concat([table.reindex(columns=columns, fill_value="") for table in tables])
    return _stamped(whole, result)


def _stamped(table: pd.DataFrame, result: xr.Dataset) -> pd.DataFrame:
    return table.assign(**{name: result.attrs[name] for name in _STAMP if name in result.attrs})


def write_csv(result: xr.Dataset, path: Path) -> None:
    tidy_table(result).map(as_text).to_csv(path, index=False, encoding="utf-8")
