"""The tables of a sweep or a frontier, with a row for each point or cut."""

import numpy as np
import xarray as xr

from jaxcd.custom_types import Booleans
from jaxcd.display import Part, table, table_of
from jaxcd.engine.measures.catalogue import MEASURES, named
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Measure
from jaxcd.errors import listing, option
from jaxcd.parameters import PARAMETERS
from jaxcd.results import losses
from jaxcd.results.datasets import Names, measures_in, point_dims
from jaxcd.results.description import Described, few_events_flag
from jaxcd.results.focus import (
    bounded_measures,
    leading_measure,
    usual_for_demands,
    with_point_values,
)
from jaxcd.results.gains import has_gains
from jaxcd.results.groups import groups_as_nodes, shows_groups
from jaxcd.results.losses import has_losses, worst_cut_first
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting, steady
from jaxcd.results.tables.additions import addition_tables
from jaxcd.results.tables.formatting import Columns, amount, column, title
from jaxcd.results.tables.steady import errors
from jaxcd.variables import BEST, OPTIMAL, PARETO, VERDICTS, Role, ValuePart, Variable

_MAX_ROWS = 8  # of demands or nodes under one cut, unless all are asked for
_TIE = "tie: another point is as good for some {}s and better for the rest; {} drops it."

_Cells = dict[str, list[str]]


def _percent(uncut: float, uncut_se: float, after: float, after_se: float, was_run: bool) -> str:
    """The share lost. The less is left, the less it matters how well the uncut value is known."""
    if not uncut > 0:
        return "-"
    if after == after_se == 0:
        return "100"
    error = np.hypot(after_se, uncut_se * after / uncut) / uncut if was_run else 0
    return f"{100 * (1 - after / uncut):z.1f} ± {200 * error:.1f}"


def _cells(result: xr.Dataset, harm: Measure, after: Variable) -> _Cells:
    """`after` is the measure, or its total."""
    uncut = after.as_role(Role.UNCUT)
    values = [np.ravel(result[x.name]) for x in (*uncut.parts, *after.parts)]
    was_run = result["simulated"].broadcast_like(result[after.name])
    return {
        title(result, harm.name, "uncut {}"): formatting.plain_cell(result, uncut.name, digits=3),
        title(result, harm.name): column(result, after.name),
        "lost, %": list(map(_percent, *values, np.ravel(was_run))),
    }


def _changes(result: xr.Dataset, measure: Measure) -> list[str]:
    before, after = (
        formatting.plain_cell(result, x.of(measure.name), digits=3) for x in (Role.UNCUT, Role.OWN)
    )
    clear = np.ravel(losses.is_clear(result, measure))
    cells = zip(before, after, clear, strict=True)
    return [f"{x} to {y}" if differs and x != y else "" for x, y, differs in cells]


def _is_harmed(result: xr.Dataset, measure: Measure) -> Booleans:
    minimum = measure.noticeable * result[Role.UNCUT.of(measure.name)]
    return np.ravel(losses.is_clear(result, measure) & (losses.loss(result, measure)[0] > minimum))


