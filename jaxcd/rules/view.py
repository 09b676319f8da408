"""What a swap policy sees of one node."""

import itertools
from collections.abc import Callable
from functools import cached_property

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcd.base.errors import InputError
from jaxcd.lanes.arrays import fold, largest, read, u32
from jaxcd.lanes.draws import Dice, Purpose
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import Layout, places
from jaxcd.lanes.neighbors import Neighbors
from jaxcd.lanes.packing import Record
from jaxcd.rules.partners import qubits_with_partner


class _LinkFacts:
    _links: Record
    _layout: Layout

    @property
    def far(self) -> Array:
        """The index, in `network.nodes`, of the node at the far end."""
        return read(self._layout.order, self._links["far"]).astype(jnp.int32)

    @property
    def age(self) -> Array:
        """Slots since the oldest part of the link was made."""
        return self._links["age"].astype(jnp.int32)

    @property
    def length(self) -> Array:
        """The number of elementary links that went into the link."""
        return self._links["length"].astype(jnp.int32)


class Qubit(_LinkFacts):
    """A picked qubit, or none. Its `far`, `age`, `length` and `shared` are [samples]."""

    def __init__(self, node: "NodeView", number: Array, links: Record) -> None:
        # Numbers count from 1, so that 0 can mean none.
        self._node, self._number, self._links, self._layout = node, number, links, node._layout

    @property
    def found(self) -> Array:
        """Whether there was a qubit to pick."""
        return self._number > 0

    @property
    def shared(self) -> Array:
        shared = self._node.shared
        picked = places(len(shared)) + 1 == self._number
        return largest(jnp.where(picked, shared, 0)).astype(jnp.int32)

    def only_if(self, condition: ArrayLike) -> "Qubit":
        """This qubit where the condition holds and none elsewhere, which skips the swap."""
        return Qubit(self._node, jnp.where(condition, self._number, u32(0)), self._links)


class NodeView(_LinkFacts):
    """One node's qubits, for a block of samples at once.

    `occupied`, `far`, `age`, `length` and `shared` are [qubits, samples], and mean something
    only where a qubit is occupied. `max_length` is M.
    """

    def __init__(
        self,
        links: Record,
        node: Array,
        layout: Layout,
        neighbors: Neighbors,
        dice: Dice,
        max_length: int,
    ) -> None:
        self._links, self._node, self._layout = links, node, layout
        self._neighbors, self._dice = neighbors, dice
        self._purposes = itertools.count(Purpose.POLICY)
        self.max_length = max_length

    @property
    def index(self) -> Array:
        """This node's index in `network.nodes`."""
        return jnp.asarray(self._layout.order)[self._node].astype(jnp.int32)

    @property
    def occupied(self) -> Array:
        return self._links.has("length")

    @cached_property
    def shared(self) -> Array:
        """The number of links the node shares with each qubit's far end."""
        count = qubits_with_partner(self._links, self._layout.nodes)
        return fence(jnp.where(self._links["far"] == self._node, count // 2, count).astype("int32"))

    def joinable(self, first: Qubit) -> Array:
        """The qubits whose far end is neither `first`'s far end nor a physical neighbour of it."""
        near = self._neighbors.within_one_hop(first._links["far"], self._links["far"])
        return self.occupied & ~near

    def most(self, score: ArrayLike, among: ArrayLike = True) -> Array:
        """The occupied qubits, of those in `among`, with the highest score."""
        among, score = self.occupied & among, jnp.asarray(score)
        if jnp.issubdtype(score.dtype, jnp.floating):
            return among & (score == jnp.where(among, score, -jnp.inf).max(axis=0))
        ordered = score.astype(jnp.int32).astype(u32) ^ u32(2**31)
        return among & (ordered == largest(jnp.where(among, ordered, 0)))

    def pick(self, among: ArrayLike = True) -> Qubit:
        """One occupied qubit, uniformly of those in `among`."""
        purpose, place = next(self._purposes), places(len(self.occupied))
        first_item = self._node * u32(self._layout.widest)
        priority = self._dice.draw(purpose, first_item + place)
        best = fold(jnp.maximum, jnp.where(self.occupied & among, priority, 0))
        number = fence(jnp.where(best > 0, self._dice.item(purpose, best) - first_item + 1, 0))
        return Qubit(self, number, self._links.keep(place + 1 == number).map(largest))


Policy = Callable[[NodeView], tuple[Qubit, Qubit]]


def ask(policy: Policy, view: NodeView) -> tuple[Array, Array, Record, Record]:
    """The numbers (from 1; 0 for none) and the links of the two qubits a policy would swap."""
    choice = policy(view)
    if not (isinstance(choice, tuple) and [type(each) for each in choice] == [Qubit, Qubit]):
        raise InputError(f"a policy must return two results of node.pick(...), got {choice!r:.80}")
    first, second = choice
    return first._number, second._number, first._links, second._links
