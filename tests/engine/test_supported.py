"""A parameter that is replaced after `prepare` takes effect, or `step` raises."""

from functools import partial

import jax
import jax.numpy as jnp
import pytest

import jaxcd
from tests.support.stats import DATA

pytestmark = [pytest.mark.newest_jax, pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")]

CHAIN = jaxcd.Network.load("chain:2")
DEMAND, WERNER = {"demands": [(0, 1, 0.1)]}, {"f_new": 0.9, "discard_below": 0.6}


@pytest.mark.parametrize(
    ("given", "name", "value"),
    [
        ({}, "delay", 3.0),
        ({}, "purify_links", 1),
        ({}, "modes", 2),
        ({}, "demands", 0.1),
        ({}, "discard_below", 0.8),
        ({}, "cutoff", 61),
        ({}, "policy", {"weight": 1.0}),
        (DEMAND | WERNER, "least_fidelity", 0.8),
        (DEMAND | {"purify_links": 1}, "purify_ends", 1),
        (DEMAND | {"purify_ends": 1}, "purify_links", 1),
        ({"purify_links": 1}, "purify_links", 4),
        (WERNER, "dephasing_time", 10.0),
        (WERNER, "phase_flip", 0.1),
        (WERNER, "measurement_fidelity", 0.9),
    ],
)
def test_what_the_engine_lacks_is_refused(given, name, value, monkeypatch):
    monkeypatch.setattr("jaxcd.engine.pure._step", lambda *arguments: None)  # nothing to compile
    engine, parameters = jaxcd.prepare(jaxcd.Model(CHAIN, **given), max_cutoff=60)
    state = jaxcd.initial_state(engine, 1)
    jaxcd.step(engine, parameters, state)
    with pytest.raises(jaxcd.InputError, match=name):
        jaxcd.step(engine, parameters._replace(**{name: value}), state)


def test_a_traced_value_takes_effect_or_is_refused_as_it_runs():
    engine, parameters = jaxcd.prepare(jaxcd.Model(CHAIN, p_gen=1, p_cons=0))
    state = jaxcd.initial_state(engine, 1)

    @jax.jit
    @jax.vmap
    def links(p_gen, delay):
        return jaxcd.step(engine, parameters._replace(p_gen=p_gen, delay=delay), state)[1].k[0, 0]

    p_gen = jnp.array([0.0, 1.0])
    with pytest.raises(jax.errors.JaxRuntimeError, match="prepared for delay = 0"):
        links(p_gen, jnp.array([0.0, 2.0])).block_until_ready()
    assert links(p_gen, jnp.zeros(2)).tolist() == [0, 1]


def links_after_a_step(name, **given):
    """As a function of one parameter, and of a weight that the simulation never sees."""
    engine, parameters = jaxcd.prepare(jaxcd.Model(CHAIN, p_gen=1, p_cons=0, **given))

    def total(value, weight=1.0):
        state = jaxcd.initial_state(engine, 1)
        return weight * jaxcd.step(engine, parameters._replace(**{name: value}), state)[1].k.sum()

    return total


@pytest.fixture
def one_link(monkeypatch):
    """In place of the slot, which would take long to trace."""

    def slot(engine, parameters, state):
        made = jnp.sum(parameters.q + parameters.p_gen + parameters.p_swap + parameters.p_cons) > 0
        return state, jaxcd.Info(*[jnp.full((2, 1), made, int)] * 4)

    monkeypatch.setattr("jaxcd.engine.pure._step", slot)


@pytest.mark.parametrize("name", ["q", "p_gen", "p_swap", "p_cons"])
def test_a_derivative_in_a_probability_points_to_relax(name, one_link):
    total = links_after_a_step(name)
    for derivative in (
        jax.grad(total),
        jax.jacfwd(total),
        jax.grad(jax.jit(total)),
        jax.grad(lambda x: jax.lax.map(total, x[None])[0]),
        jax.grad(lambda x: jax.grad(lambda w: jax.lax.map(partial(total, x), w[None])[0])(x)),
        jax.grad(lambda x: jax.vmap(total)(x[None])[0]),
    ):
        with pytest.raises(jaxcd.InputError, match=f"no derivative in {name}.* jaxcd.relax"):
            derivative(jnp.array(0.5))


def test_noise_has_no_derivative_only_where_something_acts_on_it(one_link):
    with pytest.raises(jaxcd.InputError, match="no derivative in f_new.* jaxcd.sensitivities"):
        jax.grad(links_after_a_step("f_new", **WERNER))(0.9)
    assert jax.grad(lambda x: x * links_after_a_step("f_new", f_new=0.9)(x))(0.9) == 2


def test_a_derivative_that_goes_round_the_probabilities_is_kept(one_link):
    total = links_after_a_step("p_gen")
    assert jax.jit(jax.grad(jax.jit(total), 1))(1.0, 3.0) == 2
    assert jax.jit(jax.grad(lambda x: total(jax.lax.stop_gradient(x), x)))(1.0) == 2
    assert jax.grad(lambda x: jax.lax.map(lambda p: total(p, x), jnp.ones(2)).sum())(1.0) == 4


def test_a_learned_policy_has_parameters():
    policy = DATA / "release_0.2.0" / "learn.nc"
    engine, parameters = jaxcd.prepare(jaxcd.Model(jaxcd.Network.load("tree:2,3"), policy=policy))
    state = jaxcd.initial_state(engine, 4)
    _, info = jax.eval_shape(lambda: jaxcd.step(engine, parameters, state))
    assert jax.tree.leaves(parameters.policy) and info.v.shape == (7, 4)
