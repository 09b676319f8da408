"""Relaxing the cause that is named helps more than relaxing another."""

import numpy as np
import pytest

from jaxcd import Model, Network
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import room_for
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.short_runs import REMEDIES, ShortRuns
from jaxcd.estimates.steady import estimate_steady
from jaxcd.questions.design.bottlenecks import bottlenecks

pytestmark = pytest.mark.slow
BASE = {
    "policy": "plan", "qubits": 2, "delay": 0.1, "p_gen": 0.1, "cutoff": 200,
    "f_new": 0.999, "coherence_time": 1e5, "demands": {(0, 2): 1},
}  # fmt: skip
CASES = {
    "queue": {"p_gen": 0.02, "cutoff": 25, "demands": {(0, 2): 0.002}},
    "coherence": {"p_gen": 0.01, "cutoff": 5},
    "fidelity": {"f_new": 0.935},
    "channel 1 - 2": {"p_gen": [0.5, 0.05]},
    "memory": {"p_gen": 0.4, "delay": 12},
    "swaps at 1": {"p_swap": 0.2},
}


def relaxed(model):
    p_gen = np.full(2, model.p_gen)
    return {
        "queue": model.replace(queue=5),
        "coherence": model.replace(cutoff=2 * model.cutoff, coherence_time=2e5),
        "fidelity": model.replace(f_new=(1 + model.f_new) / 2),
        "channel 1 - 2": model.replace(p_gen=p_gen * [1, 2]),
        "memory": model.replace(qubits=4),
        "swaps at 1": model.replace(p_swap=min(1, 2 * model.p_swap)),
    }


def estimates(models, runner, room=None):
    budget = Budget(samples=128, burn_in=1000, slots=5000)
    return estimate_steady(list(map(MeasureSet, models)), budget, 0, runner, room=room)


def causes_of(estimate, for_key, runner, room=None):
    search = ShortRuns(REMEDIES, estimate.measure_set, runner, room=room)
    return bottlenecks(estimate, for_key, 0, runner, search)


@pytest.fixture(scope="module")
def room():
    """One program runs every chain here, with any remedy."""
    widest = Model(Network.load("chain:3"), **BASE | {"qubits": 4, "cutoff": 2000, "queue": 1})
    return room_for([widest], skipping=False)


@pytest.mark.parametrize("cause", CASES)
def test_the_named_cause_is_the_one_to_relax(cause, room):
    model = Model(Network.load("chain:3"), **BASE | CASES[cause])
    changed = relaxed(model)
    with Runner(progress=False, threads=1) as runner:
        estimate, *others = estimates([model, *changed.values()], runner, room)
        assert causes_of(estimate, True, runner, room) == [cause]
    keys = dict(zip(changed, (x.values["key_rate"].item() for x in others), strict=True))
    # Where links expire while they wait for each other, a faster channel gains just as much.
    assert keys[cause] > (0.9 if cause == "coherence" else 1) * max(
        x for name, x in keys.items() if name != cause
    )


def test_a_busy_node_a_missing_path_and_a_light_demand_are_told_apart():
    network = Network.from_edges([*((0, x) for x in range(1, 7)), (7, 8)], nodes=range(9))
    demands = {(1, 2): 0.6, (3, 4): 0.6, (5, 6): 0.6, (1, 7): 0.1, (7, 8): 0.1}
    with Runner(progress=False, threads=1) as runner:
        [estimate] = estimates([Model(network, demands=demands, policy="plan")], runner)
        causes = bottlenecks(estimate, False, 0, runner)
    assert causes == ["swaps at 0"] * 3 + ["no path", "requests"]


def test_no_cause_is_named_without_a_run_that_shows_it(room):
    model = Model(Network.load("chain:3"), **BASE)
    with Runner(progress=False, threads=1) as runner:
        [estimate] = estimates([model], runner, room)
        with runner.stages.part("", max_work=1000):
            assert causes_of(estimate, False, runner, room) == ["untested"]
        assert causes_of(estimate, False, runner, room) == ["channel 0 - 1, 1 - 2"]
        # Each swap gives a link of no use for key, even with an eighth of the noise.
        [estimate] = estimates([model.replace(f_new=0.26)], runner, room)
        assert causes_of(estimate, True, runner, room) == ["unclear"]


def test_a_busy_channel_on_a_path_that_delivers_nothing_is_not_named():
    """The links of the slow way round expire, so its channels are always making new ones."""
    network = Network.from_edges([(0, 1), (1, 2), (0, 3), (3, 4), (4, 2)], nodes=range(5))
    p_gen = {(0, 1): 0.3, (1, 2): 0.05, "default": 1e-3}
    paths = [[0, 3, 4, 2], [0, 1, 2]]
    model = Model(network, **BASE | {"p_gen": p_gen, "cutoff": 30, "paths": paths})
    with Runner(progress=False, threads=1) as runner:
        [estimate] = estimates([model], runner)
        assert bottlenecks(estimate, False, 0, runner) == ["channel 1 - 2"]
