"""A policy, like an objective, is known by what it computes."""

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.running import compiler
from tests.engine.running.test_checkpoints import interrupt_after
from tests.support.stats import assert_agrees

NEVER, ALWAYS = -1, 99  # limits on the age of the links to swap
V_OF_SRS = 1.6805  # of a leaf, at q = 0.65
LIMIT = NEVER
TABLE, ARRAY = {"limit": NEVER}, np.array([NEVER])


def young(node, limit):
    first = node.pick(node.age <= limit)
    return first, node.pick(node.joinable(first))


def helper():
    return TABLE["limit"]


class Holder:
    limit = NEVER

    def policy(self, node):
        return young(node, self.limit)


HOLDER = Holder()
READERS = {
    "global": lambda node: young(node, LIMIT),
    "dict": lambda node: young(node, TABLE["limit"]),
    "array": lambda node: young(node, ARRAY),
    "helper": lambda node: young(node, helper()),
    "method": HOLDER.policy,
}


def set_limit(limit):
    global LIMIT
    LIMIT = TABLE["limit"] = ARRAY[0] = HOLDER.limit = limit


def made_by_factory(limit):
    return lambda node: young(node, limit)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.slow
def test_a_changed_limit_gives_new_numbers_and_spares_the_old_file(tree, tmp_path, reader):
    model, out = tree.replace(q=0.65, policy=READERS[reader]), tmp_path / "a.nc"
    set_limit(NEVER)
    assert jaxcd.steady_state(model, out=out).v[3] < 1.001
    set_limit(ALWAYS)
    with pytest.raises(jaxcd.InputError, match="overwrite"):
        jaxcd.steady_state(model, out=out)
    result = jaxcd.steady_state(model)
    assert_agrees(result.v[3], result.v_se[3], V_OF_SRS, 0.001)


@pytest.mark.slow
def test_closures_of_one_factory_keep_their_own_checkpoint_entries(tree, tmp_path, monkeypatch):
    def run(**options):
        policies = [made_by_factory(limit) for limit in (NEVER, ALWAYS)]
        budget = {"samples": 4096, "slots": 600, "threads": 1}
        return jaxcd.sweep(tree.replace(q=0.65), policy=policies, **budget, **options)

    work = interrupt_after(monkeypatch, float("inf"))
    unbroken = run()
    interrupt_after(monkeypatch, 0.6 * sum(work))
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path / "a.nc")
    interrupt_after(monkeypatch, float("inf"))
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
        resumed = run(out=tmp_path / "a.nc")
    assert resumed.identical(unbroken)
    assert_agrees(resumed.v[1, 3], resumed.v_se[1, 3], V_OF_SRS, 0.001)


@pytest.mark.newest_jax
@pytest.mark.slow
def test_parameters_are_swept_by_name_in_one_program_and_saved(tree, tmp_path):
    policy = jaxcd.Policy(lambda node, x: young(node, x["oldest"]), {"oldest": 3})
    model = tree.replace(q=0.65, policy=policy)
    single = jaxcd.steady_state(model)
    compiled = compiler._executable.cache_info().misses
    jaxcd.sweep(model, oldest=[NEVER, 3, ALWAYS], out=tmp_path / "a.nc")
    assert compiler._executable.cache_info().misses == compiled
    scan = jaxcd.load(tmp_path / "a.nc")
    assert np.array_equal(scan.v.sel(oldest=3), single.v) and '"oldest": 3' in single.attrs["model"]
    assert_agrees(scan.v[2, 3], scan.v_se[2, 3], V_OF_SRS, 0.001)


@pytest.mark.slow
def test_an_objective_that_reads_a_changed_value_is_another_run(tree, tmp_path):
    def run():
        options = {"wrt": "q", "slots": 200, "out": tmp_path / "a.nc"}
        return jaxcd.sensitivities(tree, objective=lambda v, k: v[0] * helper(), **options)

    set_limit(1)
    assert run().identical(run())
    set_limit(2)
    with pytest.raises(jaxcd.InputError, match="overwrite"):
        run()
