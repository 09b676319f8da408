"""What follows from a parameter's one declaration."""

import inspect

import numpy as np
import pytest
import xarray as xr

import jaxcd
from jaxcd.cli import parse
from jaxcd.model.values import ModelValues
from jaxcd.parameters import PARAMETERS, differing_by
from jaxcd.results.provenance import describe, plain, point_models

CHAIN = jaxcd.Network.load("chain:3")
BASE = {
    "demands": [(0, 2, 0.1)],
    "slot_time": "1ms",
    "default_length": 30,
    "f_new": 0.99,
    "coherence_time": 900,
    "delay": 0.1,
    "policy": "route",
}
OTHER = {
    "policy": "srs",
    "demands": [(0, 2, 0.1, 0.8)],
    "slot_time": "2ms",
    "use_lengths": False,
    "max_span": 20,
    "f_app": 0.5,
    "coherence_time": 800,
    "paths": [[0, 1, 2]],
    "deadline": 20,
    "cut": [(1, 0)],
}
# `directed` only decides whether demands are taken or refused.
DECIDING = [name for name in PARAMETERS if name != "directed"]


def other_value(name):
    parameter = PARAMETERS[name]
    if name in OTHER or parameter.domain is bool:
        return OTHER.get(name, True)
    if not parameter.is_number:
        return next(word for word in parameter.domain if word != parameter.default)
    return (
        2 if parameter.is_integer else next(x for x in (0.7, 0.3) if parameter.domain.contains(x))
    )


def run_id(model, **settings):
    return describe("steady_state", model, 0, **settings)["run_id"]


def test_the_signature_lists_the_declarations():
    assert list(inspect.signature(jaxcd.Model).parameters) == ["network", *PARAMETERS]
    assert set(PARAMETERS) <= set(ModelValues.__annotations__)


@pytest.mark.parametrize("name", DECIDING)
def test_each_parameter_changes_the_run_id_and_comes_back_from_a_result(name):
    model = jaxcd.Model(CHAIN, **BASE)
    changed = model.replace(**{name: other_value(name)})
    assert run_id(changed) != run_id(model)
    restored = jaxcd.model_of(xr.Dataset(attrs=describe("steady_state", changed, 0)))
    assert run_id(restored) == run_id(changed)
    np.testing.assert_equal(plain(getattr(restored, name)), plain(getattr(changed, name)))


@pytest.mark.parametrize("name", [name for name, x in PARAMETERS.items() if x.is_number])
def test_each_number_has_a_flag_and_an_axis(name):
    flag = PARAMETERS[name].flag
    assert getattr(parse(["steady", "chain:3", flag, "2"]), name) == 2
    assert getattr(parse(["sweep", "chain:3", flag, "1:3:1"]), name) == [1, 2, 3]


@pytest.mark.filterwarnings("ignore:.*using its own")
@pytest.mark.parametrize("name", [*differing_by("node"), *differing_by("channel")])
def test_each_local_value_has_a_column_and_a_scenario_key(name, file):
    value, by_node = other_value(name), PARAMETERS[name].by == "node"
    rows = ["node", "0", "1", "2"] if by_node else ["source,target", "0,1", "1,2"]
    sheet = file("\n".join(f"{x},{value if i else name}" for i, x in enumerate(rows)), "a.csv")
    assert set(np.ravel(getattr(jaxcd.Scenario.load("chain:3", hardware=sheet).model, name))) == {
        value
    }
    entry = "[nodes.0]" if by_node else "[[channels]]\nbetween = [0, 1]"
    text = f'[network]\ntopology = "chain:3"\n[model]\n{name} = {value}\n{entry}\n{name} = {value}'
    assert set(np.ravel(getattr(jaxcd.Scenario.load(file(text, "a.toml")).model, name))) == {value}


def test_values_by_demand(file):
    model = jaxcd.Model(CHAIN, demands=[(0, 2, 0.1), (0, 1, 0.1)], purify_ends={(2, 0): 2})
    assert model.purify_ends.tolist() == [2, 0]
    np.testing.assert_equal(model.replace(stock={"0,1": 3}).stock, [np.nan, 3])
    with pytest.raises(jaxcd.InputError, match="which is no demand"):
        model.replace(stock={(1, 2): 1})
    with pytest.raises(jaxcd.InputError, match="needs some"):
        model.replace(demands=None)


def test_a_value_that_only_another_network_uses_changes_a_sweeps_run_id(file):
    own = jaxcd.Network.load(file("from,to,km\na,b,10"))
    axes = {"network": ["own", "chain:2"]}
    assert len({run_id(jaxcd.Model(own, default_length=km), axes=axes) for km in (5, 50)}) == 2


@pytest.mark.slow
def test_each_point_has_its_own_values():
    model = jaxcd.Model(CHAIN, slot_time="1ms", p_gen="10Hz", q="20Hz", cutoff="50ms")
    with pytest.warns(jaxcd.JaxcdWarning):
        result = jaxcd.sweep(model, slot_time=["1ms", "10ms"], samples=2, slots=1, burn_in=0)
    assert [(x.p_gen, x.q, x.cutoff) for x in point_models(result)] == [
        (0.01, 0.02, 50),
        (0.1, 0.2, 5),
    ]
    assert result.p_gen.values.tolist() == [0.01, 0.1] and result.q.values.tolist() == [0.02, 0.2]


def patient(node, parameters):
    return node.pick(), node.pick()


def test_a_policys_parameter_keeps_a_name_that_a_model_now_has():
    model = jaxcd.Model(CHAIN, policy=jaxcd.Policy(patient, {"delay": 1})).replace(delay=3)
    assert (model.delay, model.policy.parameters) == (0, {"delay": 3})


def test_an_axis_named_as_a_measure_is_refused_before_the_work():
    model = jaxcd.Model(CHAIN, demands=[(0, 2, 0.1)], policy=jaxcd.Policy(patient, {"wait": 1}))
    with pytest.raises(jaxcd.InputError, match="'wait' cannot be swept"):
        jaxcd.sweep(model, wait=[1, 2])


def test_attempts_are_limited_by_the_time_of_flight():
    model = jaxcd.Model(CHAIN, default_length=50, slot_time="1ms", use_delays=True)
    assert model.delay == pytest.approx(0.25)
    for changes, p_gen in (({}, 1 - 0.9**4), ({"flights": 3}, 0.13), ({"attempts": 2}, 0.19)):
        assert model.replace(**changes).p_gen == pytest.approx(p_gen)
    assert model.replace(max_span=25).delay.tolist() == [0.125] * 4
    assert model.replace(delay="2ms").p_gen == pytest.approx(0.05)
