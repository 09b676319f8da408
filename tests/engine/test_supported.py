"""A parameter that is replaced after `prepare` takes effect, or `step` raises."""

import jax
import jax.numpy as jnp
import pytest

import jaxcd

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
