"""What a swap policy sees of one node: its own links, the topology and the demands."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcd.custom_types import Integers
from jaxcd.engine.decisions import planned_swaps, routes
from jaxcd.engine.decisions.routes import Route
from jaxcd.engine.physics import noise
from jaxcd.engine.physics.links import Held, link_at, link_in, partner_keys, taken
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import (
    count,
    fold,
    largest,
    narrowed,
    permute_rows,
    read,
    total,
    u32,
)
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.matching import count_alike
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom, pick_row
from jaxcd.engine.vector.softmax_pick import pick_by_logits, weighted_sum


class MissingTable(Exception):
    """A policy has read a table that its engine does not hold."""


class Scene:
    """What all nodes see when they choose. A plan's orders are worked out once for all of them."""

    def __init__(
        self,
        engine: Engine,
        params: SlotParameters,
        rng: SlotRandom,
        held: Held,
        waiting: Array | None,
    ) -> None:
        self.engine, self.params, self.rng = engine, params, rng
        self.links, self.waiting = held.links, waiting
        if "plan" in engine.tables and waiting is not None:
            bits = rng.draw(StreamId.POLICY, jnp.asarray(engine.own.nodes))  # no node's own
            links = waiting if params.request_size is None else waiting * params.request_size
            self.orders = planned_swaps.orders(engine, held, links, bits)


class Planned(NamedTuple):
    """The swap that the plan asks of a node now."""

    first: Array  # the qubits that may be its first, and its second; none if there is no swap
    second: Array
    due: Array  # [samples] there is one, or the node has given way to another's


class _LinkFacts:
    _links: Record
    _keys: Array
    _view: NodeView

    @property
    def far(self) -> Array:
        """The index, in `network.nodes`, of the node at the far end."""
        return read(self._view._engine.layout.order, self._links["far"]).astype(jnp.int32)

    @property
    def age(self) -> Array:
        """Slots since the oldest part of the link was made."""
        return self._links["age"].astype(jnp.int32)

    @property
    def length(self) -> Array:
        """The number of elementary links that went into the link."""
        return self._links["length"].astype(jnp.int32)

    @property
    def rounds(self) -> Array:
        """The rounds of purification that the link has had since it was made or swapped."""
        links = self._links
        return (links["rounds"] if "rounds" in links else 0 * links["age"]).astype(jnp.int32)

    @cached_property
    def fidelity(self) -> Array:
        """The link's fidelity at this moment. The model must give `f_new`."""
        self._view._table("fidelity")
        return noise.fidelity_of(self._view._params, self._view._node, self._links)

    @cached_property
    def far_degree(self) -> Array:
        """The number of channels at the far end."""
        return read(self._view._table("degrees"), self._links["far"])

    @cached_property
    def _route_words(self) -> list[Array]:
        return self._view._table("routes").flags.values(self._view._node, self._keys)

    @property
    def routes(self) -> list[Route]:
        """A `Route` for each demand through the node, in their order, then empty ones."""
        flags = routes.BEFORE, routes.AFTER, routes.END
        listed = [
            Route(*(word >> shift & u32(flag) > 0 for flag in flags))
            for word in self._route_words
            for shift in routes.SHIFTS
        ]
        return listed[: self._view._table("route count").value]

    @cached_property
    def far_on_routes(self) -> Array:
        """Whether the far end lies on a shortest path of any demand."""
        return read(self._view._table("routes").passed, self._links["far"])

    @property
    def on_own_route(self) -> Array:
        """Whether the far end lies on a shortest path of a demand that ends at this node."""
        flags = functools.reduce(lax.bitwise_or, self._route_words)
        return flags & u32(routes.OWN * routes.EACH) > 0

    @property
    def demanded(self) -> Array:
        """Whether the node and the far end are the two nodes of a demand."""
        demands = self._view._engine.demands
        if demands is None or demands.graph is None:
            return jnp.zeros(self._keys.shape, bool)
        return demands.graph.adjacent(self._view._node, self._keys) & (self._keys > 0)


Node = _LinkFacts | ArrayLike  # the far end of some links, or indices in `network.nodes`


