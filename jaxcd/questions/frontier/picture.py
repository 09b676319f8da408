"""The picture of a frontier."""

import xarray as xr

from jaxcd.plot import frontiers
from jaxcd.plot.figures import Panel


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [frontiers.pareto]
