"""A policy as the engine holds it. One of the user's is known by what it traces to.

Its name and address say nothing: it may read a global that has changed since the last run.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.engine.decisions.view import MissingTable, NodeView, Qubit, Scene
from jaxcd.engine.physics.links import Held, held_links
from jaxcd.engine.physics.swapping import PickedPair, Swaps, swap_once
from jaxcd.engine.state import Engine, Parameters, SlotParameters, slot_parameters
from jaxcd.engine.vector.arrays import Result, broadcasting, count, narrowest, u32
from jaxcd.engine.vector.fingerprint import OPAQUE, fingerprint
from jaxcd.engine.vector.mapping import each_group
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom
from jaxcd.errors import InputError
from jaxcd.identity import shapes_of
from jaxcd.policies.built_in import name_of
from jaxcd.policies.policy import Policy

_TRIAL_LANES = 3
_TRIAL_BITS = jax.ShapeDtypeStruct((_TRIAL_LANES,), u32)


@dataclass(frozen=True)
class OnePair:
    """The `SwapRule` in which each node swaps the pair that a policy picks."""

    digest: str
    policy: Policy = field(compare=False, repr=False)
    # Those that it was traced with.
    shapes: tuple[Engine, Parameters] | None = field(default=None, compare=False, repr=False)
    slopes_digest: str = ""  # of its derivative, in a program that takes it

    @property
    def storable(self) -> bool:
        return not any(x.startswith(OPAQUE) for x in (self.digest, self.slopes_digest))

    @property
    def fits_any_size(self) -> bool:
        return self.shapes is None

    def trials(self, width: int) -> int:
        return 1

    def swap(
        self,
        engine: Engine,
        params: SlotParameters,
        rng: SlotRandom,
        held: Held,
        waiting: Array | None,
    ) -> tuple[Record, Swaps]:
        self._check_unchanged()
        return swap_once(Scene(engine, params, rng, held, waiting), held, self._choose)

    def enabled_trials(self, view: NodeView) -> Array:
        """Whether the policy could swap. If it does not say, any node with two links could."""
        if self.policy.ready is None:
            return count(view.occupied) >= 2
        ready = cast(Array, self._call(self.policy.ready, view))
        return jnp.broadcast_to(ready, view.occupied.shape[1:]) != 0

    def _call(self, function: Callable[..., Result], view: NodeView) -> Result:
        if self.policy.parameters is None:
            return function(view)
        return function(view, view._params.policy)

    def _choose(self, view: NodeView) -> PickedPair:
        choice = self._call(self.policy.function, view)
        if not (isinstance(choice, tuple) and [type(each) for each in choice] == [Qubit, Qubit]):
            raise InputError(
                f"a policy must return two results of node.pick(...), got {choice!r:.80}"
            )
        first, second = (
            each._number.astype(narrowest(view._engine.layout.widest)) for each in choice
        )
        return PickedPair(first, second, view._log_probability)

    def _check_unchanged(self) -> None:
        """Or a program would be compiled, and kept, under the identity of another."""
        try:
            same = self.shapes is None or not self.storable or self.fingerprint() == self.digest
        except MissingTable:
            same = False
        if not same:
            raise InputError(
                f"the policy {name_of(self.policy)} no longer computes what it did when "
                "this run was set up: something that it reads has changed since, or differs on a "
                "worker. Set the run up again, or pass that value as a parameter of a Policy"
            )

    @broadcasting
    def _on_blank_links(
        self, engine: Engine, parameters: Parameters, bits: Array
    ) -> list[tuple[PickedPair, Array]]:
        params = slot_parameters(engine, parameters)
        rng = SlotRandom(bits, bits, bits.astype(jnp.float32))
        links = Record.blank(engine.fields, (engine.layout.qubits, _TRIAL_LANES))
        held, queues = held_links(engine.layout, links), (engine.demand_count, _TRIAL_LANES)
        scene = Scene(engine, params, rng, held, jnp.zeros(queues, u32))

        def at_node(node: Array, own: Held) -> tuple[PickedPair, Array]:
            picked = self._choose(NodeView(own, node, scene))
            return picked, self.enabled_trials(NodeView(own, node, scene))

        return each_group(engine.layout, at_node, held)

    def fingerprint(self) -> str:
        assert self.shapes is not None
        return fingerprint(self._on_blank_links, *self.shapes, _TRIAL_BITS)

    def slopes_fingerprint(self) -> str:
        @broadcasting
        def slopes(engine: Engine, parameters: Parameters, bits: Array) -> object:
            def log_probability(policy: object) -> Array:
                groups = self._on_blank_links(engine, parameters._replace(policy=policy), bits)
                logs = (picked.log_probability for picked, _ in groups)
                return sum((x.sum() for x in logs if x is not None), jnp.float32(0))

            return jax.grad(log_probability, allow_int=True)(parameters.policy)

        assert self.shapes is not None
        return fingerprint(slopes, *self.shapes, _TRIAL_BITS)


def for_policy_gradient(engine: Engine) -> Engine:
    """A `custom_vjp` or `custom_jvp` sets a policy's derivative apart from what it traces to."""
    rule = engine.policy
    if not isinstance(rule, OnePair) or rule.shapes is None:
        return engine
    rule = dataclasses.replace(rule, slopes_digest=rule.slopes_fingerprint())
    return dataclasses.replace(engine, policy=rule)


def traced_policy(
    policy: Policy, engine_with: Callable[[frozenset[str]], Engine], parameters: Parameters
) -> tuple[OnePair, frozenset[str]]:
    """With the names of the tables that it reads, which it gets one by one as it asks for them."""
    tables: frozenset[str] = frozenset()
    while True:
        inputs = engine_with(tables), parameters
        shapes = shapes_of(inputs)
        trial = OnePair("", policy, shapes)
        try:
            return dataclasses.replace(trial, digest=trial.fingerprint()), tables
        except MissingTable as missing:
            tables |= set(missing.args)
