"""A result as a tidy table: a row for each node at each point or slot."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxcd.results.datasets import PAIR_DIMS

_STAMP = ("seed", "run_id", "jaxcd_version", "format_version")


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = (
        isinstance(cell, str)
        and re.match(r"[=+\-@\t\r]", cell)
        and not re.fullmatch(r"[+-]\d+", cell)
    )
    return f"'{cell}" if risky else cell


def tidy_table(result: xr.Dataset) -> pd.DataFrame:
    """Values by pair or by channel follow in rows of their own, with `node_a` and `node_b`."""
    own = {"node", *PAIR_DIMS, "channel"}
    data = result.drop_dims([dim for dim in ("step", "user", "variable") if dim in result.dims])
    tables = [
        data.drop_dims((own - {"node"}) & set(data.dims))
        .to_dataframe(result["v"].dims)
        .reset_index()
    ]
    for dim in ("node_a", "channel"):
        if variables := [name for name, x in data.items() if dim in x.dims]:
            table = data[variables].to_dataframe(data[variables[0]].dims).reset_index()
            if dim == "channel":
                table = table.drop(columns="channel").rename(
                    columns={"source": "node_a", "target": "node_b"}
                )
            else:
                order = {name: index for index, name in enumerate(data["node_a"].values)}
                table = table[table["node_a"].map(order) < table["node_b"].map(order)]
            tables.append(table)
    columns = list(dict.fromkeys(name for table in tables for name in table))
    # Filled with text, so that whole numbers beside a gap do not turn into floats.
    whole = pd.concat([table.reindex(columns=columns, fill_value="") for table in tables])
    return whole.assign(**{name: result.attrs[name] for name in _STAMP if name in result.attrs})


def write_csv(result: xr.Dataset, path: Path) -> None:
    tidy_table(result).map(_as_text).to_csv(path, index=False, encoding="utf-8")
