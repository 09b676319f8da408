"""Every way to an answer agrees, on models that are drawn from the whole table of parameters."""

import functools
import os

import numpy as np
import pytest

from jaxcd.parameters import PARAMETERS
from tests.support.drawn_models import drawn_arguments, drawn_model
from tests.support.ways import WAYS, Case

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

# scripts/agreement sets FIRST:STOP, to run many.
_MANY = os.environ.get("JAXCD_DRAWN_MODELS")
_USUAL = [14, 28, 314]
SEEDS = range(*map(int, _MANY.split(":"))) if _MANY else _USUAL
case_of = functools.lru_cache(maxsize=1)(Case)


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS, ids=lambda way: way.__name__)
@pytest.mark.parametrize(
    "seed", [pytest.param(x, marks=pytest.mark.xdist_group(str(x // 2))) for x in SEEDS]
)
def test_a_way_agrees_with_a_plain_run(seed, way):
    case = case_of(seed)
    print(case)
    way(case)


def test_one_of_the_models_has_cutoffs_by_node():
    assert any(np.ndim(drawn_model(seed).cutoff) for seed in _USUAL)


def test_every_parameter_is_drawn():
    undrawn = set(PARAMETERS)
    for seed in range(0, 400, 2):
        undrawn -= drawn_arguments(seed)[1].keys()
        if not undrawn:
            break
    assert not undrawn
