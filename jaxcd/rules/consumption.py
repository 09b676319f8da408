"""Step 5: each pair of nodes that shares links may use one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import narrowed, read, total
from jaxcd.lanes.draws import Chance, Dice
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import places
from jaxcd.lanes.matching import draw_among_alike
from jaxcd.lanes.packing import Record, plan_fields
from jaxcd.rules.links import partner_keys
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.structure import Engine, Odds


class Usage(NamedTuple):
    """A node's qubits as consumption found them, [width, samples].

    The marks are 0 or 1. `tossed`: one qubit for each pair that tossed a coin. `wanted`: its
    pair's coin showed heads. `used`: its link was used. `link`: a link to another node that stays.
    `partner`: one qubit for each other node that stays connected. `counts` has the last two
    summed over the qubits.
    """

    links: Record
    shared: Array  # the qubits with the same far end
    marks: Record
    counts: Record


def pair_coin(engine: Engine, odds: Odds, node: Array, far: Array) -> tuple[Array, Chance]:
    """The number of each pair's coin, and its chance."""
    item = jnp.minimum(node, far) << 16 | jnp.maximum(node, far)
    if engine.pair_kind is None or odds.consume.p.ndim == 0:
        return item, odds.consume
    kinds = jnp.asarray(engine.pair_kind)
    cell = kinds[node] * len(odds.consume.p) + read(kinds, far)
    return item, odds.consume.map(lambda table: read(table.ravel(), cell))


def tosses_coin(engine: Engine, node: Array, own: Record) -> Array:
    """The occupied qubits, but for those of a demand, whose requests take the place of a coin."""
    if engine.demands is None:
        return own.has("length")
    keys = partner_keys(own, engine.layout.nodes)
    return own.has("length") & ~engine.demands.graph.adjacent(node, keys)


def consume(
    engine: Engine, odds: Odds, dice: Dice, node: Array, own: Record
) -> tuple[Record, Usage]:
    """Each pair tosses one coin, and on success uses one of its links, chosen uniformly."""
    layout, far, place = engine.layout, own["far"], places(len(own["far"]))
    item, chance = pair_coin(engine, odds, node, far)
    tosses, other = tosses_coin(engine, node, own), own.has("length") & (far != node)
    wanted = tosses & dice.toss(Purpose.CONSUME, item, chance)

    # Both ends must draw alike, so a link goes by its place at the lower one.
    lower = (node < far) | ((node == far) & (place < own["place"]))
    names = narrowed(jnp.where(lower, place, own["place"]), layout.widest)
    bits = dice.redraw(dice.draw(Purpose.CONSUME, item))
    draw = draw_among_alike(partner_keys(own, layout.nodes), layout.nodes, names, far == node, bits)

    used = wanted & draw.chosen
    marks = Record.of(
        plan_fields(partner=layout.widest, link=layout.widest, tossed=1, wanted=1, used=1),
        partner=other & draw.leads & ~(wanted & (draw.alike == 1)),
        link=other & ~used,
        tossed=tosses & draw.leads,
        wanted=wanted,
        used=used,
    )
    marks = fence(marks)
    return own.keep(~marks.has("used")), Usage(own, draw.alike, marks, marks.map(total))
