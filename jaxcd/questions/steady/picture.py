"""The maps of a steady state."""

import xarray as xr

from jaxcd.plot import figures
from jaxcd.plot.figures import Panel
from jaxcd.questions.sweep.picture import panels as sweep_panels
from jaxcd.results.datasets import point_dims


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    if point_dims(result):  # several results that a user has joined
        return sweep_panels(result, full)
    return figures.at_one_point(result, figures.measures_shown(result, full))