class _Cuts:
    """What each cut costs, the worst first, in total and to the demands or nodes that it harms.

    Each list has the cells of all points, and within a point those of all demands or nodes.
    """

    def __init__(self, result: xr.Dataset, full: bool) -> None:
        harm, result = losses.harm_measure(result), losses.counted(losses.worst_cut_first(result))
        axes = ["cut", *(x for x in point_dims(result) if x != "cut")]
        result = result.transpose(*axes, ...)
        self._result, self._harm, self._axes, self._full = result, harm, axes, full
        self._labels = result[harm.over.dims[0]].values

        compared = (x for x in MEASURES.values() if x.noticeable and x is not harm)
        others = [x for x in compared if Role.UNCUT.of(x.name) in result]
        others = [x for x in others if losses.is_clear(result, x).any()]
        cut_off = np.ravel(losses.is_cut_off(result))
        self._is_changed = cut_off | np.any([_is_harmed(result, x) for x in (harm, *others)], 0)
        self._by_row = _cells(result, harm, harm.variable)
        self._by_row |= {title(result, x.name): _changes(result, x) for x in others}
        self._by_row["note"], self._causes = _cut_off_notes(result, cut_off)

        totals = formatting.summed(result, harm, Role.UNCUT, Role.OWN)
        totals = totals.assign(simulated=result["simulated"])
        self._by_point = _cells(totals, harm, harm.variable.total)
        notes = xr.where(result["converged"], "", "not converged")
        self._by_point["note"] = list(np.ravel(notes.where(result["valid"], "no valid cutoff")))

        uncut = result[Role.UNCUT.of(harm.name)]
        lost = result[Role.LOSS.of(harm.name)] / uncut.where(uncut > 0)
        self._lost = lost.values.reshape(-1, len(self._labels))

    def tables(self) -> list[Part]:
        result, noun, places = self._result, self._harm.over.noun, self._places()
        spared = (~result["simulated"] & result["valid"]).all(self._axes[1:])
        rows = []
        for point in np.flatnonzero(~spared.broadcast_like(result["converged"]).values).tolist():
            first, *others = self._rows_at(point)
            rows.append([*(cells[point] for cells in places.values()), *first])
            rows += [[*("" for _ in places), *row] for row in others]
        header = [*places, noun, *self._by_row]
        if not any(row[-1] for row in rows):
            header, rows = header[:-1], [row[:-1] for row in rows]
        notes = self._causes + _cut_notes(result["cut"].values[spared.values], noun, self._full)
        tables = [table(header, rows)] if rows else []
        return [*tables, "\n".join(notes)]

    def _places(self) -> _Cells:
        result, names = self._result, list(self._axes)
        if "cutoff" not in names and len(np.unique(result["cutoff"])) > 1:
            names.append("cutoff")  # an automatic one is chosen anew for each cut
        like = result["converged"]
        return {title(result, x): formatting.plain_cell(result, x, like=like) for x in names}

    def _rows_at(self, point: int) -> list[list[str]]:
        count = len(self._labels)

        def row(index: int) -> list[str]:
            return [self._labels[index], *(x[point * count + index] for x in self._by_row.values())]

        if count == 1:
            *cells, note = row(0)
            return [[*cells, note or self._by_point["note"][point]]]
        totals = [self._by_point[x][point] if x in self._by_point else "" for x in self._by_row]
        order = np.argsort(-self._lost[point], kind="stable").tolist()
        own = [x for x in order if self._full or self._is_changed[point * count + x]]
        shown = own if self._full else own[:_MAX_ROWS]
        rows = [[f"all {count:,}", *totals], *map(row, shown)]
        if len(shown) < len(own):
            rows.append([f"and {len(own) - len(shown):,} more", *("" for _ in self._by_row)])
        return rows


def _cut_off_notes(result: xr.Dataset, cut_off: Booleans) -> tuple[list[str], list[str]]:
    """A note for each row, and a footnote for each cause that the notes refer to."""
    notes = ["cut off" if x else "" for x in cut_off]
    causes, numbers = np.ravel(result.get("limited_by", "")), dict[str, int]()
    for row in np.flatnonzero(cut_off & (causes != "")):
        notes[row] += f" [{numbers.setdefault(causes[row], len(numbers) + 1)}]"
    return notes, [f"[{number}] {x[0].upper()}{x[1:]}." for x, number in numbers.items()]


def _cut_notes(spared: Names, noun: str, full: bool) -> list[str]:
    lines = []
    if len(spared):
        names = "; ".join(spared) if full else listing(map("({})".format, spared))
        lines.append(
            f"The plan does not use {len(spared):,} of the fibres, so their cuts cost the demands "
            f"nothing: {names}."
        )
    if not full:
        lines.append(
            f"Each cut lists the {noun}s that it harms noticeably; "
            f"{formatting.full_option()} lists all."
        )
    return [*lines, "± is two standard errors (95%), or more for a total or a loss."]


def _flag(result: xr.Dataset, verdict: Variable) -> list[str]:
    tied = result.get("tied", False) & (verdict in (PARETO, OPTIMAL))
    yes, no = xr.where(tied, "tie", "yes"), "" if verdict == BEST else "no"
    words = np.ravel(xr.where(result[verdict.name], yes, no))
    doubts = np.ravel(result[ValuePart.DOUBT.of(verdict.name)])
    return [f"{word}?" if x else word for word, x in zip(words, doubts, strict=True)]


def _notes(result: xr.Dataset, metric: Measure) -> list[str]:
    flags = result.get(few_events_flag(metric.over).name)
    few = False if flags is None else flags.any(metric.over.dims)
    notes = xr.where(result["converged"], xr.where(few, "few events", ""), "not converged")
    if "cut_short" in result:
        notes = notes.where(~result["cut_short"], "search cut short")
    return list(np.ravel(notes.where(result.get("valid", True), "no valid cutoff")))


