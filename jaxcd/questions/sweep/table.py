"""The table of a sweep or a frontier, with a row for each point."""

import numpy as np
import xarray as xr

from jaxcd.engine.measures.catalogue import named
from jaxcd.engine.measures.definition import DEMANDS, PAIRS, Measure
from jaxcd.parameters import PARAMETERS
from jaxcd.questions.sweep import cut_table
from jaxcd.results.datasets import few_events_name, measures_in, point_dims
from jaxcd.results.focus import (
    bounded_measures,
    leading_measure,
    requirements_of,
    usual_for_demands,
)
from jaxcd.results.losses import has_losses, worst_cut_first
from jaxcd.results.points import with_point_values
from jaxcd.results.provenance import custom_measures_of
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting, quantile_tables, value_cells
from jaxcd.results.tables.steady_tables import errors
from jaxcd.results.tables.value_cells import Columns, amount, column, title

_FLAGS = ("pareto", "feasible", "optimal", "best")
_TIE = "tie: another point is as good for some {}s and better for the rest; --strict drops it."


def _flag(result: xr.Dataset, name: str) -> list[str]:
    tied = result.get("tied", False) & (name in ("pareto", "optimal"))
    words = xr.where(result[name], xr.where(tied, "tie", "yes"), "no" * (name != "best"))
    doubts = np.ravel(result[f"{name}_uncertain"])
    return [word + "?" * bool(x) for word, x in zip(np.ravel(words), doubts, strict=True)]


def _notes(result: xr.Dataset, metric: Measure) -> np.ndarray:
    flags = result.get(few_events_name(metric.over))
    few = False if flags is None else flags.any(metric.over.dims)
    notes = xr.where(result["converged"], xr.where(few, "few events", ""), "not converged")
    if "cut_short" in result:
        notes = notes.where(~result["cut_short"], "search cut short")
    return np.ravel(notes.where(result.get("valid", True), "no valid cutoff"))


def _bounded_pairs(result: xr.Dataset) -> Columns:
    listed: Columns = {}
    for each in requirements_of(result).get("minimums", []):
        if (measure := named(each["metric"])).over is PAIRS:
            pair = result.sel(dict(zip(PAIRS.dims, each["nodes"], strict=True)))
            listed[title(result, measure.name) + f"({','.join(each['nodes'])})"] = column(
                pair, measure.name
            )
    return listed


def _q_by_point(result: xr.Dataset) -> list[str]:
    if "q" not in result or result["q"].dims != ("point", "node"):
        return []
    listed = {f"q, point {x}": column(result.sel(point=x), "q") for x in result["point"].values}
    return [formatting.table_of({"node": result["node"].values} | listed)]


def _best(result: xr.Dataset, axes: list[str]) -> str:
    best, label = np.argwhere(result["best"].values), quantity(result, "objective").label
    if not len(best):
        return (
            "No point is best: none is feasible with a finite objective. Sweep other values, or "
            "ask for less."
        )
    point = result.isel(dict(zip(axes, best[0], strict=True)))
    place = ", ".join(f"{name} = {amount(point, name)}" for name in axes) or "the only point"
    ties = f"; {len(best) - 1} more with the same value" * (len(best) > 1)
    return f"Best: {place} ({label} = {amount(point, 'objective')}){ties}."


def tables(result: xr.Dataset, full: bool) -> list[str]:
    if not has_losses(result):
        return _by_point(result, full)
    # Users, a metric or a minimum ask which points are good, and that is a table of its own.
    asked = _by_point(worst_cut_first(result), full) if "pareto" in result else []
    return [*cut_table.tables(result, full), *asked]


def _by_point(result: xr.Dataset, full: bool) -> list[str]:
    result, axes, metric = with_point_values(result), point_dims(result), leading_measure(result)
    derived = [
        name
        for name in PARAMETERS
        if name in result.data_vars
        and result[name].dims == result["converged"].dims
        and len(np.unique(result[name])) > 1
    ]
    listed: Columns = {
        title(result, name): value_cells.plain(result, name, like=result["converged"])
        for name in axes + derived
    }
    note = ""
    if "best" in result:
        listed[title(result, "objective")] = column(result, "objective")
    shown = [metric]
    if by_demand := measures_in(result, DEMANDS):
        shown = [usual_for_demands(result)] * (metric.over is not DEMANDS) + shown
        if result.sizes["demand"] > 1 and not value_cells.adds_up(metric):
            listed |= value_cells.totals(result, next(filter(value_cells.adds_up, by_demand)))
    shown += [x for x in bounded_measures(result) if x.over is not PAIRS]
    for measure in dict.fromkeys(shown + custom_measures_of(result)):
        more, left_out = value_cells.across(result, measure, full)
        listed, note = listed | more, note + left_out * (left_out not in note)
    listed |= _bounded_pairs(result)
    listed |= quantile_tables.tails(result)
    flags = {name: _flag(result, name) for name in _FLAGS if name in result}
    notes = _notes(result, metric)
    lines = [_best(result, axes)] if "best" in result else []
    if "tied" in result and result["tied"].any():
        lines.append(_TIE.format("demand" if metric.over is DEMANDS else "user"))
    if why := result.attrs.get("empty_region"):
        lines.append(f"The optimal region is empty; {why}.")
    lines.append(errors(result) + " A ? marks what is within sampling error." * bool(flags))
    lines.append(f"{note}--json and --out have all other measures.")
    table = formatting.table_of(listed | flags | ({"note": notes} if any(notes) else {}))
    return [*_q_by_point(result), table, "\n".join(lines)]
