"""The ceiling against exact values, and against a linear program over the rates of all swaps."""

import itertools
import re

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import linprog

from jaxcd import Model, Network
from jaxcd.planning.ceiling import ceiling_of
from jaxcd.results.plan_record import plan_variables
from jaxcd.results.provenance import describe
from jaxcd.results.tables import steady


@pytest.mark.parametrize(
    ("p_gen", "p_swap", "rate"),
    [
        ([0.3] * 5, 0.5, 0.05),
        ([0.3] * 8, 0.5, 0.0375),
        ([0.3] * 8, 0.8, 0.1536),
        ([0.3, 0.1, 0.4, 0.2, 0.3, 0.15], 0.6, 0.036),
    ],
)
def test_it_is_the_highest_rate_of_a_chain(p_gen, p_swap, rate):
    hops = len(p_gen)
    chain = Network.load(f"chain:{hops + 1}")
    ceiling = ceiling_of(Model(chain, 1, p_gen, p_swap, max_length=hops, demands={(0, hops): 1}))
    assert ceiling.factor == pytest.approx(rate, rel=1e-6) and ceiling.tight


def by_rates_of_swaps(model):
    """Links are told apart by their pair and their hops. No more are used than are made."""
    nodes, most = len(model.network.nodes), model.max_length
    kinds = itertools.product(itertools.combinations(range(nodes), 2), range(1, most + 1))
    demands = [tuple(sorted(x)) for x in model.demands.pairs.tolist()]
    row = {x: i for i, x in enumerate([*range(nodes), *kinds, *demands])}
    columns = [dict(zip(demands, model.demands.rates, strict=True))]
    columns += [{(x, hops): 1, x: -1} for x in demands for hops in range(1, most + 1)]
    for a, node, b in (x for x in itertools.permutations(range(nodes), 3) if x[0] < x[2]):
        left, right = (tuple(sorted((x, node))) for x in (a, b))
        for i, j in (x for x in itertools.product(range(1, most), repeat=2) if sum(x) <= most):
            made = {((a, b), i + j): -model.p_swap[node]}
            columns.append({node: 1, (left, i): 1, (right, j): 1} | made)
    matrix, limit = np.zeros((len(row), len(columns))), np.zeros(len(row))
    for number, column in enumerate(columns):
        matrix[[row[x] for x in column], number] = list(column.values())
    limit[:nodes] = 1
    for edge, p_gen in zip(model.network.edges.tolist(), model.p_gen, strict=True):
        limit[row[tuple(sorted(edge)), 1]] = p_gen * model.modes
    return -linprog(-np.eye(len(columns))[0], matrix, limit).fun


@pytest.mark.parametrize("seed", range(6))
def test_it_is_that_of_a_program_with_every_swap_and_stays_valid_if_stopped(seed):
    rng, graph = (
        np.random.default_rng(seed),
        nx.connected_watts_strogatz_graph(8, 2, 0.3, seed=seed),
    )
    graph.add_edges_from([(0, 4), (2, 7)])
    apart = [x for x in nx.non_edges(graph) if nx.shortest_path_length(graph, *x) <= 4]
    model = Model(
        Network.from_networkx(graph),
        p_gen=rng.uniform(0.1, 1, len(graph.edges)),
        p_swap=rng.uniform(0.4, 0.9, 8) if seed else np.ones(8),
        modes=1 + 3 * (seed % 2),  # so that the nodes set the limit in some
        max_length=4 + seed % 3,
        demands={tuple(x): rng.uniform(0.1, 1) for x in rng.permutation(apart)[:4].tolist()},
    )
    exact, early = by_rates_of_swaps(model), ceiling_of(model, work=2e4)
    assert ceiling_of(model).factor == pytest.approx(exact, rel=1e-5)
    assert exact * (1 - 1e-9) <= early.factor < 10 * exact and not early.tight


def text_of(model):
    result = xr.Dataset(plan_variables([model], {}), attrs=describe("steady", model, 0))
    return str(steady.plan_tables(result, full=False)[0])


@pytest.mark.parametrize(
    ("demands", "slot_time", "expected"),
    [
        ({(0, 2): "max"}, None, "at most 0.002 requests per slot, under"),
        ({(0, 2): "max"}, "1ms", "at most 2 Hz, under"),
        ({(0, 2): "max", (0, 1): "max"}, "1ms", "at most 1 Hz for every demand at once"),
        ({(0, 1): "max", (1, 2): 0.1}, "1ms", "0.002 times these demands.*\n.*there it is 2 Hz"),
        ({(0, 2): "1Hz"}, "1ms", "at most 2 times these demands"),
    ],
)
def test_the_ceiling_of_a_demand_for_all_it_can_get_is_a_rate(demands, slot_time, expected):
    chain = Network.load("chain:3")
    model = Model(chain, p_gen=0.002, demands=demands, slot_time=slot_time, policy="plan")
    assert re.search(expected, text_of(model))


def test_a_node_makes_one_swap_in_a_slot_unless_under_many_swaps():
    star = Model(Network.load("star:11"), demands={(x, x + 1): 0.5 for x in range(1, 11, 2)})
    assert ceiling_of(star)[:3] == (pytest.approx(0.4), (), (0,))
    assert ceiling_of(star.replace(policy="many-swaps")).factor == pytest.approx(1.8)
    assert "but many-swaps.\nIt is set by swaps at 0." in text_of(star.replace(policy="plan"))


def test_a_demand_with_no_path_is_named_and_left_out():
    demands = {(0, 6): 0.1, (0, 2): 0.1}
    model = Model(Network.load("chain:7"), p_gen=0.3, demands=demands, policy="plan")
    assert (ceiling_of(model).factor, ceiling_of(model).left_out) == (pytest.approx(3), (0,))
    assert "leaves out 0 - 6" in text_of(model)
