"""A policy as a function and a pytree of parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from jaxcd import checks
from jaxcd.errors import InputError

if TYPE_CHECKING:
    from jaxcd.engine.decisions.view import NodeView, Qubit
    from jaxcd.model.demands import Demands
    from jaxcd.network.graph import Network

# It takes a `NodeView`, and then the parameters of its `Policy` if there are any.
PolicyFunction: TypeAlias = Callable[..., tuple["Qubit", "Qubit"]]


@dataclass(frozen=True, eq=False)
class Policy:
    """A swap policy that has parameters, or that says when it is ready to swap.

    Args:
        function: takes a `NodeView` and the parameters, and returns two results of `node.pick`.
            Without parameters, it takes the node alone.
        parameters: a pytree of numbers and arrays (default: none). They are traced, so new values
            do not recompile, and `relax` differentiates in them. If they are a dict, `sweep` and
            `replace` take its entries by name.
        ready: takes the same arguments as `function`. It says for each sample whether the function
            could find a pair, in this slot or in any later one in which only ages have changed. It
            speeds up slow links, and must never say no in error (default: any node with two links).
        q: the swap probability per slot of a model that gives none (default: that of `Model`).

    Example:
        >>> def young(node, parameters):
        ...     first = node.pick(node.age < parameters["max_age"])
        ...     return first, node.pick(node.joinable(first))
        >>> Policy(young, {"max_age": 5}).replace(max_age=9).parameters
        {'max_age': 9}
    """

    function: PolicyFunction
    parameters: Any = None
    _: KW_ONLY
    ready: Callable[..., object] | None = None
    q: Any = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a Policy needs a function, got {self.function!r:.60}")

    def __call__(self, node: NodeView) -> tuple[Qubit, Qubit]:
        """Apply the policy, with its parameters, to one node.

        Args:
            node: the view of the node that chooses.

        Returns:
            The two qubits to swap.

        Example:
            >>> import jaxcd
            >>> def srs_for_young_links(node):
            ...     first, second = Policy(jaxcd.policies.srs)(node)
            ...     return first.only_if(first.age < 5), second
        """
        return self.function(node, *([] if self.parameters is None else [self.parameters]))

    @property
    def names(self) -> list[str]:
        """The parameters that can be set by name."""
        return list(map(str, self.parameters)) if isinstance(self.parameters, Mapping) else []

    def replace(self, **changes: object) -> Policy:
        """Make a copy with other values for some parameters.

        Args:
            **changes: new values for entries of `parameters`, which must be a dict.

        Returns:
            The new policy.

        Example:
            >>> def young(node, parameters):
            ...     first = node.pick(node.age < parameters["max_age"])
            ...     return first, node.pick(node.joinable(first))
            >>> Policy(young, {"max_age": 5}).replace(max_age=9).parameters
            {'max_age': 9}
        """
        for name in changes:
            checks.choice("policy parameter", name, self.names)
        if not changes:
            return self
        return dataclasses.replace(self, parameters={**self.parameters, **changes})

    def check_fits(self, network: Network, demands: Demands | None) -> None:
        """Refuse, with an `InputError`, a model that the parameters were not made for.

        `Model` calls it. It accepts any model, unless a subclass overrides it.

        Args:
            network: the model's network, with its repeaters.
            demands: the model's demands, or None.

        Example:
            >>> import jaxcd
            >>> Policy(jaxcd.policies.srs).check_fits(jaxcd.Network.load("chain:3"), None)
        """
