"""The built-in policies, each with the test of whether it could swap at all."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxcd.base.errors import InputError
from jaxcd.policies.policy import Policy

if TYPE_CHECKING:
    from jaxcd.rules.view import NodeView, Qubit


def srs(node: NodeView) -> tuple[Qubit, Qubit]:
    """Single Random Swap: any qubit, then any whose far end is not at or beside the first's."""
    first = node.pick()
    return first, node.pick(node.joinable(first))


def spare_first(node: NodeView) -> tuple[Qubit, Qubit]:
    """Swap the links that the node has most of, and keep the last link to a partner."""
    first = node.pick(node.most(node.shared))
    second = node.pick(node.most(node.shared, among=node.joinable(first)))
    return first, second.only_if(second.shared >= 2)


def within_reach(node: NodeView) -> tuple[Qubit, Qubit]:
    """As SRS, among the links that are short enough for the two together to stay within M."""
    first = node.pick(node.length < node.max_length)
    fits = first.length + node.length <= node.max_length
    return first, node.pick(node.joinable(first) & fits)


def route(node: NodeView) -> tuple[Qubit, Qubit]:
    """Swap the youngest links along the demands' shortest paths, sparing the node's own demands."""
    free = _free_for_routes(node)
    first = node.pick(node.most(-node.age, among=node.on_route(among=free)))
    fits = first.length + node.length <= node.max_length
    return first, node.pick(node.most(-node.age, among=node.on_route(first, among=free) & fits))


def many_swaps(node: NodeView) -> tuple[Qubit, Qubit]:
    """Pair up as many links as possible across registers, and swap each pair with chance q."""
    raise InputError("many_swaps makes no single pair, so another policy cannot call it")


def _free_for_routes(node: NodeView) -> Any:
    """Not the last link of a demand that ends here; nor the last on its way, if there is room."""
    underway = node.occupied & node.on_own_route
    last_underway = underway & ~node.pick(underway & ~node.holds(node.pick(underway))).found
    return ~(node.demanded & (node.shared == 1)) & ~(last_underway & ~node.full)


def _any_joinable(node: NodeView, among: Any = True) -> Any:
    """Exact, unless the far ends of the qubits are four or more and two are beside all others."""
    rest = node.occupied & among
    found: Any = False
    for _ in range(2):
        first = node.pick(rest)
        found |= node.pick(node.joinable(first) & rest).found
        rest &= ~node.leads_to(first)
    return found | node.pick(rest & ~node.leads_to(node.pick(rest))).found


def _any_within_reach(node: NodeView) -> Any:
    shortest = node.pick(node.most(-node.length))
    others = node.pick(node.most(-node.length, among=~node.leads_to(shortest)))
    fits = node.length + shortest.length <= node.max_length
    return _any_joinable(node, fits) & (shortest.length + others.length <= node.max_length)


BUILT_IN: dict[str, Policy] = {
    "srs": Policy(srs, ready=_any_joinable),
    "spare-first": Policy(spare_first, ready=lambda node: _any_joinable(node, node.shared >= 2)),
    "within-reach": Policy(within_reach, ready=_any_within_reach),
    "route": Policy(
        route, ready=lambda node: node.pick(node.on_route(among=_free_for_routes(node))).found
    ),
    "many-swaps": Policy(many_swaps),
}


def built_in_name(policy: Callable[..., Any]) -> str | None:
    return next((name for name, each in BUILT_IN.items() if each.function is policy), None)


def as_policy(policy: Callable[..., Any]) -> Policy:
    if name := built_in_name(policy):
        return BUILT_IN[name]
    return policy if isinstance(policy, Policy) else Policy(policy)


def name_of(policy: Callable[..., Any]) -> str:
    function = as_policy(policy).function
    own = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return built_in_name(function) or (f"{own} (custom)" if own in BUILT_IN else own)
