"""The time until two nodes first share a link."""

import json
from dataclasses import replace

import numpy as np
import pytest

import jaxcd
from tests.support import engine, sampling
from tests.support.cases import LINE, QUEUED_LINE
from tests.support.stats import DATA, assert_agrees, assert_matches

slow = pytest.mark.slow


def swap_asap(nodes, p_gen, p_swap, cutoff, **_):
    network = jaxcd.Network.load(f"chain:{nodes}")
    return jaxcd.Model(network, 1, p_gen, p_swap, 0, 1, nodes - 1, cutoff)


def settings():
    for case in json.loads((DATA / "chain_delivery.json").read_text()):
        name = "chain:{nodes} p_gen={p_gen} p_swap={p_swap} cutoff={cutoff}".format(**case)
        yield pytest.param(case, False, id=name, marks=[] if case["nodes"] == 3 else slow)
        yield pytest.param(case, True, id=f"{name} skipping", marks=slow)


@pytest.mark.parametrize(("case", "skip"), list(settings()))
def test_published_values(case, skip):
    with engine.skipping(skip):
        result = jaxcd.delivery_time(swap_asap(**case), (0, case["nodes"] - 1))
    assert result.converged and 2 * result.time_se <= 0.01 * result.time
    assert_agrees(result.time, result.time_se, case["swap_asap"])


@pytest.mark.parametrize("skip", [False, pytest.param(True, marks=slow)])
def test_undelivered_samples_count_with_the_time_they_ran(skip):
    """Neighbours that never swap wait for a geometric time."""
    model, samples, limit = swap_asap(3, 0.05, 1, 3).replace(q=0, max_length=4), 20_000, 21
    with engine.skipping(skip), pytest.warns(jaxcd.JaxcdWarning, match="only a lower bound"):
        result = jaxcd.delivery_time(model, (0, 1), samples=samples, max_work=samples * limit)
    late = 0.95**result.slot.values
    assert not result.converged and result.slot[-1] == limit
    assert_agrees(result.delivered, np.sqrt(late * (1 - late) / samples), 1 - late)
    assert result.undelivered == round(samples * (1 - float(result.delivered[-1])))
    assert_agrees(result.time, result.time_se, (1 - late[-1]) / 0.05)
    quantiles = result.time_quantile.sel(share=[0.25, 0.5, 0.75])
    assert np.array_equal(quantiles, [6, 14, np.nan], equal_nan=True)


@slow
@engine.EITHER_WAY
def test_time_and_fidelity_meet_the_sampled_rules(skip):
    """A link counts even if it is consumed in the slot that makes it."""
    rules = replace(
        LINE,
        p_cons={(0, 2): 1, "default": 0.1},
        cutoff=8,
        f_new=QUEUED_LINE.f_new,
        coherence_time=QUEUED_LINE.coherence_time,
    )
    with engine.skipping(skip):
        result = jaxcd.delivery_time(engine.model_of(rules), (2, 0))
    assert "fidelity_se" in result
    assert_matches(result, sampling.deliveries(rules, (0, 2), 3000))


@pytest.mark.parametrize(
    ("changes", "between", "message"),
    [
        ({"max_length": 1}, (0, 2), "more than M = 1 hops"),
        ({"q": [1, 0, 1]}, (0, 2), "whose q is 0"),
        ({"policy": "plan", "demands": [(0, 1, 0.1)]}, (0, 2), "the plan never joins"),
        ({"policy": "route", "demands": [(0, 1, 0.1)]}, (0, 2), "route swaps only along"),
        ({"demands": [(0, 2, 0.1, 0.99)], "f_new": 0.9}, (2, 0), "0.99 is out of reach"),
        ({"discard_below": 0.9, "f_new": 0.93}, (0, 2), "no link is above 0.8665"),
        ({"delay": 3}, (0, 2), "before they are heralded"),
        ({"purify_links": 1}, (0, 1), "K \\+ 1 qubits"),
        ({"p_swap": 0}, (0, 2), "whose p_swap is 0"),
        ({"p_gen": [0.5, 0]}, (0, 2), "no path of working channels"),
        ({}, (0, 7), "7"),
        ({}, (1, 1), "named twice"),
    ],
)
def test_a_pair_that_cannot_be_joined_is_refused(changes, between, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.delivery_time(swap_asap(3, 0.5, 1, 3).replace(**changes), between, max_work=1e4)


@pytest.mark.slow
def test_a_link_below_its_demands_fidelity_is_no_delivery():
    """Only two links that were made in one slot are good enough, which takes 1/p_gen² slots."""
    model = swap_asap(3, 0.5, 1, 1).replace(f_new=0.95, coherence_time=20, cutoff=50, qubits=8)
    model = model.replace(demands=[(0, 2, 0.1, 0.9)], policy="plan", stock=8)
    result = jaxcd.delivery_time(model, (0, 2), samples=4000)
    assert_agrees(result.time, result.time_se, 4)
    assert result.fidelity == pytest.approx(jaxcd.werner.fidelity_after_swap(0.95, 0.95), abs=1e-5)


@slow
def test_noise_needs_no_fidelity_of_new_links():
    """New links are then perfect, so one phase flip in ten leaves a fidelity of 0.9."""
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=0.5, phase_flip=0.1)
    assert jaxcd.delivery_time(model, (0, 1), samples=64).fidelity == pytest.approx(0.9, abs=1e-4)
