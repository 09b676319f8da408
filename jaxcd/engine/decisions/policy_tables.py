"""What a policy may know of the topology and the demands.

Each table is one function of the model and its layout, in storage order. The engine holds only
those that its policy reads, as traced data, so other values of the same size do not recompile.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.engine.decisions.planned_swaps import PlanTables
from jaxcd.engine.decisions.routes import AFTER, BEFORE, END, OWN, Routes
from jaxcd.engine.state import Fixed
from jaxcd.engine.vector.arrays import narrowest, u32
from jaxcd.engine.vector.few_nodes import FewNodes, are_few, few_nodes
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.neighbors import build_pair_table
from jaxcd.errors import InputError, option_form
from jaxcd.model.model import Model
from jaxcd.network.graph import Network
from jaxcd.network.paths import adjacency_matrix, places_on_paths
from jaxcd.planning.plan import plan_of
from jaxcd.planning.trees import Pair, ends_of
from jaxcd.policies.built_in import is_planned

# Tables are padded to powers of two, from these up, so that most plans share one program.
_USUAL_PAIRS, _USUAL_LIST = 128, 8
_PAIRS_FOR_A_NODE = 2.5  # a path has 2; on a small network, more padding would slow a slot

_UNREACHABLE = 255


def _size(needed: int, usual: int) -> int:
    return 1 << (max(needed, usual) - 1).bit_length()


def _padded(lists: list[list[int]], usual: int, padding: int) -> NDArray[np.uint32]:
    width = _size(max(map(len, lists)), usual)
    return np.array([each + [padding] * (width - len(each)) for each in lists], u32)


class _TableSizes(NamedTuple):
    pairs: int
    counted: int  # by one node
    parents: int  # of one pair
    swaps: int  # of one node


def _least_sizes(nodes: int) -> _TableSizes:
    room = max(_USUAL_PAIRS // 4, int(_PAIRS_FOR_A_NODE * nodes))
    listed = min(_USUAL_LIST, nodes - 1)
    return _TableSizes(min(_USUAL_PAIRS, nodes**2 // 2, room), listed, listed, listed)


def plan_tables(model: Model, layout: Layout) -> PlanTables:
    plan, stored, nodes = plan_of(model), np.asarray(layout.position).tolist(), layout.nodes
    assert model.demands is not None
    number: dict[Pair, int] = {ends_of(x): i for i, x in enumerate(model.demands.pairs.tolist())}
    pairs = [
        [number.setdefault(ends_of(x), len(number)) for x in ((a, node), (node, b), (a, b))]
        for node, a, b in plan.swaps
    ]
    least = _least_sizes(nodes)
    size = _size(max(len(number), len(pairs)) + 1, least.pairs)
    last = size - 1

    def column(values: Sequence[int] | NDArray[np.integer]) -> NDArray[np.uint32]:
        return np.pad(np.array(values, u32), (0, size - len(values)))

    counted: list[list[int]] = [[] for _ in range(nodes)]
    cells = []
    for pair in number:
        near, far = sorted((stored[x] for x in pair), key=lambda x: len(counted[x]))
        cells.append((near, len(counted[near])))
        counted[near].append(far + 1)
    keys = _padded(counted, least.counted, 0)

    parents: list[list[int]] = [[] for _ in range(size)]
    of_node: list[list[int]] = [[] for _ in range(nodes)]
    for swap, ((node, _, _), (*parts, whole)) in enumerate(zip(plan.swaps, pairs, strict=True)):
        of_node[stored[node]].append(swap)
        for part in parts:
            parents[part].append(whole)
    return PlanTables(
        counted=keys.astype(narrowest(nodes)),
        cell=column([near * keys.shape[1] + place for near, place in cells]),
        stock=column(plan.stock),
        inner_stock=column([plan.inner_stock.get(pair, 0) for pair in number]),
        parents=_padded(parents, least.parents, last).T,
        levels=np.asarray(max(0, plan.height - 1), np.int32),
        pairs=np.array(pairs + [[last] * 3] * (size - len(pairs)), u32).T,
        keys=column([stored[a] + 1 << 16 | stored[b] + 1 for _, a, b in plan.swaps]),
        exclusive=1 - column(plan.at_once),
        of_node=_padded(of_node, least.swaps, last).T,
    )


def _degrees(model: Model, layout: Layout) -> NDArray[np.int32]:
    return model.network.degrees[np.asarray(layout.order)].astype(np.int32)


def _distances(model: Model, layout: Layout) -> NDArray[np.uint8]:
    limits.check_limit(
        layout.nodes, limits.DISTANCE_NODES, "nodes for a policy that reads distances"
    )
    return _hops(model.network, np.asarray(layout.position).tobytes())


def _stored(position: bytes) -> NDArray[np.int64]:
    return np.frombuffer(position, np.uint32).astype(np.int64)


@lru_cache(maxsize=2)  # the points of a sweep share it
def _hops(network: Network, position: bytes) -> NDArray[np.uint8]:
    """Between all nodes, up to _UNREACHABLE, row after row."""
    from scipy.sparse.csgraph import dijkstra

    nodes = len(network.nodes)
    graph = adjacency_matrix(nodes, _stored(position)[network.edges])
    batches = np.array_split(np.arange(nodes), -(-nodes // 256))
    rows = (dijkstra(graph, indices=batch, limit=_UNREACHABLE) for batch in batches)
    return np.concatenate([np.minimum(x, _UNREACHABLE).astype(np.uint8).ravel() for x in rows])


def _routes_of(model: Model, layout: Layout) -> tuple[Routes, int]:
    if model.demands is None:
        raise InputError(
            "this policy follows the demands' routes, so it needs demands; give "
            f"{option_form('demands')}"
        )
    # Routes depend on p_gen only where it differs by channel.
    p_gen = np.broadcast_to(model.p_gen if np.ndim(model.p_gen) else 0.5, len(model.network.edges))
    arrays = np.asarray(layout.position), p_gen, model.demands.pairs
    return _routes(model.network, *(x.tobytes() for x in arrays), model.max_length)


@lru_cache(maxsize=4)
def _routes(
    network: Network, position: bytes, p_gen: bytes, demands: bytes, max_length: int
) -> tuple[Routes, int]:
    """With the most that pass through one node."""
    stored = _stored(position)
    flags: list[dict[int, int]] = [{} for _ in stored]
    through = np.zeros(len(stored), int)
    pairs = stored[np.frombuffer(demands, np.int64).reshape(-1, 2)]
    edges = stored[network.edges]
    paths = places_on_paths(len(flags), edges, np.frombuffer(p_gen), pairs, max_length)
    for pair, path in zip(pairs.tolist(), paths, strict=True):
        for node, sides in path.items():
            shift, own = 4 * int(through[node]), flags[node]
            for flag, others in zip((BEFORE, AFTER), sides, strict=True):
                for other in others:
                    entry = flag | (END if other in pair else 0) | (OWN if node in pair else 0)
                    own[other] = own.get(other, 0) | entry << shift
            through[node] += 1
    return Routes(build_pair_table(flags), through > 0), int(through.max())


def swappers(model: Model, layout: Layout) -> NDArray[np.integer]:
    """The only nodes that can swap, under the plan or along the routes."""
    if is_planned(model.policy):
        return np.asarray(layout.position)[sorted({node for node, _, _ in plan_of(model).swaps})]
    return np.flatnonzero(_routes_of(model, layout)[0].passed)


def _swappers_if_few(model: Model, layout: Layout) -> FewNodes | None:
    nodes = swappers(model, layout)
    return few_nodes(layout, nodes) if are_few(layout, len(nodes)) else None


def _demands(model: Model, layout: Layout) -> Fixed:
    pairs = [] if model.demands is None else model.demands.pairs.tolist()
    return Fixed(tuple(map(tuple, pairs)))


TABLES: dict[str, Callable[[Model, Layout], object]] = {
    "degrees": _degrees,
    "distances": _distances,
    "routes": lambda model, layout: _routes_of(model, layout)[0],
    "route count": lambda model, layout: Fixed(_routes_of(model, layout)[1]),
    "demands": _demands,
    "plan": plan_tables,
    "swappers": _swappers_if_few,
    "fidelity": lambda model, layout: None,  # the links hold it, if it is read
}


def tables_of(model: Model, layout: Layout, names: frozenset[str]) -> dict[str, Any]:
    with jax.ensure_compile_time_eval():  # a cache must never keep a tracer
        return {name: TABLES[name](model, layout) for name in sorted(names)}
