"""The error of the worst of several estimates."""

import numpy as np
import pytest

from jaxcd.estimates.standard_errors import lowest_and_error


@pytest.mark.parametrize("tied", [1, 2, 8, 100])
def test_the_interval_of_the_lowest_covers_the_truth_however_many_tie(tied):
    truth, trials = np.array([0] * tied + [3, 50]), 1000
    draws = np.random.default_rng(0).normal(truth, 1, (trials, len(truth)))
    lowest, error = np.transpose([lowest_and_error(x, np.ones(len(x)), -np.inf) for x in draws])
    assert np.mean(abs(lowest) <= 2 * error) > 0.95 - 3 * (0.05 * 0.95 / trials) ** 0.5


def test_a_value_that_is_clearly_the_lowest_keeps_its_own_error():
    assert lowest_and_error(np.array([9, 1.0]), np.array([0.5, 0.1]), 0) == pytest.approx((1, 0.1))
    assert lowest_and_error(np.array([0, 0.1]), np.array([0, 0.1]), 0) == (0, 0)
