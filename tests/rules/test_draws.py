import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxcd.lanes.draws import Dice, seed_words, shuffle, streams

SAMPLES = 400_000


def dice(seed=0, slot=0):
    stream = jnp.stack(streams(seed_words(seed), np.arange(SAMPLES)))
    return Dice.for_slot(stream, jnp.uint32(slot))


def test_item_inverts_draw():
    items = jnp.arange(SAMPLES, dtype=jnp.uint32) * 10_007
    assert np.array_equal(dice().item(3, dice().draw(3, items)), items)


@pytest.mark.parametrize(
    ("seed", "slot", "purpose", "item"),
    [(1, 0, 0, 0), (2**32, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1), (0, 0, 0, 2**16)],
)
def test_draws_that_differ_in_one_counter_are_independent(seed, slot, purpose, item):
    first = dice().draw(0, jnp.uint32(0)) >> 28
    second = dice(seed, slot).draw(purpose, jnp.uint32(item)) >> 28
    assert stats.chisquare(np.bincount(first * 16 + second)).pvalue > 1e-4


def test_seeds_share_no_sample():
    keys = [np.stack(streams(seed_words(seed), np.arange(1000)), axis=1) for seed in range(200)]
    assert len(np.unique(np.concatenate(keys), axis=0)) == 200_000


@pytest.mark.parametrize("bits", [16, 22, 29])
def test_shuffle_has_no_ties_and_no_favourite(bits):
    keys = dice().draw(0, jnp.uint32(0))
    assert len(np.unique(shuffle(keys[0], jnp.arange(2**16, dtype=jnp.uint32), bits))) == 2**16
    for places in ([0, 1, 2], [0, 1, 2, 3, 4, 5, 9, 14], range(40)):
        winners = np.argmax(shuffle(keys, jnp.array(places, jnp.uint32)[:, None], bits), axis=0)
        assert stats.chisquare(np.bincount(winners)).pvalue > 1e-4
