"""The tables of one steady state: its demands, nodes and channels, its quantiles and its plan."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxcd.checks import rounded
from jaxcd.engine.measures.by_demand import QUANTILE_MEASURES
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Range
from jaxcd.errors import listing
from jaxcd.results.datasets import ends_of, few_events_name, measures_in
from jaxcd.results.focus import (
    compared_measure,
    convergence_warning,
    is_saturated,
    ranges_shown,
    requested_rates,
    worst_first,
    worth_showing,
)
from jaxcd.results.plan_record import plan_in
from jaxcd.results.quantities import quantity, slot_time_of
from jaxcd.results.tables import formatting
from jaxcd.results.tables.formatting import MOST_DEMANDS, Columns, amount, column, table, title

# A result's plan and ceiling, as text.


def plan_tables(result: Any, full: bool) -> list[str]:
    if (plan := plan_in(result)) is None:
        return []
    ceiling, demands = _ceiling(result, plan), plan["demands"]
    if len(demands) > MOST_DEMANDS and not full:
        paths = sum(len(each["paths"]) for each in demands)
        return [f"The plan has {paths:,} paths; --full and --json list them.\n{ceiling}"]
    shown = ["stock"] + ["rounds"] * any(each["rounds"] for each in demands)
    rows = []
    for each in demands:
        routes = [" - ".join(path) for path in each["paths"]]
        routes += [f"also {' - '.join(path)}" for path in each.get("other_routes", [])]
        first, *others = routes + ["and more"] * ("has_more_routes" in each) or ["none"]
        rows.append([*each["nodes"], *(each[name] for name in shown), first])
        rows += [[""] * (2 + len(shown)) + [path] for path in others]
    lines = [table(["plan from", "to", *shown, "paths"], rows)]
    if any("other_routes" in each for each in demands):
        lines.append('"also" marks a route whose links the pair takes, though it is not its path.')
    return ["\n".join([*lines, ceiling])]


def ceiling_as_rate(result: Any) -> str:
    """For a demand that asks in every slot, whose rate per slot is the ceiling's factor itself."""
    factor, slot_time = float(result["ceiling"]), slot_time_of(result)
    return f"{rounded(factor / slot_time)} Hz" if slot_time else f"{factor:.3g} requests per slot"


def _ceiling(result: Any, plan: dict[str, Any]) -> str:
    """Results before release 0.4.0 have only the limiting channels."""
    if not (factor := float(result["ceiling"])):
        which = "any" if "ceiling_leaves_out" in plan else "one"
        return f"Ceiling: 0, since no path can carry {which} of the demands."
    saturated, rate = is_saturated(result), ceiling_as_rate(result)
    amount = f"{rounded(factor)} times these demands"
    if saturated.all():
        amount = rate + " for every demand at once" * (len(saturated) > 1)
    lines = [f"Ceiling: the network carries at most {amount}, under any policy but many-swaps."]
    if saturated.any() and not saturated.all():
        lines.append(f"A rate of max counts as one request in every slot, so there it is {rate}.")
    limits = [f"swaps at {node}" for node in plan.get("limiting_nodes", [])]
    limits += [" - ".join(ends) for ends in plan["limiting_channels"]]
    if not plan.get("ceiling_is_tight", True):
        lines.append(
            "Its calculation stopped early, so this is a looser bound: the true one may be lower."
        )
        lines.append(f"It is set mostly by {listing(limits)}.")
    elif limits:
        lines.append(f"It is set by {listing(limits)}.")
    if left_out := plan.get("ceiling_leaves_out"):
        names = listing(" - ".join(ends) for ends in left_out)
        lines.append(f"It leaves out {names}, which no path of at most M hops can carry.")
    return "\n".join(lines)


# The quantiles of each demand's wait and fidelity.

NOTE = (
    "A quantile is the value that this share of the requests served, or of their links, does not "
    "exceed. Its 95% interval is in brackets, unless it is exact."
)


