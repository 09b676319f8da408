"""The paths on which nodes swap as soon as they can (swap-asap), in place of a tree.

A tree takes a slot for each level, and holds a qubit at each end all that time. That throttles a
path with very few qubits or a short cutoff. Under swap-asap the nodes swap in any order, and all in
the same slot if they can. It loses more links to failed swaps, and it can jam the registers with
links that overlap.

So the plan prefers it only on a path that shares no channel, and only where it cannot jam: with one
qubit in each register, with a link on each channel in every slot, or with links that soon expire.
Swaps at once take the links of other paths too, so a path that shares a channel uses them only if
no tree fits in the cutoff. Unlike the textbook's, it pauses while the demand's stock is full.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from jaxcd.model.model import Model
from jaxcd.network.cheapest_paths import Path
from jaxcd.planning.flow_problem import FlowProblem, Integers
from jaxcd.planning.routing import Paths
from jaxcd.planning.trees import Trees, ends_of

Swap = tuple[int, int, int]  # a node, and the two that it joins

_MOST_HOPS = 16  # the number of swaps in any order grows with the cube of the hops
_LEAST_SUCCESS = 0.2  # of all the swaps of a path together; below it, a tree serves more
# The waits for a link that a tree must have to spare, for each hop and level, to match swap-asap.
# Both were fitted to simulated chains of 3 to 8 hops, with p_gen from 0.1 and p_swap from 0.4.
_WAITS_WITH_ONE_QUBIT, _WAITS_WITH_MORE = 0.6, 0.3
_SLOWEST = 1e-30


def swaps_in_any_order(
    model: Model, flow_problem: FlowProblem, paths: Paths, trees: Trees, link_rounds: Integers
) -> set[Swap]:
    """Every swap along those paths."""
    count = len(flow_problem.edges)
    qubits, is_certain = np.full(count, model.qubits), np.full(count, model.p_gen) == 1
    is_plain = (
        (link_rounds == 0) & (np.full(count, model.delay) == 0) & (flow_problem.capacity <= 1)
    )
    users = Counter(x for own in paths for path in own for x in flow_problem.channels(path))
    q = np.full(len(flow_problem.p_swap), model.q)
    end_rounds = np.full(len(paths), model.purify_ends)

    def is_plain_chain(path: Path, demand: int) -> bool:
        channels = flow_problem.channels(path)
        if model.memory == "pool" or end_rounds[demand] or len(channels) > _MOST_HOPS:
            return False
        if not is_plain[channels].all():
            return False
        places = itertools.combinations(range(len(path)), 2)
        parts = (path[a : b + 1] for a, b in places if b - a < len(path) - 1)
        return not any(trees.mixes(x, demand) for x in parts)

    def serves_more(path: Path, demand: int) -> bool:
        lead_times, slack = trees.lead_times(demand, path), trees.slack(demand, path)
        if lead_times.at_once() >= lead_times.lifetime:
            return False
        if slack <= 0:
            return True
        channels, inner = flow_problem.channels(path), list(path[1:-1])
        if any(users[x] > 1 for x in channels) or (slack > 1 and not is_plain_chain(path, demand)):
            return False
        success, height = float(flow_problem.p_swap[inner].prod()), trees.height_of(path)
        links = max(links for _, links in trees.links_needed(path))
        has_one_qubit = bool((qubits[channels] == 1).all())
        if not success or (has_one_qubit and success >= _LEAST_SUCCESS):
            return bool(success)
        if not has_one_qubit and is_certain[channels].all() and (q[inner] == 1).all():
            return bool(success > min(1, qubits[channels].min() / height) / links)
        waits = 1 / np.clip(flow_problem.capacity[channels], _SLOWEST, 1)
        wait, saving = math.exp(np.log(waits).mean()), 1 / (success * links)
        return _is_too_tight(slack, len(channels), height, wait, saving, has_one_qubit)

    return {
        swap
        for demand, own in enumerate(paths)
        for path in own
        if len(path) > 3 and serves_more(path, demand)
        for swap in _swaps_along(path)
    }


def _is_too_tight(
    slack: float, hops: int, height: int, wait: float, saving: float, has_one_qubit: bool
) -> bool:
    """A tree gains by making a failed part again while the others wait, and that takes `slack`.

    Given time, it needs fewer links than swaps at once by the factor `saving`. A channel takes
    `wait` slots for a link.
    """
    doublings, size = max(0, math.log2(saving)), hops * height
    if has_one_qubit:
        return slack * doublings < _WAITS_WITH_ONE_QUBIT * size * wait
    # With more qubits, a tree loses only the slots of its levels, however slow the channels are.
    return slack - 1 < min(2 * hops, _WAITS_WITH_MORE * size * (wait - 0.5) / (1 + doublings))


def _swaps_along(path: Path) -> Iterator[Swap]:
    """A long path keeps those of elementary links, and those that lead from them to its ends."""
    last = len(path) - 1
    for node in range(1, last):
        before, after = list(range(node)), list(range(node + 1, last + 1))
        if last > _MOST_HOPS:
            before, after = [0, node - 1], [*after[:2], last]
        for a, b in itertools.product(before, after):
            yield path[node], *ends_of((path[a], path[b]))
