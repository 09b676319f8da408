"""A result's plan and ceiling, as text."""

from typing import Any

from jaxcd.errors import listing
from jaxcd.results.plan_record import plan_in
from jaxcd.results.tables.formatting import MOST_DEMANDS, table


def tables(result: Any, full: bool) -> list[str]:
    if (plan := plan_in(result)) is None:
        return []
    ceiling, demands = _ceiling(float(result["ceiling"]), plan), plan["demands"]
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


def _ceiling(factor: float, plan: dict[str, Any]) -> str:
    """Results before release 0.4.0 have only the limiting channels."""
    if not factor:
        which = "any" if "ceiling_leaves_out" in plan else "one"
        return f"Ceiling: 0, since no path can carry {which} of the demands."
    lines = [
        f"Ceiling: the network carries at most {factor:.3g} times these demands, "
        "under any policy but many-swaps."
    ]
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
