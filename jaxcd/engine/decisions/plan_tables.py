"""A plan as the engine's tables."""

from typing import Any

import numpy as np

from jaxcd.engine.decisions.planned_swaps import PlanTables
from jaxcd.engine.vector.arrays import narrowest, u32
from jaxcd.engine.vector.layout import Layout
from jaxcd.model.model import Model
from jaxcd.planning.plan import plan_of
from jaxcd.planning.trees import Pair, ends_of

# Tables are padded to powers of two, from these up, so that most plans share one program.
_USUAL_PAIRS, _USUAL_LIST = 128, 8
_PAIRS_FOR_A_NODE = 2.5  # a path has 2; on a small network, more padding would slow a slot


def _size(needed: int, usual: int) -> int:
    return 1 << (max(needed, usual) - 1).bit_length()


def _padded(lists: list[list[int]], usual: int, padding: int) -> Any:
    width = _size(max(map(len, lists)), usual)
    return np.array([each + [padding] * (width - len(each)) for each in lists], u32)


def plan_tables(model: Model, layout: Layout, like: PlanTables | None = None) -> PlanTables:
    """They are no smaller than those that they are to be `like`."""
    plan, stored, nodes = plan_of(model), np.asarray(layout.position).tolist(), layout.nodes
    assert model.demands is not None
    number: dict[Pair, int] = {ends_of(x): i for i, x in enumerate(model.demands.pairs.tolist())}
    pairs = [
        [number.setdefault(ends_of(x), len(number)) for x in ((a, node), (node, b), (a, b))]
        for node, a, b in plan.swaps
    ]
    room = max(_USUAL_PAIRS // 4, int(_PAIRS_FOR_A_NODE * nodes))
    least = [min(_USUAL_PAIRS, nodes**2 // 2, room), *[min(_USUAL_LIST, nodes - 1)] * 3]
    if like is not None:
        least = [len(like.cell), like.counted.shape[1], len(like.parents), len(like.of_node)]
    size = _size(max(len(number), len(pairs)) + 1, least[0])
    last = size - 1

    def column(values: Any) -> Any:
        return np.pad(np.array(values, u32), (0, size - len(values)))

    counted: list[list[int]] = [[] for _ in range(nodes)]
    cells = []
    for pair in number:
        near, far = sorted((stored[x] for x in pair), key=lambda x: len(counted[x]))
        cells.append((near, len(counted[near])))
        counted[near].append(far + 1)
    keys = _padded(counted, least[1], 0)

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
        parents=_padded(parents, least[2], last).T,
        levels=np.asarray(max(0, plan.height - 1), np.int32),
        pairs=np.array(pairs + [[last] * 3] * (size - len(pairs)), u32).T,
        keys=column([stored[a] + 1 << 16 | stored[b] + 1 for _, a, b in plan.swaps]),
        exclusive=1 - column(plan.at_once),
        of_node=_padded(of_node, least[3], last).T,
    )
