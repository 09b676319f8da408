"""What the objective gains at each point of a sweep over additions."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from jaxcd.lazy import xr
from jaxcd.results.datasets import names
from jaxcd.results.description import Described
from jaxcd.results.focus import CLEAR
from jaxcd.results.quantities import quantity
from jaxcd.variables import ADDITION, OBJECTIVE, OBJECTIVE_GAIN, SCAN, Role

IS_CLEAR = "gain_is_clear"
_BEFORE = OBJECTIVE.as_role(Role.BEFORE)
OF_THE_GAIN = [IS_CLEAR, *(part.name for x in (OBJECTIVE_GAIN, _BEFORE) for part in x.parts)]
NAMES = ADDITION, SCAN, "add", "fibre", *OF_THE_GAIN  # that such a sweep takes

NONE_IS_CLEAR = "no addition has a gain that is clear of its error"

Values = TypeVar("Values", float, "xr.DataArray")


def has_gains(result: xr.Dataset) -> bool:
    return ADDITION in result.dims and OBJECTIVE_GAIN.name in result


def gain_over(
    before: tuple[Values, Values], after: tuple[Values, Values], less_is_better: bool
) -> tuple[Values, Values, bool | xr.DataArray]:
    """From two objectives with their errors: the gain, its error, and whether it is clear of that.

    The runs count as independent. They share their seed, so the true error is smaller if anything.
    A demand that got nothing before can make a gain infinite, and that is clear.
    """
    with np.errstate(invalid="ignore"):
        gain = (before[0] - after[0]) if less_is_better else (after[0] - before[0])
    error = (before[1] ** 2 + after[1] ** 2) ** 0.5
    return gain, error, (gain > CLEAR * error) | (gain == np.inf)


def with_gains_of_additions(result: xr.Dataset) -> xr.Dataset:
    """An addition that needed no run gains exactly nothing."""
    before, after = ((result[x.name], result[x.parts[1].name]) for x in (_BEFORE, OBJECTIVE))
    gain, error, is_clear = gain_over(before, after, quantity(result, "objective").less_is_better)
    is_spared = result["valid"] & ~result["simulated"]
    records = Described(result).settings["additions"]
    listed = [records[label] for label in result[ADDITION].values]
    return result.assign(
        objective_gain=gain.where(~is_spared, 0.0),
        objective_gain_se=error.where(~is_spared, 0.0),
        gain_is_clear=is_clear,
    ).assign_coords(
        add=(ADDITION, names([x["add"] for x in listed])),
        fibre=(ADDITION, names([",".join(x["fibre"]) for x in listed])),
    )


def largest_gain_first(result: xr.Dataset) -> xr.Dataset:
    """Of further axes, the point at which an addition gains most counts."""
    gain = result[OBJECTIVE_GAIN.name].fillna(-np.inf)
    most = gain.max([dim for dim in gain.dims if dim != ADDITION])
    return result.isel({ADDITION: np.argsort(-most.values, kind="stable")})
