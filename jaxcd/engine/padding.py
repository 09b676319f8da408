"""Padding an engine to larger sizes, so that one compiled program serves many models.

The further nodes, channels and demands come after the model's own, and never get a link or a
request. Random draws are numbered by `engine.own`, the model's own counts. So padding changes the
time that a run takes, and none of its numbers.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxcd.custom_types import Integers
from jaxcd.engine.decisions.planned_swaps import PlanTables
from jaxcd.engine.decisions.routes import Routes
from jaxcd.engine.physics.links import link_fields, physics_of
from jaxcd.engine.state import Engine, OwnCounts, Parameters
from jaxcd.engine.vector.arrays import narrowest, u32
from jaxcd.engine.vector.few_nodes import few_nodes
from jaxcd.engine.vector.layout import WIDE, Layout, grouped_degrees, padded_layout
from jaxcd.engine.vector.neighbors import NeighborLists, PairTable, build_neighbors
from jaxcd.engine.vector.pairs import Pairs, pairs_on_device
from jaxcd.parameters import PARAMETERS

_LEAST_CUTOFF = 2**10 - 1  # three ages of 10 bits share a word

# The sizes to which `Sizes.rounded` goes up. A network beyond them is not rounded.
_NODES = 4, 8, 12, 16, 20, 24, 32, 40, 48, 64
_DEGREES = 2, 4, 6, 8, 12, 16
_REGISTERS = 3, 6, 8, 12, 16, 24, 32
_DEMANDS = 0, 3, 8, 16, 32
_CHANNELS_FOR_A_NODE = 1.5, 2, 4, 8
_ROUNDED_CUTOFF, _ROUNDED_PARTNERS, _ROUNDED_LIST = 2**14 - 1, 4, 8

# By field of `Parameters`, where `PARAMETERS` does not say along which axis its values lie.
_AXES = {"demands": "demand", "least_fidelity": "demand", "p_cons": "", "policy": ""}


class Sizes(NamedTuple):
    """All that the shapes of an engine's arrays depend on, besides its features."""

    degrees: tuple[int, ...]  # the registers of each stored node, which never fall
    register_size: int
    channels: int
    demands: int
    partners: int  # the most demands that end at one node
    cutoff: int
    plan_pairs: int = 0
    plan_counted: int = 0  # these three are the lists of `PlanTables`
    plan_parents: int = 0
    plan_swaps: int = 0
    route_words: int = 0
    cells: int = 0  # of each table by pair
    lists_swappers: bool = False

    @property
    def nodes(self) -> int:
        return len(self.degrees)

    @property
    def groups(self) -> int:
        return len(set(self.degrees))

    @property
    def is_wide(self) -> bool:
        """As `Layout.is_wide`. Wide nodes draw the link to consume in another way."""
        widths = np.array(self.degrees) * self.register_size
        return bool(widths @ widths > WIDE * widths.sum())

    def holds(self, other: "Sizes") -> bool:
        degrees = zip(self.degrees, other.degrees, strict=False)
        counts = zip(self[1:], other[1:], strict=True)
        return self.nodes >= other.nodes and all(x >= y for x, y in (*degrees, *counts))

    def joined(self, other: "Sizes") -> "Sizes":
        """Sizes that hold both."""
        if self.holds(other):
            return self
        nodes = max(self.nodes, other.nodes)
        both = [x.degrees + x.degrees[-1:] * (nodes - x.nodes) for x in (self, other)]
        degrees = tuple(grouped_degrees(np.max(both, axis=0)).tolist())
        counts: list[Any] = list(map(max, self[1:], other[1:]))
        return Sizes(degrees, *counts)

    def in_groups(self, most: int) -> "Sizes":
        """Fewer groups of nodes compile sooner, and run slower."""
        return self._replace(degrees=tuple(grouped_degrees(np.array(self.degrees), most).tolist()))

    def rounded(self) -> "Sizes":
        """Up to a few sizes, in one group, so that models like this one fit too."""
        nodes, demands = _up_to(self.nodes, _NODES), _up_to(self.demands, _DEMANDS)
        if nodes > _NODES[-1]:
            return self
        channels = _up_to(self.channels, [int(x * nodes) for x in _CHANNELS_FOR_A_NODE])
        listed = min(_ROUNDED_LIST, nodes)
        return Sizes(
            degrees=(_up_to(self.degrees[-1], _DEGREES),) * nodes,
            register_size=_up_to(self.register_size, _REGISTERS),
            channels=channels,
            demands=demands,
            partners=max(self.partners, min(demands, _ROUNDED_PARTNERS)),
            cutoff=max(self.cutoff, _ROUNDED_CUTOFF),
            plan_pairs=max(self.plan_pairs, 1 << (2 * nodes).bit_length()),
            plan_counted=max(self.plan_counted, listed),
            plan_parents=max(self.plan_parents, listed),
            plan_swaps=max(self.plan_swaps, listed),
            route_words=max(self.route_words, -(-demands // 4)),
            cells=self.cells,
            lists_swappers=True,
        )


def _up_to(needed: int, usual: Sequence[int]) -> int:
    return next((x for x in usual if x >= needed), needed)


def can_be_padded(engine: Engine) -> bool:
    """A user's policy is known by what it traces to at the engine's own sizes."""
    graphs = [engine.neighbors, *([engine.demands.graph] if engine.demands else [])]
    return (
        engine.policy.fits_any_size
        and engine.channels > 0
        and not engine.layout.is_wide
        and engine.tables.keys() <= {"plan", "routes", "swappers"}
        and all(isinstance(x, NeighborLists) for x in graphs)
    )


def sizes_of(engine: Engine, cutoff: int) -> Sizes:
    """Of an engine that can be padded. Its links must be able to reach the age `cutoff`."""
    layout, tables = engine.layout, engine.tables
    by_pair = [engine.demand_numbers, tables["routes"].flags if "routes" in tables else None]
    graph = engine.demands.graph if engine.demands else None
    sizes = Sizes(
        degrees=tuple((layout.widths() // layout.register_size).tolist()),
        register_size=layout.register_size,
        channels=engine.channels,
        demands=engine.demand_count,
        partners=graph.length if isinstance(graph, NeighborLists) else 0,
        cutoff=max(_LEAST_CUTOFF, 2 ** cutoff.bit_length() - 1),
        route_words=len(tables["routes"].flags.entries) if "routes" in tables else 0,
        cells=max((x.entries.shape[1] for x in by_pair if x), default=0),
        lists_swappers=tables.get("swappers") is not None,
    )
    if (plan := tables.get("plan")) is None:
        return sizes
    return sizes._replace(
        plan_pairs=len(plan.cell),
        plan_counted=plan.counted.shape[1],
        plan_parents=len(plan.parents),
        plan_swaps=len(plan.of_node),
    )


def filled(values: ArrayLike, shape: tuple[int, ...], fill: ArrayLike = 0) -> NDArray[Any]:
    """An array of this shape that starts with the values, along each axis."""
    values = np.asarray(values)
    whole = np.full(shape, fill, values.dtype)
    whole[tuple(map(slice, values.shape))] = values
    return whole


def padded_engine(engine: Engine, sizes: Sizes) -> Engine:
    """The sizes must hold the engine's."""
    own = OwnCounts(*(np.asarray(x, u32) for x in engine.own))
    edges = _ends(engine.layout, np.asarray(engine.layout.register)[: own.channels])
    capacity = np.asarray(engine.layout.capacity)[np.asarray(engine.layout.register)[: len(edges)]]
    layout = padded_layout(
        np.asarray(engine.layout.order),
        np.array(sizes.degrees),
        edges,
        capacity,
        sizes.register_size,
        sizes.channels,
    )
    demands = engine.demands and _padded_demands(engine, layout, sizes)
    purifying = (
        demands if x.graph else _padded_channels(engine, x, layout) for x in engine.purifying
    )
    physics = physics_of(engine.fields)
    return dataclasses.replace(
        engine,
        layout=layout,
        neighbors=build_neighbors(layout.nodes, edges, sizes.degrees[-1]),
        pair_kind=None if engine.pair_kind is None else filled(engine.pair_kind, (layout.nodes,)),
        demands=demands,
        demand_numbers=engine.demand_numbers and _padded_table(engine.demand_numbers, sizes, 1),
        purifying=tuple(x for x in purifying if x),
        tables=_padded_tables(engine, layout, sizes),
        fields=link_fields(layout.nodes, layout.widest, engine.max_length, sizes.cutoff, physics),
        unpadded=own,
    )


def _ends(layout: Layout, registers: Integers) -> Integers:
    ends = [np.asarray(x)[registers] for x in (layout.owner, layout.far)]
    return np.stack(ends, axis=1).astype(np.int64)


def _padded_pairs(layout: Layout, ends: Integers, rows: ArrayLike, count: int) -> Pairs:
    """The further pairs have only spare rows, in which there is never a link."""
    rows = filled(rows, (count, np.shape(rows)[1]), layout.spare_qubit)
    return pairs_on_device(*filled(ends, (count, 2)).T, rows)


def _padded_demands(engine: Engine, layout: Layout, sizes: Sizes) -> Pairs:
    assert engine.demands is not None
    ends = np.stack(engine.demands[:2], axis=1)[: engine.own.demands].astype(np.int64)
    pairs = _padded_pairs(layout, ends, layout.rows_of(ends[:, 0], layout.widest), sizes.demands)
    return pairs._replace(graph=build_neighbors(layout.nodes, ends, sizes.partners))


def _padded_channels(engine: Engine, pairs: Pairs, layout: Layout) -> Pairs:
    """Those whose elementary links are purified. One that has only spare rows is left out."""
    count, size = int(engine.own.channels), layout.register_size
    ends = np.stack(pairs[:2], axis=1)[:count].astype(np.int64)
    if engine.pooled:
        rows = layout.rows_of(ends[:, 0], layout.widest)
    else:
        rows = np.asarray(layout.register)[:count, None] * size + np.arange(size)
    rows[np.asarray(pairs.rows)[:count, 0] == engine.layout.spare_qubit] = layout.spare_qubit
    return _padded_pairs(layout, ends, rows, len(layout.register))


def _padded_table(table: PairTable, sizes: Sizes, words: int) -> PairTable:
    return PairTable(
        filled(table.start, (sizes.nodes,)),
        filled(table.size, (sizes.nodes,), 1),
        filled(table.entries, (max(words, len(table.entries)), sizes.cells)),
    )


def _padded_plan(plan: PlanTables, sizes: Sizes) -> PlanTables:
    """The plan's own last pair and swap stay the padding."""
    nodes, pairs, last = sizes.nodes, max(sizes.plan_pairs, sizes.demands), len(plan.cell) - 1
    node, place = np.divmod(np.asarray(plan.cell), u32(plan.counted.shape[1]))
    return PlanTables(
        counted=filled(plan.counted, (nodes, sizes.plan_counted)).astype(narrowest(nodes)),
        cell=filled(node * u32(sizes.plan_counted) + place, (pairs,)),
        stock=filled(plan.stock, (pairs,)),
        inner_stock=filled(plan.inner_stock, (pairs,)),
        parents=filled(plan.parents, (sizes.plan_parents, pairs), last),
        levels=plan.levels,
        pairs=filled(plan.pairs, (3, pairs), last),
        keys=filled(plan.keys, (pairs,)),
        exclusive=filled(plan.exclusive, (pairs,), 1),
        of_node=filled(plan.of_node, (sizes.plan_swaps, nodes), last),
    )


def _padded_tables(engine: Engine, layout: Layout, sizes: Sizes) -> dict[str, Any]:
    tables = dict(engine.tables)
    if plan := tables.get("plan"):
        tables["plan"] = _padded_plan(plan, sizes)
    if routes := tables.get("routes"):
        flags = _padded_table(routes.flags, sizes, sizes.route_words)
        tables["routes"] = Routes(flags, filled(routes.passed, (sizes.nodes,)))
    if "swappers" in tables and sizes.lists_swappers:
        few = tables["swappers"]
        nodes = (
            np.arange(int(engine.own.nodes)) if few is None else np.unique(few.nodes[: few.tiles])
        )
        tables["swappers"] = few_nodes(layout, nodes)
    return tables


def axis_of(name: str) -> str:
    """For a field of `Parameters`: "node", "channel", "demand", or none of these."""
    return _AXES[name] if name in _AXES else PARAMETERS[name].by


def padded_parameters(parameters: Parameters, engine: Engine) -> Parameters:
    """Each array by node, channel or demand repeats its last value, but no request arrives."""
    if engine.unpadded is None:
        return parameters
    counts = {
        "node": engine.layout.nodes,
        "channel": engine.channels,
        "demand": engine.demand_count,
    }

    def padded(name: str, values: Any) -> Any:
        if (axis := axis_of(name)) not in counts or not np.ndim(values):
            return values
        return filled(values, (counts[axis],), 0 if name == "demands" else values[-1])

    return Parameters(*map(padded, Parameters._fields, parameters))
