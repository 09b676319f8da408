"""Each kind of result as plain tables."""

import json
from typing import Any

import numpy as np

from jaxcd.cli import columns, lessons
from jaxcd.cli.cells import measured, table
from jaxcd.cli.columns import ERRORS, column, title
from jaxcd.cli.json_output import points_of
from jaxcd.measures.catalogue import MEASURES
from jaxcd.measures.definition import DEMANDS, NODES, Measure
from jaxcd.results.datasets import measures_in, point_dims
from jaxcd.results.provenance import settings_of
from jaxcd.results.units import shown_unit, unit_of

_MOST_COLUMNS, _MOST_SLOTS, _MOST_RANKED = 8, 30, 15
_FLAT = "(flat): the objective hardly changes near this q, so another seed may give another."
_INFEASIBLE = "INFEASIBLE: this comes closest to the minimums, but does not meet them."


def _objective(result: Any) -> str:
    settings = settings_of(result)
    unit, factor = (
        unit_of(result, settings.get("metric", "v"))
        if settings["objective"] in ("sum", "min")
        else ("", 1)
    )
    error = result.get("objective_se", np.nan)
    text = (
        f"{float(result['objective']) * factor:.4g}"
        if np.isnan(error)
        else measured(result["objective"] * factor, error * factor)
    )
    return f"objective = {text} {unit}".rstrip()


def _optimum(result: Any) -> list[str]:
    lines = [] if result["q"].dims else [f"q = {columns.q_cells(result)[0]}"]
    lines += [_objective(result), *[_INFEASIBLE] * (not result["feasible"])]
    flat = [_FLAT] * bool("q_flat" in result and result["q_flat"].any())
    return ["\n".join(lines), *columns.steady(result), *flat]


def _lesson(result: Any) -> list[str]:
    lines = [_objective(result), *[_INFEASIBLE] * (not result["feasible"])]
    *by_row, summary = columns.steady(result)
    return [
        *by_row,
        *lessons.preferences(result),
        lessons.rivals(result),
        "\n".join([*lines, summary]),
    ]


def _upgrades(result: Any) -> str:
    if "gain" not in result:  # of release 0.1.0
        gain, error = (result[x] * result["p_gen"] / 100 for x in ("d_p_gen", "d_p_gen_se"))
        result = result.assign(gain=gain, gain_se=error, gain_is_clear=gain > 3 * error)
    clear = np.flatnonzero(result["gain_is_clear"].values)
    best = clear[np.argsort(-result["gain"].values[clear])][:_MOST_RANKED]
    listed = [result[x].values[best] for x in ("source", "target")]
    listed += [column(result, name, best) for name in ("p_gen", "gain", "d_p_gen")]
    unknown, channels = int(result["d_p_gen"].isnull().sum()), result.sizes["channel"]
    return table(
        ["channel from", "to", "p_gen", "gain from 1% more", "d_p_gen"], zip(*listed, strict=True)
    ) + (
        f"\nOf {channels} channels, {len(clear)} have a gain that stands out from noise"
        + f", and {unknown} an unknown one" * bool(unknown)
        + "; --json has all."
    )


def _sensitivities(result: Any) -> list[str]:
    parts = [columns.by_node(result), *columns.by_demand(result)]
    if "d_p_gen" in result:
        parts.append(_upgrades(result))
    if "d_p_cons" in result:
        parts.append(f"d_p_cons = {column(result, 'd_p_cons')[0]}")
    in_slots = " Rates and times in it are per slot and in slots." * bool(
        unit_of(result, settings_of(result).get("metric", "v"))[1] != 1
    )
    return [
        *parts,
        f"{_objective(result)}; d_x is its derivative in x.{in_slots}\n"
        f"{columns.run_summary(result)}",
    ]


def _shown_rows(result: Any, measure: Measure) -> tuple[dict[str, int], str]:
    """The first users or demands, each with its column's title, and a note if there are more."""
    [dim] = measure.over.dims
    labels = list(result[dim].values)
    wanted = (
        json.loads(result.attrs.get("requirements", "{}")).get("users", labels)
        if measure.over is NODES
        else labels
    )
    note = f"Showing {_MOST_COLUMNS} of {len(wanted)} {measure.over.noun}s. " * (
        len(wanted) > _MOST_COLUMNS
    )
    word, comma, unit = title(result, measure.name).partition(",")
    return {
        f"{word}({name}){comma}{unit}": labels.index(name) for name in wanted[:_MOST_COLUMNS]
    }, note


def _some_slots(result: Any) -> Any:
    """The first slots one by one, then ever wider steps."""
    size = result.sizes["slot"]
    rows = (
        np.arange(size) if size <= _MOST_SLOTS else np.geomspace(1, size, _MOST_SLOTS).round() - 1
    )
    return result.isel(slot=np.unique(rows).astype(int))


def _trace(result: Any) -> list[str]:
    shown, parts, notes = _some_slots(result), [], {}
    for measure in (*measures_in(result, NODES), *measures_in(result, DEMANDS)):
        rows, notes[measure.over] = _shown_rows(result, measure)
        listed = [column(shown, measure.name, (slice(None), row)) for row in rows.values()]
        parts.append(table(["slot", *rows], zip(shown["slot"].values, *listed, strict=True)))
    return [
        *parts,
        f"{int(result['samples']):,} samples. {ERRORS}\n"
        f"{''.join(notes.values())}--json and --out have every slot and node.",
    ]


