"""The paths on which nodes swap as soon as they can (swap-asap), in place of a tree.

A tree takes a slot for each level, and holds a qubit at each end all that time. That throttles a
path with very few qubits. Under swap-asap the nodes swap in any order, and all in the same slot if
they can. It loses more links to failed swaps, and it can jam the registers with links that overlap.

So the plan uses it only on a path that shares no channel, and only where it cannot jam: with one
qubit in each register, or with a link on each channel in every slot. Unlike the textbook's, it
pauses while the demand's stock is full.
"""

import itertools
from collections import Counter

import numpy as np

from jaxcd.model.model import Model
from jaxcd.network.cheapest_paths import Path
from jaxcd.planning.flow_problem import FlowProblem, Integers
from jaxcd.planning.routing import Paths
from jaxcd.planning.trees import Trees, ends_of

_MOST_HOPS = 16  # the number of swaps grows with the cube of the hops
_LEAST_SUCCESS = 0.2  # of all the swaps of a path together; below it, a tree serves more


def swaps_in_any_order(
    model: Model, flow_problem: FlowProblem, paths: Paths, trees: Trees, link_rounds: Integers
) -> set[tuple[int, int, int]]:
    """Every swap along those paths: a node, and the two that it joins."""
    count = len(flow_problem.edges)
    qubits, is_certain = np.full(count, model.qubits), np.full(count, model.p_gen) == 1
    is_plain = (
        (link_rounds == 0) & (np.full(count, model.delay) == 0) & (flow_problem.capacity <= 1)
    )
    if model.memory == "pool" or not (is_plain & (is_certain | (qubits == 1))).any():
        return set()
    users = Counter(x for own in paths for path in own for x in flow_problem.channels(path))
    q, end_rounds = (
        np.full(len(flow_problem.p_swap), model.q),
        np.full(len(paths), model.purify_ends),
    )

    def serves_more(path: Path) -> bool:
        channels, inner = flow_problem.channels(path), list(path[1:-1])
        if not is_plain[channels].all() or any(users[x] > 1 for x in channels):
            return False
        success = flow_problem.p_swap[inner].prod()
        if (qubits[channels] == 1).all():
            return bool(success >= _LEAST_SUCCESS)
        height = trees.height_of(path)
        pace = min(1, qubits[channels].min() / height) * (model.cutoff >= height)
        by_tree = pace / max(links for _, links in trees.links_needed(path))
        return bool(is_certain[channels].all() and (q[inner] == 1).all() and success > by_tree)

    def is_alone(path: Path, demand: int) -> bool:
        places = itertools.combinations(range(len(path)), 2)
        parts = (path[a : b + 1] for a, b in places if b - a < len(path) - 1)
        return not any(trees.mixes(x, demand) for x in parts)

    return {
        (node, *ends_of((a, b)))
        for demand, own in enumerate(paths)
        for path in own
        if 3 <= len(path) - 1 <= _MOST_HOPS and not end_rounds[demand]
        if serves_more(path) and is_alone(path, demand)
        for a, node, b in itertools.combinations(path, 3)
    }
