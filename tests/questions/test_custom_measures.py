"""Measures of one's own."""

from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd.engine.vector import fixed_point
from jaxcd.model.timescales import is_mostly_idle

CHAIN = jaxcd.Model(jaxcd.Network.load("chain:3"), p_gen=0.3, qubits=2, cutoff=8)
SHORT = {"samples": 64, "slots": 200, "threads": 1}
P, CUTOFF = 1e-3, 1000
SLOW = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=P, p_cons=0, qubits=1, cutoff=CUTOFF)


def held(node):
    return node.occupied.sum(0)


def total_age(node):
    return jnp.where(node.occupied, node.age, 0).sum(0)


def scaled(factor):
    return {"held": held, "scaled": lambda node: factor * held(node) * node.degree}


OF_AGES = {
    "total_age": total_age,
    "young": lambda node: (node.occupied & (node.age < 100)).any(0),
    "alone": lambda node: held(node) == 0,
}


def test_digits_sum_floats_and_their_squares_exactly():
    values = np.float32([-4e9, 4.2e9, -0.3, 1e-6, 12345.678, 0, 3e-10])
    values = fixed_point.on_the_grid(jnp.asarray(values))[None]
    exact = [Fraction(float(x)) for x in values[0]]
    for form, split, power in (
        (fixed_point.TOTALS, fixed_point.TOTALS.of, 1),
        (fixed_point.VALUES, fixed_point.VALUES.of, 1),
        (fixed_point.SQUARES, fixed_point.SQUARES.of_square, 2),
    ):
        sums = np.asarray(split(values).sum(-1)).view(np.int32).astype(np.int64)
        found = form.joined(sums[None], "it", object).item()
        assert Fraction(found, 2**-form.lowest) == sum(x**power for x in exact)


@pytest.mark.slow
def test_a_copy_of_k_has_its_value_and_error_and_changes_nothing_else():
    result = jaxcd.steady_state(CHAIN, measure=scaled(-0.25), estimator="plain", **SHORT)
    for end, sign in (("", -1), ("_se", 1)):
        k = result[f"k{end}"].values
        np.testing.assert_allclose(result[f"held{end}"], k, rtol=1e-12)
        np.testing.assert_allclose(result[f"scaled{end}"], sign * k * [0.25, 0.5, 0.25], rtol=1e-12)
    assert result.converged and not result.few_events.any()
    assert result.v.equals(jaxcd.steady_state(CHAIN, estimator="plain", **SHORT).v)


@pytest.mark.slow
def test_a_trace_of_a_copy_of_k():
    trace = jaxcd.evolve(CHAIN, 300, 12, measure=scaled(-0.25), threads=1)
    np.testing.assert_allclose(trace.scaled, -trace.k * [0.25, 0.5, 0.25], rtol=1e-12)
    np.testing.assert_allclose(trace.held_se, trace.k_se, rtol=1e-12)


@pytest.mark.slow
def test_ages_are_exact_when_idle_slots_are_skipped():
    assert is_mostly_idle(SLOW)
    result = jaxcd.steady_state(SLOW, measure=OF_AGES, samples=256, slots=500_000)
    empty = (1 - P) / P
    for name, in_a_cycle in ("total_age", sum(range(CUTOFF))), ("young", 100), ("alone", empty):
        exact, error = in_a_cycle / (CUTOFF + empty), result[f"{name}_se"]
        assert (abs(result[name] - exact) < 4 * error).all() and (error < 0.02 * exact).all()

    trace = jaxcd.evolve(SLOW, 2000, 600, measure=OF_AGES).sel(node="0")
    for slot in (50, 300, 600):
        made, at = np.arange(1, slot + 1), trace.sel(slot=slot)
        exact = P * (1 - P) ** (made - 1) @ (slot - made)
        assert abs(at.total_age - exact) < 4 * at.total_age_se
        assert at.alone + at.k == pytest.approx(1)


@pytest.mark.slow
def test_it_is_known_by_what_it_computes():
    def run(factor):
        return jaxcd.steady_state(CHAIN, measure=scaled(factor), estimator="plain", **SHORT)

    first, again, other = run(-0.25), run(-0.25), run(0.5)
    assert first.run_id == again.run_id != other.run_id
    np.testing.assert_allclose(other.scaled, -2 * first.scaled)


@pytest.mark.slow
def test_a_saved_sweep_is_shown_without_the_function(command, tmp_path):
    asked = {"measure": scaled(-0.25), "metric": "scaled", "min_held": 0.1, "estimator": "plain"}
    swept = jaxcd.sweep(CHAIN, q=[0.1, 0.9], **asked, **SHORT, out="a.nc")
    assert swept.optimal.sel(q=0.9)
    printed = command("show a.nc --plot a.png --out a.csv --table b.csv")
    assert "scaled(1)" in printed and "held(1)" in printed
    assert all("scaled_se" in (tmp_path / x).read_text() for x in ("a.csv", "b.csv"))
    point = command("show a.nc --metric held --users 1 --json")["points"][0]
    assert point["held"] == swept.held[0].values.tolist() and point["pareto"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_as_a_metric_it_has_the_gradient_of_the_measure_that_it_copies():
    options = {"wrt": "q", "samples": 64, "slots": 500, "threads": 1}
    own = jaxcd.sensitivities(CHAIN, metric="less", measure={"less": lambda x: -held(x)}, **options)
    usual = jaxcd.sensitivities(CHAIN, metric="k", **options)
    assert usual.d_q[1] < -4 * usual.d_q_se[1]
    np.testing.assert_allclose(own.d_q, -usual.d_q, rtol=1e-3)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"x": lambda node: node.age}, r"shape \[\d, samples\]"),
        ({"x": lambda node: node.occupied.sum()}, r"shape \[\]"),
        ({"x": lambda node: node.occupied.sum(1)}, "one number for each sample"),
        ({"x": lambda node: node.pick()}, "returned a Qubit"),
        ({"x": lambda node: node.fidelity.sum(0)}, "needs f_new"),
        ({"x": 3}, "must be a function"),
        (held, "needs a name"),
        ({"a/b": held}, "starts with a letter"),
        *(({x: held}, "another name") for x in ("v", "q", "samples", "x_se", "d_q", "fidelity")),
    ],
)
def test_a_wrong_measure_is_refused_before_the_run(measure, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.steady_state(CHAIN, measure=measure)


@pytest.mark.slow
def test_a_value_that_is_no_number_is_an_error():
    with pytest.raises(jaxcd.InputError, match="mean_age gave a value that is NaN"):
        jaxcd.steady_state(CHAIN, measure={"mean_age": lambda x: total_age(x) / held(x)}, **SHORT)
