"""Short runs are sized within the limits, and share their channels. Nothing is simulated here."""

import pytest

from jaxcd import Model, Network
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.short_runs import Effort, OutOfWork, ShortRuns
from jaxcd.model.timescales import Purpose, burn_in_for
from jaxcd.planning.subnetwork import SharedChannels

CHAIN = Model(Network.load("chain:3"), p_gen=0.5, p_cons=0, cutoff=50)
EFFORT = Effort(runs=10, fewest_samples=16, burn_ins_in_a_sample=2)


@pytest.fixture
def runs():
    """With 64,000 sample-slots in all, for ten runs."""
    with Runner(progress=False) as runner, runner.stages.part("", max_work=64_000):
        yield ShortRuns(EFFORT, MeasureSet(CHAIN), runner)


def test_a_round_is_shortened_until_all_variants_fit(runs):
    assert runs.size(2, 100) == (32, 100, 200)
    assert runs.size(2, 100, length=2) == (32, 100, 400)
    assert runs.size(10, 100) == (32, 100, 100)
    with pytest.raises(OutOfWork):
        runs.size(17, 100)


def test_what_a_search_leaves_pays_for_longer_runs():
    with Runner(progress=False) as runner, runner.stages.part("", max_work=12_800_000):
        runs = ShortRuns(Effort(runs=1000), MeasureSet(CHAIN), runner)
        assert runs.size(1, 10, 6400).slots == 50 and not runs.lengthen()
        assert runs.size(1, 10, 1e9).slots == 100 and runs.lengthen()
        assert runs.size(1, 10, 1e9).slots == 666 and not runs.lengthen()


def test_variants_share_channels_but_make_links_only_on_their_own():
    ring = Network.load("ring:12")
    near, far = (Model(ring, policy="plan", demands=[(0, x, 0.01)]) for x in (2, 4))
    channels = SharedChannels.of([near, far], [(4, 5, 6), tuple(range(12))])
    assert channels.has((3, 4, 5, 6)) and not channels.has((6, 7))
    assert (channels.part_of(near).model.p_gen > 0).tolist() == [True] * 2 + [False] * 4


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
