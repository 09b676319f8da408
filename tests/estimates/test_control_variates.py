import numpy as np
import pytest

from jaxcd.estimates.summary import without_controls

RUNS, GROUPS = 2000, 128


def corrected_means(chance):
    """Totals of mean 0 that rise with the number of draws, and the centred draws as control."""
    random = np.random.default_rng(0)
    draws = random.poisson(20, (RUNS, GROUPS))
    control = random.binomial(draws, chance) - chance * draws
    totals = 0.2 * (draws - 20) + 2 * control + random.normal(size=draws.shape)
    return totals.mean(1), without_controls(totals, control[None], np.ones(GROUPS)).mean(1)


def test_a_common_coin_cuts_the_variance():
    plain, corrected = corrected_means(0.5)
    assert corrected.var() < plain.var() / 8


@pytest.mark.parametrize("chance", [1e-6, 1e-4, 1e-3, 0.5])
def test_a_coin_that_hardly_shows_one_side_neither_biases_nor_adds_noise(chance):
    plain, corrected = corrected_means(chance)
    assert abs(corrected.mean()) < 4 * corrected.std() / RUNS**0.5
    assert corrected.std() < 1.02 * plain.std()
