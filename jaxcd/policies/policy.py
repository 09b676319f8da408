"""A policy as a function and a pytree of parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from jaxcd import checks
from jaxcd.errors import InputError

if TYPE_CHECKING:
    from jaxcd.engine.decisions.view import NodeView, Qubit
    from jaxcd.model.demands import Demands
    from jaxcd.network.graph import Network


@dataclass(frozen=True, eq=False)
class Policy:
    """`function(node, parameters)` with its `parameters`, a pytree of numbers and arrays.

    The parameters are traced: new values do not recompile, and `relax` differentiates in them.
    If they are a dict, `sweep` and `replace` take its entries by name. Without parameters, the
    function takes the node alone.

    `ready`, with the same arguments, says for each sample whether the function could find a pair
    in this or any later slot in which only ages have changed. It speeds up slow links, and must
    never say no in error. `q` is the swap probability of a model that gives none.
    """

    function: Callable[..., Any]
    parameters: Any = None
    _: KW_ONLY
    ready: Callable[..., Any] | None = None
    q: Any = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a Policy needs a function, got {self.function!r:.60}")

    def __call__(self, node: NodeView) -> tuple[Qubit, Qubit]:
        return self.function(node, *([] if self.parameters is None else [self.parameters]))

    @property
    def names(self) -> list[str]:
        """The parameters that can be set by name."""
        return list(map(str, self.parameters)) if isinstance(self.parameters, Mapping) else []

    def replace(self, **changes: Any) -> Policy:
        """A copy with other values for some named parameters."""
        for name in changes:
            checks.choice("policy parameter", name, self.names)
        return (
            dataclasses.replace(self, parameters={**self.parameters, **changes})
            if changes
            else self
        )

    def check_fits(self, network: Network, demands: Demands | None) -> None:
        """Refuse a model that the parameters were not made for."""
