"""A policy as the engine holds it: known by the computation that it traces to.

Its name and address say nothing: it may read a global that has changed since the last run.
"""

import dataclasses
import inspect
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.base.errors import InputError
from jaxcd.lanes.arrays import broadcasting, count, narrowest, u32
from jaxcd.lanes.draws import Dice
from jaxcd.lanes.fingerprint import OPAQUE, fingerprint
from jaxcd.lanes.packing import Record
from jaxcd.lanes.tiles import each_group
from jaxcd.policies import built_in, softmax
from jaxcd.policies.policy import Policy
from jaxcd.rules.atlas import Atlas
from jaxcd.rules.links import Held, held_links
from jaxcd.rules.structure import Engine, Parameters, odds_of
from jaxcd.rules.view import NodeView, Qubit

_TRIAL_LANES = 3
_OUR_DIGESTS: WeakKeyDictionary[Atlas, dict[Any, str]] = WeakKeyDictionary()


class Choice(NamedTuple):
    first: Array  # the number of a qubit, from 1; 0 for none
    second: Array
    log_chance: Any


@dataclass(frozen=True)
class TracedPolicy:
    digest: str
    policy: Policy = field(compare=False, repr=False)
    atlas: Atlas = field(compare=False, repr=False)
    shapes: Any = field(default=None, compare=False, repr=False)  # that it was traced with

    @property
    def swaps_many(self) -> bool:
        return self.policy.function is built_in.many_swaps

    @property
    def storable(self) -> bool:
        return not self.digest.startswith(OPAQUE)

    def _call(self, function: Any, view: NodeView) -> Any:
        return function(view, *([] if self.policy.parameters is None else [view._odds.policy]))

    def choose(self, view: NodeView) -> Choice:
        choice = self._call(self.policy.function, view)
        if not (isinstance(choice, tuple) and [type(each) for each in choice] == [Qubit, Qubit]):
            raise InputError(
                f"a policy must return two results of node.pick(...), got {choice!r:.80}"
            )
        first, second = (
            each._number.astype(narrowest(view._engine.layout.widest)) for each in choice
        )
        return Choice(first, second, view._log_chance)

    def ready(self, view: NodeView) -> Array:
        """Whether the policy could swap. If it does not say, any node with two links could."""
        if self.policy.ready is None:
            return count(view.occupied) >= 2
        return jnp.broadcast_to(self._call(self.policy.ready, view), view.occupied.shape[1:]) != 0

    def check_unchanged(self) -> None:
        """Or a program would be compiled, and kept, under the identity of another."""
        if self.shapes is not None and self.storable and self._fingerprint() != self.digest:
            raise InputError(
                f"the policy {built_in.name_of(self.policy)} no longer computes what it did when "
                "this run was set up: something that it reads has changed since, or differs on a "
                "worker. Set the run up again, or pass that value as a parameter of a Policy"
            )

    def _fingerprint(self) -> str:
        @broadcasting
        def at_each_width(engine: Engine, parameters: Parameters, bits: Array) -> Any:
            engine = dataclasses.replace(engine, policy=self)
            odds, dice = odds_of(engine, parameters), Dice(bits, bits, bits.astype(jnp.float32))
            links = Record.blank(engine.fields, (engine.layout.qubits, _TRIAL_LANES))

            def at_node(node: Array, own: Held) -> Any:
                return [
                    ask(NodeView(own, node, links, engine, odds, dice))
                    for ask in (self.choose, self.ready)
                ]

            return each_group(engine.layout, at_node, held_links(engine.layout, links))

        return fingerprint(at_each_width, *self.shapes, jax.ShapeDtypeStruct((_TRIAL_LANES,), u32))


def _is_ours(policy: Policy) -> bool:
    """jaxcd's own policies read no global, so tracing them once for each atlas is enough."""
    modules = built_in.__name__, softmax.__name__
    functions = policy.function, policy.ready or policy.function
    return all(
        inspect.isfunction(x) and x.__globals__.get("__name__") in modules for x in functions
    )


def traced_policy(
    policy: Policy, atlas: Atlas, engine: Engine, parameters: Parameters
) -> TracedPolicy:
    name = built_in.built_in_name(policy.function)
    if (
        name
        and policy.ready is built_in.BUILT_IN[name].ready
        and policy.function is not built_in.route
    ):
        return TracedPolicy(name, policy, atlas)  # it reads nothing but the node
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), (engine, parameters))
    trial = TracedPolicy("", policy, atlas, shapes)
    if not _is_ours(policy):
        return dataclasses.replace(trial, digest=trial._fingerprint())
    leaves, tree = jax.tree.flatten(shapes)
    digests, key = (
        _OUR_DIGESTS.setdefault(atlas, {}),
        (policy.function, policy.ready, tree, *leaves),
    )
    if key not in digests:
        digests[key] = trial._fingerprint()
    return TracedPolicy(digests[key], policy, atlas)
