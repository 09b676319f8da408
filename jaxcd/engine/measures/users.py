"""Totals over the users, for the studies that need them with their errors."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.measures.definition import WHOLE, Measure, Reading, Slot
from jaxcd.engine.physics.consumption import Usage, is_own, over_usage
from jaxcd.engine.physics.links import Held
from jaxcd.engine.vector.arrays import read, total


def _summed(slot: Slot, by_node: Array) -> Array:
    return total(by_node * slot.users[:, None])[None]


def _links_among(slot: Slot) -> Array:
    def to_users(node: Array, own: Held, usage: Usage) -> Array:
        stays = (usage.stays > 0) & ~is_own(node, own.keys)
        return total(jnp.where(stays, read(slot.users, own.links["far"]), 0))

    return _summed(slot, over_usage(slot.engine, slot.events.consumption, to_users)) // 2


def _reading(name: str, read: Callable[[Slot], Array]) -> Reading:
    return Reading(name, WHOLE, read, lasts=True, most=lambda engine: engine.layout.qubits)


USERS_V = Measure(
    "users_v",
    "users' summed v",
    (_reading("users' v", lambda slot: _summed(slot, slot.events.consumption.v)),),
)
USER_LINKS = Measure(
    "user_links", "links between users", (_reading("links between users", _links_among),)
)
