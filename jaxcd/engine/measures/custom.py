"""A user's own measure: a function of a `NodeView`. Like a policy, it is known by its trace."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcd.engine.build import Known
from jaxcd.engine.decisions.view import MissingTable, NodeView, Scene
from jaxcd.engine.measures.definition import NODES, Measure, Reading, Slot
from jaxcd.engine.physics.links import Held, held_links, taken
from jaxcd.engine.state import Engine, Parameters, SlotParameters, State, slot_parameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import broadcasting, u32
from jaxcd.engine.vector.fingerprint import OPAQUE, fingerprint
from jaxcd.engine.vector.fixed_point import TOTALS, on_the_grid
from jaxcd.engine.vector.mapping import map_nodes
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom
from jaxcd.errors import InputError
from jaxcd.identity import shapes_of
from jaxcd.model.timescales import link_lifetime

ViewFunction = Callable[[NodeView], ArrayLike]
_Shapes = tuple[Engine, Parameters]  # with a shape and a type in place of each array


@dataclass(frozen=True, eq=False)
class CustomMeasure(Measure):
    """That of a stored result has no function. It equals the one that had, by its name."""

    function: ViewFunction | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CustomMeasure) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)


def custom_measure(name: str, function: ViewFunction | None = None) -> CustomMeasure:
    def read(slot: Slot) -> Array:
        assert slot.state is not None
        return _values(name, function, slot.engine, slot.params, slot.events.rng, slot.state)

    reading = Reading(
        f"the measure {name}",
        NODES,
        read,
        is_real=True,
        most=lambda engine: 2**TOTALS.bits,
        event=link_lifetime,
    )
    return CustomMeasure(name, name, (reading,), function=function, limits=(-np.inf, np.inf))


def custom_among(measures: Iterable[Measure]) -> list[CustomMeasure]:
    return [x for x in measures if isinstance(x, CustomMeasure)]


def _one_for_each_sample(name: str, value: object, samples: int) -> Array:
    wanted = f"the measure {name} must return one number for each sample, an array [samples]"
    if not isinstance(value, Array | np.ndarray | np.number | int | float):
        raise InputError(f"{wanted}, but it returned a {type(value).__name__}")
    if jnp.iscomplexobj(value):
        raise InputError(f"{wanted}, but it returned complex numbers")
    if jnp.shape(value) != (samples,):
        shape = ", ".join("samples" if x == samples else str(x) for x in jnp.shape(value))
        raise InputError(
            f"{wanted}, but its result has the shape [{shape}]. Facts about qubits are "
            "[qubits, samples], so reduce them over axis 0, as in node.occupied.sum(0)"
        )
    return jnp.asarray(value).astype(jnp.float32)


def _values(
    name: str,
    function: ViewFunction | None,
    engine: Engine,
    params: SlotParameters,
    rng: SlotRandom,
    state: State,
) -> Array:
    """[nodes, samples]"""
    assert function is not None
    # Free qubits hold leftovers, and the policy's random numbers have shaped the state.
    held = held_links(engine.layout, state.links.keep(taken(state.links)))
    low, high = (rng.draw(StreamId.MEASURE, jnp.asarray(x)) for x in (0, 1))
    scene = Scene(engine, params, SlotRandom(low, high, rng.dither), held, state.waiting)

    def at_node(node: Array, own: Held) -> Array:
        return _one_for_each_sample(name, function(NodeView(own, node, scene)), len(low))

    return on_the_grid(map_nodes(engine.layout, at_node, held))


def _fingerprint(measure: CustomMeasure, shapes: _Shapes) -> str:
    @broadcasting
    def on_blank_links(engine: Engine, parameters: Parameters, bits: Array) -> Array:
        links = Record.blank(engine.fields, (engine.layout.qubits, len(bits)))
        state = State(links, bits, bits, jnp.zeros((engine.demand_count, len(bits)), u32))
        rng = SlotRandom(bits, bits, bits.astype(jnp.float32))
        params = slot_parameters(engine, parameters)
        return _values(measure.name, measure.function, engine, params, rng, state)

    # More samples than qubits or demands, so that no other axis passes for theirs.
    samples = 2 + max(shapes[0].layout.widest, shapes[0].demand_count)
    return fingerprint(on_blank_links, *shapes, jax.ShapeDtypeStruct((samples,), u32))


@dataclass(frozen=True)
class TracedMeasure:
    """What a measure computes on one engine. It tells compiled programs and checkpoints apart."""

    digest: str
    measure: CustomMeasure = field(compare=False, repr=False)
    shapes: _Shapes = field(compare=False, repr=False)

    def check_unchanged(self) -> None:
        """Or a program would be compiled, and kept, under the identity of another."""
        if not self.digest.startswith(OPAQUE) and _trace(self.measure, self.shapes) != self:
            raise InputError(
                f"the measure {self.measure.name} no longer computes what it did when this run was "
                "set up: something that it reads has changed since, or differs on a worker"
            )


def _trace(measure: CustomMeasure, shapes: _Shapes) -> TracedMeasure | MissingTable:
    try:
        return TracedMeasure(_fingerprint(measure, shapes), measure, shapes)
    except MissingTable as missing:
        return missing


def traced_measures(
    measures: list[CustomMeasure],
    engine_with: Callable[[frozenset[str]], Engine],
    parameters: Parameters,
    known: Known,
) -> tuple[Engine, tuple[TracedMeasure, ...]]:
    """With an engine that has the tables which they ask for. `known` keeps traces for one call."""
    traces = cast(dict[Hashable, list[TracedMeasure | MissingTable]], known)  # under other keys
    tables: frozenset[str] = frozenset()
    while measures:
        engine = engine_with(tables)
        shapes = shapes_of((engine, parameters))
        leaves, tree = jax.tree.flatten(shapes)
        found = traces.setdefault((tree, *leaves, *(id(x.function) for x in measures)), [])
        found[:] = found or map(partial(_trace, shapes=shapes), measures)
        missing = {x.args[0] for x in found if isinstance(x, MissingTable)}
        if not missing:
            return engine, tuple(x for x in found if isinstance(x, TracedMeasure))
        assert not missing <= tables
        tables |= missing
    return engine_with(tables), ()
