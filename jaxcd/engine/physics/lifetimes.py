"""What is settled when a link is made: the rounds it needs, when it is heard of, when it goes.

Storage is deterministic, so the slot in which a link will cross a threshold is known from then on.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics import noise
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.vector.arrays import read, u32
from jaxcd.engine.vector.packing import Record


def _of_demand(engine: Engine, by_demand: Array, near: Array, link: Record) -> Any:
    """The value of the demand between a link's nodes; 0 if they are none."""
    if engine.demand_numbers is None:
        return 0
    halves = engine.demand_numbers.values(near, link["far"] + 1)
    number = sum(half << 16 * place for place, half in enumerate(halves))
    return read(jnp.pad(by_demand, (1, 0)), number)  # type: ignore[arg-type]


def owing(
    engine: Engine, params: SlotParameters, near: Array, link: Record, rounds: Any = 0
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
    wait: Any = 0,
    failed: Any = False,
) -> Record:
    """A link that is up to date and announced in `wait` slots. If it `failed`, it then goes."""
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
    if "heard" in link:
        link = link.replace(heard=age_in(wait))
    return link.replace(expiry=age_in(jnp.where(failed, wait, jnp.maximum(life, wait)).astype(u32)))
