"""Every way to the steady state of a model, each compared with a plain `steady_state`.

`tests/test_every_way.py` runs a few drawn models, and `scripts/agreement` as many as you like.
"""

import contextlib
import functools
import itertools
import math
import random
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.padding import Sizes
from jaxcd.engine.running.devices import accelerator_path
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates import steady
from jaxcd.parameters import PARAMETERS
from jaxcd.planning.subnetwork import used_part
from tests.support.drawn_models import drawn_arguments, typical_values, valid_model
from tests.support.engine import padded_to, skipping
from tests.support.search_views import check_search_views
from tests.support.stats import agrees

_SIGMAS = 5.5  # a hundred models make some 30,000 comparisons, many of them of small counts
# All ways average over the same slots, so they must agree whether or not those are steady.
_FIXED = {"samples": 128, "burn_in": 64, "slots": 192}
_TO_A_TOLERANCE = {"tolerance": 0.05, "max_work": 2e5}
# One control variate that rounds the other way moves a mean by about 1 / (256 · samples · slots).
_CONTROL_ROUNDING = 1e-6
_FIDELITY_STEP = 2e-5  # fidelities are summed in steps of 2**-16


class Case:
    """A drawn model, with what to measure, a budget, and an axis that passes through it."""

    def __init__(self, seed):
        chance = random.Random(f"run {seed // 2}")
        self.network, self.arguments = drawn_arguments(seed)
        self.model = valid_model(self.network, self.arguments)
        measures = ["load", "fidelity" if self.model.has_fidelity else "served"]
        if self.model.demands is not None and chance.random() < 0.3:
            measures.append("quantiles")
        self.settings = {"seed": seed, "measure": measures, "progress": False}
        self.is_fixed = chance.random() < 0.8
        self.settings |= _FIXED if self.is_fixed else _TO_A_TOLERANCE
        self.axis, self.own_value, self.other_value = self._axis(chance)

    def _axis(self, chance):
        given = [x for x, value in self.arguments.items() if np.isscalar(value) and value != "auto"]
        chance.shuffle(given)
        for name in [*(x for x in given if PARAMETERS[x].domain is not bool), "max_length"]:
            own = self.arguments.get(name, PARAMETERS[name].default)
            for other in typical_values(PARAMETERS[name]):
                arguments = self.arguments | {name: other}
                if other not in (own, "auto") and valid_model(self.network, arguments):
                    return name, own, other
        raise AssertionError("no parameter of this model can be swept")

    def run(self, **options):
        return jaxcd.steady_state(self.model, **self.settings | options)

    def sweep(self, **options):
        axis = {self.axis: [self.other_value, self.own_value]}
        return jaxcd.sweep(self.model, **axis, **self.settings | options)

    @functools.cached_property
    def plain(self):
        return self.run()

    @functools.cached_property
    def swept(self):
        return self.sweep()

    def __repr__(self):
        edges = " ".join("-".join(x) for x in self.network.channels)
        return f"channels {edges}; {self.arguments}; {self.settings}; swept in {self.axis}"


def _estimated(result):
    names = [name for name in result if f"{name}_se" in result]
    assert {"v", "k"} <= {*names}
    return names


def assert_identical(result, plain, rounding=0):
    for name in _estimated(plain):
        for each in (name, f"{name}_se"):
            np.testing.assert_allclose(result[each], plain[each], 0, rounding, err_msg=each)
    for name in (x for x in plain if x.endswith("_quantile")):
        np.testing.assert_array_equal(result[name].values, plain[name].values, err_msg=name)
    assert result["converged"] == plain["converged"]


def assert_within_errors(result, plain):
    for name in _estimated(plain):
        columns = [x[each].values for x in (result, plain) for each in (name, f"{name}_se")]
        known = np.isfinite(columns[0]) & np.isfinite(columns[2])  # else a ratio of no events
        # A drawn model may have hardly a link, and its other measures may rest on a few events.
        resolution = 1 if name in ("v", "k") else math.inf
        arguments = *(x[known] for x in columns), _FIDELITY_STEP, _SIGMAS, resolution
        assert agrees(*arguments), (
            f"{name}: got {columns[0]} ± {columns[1]}, and plainly {columns[2]} ± {columns[3]}"
        )


def point_of_a_sweep(case):
    point = case.swept.isel({case.axis: 1}).sel(node=case.plain["node"])
    if point.sizes.get("channel") != case.plain.sizes["channel"]:  # the axis adds repeaters
        ends = [
            list(zip(x.source.values, x.target.values, strict=True)) for x in (point, case.plain)
        ]
        point = point.isel(channel=[ends[0].index(x) for x in ends[1]])
    assert_identical(point, case.plain)


def saved_and_read_back(case):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.nc")
        assert case.run(out=path).identical(case.plain)
        loaded = jaxcd.load(path)
    assert loaded.equals(case.plain)
    assert_identical(jaxcd.steady_state(jaxcd.model_of(loaded), **case.settings), case.plain)


@contextlib.contextmanager
def interrupted_after(tasks):
    """Ctrl-C, once the results of so many tasks have come in."""
    in_order, count = Runner.in_order, itertools.count(1)

    def until_interrupted(runner, jobs):
        for result in in_order(runner, jobs):
            yield result
            if next(count) == tasks:
                raise KeyboardInterrupt

    with mock.patch.object(Runner, "in_order", until_interrupted), pytest.raises(KeyboardInterrupt):
        yield


def interrupted_and_resumed(case):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.nc")
        with interrupted_after(1):
            case.sweep(out=path)
        assert Path(f"{path}.checkpoint").exists()
        assert case.sweep(out=path).identical(case.swept)


def on_the_accelerators_path(case):
    with accelerator_path():
        result = case.run()
    if case.is_fixed:
        assert_identical(result, case.plain, _CONTROL_ROUNDING)
    else:
        assert_within_errors(result, case.plain)


def padded_and_tight(case):
    for choice in (lambda needed: None, Sizes.rounded, lambda needed: needed.in_groups(1)):
        with padded_to(choice):
            assert_identical(case.run(), case.plain)


def stepping_and_skipping(case):
    for skip in (False, True):
        with skipping(skip):
            assert_within_errors(case.run(seed=10_000 + case.settings["seed"]), case.plain)


def whole_and_planned_channels(case):
    if used_part(case.model) is None:
        pytest.skip("no plan or routes leave channels unused")
    for worth_dividing in (0, math.inf):
        with mock.patch.multiple(steady, _WORTH_DIVIDING=worth_dividing, _FEWEST_APART=1):
            assert_within_errors(case.run(seed=20_000 + case.settings["seed"]), case.plain)


def as_a_search_sees_it(case):
    check_search_views(case.model, case.settings["measure"], **_FIXED)


WAYS = [
    point_of_a_sweep,
    saved_and_read_back,
    interrupted_and_resumed,
    on_the_accelerators_path,
    padded_and_tight,
    stepping_and_skipping,
    whole_and_planned_channels,
    as_a_search_sees_it,
]
