"""A plan's swaps fit in the cutoff."""

import numpy as np
import pytest

import jaxcd
from jaxcd import Model, Network
from jaxcd.planning.obstacles import obstacles
from jaxcd.planning.plan import plan_of
from tests.support.stats import assert_agrees

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
RUN = {"samples": 128, "slots": 1000, "burn_in": 50, "estimator": "plain"}


def chain(hops, **more):
    settings = {"p_gen": 0.8, "p_swap": 0.5, "demands": {(0, hops): 1}, "max_length": hops}
    return Model(Network.load(f"chain:{hops + 1}"), policy="plan", **settings | more)


def swaps_at_once(model):
    """Whether every inner node may join its two elementary links, all in the same slot."""
    plan = plan_of(model)
    at_once = dict(zip(plan.swaps, plan.at_once, strict=True))
    return all(at_once.get((x, x - 1, x + 1)) for x in range(1, len(model.network.edges)))


@pytest.mark.parametrize(
    ("hops", "more"),
    [
        (4, {"qubits": 1}),
        (4, {"qubits": 5}),
        (4, {"memory": "pool"}),
        (4, {"modes": 2}),
        (4, {"delay": 0.1}),
        (4, {"demands": {(0, 4): 1, (1, 3): 0.1}}),
        (20, {}),
    ],
)
def test_the_nodes_swap_at_once_if_no_tree_fits(hops, more):
    assert swaps_at_once(chain(hops, cutoff=1, **more))
    assert not any(plan_of(chain(hops, cutoff=50, **more)).at_once)


def test_a_tree_needs_time_to_make_a_failed_part_again():
    assert swaps_at_once(chain(4, p_gen=0.9, qubits=1, cutoff=3))
    assert swaps_at_once(chain(6, p_gen=0.3, qubits=2, cutoff=5))
    assert not any(plan_of(chain(8, p_gen=0.9, qubits=2, cutoff=6)).at_once)


def test_a_shared_path_keeps_a_tree_that_only_just_fits():
    assert swaps_at_once(chain(4, cutoff=2, memory="pool"))
    assert not any(plan_of(chain(4, cutoff=2, demands={(0, 4): 1, (1, 3): 0.1})).at_once)


def test_a_deep_tree_gives_way_to_one_that_fits():
    def plan(cutoff):
        return plan_of(chain(4, p_gen=[0.3, 0.3, 0.3, 0.01], delay=10, cutoff=cutoff))

    # The heralds of the deep tree take 10 + 20 + 30 slots, and those of the even one 10 + 20.
    assert plan(61).height == 3
    assert plan(60).swaps == ((1, 0, 2), (2, 0, 4), (3, 2, 4))


def test_a_pair_is_given_up_only_if_swaps_at_once_are_too_slow_as_well():
    def cause(cutoff):
        return obstacles(chain(3, delay=4, cutoff=cutoff), np.array([(0, 3)]))[0]

    assert "take at least 8;" in cause(8)
    assert not cause(9) and swaps_at_once(chain(3, delay=4, cutoff=9))


@slow
@pytest.mark.parametrize(
    ("hops", "more"),
    [
        (4, {"qubits": 1}),
        (4, {"qubits": 2, "memory": "pool"}),
        (18, {"qubits": 1, "p_gen": 0.97, "p_swap": 0.95}),
    ],
)
def test_memories_that_last_one_slot_deliver_if_everything_succeeds_at_once(hops, more):
    model = chain(hops, cutoff=1, **more)
    result = jaxcd.steady_state(model, **RUN)
    exact = model.p_gen**hops * model.p_swap ** (hops - 1)
    assert_agrees(result.rate, result.rate_se, exact)


@slow
def test_swaps_at_once_deliver_where_the_heralds_of_a_tree_would_be_late():
    result = jaxcd.steady_state(chain(3, delay=4, cutoff=9), **RUN)
    assert result.rate.item() > 10 * result.rate_se.item() > 0


@slow
def test_a_short_cutoff_delivers_as_soon_as_with_swaps_at_once():
    model = chain(4, p_gen=0.9, qubits=1, cutoff=3)
    planned, asap = (
        jaxcd.delivery_time(x, (0, 4), samples=10_000)
        for x in (model, model.replace(policy="srs", q=1))
    )
    assert_agrees(planned.time, planned.time_se, asap.time, asap.time_se)
