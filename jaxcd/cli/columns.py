"""Tables of a result's measures, by node, pair and demand. None is known here by its name."""

import json
from typing import Any

import numpy as np

from jaxcd.cli import cells
from jaxcd.measures.catalogue import MEASURES
from jaxcd.measures.definition import DEMANDS, NODES, PAIRS, Range
from jaxcd.results.datasets import ends_of, few_events_name, measures_in
from jaxcd.results.units import unit_of

ERRORS = "± is two standard errors (95%)."
_FEW = "few events"
_FURTHER_BY_NODE = ("v_start", "k_start", "d_q", "d_p_swap")


def title(result: Any, name: str) -> str:
    unit, _ = unit_of(result, name)
    word = MEASURES[name].word if name in MEASURES else name
    return f"{word}, {unit}" if unit else word


def column(result: Any, name: str, rows: Any = ...) -> list[str]:
    factor = unit_of(result, name)[1]
    values = np.ravel(result[name].values[rows]) * factor
    if f"{name}_se" not in result:
        return list(map(cells.number, values))
    errors = np.ravel(result[f"{name}_se"].values[rows]) * factor
    missing = "unknown" if name.startswith("d_") else "-"
    return [cells.measured(x, error, missing) for x, error in zip(values, errors, strict=True)]


def _table(
    result: Any, over: Range, labels: dict[str, Any], names: list[str], rows: Any = ...
) -> str:
    columns = labels | {title(result, name): column(result, name, rows) for name in names}
    flags: Any = (
        np.ravel(result[few_events_name(over)].values[rows])
        if few_events_name(over) in result
        else []
    )
    if np.any(flags):
        columns["note"] = [_FEW * bool(flag) for flag in flags]
    return cells.table(list(columns), zip(*columns.values(), strict=True))


def q_cells(result: Any) -> list[str]:
    flat = np.ravel(result["q_flat"].values) if "q_flat" in result else [False] * result["q"].size
    return [
        f"{q:.3g}" + " (flat)" * bool(x)
        for q, x in zip(np.ravel(result["q"].values), flat, strict=True)
    ]


def by_node(result: Any) -> str:
    labels = {"node": result["node"].values}
    if "q" in result and result["q"].dims == NODES.dims:
        labels["q"] = q_cells(result)
    names = [x.name for x in measures_in(result, NODES)] + [
        x for x in _FURTHER_BY_NODE if x in result
    ]
    return _table(result, NODES, labels, names)


def by_pair(result: Any) -> list[str]:
    if not (names := [x.name for x in measures_in(result, PAIRS)]):
        return []
    rows, nodes = np.nonzero(np.triu(result[names[0]].values > 0)), result["node_a"].values
    labels = {"node": nodes[rows[0]], "and": nodes[rows[1]]}
    return [
        _table(result, PAIRS, labels, names, rows)
        + "\nPairs left out never shared a link in this run."
    ]


def by_demand(result: Any) -> list[str]:
    if not (names := [x.name for x in measures_in(result, DEMANDS)]):
        return []
    sources, targets = zip(*ends_of(result, DEMANDS), strict=True)
    return [_table(result, DEMANDS, {"demand from": sources, "to": targets}, names)]


def run_summary(result: Any) -> str:
    verdict = "Converged" if result["converged"] else "NOT CONVERGED"
    samples, slots, burn_in = (int(result[name]) for name in ("samples", "slots", "burn_in"))
    cutoff = json.loads(result.attrs["model"])["cutoff"]
    return (
        f"{verdict}: {samples:,} samples of {slots:,} slots after {burn_in:,} of burn-in; "
        f"cutoff {cutoff:,}.\n{ERRORS}"
    )


def steady(result: Any) -> list[str]:
    return [by_node(result), *by_pair(result), *by_demand(result), run_summary(result)]
