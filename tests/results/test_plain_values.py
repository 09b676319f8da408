"""Demands and plans are read by the nodes' names, and handed back."""

import numpy as np
import pytest
import xarray as xr

import jaxcd
from jaxcd.planning.plan import plan_of
from jaxcd.results.plan_record import plan_variables
from jaxcd.results.provenance import describe
from tests.plot.made_up import stored
from tests.support.stats import DATA

RING = jaxcd.Model(jaxcd.Network.load("ring:6"), slot_time="1ms", f_new=0.98)
TWO = [(0, 3, "50Hz", 0.8), (1, 2, "20Hz")]
FORMS = {
    "units": {"demands": TWO},
    "lists": {"demands": TWO, "deadline": [5, None], "stock": [None, 2], "request_size": [2, 1]},
    "directed": {"demands": [(0, 3, 0.1), (3, 0, 0.2)], "directed": True},
    "volumes": {"demands": [(0, 3, 7), (1, 2, 3)], "total_rate": "100Hz"},
    "table": {"demands": "source,target,rate (Hz),deadline (ms)\n0,3,50,7\n", "total_rate": 0.1},
}


@pytest.fixture(params=FORMS.values(), ids=FORMS)
def model(request, file):
    demands = request.param["demands"]
    demands = file(demands) if isinstance(demands, str) else demands
    return RING.replace(**request.param | {"demands": demands})


def assert_starts_with_the_demands_of(model, other):
    for name, values in vars(model.by_demand).items():
        np.testing.assert_allclose(getattr(other.by_demand, name)[: len(values)], values)


@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_demands_come_back_as_they_were_also_beside_a_new_one(model):
    assert_starts_with_the_demands_of(model, model.replace(demands=model.demand_list()))
    rebuilt = jaxcd.model_of(xr.Dataset(attrs=describe("steady_state", model, 0)))
    for source in (model, rebuilt):
        more = source.with_demand(4, "5", "10Hz", 0.7)
        assert_starts_with_the_demands_of(model, more)
        assert more.demand_list()[-1] == ("4", "5", "10Hz", 0.7)
        assert more.by_demand.rate[-1] == 0.01 and not more.by_demand.has_deadline[-1]


@pytest.mark.parametrize(("pair", "cause"), [((3, 0), "already has"), ((0, 9), "unknown node")])
def test_a_demand_that_cannot_be_added_is_refused(pair, cause):
    with pytest.raises(jaxcd.InputError, match=cause):
        RING.replace(demands=TWO).with_demand(*pair, 0.1)


@pytest.mark.parametrize("changes", [{}, {"rounds": [1, 0]}, {"default_length": 9, "max_span": 5}])
def test_a_plan_that_is_handed_back_stays_the_same(changes):
    model = RING.replace(demands=TWO, policy="plan", max_length=6, **changes)
    plan = jaxcd.plan_arguments(xr.Dataset(plan_variables([model], {})))
    assert plan["paths"][-1][0] == "1" and list(plan["stock"]) == [("0", "3"), ("1", "2")]
    np.testing.assert_equal(tuple(plan_of(model.replace(**plan))), tuple(plan_of(model)))
    plan["stock"]["0", "3"] = 9
    assert plan_of(model.replace(**plan)).stock[0] == 9


def test_only_one_point_with_a_plan_has_one():
    with pytest.raises(jaxcd.InputError, match="has no plan"):
        jaxcd.plan_arguments(stored("steady_state"))
    with pytest.raises(jaxcd.InputError, match=r"result.sel\(cut="):
        jaxcd.plan_arguments(jaxcd.load(DATA / "release_0.4.0" / "cuts.nc"))
