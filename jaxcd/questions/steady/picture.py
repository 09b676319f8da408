"""The maps of a steady state."""

import xarray as xr

from jaxcd.plot import figures
from jaxcd.plot.figures import Panel


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return figures.at_one_point(result, figures.measures_shown(result, full))
