import json

import numpy as np
import pytest

import jaxcd
from jaxcd.questions import reports
from tests.support.stats import assert_agrees

GEN, CONS, QUBITS = 0.3, 0.2, 5


@pytest.fixture(scope="module")
def model(tree):
    return tree.replace(q=0, p_gen=GEN, p_cons=CONS, cutoff=10**6)


def connected(start, p_gens):
    """The birth-death chain's probability of a link, at the start and after each slot."""
    history = [np.array(start, float)]
    for gen in p_gens:
        up = gen * np.append(history[-1][:-1], 0)
        made = history[-1] - up + np.roll(up, 1)
        down = CONS * np.append(0, made[1:])
        history.append(made - down + np.roll(down, -1))
    return 1 - np.array(history)[:, 0]


@pytest.mark.parametrize("outage", [0, 25])
def test_against_the_birth_death_chain(model, outage):
    steady = jaxcd.no_swaps.distribution(GEN, CONS, QUBITS)
    disruption = {"down": [(1, 3)], "duration": outage} if outage else {"flush": [3]}
    result = jaxcd.recovery(model, [3], samples=20_000, slots=120, **disruption)
    expected = connected(steady if outage else np.eye(6)[0], [0] * outage + [GEN] * 120)
    expected[0] = 1 - steady[0]
    assert_agrees(result.users_v, result.users_v_se, expected)
    assert_agrees(result.v.sel(node="4"), result.v_se.sel(node="4"), expected[0])
    time = np.flatnonzero(expected < 0.95 * expected[0])[-1] + 1 - outage
    assert result.converged and result.recovery_time_low <= time <= result.recovery_time_high
    assert result.recovery_time_high - result.recovery_time_low < time / 4


def test_a_trace_that_is_too_short_says_so(model):
    with pytest.warns(jaxcd.JaxcdWarning, match="raise slots"):
        result = jaxcd.recovery(model, slots=3)
    assert np.isnan(result.recovery_time) and (result.k[1] < 1).all()


@pytest.mark.slow
def test_a_demands_service_through_an_outage():
    """With a cutoff of 1 a link serves only in its own slot, so the share served is p_gen or 0."""
    chain = jaxcd.Network.load("chain:2")
    model = jaxcd.Model(chain, p_gen=0.6, cutoff=1, demands=[(0, 1, 0.3)], queue=0, slot_time="1ms")
    result = jaxcd.recovery(model, down="0,1", duration=12, slots=150, samples=2560, margin=0.5)
    share, error = (result[x].values[:, 0] for x in ("period_service", "period_service_se"))
    ends = result.period.values
    assert ends[:6].tolist() == [2, 4, 6, 8, 10, 12] and ends[-1] == 162
    assert not share[:6].any() and error[:6].all()
    assert_agrees(share[6:], error[6:], 0.6)
    assert_agrees(result.steady_service, result.steady_service_se, 0.6)
    exact = np.sqrt(0.18 * 0.82 / 2560 / np.diff(ends[5:])) / 0.3
    assert np.mean(error[6:] / exact) == pytest.approx(1, abs=0.2)  # four errors of that mean
    rows = jaxcd.table(result)
    assert rows.first_slot[1] == 3 and rows.time_s[1] == 0.004
    np.testing.assert_allclose(rows.rate_hz, 300 * share)
    np.testing.assert_allclose(
        reports.figure_of(result).axes[0].patches[0].get_data()[0][1:], share
    )
    assert "service(0,1)" in reports.as_tables(result)
    assert json.loads(reports.as_json(result))["demands"][0]["period_service"] == share.tolist()
