"""The tables of one steady state: its demands, nodes and channels, its statistics and its plan."""

from dataclasses import replace

import numpy as np
import xarray as xr

from jaxcd.checks import rounded
from jaxcd.display import MOST_DEMANDS, Part, Table, table, table_of
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Range
from jaxcd.errors import listing
from jaxcd.results.datasets import ends_of, measures_in
from jaxcd.results.description import Described, few_events_flag
from jaxcd.results.focus import (
    compared_measure,
    convergence_warning,
    is_saturated,
    ranges_shown,
    requested_rates,
    worst_first,
    worth_showing,
)
from jaxcd.results.plan_record import PlanRecord, plan_in
from jaxcd.results.quantities import slot_time_of
from jaxcd.results.tables import formatting
from jaxcd.results.tables.formatting import (
    Columns,
    Selection,
    amount,
    column,
    full_option,
    raw_values,
    title,
    with_unit,
)
from jaxcd.variables import Axis, Placement, ValuePart

_WORST_DEMANDS = 10
_INFEASIBLE = (
    "INFEASIBLE: this comes closest to the minimums, but does not meet them. Ask for less, or "
    "improve the hardware."
)


def plan_tables(result: xr.Dataset, full: bool) -> list[Part]:
    if (plan := plan_in(result)) is None:
        return []
    ceiling, demands = _ceiling(result, plan), plan["demands"]
    if len(demands) > MOST_DEMANDS and not full:
        paths = sum(len(each["paths"]) for each in demands)
        where = f"{full_option()} and {raw_values()}"
        return [f"The plan has {paths:,} paths; {where} list them.\n{ceiling}"]
    shown = ["stock", "rounds"] if any(each["rounds"] for each in demands) else ["stock"]
    rows: list[list[object]] = []
    for each in demands:
        routes = [" - ".join(path) for path in each["paths"]]
        routes += [f"also {' - '.join(path)}" for path in each.get("other_routes", [])]
        if "has_more_routes" in each:
            routes.append("and more")
        first, *others = routes or ["none"]
        cells = [*each["nodes"], *(each.get(name) for name in shown)]
        rows.append([*cells, first])
        rows += [[*("" for _ in cells), path] for path in others]
    lines = []
    if any("other_routes" in each for each in demands):
        lines.append('"also" marks a route whose links the pair takes, though it is not its path.')
    return [table(["plan from", "to", *shown, "paths"], rows, "\n".join([*lines, ceiling]))]


def ceiling_as_rate(result: xr.Dataset) -> str:
    """For a demand that asks in every slot, whose rate per slot is the ceiling's factor itself."""
    factor, slot_time = float(result["ceiling"]), slot_time_of(result)
    return (
        f"{rounded(float(factor / slot_time))} Hz"
        if slot_time
        else f"{factor:.3g} requests per slot"
    )


def _ceiling(result: xr.Dataset, plan: PlanRecord) -> str:
    """Results before release 0.4.0 have only the limiting channels."""
    if not (factor := float(result["ceiling"])):
        which = "any" if "ceiling_leaves_out" in plan else "one"
        return f"Ceiling: 0, since no path can carry {which} of the demands."
    saturated, rate = is_saturated(result), ceiling_as_rate(result)
    amount = f"{rounded(factor)} times these demands"
    if saturated.all():
        amount = f"{rate} for every demand at once" if len(saturated) > 1 else rate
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


def _statistic_tables(result: xr.Dataset, rows: Selection) -> list[Part]:
    """One for each axis that statistics have their values along."""
    shown = result if rows is ... else result.isel(demand=rows)
    axes = dict.fromkeys(x.axis for x in Described(result).statistics if x.axis)
    return [_along(shown, axis) for axis in axes if axis.name in result.dims]


def _along(result: xr.Dataset, axis: Axis) -> Table:
    """A row for each label of each demand."""
    labels = [axis.form.format(x) for x in result[axis.name].values]
    blank = ["" for _ in labels[1:]]
    listed: Columns = {
        heading: [cell for end in cells for cell in (end, *blank)]
        for heading, cells in ends(result, DEMANDS).items()
    }
    listed[axis.title] = labels * result.sizes["demand"]
    for each in Described(result).statistics:
        if each.axis == axis and each.part is ValuePart.VALUE:
            listed[with_unit(each.label, result, each.name)] = column(result, each.name)
    return table_of(listed, axis.note)


def headlines(result: xr.Dataset) -> Columns:
    """For the points of a sweep: the worst demand's value at one label of each statistic."""
    listed: Columns = {}
    for each in Described(result).statistics:
        if each.axis is None or each.headline is None:
            continue
        at, sign = result.sel({each.axis.name: each.headline}), 1 if each.less_is_better else -1
        worst = at.isel(demand=(sign * at[each.name]).fillna(np.inf).argmax("demand"))
        words = f"{each.axis.form.format(each.headline)} {each.label}"
        if result.sizes["demand"] > 1:
            words = f"worst {words}"
        listed[with_unit(words, result, each.name)] = column(worst, each.name)
    return listed


def errors(result: xr.Dataset | xr.DataArray) -> str:
    of_totals = ", or more for a total" if result.sizes.get("demand", 0) > 1 else ""
    return f"± is two standard errors (95%){of_totals}."


