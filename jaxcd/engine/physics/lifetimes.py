"""What is settled when a link is made: the rounds it needs, when it is heralded, when it goes.

Storage is deterministic, so the slot in which a link will cross a threshold is known from then on.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcd.engine.physics import noise
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.vector.arrays import read, u32
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.neighbors import PairTable, build_pair_table
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.pairs import Pairs


def _of_demand(engine: Engine, by_demand: Array, near: Array, link: Record) -> Any:
    """The value of the demand between a link's nodes; 0 if they are none."""
    if engine.demand_numbers is None:
        return 0
    halves = engine.demand_numbers.values(near, link["far"] + 1)
    number = sum(half << 16 * place for place, half in enumerate(halves))
    return read(jnp.pad(by_demand, (1, 0)), number)  # type: ignore[arg-type]


def owing(
    engine: Engine, params: SlotParameters, near: Array, link: Record, rounds: Array | int = 0
) -> Record:
    """A new link that needs these rounds, and those of its demand."""
    if "owed" not in link:
        return link
    return link.replace(owed=rounds + _of_demand(engine, params.end_rounds, near, link))


def settled(
    engine: Engine,
    params: SlotParameters,
    near: Array,
    link: Record,
    wait: ArrayLike = 0,
    failed: Array | bool = False,
) -> Record:
    """A link that is up to date and heralded in `wait` slots. If it `failed`, it then goes."""
    age = link["age"]
    if "since" in link:
        link = link.replace(since=age & link.most("since"))
    if "expiry" not in link:
        return link

    def age_in(slots: Any) -> Array:
        return jnp.minimum(age + slots, link.most("expiry"))

    life: Any = u32(2**31)
    if "unfit" in link:
        least = _of_demand(engine, params.least_fidelity, near, link)
        least = jnp.where(link.has("owed"), 0, least) if "owed" in link else least
        life = noise.slots_above(params, near, link, jnp.maximum(least, params.discard_below))
        link = link.replace(unfit=(life == 0) & ~noise.is_below(link, params.discard_below))
    if "heralded" in link:
        link = link.replace(heralded=age_in(wait))
    return link.replace(expiry=age_in(jnp.where(failed, wait, jnp.maximum(life, wait)).astype(u32)))


def demand_numbers(layout: Layout, demands: Pairs) -> PairTable:
    """The number of the demand between two nodes, from 1."""
    rows: list[dict[int, int]] = [{} for _ in range(layout.nodes)]
    ends = np.stack([demands.near, demands.far], axis=1).tolist()
    for number, (a, b) in enumerate(ends, 1):
        rows[a][b] = rows[b][a] = number
    return build_pair_table(rows)
