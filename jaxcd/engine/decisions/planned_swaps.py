"""The swap that a plan asks of each node, from the links that pairs share and the queues."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics.links import Held, counts, fit_for_requests, partner_keys
from jaxcd.engine.state import Engine
from jaxcd.engine.vector.arrays import (
    Staged,
    largest,
    lookup,
    narrowed,
    narrowest,
    permute_rows,
    read,
    sum_rows,
    u32,
)
from jaxcd.engine.vector.backends import repeat
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import Layout, places
from jaxcd.engine.vector.mapping import map_nodes
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import shuffle

_MOST_SHORT = 127  # shortages beyond it rank alike


class PlanTables(NamedTuple):
    """The plan's pairs and swaps, numbered. The demands are the first pairs.

    The last pair is never short, and the last swap makes it: those two are the padding.
    """

    counted: Staged  # [nodes, some] the keys of the far ends whose links each node counts
    cell: Staged  # [pairs] its place in `counted`
    stock: Staged  # [pairs]
    inner_stock: Staged  # [pairs]
    parents: Staged  # [some, pairs] the pairs that are made from it
    levels: Staged  # through which a shortage must be passed down
    pairs: Staged  # [3, swaps] the two that it takes, and the one that it makes
    keys: Staged  # [swaps] of its two far ends, 16 bits each
    exclusive: Staged  # [swaps] 1 unless it may share a link with another swap in the same slot
    of_node: Staged  # [some, nodes] its swaps


class Orders(NamedTuple):
    """[nodes, samples]"""

    keys: Array  # of the two far ends to join, as in `PlanTables`; 0 for no swap
    due: Array  # the node has a swap to make, though it may have to give way


def in_stock(links: Record) -> Array:
    """The links that a request could take, and those on their way that it can once they arrive."""
    if "heralded" not in links:
        return fit_for_requests(links)
    arrived = fit_for_requests(links.replace(heralded=0))
    return arrived & (counts(links) | (links["expiry"] > links["heralded"]))


def orders(engine: Engine, held: Held, waiting: Array, bits: Array) -> Orders:
    """Of a node's swaps that have both links and a result that is short, the scarcest."""
    layout, plan = engine.layout, engine.tables["plan"]
    shared = stocked = _count(layout, plan, held.keys)
    if "expiry" in held.links:
        stocked = _count(layout, plan, partner_keys(held.links, layout.nodes, in_stock))
    size = len(plan.cell)
    waiting = jnp.pad(fence(waiting), ((0, size - len(waiting)), (0, 0)))
    spare = fence(stocked.astype(jnp.int32) - fence(waiting).astype(jnp.int32))
    scarcity = _MOST_SHORT + 1 - jnp.clip(spare, -_MOST_SHORT, _MOST_SHORT)
    scarcity = narrowed(
        jnp.where(_short(engine, plan, spare) > 0, scarcity, 0), 2 * _MOST_SHORT + 1
    )

    first, second, result = plan.pairs
    has_both = jnp.minimum(permute_rows(shared, first), permute_rows(shared, second)) > 0
    urgency = jnp.where(has_both, permute_rows(scarcity, result), 0).astype(u32)
    # A rank is the urgency, then random bits so that ties fall alike for all, then the swap.
    of_swap = engine.own.plan_pairs - u32(1)
    tie_break = shuffle(fence(bits), places(size)) >> 8 & ~of_swap
    ranks = jnp.where(urgency > 0, urgency << 24 | tie_break | places(size), 0)
    best = largest(permute_rows(ranks, plan.of_node))
    swap = best & of_swap
    keys = fence(jnp.where(best > 0, read(plan.keys, swap), 0))
    gives_way = _gives_way(keys, best) & (read(plan.exclusive, swap) > 0)
    return Orders(fence(jnp.where(gives_way, 0, keys)), best > 0)


def _count(layout: Layout, plan: PlanTables, keys: Array) -> Array:
    """The links of each pair, [pairs, samples]."""

    def at_node(node: Array, own: Array, counted: Array) -> Array:
        return sum_rows(lambda key: key == counted[:, None], own, narrowest(layout.widest))

    by_node = map_nodes(layout, at_node, keys, jnp.asarray(plan.counted))
    return permute_rows(by_node.reshape(-1, keys.shape[-1]), plan.cell)


def _short(engine: Engine, plan: PlanTables, spare: Array) -> Array:
    """A pair is short below its stock; or below its inner stock, if a pair made from it is."""
    own, if_wanted = (
        narrowed(spare < x[:, None].astype(jnp.int32), 1) for x in (plan.stock, plan.inner_stock)
    )

    def pass_down(short: Array) -> Array:
        return own | if_wanted & largest(permute_rows(short, plan.parents))

    # A path of so many hops has one swap less, and swap-asap takes two levels.
    most = max(2, min(engine.max_length, engine.layout.nodes - 1) - 2)
    return fence(repeat(plan.levels, most, pass_down, own))


def _gives_way(keys: Array, ranks: Array) -> Array:
    """Whether a far end has a swap of higher rank that takes a link to this node.

    Both might take the same link, and so make one that no demand can use.
    """
    own = places(len(keys)) + 1
    far = jnp.maximum(jnp.stack(halves(keys)), 1) - 1
    first, second = halves(lookup(keys, far))
    clashes = ((first == own) | (second == own)) & (lookup(ranks, far) > ranks)
    return clashes[0] | clashes[1]


def halves(keys: Array) -> tuple[Array, Array]:
    return keys >> 16, keys & u32(2**16 - 1)