class Qubit(_LinkFacts):
    """A qubit that `NodeView.pick` has picked in each sample, or none.

    It has the same facts as the qubits of a `NodeView`, such as `age`, `far` and `length`. Each is
    an array [samples], and means something only where `found` is true.

    Attributes:
        found: whether there was a qubit to pick, [samples].

    Example:
        >>> def young_links_only(node):
        ...     first = node.pick()
        ...     return first.only_if(first.age < 5), node.pick(node.joinable(first))
    """

    def __init__(self, node: NodeView, number: Array, links: Record) -> None:
        # Numbers count from 1, so that 0 can mean none.
        self._view, self._number, self._links = node, number, links
        self._keys = partner_keys(links, node._engine.layout.nodes, taken)

    @property
    def found(self) -> Array:
        """Whether there was a qubit to pick."""
        return self._number > 0

    @property
    def shared(self) -> Array:
        """The number of links that the node shares with this qubit's far end."""
        return largest(jnp.where(self._view.holds(self), self._view._shared, 0)).astype(jnp.int32)

    def only_if(self, condition: ArrayLike) -> Qubit:
        """Keep this pick only in some samples. In the others, the swap is skipped.

        Args:
            condition: a mask [samples] of where to keep it.

        Returns:
            A `Qubit` that is not `found` where the condition fails.

        Example:
            >>> def policy(node):
            ...     first = node.pick()
            ...     return first.only_if(first.age < 5), node.pick(node.joinable(first))
        """
        return Qubit(self._view, jnp.where(condition, self._number, 0), self._links)