def _seconds(result: Any, slots: float) -> str:
    unit, factor = shown_unit(result, "slots")
    return f" ({slots * factor:.4g} {unit})" if unit != "slots" and np.isfinite(slots) else ""


def _recovery(result: Any) -> list[str]:
    shown, settings = _some_slots(result), settings_of(result)
    times = [float(result[f"recovery_time{end}"]) for end in ("", "_low", "_high")]
    time, low, high = (
        f"more than {settings['slots']}" if np.isnan(x) else f"{x:.0f}" for x in times
    )
    margin = f"{100 * settings['margin']:g}% of the steady {float(result['steady_users_v']):.4g}"
    stays = f"once the disruption ends, the users' mean v stays within {margin}"
    if times[0] == 0 and times[2] == 0:
        verdict = f"Nothing to recover from: {stays}."
    elif times[0] == 0:
        verdict = (
            f"No dip was seen: {stays}.\n"
            "Some slots are within noise of that margin; raise --samples to be sure."
        )
    else:
        verdict = (
            "Recovery time, in slots after the disruption ends: "
            f"{time}{_seconds(result, times[0])} "
            f"(95%: {low} to {high}),\nto within {margin}."
        )
    rows = zip(shown["slot"].values, column(shown, "users_v"), strict=True)
    return [table(["slot", "users' mean v"], rows), f"{verdict}\n{ERRORS}"]


def _delivery(result: Any) -> list[str]:
    late, samples = int(result["undelivered"]), int(result["samples"])
    pair, mean = " and ".join(settings_of(result)["between"]), float(result["time"])
    lines = [
        f"time until {pair} share a link {'≥' if late else '='} "
        f"{measured(mean, result['time_se'])} slots{_seconds(result, mean)}"
    ]
    if "fidelity" in result:
        lines.append(f"fidelity = {measured(result['fidelity'], result['fidelity_se'])}")
    rows = (
        (f"{share:.0%}", "not reached" if np.isnan(x) else f"{x:,.0f}{_seconds(result, x)}")
        for share, x in zip(result["share"].values, result["time_quantile"].values, strict=True)
    )
    verdict = "Converged" if result["converged"] else "NOT CONVERGED"
    missing = f", of which {late:,} had not delivered when the work ran out" * bool(late)
    return [
        "\n".join(lines),
        table(["delivered", "by slot"], rows),
        f"{verdict}: {samples:,} samples{missing}.\n{ERRORS}",
    ]


def _status(point: dict[str, Any]) -> str:
    if not point.get("valid", True):
        return "no valid cutoff"
    few = any(np.any(x) for name, x in point.items() if name in ("few_events", "demand_few_events"))
    return "few events" * few if point["converged"] else "not converged"


def _q_by_point(result: Any) -> list[str]:
    if "q" not in result or result["q"].dims != ("point", "node"):
        return []
    header = ["node", *(f"q, point {point}" for point in result["point"].values)]
    rows = zip(result["node"].values, result["q"].values.T, strict=True)
    return [table(header, ([node, *(f"{x:.3g}" for x in q)] for node, q in rows))]


def _points(result: Any) -> list[str]:
    requirements = json.loads(result.attrs.get("requirements", "{}"))
    usual = next(
        x for x in (*measures_in(result, DEMANDS), *measures_in(result, NODES)) if x.bounded
    )
    metric = MEASURES[requirements.get("metric", "v")] if requirements else usual
    (shown, note), factor = _shown_rows(result, metric), unit_of(result, metric.name)[1]
    axes = point_dims(result)
    axes += ["q"] * ("point" in axes and result["q"].ndim == 1)
    axes += ["cutoff"] * ("cutoff" in result.data_vars and len(np.unique(result["cutoff"])) > 1)
    flags = [name for name in ("pareto", "feasible", "optimal") if name in result]
    rows = [
        [
            *(f"{point[x]:.6g}" if isinstance(point[x], float) else point[x] for x in axes),
            *(
                measured(*(point[metric.name + end][row] * factor for end in ("", "_se")))
                for row in shown.values()
            ),
            *(("yes" if point[x] else "no") + "?" * bool(point[f"{x}_uncertain"]) for x in flags),
            _status(point),
        ]
        for point in points_of(result)
    ]
    header = [*axes, *shown, *flags] + ["note"] * any(row[-1] for row in rows)
    doubt = " A ? marks what is within sampling error." * bool(flags)
    empty = (
        f"\nThe optimal region is empty; {x}." if (x := result.attrs.get("empty_region")) else ""
    )
    return [
        *_q_by_point(result),
        table(header, (row[: len(header)] for row in rows)),
        f"{ERRORS}{doubt}\n{note}--json and --out have all other measures.{empty}",
    ]


_BY_KIND = {
    "steady_state": columns.steady,
    "evolve": _trace,
    "sweep": _points,
    "frontier": _points,
    "optimize": _optimum,
    "learn": _lesson,
    "sensitivities": _sensitivities,
    "recovery": _recovery,
    "delivery": _delivery,
}


def render(result: Any) -> str:
    return "\n\n".join(_BY_KIND[result.attrs["kind"]](result))
