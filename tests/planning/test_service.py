"""What a plan serves: its stocks do not throttle, and like demands are served alike."""

import numpy as np
import pytest

import jaxcd
from experiments.stocks import FAMILIES, random_models, share_of_best_baseline
from jaxcd import Model, Network

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
RUN = {"samples": 128, "slots": 1000, "burn_in": 200, "estimator": "plain"}


@pytest.mark.parametrize(
    ("hops", "qubits"), [(4, 5), pytest.param(4, 1, marks=slow), pytest.param(8, 2, marks=slow)]
)
def test_a_perfect_chain_delivers_in_every_slot(hops, qubits):
    chain = Network.load(f"chain:{hops + 1}")
    model = Model(chain, 1, 1, qubits=qubits, max_length=8, demands={(0, hops): 1}, policy="plan")
    assert jaxcd.steady_state(model, **RUN).rate.item() == 1


@slow
@pytest.mark.parametrize("family", [0, 4], ids=lambda x: str(FAMILIES[x]))
def test_the_plan_serves_nearly_as_much_as_route_or_any_stock(family):
    for model in random_models(family, 3, seed=1):
        assert share_of_best_baseline(model, 1)[0] >= 0.95


@slow
def test_a_lossy_chain_comes_within_a_quarter_of_its_ceiling():
    model = Model(Network.load("chain:9"), 1, 0.3, 0.5, None, 6, 8, 1000, demands={(0, 8): 1})
    result = jaxcd.steady_state(model.replace(policy="plan"), **RUN | {"slots": 12_000})
    assert result.rate.item() > 0.75 * result.ceiling.item()


@slow
def test_five_demands_share_a_node_equally_however_the_leaves_are_numbered():
    for seed in range(2):
        pairs = np.random.default_rng(seed).permutation(range(1, 11)).reshape(5, 2).tolist()
        model = Model(Network.load("star:11"), demands=[(*x, 0.5) for x in pairs], policy="plan")
        result = jaxcd.steady_state(model, **RUN)
        assert (abs(result.service - 0.4) < 4 * result.service_se).all()