class NodeView(_LinkFacts):
    """What a policy sees of one node, for a block of samples at once.

    A fact about the qubits, such as `age`, is an array [qubits, samples]. It means something only
    where `occupied` is true. A policy combines facts into masks, and gives them to `pick`.

    Attributes:
        max_length: the most elementary links in one link, M.

    Example:
        >>> def oldest_first(node):
        ...     first = node.pick(node.most(node.age))
        ...     return first, node.pick(node.joinable(first))
    """

    def __init__(self, own: Held, node: Array, scene: Scene) -> None:
        self._view, self._node, self._scene = self, node, scene
        self._links, self._keys = own
        self._engine, self._params, self._rng = scene.engine, scene.params, scene.rng
        self._stream_ids = itertools.count(StreamId.POLICY)
        self._log_probability: Array | None = None
        self._distances: dict[tuple[_LinkFacts, _LinkFacts], Array] = {}
        self.max_length = scene.engine.max_length

    def _table(self, name: str) -> Any:
        if name not in self._engine.tables:
            raise MissingTable(name)
        return self._engine.tables[name]

    @property
    def index(self) -> Array:
        """This node's index in `network.nodes`."""
        return jnp.asarray(self._engine.layout.order)[self._node].astype(jnp.int32)

    @property
    def degree(self) -> Array:
        """This node's number of channels."""
        return jnp.asarray(self._table("degrees"))[self._node]

    @property
    def on_routes(self) -> Array:
        """Whether this node lies on a shortest path of any demand."""
        return jnp.asarray(self._table("routes").passed)[self._node]

    @property
    def cutoff(self) -> Array:
        """The age, in slots, at which this node discards a link. Its far end may do so sooner."""
        cutoff = self._params.cutoff
        return (cutoff[self._node] if cutoff.ndim else cutoff).astype(jnp.int32)

    @property
    def demands(self) -> Integers:
        """The indices of each demand's two nodes, [demands, 2]."""
        return np.array(self._table("demands").value, np.int64).reshape(-1, 2)

    @property
    def occupied(self) -> Array:
        """The qubits with a link that may be swapped: neither raw nor unheralded."""
        return self._keys > 0

    @cached_property
    def _shared(self) -> Array:
        alike = count_alike(self._keys, self._engine.layout.nodes)
        return jnp.where(self._keys == (self._node + 1).astype(self._keys.dtype), alike >> 1, alike)

    @property
    def shared(self) -> Array:
        """The number of links the node shares with each qubit's far end."""
        return self._shared.astype(jnp.int32)

    @property
    def full(self) -> Array:
        """Whether the register that holds each qubit has no free one left."""
        layout, width = self._engine.layout, len(self._keys)
        size = layout.register_size
        capacity = layout.of_registers(layout.capacity, self._node, width)
        held = total(
            narrowed(taken(self._links), size).reshape(width // size, size, -1).swapaxes(0, 1)
        )
        return jnp.repeat(held == capacity.astype(held.dtype), size, axis=0)

    def distance(self, a: Node, b: Node) -> Array:
        """Count the hops between two nodes, along the network's channels.

        Args:
            a: a picked qubit for its far end, this view for the far ends of all its qubits, or
                indices in `network.nodes`.
            b: the other node, in any of the same forms.

        Returns:
            The hops, in the shape that the two broadcast to.

        Example:
            >>> def policy(node):
            ...     first = node.pick()
            ...     return first, node.pick(node.distance(first, node) >= 2)
        """
        if not (isinstance(a, _LinkFacts) and isinstance(b, _LinkFacts)):
            return self._hops(a, b)
        if (a, b) not in self._distances:  # the compiler merges no lookups across a fence
            self._distances[a, b] = self._hops(a, b)
        return self._distances[a, b]

    def _stored(self, node: Node) -> Array:
        if isinstance(node, _LinkFacts):
            return node._links["far"]
        return read(self._engine.layout.position, jnp.asarray(node))

    def _hops(self, a: Node, b: Node) -> Array:
        cell = self._stored(a) * self._engine.layout.nodes + self._stored(b)
        return read(self._table("distances"), cell).astype(jnp.int32)

    def links_between(self, a: Node, b: Node) -> Array:
        """Count the links that two different nodes have in stock.

        Links that are not yet heralded count. Those that wait for purification do not.

        Args:
            a: a picked qubit for its far end, this view for the far ends of all its qubits, or
                indices in `network.nodes`.
            b: the other node, in any of the same forms.

        Returns:
            The number of links, in the shape that the two broadcast to.

        Example:
            >>> def policy(node):
            ...     first = node.pick()
            ...     second = node.pick(node.joinable(first))
            ...     return first, second.only_if(node.links_between(first, second) == 0)
        """
        layout, links = self._engine.layout, self._scene.links
        near, far, _ = jnp.broadcast_arrays(self._stored(a), self._stored(b), self._rng.low)
        place = jnp.arange(layout.widest, dtype=u32).reshape(-1, *[1] * near.ndim)
        real = place < read(layout.widths().astype(u32), near)
        held = link_at(links, layout.row(near, jnp.where(real, place, 0)))
        return total(real & planned_swaps.in_stock(held) & (held["far"] == far)).astype(jnp.int32)

    @property
    def waiting(self) -> Array:
        """The requests in each demand's queue, [demands, samples]."""
        waiting = self._scene.waiting
        return (jnp.zeros((0, len(self._rng.low))) if waiting is None else waiting).astype("int32")

    @cached_property
    def planned(self) -> Planned:
        """The swap that the model's plan asks of this node in this slot."""
        self._table("plan")
        keys, due = (permute_rows(x, self._node) for x in self._scene.orders)
        ends = (narrowed(x, self._engine.layout.nodes) for x in planned_swaps.halves(keys))
        first, second = (self.occupied & (self._keys == x) for x in ends)
        return Planned(first, second, due)

    def holds(self, first: Qubit) -> Array:
        """Mark the qubit that was picked.

        Args:
            first: a qubit from `pick`.

        Returns:
            A mask [qubits, samples].

        Example:
            >>> def policy(node):
            ...     first = node.pick()
            ...     return first, node.pick(~node.holds(first))
        """
        return places(len(self._keys), first._number.dtype) + 1 == first._number

    def _count(self, marked: Array) -> Array:
        return count(marked)

    def _beside(self, first: Qubit) -> Array:
        """The qubits in the same register as `first`."""
        size = self._engine.layout.register_size
        return places(len(self._keys)) // size == (first._number.astype(u32) - 1) // size

    def weigh(self, weights: ArrayLike, features: Sequence[ArrayLike]) -> Array:
        """Add up features of the qubits, each times its weight. It is a fast way to logits.

        Args:
            weights: one number for each feature.
            features: arrays that broadcast to [qubits, samples].

        Returns:
            The weighted sum, [qubits, samples], for the `logits` of `pick`.

        Example:
            >>> def policy(node, weights):
            ...     first = node.pick(logits=node.weigh(weights, [node.age, node.shared]))
            ...     return first, node.pick(node.joinable(first))
        """
        return weighted_sum(
            jnp.asarray(weights), [jnp.broadcast_to(x, self._keys.shape) for x in features]
        )

    def leads_to(self, first: Qubit) -> Array:
        """Mark the qubits that have the same far end as a picked one.

        Args:
            first: a qubit from `pick`.

        Returns:
            A mask [qubits, samples].

        Example:
            >>> def policy(node):
            ...     first = node.pick()
            ...     return first, node.pick(~node.leads_to(first))
        """
        return self._keys == first._keys

    def joinable(self, first: Qubit) -> Array:
        """Mark the qubits whose far end is neither a pick's far end nor its physical neighbour.

        Args:
            first: a qubit from `pick`.

        Returns:
            A mask [qubits, samples].

        Example:
            >>> def policy(node):
            ...     first = node.pick()
            ...     return first, node.pick(node.joinable(first))
        """
        near = self._engine.neighbors.adjacent(first._links["far"], self._keys)
        return self.occupied & ~near & ~self.leads_to(first)

    def _any_joinable(self, among: ArrayLike = True) -> Array:
        """Exact, unless the far ends are four or more and all beside each other."""
        keys = self._keys if among is True else jnp.where(among, self._keys, 0)
        ends = [largest(keys)]
        for _ in range(3 if self._engine.triangles else 2):
            ends.append(largest(jnp.where(keys < ends[-1], keys, 0)))
        *ends, one_too_many = ends
        found = one_too_many > 0
        for number, end in enumerate(ends[:-1], 1):
            far, others = jnp.maximum(end, 1).astype(u32) - 1, jnp.stack(ends[number:])
            apart = (others > 0) & ~self._engine.neighbors.adjacent(far, others)
            found |= fold(jnp.logical_or, apart)
        return found

    def on_route(self, first: Qubit | None = None, among: ArrayLike = True) -> Array:
        """Mark the qubits whose swap with a picked one lies along a demand's shortest path.

        Args:
            first: a qubit from `pick`. By default, any qubit of `among` may be the first.
            among: a mask [qubits, samples] of the qubits to consider (default: all).

        Returns:
            A mask [qubits, samples].

        Example:
            >>> def policy(node):
            ...     first = node.pick(node.on_route())
            ...     return first, node.pick(node.on_route(first))
        """
        among = self.occupied & among
        if first is None:
            sides = [fence(fold(lax.bitwise_or, jnp.where(among, x, 0))) for x in self._route_words]
        else:
            sides = first._route_words
        pairs = zip(sides, self._route_words, strict=True)
        return among & functools.reduce(
            jnp.logical_or, (routes.opposite(x) & y > 0 for x, y in pairs)
        )

    def bridges_route(self, first: Qubit) -> Array:
        """Mark the qubits whose far end shares a demand's shortest path with a pick's far end.

        The node itself need not lie on that path. The swap is then a detour that relieves it.

        Args:
            first: a qubit from `pick`.

        Returns:
            A mask [qubits, samples].

        Example:
            >>> def policy(node):
            ...     first = node.pick()
            ...     return first, node.pick(node.bridges_route(first))
        """
        words = self._table("routes").flags.values(first._links["far"], self._keys)
        return functools.reduce(lax.bitwise_or, words) > 0

    def most(self, score: ArrayLike, among: ArrayLike = True) -> Array:
        """Mark the occupied qubits that have the highest score.

        Args:
            score: a number for each qubit, [qubits, samples].
            among: a mask [qubits, samples] of the qubits to compare (default: all).

        Returns:
            A mask [qubits, samples], with all the qubits that tie.

        Example:
            >>> def policy(node):
            ...     first = node.pick(node.most(-node.age))
            ...     return first, node.pick(node.joinable(first))
        """
        among, score = self.occupied & among, jnp.asarray(score)
        if jnp.issubdtype(score.dtype, jnp.floating):
            return among & (score == jnp.where(among, score, -jnp.inf).max(axis=0))
        ordered = score.astype(jnp.int32).astype(u32) ^ u32(2**31)
        return among & (ordered == largest(jnp.where(among, ordered, 0)))

    def pick(
        self,
        among: ArrayLike = True,
        logits: ArrayLike | None = None,
        none: ArrayLike | None = None,
    ) -> Qubit:
        """Pick one occupied qubit in each sample, uniformly or by a softmax.

        Args:
            among: a mask [qubits, samples] of the qubits to pick from (default: all).
            logits: their logits, which can be differentiated (default: equal ones).
            none: the logit of picking none, which skips the swap (default: always pick one).

        Returns:
            The `Qubit`. It is not `found` where there was none to pick.

        Example:
            >>> def policy(node):
            ...     first = node.pick(node.length == 1)
            ...     return first, node.pick(node.joinable(first))
        """
        among, bits = self.occupied & among, self._rng.draw(next(self._stream_ids), self._node)
        if logits is None and none is None:
            number, _ = pick_row(among, bits)
        else:
            number, log_probability = pick_by_logits(
                among, 0.0 if logits is None else logits, none, bits
            )
            self._log_probability = log_probability + (
                0 if self._log_probability is None else self._log_probability
            )
        link = link_in(self._engine.layout, self._scene.links, self._node, number)
        return Qubit(self, number, link.keep(number > 0))
