"""What the demands, or else the nodes, lose at each point of a sweep over cuts."""

from __future__ import annotations

import numpy as np

from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import Measure
from jaxcd.lazy import xr
from jaxcd.results.description import Described
from jaxcd.results.focus import CLEAR
from jaxcd.variables import Role, ValuePart


def has_losses(result: xr.Dataset) -> bool:
    """An axis of the name `cut` may also be a parameter of a user's policy."""
    return "cut" in result.dims and Role.LOSS.of(harm_measure(result).name) in result


def harm_measure(result: xr.Dataset) -> Measure:
    """The measure whose loss ranks the cuts."""
    return MEASURES["rate" if "demand" in result.dims else "v"]


def loss(result: xr.Dataset, measure: Measure) -> tuple[xr.DataArray, xr.DataArray]:
    """By how much a cut makes a measure worse, and the standard error of that.

    The two runs share their random numbers, so the true error is smaller if anything.
    """
    after, uncut = measure.name, Role.UNCUT.of(measure.name)
    sign = -1 if measure.less_is_better else 1
    error = (result[ValuePart.ERROR.of(after)] ** 2 + result[ValuePart.ERROR.of(uncut)] ** 2) ** 0.5
    return -sign * (result[after] - result[uncut]) + 0.0, error * result["simulated"]


def is_clear(result: xr.Dataset, measure: Measure) -> xr.DataArray:
    """Whether a loss, or a gain, stands out from noise."""
    mean, error = loss(result, measure)
    return abs(mean) > CLEAR * error


def is_cut_off(result: xr.Dataset) -> xr.DataArray:
    """Whether the cut leaves nothing at all. Only then is a value of 0 free of error."""
    name = harm_measure(result).name
    return (
        (result[name] == 0)
        & (result[ValuePart.ERROR.of(name)] == 0)
        & (result[Role.UNCUT.of(name)] > 0)
    )


def counted(result: xr.Dataset) -> xr.Dataset:
    """Without demands, only the users' losses count, if the sweep names any."""
    users = "demand" not in result.dims and Described(result).requirements.get("users")
    return result.sel(node=users) if users else result


def share_lost(result: xr.Dataset) -> xr.DataArray:
    """At each point, of the total over the demands or users."""
    measure, result = harm_measure(result), counted(result)
    lost, uncut = (
        result[x.of(measure.name)].sum(measure.over.dims) for x in (Role.LOSS, Role.UNCUT)
    )
    return (lost / uncut.where(uncut > 0)).fillna(0)


def worst_cut_first(result: xr.Dataset) -> xr.Dataset:
    """Of further axes, the point at which a cut does most harm counts."""
    shares = share_lost(result)
    worst = shares.max([dim for dim in shares.dims if dim != "cut"])
    return result.isel(cut=np.argsort(-worst.values, kind="stable"))
