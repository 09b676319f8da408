"""The course of the search, and the steady state at its end."""

from functools import partial

import xarray as xr

from jaxcd.plot import figures, searches
from jaxcd.plot.figures import Panel


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    q = [figures.q_map] if result["q"].dims else [partial(searches.convergence, metric="q")]
    return [searches.convergence, *q, *figures.of_an_optimum(result)]
