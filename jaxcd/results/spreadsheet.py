"""A result as a CSV table: a tidy one for programs, or one for a person's spreadsheet."""

from __future__ import annotations

import csv
import os
import re
from pathlib import Path

import numpy as np

from jaxcd.engine.measures import by_demand
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Range
from jaxcd.errors import InputError, option
from jaxcd.lazy import pd, xr
from jaxcd.parameters import NOISE, PARAMETERS
from jaxcd.results import losses
from jaxcd.results.datasets import ENDS, few_events_name, measures_in, point_dims
from jaxcd.results.files import atomically, writable_path
from jaxcd.results.focus import with_point_values
from jaxcd.results.over_time import by_period
from jaxcd.results.quantile_record import with_share_columns
from jaxcd.results.quantities import quantity, requested_rate

# A result as a tidy table: a row for each node at each point or slot.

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


# A result as the table that a person wants in a spreadsheet.

_FORMS = "{}", "uncut_{}", "{}_loss", "steady_{}"
_FURTHER = "d_q", "d_p_swap", "limited_by", "feasible", "pareto", "optimal", "best", "converged"
_OF_NOISE = tuple(f"d_{name}" for name in NOISE)
_LAST_COLUMN = "run_id"

Columns = dict[str, "xr.DataArray"]


def table(
    result: xr.Dataset, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False
) -> pd.DataFrame:
    """Make a table with a row for each demand at each point, or for each node if there are none.

    A column's name carries its unit: `rate_hz` and `wait_s` if the model has a slot time, and
    otherwise `rate_per_slot` and `wait_slots`. A name that ends in `_se` is one standard error.
    A value that does not exist is left empty.

    Args:
        result: a result of any function but `delivery_time`.
        path: a .csv file to write the table to (default: none).
        overwrite: whether to replace a file that is not such a table (default: False).

    Returns:
        The table, as a pandas DataFrame.

    Example:
        >>> import jaxcd
        >>> ring = jaxcd.Network.load("ring:6")
        >>> model = jaxcd.Model(ring, demands=[(0, 3, 0.2)], policy="plan", slot_time="1ms")
        >>> jaxcd.table(jaxcd.steady_state(model), "demands.csv").rate_hz  # doctest: +SKIP
    """
    if not isinstance(result, xr.Dataset) or "v" not in result or "node" not in result.dims:
        raise InputError("a table needs a result with values by demand or by node")
    target = None if path is None else claim_table(path, overwrite)
    columns = _columns(result)
    dims = [*point_dims(result), "demand" if "demand" in result.dims else "node"]
    sizes = {dim: size for x in columns.values() for dim, size in x.sizes.items()}
    sizes = {str(dim): sizes[dim] for dim in dims}
    frame = pd.DataFrame({x: y.variable.set_dims(sizes).values.ravel() for x, y in columns.items()})
    frame[_LAST_COLUMN] = result.attrs.get("run_id", "")
    if target:
        with atomically(target) as temporary:
            safe = frame.map(as_text).rename(columns=as_text)
            safe.to_csv(temporary, index=False, encoding="utf-8", float_format="%.8g")
    return frame


def claim_table(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """An earlier table is replaced, as a picture is. Any other file may be someone's input."""
    target = writable_path(path, [".csv"])
    if overwrite or not target.exists():
        return target
    try:
        with target.open(encoding="utf-8", errors="replace", newline="") as file:
            is_table = next(csv.reader(file), [_LAST_COLUMN])[-1:] == [_LAST_COLUMN]
    except (OSError, csv.Error):
        is_table = False
    if not is_table:
        raise InputError(
            f"{path} exists and is not a table that jaxcd wrote; choose another name, or pass "
            f"{option('overwrite', True)}"
        )
    return target


def _in_units(result: xr.Dataset, name: str, word: str) -> Columns:
    """A variable and its standard error, under names that end with their unit."""
    shown = quantity(result, name)
    title = "_".join([word, *re.findall(r"\w+", shown.unit.lower().replace("/", " per "))])
    columns = {title: shown.of(result) if shown.unit else result[name]}
    if f"{name}_se" in result:
        columns[f"{title}_se"] = result[f"{name}_se"] * shown.factor
    return columns


def _columns(result: xr.Dataset) -> Columns:
    """Where the row is, then what was measured there, and then what is known of its point."""
    result = by_period(result) if "period" in result.dims else with_point_values(result)
    result = losses.worst_cut_first(result) if losses.has_losses(result) else result
    over, axes = DEMANDS if "demand" in result.dims else NODES, point_dims(result)

    def fits(name: str) -> bool:
        return name in result.variables and set(result[name].dims) <= {*axes, *over.dims}

    columns: Columns = {}
    for name in filter(fits, dict.fromkeys(["first_slot", *axes, *PARAMETERS])):
        if name == "cutoff" and name not in axes and axes and len(np.unique(result[name])) == 1:
            continue  # every sweep stores it
        if name not in ("first_slot", "slot"):
            columns |= _in_units(result, name, name)
            continue
        columns[name], clock = result[name], quantity(result, "slot")
        if clock.unit != "slots":
            columns[f"{name.replace('slot', 'time')}_s"] = result[name] * clock.factor
    if over is DEMANDS:
        columns |= {x: result[y] for x, y in zip(("source", "target"), ENDS[over], strict=True)}
        requested = requested_rate(result)
        asked = result.assign(rate=requested).drop_vars("rate_se", errors="ignore")
        columns |= _in_units(asked, "rate", "requested")
        shares = [x for x in map(str, result) if re.fullmatch(r"(\w+_)?service(_se)?", x)]
        result = result.assign({x: result[x].where(requested.notnull()) for x in shares})
    else:
        columns["node"] = result["node"]
    for measure in measures_in(result, over):
        for form in (x for x in _FORMS if fits(x.format(measure.name))):
            word = measure.word if over is DEMANDS else measure.name
            columns |= _in_units(result, form.format(measure.name), form.format(word))
    for name in (x.name for x in by_demand.QUANTILE_MEASURES if x.name in result):
        for share in result["share"].values:
            columns |= _in_units(result.sel(share=share), name, f"{name}_{share:g}")
    for name in filter(fits, _OF_NOISE + _FURTHER):
        columns |= _in_units(result, name, name)
    flag = few_events_name(over)
    return columns | ({"few_events": result[flag]} if fits(flag) else {})
