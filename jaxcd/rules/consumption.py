"""Step 5: each pair of nodes that shares links may use one."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import read, total
from jaxcd.lanes.draws import Dice, Purpose, heads
from jaxcd.lanes.fence import fence
from jaxcd.lanes.packing import Record, plan_fields
from jaxcd.rules.partners import draw_among_partner
from jaxcd.rules.structure import Engine, Odds


class Usage(NamedTuple):
    """A node's qubits as consumption found them, [width, samples].

    The marks are 0 or 1. `drawn`: the link its pair would use. `used`: it did. `link`: a link
    to another node that stays. `partner`: one qubit for each other node that stays connected.
    `counts` has the last two summed over the qubits.
    """

    links: Record
    marks: Record
    counts: Record


def pair_threshold(engine: Engine, odds: Odds, node: Array, far: Array) -> Array:
    if engine.pair_kind is None or odds.consume.ndim == 0:
        return odds.consume
    kinds = jnp.asarray(engine.pair_kind)
    return read(odds.consume.ravel(), kinds[node] * len(odds.consume) + read(kinds, far))


def consume(
    engine: Engine, odds: Odds, dice: Dice, node: Array, own: Record
) -> tuple[Record, Usage]:
    """Each pair tosses one coin, and on success uses one of its links, chosen uniformly."""
    layout, far = engine.layout, own["far"]
    pair_bits = dice.draw(Purpose.CONSUME, jnp.minimum(node, far) << 16 | jnp.maximum(node, far))
    wanted = heads(pair_bits, pair_threshold(engine, odds, node, far))
    drawn, spare = draw_among_partner(own, node, pair_bits ^ dice.high, layout.nodes)
    used, other = drawn & wanted, own.has("length") & (far != node)
    marks = Record.of(
        plan_fields(partner=layout.widest, link=layout.widest, drawn=1, used=1),
        partner=other & jnp.where(wanted, spare, drawn),
        link=other & ~used,
        drawn=drawn,
        used=used,
    )
    marks = fence(marks)
    return own.keep(~marks.has("used")), Usage(own, marks, marks.map(total))