def cells(result: xr.Dataset, name: str) -> list[str]:
    factor = quantity(result, name).factor

    def cell(*values: float) -> str:
        value, low, high = (formatting.number(float(x)) for x in values)
        if value == "-" or low == high:
            return value
        return f"{value} (at least {low})" if high == "-" else f"{value} ({low} to {high})"

    parts = (np.ravel(result[name + ending] * factor) for ending in ("", "_low", "_high"))
    return list(map(cell, *parts))


def quantile_tables(result: xr.Dataset, rows: Any = ...) -> list[str]:
    """A row for each share of each demand."""
    if "demand" not in result.dims or "share" not in result.dims:
        return []
    shown = result if rows is ... else result.isel(demand=rows)
    shares = [f"{x:.0%}" for x in shown["share"].values]
    blank = [""] * (len(shares) - 1)
    listed: Columns = {
        title: [cell for x in shown[name].values for cell in (x, *blank)]
        for title, name in (("demand from", "demand_source"), ("to", "demand_target"))
    }
    listed["quantile"] = shares * shown.sizes["demand"]
    for measure in (x for x in QUANTILE_MEASURES if x.name in shown):
        unit = quantity(shown, measure.name).unit
        listed[measure.label + f", {unit}" * bool(unit)] = cells(shown, measure.name)
    return [f"{formatting.table_of(listed)}\n{NOTE}"]


def tails(result: xr.Dataset) -> Columns:
    """For the points of a sweep: the worst demand's long waits and poor links."""
    listed: Columns = {}
    for measure in (x for x in QUANTILE_MEASURES if x.name in result):
        share, sign = (0.99, 1) if measure.less_is_better else (0.05, -1)
        at = result.sel(share=share)
        worst = at.isel(demand=(sign * at[measure.name]).fillna(np.inf).argmax("demand"))
        unit, several = quantity(result, measure.name).unit, result.sizes["demand"] > 1
        title = "worst " * several + f"{share:.0%} {measure.label}" + f", {unit}" * bool(unit)
        listed[title] = cells(worst, measure.name)
    return listed


# The tables of one steady state: by demand first, then by node, pair and channel.

_WORST_DEMANDS = 10
_FURTHER_BY_NODE = ("v_start", "k_start", "d_q", "d_p_swap")
_INFEASIBLE = (
    "INFEASIBLE: this comes closest to the minimums, but does not meet them. Ask for less, or "
    "improve the hardware."
)


def errors(result: Any) -> str:
    of_totals = ", or more for a total" * (result.sizes.get("demand", 0) > 1)
    return f"± is two standard errors (95%){of_totals}."


def _table(result: Any, over: Range, labels: Columns, names: list[str], rows: Any = ...) -> str:
    listed = labels | {title(result, name): column(result, name, rows) for name in names}
    if over is DEMANDS and "service" in names:
        shares = zip(listed[title(result, "service")], is_saturated(result)[rows], strict=True)
        listed[title(result, "service")] = ["" if hidden else x for x, hidden in shares]
    if over is DEMANDS and "limited_by" in result:
        listed["limited by"] = result["limited_by"].values[rows]
    if (flags := result.get(few_events_name(over))) is not None and flags.values[rows].any():
        listed["note"] = ["few events" * bool(x) for x in np.ravel(flags.values[rows])]
    return formatting.table_of(listed)


def ends(result: Any, over: Range, rows: Any = ...) -> Columns:
    sources, targets = np.array(ends_of(result, over), object).reshape(-1, 2)[rows].T
    return {f"{over.noun} from": sources, "to": targets}


def q_cells(result: Any) -> list[str]:
    flat = np.ravel(result.get("q_flat", np.zeros(result["q"].shape)))
    return [
        q + " (flat)" * bool(x)
        for q, x in zip(formatting.plain_cell(result, "q", digits=3), flat, strict=True)
    ]


