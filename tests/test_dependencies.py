"""One short run through each dependency that the tests of files and pictures do not reach."""

import pytest
from distributed import Client, LocalCluster

import jaxcd
from jaxcd.planning.ceiling import ceiling_of

pytestmark = pytest.mark.lowest_versions


def test_scipy_finds_the_ceiling_of_a_network_from_topohub():
    model = jaxcd.Model(jaxcd.Network.load("sndlib:abilene"), demands={("ATLAM5", "ATLAng"): 0.1})
    assert ceiling_of(model).factor == pytest.approx(model.p_gen / 0.1)  # ATLAM5 has one channel


@pytest.mark.slow
def test_optax_climbs_to_the_best_q_of_the_leaves(tree):
    best = jaxcd.optimize(tree.replace(q=0.05), users="leaves")
    assert abs(best.q - 0.63) < 0.05


@pytest.mark.slow
def test_dask_gives_the_local_numbers_and_they_are_saved(tree, tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster) as client:
        jaxcd.steady_state(tree, scheduler=client, out=tmp_path / "a.nc")
    assert jaxcd.load(tmp_path / "a.nc").v.identical(jaxcd.steady_state(tree).v)
