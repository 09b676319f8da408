"""Chains of swaps in one slot, resolved by pointer jumping.

Each link is followed through the swaps at its far end, twice as far in each round.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics import delays, lifetimes, noise
from jaxcd.engine.physics.links import keep_only, link_at
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.vector.arrays import read, u32
from jaxcd.engine.vector.backends import repeat_while
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.packing import Record, plan_fields

_CARRIED = ("far", "place", "length", "onward", "age", *noise.WERNER, *noise.BELL, "span")


def as_chains(params: SlotParameters, near: Array, links: Record) -> Record:
    """Each link as a chain of one, with only what a swap passes on, and the span of its `last`."""
    links = noise.up_to_date(params, near, links)
    values = {name: links[name] for name in _CARRIED if name in links}
    sizes = {name: int(links.most(name)) for name in values}
    if "span" in links:
        values["last"], sizes["last"] = values["span"], sizes["span"]
    return Record.of(plan_fields(**sizes), **values)


def through_swap(params: SlotParameters, node: Array, chains: Record) -> Record:
    """With the noise of one swap at `node`."""
    return noise.times(chains, [read(x, node) for x in params.swap_noise])


def joined(near: Record, beyond: Record, max_length: int) -> Record:
    """Two chains end to end: the far end of the second, the larger age, the summed length."""
    chain = noise.product(near, beyond).replace(
        length=jnp.minimum(near["length"] + beyond["length"], max_length + 1),
        age=jnp.maximum(near["age"], beyond["age"]),
    )
    if "span" in chain:
        chain = chain.replace(span=jnp.minimum(near["span"] + beyond["span"], u32(2**31 - 1)))
    return chain


def followed(
    engine: Engine,
    chains: Record,
    row_of: Callable[[Record], Array],
    allowed: int,
    longest: int,
    wanted: Array,
) -> Record:
    """Each chain that goes onward is joined with the one in its row, twice as far in each round.

    What is still going onward after the `allowed` number of links is too long. But a failure takes
    time to be heralded, so with delays the `wanted` chains are followed to the end. They are no
    loops, and have at most `longest` links.
    """

    def double(chains: Record) -> Record:
        onward = chains.has("onward")
        flat = chains.map(lambda word: word.reshape(-1, word.shape[-1]))
        beyond = link_at(flat, jnp.where(onward, row_of(chains), 0))
        return fence(chains.overlay(onward, joined(chains, beyond, engine.max_length)))

    if "span" in chains:
        return repeat_while(
            lambda x: (wanted & x.has("onward")).any(), _doublings(longest), double, chains
        )
    for _ in range(_doublings(min(allowed, longest))):
        chains = double(chains)
    return chains


def _doublings(links: int) -> int:
    return max(0, links - 1).bit_length()


def as_link(
    engine: Engine,
    params: SlotParameters,
    near: Array,
    first: Record,
    chain: Record,
    failed: Array | bool = False,
) -> Record:
    """What the qubit at `near` holds once the chain that starts with `first` has been swapped."""
    link = Record.of(engine.fields, **{x: chain[x] for x in _CARRIED if x in chain})
    failed = failed | chain.has("onward") | (chain["length"] > engine.max_length)
    wait = delays.after_swaps(first, chain)
    link = lifetimes.settled(
        engine, params, near, lifetimes.owing(engine, params, near, link), wait, failed
    )
    return keep_only(link, ~failed | (wait > 0))
