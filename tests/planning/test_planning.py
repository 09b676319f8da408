"""The plan and the ceiling, which need no simulation."""

import itertools

import numpy as np
import pytest

from jaxcd import InputError, Model, Network, Scenario
from jaxcd.planning.ceiling import ceiling_of
from jaxcd.planning.obstacles import obstacles
from jaxcd.planning.plan import plan_of

CHAIN, RING, GRID = map(Network.load, ["chain:5", "ring:6", "grid:3,3"])


def planned(network, demands, **more):
    return Model(network, demands=demands, policy="plan", **{"p_gen": 0.3, "max_length": 8} | more)


def limiting(model):
    return {tuple(sorted(model.network.edges[x].tolist())) for x in ceiling_of(model).channels}


@pytest.mark.parametrize(
    ("changes", "factor", "channels"),
    [
        ({}, 3, {(0, 1), (1, 2), (2, 3), (3, 4)}),
        ({"p_gen": [0.3, 0.3, 0.2, 0.3]}, 2, {(2, 3)}),
        ({"p_gen": [0.3, 1e-11, 0.2, 0.3]}, 1e-10, {(1, 2)}),
        ({"p_swap": 0.5}, 0.75, {(0, 1), (1, 2), (2, 3), (3, 4)}),
        ({"modes": [2, 3, 9, 9], "qubits": [5, 5, 1, 5]}, 3, {(2, 3)}),
        ({"purify_links": [0, 2, 1, 0]}, 0.75, {(1, 2)}),
        ({"purify_ends": 1, "purify_links": [1, 0, 0, 0]}, 0.75, {(0, 1)}),
        ({"rounds": 2, "stock": 0, "q": 0, "modes": [1, 2, 2, 2]}, 3, {(0, 1)}),
        ({"max_length": 3}, 0, set()),
        ({"p_gen": [0.3, 0, 0.3, 0.3]}, 0, set()),
    ],
)
def test_the_ceiling_of_a_chain(changes, factor, channels):
    model = planned(CHAIN, {(0, 4): 0.1}, **changes)
    assert ceiling_of(model).factor == pytest.approx(factor, rel=1e-6)
    assert limiting(model) == channels


def test_the_ceiling_is_the_tightest_cut():
    corners = planned(GRID, {(0, 8): 0.1})
    assert ceiling_of(corners).factor == pytest.approx(6)
    assert limiting(corners) == {(0, 1), (0, 3), (5, 8), (7, 8)}
    bell = Network.from_edges([(0, 2), (1, 2), (2, 3), (3, 4), (3, 5)], nodes=range(6))
    across = planned(bell, {(0, 4): 0.1, (1, 5): 0.4})
    assert (ceiling_of(across).factor, limiting(across)) == (pytest.approx(0.6), {(2, 3)})


def test_the_ceiling_counts_the_long_way_round_only_within_m():
    factors = [ceiling_of(planned(RING, {(0, 1): 0.1}, max_length=m)).factor for m in (4, 5)]
    assert factors == pytest.approx([3, 6])


def test_a_light_demand_takes_the_best_path_and_a_heavy_one_spreads():
    def paths(rate, **changes):
        return set(plan_of(planned(RING, {(0, 2): rate}, **changes)).paths[0])

    near, far = (0, 1, 2), (0, 5, 4, 3, 2)
    assert paths(0.01) == {near}
    assert paths(1) == {near, far}
    assert paths(1, max_length=3) == {near}
    for closed in (
        {"p_gen": {(0, 1): 0.002, "default": 0.3}},
        {"p_swap": {1: 0.01, "default": 1}},
        {"q": {1: 0, "default": 1}},
    ):
        assert paths(0.01, **closed) == {far}


def test_every_demand_of_an_overloaded_network_has_a_path():
    demands = dict.fromkeys(itertools.combinations(range(9), 2), 1)
    plan = plan_of(planned(GRID, demands, p_gen=np.geomspace(1e-9, 0.1, 12), max_length=4))
    for pair, paths in zip(demands, plan.paths, strict=True):
        assert paths and all((x[0], x[-1]) == pair and len(x) <= 5 for x in paths)


def test_swaps_are_nested_and_the_slowest_channel_comes_last():
    assert plan_of(planned(CHAIN, {(0, 4): 0.1})).swaps == ((1, 0, 2), (2, 0, 4), (3, 2, 4))
    uneven = plan_of(planned(CHAIN, {(0, 4): 0.1}, p_gen=[0.3, 0.3, 0.3, 0.01]))
    assert (3, 0, 4) in uneven.swaps and uneven.height == 3