def _bounded_pairs(result: xr.Dataset) -> Columns:
    listed: Columns = {}
    for each in Described(result).requirements.get("minimums", []):
        if (measure := named(each["metric"])).over is PAIRS:
            pair = result.sel(dict(zip(PAIRS.dims, each["nodes"], strict=True)))
            listed[title(result, measure.name) + f"({','.join(each['nodes'])})"] = column(
                pair, measure.name
            )
    return listed


def _q_by_point(result: xr.Dataset) -> list[Part]:
    if "q" not in result or result["q"].dims != ("point", "node"):
        return []
    listed = {f"q, point {x}": column(result.sel(point=x), "q") for x in result["point"].values}
    return [table_of({"node": result["node"].values} | listed)]


def _best(result: xr.Dataset, axes: list[str]) -> str:
    best, label = np.argwhere(result["best"].values), quantity(result, "objective").label
    if not len(best):
        return (
            "No point is best: none is feasible with a finite objective. Sweep other values, or "
            "ask for less."
        )
    point = result.isel(dict(zip(axes, best[0], strict=True)))
    place = ", ".join(f"{name} = {amount(point, name)}" for name in axes) or "the only point"
    ties = f"; {len(best) - 1} more with the same value" if len(best) > 1 else ""
    return f"Best: {place} ({label} = {amount(point, 'objective')}){ties}."


def sweep_tables(result: xr.Dataset, full: bool) -> list[Part]:
    if has_gains(result):
        return addition_tables(result, full)
    if not has_losses(result):
        return _by_point(result, full)
    # Users, a metric or a minimum ask which points are good, and that is a table of its own.
    asked = _by_point(worst_cut_first(result), full) if "pareto" in result else []
    return [*_Cuts(result, full).tables(), *asked]


def _by_point(result: xr.Dataset, full: bool) -> list[Part]:
    result, axes, metric = with_point_values(result), point_dims(result), leading_measure(result)
    derived = [
        name
        for name in PARAMETERS
        if name in result.variables
        and name not in axes
        and result[name].dims == result["converged"].dims
        and len(np.unique(result[name])) > 1
    ]
    listed: Columns = {
        title(result, name): formatting.plain_cell(result, name, like=result["converged"])
        for name in axes + derived
    }
    if "best" in result:
        listed[title(result, "objective")] = column(result, "objective")
    measured, left_out = _measures(result, metric, full)
    flags = {x.name: _flag(result, x) for x in VERDICTS if x.name in result}
    listed |= {**measured, **_bounded_pairs(result), **steady.headlines(result), **flags}
    if any(notes := _notes(result, metric)):
        listed["note"] = notes

    lines = [_best(result, axes)] if "best" in result else []
    if "tied" in result and result["tied"].any():
        lines.append(
            _TIE.format("demand" if metric.over is DEMANDS else "user", option("strict", True))
        )
    if why := result.attrs.get("empty_region"):
        lines.append(f"The optimal region is empty; {why}.")
    doubts = " A ? marks what is within sampling error." if flags else ""
    lines += [errors(result) + doubts, left_out + formatting.raw_values_have("all other measures")]
    return [*_q_by_point(result), table_of(listed), "\n".join(lines)]


def _measures(result: xr.Dataset, metric: Measure, full: bool) -> tuple[Columns, str]:
    """The columns of what the study was for, and a note on the rows that have none."""
    listed: Columns = {}
    shown = [metric]
    if by_demand := measures_in(result, DEMANDS):
        if metric.over is not DEMANDS:
            shown.insert(0, usual_for_demands(result))
        if result.sizes["demand"] > 1 and not formatting.adds_up(metric):
            listed |= formatting.totals(result, next(filter(formatting.adds_up, by_demand)))
    shown += [x for x in bounded_measures(result) if x.over is not PAIRS]
    notes = []
    for measure in dict.fromkeys(shown + Described(result).custom_measures):
        by_group = measure.over is NODES and shows_groups(result)
        more, left_out = formatting.across(
            groups_as_nodes(result) if by_group else result, measure, full
        )
        listed |= more
        notes.append(left_out)
    return listed, "".join(dict.fromkeys(notes))
