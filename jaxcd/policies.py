"""Swap policies: how a node chooses the two qubits that it swaps with probability q.

A policy takes a `NodeView` and returns two results of `node.pick`. The swap is skipped unless
both were found and they differ.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxcd.rules.view import NodeView, Policy, Qubit

__all__ = ["spare_first", "srs", "within_reach"]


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


BUILT_IN: dict[str, Policy] = {"srs": srs, "spare-first": spare_first, "within-reach": within_reach}


def name_of(policy: Policy) -> str:
    known = next((name for name, each in BUILT_IN.items() if each is policy), None)
    own = getattr(getattr(policy, "func", policy), "__name__", type(policy).__name__)
    return known or (f"{own} (custom)" if own in BUILT_IN else own)