def test_no_link_is_built_from_one_that_must_be_purified_as_a_demand():
    plan = plan_of(planned(CHAIN, {(0, 4): 0.1, (0, 2): 0.1}, purify_ends=[0, 1]))
    assert (2, 0, 4) not in plan.swaps and (2, 0, 3) not in plan.swaps


def test_stocks_follow_the_room_in_the_registers():
    def stocks(**changes):
        demands = {(0, 2): 0.05, (0, 3): 0.3, (0, 4): 0.04}
        return plan_of(planned(CHAIN, demands, **changes)).stock.tolist()

    assert stocks(qubits=20) == [2, 4, 2]
    assert stocks(qubits=6) == [1, 2, 1]
    assert stocks(qubits=2) == [1, 1, 1]
    assert stocks(qubits=4, queue=1) == [0, 2, 0]
    assert stocks(qubits=6, stock={(0, 4): 2}) == [1, 1, 2]
    assert stocks(stock=0) == [0, 0, 0]


def test_stocks_grow_by_the_links_that_are_on_their_way():
    near, far = (plan_of(planned(CHAIN, {(0, 4): 0.3}, qubits=20, delay=x)) for x in (0.4, 10))
    # At 0.3 links a slot, 3 await the first swaps' heralds, and 6 more the last swap's.
    assert far.inner_stock[0, 2] - near.inner_stock[0, 2] == 3
    assert 9 <= far.stock[0] - near.stock[0] <= 12


def test_a_demand_raises_the_rounds_on_its_own_channels():
    model = planned(CHAIN, {(0, 2): 0.1, (1, 4): 0.1}, rounds={(0, 2): 2}, purify_links=1)
    assert plan_of(model).link_rounds.tolist() == [2, 2, 1, 1]


def test_given_paths_stay_and_the_others_go_round_them():
    model = planned(RING, {(0, 3): 0.25, (1, 4): 0.001}, paths=["3,2,1,0"], cutoff=1000)
    assert plan_of(model).paths == (((0, 1, 2, 3),), ((1, 0, 5, 4),))


def test_a_plan_is_made_again_from_its_own_choices():
    model = planned(GRID, {(0, 8): 0.3, (2, 6): 0.2, (1, 7): 0.1}, delay=2)
    plan = plan_of(model)
    again = plan_of(model.replace(paths=[x for y in plan.paths for x in y], stock=plan.stock))
    np.testing.assert_equal(tuple(again), tuple(plan))


def test_a_given_path_gets_its_repeaters():
    model = Model(CHAIN, demands={(0, 2): 0.1}, max_span=40, default_length=100, max_length=6)
    model = model.replace(paths=[[2, 1, 0]])
    assert model.paths == (("2", "1~2.2", "1~2.1", "1", "0~1.2", "0~1.1", "0"),)
    assert model.replace(paths=model.paths).paths == model.paths


def test_a_scenario_holds_every_choice(tmp_path):
    (tmp_path / "ring.toml").write_text(
        '[network]\ntopology = "ring:6"\n[model]\npolicy = "plan"\npaths = [[0, 5, 4, 3, 2]]\n'
        "[[demands]]\nbetween = [0, 2]\nrate = 0.1\nstock = 4\nrounds = 1\n"
    )
    plan = plan_of(Scenario.load(tmp_path / "ring.toml").model)
    assert (plan.paths, plan.stock[0], plan.rounds[0]) == ((((0, 5, 4, 3, 2),),), 4, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"paths": [[0, 1, 2]]}, "one node of a demand to the other"),
        ({"paths": [[0, 2, 3]]}, "no channel joins '0' and '2'"),
        ({"paths": [[0, 1, 0, 5, 4, 3]]}, "named twice"),
        ({"paths": [[0, 1, 2, 3]], "max_length": 2}, "need max_length=3"),
        ({"paths": 3}, "must be a list"),
        ({"demands": None}, "needs demands"),
    ],
)
def test_bad_choices_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        planned(RING, {(0, 3): 0.1}).replace(**changes)


def test_notices_name_what_a_pair_lacks():
    model = planned(CHAIN, {(0, 4): 0.1, (0, 3): 0.1}, max_length=2)
    assert "max_length=4" in "".join(obstacles(model, model.demands.pairs))
    blocked = model.replace(max_length=4, p_swap=[1, 1, 1, 0, 1])
    assert "whose p_swap is 0" in "".join(obstacles(blocked, model.demands.pairs))
