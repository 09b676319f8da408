"""Policies that pick by logits, and the derivatives in their parameters."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from tests.support import choices, engine, exact
from tests.support.cases import LINE
from tests.support.stats import assert_agrees, assert_matches

slow = pytest.mark.slow
WEIGHTS = np.array([0.6, -0.8, 0.4, -0.5])  # of age, a full register, stopping, the second's age


def by_logits(node, weights):
    logits = node.weigh(weights[:2], [node.age, node.full])
    first = node.pick(logits=logits, none=weights[2])
    return first, node.pick(node.joinable(first), logits=weights[3] * node.age)


def rules_with(weights):
    def choose(rules, node, held, chance):
        def is_full(qubit):
            return sum(x.register == qubit.register for x in held) == rules.qubits

        logits = [weights[0] * x.age + weights[1] * is_full(x) for x in held]
        first = chance.pick([*held, None], [math.exp(x) for x in (*logits, weights[2])])
        if first is None or not (seconds := choices.joinable(rules, first, held)):
            return None
        return first, chance.pick(seconds, [math.exp(weights[3] * x.age) for x in seconds])

    twin = choices.Twin(choose, jaxcd.Policy(by_logits, weights))
    return replace(LINE, q=0.7, p_gen=[0.6, 0.4], policy=twin)


def objective(v, k):
    return v[1] + 2 * k[0]


@pytest.fixture(scope="module")
def expected():
    slopes = [exact.slopes(lambda x, way=way: rules_with(WEIGHTS + x * way)) for way in np.eye(4)]
    return np.array([objective(each["v"], each["k"]) for each in slopes])


@pytest.mark.parametrize("skip", [False, pytest.param(True, marks=slow)])
@pytest.mark.parametrize("scale", [1, -30])
def test_exact_stationary_distribution(scale, skip):
    rules = rules_with(scale * WEIGHTS)
    assert_matches(engine.steady(rules, skip), exact.steady(rules))


@slow
@engine.EITHER_WAY
def test_gradient_meets_the_exact_chain(expected, skip):
    with engine.skipping(skip):
        found = relaxed(32_000).gradient(objective, wrt="policy")
    assert (found.gradient_se < abs(expected).max() / 30).all()
    assert_agrees(found.gradient, found.gradient_se, expected)


def relaxed(slots):
    return jaxcd.relax(engine.model_of(rules_with(WEIGHTS)), slots=slots, horizon=12)


@slow
@pytest.mark.parametrize(("skip", "jit"), [(False, False), (True, False), (False, True)])
def test_jax_grad_gives_the_same_gradient(skip, jit):
    with engine.skipping(skip):
        smooth = relaxed(1000)
        found = smooth.gradient(objective, wrt="policy")
        both = jax.value_and_grad(lambda x: objective(*smooth(policy=x)))
        value, slope = (jax.jit(both) if jit else both)(jnp.asarray(WEIGHTS))
    assert np.isclose(value, found.value) and np.allclose(slope, found.gradient, atol=1e-5)


@slow
def test_gradient_meets_finite_differences():
    smooth = relaxed(32_000)
    way = np.array([0, 0, 0.2, 0])
    ends = [engine.steady(rules_with(WEIGHTS + x * way), seed=1 + x).isel(node=1) for x in (-1, 1)]
    found = smooth.gradient(lambda v, k: v[1], wrt="policy")
    difference, error = (ends[1].v - ends[0].v) / 0.4, np.hypot(ends[0].v_se, ends[1].v_se) / 0.4
    assert difference > 10 * error
    assert_agrees(found.gradient[2], found.gradient_se[2], difference, error)


def test_parameters_are_checked(tree):
    with pytest.raises(jaxcd.InputError, match="shaped as the model's"):
        relaxed(1000)(policy=np.zeros(3))
    with pytest.raises(jaxcd.InputError, match="has no parameters"):
        jaxcd.relax(tree)(policy=WEIGHTS)


@slow
def test_a_changed_rule_for_a_derivative_gets_a_program_of_its_own():
    def gradient(factor):
        scaled = jax.custom_vjp(lambda x: x)
        scaled.defvjp(lambda x: (x, None), lambda _, slope: (factor * slope,))
        policy = jaxcd.Policy(lambda node, weights: by_logits(node, scaled(weights)), WEIGHTS)
        model = engine.model_of(rules_with(WEIGHTS)).replace(policy=policy)
        return jaxcd.relax(model, slots=200, horizon=12).gradient(objective, wrt="policy").gradient

    plain = gradient(1)
    assert plain.all() and np.allclose(gradient(2), 2 * plain)
