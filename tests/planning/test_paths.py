"""Which paths and trees a plan takes, and the routes by which its links are really made."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import jaxcd
from jaxcd import Model, Network, Scenario
from jaxcd.planning.alternatives import detours
from jaxcd.planning.ceiling import ceiling_of
from jaxcd.planning.obstacles import obstacles
from jaxcd.planning.other_routes import other_routes
from jaxcd.planning.plan import paths_in_use, plan_of
from jaxcd.planning.subnetwork import used_part
from jaxcd.questions import notices

RING = Network.load("ring:6")
NEAR, FAR = (0, 1, 2), (0, 5, 4, 3, 2)  # they give fidelities of 0.885 and 0.961
F_NEW = {(0, 1): 0.94, (1, 2): 0.94, "default": 0.99}


def planned(network, demands, **more):
    return Model(network, demands=demands, policy="plan", **{"p_gen": 0.3, "max_length": 8} | more)


@pytest.mark.parametrize("speed", [1, 1e-4])
def test_a_demand_keeps_to_its_best_path_while_that_can_carry_it(speed):
    def model(rate):
        hardware = {"p_gen": 0.3 * speed, "cutoff": int(56 / speed), "coherence_time": 5e3 / speed}
        return planned(RING, {(0, 2): rate * speed}, f_new=F_NEW, **hardware)

    assert plan_of(model(0.01)).paths == plan_of(model(0.2)).paths == ((FAR,),)
    assert set(plan_of(model(0.5)).paths[0]) == {NEAR, FAR}
    assert detours(model(0.2)) == [[NEAR]]


def test_no_path_is_taken_that_cannot_reach_the_minimum_fidelity():
    def model(least, **changes):
        return planned(RING, [(0, 2, 1, least)], f_new=F_NEW, **changes)

    assert set(paths_in_use(model(0.88))[0]) == {NEAR, FAR}
    assert paths_in_use(model(0.89)) == ((FAR,),)
    assert set(paths_in_use(model(0.89, rounds=1))[0]) == {NEAR, FAR}
    hopeless = model(0.97)
    assert (plan_of(hopeless).swaps, paths_in_use(hopeless)) == ((), ((),))
    assert plan_of(hopeless).paths == ((FAR,),)  # for a design to try rounds on
    assert "out of reach" in obstacles(hopeless, hopeless.demands.pairs)[0]
    with pytest.warns(jaxcd.JaxcdWarning, match="0 - 1 - 2 cannot reach"):
        notices.before([model(0.89, paths=[NEAR, FAR])])


def test_another_demand_s_swaps_keep_out_of_a_given_path():
    network = Network.from_edges([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4)], nodes=range(5))
    model = planned(network, {(0, 2): 1, (0, 4): 0.1}, paths=[(0, 2), (0, 1, 2, 3, 4)])
    assert all(swap[1:] != (0, 2) for swap in plan_of(model).swaps)
    assert other_routes(model) == [[], []]
    notices.before([model])  # any notice is an error here


def test_a_route_that_cannot_be_kept_out_is_named():
    model = planned(RING, {(0, 1): 0.1}, paths=[(0, 5, 4, 3, 2, 1)])
    assert other_routes(model) == [[(0, 1)]]
    with pytest.warns(jaxcd.JaxcdWarning, match="does not bind: links also come by 0 - 1,"):
        notices.before([model])


def test_paths_that_cross_give_every_mixture_as_a_route():
    edges = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 5), (5, 2), (2, 6), (6, 4)]
    paths = [(0, 1, 2, 3, 4), (0, 5, 2, 6, 4)]
    model = planned(Network.from_edges(edges, nodes=range(7)), {(4, 0): 1}, paths=paths)
    assert other_routes(model) == [[(4, 3, 2, 5, 0), (4, 6, 2, 1, 0)]]


def test_the_swap_that_fails_most_comes_first():
    model = planned(Network.load("chain:4"), {(0, 3): 1})
    assert (1, 0, 2) in plan_of(model.replace(p_swap=[1, 0.5, 0.9, 1])).swaps
    assert (2, 1, 3) in plan_of(model.replace(p_swap=[1, 0.9, 0.5, 1])).swaps


def relabelled(network, seed):
    order = np.random.default_rng(seed).permutation(network.nodes).tolist()
    return Network.from_edges(network.channels, nodes=order)


@pytest.mark.parametrize(("size", "hops", "rate"), [(6, 3, 0.3), (7, 3, 0.1), (8, 4, 0.08)])
@pytest.mark.parametrize("seed", range(3))
def test_demands_round_a_ring_get_the_same_plan_however_it_is_numbered(size, hops, rate, seed):
    pairs = {frozenset((str(x), str((x + hops) % size))) for x in range(size)}
    ring = relabelled(Network.load(f"ring:{size}"), seed)
    plan = plan_of(planned(ring, dict.fromkeys(sorted(map(tuple, map(sorted, pairs))), rate)))
    swaps = {(int(ring.nodes[n]), frozenset(int(ring.nodes[x]) for x in y)) for n, *y in plan.swaps}
    turned = {((n + 1) % size, frozenset((x + 1) % size for x in ends)) for n, ends in swaps}
    assert turned == swaps and len(set(plan.stock)) == 1


def test_like_demands_get_like_stocks_in_a_register_with_room_for_only_some():
    edges = [(0, 1), *itertools.product([1], range(2, 5))]
    for qubits in range(2, 12):
        fan = planned(Network.from_edges(edges), {(0, x): 0.08 for x in (2, 3, 4)}, qubits=qubits)
        assert len(set(plan_of(fan).stock)) == 1


def channels_in(plan):
    return {tuple(sorted(x)) for own in plan.paths for y in own for x in itertools.pairwise(y)}


@pytest.mark.parametrize("cut", [[(0, 4)], [(5, 6)], [(0, 4), (9, 10)]])
def test_a_further_cut_of_an_unused_fibre_leaves_the_plan_as_it_is(cut):
    grid = Network.load("grid:4,4")
    model = planned(grid, dict.fromkeys([(0, 15), (3, 12), (1, 14)], 0.1), cut=cut)
    unused = set(map(tuple, grid.edges.tolist())) - channels_in(plan_of(model))
    assert unused > set(cut)
    for fibre in unused:
        further = plan_of(model.replace(cut=[*cut, fibre]))
        np.testing.assert_equal(tuple(further), tuple(plan_of(model)))


@pytest.mark.parametrize("slowest", [1e-9, 1e-20, 1e-200])
def test_nearly_dead_channels_are_planned_for(slowest):
    # The least noisy path is all but dead, so its load is far beyond what a solver takes.
    p_gen = {(0, 5): slowest, "default": 0.3}
    for paths in None, [(1, 0, 5, 4)]:
        model = planned(RING, {(0, 2): 0.1, (1, 4): 0.1}, p_gen=p_gen, f_new=F_NEW, paths=paths)
        assert plan_of(model).paths[0] == (NEAR,)
        assert ceiling_of(model).factor == pytest.approx(1.5, rel=1e-3)


def test_a_path_that_takes_more_from_others_than_it_delivers_is_left_out():
    belnet = Scenario.load(Path(__file__).parents[1] / "data" / "belnet.toml").model
    perfect = belnet.replace(f_new=None, gate_fidelity=None, measurement_fidelity=None, cutoff=53)
    for model in belnet, perfect:
        assert list(map(len, plan_of(model).paths)) == [1, 1, 1, 1]
    alone = perfect.replace(demands=[("Leuven2", "Geel", "max")])
    assert len(plan_of(alone).paths[0]) > 1


def test_a_path_that_spoils_the_key_is_taken_only_for_a_minimum_fidelity_or_if_given():
    def paths(*least, **more):
        return set(plan_of(planned(RING, [(0, 2, 1, *least)], f_new=0.93, **more)).paths[0])

    assert paths() == {NEAR}
    assert paths(0.7) == paths(paths=[NEAR, FAR]) == {NEAR, FAR}


@pytest.mark.parametrize(
    "noise",
    [
        {"gate_fidelity": {5: 0.9, "default": 1}},
        {"phase_flip": {(4, 5): 0.1, "default": 0}},
        {"purify_links": {(4, 5): 1, "default": 0}},
        {"measurement_fidelity": {5: 0.9, "default": 1}, "discard_below": 0.8},
    ],
)
def test_the_used_channels_have_a_fidelity_if_all_noise_lies_elsewhere(noise):
    part = used_part(planned(RING, {(0, 2): 0.01}, **noise)).model
    assert len(part.network.edges) == 2 and part.has_fidelity and part.f_new == 1
