"""Short runs are sized within the limits, and share their channels. Nothing is simulated here."""

import numpy as np
import pytest

from jaxcd import Model, Network
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.short_runs import Effort, OutOfWork, ShortRuns
from jaxcd.model.timescales import Purpose, burn_in_for
from jaxcd.planning.subnetwork import SharedChannels

CHAIN = Model(Network.load("chain:3"), p_gen=0.5, p_cons=0, cutoff=50)


@pytest.fixture
def runs():
    """With 64,000 sample-slots in all, for ten runs."""
    with Runner(progress=False) as runner, runner.stages.part("", max_work=64_000):
        yield ShortRuns(Effort(runs=10, burn_ins_in_a_sample=2), MeasureSet(CHAIN), runner)


def test_a_round_is_shortened_until_all_variants_fit(runs):
    assert runs.size_for_all(2, 100)[:3] == (32, 100, 200)
    assert runs.size_for_all(10, 100)[:3] == (32, 100, 100)
    with pytest.raises(OutOfWork):
        runs.size_for_all(17, 100)


def test_or_it_keeps_its_length_and_leaves_variants_out(runs):
    size, count = runs.size_for_some(10, 100, np.inf, 2)
    assert (size[:3], count) == ((32, 100, 400), 4)
    with pytest.raises(OutOfWork):
        runs.size_for_some(10, 100, np.inf, 9)


def test_variants_share_channels_until_too_many_are_spare():
    ring = Network.load("ring:12")
    near, far = (Model(ring, policy="plan", demands=[(0, x, 0.01)]) for x in (2, 4))
    channels = SharedChannels(ring)
    channels.reserve([far])
    [cut] = channels.cut([near])
    assert (cut.p_gen > 0).tolist() == [True, True, False, False]
    channels.reserve([])
    assert len(channels.cut([near])[0].network.edges) == 2


@pytest.mark.parametrize(
    "purpose, known, expected",
    [
        (Purpose.ONLY_RUN, {}, 200),
        (Purpose.CANDIDATE, {}, 100),
        (Purpose.CANDIDATE, {"memory": 80}, 160),
        (Purpose.CANDIDATE, {"memory": 5000}, 400),
        (Purpose.RESTART, {"earlier": 300, "memory": 50}, 600),
        (Purpose.RESTART, {"earlier": 300, "memory": 10**6}, 4800),
        (Purpose.PILOT, {"earlier": 6400}, 200),
    ],
)
def test_the_burn_in_follows_the_purpose(purpose, known, expected):
    assert burn_in_for(purpose, CHAIN, **known) == expected
