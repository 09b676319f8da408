"""The built-in policies, each with the test of whether it could swap at all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxcd.errors import InputError, option_form
from jaxcd.policies.policy import Policy, PolicyFunction

if TYPE_CHECKING:
    from jax import Array

    from jaxcd.engine.decisions.view import NodeView, Qubit
    from jaxcd.model.demands import Demands
    from jaxcd.network.graph import Network


def srs(node: NodeView) -> tuple[Qubit, Qubit]:
    """Single Random Swap: any qubit, then any whose far end is not at or beside the first's.

    Args:
        node: the view of the node that chooses.

    Returns:
        The two qubits to swap.

    Example:
        >>> import jaxcd
        >>> network = jaxcd.Network.load("chain:3")
        >>> model = jaxcd.Model(network, policy=jaxcd.policies.srs)
    """
    first = node.pick()
    return first, node.pick(node.joinable(first))


def spare_first(node: NodeView) -> tuple[Qubit, Qubit]:
    """Swap the links that the node has most of, and keep the last link to a partner.

    Args:
        node: the view of the node that chooses.

    Returns:
        The two qubits to swap.

    Example:
        >>> import jaxcd
        >>> network = jaxcd.Network.load("chain:3")
        >>> model = jaxcd.Model(network, policy=jaxcd.policies.spare_first)
    """
    first = node.pick(node.most(node.shared))
    second = node.pick(node.most(node.shared, among=node.joinable(first)))
    return first, second.only_if(second.shared >= 2)


def within_reach(node: NodeView) -> tuple[Qubit, Qubit]:
    """As SRS, among the links that are short enough for the two together to stay within M.

    Args:
        node: the view of the node that chooses.

    Returns:
        The two qubits to swap.

    Example:
        >>> import jaxcd
        >>> network = jaxcd.Network.load("chain:3")
        >>> model = jaxcd.Model(network, policy=jaxcd.policies.within_reach)
    """
    first = node.pick(node.length < node.max_length)
    fits = first.length + node.length <= node.max_length
    return first, node.pick(node.joinable(first) & fits)


def route(node: NodeView) -> tuple[Qubit, Qubit]:
    """Swap the youngest links along the demands' shortest paths, sparing the node's own demands.

    Args:
        node: the view of the node that chooses.

    Returns:
        The two qubits to swap.

    Example:
        >>> import jaxcd
        >>> network = jaxcd.Network.load("chain:3")
        >>> model = jaxcd.Model(network, demands={(0, 2): 0.1}, policy=jaxcd.policies.route)
    """
    free = _free_for_routes(node)
    first = node.pick(node.most(-node.age, among=node.on_route(among=free)))
    fits = first.length + node.length <= node.max_length
    return first, node.pick(node.most(-node.age, among=node.on_route(first, among=free) & fits))


def plan(node: NodeView) -> tuple[Qubit, Qubit]:
    """Make the swap that the model's plan asks of the node, with the youngest links.

    Args:
        node: the view of the node that chooses.

    Returns:
        The two qubits to swap.

    Example:
        >>> import jaxcd
        >>> network = jaxcd.Network.load("chain:3")
        >>> model = jaxcd.Model(network, demands={(0, 2): 0.1}, policy=jaxcd.policies.plan)
    """
    first, second = (node.pick(node.most(-node.age, among=x)) for x in node.planned[:2])
    return first, second


def many_swaps(node: NodeView) -> tuple[Qubit, Qubit]:
    """Any qubit, then any in another register; as a model's policy, again until none is left.

    Args:
        node: the view of the node that chooses.

    Returns:
        The two qubits to swap.

    Example:
        >>> import jaxcd
        >>> network = jaxcd.Network.load("chain:3")
        >>> model = jaxcd.Model(network, policy=jaxcd.policies.many_swaps)
    """
    first = node.pick()
    return first, node.pick(~node._beside(first))


def _free_for_routes(node: NodeView) -> Array:
    """Not the last link of a demand that ends here; nor the last on its way, if there is room."""
    underway = node.occupied & node.on_own_route
    last_underway = underway & (node._count(underway) == 1)
    return ~(node.demanded & (node.shared == 1)) & ~(last_underway & ~node.full)


def _any_on_route(node: NodeView) -> Array:
    return node.pick(node.on_route(among=_free_for_routes(node))).found


def _any_within_reach(node: NodeView) -> Array:
    shortest = node.pick(node.most(-node.length))
    others = node.pick(node.most(-node.length, among=~node.leads_to(shortest)))
    fits = node.length + shortest.length <= node.max_length
    return node._any_joinable(fits) & (shortest.length + others.length <= node.max_length)


@dataclass(frozen=True, eq=False, kw_only=True)
class BuiltIn(Policy):
    """It reads no global, so its name says what it computes, and it is never traced for that."""

    name: str
    tables: tuple[str, ...] = ()  # all that it reads of `engine/decisions/policy_tables.py`
    repeats: bool = False  # a node swaps every pair that it can make, not one

    def check_fits(self, network: Network, demands: Demands | None) -> None:
        if "plan" in self.tables and demands is None:
            raise InputError(
                f"the policy plan needs demands to plan for; give {option_form('demands')}"
            )


BUILT_IN = {
    each.name: each
    for each in (
        BuiltIn(srs, name="srs", ready=lambda x: x._any_joinable()),
        BuiltIn(spare_first, name="spare-first", ready=lambda x: x._any_joinable(x.shared >= 2)),
        BuiltIn(within_reach, name="within-reach", ready=_any_within_reach),
        BuiltIn(route, name="route", ready=_any_on_route, tables=("routes", "swappers")),
        BuiltIn(
            plan, name="plan", ready=lambda x: x.planned.due, q=1.0, tables=("plan", "swappers")
        ),
        BuiltIn(many_swaps, name="many-swaps", repeats=True),
    )
}


def built_in_name(policy: PolicyFunction) -> str | None:
    return next((name for name, each in BUILT_IN.items() if each.function is policy), None)


def as_policy(policy: PolicyFunction) -> Policy:
    if name := built_in_name(policy):
        return BUILT_IN[name]
    return policy if isinstance(policy, Policy) else Policy(policy)


def is_planned(policy: PolicyFunction) -> bool:
    return as_policy(policy).function is plan


def repeats(policy: PolicyFunction) -> bool:
    name = built_in_name(as_policy(policy).function)
    return name is not None and BUILT_IN[name].repeats


def name_of(policy: PolicyFunction) -> str:
    function = as_policy(policy).function
    own = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return built_in_name(function) or (f"{own} (custom)" if own in BUILT_IN else own)
