import json

import numpy as np
import pytest
import xarray as xr

import jaxcd
from jaxcd.policies.softmax import starting_weights
from jaxcd.policies.stored import SOFTMAX, stored_policy

RECORD = stored_policy(SOFTMAX, 0.7, {}, starting_weights(None, None)).record


@pytest.fixture
def policy_file(tmp_path):
    def write(**changes):
        path = tmp_path / "policy.nc"
        xr.Dataset(attrs={"policy": json.dumps(RECORD | changes)}).to_netcdf(
            path, engine="h5netcdf"
        )
        return path

    return write


def test_a_file_brings_its_weights_and_its_q(tree, policy_file):
    model = jaxcd.Model(tree.network, policy=policy_file())
    assert model.q == 0.7 and model.policy.record == RECORD
    assert jaxcd.Model(tree.network, policy=policy_file(), q=0.2).q == 0.2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "upgrade jaxcd"),
        ({"family": "forest"}, "family of policies"),
        ({"fits": {"nodes": ["a", "b"]}}, r"learned for other nodes.*2: a, b"),
        ({"parameters": {}}, "policy.nc"),
        ({"parameters": RECORD["parameters"] | {"common": [np.nan]}}, "policy.nc"),
    ],
)
def test_a_file_that_does_not_fit(tree, policy_file, changes, message):
    with pytest.raises(jaxcd.InputError, match=message):
        tree.replace(policy=policy_file(**changes))


def test_a_file_that_is_cut_short(tree, policy_file):
    path = policy_file()
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(jaxcd.InputError, match="not a complete policy file"):
        tree.replace(policy=path)
