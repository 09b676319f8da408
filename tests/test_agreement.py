"""The comparison that the statistical tests rest on can fail."""

import numpy as np
import pytest

from tests.support.stats import agrees, assert_agrees, assert_matches, differing


def test_values_agree_within_their_errors_and_not_beyond():
    assert agrees(1.04, 0.01, 1) and not agrees(1.05, 0.01, 1)
    assert agrees(1.06, 0.01, 1, 0.01) and not agrees(np.nan, 0.01, 1)
    assert agrees([2, 0.01], [0.01, 0.01], [2, 0]) and agrees(0, 0, 0)


@pytest.mark.parametrize("error", [0.23, 1e6, np.inf, np.nan])
def test_an_error_that_allows_any_value_shows_no_agreement(error):
    assert not agrees(1, error, 1) and not agrees(1, 0.01, 1, error)
    assert not agrees([1, 1], [0.01, error], [1, 1])
    with pytest.raises(AssertionError, match="too wide"):
        assert_agrees(1, error, 1)
    with pytest.raises(AssertionError):
        assert_matches({"v": [1], "v_se": [error]}, {"v": [1]})


def test_values_near_zero_need_a_stated_resolution():
    assert not agrees(0.001, 0.001, 0)
    assert agrees(0.001, 0.001, 0, resolution=0.01)
    assert not agrees(0.001, 0.01, 0, resolution=0.01)
    assert not agrees(0.001, np.inf, 0, resolution=np.inf)


def test_a_wide_error_does_not_pass_for_a_difference():
    assert not differing({"v": [1], "v_se": [5]}, {"v": [2]})
    assert differing({"v": [1], "v_se": [0.1]}, {"v": [2]}).keys() == {"v"}
