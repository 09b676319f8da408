"""The swap policies in plain Python. Each gives a pair of a node's held qubits, or None."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import NamedTuple

import networkx as nx


class Twin(NamedTuple):
    """A user's policy, written once for the plain rules and once for jaxcd."""

    choose: Callable
    policy: Callable


def joinable(rules, first, held):
    near = {first.far, *(end for edge in rules.edges if first.far in edge for end in edge)}
    return [x for x in held if x.far not in near]


def with_one_of(first, seconds, chance):
    return (first, chance.pick(seconds)) if seconds else None


def srs(rules, node, held, chance):
    first = chance.pick(held)
    return with_one_of(first, joinable(rules, first, held), chance)


def spare_first(rules, node, held, chance):
    def most_shared(qubits):
        return [x for x in qubits if x.shared == max(y.shared for y in qubits)]

    first = chance.pick(most_shared(held))
    seconds = [x for x in most_shared(joinable(rules, first, held)) if x.shared >= 2]
    return with_one_of(first, seconds, chance)


def within_reach(rules, node, held, chance):
    if not (firsts := [x for x in held if x.length < rules.max_length]):
        return None
    first = chance.pick(firsts)
    fitting = [x for x in held if x.length + first.length <= rules.max_length]
    return with_one_of(first, joinable(rules, first, fitting), chance)


@cache
def shortest_paths(edges, pairs):
    return [path for pair in pairs for path in nx.all_shortest_paths(nx.Graph(edges), *pair)]


@cache
def in_order_on_paths(edges, pairs):
    """Each three nodes that lie in that order, or its reverse, on a shortest path of a pair."""
    paths = shortest_paths(edges, pairs)
    return {x for path in paths for way in (path, path[::-1]) for x in combinations(way, 3)}


def route(rules, node, held, chance):
    """For channels of equal loss."""
    triples = in_order_on_paths(tuple(rules.edges), tuple(rules.demands))
    paths = shortest_paths(tuple(rules.edges), tuple(rules.demands))
    ahead = {x for path in paths if node in (path[0], path[-1]) for x in path} - {node}
    underway = [x for x in held if x.far in ahead]
    free = [x for x in held if x.shared > 1 or tuple(sorted((node, x.far))) not in rules.demanded]
    free = [x for x in free if underway != [x] or x.full]

    def youngest(qubits):
        return [x for x in qubits if x.age == min(y.age for y in qubits)]

    def opposite(first):
        return [x for x in free if (first.far, node, x.far) in triples]

    if not (firsts := [x for x in free if opposite(x)]):
        return None
    first = chance.pick(youngest(firsts))
    seconds = [x for x in opposite(first) if x.length + first.length <= rules.max_length]
    return with_one_of(first, youngest(seconds), chance)


def pair_up(held, chance):
    """The pairs that a node sets aside under many-swaps."""
    remaining, pairs = list(held), []
    while len({x.register for x in remaining}) > 1:
        first = chance.pick(remaining)
        second = chance.pick([x for x in remaining if x.register != first.register])
        remaining = [x for x in remaining if x not in (first, second)]
        pairs.append((first, second))
    return pairs


BUILT_IN = {"srs": srs, "spare-first": spare_first, "within-reach": within_reach, "route": route}