def _by_node(result: Any, measured: bool) -> list[str]:
    """What a study found for each node is shown also where the nodes' measures are not."""
    labels = {"node": result["node"].values}
    if "q" in result and result["q"].dims == NODES.dims:
        labels["q"] = q_cells(result)
    names = [x.name for x in measures_in(result, NODES) if measured]
    names += [x for x in _FURTHER_BY_NODE if x in result]
    return [_table(result, NODES, labels, names)] if names or "q" in labels else []


def _by_pair(result: Any, names: list[str]) -> str:
    rows, nodes = np.nonzero(np.triu(result[names[0]].values > 0)), result["node_a"].values
    labels = {"node": nodes[rows[0]], "and": nodes[rows[1]]}
    left_out = "Pairs left out never shared a link in this run."
    return f"{_table(result, PAIRS, labels, names, rows)}\n{left_out}"


def _totals(result: Any) -> str:
    count, rates = result.sizes["demand"], requested_rates(result)
    served, *others = filter(formatting.adds_up, measures_in(result, DEMANDS))
    requested, (summed, name) = sum(rates), formatting.total(result, served)
    asked = summed.drop_vars(f"{name}_se").assign({name: requested})
    percent = min(100 * float(summed[name]) / requested, 100)  # only noise takes it higher
    share = f" of {amount(asked, name)} requested ({percent:.3g}%)"
    parts = [
        f"{amount(summed, name)} served{share * (not is_saturated(result).any())}",
        *(f"{x.label} {amount(*formatting.total(result, x))}" for x in others),
    ]
    return f"Total of {count:,} demand{'s' * (count > 1)}: {'; '.join(parts)}."


def _by_demand(result: Any, names: list[str], full: bool) -> str:
    count, metric = result.sizes["demand"], compared_measure(result)
    rows: Any = ...
    rest = ""
    if count > formatting.MOST_DEMANDS and not full:
        rows = worst_first(result[metric.name].values, metric.less_is_better)[:_WORST_DEMANDS]
        rest = f"\nThe {len(rows)} worst by {metric.word} are shown; --full and --json have all."
    names = [x for x in names if worth_showing(result, x)]
    names = sorted(names, key=lambda name: name != metric.name or metric.bounded)
    table = _table(result, DEMANDS, ends(result, DEMANDS, rows), names, rows)
    return "\n\n".join([f"{table}\n{_totals(result)}{rest}", *quantile_tables(result, rows)])


def by_row(result: Any, full: bool) -> list[str]:
    shown, steady_tables = ranges_shown(result, full), []
    for over in dict.fromkeys([*shown, NODES]):
        names = [x.name for x in measures_in(result, over)]
        if over is NODES:
            steady_tables += _by_node(result, measured=over in shown)
        elif names and over is DEMANDS:
            steady_tables += [_by_demand(result, names, full), *plan_tables(result, full)]
        elif names and over is PAIRS:
            steady_tables.append(_by_pair(result, names))
        elif names:
            steady_tables.append(_table(result, over, ends(result, over), names))
    return steady_tables


def run_summary(result: Any, full: bool) -> str:
    verdict = convergence_warning(result) or "Converged"
    verdict += ". The final run" * bool(result.get("cut_short", False))
    samples, slots, burn_in = (int(result[name]) for name in ("samples", "slots", "burn_in"))
    cutoff = json.loads(result.attrs["model"])["cutoff"]
    hidden = " --full adds the nodes and channels." * (NODES not in ranges_shown(result, full))
    near_zero = result.attrs.get("near_zero")
    bounds = f"Near zero, and known only as an upper bound: {near_zero}.\n" * bool(near_zero)
    return (
        f"{bounds}{verdict}: {samples:,} samples of {slots:,} slots after {burn_in:,} of burn-in; "
        f"cutoff {cutoff:,}{formatting.seconds(result, cutoff)}.\n{errors(result)}{hidden}"
    )


def steady_tables(result: Any, full: bool) -> list[str]:
    return [*by_row(result, full), run_summary(result, full)]


def objective(result: Any) -> list[str]:
    feasible = result.get("feasible", True)
    return [f"objective = {amount(result, 'objective')}", *[_INFEASIBLE] * (not feasible)]
