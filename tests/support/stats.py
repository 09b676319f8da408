"""Comparisons whose tolerance comes from standard errors."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[1] / "data"
SIGMAS = 4.5  # a few thousand comparisons pass together about 98 times in 100


def v_and_k(result):
    return tuple(np.concatenate([result["v" + x], result["k" + x]], axis=-1) for x in ("", "_se"))


def agrees(mean, error, expected, expected_error=0.0, slack=1e-9, sigmas=SIGMAS):
    gap = abs(np.asarray(mean) - np.asarray(expected))
    return bool(
        (gap <= sigmas * np.hypot(np.asarray(error), np.asarray(expected_error)) + slack).all()
    )


def assert_agrees(mean, error, expected, expected_error=0.0, slack=1e-9):
    assert agrees(mean, error, expected, expected_error, slack), (
        f"got {np.asarray(mean)} ± {np.asarray(error)}, "
        f"expected {np.asarray(expected)} ± {expected_error}"
    )


def differing(result, expected):
    """The measures of a result that disagree with the plain rules, which may have errors too."""
    shared = [name for name in expected if f"{name}_se" in result]
    assert shared
    found = {}
    for name in shared:
        mean, error = np.asarray(result[name]), np.asarray(result[f"{name}_se"])
        truth = np.asarray(expected[name])
        truth_error = np.broadcast_to(expected.get(f"{name}_se", 0.0), truth.shape)
        known = ~(np.isnan(mean) & np.isnan(truth))  # a ratio of no events
        slack = 2e-5 if "fidelity" in name else 1e-9  # fidelities are summed in steps of 2**-16
        if not agrees(mean[known], error[known], truth[known], truth_error[known], slack):
            found[name] = f"got {mean} ± {error}, expected {truth} ± {truth_error}"
    return found


def assert_matches(result, expected):
    found = differing(result, expected)
    assert not found, "\n".join(f"{name}: {text}" for name, text in found.items())


def tree_scan():
    """Columns q, v of levels 0 to 2, k of levels 0 to 2; errors at most 0.002 (v), 0.006 (k)."""
    return np.loadtxt(DATA / "tree23_q_scan.csv", delimiter=",", skiprows=1)
