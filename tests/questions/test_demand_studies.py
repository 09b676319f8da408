import numpy as np
import pytest

import jaxcd
from experiments.common import surfnet_with_demands

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*nearly always full")]


@pytest.fixture(scope="module")
def competing(tree):
    """Swaps serve the first pair, at the cost of the second."""
    return tree.replace(demands={(3, 4): 0.6, (1, 3): 0.6}, p_cons=0, p_gen=0.5, queue=1, cutoff=10)


@pytest.fixture(scope="module")
def scan(competing):
    return jaxcd.sweep(competing, q=np.arange(1, 21) / 20, metric="service", tolerance=0.004)


def test_a_pareto_region_in_a_metric_where_less_is_better(competing):
    """Both pairs wait for swaps."""
    model = competing.replace(demands={(3, 4): 0.6, (5, 6): 0.6})
    marked = jaxcd.sweep(model, q=[0.1, 0.3, 0.9], metric="wait")
    assert marked.pareto.values.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "of_scan"),
    [
        ({"objective": "min"}, lambda x: x.service.min("demand").max()),
        ({"objective": "log"}, lambda x: np.log(x.service).sum("demand").max()),
        ({"metric": "wait", "objective": "min"}, lambda x: x.wait.max("demand").min()),
        (
            {"objective": lambda service, wait: service[0] - wait[1] / 10},
            lambda x: (x.service[:, 0] - x.wait[:, 1] / 10).max(),
        ),
    ],
    ids=["worst", "log", "longest wait", "custom"],
)
def test_the_optimum_is_that_of_a_scan(competing, scan, arguments, of_scan):
    best = jaxcd.optimize(competing, **{"metric": "service"} | arguments)
    assert float(best.objective) == pytest.approx(float(of_scan(scan)), rel=0.03)


def test_a_minimum_on_a_demand_binds(competing):
    least = {"min_service": {(1, 3): 0.5}}
    best = jaxcd.optimize(competing, metric="service", weights=[1, 0], **least)
    assert best.feasible and 0.495 < best.service[1] < 0.53


def test_users_with_no_links_between_them_are_pointed_to_demands():
    model = jaxcd.Model(jaxcd.Network.load("chain:7"))
    with pytest.warns(jaxcd.JaxcdWarning, match="next to no links with each other.*demands="):
        jaxcd.optimize(model, [0, 6], method="grid", tolerance=0.05)


def test_route_serves_every_pair_on_surfnet():
    model = surfnet_with_demands().replace(policy="route", q=1)
    service = jaxcd.steady_state(model).service
    assert service.sum() > 1.73 and service.min() > 0.25
