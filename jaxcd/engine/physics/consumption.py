"""Step 6: each pair of nodes that shares links may use one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics.links import Held, counts, held_links, keep_only, partner_keys
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import count, narrowed, read, stack_rows
from jaxcd.engine.vector.backends import computed_once
from jaxcd.engine.vector.displaced_links import Homes
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import Layout, places
from jaxcd.engine.vector.mapping import as_qubit_rows, each_group
from jaxcd.engine.vector.matching import Draw, draw_among_alike, one_of_each
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import Probability, SlotRandom


class Usage(NamedTuple):
    """A node's qubits as consumption found them, [width, samples]."""

    shared: Array  # the qubits with the same far end
    drawn: Array  # one qubit for each pair that had a trial
    wanted: Array  # its pair's trial succeeded
    used: Array
    stays: Array  # 1 for a link that counts and was not used, else 0


class Consumption(NamedTuple):
    found: Held  # the links before it
    usage: list[Usage]  # for each group of nodes
    v: Array  # [nodes, samples] the other nodes that still share a link with each
    k: Array  # those links


def pair_trial(
    engine: Engine, params: SlotParameters, node: Array, keys: Array
) -> tuple[Array, Probability]:
    """The number of each pair's trial, and its probability."""
    far = jnp.maximum(keys, 1).astype(node.dtype) - 1
    item = jnp.minimum(node, far) << 16 | jnp.maximum(node, far)
    if engine.pair_kind is None or params.consume.p.ndim == 0:
        return item, params.consume
    kinds = jnp.asarray(engine.pair_kind)
    cell = kinds[node] * len(params.consume.p) + read(kinds, far)
    return item, params.consume.map(lambda table: read(table.ravel(), cell))


def has_trial(engine: Engine, node: Array, keys: Array) -> Array:
    """The occupied qubits, but for those of a demand, whose requests take the place of a trial."""
    if engine.demands is None or engine.demands.graph is None:
        return keys > 0
    return (keys > 0) & ~engine.demands.graph.adjacent(node, keys)


def is_own(node: Array, keys: Array) -> Array:
    """The qubits whose link has both ends in the node."""
    return keys == (node + 1).astype(keys.dtype)


def _homes(layout: Layout, node: Array, keys: Array, theirs: Array) -> Homes:
    width, size = len(keys), layout.register_size
    neighbors = narrowed(layout.of_registers(layout.far + 1, node, width), layout.nodes)
    facing = layout.of_registers(layout.first_place[layout.opposite], node, width)
    key, first = (fence(jnp.repeat(x, size, 0)) for x in (neighbors, facing.astype(theirs.dtype)))
    return Homes(neighbors, (keys == key) & (theirs >= first) & (theirs - first < size))


def _draw(
    engine: Engine, params: SlotParameters, rng: SlotRandom, node: Array, keys: Array, theirs: Array
) -> Draw:
    """`theirs` is the place of each link's other qubit."""
    if not engine.consuming:
        never = jnp.zeros(keys.shape, bool)
        return Draw(never, never, never, jnp.zeros_like(keys))
    layout, (item, probability) = engine.layout, pair_trial(engine, params, node, keys)
    success, bits = (
        rng.bernoulli(StreamId.CONSUME, item, probability),
        rng.draw(StreamId.CONSUME, item),
    )
    # Both ends must draw alike, so a link goes by its place at the lower one.
    place, itself = places(len(keys), theirs.dtype), is_own(node, keys)
    lower = (keys > (node + 1).astype(keys.dtype)) | (itself & (place < theirs))
    names = narrowed(jnp.where(lower, place, theirs), layout.widest)
    homes = _homes(layout, node, keys, theirs) if layout.is_wide else None
    return draw_among_alike(keys, layout.nodes, names, itself, success, rng.redraw(bits), homes)


def consume(
    engine: Engine, params: SlotParameters, rng: SlotRandom, links: Record
) -> tuple[Record, Consumption]:
    """Each pair has one trial, and on success uses one of its links, chosen uniformly."""
    layout, found = engine.layout, held_links(engine.layout, links)
    has_raw = "owed" in links

    def at_node(node: Array, own: tuple[Array, Array, Any]) -> tuple[Usage, Array, Array]:
        keys, theirs, counted = own
        counted = keys if counted is None else counted
        draw, draws = (
            _draw(engine, params, rng, node, keys, theirs),
            has_trial(engine, node, keys),
        )
        wanted, used = draws & draw.wanted, draws & draw.chosen
        stays, other = (counted > 0) & ~used, (counted > 0) & ~is_own(node, counted)
        usage = Usage(
            draw.alike, draws & draw.leads, wanted, used, computed_once(narrowed(stays, 1))
        )
        if engine.consuming and not has_raw:  # the draw has sorted all links by partner
            partners = draw.leads & ~(wanted & (draw.alike == 1))
        else:
            partners = one_of_each(fence(jnp.where(stays, counted, 0)), layout.nodes)
        v, k = (count(computed_once(other & x)) for x in (partners, ~used))
        return usage, v, k

    counted = partner_keys(links, layout.nodes, counts) if has_raw else None
    theirs = narrowed(links["place"], layout.widest)
    keys, theirs, counted = computed_once((found.keys, theirs, counted))
    results = each_group(layout, at_node, (keys, theirs, counted))
    usage = [each[0] for each in results]
    v, k = (stack_rows(*(each[part] for each in results)).astype(jnp.uint32) for part in (1, 2))
    if engine.consuming:
        stays = as_qubit_rows(layout, [x.stays for x in usage]) > 0
        links = keep_only(links, (stays | ~counts(links)) if "heralded" in links else stays)
    return links, Consumption(found._replace(keys=keys), usage, v, k)


def over_usage(
    engine: Engine, consumption: Consumption, rule: Callable[[Array, Held, Usage], Any]
) -> Any:
    """The results of a rule for one node's number, links and usage, with a first axis of nodes."""
    results = (
        jax.vmap(rule)(group.members, jax.tree.map(group.of, consumption.found), usage)
        for group, usage in zip(engine.layout.groups, consumption.usage, strict=True)
    )
    return jax.tree.map(stack_rows, *results)
