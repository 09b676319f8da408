"""Comparisons whose tolerance comes from standard errors."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[1] / "data"
SIGMAS = 4.5  # a few thousand comparisons pass together about 98 times in 100


def v_and_k(result):
    return tuple(np.concatenate([result["v" + x], result["k" + x]], axis=-1) for x in ("", "_se"))


def agrees(mean, error, expected, expected_error=0.0, slack=1e-9):
    gap = abs(np.asarray(mean) - np.asarray(expected))
    return bool(
        (gap <= SIGMAS * np.hypot(np.asarray(error), np.asarray(expected_error)) + slack).all()
    )


def assert_agrees(mean, error, expected, expected_error=0.0, slack=1e-9):
    assert agrees(mean, error, expected, expected_error, slack), (
        f"got {np.asarray(mean)} ± {np.asarray(error)}, "
        f"expected {np.asarray(expected)} ± {expected_error}"
    )


def tree_scan():
    """Columns q, v of levels 0 to 2, k of levels 0 to 2; errors at most 0.002 (v), 0.006 (k)."""
    return np.loadtxt(DATA / "tree23_q_scan.csv", delimiter=",", skiprows=1)
