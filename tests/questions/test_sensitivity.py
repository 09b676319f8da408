"""Derivatives in the noise and the efficiency, and on a plan's channels alone."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcd
from experiments.one_repeater import Case
from jaxcd.questions.reports import as_tables, figure_of
from tests.support import engine, exact
from tests.support.cases import CHAIN
from tests.support.rules import Rules
from tests.support.stats import assert_agrees

NOISY = Rules(
    3,
    CHAIN,
    q=1,
    p_gen=[0.5, 0.4],
    p_cons=0,
    qubits=1,
    max_length=2,
    cutoff=4,
    demands={(0, 2): 1},
    f_new=[0.95, 0.9],
    coherence_time=[30, 60, 20],
    dephasing_time=[50, 40, 90],
    gate_fidelity=[1, 0.97, 1],
    measurement_fidelity=[1, 1, 1],
)
PURIFYING = Rules(
    2,
    [(0, 1)],
    p_gen=0.6,
    p_cons=0,
    qubits=2,
    cutoff=3,
    demands={(0, 1): 1},
    f_new=[0.8],
    gate_fidelity=[0.9, 0.95],
    purify_links=1,
)


def exact_slope(rules, name, index, measure):
    """From below, since a fidelity may be 1."""
    values = np.array(getattr(rules, name), float)
    step, lower = 1e-5 * values[index], values.copy()
    lower[index] -= step
    here, there = (
        exact.steady(x)[measure][0] for x in (rules, replace(rules, **{name: lower.tolist()}))
    )
    return (here - there) / step


def assert_exact(rules, metric, measure, names):
    result = jaxcd.sensitivities(engine.model_of(rules), metric=metric, wrt=names, slots=4000)
    for name in names:
        found, error = result[f"d_{name}"].values, result[f"d_{name}_se"].values
        expected = np.array([exact_slope(rules, name, x, measure) for x in range(len(found))])
        assert error.max() < abs(expected).max() / 20
        assert_agrees(found, error, expected, slack=1e-3 * abs(expected).max())
    return result


@pytest.mark.slow
def test_every_kind_of_noise():
    names = ["f_new", "gate_fidelity", "measurement_fidelity", "coherence_time", "dephasing_time"]
    result = assert_exact(NOISY, "fidelity", "demand_fidelity", names)
    assert result.d_f_new.dims == ("channel",) and result.d_coherence_time.dims == ("node",)
    assert "d_coherence_time, per slot" in as_tables(result)
    assert len(figure_of(result).get_axes()) == 5


@pytest.mark.slow
def test_noise_changes_the_rate_through_purification():
    assert_exact(PURIFYING, "rate", "rate", ["f_new", "gate_fidelity"])


@pytest.mark.slow
def test_noise_changes_the_rate_through_a_threshold():
    """A link is kept until it falls to the minimum fidelity, and a request takes it if it comes."""
    p_gen, rate, f_new, time, least = 0.002, 0.001, 0.95, 2000, 0.85
    model = jaxcd.Model(
        jaxcd.Network.load("chain:2"),
        p_gen=p_gen,
        qubits=1,
        cutoff=5000,
        f_new=f_new,
        coherence_time=time,
        demands=[(0, 1, rate, least)],
    )

    def served(f_new, time):
        taken = 1 - (1 - rate) ** (time * np.log((4 * f_new - 1) / (4 * least - 1)))
        return taken / (1 / p_gen - 1 + taken / rate)

    result = jaxcd.sensitivities(model, metric="rate", wrt="f_new,coherence_time", slots=4_000_000)
    by_f_new = (served(f_new + 1e-6, time) - served(f_new, time)) / 1e-6
    by_time = (served(f_new, time + 1) - served(f_new, time)) / 2  # for each of the two nodes
    for name, expected in (("d_f_new", by_f_new), ("d_coherence_time", by_time)):
        assert (result[f"{name}_se"] < expected / 10).all()
        assert_agrees(result[name], result[f"{name}_se"], expected)


@pytest.mark.slow
def test_the_efficiency_on_a_plans_channels_and_exactly_0_elsewhere():
    case = Case(
        {"efficiency": 0.3, "f_new": 1, "coherence_time": 9, "gate_fidelity": 1}, (2, 2), 0, 0
    )
    ring = jaxcd.Network.load("ring:7")
    model = jaxcd.Model(
        ring,
        qubits=1,
        cutoff=5,
        efficiency=0.3,
        default_length=10,
        demands=[(0, 2, 1)],
        policy="plan",
    )
    result = jaxcd.sensitivities(model, metric="rate", wrt="efficiency,p_swap", slots=4000)
    more = case._replace(today=case.today | {"efficiency": 0.30001})
    expected = (
        more.rate_and_fidelity([1] * 4, 5)[0] - case.rate_and_fidelity([1] * 4, 5)[0]
    ) / 2e-5
    used = [ring.channel_index(x) for x in (("0", "1"), ("1", "2"))]
    assert (result.d_efficiency_se[used] < expected / 20).all()
    assert_agrees(result.d_efficiency[used], result.d_efficiency_se[used], expected)
    assert not np.delete(result.d_efficiency.values + result.d_efficiency_se.values, used).any()
    assert np.flatnonzero(result.d_p_swap.values).tolist() == [1]


@pytest.mark.parametrize(
    ("wrt", "message"),
    [
        ("coherence_time", "has no coherence_time"),
        ("efficiency", "lengths"),
        ("gate_fidelity", "f_new"),
    ],
)
def test_a_parameter_that_the_model_lacks(tree, wrt, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.sensitivities(tree, wrt=wrt)
