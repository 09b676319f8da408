"""What each cut costs, the worst first."""

import numpy as np
import xarray as xr

from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import Measure
from jaxcd.errors import listing
from jaxcd.results import losses
from jaxcd.results.datasets import point_dims
from jaxcd.results.tables import formatting, value_cells
from jaxcd.results.tables.value_cells import Columns, column, title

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
        title(result, harm.name, "uncut {}"): value_cells.plain(result, uncut, digits=3),
        title(result, harm.name): column(result, after),
        "lost, %": list(map(_percent, *values, np.ravel(was_run))),
    }


def _changes(result: xr.Dataset, measure: Measure) -> list[str]:
    before, after = (value_cells.plain(result, x + measure.name, digits=3) for x in ("uncut_", ""))
    clear = np.ravel(losses.is_clear(result, measure))
    cells = zip(before, after, clear, strict=True)
    return [f"{x} to {y}" if differs and x != y else "" for x, y, differs in cells]


def _is_harmed(result: xr.Dataset, measure: Measure) -> np.ndarray:
    minimum = _NOTICEABLE[measure.name] * result[f"uncut_{measure.name}"]
    return np.ravel(losses.is_clear(result, measure) & (losses.loss(result, measure)[0] > minimum))


def tables(result: xr.Dataset, full: bool) -> list[str]:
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
    places = {title(result, x): value_cells.plain(result, x, like=notes) for x in axes + chosen}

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
    return [*table, "\n".join(causes + _notes(result["cut"].values[spared.values], noun, full))]


def _cut_off_notes(result: xr.Dataset, cut_off: np.ndarray) -> tuple[list[str], list[str]]:
    """A note for each row, and a footnote for each cause that the notes refer to."""
    notes = ["cut off" if x else "" for x in cut_off]
    causes, numbers = np.ravel(result.get("limited_by", "")), dict[str, int]()
    for row in np.flatnonzero(cut_off & (causes != "")):
        notes[row] += f" [{numbers.setdefault(causes[row], len(numbers) + 1)}]"
    return notes, [f"[{number}] {x[0].upper()}{x[1:]}." for x, number in numbers.items()]


def _notes(spared: np.ndarray, noun: str, full: bool) -> list[str]:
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
