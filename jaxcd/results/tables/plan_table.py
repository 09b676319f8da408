"""A result's plan and ceiling, as text."""

from typing import Any

from jaxcd.checks import rounded
from jaxcd.errors import listing
from jaxcd.results.focus import is_saturated
from jaxcd.results.plan_record import plan_in
from jaxcd.results.quantities import slot_time_of
from jaxcd.results.tables.formatting import MOST_DEMANDS, table


def tables(result: Any, full: bool) -> list[str]:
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
