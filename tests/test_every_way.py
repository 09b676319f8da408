"""Every way to an answer agrees, on models that are drawn from the whole table of parameters."""

import functools
import os

import pytest

from jaxcd.parameters import PARAMETERS
from tests.support.drawn_models import drawn_arguments
from tests.support.ways import WAYS, Case

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

# scripts/agreement sets FIRST:STOP, to run many.
_MANY = os.environ.get("JAXCD_DRAWN_MODELS")
SEEDS = range(*map(int, _MANY.split(":"))) if _MANY else [14, 22, 28]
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


def test_every_parameter_is_drawn():
    undrawn = set(PARAMETERS)
    for seed in range(0, 400, 2):
        undrawn -= drawn_arguments(seed)[1].keys()
        if not undrawn:
            break
    assert not undrawn
