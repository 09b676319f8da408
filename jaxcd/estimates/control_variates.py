"""Control variates: a lower variance for the time averages, at no cost in bias.

A control is a sum of Bernoulli draws less their probabilities, so its mean is zero. The totals of
the groups of samples are regressed on the controls, and what those explain is taken away. Unlike in
the textbook, each group's coefficients come from the other groups alone (leave-one-out
cross-fitting), the fit has a small ridge, and controls of rare draws are left out.
"""

import numpy as np

from jaxcd.checks import Floats

_RIDGE = 1e-3
_MAX_ERRORS_FROM_ZERO, _MIN_GROUPS = 3.5, 16
_ROWS_AT_ONCE = 1024


def without_controls(totals: Floats, controls: Floats, sizes: Floats) -> Floats:
    """`totals` [rows, groups] less what `controls` [count, rows, groups] explain of them.

    Each group's coefficients are fitted on the other groups alone, so the mean stays unbiased.
    """
    starts = range(0, len(totals), _ROWS_AT_ONCE)
    rows = (slice(start, start + _ROWS_AT_ONCE) for start in starts)
    return np.concatenate([_fit(totals[x], controls[:, x], sizes) for x in rows])


def _reliable(controls: Floats) -> Floats:
    """Which controls, each of norm 1, come from draws that had both outcomes often.

    Until a draw's rare outcome has occurred, its control is far from zero on average, and a fit
    would extrapolate. Once it has occurred a few times, a few groups hold all of the control.
    """
    groups = controls.shape[-1]
    centred = abs(controls.sum(-1)) < _MAX_ERRORS_FROM_ZERO
    return centred & (((controls**2) ** 2).sum(-1) * min(_MIN_GROUPS, groups / 8) < 1)


def _fit(totals: Floats, controls: Floats, sizes: Floats) -> Floats:
    controls = controls / (np.linalg.norm(controls, axis=-1, keepdims=True) + 1e-30)
    controls = np.moveaxis(controls * _reliable(controls)[..., None], 0, 1)
    level = np.broadcast_to(sizes / np.linalg.norm(sizes), (len(totals), 1, len(sizes)))
    design = np.concatenate([level, controls], axis=1)  # [rows, 1 + count, groups]
    ridge = np.diag([0, *[_RIDGE] * controls.shape[1]])
    influence = np.linalg.inv(design @ design.swapaxes(1, 2) + ridge) @ design
    fitted = influence @ totals[..., None]
    # Leaving a group out moves the fit by its influence, times its leave-one-out residual.
    residual = (totals - (design * fitted).sum(1)) / (1 - (design * influence).sum(1))
    return totals - (controls * (fitted - influence * residual[:, None])[:, 1:]).sum(1)
