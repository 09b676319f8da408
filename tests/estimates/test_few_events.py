"""No confident zeros: an error covers what was too rare to be seen."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcd
from tests.support import engine
from tests.support.cases import LINE
from tests.support.stats import assert_agrees

RARE = jaxcd.Model(jaxcd.Network.load("chain:2"), q=0, p_gen=1e-6, qubits=1, cutoff=1000)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize("events", [0.1, 1, 3, 10, 100])
def test_intervals_cover_the_truth(events):
    truth, slots, seeds = jaxcd.no_swaps.metrics(1e-6, 0.225, 1)[0], round(events / 128e-6), 150
    runs = (jaxcd.steady_state(RARE, samples=128, slots=slots, seed=x) for x in range(seeds))
    covered = np.mean([abs(run.v[0] - truth) <= 2 * run.v_se[0] for run in runs])
    assert covered >= 0.95 - 3 * (0.95 * 0.05 / seeds) ** 0.5


def test_a_value_that_was_never_seen_has_an_error_and_a_notice():
    with pytest.warns(jaxcd.JaxcdWarning, match="few events"):
        result = engine.steady(replace(LINE, p_gen=1e-9), skip=True)
    assert (result.v == 0).all() and (2 * result.v_se > 1e-8).all()


@engine.EITHER_WAY
def test_zeros_by_construction_stay_exact(skip):
    result = engine.steady(replace(LINE, p_gen=[0.3, 0], p_cons=0), skip)
    for name in ("v", "k", "channel_load"):
        assert result[name][-1] == result[f"{name}_se"][-1] == 0 < result[f"{name}_se"][0]
    assert (result.served == 0).all() and (result.served_se == 0).all()


@pytest.mark.slow
def test_a_derivative_is_right_or_unknown():
    """Finite differences give 128 ± 15 for the channel from IE to UK."""
    network = jaxcd.Network.load("zoo:Geant2012")
    model = jaxcd.Model(network, q=0.1, p_cons=0.01, cutoff=100, use_lengths=True)
    with pytest.warns(jaxcd.JaxcdWarning) as notices:
        result = jaxcd.sensitivities(model, wrt="p_gen", samples=128, slots=3000)
    assert any("are unknown" in str(notice.message) for notice in notices)
    found = result.isel(channel=network.channel_index(("IE", "UK")))
    if not np.isnan(found.d_p_gen):
        # So few events may give any error, as long as it is honest.
        assert_agrees(found.d_p_gen, found.d_p_gen_se, 128, 15, resolution=np.inf)
    unseen = result.p_gen * 128 * 3000 < 1
    assert unseen.any() and result.d_p_gen[unseen].isnull().all()
    assert not result.gain_is_clear[unseen].any()
