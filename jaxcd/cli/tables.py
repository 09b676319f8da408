"""Results as plain tables. Nothing in them is markup, so any node name shows as it is."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len

from jaxcd.cli import topology
from jaxcd.cli.json_output import points_of
from jaxcd.network.graph import Network

_ERRORS = "± is two standard errors (95%)."
_MOST_COLUMNS, _MOST_SLOTS, _MOST_RANKED = 8, 30, 15


def _padded(column: Sequence[object]) -> list[str]:
    """A column's cells at one width, with a rule under the first."""
    cells = list(map(str, column))
    sizes = list(map(len if "".join(cells).isascii() else cell_len, cells))
    width = max(sizes)
    title, *rest = (cell + " " * (width - size) for cell, size in zip(cells, sizes, strict=True))
    return [title, "-" * width, *rest]


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    columns = map(_padded, zip(header, *rows, strict=True))
    return "\n".join("   ".join(row).rstrip() for row in zip(*columns, strict=True))


def _measured(mean: Any, error: Any) -> str:
    mean, error = float(mean), 2 * float(error)
    if math.isnan(mean):
        return "-"
    digits = min(9, max(3, -math.floor(math.log10(error)))) if error > 0 else 3
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def _column(result: Any, name: str) -> list[str]:
    if f"{name}_se" in result:
        return list(map(_measured, result[name].values, result[f"{name}_se"].values))
    return ["-" if math.isnan(x) else f"{x:.4g}" for x in result[name].values]


def _by_node(result: Any) -> str:
    wanted = [
        "q",
        "v",
        "k",
        "served",
        "fidelity",
        "fidelity_min",
        "v_start",
        "k_start",
        "d_q",
        "d_p_swap",
    ]
    names = [name for name in wanted if name in result and result[name].dims == ("node",)]
    return _table(
        ["node", *names],
        zip(result["node"].values, *(_column(result, x) for x in names), strict=True),
    )


def _by_pair(result: Any) -> list[str]:
    if "links" not in result:
        return []
    nodes = result["node_a"].values
    links, links_se, connected, connected_se = (
        result[name].values for name in ("links", "links_se", "connected", "connected_se")
    )
    rows = (
        (
            nodes[a],
            nodes[b],
            _measured(links[a, b], links_se[a, b]),
            _measured(connected[a, b], connected_se[a, b]),
        )
        for a, b in zip(*np.nonzero(np.triu(links > 0)), strict=True)
    )
    return [
        _table(["node", "node", "links", "connected"], rows)
        + "\nPairs left out never shared a link."
    ]


def _run_summary(result: Any) -> str:
    verdict = "Converged" if result["converged"] else "NOT CONVERGED"
    samples, slots, burn_in = (int(result[name]) for name in ("samples", "slots", "burn_in"))
    cutoff = json.loads(result.attrs["model"])["cutoff"]
    return (
        f"{verdict}: {samples:,} samples of {slots:,} slots after {burn_in:,} of burn-in; "
        f"cutoff {cutoff:,}.\n{_ERRORS}"
    )


def _steady(result: Any) -> list[str]:
    return [_by_node(result), *_by_pair(result), _run_summary(result)]


def _optimum(result: Any) -> list[str]:
    lines = [f"objective = {_measured(result['objective'], result['objective_se'])}"]
    if not result["q"].dims:
        lines.insert(0, f"q = {float(result['q']):.3f}")
    if not result["feasible"]:
        lines.append("INFEASIBLE: this q comes closest to the minimums, but does not meet them.")
    return ["\n".join(lines), *_steady(result)]


def _sensitivities(result: Any) -> list[str]:
    parts = [_by_node(result)]
    if "d_p_gen" in result:
        best = result.isel(channel=np.argsort(-result["d_p_gen"].values)[:_MOST_RANKED])
        columns = (
            best["source"].values,
            best["target"].values,
            _column(best, "p_gen"),
            _column(best, "d_p_gen"),
        )
        parts.append(_table(["channel from", "to", "p_gen", "d_p_gen"], zip(*columns, strict=True)))
        if result.sizes["channel"] > _MOST_RANKED:
            parts[-1] += (
                f"\nThe best {_MOST_RANKED} of {result.sizes['channel']} channels; see --json."
            )
    if "d_p_cons" in result:
        parts.append(f"d_p_cons = {_measured(result['d_p_cons'], result['d_p_cons_se'])}")
    return [
        *parts,
        f"d_x is the derivative of the objective ({float(result['objective']):.4g}) in x.\n"
        f"{_run_summary(result)}",
    ]


