"""The keys of checkpoints, shared kernels and stored programs change with all that they name."""

import copy
import dataclasses
import enum
import itertools
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.engine.kernels.averaging import average_blocks
from jaxcd.engine.measures.catalogue import asked_for
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import room_for
from jaxcd.engine.running.compiler import program_key
from jaxcd.engine.running.runner import kernel_key, work_key
from jaxcd.engine.running.work import Request
from jaxcd.engine.state import Engine, Parameters, RequestRules
from jaxcd.estimates.averages import Average
from jaxcd.estimates.simulation import simulation_of
from jaxcd.identity import identity
from jaxcd.parameters import PARAMETERS
from tests.support.drawn_models import valid_model, variant
from tests.support.ways import interrupted_after

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

RING = jaxcd.Network.load("ring:5")
ARGUMENTS = {
    "policy": "plan",
    "demands": [("0", "2", 0.1, 0.7), ("1", "3", 0.1, None)],
    "p_cons": {(0, 1): 0.1, "default": 0},
    "f_new": 0.97,
    "delay": 1,
    "purify_links": 1,
    "purify_ends": 1,
    "request_size": 2,
    "burst": 2,
    "deadline": 5,
}
RICH = jaxcd.Model(RING, **ARGUMENTS)


def request_of(model, *measures, room=None):
    measure_set = MeasureSet(model, asked_for(measures), [0, 1] if "pairs" in measures else [])
    simulation = simulation_of(measure_set, 0, skipping=False, room=room)
    return Request(simulation, Average(8, 8, 8), 0, 16)


def stored_program_key(request):
    leaves, tree = jax.tree.flatten(request.simulation[:3])
    return program_key(average_blocks, tree, tuple((x.shape, x.dtype) for x in leaves), True)


def with_field(value, name, new):
    if isinstance(value, tuple):
        return value._replace(**{name: new})
    changed = copy.copy(value)
    object.__setattr__(changed, name, new)
    return changed


def single_changes(value, path=""):
    """For each value within a structure, its path and a copy in which only that one differs."""
    if isinstance(value, jax.Array | np.ndarray):
        if value.size:
            array = np.array(value)
            array.flat[-1] = not array.flat[-1]
            yield path, array
    elif isinstance(value, enum.Enum):
        yield path, next(x for x in type(value) if x is not value)
    elif isinstance(value, bool):
        yield path, not value
    elif isinstance(value, int | float):
        yield path, 1 if value == 0 else 0
    elif isinstance(value, str):
        yield path, value + "'"
    elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        compared = getattr(value, "_fields", None)
        for name in compared or [x.name for x in dataclasses.fields(value) if x.compare]:
            for where, new in single_changes(getattr(value, name), f"{path}.{name}"):
                yield where, with_field(value, name, new)
    elif isinstance(value, dict):
        for key, each in value.items():
            for where, new in single_changes(each, f"{path}.{key}"):
                yield where, value | {key: new}
    elif isinstance(value, tuple | list):
        for index, each in enumerate(value):
            for where, new in single_changes(each, f"{path}.{index}"):
                yield where, type(value)([*value[:index], new, *value[index + 1 :]])
    else:
        assert value is None or callable(value), f"{path} is of a kind that is not changed here"


@pytest.fixture(scope="module")
def changed():
    room = room_for([RICH, RICH.replace(serve="youngest")])
    room = room._replace(sizes=room.sizes.rounded())
    request = request_of(RICH, "pairs", "quantiles", "fidelity", room=room)
    request = request._replace(simulation=request.simulation._replace(room=None))
    return request, dict(single_changes(request))


def test_the_changes_reach_every_field(changed):
    _, changes = changed
    wanted = [f"engine.{x.name}" for x in dataclasses.fields(Engine)]
    wanted += [f"engine.requests.{name}" for name in RequestRules._fields]
    wanted += [f"parameters.{name}" for name in Parameters._fields if name != "policy"]
    assert [x for x in wanted if not any(f".simulation.{x}" in path for path in changes)] == []


def test_any_change_gives_another_piece_of_work(changed):
    request, changes = changed
    assert [path for path, x in changes.items() if work_key(x) == work_key(request)] == []


def test_only_what_each_block_holds_may_differ_within_a_kernel(changed):
    request, changes = changed
    shared = {path for path, x in changes.items() if kernel_key(x) == kernel_key(request)}
    assert shared == {x for x in changes if not x.startswith((".simulation.en", ".simulation.re"))}


def test_any_static_change_gives_another_program(changed):
    request, changes = changed
    structure, key = jax.tree.structure(request.simulation[:3]), stored_program_key(request)
    leaves = jax.tree.leaves(request.simulation[:3])
    static = 0
    for path, each in changes.items():
        if not path.startswith((".simulation.en", ".simulation.re")):
            continue
        own = jax.tree.leaves(each.simulation[:3])
        is_static = all(x is y for x, y in zip(own, leaves, strict=True))
        assert (stored_program_key(each) != key) == is_static, path
        static += is_static
    assert static > structure.num_leaves


@pytest.mark.parametrize("name", [x.name for x in PARAMETERS.values() if not x.sets])
def test_every_parameter_changes_the_key_of_a_checkpoint(name):
    """Those that only set another are known by that one. Most have an effect only beside others."""
    plain = {"f_new": 0.97, "coherence_time": 200, "default_length": 10}
    demanded = plain | {"demands": ARGUMENTS["demands"]}
    timed = ARGUMENTS | {"slot_time": "1ms", "delay": "1ms"}
    for arguments, seed in itertools.product([plain, demanded, timed], range(3)):
        if other := variant(RING, arguments, name, seed):
            first, second = (request_of(valid_model(RING, x)) for x in (arguments, other))
            if work_key(first) != work_key(second):
                return
    pytest.fail("no key changed")


def test_a_value_counts_with_its_place():
    model = jaxcd.Model(RING, demands=[(0, 1, 0.1)], queue=2)
    names = "request_size", "burst", "deadline"
    assert len({work_key(request_of(model.replace(**{x: 2}))) for x in names}) == len(names)
    alike = [(1, 2), ((1,), 2), (None, 1, 2), (1.0, 2), ("1", 2), (np.array([1, 2]),), (True, 2)]
    assert len({identity(*x) for x in alike}) == len(alike)


def test_what_has_no_identity_is_refused():
    with pytest.raises(TypeError, match="object has no identity"):
        identity(object())


@pytest.mark.slow
def test_a_key_is_the_same_in_another_process():
    program = "from tests.test_identity import *; print(work_key(request_of(RICH)))"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.strip() == work_key(request_of(RICH))


@pytest.mark.slow
def test_a_resumed_sweep_keeps_each_serving_rule_apart(tmp_path):
    hardware = {"p_gen": 0.4, "qubits": 3, "cutoff": 12, "f_new": 0.95, "coherence_time": 20}
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), demands=[(0, 1, 0.1)], **hardware)
    settings = {"serve": ["random", "youngest"], "samples": 128, "slots": 4000}
    with interrupted_after(2):
        jaxcd.sweep(model, out=tmp_path / "a.nc", **settings)
    resumed = jaxcd.sweep(model, out=tmp_path / "a.nc", **settings).squeeze()
    errors = abs(resumed.demand_fidelity - [0.8056, 0.8691]) / resumed.demand_fidelity_se
    assert (errors < 4.5).all() and (resumed.demand_fidelity_se < 0.001).all()