def _table(
    result: xr.Dataset, over: Range, labels: Columns, names: list[str], rows: Selection = ...
) -> Table:
    listed: Columns = labels | {title(result, name): column(result, name, rows) for name in names}
    if over is DEMANDS and "service" in names:
        shares = zip(listed[title(result, "service")], is_saturated(result)[rows], strict=True)
        listed[title(result, "service")] = ["" if hidden else x for x, hidden in shares]
    if over is DEMANDS and "limited_by" in result:
        listed["limited by"] = result["limited_by"].values[rows]
    if (flags := result.get(few_events_flag(over).name)) is not None and flags.values[rows].any():
        listed["note"] = ["few events" if x else "" for x in np.ravel(flags.values[rows])]
    return table_of(listed)


def ends(result: xr.Dataset, over: Range, rows: Selection = ...) -> Columns:
    sources, targets = np.array(ends_of(result, over), object).reshape(-1, 2)[rows].T
    return {f"{over.noun} from": sources, "to": targets}


def q_cells(result: xr.Dataset) -> list[str]:
    flat = np.ravel(result.get("q_flat", np.zeros(result["q"].shape)))
    return [
        f"{q} (flat)" if x else q
        for q, x in zip(formatting.plain_cell(result, "q", digits=3), flat, strict=True)
    ]


def _by_node(result: xr.Dataset, measured: bool) -> list[Part]:
    """What a study found for each node is shown also where the nodes' measures are not."""
    labels: Columns = {"node": result["node"].values}
    if "q" in result and result["q"].dims == NODES.dims:
        labels["q"] = q_cells(result)
    names = [x.name for x in measures_in(result, NODES) if measured]
    names += Described(result).shown(Placement.BESIDE_NODES)
    return [_table(result, NODES, labels, names)] if names or "q" in labels else []


def _by_pair(result: xr.Dataset, names: list[str]) -> Table:
    rows, nodes = np.nonzero(np.triu(result[names[0]].values > 0)), result["node_a"].values
    labels: Columns = {"node": nodes[rows[0]], "and": nodes[rows[1]]}
    left_out = "Pairs left out never shared a link in this run."
    return replace(_table(result, PAIRS, labels, names, rows), note=left_out)


def _totals(result: xr.Dataset) -> str:
    count, rates = result.sizes["demand"], requested_rates(result)
    served, *others = filter(formatting.adds_up, measures_in(result, DEMANDS))
    requested, (summed, name) = sum(rates), formatting.total(result, served)
    share = ""
    if not is_saturated(result).any():
        asked = summed.drop_vars(ValuePart.ERROR.of(name)).assign({name: requested})
        percent = min(100 * float(summed[name]) / requested, 100)  # only noise takes it higher
        share = f" of {amount(asked, name)} requested ({percent:.3g}%)"
    parts = [
        f"{amount(summed, name)} served{share}",
        *(f"{x.label} {amount(*formatting.total(result, x))}" for x in others),
    ]
    return f"Total of {count:,} {'demands' if count > 1 else 'demand'}: {'; '.join(parts)}."


def _by_demand(result: xr.Dataset, names: list[str], full: bool) -> list[Part]:
    count, metric = result.sizes["demand"], compared_measure(result)
    rows: Selection = ...
    rest = ""
    if count > MOST_DEMANDS and not full:
        rows = worst_first(result[metric.name].values, metric.less_is_better)[:_WORST_DEMANDS]
        where = f"{full_option()} and {raw_values()}"
        rest = f"\nThe {len(rows)} worst by {metric.word} are shown; {where} have all."
    names = [x for x in names if worth_showing(result, x)]
    names = sorted(names, key=lambda name: name != metric.name or metric.bounded)
    demands = _table(result, DEMANDS, ends(result, DEMANDS, rows), names, rows)
    return [replace(demands, note=_totals(result) + rest), *_statistic_tables(result, rows)]


def by_row(result: xr.Dataset, full: bool) -> list[Part]:
    shown, tables = ranges_shown(result, full), []
    for over in dict.fromkeys([*shown, NODES]):
        names = [x.name for x in measures_in(result, over)]
        if over is NODES:
            tables += _by_node(result, measured=over in shown)
        elif names and over is DEMANDS:
            tables += [*_by_demand(result, names, full), *plan_tables(result, full)]
        elif names and over is PAIRS:
            tables.append(_by_pair(result, names))
        elif names:
            tables.append(_table(result, over, ends(result, over), names))
    return tables


def run_summary(result: xr.Dataset, full: bool) -> str:
    verdict = convergence_warning(result) or "Converged"
    if result.get("cut_short", False):
        verdict += ". The final run"
    samples, slots, burn_in = (int(result[name]) for name in ("samples", "slots", "burn_in"))
    has_nodes = NODES in ranges_shown(result, full)
    hidden = "" if has_nodes else f" {full_option()} adds the nodes and channels."
    near_zero = result.attrs.get("near_zero")
    bounds = f"Near zero, and known only as an upper bound: {near_zero}.\n" if near_zero else ""
    return (
        f"{bounds}{verdict}: {samples:,} samples of {slots:,} slots after {burn_in:,} of burn-in; "
        f"cutoff {formatting.cutoff(result)}.\n{errors(result)}{hidden}"
    )


def steady_tables(result: xr.Dataset, full: bool) -> list[Part]:
    return [*by_row(result, full), run_summary(result, full)]


def policy_found(result: xr.Dataset) -> list[str]:
    """Of a search over protocols. A plan has a table of its own."""
    model = Described(result).model
    if model.get("policy") != "route":
        return []
    q = np.unique(np.array(model.get("q"), float))
    return ["The policy is route" + (f", with q = {q[0]:g}." if len(q) == 1 else ".")]


def objective(result: xr.Dataset) -> list[str]:
    line = f"objective = {amount(result, 'objective')}"
    return [line] if result.get("feasible", True) else [line, _INFEASIBLE]