def _shown_nodes(result: Any) -> tuple[list[int], str]:
    nodes = list(result["node"].values)
    users = json.loads(result.attrs.get("requirements", "{}")).get("users", nodes)
    more = len(users) > _MOST_COLUMNS
    note = f"Showing {_MOST_COLUMNS} of {len(users)} nodes. " * more
    return [nodes.index(name) for name in users[:_MOST_COLUMNS]], note


def _some_slots(result: Any) -> Any:
    """The first slots one by one, then ever wider steps."""
    size = result.sizes["slot"]
    rows = (
        np.arange(size) if size <= _MOST_SLOTS else np.geomspace(1, size, _MOST_SLOTS).round() - 1
    )
    return result.isel(slot=np.unique(rows).astype(int))


def _trace(result: Any) -> list[str]:
    nodes, note = _shown_nodes(result)
    shown, parts = _some_slots(result), []
    for name in "vk":
        header = [f"{name}({result['node'].values[node]})" for node in nodes]
        columns = [_column(shown.isel(node=node), name) for node in nodes]
        parts.append(_table(["slot", *header], zip(shown["slot"].values, *columns, strict=True)))
    return [
        *parts,
        f"{int(result['samples']):,} samples. {_ERRORS}\n"
        f"{note}--json and --out have every slot and node.",
    ]


def _recovery(result: Any) -> list[str]:
    shown, settings = _some_slots(result), json.loads(result.attrs["settings"])
    time, low, high = (
        f"more than {settings['slots']}" if np.isnan(x) else f"{x:.0f}"
        for x in (float(result[f"recovery_time{end}"]) for end in ("", "_low", "_high"))
    )
    return [
        _table(
            ["slot", "users' mean v"],
            zip(shown["slot"].values, _column(shown, "users_v"), strict=True),
        ),
        f"Recovery time, in slots after the disruption ends: {time} (95%: {low} to {high}),\n"
        f"to within {100 * settings['margin']:g}% of the steady "
        f"{float(result['steady_users_v']):.3f}.\n{_ERRORS}",
    ]


def _status(point: dict[str, Any]) -> str:
    if not point.get("valid", True):
        return "no valid cutoff"
    return "" if point["converged"] else "not converged"


def _points(result: Any) -> list[str]:
    nodes, note = _shown_nodes(result)
    axes = [dim for dim in result["v"].dims if dim != "node"]
    axes += ["q"] * ("point" in axes and result["q"].ndim == 1)
    axes += ["cutoff"] * ("cutoff" in result.data_vars and len(np.unique(result["cutoff"])) > 1)
    flags = [name for name in ("pareto", "feasible", "optimal") if name in result]
    rows = [
        [
            *(f"{point[x]:.6g}" if isinstance(point[x], float) else point[x] for x in axes),
            *(_measured(point["v"][node], point["v_se"][node]) for node in nodes),
            *(("yes" if point[x] else "no") + "?" * bool(point[f"{x}_uncertain"]) for x in flags),
            _status(point),
        ]
        for point in points_of(result)
    ]
    header = [*axes, *(f"v({result['node'].values[node]})" for node in nodes), *flags]
    header += ["note"] * any(row[-1] for row in rows)
    doubt = " A ? marks what is within sampling error." * bool(flags)
    empty = (
        f"\nThe optimal region is empty; {x}." if (x := result.attrs.get("empty_region")) else ""
    )
    return [
        _table(header, (row[: len(header)] for row in rows)),
        f"{_ERRORS}{doubt}\n{note}--json and --out have k and all else.{empty}",
    ]


_BY_KIND = {
    "steady_state": _steady,
    "evolve": _trace,
    "sweep": _points,
    "frontier": _points,
    "optimize": _optimum,
    "sensitivities": _sensitivities,
    "recovery": _recovery,
}


def render(subject: Any) -> str:
    parts = (
        [topology.headline(subject), *(_table(*each) for each in topology.tables(subject))]
        if isinstance(subject, Network)
        else _BY_KIND[subject.attrs["kind"]](subject)
    )
    return "\n\n".join(parts)
