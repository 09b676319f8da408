"""Step 5: each pair of nodes that shares links may use one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import count, narrowed, read, stack_rows
from jaxcd.lanes.draws import Chance, Dice
from jaxcd.lanes.layout import places
from jaxcd.lanes.matching import draw_among_alike
from jaxcd.lanes.packing import Record
from jaxcd.lanes.tiles import as_qubit_rows, each_group
from jaxcd.rules.links import Held, held_links
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.structure import Engine, Odds


class Usage(NamedTuple):
    """A node's qubits as consumption found them, [width, samples]."""

    shared: Array  # the qubits with the same far end
    tossed: Array  # one qubit for each pair that tossed a coin
    wanted: Array  # its pair's coin showed heads
    used: Array
    stays: Array  # 1 or 0


class Consumption(NamedTuple):
    found: Held  # the links before it
    usage: list[Usage]  # for each group of nodes
    v: Array  # [nodes, samples] the other nodes that still share a link with each
    k: Array  # those links


def pair_coin(engine: Engine, odds: Odds, node: Array, keys: Array) -> tuple[Array, Chance]:
    """The number of each pair's coin, and its chance."""
    far = jnp.maximum(keys, 1).astype(node.dtype) - 1
    item = jnp.minimum(node, far) << 16 | jnp.maximum(node, far)
    if engine.pair_kind is None or odds.consume.p.ndim == 0:
        return item, odds.consume
    kinds = jnp.asarray(engine.pair_kind)
    cell = kinds[node] * len(odds.consume.p) + read(kinds, far)
    return item, odds.consume.map(lambda table: read(table.ravel(), cell))


def tosses_coin(engine: Engine, node: Array, keys: Array) -> Array:
    """The occupied qubits, but for those of a demand, whose requests take the place of a coin."""
    return (
        keys > 0
        if engine.demands is None
        else (keys > 0) & ~engine.demands.graph.adjacent(node, keys)
    )


def is_own(node: Array, keys: Array) -> Array:
    """The qubits whose link has both ends in the node."""
    return keys == (node + 1).astype(keys.dtype)


def consume(engine: Engine, odds: Odds, dice: Dice, links: Record) -> tuple[Record, Consumption]:
    """Each pair tosses one coin, and on success uses one of its links, chosen uniformly."""
    layout, found = engine.layout, held_links(engine.layout, links)

    def at_node(node: Array, own: tuple[Array, Array]) -> tuple[Usage, Array, Array]:
        keys, theirs = own
        item, chance = pair_coin(engine, odds, node, keys)
        heads, bits = dice.toss(Purpose.CONSUME, item, chance), dice.draw(Purpose.CONSUME, item)

        # Both ends must draw alike, so a link goes by its place at the lower one.
        place, itself = places(len(keys), theirs.dtype), is_own(node, keys)
        lower = (keys > (node + 1).astype(keys.dtype)) | (itself & (place < theirs))
        names = narrowed(jnp.where(lower, place, theirs), layout.widest)
        draw = draw_among_alike(keys, layout.nodes, names, itself, heads, dice.redraw(bits))

        tosses, other = tosses_coin(engine, node, keys), (keys > 0) & ~itself
        wanted, used = tosses & draw.wanted, tosses & draw.chosen
        usage = Usage(
            draw.alike, tosses & draw.leads, wanted, used, narrowed((keys > 0) & ~used, 1)
        )
        return (
            usage,
            count(other & draw.leads & ~(wanted & (draw.alike == 1))),
            count(other & ~used),
        )

    results = each_group(layout, at_node, (found.keys, narrowed(links["place"], layout.widest)))
    usage = [each[0] for each in results]
    v, k = (stack_rows(*(each[part] for each in results)).astype(jnp.uint32) for part in (1, 2))
    kept = links.keep(as_qubit_rows(layout, [each.stays for each in usage]) > 0)
    return kept, Consumption(found, usage, v, k)


def over_usage(
    engine: Engine, consumption: Consumption, rule: Callable[[Array, Held, Usage], Any]
) -> Any:
    """The results of a rule for one node's number, links and usage, with a first axis of nodes."""
    results = (
        jax.vmap(rule)(group.members, jax.tree.map(group.of, consumption.found), usage)
        for group, usage in zip(engine.layout.groups, consumption.usage, strict=True)
    )
    return jax.tree.map(stack_rows, *results)
