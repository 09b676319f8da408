import numpy as np
import pytest

import jaxcd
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
    with pytest.warns(jaxcd.JaxcdWarning, match="raise --slots"):
        result = jaxcd.recovery(model, slots=3)
    assert np.isnan(result.recovery_time) and (result.k[1] < 1).all()
