"""The tables of a sweep or a frontier, with a row for each point or cut."""

import numpy as np
import xarray as xr

from jaxcd.engine.measures.catalogue import MEASURES, named
from jaxcd.engine.measures.definition import DEMANDS, PAIRS, Measure
from jaxcd.errors import listing
from jaxcd.parameters import PARAMETERS
from jaxcd.results import losses
from jaxcd.results.datasets import few_events_name, measures_in, point_dims
from jaxcd.results.focus import (
    bounded_measures,
    leading_measure,
    requirements_of,
    usual_for_demands,
    with_point_values,
)
from jaxcd.results.losses import has_losses, worst_cut_first
from jaxcd.results.provenance import custom_measures_of
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting, steady
from jaxcd.results.tables.formatting import Columns, amount, column, title
from jaxcd.results.tables.steady import errors

# What each cut costs, the worst first.

_MAX_ROWS = 8  # of demands or nodes under one cut, unless all are asked for
# The share of each measure that a listed demand must lose. A detour may cost fidelity, and no rate.
_NOTICEABLE = {"rate": 0.02, "v": 0.02, "wait": 0.1, "demand_fidelity": 0.01, "key_rate": 0.1}


def _percent(uncut: float, uncut_se: float, after: float, after_se: float, was_run: bool) -> str:
    """The share lost. The less is left, the less it matters how well the uncut value is known."""
    if not uncut > 0:
        return "-"
    if after == after_se == 0:
        return "100"
    error = np.hypot(after_se, uncut_se * after / uncut) / uncut if was_run else 0
    return f"{100 * (1 - after / uncut):z.1f} ± {200 * error:.1f}"


def _totals(result: xr.Dataset, harm: Measure) -> xr.Dataset:
    """Their errors are not independent, so the sum of those is a safe one."""
    names = [f"{x}{end}" for x in _compared(harm) for end in ("", "_se")]
    summed = result[names].sum(harm.over.dims, skipna=False)
    summed = summed.rename({x: f"summed_{x}" for x in names})
    return summed.assign(simulated=result["simulated"]).assign_attrs(result.attrs)


def _compared(harm: Measure) -> tuple[str, str]:
    return f"uncut_{harm.name}", harm.name


def _cells(result: xr.Dataset, harm: Measure, prefix: str = "") -> Columns:
    uncut, after = (prefix + x for x in _compared(harm))
    values = [np.ravel(result[x + end]) for x in (uncut, after) for end in ("", "_se")]
    was_run = result["simulated"].broadcast_like(result[after])
    return {
        title(result, harm.name, "uncut {}"): formatting.plain_cell(result, uncut, digits=3),
        title(result, harm.name): column(result, after),
        "lost, %": list(map(_percent, *values, np.ravel(was_run))),
    }


def _changes(result: xr.Dataset, measure: Measure) -> list[str]:
    before, after = (
        formatting.plain_cell(result, x + measure.name, digits=3) for x in ("uncut_", "")
    )
    clear = np.ravel(losses.is_clear(result, measure))
    cells = zip(before, after, clear, strict=True)
    return [f"{x} to {y}" if differs and x != y else "" for x, y, differs in cells]


def _is_harmed(result: xr.Dataset, measure: Measure) -> np.ndarray:
    minimum = _NOTICEABLE[measure.name] * result[f"uncut_{measure.name}"]
    return np.ravel(losses.is_clear(result, measure) & (losses.loss(result, measure)[0] > minimum))


