"""A model's values by demand: arrays, whatever form they were given in."""

import numpy as np
import pytest

from jaxcd import Model, Network
from jaxcd.engine.build import parameters_of
from jaxcd.model.model import with_any_request_size

CHAIN = Network.load("chain:4")
DEMANDS = [("0", "2", 0.3), ("1", "3", 0.1, 0.8)]


def test_each_form_of_a_value_becomes_an_array_by_demand():
    model = Model(CHAIN, f_new=0.95, demands=DEMANDS, request_size={("3", "1"): 2}, burst=3)
    demands = model.by_demand
    assert demands.request_size.tolist() == [1, 2] and demands.burst.tolist() == [3, 3]
    assert demands.min_fidelity.tolist() == [0, 0.8]
    assert demands.arrival_probability == pytest.approx([0.1, 0.1 / 3])
    assert demands.link_rate == pytest.approx([0.3, 0.2])
    with pytest.raises(ValueError, match="read-only"):
        demands.burst[0] = 1


@pytest.mark.parametrize(
    ("given", "own", "traced"),
    [
        (None, [np.inf, np.inf], None),
        (0, [0, 0], [0, 0]),
        ([None, 2**24 + 1], [np.inf, 2**24 + 1], [-1, 2**24 + 1]),
        ({("0", "2"): 7}, [7, np.inf], [7, -1]),
    ],
)
def test_a_missing_deadline_is_infinite(given, own, traced):
    model = Model(CHAIN, f_new=0.95, demands=DEMANDS, queue=3, deadline=given)
    assert model.by_demand.deadline.tolist() == own
    assert np.asarray(parameters_of(model).deadline).tolist() == traced


def test_a_model_without_demands_has_empty_arrays():
    demands = Model(CHAIN, request_size=2).by_demand
    assert {len(x) for x in vars(demands).values()} == {0}


def test_a_part_keeps_a_size_that_it_cannot_hold():
    model = with_any_request_size(CHAIN, {"demands": DEMANDS[:1], "qubits": 1, "request_size": 4})
    assert model.request_size == 4 and model.by_demand.link_rate == pytest.approx([1.2])
