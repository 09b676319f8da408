import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxcd.engine.vector.arrays import broadcasting
from jaxcd.engine.vector.random_streams import (
    Probability,
    SlotRandom,
    below,
    pick_row,
    seed_words,
    shuffle,
    streams,
)
from tests.support.stats import assert_agrees

SAMPLES = 400_000


def rng(seed=0, slot=0):
    stream = jnp.stack(streams(seed_words(seed), np.arange(SAMPLES)))
    return SlotRandom.for_slot(stream, jnp.uint32(slot))


def test_distinct_items_never_draw_alike():
    items = jnp.arange(SAMPLES, dtype=jnp.uint32) * 10_007
    one_sample = SlotRandom(*(word[:1] for word in rng()[:3]))
    assert len(np.unique(one_sample.draw(3, items))) == SAMPLES


@pytest.mark.parametrize(
    ("seed", "slot", "purpose", "item"),
    [(1, 0, 0, 0), (2**32, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1), (0, 0, 0, 2**16)],
)
def test_draws_that_differ_in_one_counter_are_independent(seed, slot, purpose, item):
    first = rng().draw(0, jnp.uint32(0)) >> 28
    second = rng(seed, slot).draw(purpose, jnp.uint32(item)) >> 28
    assert stats.chisquare(np.bincount(first * 16 + second)).pvalue > 1e-4


def test_seeds_share_no_sample():
    keys = [np.stack(streams(seed_words(seed), np.arange(1000)), axis=1) for seed in range(200)]
    assert len(np.unique(np.concatenate(keys), axis=0)) == 200_000


def test_shuffle_has_no_ties_and_no_favourite():
    keys = rng().draw(0, jnp.uint32(0))
    assert len(np.unique(shuffle(keys[0], jnp.arange(2**16, dtype=jnp.uint32)))) == 2**16
    for places in ([0, 1, 2], [0, 1, 2, 3, 4, 5, 9, 14], range(40)):
        winners = np.argmax(shuffle(keys, jnp.array(places, jnp.uint32)[:, None]), axis=0)
        assert stats.chisquare(np.bincount(winners)).pvalue > 1e-4


@pytest.mark.parametrize("p", [0, 1e-12, 1e-10, 7e-10])
def test_a_toss_honours_probabilities_finer_than_its_draw(p):
    """Heads is too rare to wait for, so take the lowest draws, each of chance 2**-31, as given."""
    share, error = 0, 0
    for lowest in range(3):

        class Given(SlotRandom):
            def draw(self, purpose, item, bits=2 * lowest):
                return jnp.full(SAMPLES, bits, jnp.uint32)

        heads = np.asarray(Given(*rng()).bernoulli(0, jnp.uint32(0), Probability.of(p)))
        share, error = share + heads.mean(), np.hypot(error, heads.std() / SAMPLES**0.5)
    assert_agrees(share, error, p * 2**31)


@pytest.mark.parametrize("p", [1e-12, 1e-6, 0.3])
def test_waits_are_geometric(p):
    tails = np.floor(np.asarray(rng().wait(0, jnp.uint32(0), Probability.of(p)), float))
    edges = np.unique(np.floor(np.array([0, 0.001, 0.1, 0.5, 1, 2, 5]) / p))
    shares = -np.diff([*np.exp(edges * np.log1p(-p)), 0])
    counts = np.histogram(tails, [*edges, np.inf])[0]
    assert stats.chisquare(counts, SAMPLES * shares).pvalue > 1e-4


@pytest.mark.parametrize("count", [6, 255])
def test_narrow_and_wide_counts_draw_the_same_number(count):
    every_draw = np.arange(0, 2**32, 2**8)
    for kind in (np.uint8, np.uint16, np.uint32):
        drawn = below(jnp.asarray(every_draw.astype(np.uint32)), jnp.asarray(count, kind))
        assert np.array_equal(drawn, every_draw * count >> 32)


@pytest.mark.parametrize("rows", [7, 33, 37, 255, 700])
def test_a_pick_is_the_marked_row_that_its_draw_names(rows):
    random = np.random.default_rng(rows)
    marked = random.random((rows, 256)) < np.linspace(0, 1, 256) ** 2
    bits = jnp.asarray(random.integers(2**32, size=256, dtype=np.uint32))
    number, count = jax.jit(broadcasting(pick_row))(marked, bits)
    wanted = np.asarray(below(bits, count))
    expected = [
        np.flatnonzero(x)[n] + 1 if x.any() else 0 for x, n in zip(marked.T, wanted, strict=True)
    ]
    assert number.tolist() == expected and count.tolist() == marked.sum(0).tolist()