def _cut_tables(result: xr.Dataset, full: bool) -> list[str]:
    harm, result = losses.harm_measure(result), losses.counted(losses.worst_cut_first(result))
    [dim], noun = harm.over.dims, harm.over.noun
    axes = ["cut", *(x for x in point_dims(result) if x != "cut")]
    result, count = result.transpose(*axes, ...), result.sizes[dim]
    others = [MEASURES[x] for x in _NOTICEABLE if f"uncut_{x}" in result and x != harm.name]
    others = [x for x in others if losses.is_clear(result, x).any()]

    # Each list has the cells of all points, and within a point those of all demands or nodes.
    by_row = _cells(result, harm) | {title(result, x.name): _changes(result, x) for x in others}
    cut_off = np.ravel(losses.is_cut_off(result))
    by_row["note"], causes = _cut_off_notes(result, cut_off)
    changed = cut_off | np.any([_is_harmed(result, x) for x in (harm, *others)], 0)
    by_point = _cells(_totals(result, harm), harm, "summed_")
    notes = xr.where(result["converged"], "", "not converged")
    by_point["note"] = np.ravel(notes.where(result["valid"], "no valid cutoff"))
    # An automatic cutoff is chosen anew for each cut.
    varies = "cutoff" not in axes and len(np.unique(result["cutoff"])) > 1
    chosen = ["cutoff"] * varies
    places = {title(result, x): formatting.plain_cell(result, x, like=notes) for x in axes + chosen}

    rows: list[list[str]] = []
    uncut = result[f"uncut_{harm.name}"]
    lost = (result[f"{harm.name}_loss"] / uncut.where(uncut > 0)).values.reshape(-1, count)
    spared = (~result["simulated"] & result["valid"]).all(axes[1:])
    for point in np.flatnonzero(~spared.broadcast_like(notes).values):
        order = np.argsort(-lost[point], kind="stable")
        own = [x for x in order if full or changed[point * count + x]]
        place = [cells[point] for cells in places.values()]
        if count > 1:
            totals = (by_point[x][point] if x in by_point else "" for x in by_row)
            rows.append([*place, f"all {count:,}", *totals])
            place = [""] * len(place)
        else:
            own = [0]
            by_row["note"][point] = by_row["note"][point] or by_point["note"][point]
        for row in own if full else own[:_MAX_ROWS]:
            cells = (x[point * count + row] for x in by_row.values())
            rows.append([*place, result[dim].values[row], *cells])
        if len(own) > _MAX_ROWS and not full:
            rows.append([*place, f"and {len(own) - _MAX_ROWS:,} more", *[""] * len(by_row)])

    header = [*places, noun, *by_row]
    if not any(row[-1] for row in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    table = [formatting.table(header, rows)] if rows else []
    return [*table, "\n".join(causes + _cut_notes(result["cut"].values[spared.values], noun, full))]


def _cut_off_notes(result: xr.Dataset, cut_off: np.ndarray) -> tuple[list[str], list[str]]:
    """A note for each row, and a footnote for each cause that the notes refer to."""
    notes = ["cut off" if x else "" for x in cut_off]
    causes, numbers = np.ravel(result.get("limited_by", "")), dict[str, int]()
    for row in np.flatnonzero(cut_off & (causes != "")):
        notes[row] += f" [{numbers.setdefault(causes[row], len(numbers) + 1)}]"
    return notes, [f"[{number}] {x[0].upper()}{x[1:]}." for x, number in numbers.items()]


def _cut_notes(spared: np.ndarray, noun: str, full: bool) -> list[str]:
    lines = []
    if len(spared):
        names = "; ".join(spared) if full else listing(map("({})".format, spared))
        lines.append(
            f"The plan does not use {len(spared):,} of the fibres, so their cuts cost the demands "
            f"nothing: {names}."
        )
    if not full:
        lines.append(f"Each cut lists the {noun}s that it harms noticeably; --full lists all.")
    return [*lines, "± is two standard errors (95%), or more for a total or a loss."]


# The table of a sweep or a frontier, with a row for each point.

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


def sweep_tables(result: xr.Dataset, full: bool) -> list[str]:
    if not has_losses(result):
        return _by_point(result, full)
    # Users, a metric or a minimum ask which points are good, and that is a table of its own.
    asked = _by_point(worst_cut_first(result), full) if "pareto" in result else []
    return [*_cut_tables(result, full), *asked]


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
        title(result, name): formatting.plain_cell(result, name, like=result["converged"])
        for name in axes + derived
    }
    note = ""
    if "best" in result:
        listed[title(result, "objective")] = column(result, "objective")
    shown = [metric]
    if by_demand := measures_in(result, DEMANDS):
        shown = [usual_for_demands(result)] * (metric.over is not DEMANDS) + shown
        if result.sizes["demand"] > 1 and not formatting.adds_up(metric):
            listed |= formatting.totals(result, next(filter(formatting.adds_up, by_demand)))
    shown += [x for x in bounded_measures(result) if x.over is not PAIRS]
    for measure in dict.fromkeys(shown + custom_measures_of(result)):
        more, left_out = formatting.across(result, measure, full)
        listed, note = listed | more, note + left_out * (left_out not in note)
    listed |= _bounded_pairs(result)
    listed |= steady.tails(result)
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
