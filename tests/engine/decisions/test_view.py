"""What a policy sees of the topology and the demands, against networkx."""

from dataclasses import replace

import jax
import networkx as nx
import numpy as np
import pytest

import jaxcd
from tests.support import choices, engine
from tests.support.cases import KITE, MIXED

pytestmark = pytest.mark.slow
GRAPH = nx.Graph(KITE)
DEMANDS = {(6, 0): 0.1, (2, 4): 0.1, (5, 2): 0.1, (1, 4): 0.1, (3, 6): 0.1, (0, 3): 0.1}
TRIPLES = choices.in_order_on_paths(tuple(KITE), tuple(DEMANDS))
QUBITS = dict(zip(map(frozenset, KITE), MIXED.qubits, strict=True))


@pytest.fixture(scope="module")
def views():
    """The facts of each node's occupied qubits in each sample, first without swaps, then with."""
    seen = []

    def watching(node):
        first = node.pick()
        by_qubit = {name: getattr(node, name) for name in ("far", "far_degree", "full", "demanded")}
        by_qubit |= {
            "first": first.far + 0 * node.far,
            "hops": node.distance(node.index, node),
            "hops from first": node.distance(first, node),
            "on route": node.on_route(),
            "on route with first": node.on_route(first),
            "routes": jax.numpy.array(node.routes),
        }
        jax.debug.callback(
            lambda *x: seen.append(x), node.index, node.degree, node.occupied, by_qubit
        )
        return first, node.pick(node.joinable(first))

    rules = replace(MIXED, p_gen=0.6, p_cons=0.1, demands=DEMANDS, policy=watching)
    tables, parameters = jaxcd.prepare(engine.model_of(rules))
    state, found = jaxcd.initial_state(tables, 8), []
    for q in (0, 0.5):
        for _ in range(6):
            state, _ = jaxcd.step(tables, parameters._replace(q=q + 0 * parameters.q), state)
        jax.effects_barrier()
        found += [
            {name: x[..., held, sample] for name, x in facts.items()}
            | {"node": int(node), "degree": degree, "swaps": q > 0}
            for node, degree, occupied, facts in jax.device_get(seen)
            for sample, held in enumerate(occupied.T)
            if held.any()
        ]
        seen.clear()
    assert any((view["hops"] > 1).any() for view in found)
    return found


def test_degrees_and_distances(views):
    hops = dict(nx.all_pairs_shortest_path_length(GRAPH))
    for view in views:
        far = view["far"]
        assert view["degree"] == GRAPH.degree[view["node"]]
        assert view["far_degree"].tolist() == [GRAPH.degree[x] for x in far]
        assert view["hops"].tolist() == [hops[view["node"]][x] for x in far]
        assert view["hops from first"].tolist() == [hops[view["first"][0]][x] for x in far]


def test_full_registers(views):
    """Without swaps, a register holds just the links to its neighbour."""
    for view in (x for x in views if not x["swaps"]):
        node, far = view["node"], view["far"].tolist()
        assert view["full"].tolist() == [far.count(x) == QUBITS[frozenset((node, x))] for x in far]


def test_demands_and_their_paths(views):
    for view in views:
        node, far, first = view["node"], view["far"], view["first"][0]
        assert view["demanded"].tolist() == [{node, x} in map(set, DEMANDS) for x in far]
        assert view["on route with first"].tolist() == [(first, node, x) in TRIPLES for x in far]
        assert view["on route"].tolist() == [any((y, node, x) in TRIPLES for y in far) for x in far]


def test_routes(views):
    for view in views:
        node, far, expected = view["node"], view["far"], np.zeros_like(view["routes"])
        paths = [[x for x in nx.all_shortest_paths(GRAPH, *pair) if node in x] for pair in DEMANDS]
        for row, through in enumerate(filter(None, paths)):
            before = {x for path in through for x in path[: path.index(node)]}
            after = {x for path in through for x in path[path.index(node) + 1 :]}
            ends = {through[0][0], through[0][-1]} - {node}
            expected[row] = [[x in nodes for x in far] for nodes in (before, after, ends)]
        assert np.array_equal(view["routes"], expected)
