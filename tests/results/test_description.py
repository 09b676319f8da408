"""Every variable of a result is described, and no meaning is read from the shape of a name."""

from pathlib import Path

import pytest
import xarray as xr

import jaxcd
from jaxcd.parameters import PARAMETERS
from jaxcd.results.description import Described
from jaxcd.results.provenance import describe
from jaxcd.results.quantities import quantity
from jaxcd.variables import OF_EVENTS, Role, is_taken

STORED = sorted((Path(__file__).parents[1] / "data").glob("release_*/*.nc"))


@pytest.mark.parametrize("path", STORED, ids=lambda x: f"{x.parent.name}-{x.stem}")
def test_every_stored_variable_is_described_with_its_error(path):
    result = jaxcd.load(path)
    described = Described(result)
    known = {x.name for x in described.variables} | set(PARAMETERS)
    if described.kind == "events":
        known |= {x.name for x in OF_EVENTS}
    assert set(result.data_vars) <= known


def test_a_users_measure_is_itself_whatever_its_name_looks_like():
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), slot_time="1ms")
    names = ["d_idle", "summed_idle", "period_idle", "cost"]
    attributes = describe("steady_state", model, 0, custom_measures={x: {} for x in names})
    result = xr.Dataset({x: ("node", [1.0, 2.0, 3.0]) for x in names}, attrs=attributes)
    for name in names:
        assert Described(result)[name].role is Role.OWN
        assert quantity(result, name)[1:4] == (name, "", 1)
    assert quantity(result, "uncut_rate")[1:4] == ("requests served", "Hz", 1000)


def test_names_that_a_result_may_need_are_taken():
    taken = ["uncut_idle", "idle_loss", "d_q", "step_work", "shares", "burn-in", "any_se"]
    assert all(is_taken(x, ["idle"]) for x in taken)
    assert not any(is_taken(x, ["idle"]) for x in ["work", "d_other", "other_loss", "cost"])
