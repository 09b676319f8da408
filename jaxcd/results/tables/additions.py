"""The tables of a sweep over additions: the gains in their order, and what a budget bought."""

import numpy as np
import xarray as xr

from jaxcd.display import Part, Table, table_of
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.errors import counted
from jaxcd.results.datasets import point_dims
from jaxcd.results.description import Described
from jaxcd.results.focus import CLEAR, bounded_measures, own_measure
from jaxcd.results.gains import IS_CLEAR, NONE_IS_CLEAR
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting
from jaxcd.results.tables.formatting import Columns, column, title, with_unit
from jaxcd.variables import ADDITION, OBJECTIVE, OBJECTIVE_GAIN, SCAN, Role

_GAIN = OBJECTIVE_GAIN.name
_RUNNERS_UP = 5  # of each scan of a budget, unless all are asked for


def addition_tables(result: xr.Dataset, full: bool) -> list[Part]:
    """A table for each scan of a budget, or for each combination of the other axes."""
    others = [x for x in point_dims(result) if x != ADDITION]
    most = _RUNNERS_UP if SCAN in others and not full else result.sizes[ADDITION]
    tables = []
    for index in np.ndindex(*(result.sizes[x] for x in others)):
        scan = result.isel(dict(zip(others, index, strict=True)))
        place = ", ".join(f"{x} {formatting.amount(scan, x)}" for x in others)
        heading = f"{place[0].upper()}{place[1:]}:" if place else ""
        tables.append(_ranking(scan, most, full, heading))
    notes = [
        f"{quantity(result, 'objective').label.replace('objective', 'Objective')}.",
        f"± is two standard errors (95%). A gain is clear if it exceeds {CLEAR} of them.",
    ]
    bought = [_bought(result)] if SCAN in others else []
    return [*tables, *bought, "\n".join(notes)]


def _ranking(scan: xr.Dataset, most: int, full: bool, heading: str) -> Table:
    """The network as it is, and then the additions with the largest gain first."""
    is_spared = (scan["valid"] & ~scan["simulated"]).values
    order = np.argsort(-scan[_GAIN].fillna(-np.inf).values, kind="stable")
    listed = order if full else order[~is_spared[order]]
    shown = scan.isel({ADDITION: listed[:most]})
    before = Described(scan).renaming(Role.BEFORE)
    today = scan.isel({ADDITION: [0]}).drop_vars(before.values()).rename(before)
    columns: Columns = {
        "add": ["nothing", *shown["add"].values],
        "fibre": ["", *shown["fibre"].values],
        with_unit("gain", scan, _GAIN): ["", *column(shown, _GAIN)],
    }
    first, rest = _reached(today, full), _reached(shown, full)
    columns |= {name: [*first[name], *cells] for name, cells in rest.items()}
    if any(notes := _notes(shown)):
        columns["note"] = ["", *notes]

    lines = []
    if len(listed) > most:
        lines.append(f"{formatting.full_option()} has the other {len(listed) - most:,}.")
    if len(listed) < len(order):
        lines.append(
            f"{is_spared.sum():,} of the {counted(len(order), 'addition')} cannot affect any "
            "demand, and needed no run."
        )
    if not scan[IS_CLEAR].any():
        lines.append(f"{NONE_IS_CLEAR.capitalize()}.")
    return table_of(columns, "\n".join(lines), heading)


def _reached(points: xr.Dataset, full: bool) -> Columns:
    """The objective, and what each demand gets of the metric and of what has a minimum."""
    columns: Columns = {title(points, "objective"): column(points, "objective")}
    is_objective = own_measure(points) if points.sizes.get("demand") == 1 else None
    for measure in dict.fromkeys([own_measure(points), *bounded_measures(points)]):
        if measure.over is DEMANDS and measure is not is_objective:
            columns |= formatting.across(points, measure, full)[0]
            columns.pop(title(points, measure.name, "total {}"), None)
    return columns


def _notes(points: xr.Dataset) -> list[str]:
    is_loss = points[_GAIN] < -CLEAR * points[f"{_GAIN}_se"]
    remarks = {
        "no run needed": ~points["simulated"],
        "not clear": points["simulated"] & ~points[IS_CLEAR] & ~is_loss,
        "misses a minimum": ~points["feasible"] & bool(bounded_measures(points)),
        "not converged": ~points["converged"],
    }
    flags = np.transpose([x.values for x in remarks.values()])
    notes = [", ".join(x for x, holds in zip(remarks, row, strict=True) if holds) for row in flags]
    return list(np.where(points["valid"], notes, "no valid cutoff"))


def _bought(result: xr.Dataset) -> Part:
    added, budget = Described(result).added, Described(result).settings["budget"]
    spent = f"{len(added)} of the {counted(budget, 'addition')} in the budget"
    if not added:
        return f"Made {spent}."
    parts = (*OBJECTIVE.parts, *OBJECTIVE_GAIN.parts)
    values = {x.name: ("step", [dict(each)[x.name] for each in added]) for x in parts}
    steps = xr.Dataset(values, attrs=result.attrs)
    columns: Columns = {
        "scan": range(1, len(added) + 1),
        "add": [x["add"] for x in added],
        "fibre": [",".join(x["fibre"]) for x in added],
        with_unit("gain", steps, _GAIN): column(steps, _GAIN),
        title(steps, "objective", "{} in a fresh run"): column(steps, "objective"),
    }
    return table_of(columns, heading=f"Made {spent}:")
