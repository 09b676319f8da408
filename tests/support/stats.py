"""Comparisons whose tolerance comes from standard errors."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parents[1] / "data"
SIGMAS = 4.5  # a few thousand comparisons pass together about 98 times in 100
# Among all the measures of a model, some are near 0, such as the key rate of poor links.
_RESOLUTION_OF_A_MEASURE = 0.1


def v_and_k(result):
    return tuple(np.concatenate([result["v" + x], result["k" + x]], axis=-1) for x in ("", "_se"))


def _is_within(mean, error, expected, expected_error, slack, sigmas=SIGMAS):
    gap = abs(np.asarray(mean) - np.asarray(expected))
    return bool(
        (gap <= sigmas * np.hypot(np.asarray(error), np.asarray(expected_error)) + slack).all()
    )


def _is_sharp(error, expected, expected_error, resolution, sigmas=SIGMAS):
    width = sigmas * np.hypot(np.asarray(error), np.asarray(expected_error))
    size = abs(np.asarray(expected, float)).max(initial=resolution)
    return bool(np.isfinite(width).all() and (width <= size).all())


def agrees(mean, error, expected, expected_error=0.0, slack=1e-9, sigmas=SIGMAS, resolution=0.0):
    """Whether the values differ by no more than their errors allow, and those are sharp enough.

    Errors that allow a gap as large as the largest expected value could not tell that value from
    0 or from its double, so they show no agreement. Where all values may be near 0, the caller
    states the `resolution`: the smallest gap that must show. No error may be infinite or NaN.
    """
    if not _is_sharp(error, expected, expected_error, resolution, sigmas):
        return False
    return _is_within(mean, error, expected, expected_error, slack, sigmas)


def assert_agrees(mean, error, expected, expected_error=0.0, slack=1e-9, resolution=0.0):
    found = (
        f"got {np.asarray(mean)} ± {np.asarray(error)}, "
        f"expected {np.asarray(expected)} ± {np.asarray(expected_error)}"
    )
    assert _is_sharp(error, expected, expected_error, resolution), f"errors too wide: {found}"
    assert agrees(mean, error, expected, expected_error, slack, resolution=resolution), found


def _compared(result, expected):
    """For each measure that both have: its name, and the first five arguments of `agrees`."""
    shared = [name for name in expected if f"{name}_se" in result]
    assert shared
    for name in shared:
        mean, error = np.asarray(result[name]), np.asarray(result[f"{name}_se"])
        truth = np.asarray(expected[name])
        truth_error = np.broadcast_to(expected.get(f"{name}_se", 0.0), truth.shape)
        known = ~(np.isnan(mean) & np.isnan(truth))  # a ratio of no events
        slack = 2e-5 if "fidelity" in name else 1e-9  # fidelities are summed in steps of 2**-16
        yield name, (mean[known], error[known], truth[known], truth_error[known], slack)


def differing(result, expected):
    """The measures of a result that disagree with the plain rules, which may have errors too.

    Wide errors are no disagreement, or they would pass for a changed rule that was noticed.
    """
    return {
        name: "got {} ± {}, expected {} ± {}".format(*arguments)
        for name, arguments in _compared(result, expected)
        if not _is_within(*arguments)
    }


def assert_matches(result, expected):
    found = differing(result, expected)
    assert not found, "\n".join(f"{name}: {text}" for name, text in found.items())
    for name, (_, error, truth, truth_error, _) in _compared(result, expected):
        assert _is_sharp(error, truth, truth_error, _RESOLUTION_OF_A_MEASURE), (
            f"{name}: errors too wide: {error}, for {truth} ± {truth_error}"
        )


def tree_scan():
    """Columns q, v of levels 0 to 2, k of levels 0 to 2; errors at most 0.002 (v), 0.006 (k)."""
    return np.loadtxt(DATA / "tree23_q_scan.csv", delimiter=",", skiprows=1)
