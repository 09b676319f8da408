"""A result's plan and ceiling, as text."""

from typing import Any

from jaxcd.errors import listing
from jaxcd.results.plan_record import plan_in
from jaxcd.results.tables.formatting import MOST_DEMANDS, table


def tables(result: Any, full: bool) -> list[str]:
    if (plan := plan_in(result)) is None:
        return []
    ceiling, demands = (
        _ceiling(float(result["ceiling"]), plan["limiting_channels"]),
        plan["demands"],
    )
    if len(demands) > MOST_DEMANDS and not full:
        paths = sum(len(each["paths"]) for each in demands)
        return [f"The plan has {paths:,} paths; --full and --json list them.\n{ceiling}"]
    shown = ["stock"] + ["rounds"] * any(each["rounds"] for each in demands)
    rows = []
    for each in demands:
        first, *others = [" - ".join(path) for path in each["paths"]] or ["none"]
        rows.append([*each["nodes"], *(each[name] for name in shown), first])
        rows += [[""] * (2 + len(shown)) + [path] for path in others]
    return [f"{table(['plan from', 'to', *shown, 'paths'], rows)}\n{ceiling}"]


def _ceiling(factor: float, channels: list[list[str]]) -> str:
    if not factor:
        return "Ceiling: 0, since no path can carry one of the demands."
    return (
        f"Ceiling: under any policy, the channels carry at most {factor:.3g} times these demands.\n"
        f"It is set by {listing(' - '.join(ends) for ends in channels)}."
    )
