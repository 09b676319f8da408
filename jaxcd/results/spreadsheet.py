"""A result as a CSV table: a tidy one for programs, or one for a person's spreadsheet."""

from __future__ import annotations

import csv
import itertools
import os
import re
from pathlib import Path

import numpy as np

from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Range
from jaxcd.errors import InputError, option
from jaxcd.lazy import pd, xr
from jaxcd.parameters import PARAMETERS, SLOTS
from jaxcd.results import gains, losses
from jaxcd.results.datasets import ENDS, measures_in, point_dims
from jaxcd.results.description import Described, few_events_flag
from jaxcd.results.files import atomically, writable_path
from jaxcd.results.focus import with_point_values
from jaxcd.results.over_time import by_period
from jaxcd.results.quantities import quantity, requested_rate
from jaxcd.variables import DIMENSIONS, GROUP, Placement, Role, ValuePart

_LAST_COLUMN = "run_id"

Columns = dict[str, "xr.DataArray"]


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


def _flat(result: xr.Dataset) -> xr.Dataset:
    """What fits into cells. There is a column for each label of a statistic and for each group.

    They are named as `wait_quantile_0.99` and `group_v_hubs` are.
    """
    described = Described(result)
    axes = {x.name: x.axis.name for x in described.statistics if x.axis}
    axes |= dict.fromkeys(described.renaming(Role.GROUP), GROUP)
    columns = {
        f"{name}_{label:{'' if dim == GROUP else 'g'}}": result[name].sel({dim: label}, drop=True)
        for name, dim in axes.items()
        for label in result[dim].values
    }
    texts = [x.name for x in described.variables if x.is_json]
    left_out = {*axes.values(), *described.unprinted_dims}
    left_out |= {x.name for x in DIMENSIONS if not x.has_rows}
    flat = result.drop_vars([*axes, *texts]).assign(columns)
    return flat.drop_dims(left_out & set(flat.dims))


def _tidy_table(result: xr.Dataset) -> pd.DataFrame:
    """Values by pair, demand or channel follow in rows of their own. Events have one each."""
    if "event" in result.dims:
        return result.drop_dims(["link", "node"]).drop_vars("slots").to_dataframe()
    data = _flat(with_point_values(result))
    others = [PAIRS, *ENDS]
    own = data.drop_dims({dim for over in others for dim in over.dims} & set(data.dims))
    # A delivery time has no nodes, but a row for each point of its distribution.
    own, dims = (own, result["v"].dims) if "v" in result else (own.drop_dims("node"), ["slot"])
    tables = [own.to_dataframe(dims).reset_index()]
    tables += [table for over in others if (table := _rows_over(data, over)) is not None]
    columns = list(dict.fromkeys(name for table in tables for name in table))
    # Filled with text, so that integers beside a gap do not turn into floats.
    return pd.concat([table.reindex(columns=columns, fill_value="") for table in tables])


def write_csv(result: xr.Dataset, path: Path) -> None:
    stamped = _tidy_table(result).assign(**Described(result).stamp)
    stamped.map(as_text).to_csv(path, index=False, encoding="utf-8")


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
    if error := Described(result).error_of(name):
        columns[ValuePart.ERROR.of(title)] = result[error] * shown.factor
    return columns


def _columns(result: xr.Dataset) -> Columns:
    """Where the row is, then what was measured there, and then what is known of its point."""
    result = by_period(result) if "period" in result.dims else with_point_values(result)
    if losses.has_losses(result):
        result = losses.worst_cut_first(result)
    elif gains.has_gains(result):
        result = gains.largest_gain_first(result)
    over = DEMANDS if "demand" in result.dims else NODES
    dims = {*point_dims(result), *over.dims}
    fitting = {str(name) for name, x in result.variables.items() if set(x.dims) <= dims}

    columns = _of_the_point(result, fitting)
    if over is DEMANDS:
        requested = requested_rate(result)
        columns |= {x: result[y] for x, y in zip(("source", "target"), ENDS[over], strict=True)}
        asked = result.assign(rate=requested).drop_vars("rate_se", errors="ignore")
        columns |= _in_units(asked, "rate", "requested")
        shares = [x.name for x in Described(result).variables if x.subject == "service"]
        result = result.assign({x: result[x].where(requested.notnull()) for x in shares})
    else:
        columns["node"] = result["node"]
    columns |= _measured(result, over, fitting) | _by_group(result)
    for name in (x for x in Described(result).shown(Placement.IN_SPREADSHEET) if x in fitting):
        columns |= _in_units(result, name, name)
    if (flag := few_events_flag(over)).name in fitting:
        columns[flag.field] = result[flag.name]
    return columns


def _of_the_point(result: xr.Dataset, fitting: set[str]) -> Columns:
    """Its place along the axes or in time, and the parameters that follow from that."""
    axes, clock = point_dims(result), quantity(result, "slot")
    times = {"first_slot": "first_time_s", "slot": "time_s"}
    columns: Columns = {}
    for name in (
        x for x in dict.fromkeys(["first_slot", *axes, "add", "fibre", *PARAMETERS]) if x in fitting
    ):
        if name == "cutoff" and name not in axes and axes and len(np.unique(result[name])) == 1:
            continue  # every sweep stores it
        if name not in times:
            columns |= _in_units(result, name, name)
            continue
        columns[name] = result[name]
        if clock.unit != SLOTS:
            columns[times[name]] = result[name] * clock.factor
    return columns


def _by_group(result: xr.Dataset) -> Columns:
    described, columns = Described(result), dict[str, xr.DataArray]()
    means = (x for x in described.variables if x.role is Role.GROUP and x.part is ValuePart.VALUE)
    for variable, group in itertools.product(means, described.groups):
        own = result.sel({GROUP: group}, drop=True)
        columns |= _in_units(own, variable.name, f"{variable.field}_{group}")
    return columns


def _measured(result: xr.Dataset, over: Range, fitting: set[str]) -> Columns:
    """Each measure with what it is compared to in the same row, and then the statistics."""
    described, measures = Described(result), {x.name for x in measures_in(result, over)}
    columns: Columns = {}
    for variable in (x for x in described.variables if x.part is ValuePart.VALUE):
        is_in_row = variable.dims == over.dims and variable.name in fitting
        if variable.subject in measures and variable.label and is_in_row:
            columns |= _in_units(result, variable.name, variable.field)
        if variable.axis and variable.axis.title:
            for label in result[variable.axis.name].values:
                at = result.sel({variable.axis.name: label})
                columns |= _in_units(at, variable.name, f"{variable.field}_{label:g}")
    return columns
