"""The tables of one steady state: by demand first, then by node, pair and channel."""

import json
from typing import Any

import numpy as np

from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Range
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
from jaxcd.results.tables import formatting, plan_table, quantile_tables, value_cells
from jaxcd.results.tables.value_cells import Columns, amount, column, title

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
        for q, x in zip(value_cells.plain(result, "q", digits=3), flat, strict=True)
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
    served, *others = filter(value_cells.adds_up, measures_in(result, DEMANDS))
    requested, (summed, name) = sum(rates), value_cells.total(result, served)
    asked = summed.drop_vars(f"{name}_se").assign({name: requested})
    percent = min(100 * float(summed[name]) / requested, 100)  # only noise takes it higher
    share = f" of {amount(asked, name)} requested ({percent:.3g}%)"
    parts = [
        f"{amount(summed, name)} served{share * (not is_saturated(result).any())}",
        *(f"{x.label} {amount(*value_cells.total(result, x))}" for x in others),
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
    return "\n\n".join([f"{table}\n{_totals(result)}{rest}", *quantile_tables.tables(result, rows)])


def by_row(result: Any, full: bool) -> list[str]:
    shown, tables = ranges_shown(result, full), []
    for over in dict.fromkeys([*shown, NODES]):
        names = [x.name for x in measures_in(result, over)]
        if over is NODES:
            tables += _by_node(result, measured=over in shown)
        elif names and over is DEMANDS:
            tables += [_by_demand(result, names, full), *plan_table.tables(result, full)]
        elif names and over is PAIRS:
            tables.append(_by_pair(result, names))
        elif names:
            tables.append(_table(result, over, ends(result, over), names))
    return tables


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
        f"cutoff {cutoff:,}{value_cells.seconds(result, cutoff)}.\n{errors(result)}{hidden}"
    )


def tables(result: Any, full: bool) -> list[str]:
    return [*by_row(result, full), run_summary(result, full)]


def objective(result: Any) -> list[str]:
    feasible = result.get("feasible", True)
    return [f"objective = {amount(result, 'objective')}", *[_INFEASIBLE] * (not feasible)]
