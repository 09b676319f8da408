"""What can be read from a slot's events besides v and k. Readings are whole numbers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.lanes.arrays import largest, read, scatter, stack_rows, total, u32
from jaxcd.rules.links import fidelity_of
from jaxcd.rules.slot import Events
from jaxcd.rules.structure import Engine


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Probe:
    """What to read. Fidelity is read if the engine tracks it."""

    served: bool = field(default=False, metadata={"static": True})
    paired_nodes: int = field(default=0, metadata={"static": True})
    pair_number: Array | None = None  # [nodes] 1, 2, ... for the paired nodes, else 0

    @property
    def pairs(self) -> int:
        return self.paired_nodes * (self.paired_nodes - 1) // 2


def build_probe(engine: Engine, served: bool = False, paired: list[int] | None = None) -> Probe:
    if not paired:
        return Probe(served)
    number = np.zeros(engine.layout.nodes, np.uint32)
    number[np.asarray(engine.layout.position)[paired]] = np.arange(1, len(paired) + 1)
    return Probe(served, len(paired), jax.device_put(number))


def fidelity_scale(engine: Engine) -> int:
    """Fidelities are summed as multiples of 1/scale, which leaves room for many slots."""
    return 2 ** min(16, 27 - engine.layout.widest.bit_length())


def _per_node(reduce: Callable[[Array], Array], parts: Iterable[Array]) -> Array:
    return stack_rows(*map(jax.vmap(reduce), parts))


def _delivered(engine: Engine, events: Events) -> list[Array]:
    return [
        marks.has("used") & (links["far"] != group.members[:, None, None])
        for group, (links, marks, _) in zip(engine.layout.groups, events.usage, strict=True)
    ]


def served(engine: Engine, events: Events) -> Array:
    """The links that each node consumed with other nodes, [nodes, samples]."""
    return _per_node(total, _delivered(engine, events))


def delivered_fidelity(engine: Engine, events: Events) -> tuple[Array, Array]:
    """Of the links that each node consumed: the summed fidelity, and the worst one's decay.

    The decay comes as its bits plus one, which sort as it does; 0 means no link.
    """
    parts = list(zip(_delivered(engine, events), events.usage, strict=True))
    scale = fidelity_scale(engine)
    steps = (jnp.where(used, jnp.round(fidelity_of(x.links) * scale), 0) for used, x in parts)
    decays = (jnp.where(used, (x.links["decay"] & u32(2**31 - 1)) + 1, 0) for used, x in parts)
    return _per_node(total, steps), _per_node(largest, decays)


def pair_links(engine: Engine, probe: Probe, events: Events) -> Array:
    """The links between paired nodes, [pairs, samples], in the order of `np.tril_indices`."""
    assert probe.pair_number is not None
    counts = jnp.zeros((probe.pairs, events.v.shape[-1]), u32)
    for group, (links, marks, _) in zip(engine.layout.groups, events.usage, strict=True):
        own = group.of_nodes(probe.pair_number)[:, None, None]
        other = read(probe.pair_number, links["far"])
        counted = marks.has("link") & (other > 0) & (other < own)
        row = jnp.where(counted, (own - 1) * (own - 2) // 2 + other - 1, 0)
        counts = scatter(counts, row, counted.astype(u32), "add")
    return counts
