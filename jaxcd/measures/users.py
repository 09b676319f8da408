"""Totals over the users, for the studies that need them with their errors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import read, stack_rows, total
from jaxcd.measures.definition import WHOLE, Measure, Reading, Slot


def _summed(slot: Slot, by_node: Array) -> Array:
    return total(by_node * slot.users[:, None])[None]


def _links_among(slot: Slot) -> Array:
    to_users = (
        jax.vmap(total)(jnp.where(usage.marks.has("link"), read(slot.users, usage.links["far"]), 0))
        for usage in slot.events.usage
    )
    return _summed(slot, stack_rows(*to_users)) // 2


def _reading(name: str, read: Callable[[Slot], Array]) -> Reading:
    return Reading(name, WHOLE, read, lasts=True, most=lambda engine: engine.layout.qubits)


USERS_V = Measure(
    "users_v", "users' summed v", (_reading("users' v", lambda slot: _summed(slot, slot.events.v)),)
)
USER_LINKS = Measure(
    "user_links", "links between users", (_reading("links between users", _links_among),)
)
