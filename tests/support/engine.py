"""Running jaxcd on the model that some plain rules describe."""

import math
from unittest import mock

import pytest

import jaxcd
from jaxcd.engine.running import program_choice
from jaxcd.model import timescales

EITHER_WAY = pytest.mark.parametrize("skip", [False, True], ids=["each slot", "skipping"])


def model_of(rules):
    values = vars(rules) | {"policy": getattr(rules.policy, "policy", rules.policy)}
    network = jaxcd.Network.from_edges(values.pop("edges"), range(values.pop("nodes")))
    if least := values.pop("least"):
        values["demands"] = [(*x, rate, least.get(x)) for x, rate in rules.demands.items()]
    if values["purification"] == "dejmps":  # stating it with no rounds would get a notice
        del values["purification"]
    if values["serve"] == "random":  # likewise with no demands
        del values["serve"]
    return jaxcd.Model(network, **values)


def skipping(skip=True):
    """A context in which idle slots are skipped, or are not, however busy the model is."""
    return mock.patch.object(timescales, "_BUSIEST_TO_SKIP", math.inf if skip else 0)


def padded_to(choice):
    """A context in which each engine is padded to `choice(its own sizes)`, or for None is not."""
    return mock.patch.object(program_choice, "_best", lambda _, own, ahead: choice(own.needed))


def steady(rules, skip=False, samples=256, slots=4000, **options):
    """With all the measures that the plain rules have."""
    measure = ["load", "fidelity" if rules.f_new else "served"]
    with skipping(skip):
        return jaxcd.steady_state(
            model_of(rules), samples=samples, slots=slots, measure=measure, **options
        )


def small_design(tree, **options):
    return jaxcd.design(
        tree.replace(demands={(3, 5): 0.3}), tolerance=0.01, max_work=6e6, **options
    )
