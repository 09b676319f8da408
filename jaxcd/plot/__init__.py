"""Plots. Each takes a result and an optional matplotlib Axes, and returns the Axes.

Only `animation` returns something else: a matplotlib animation. `options` chooses the layout of
maps, and whether a result that has not converged is marked.

A `metric` is a measure's name or word, such as "v" or "key-rate", and by default the one that the
result was found for. Rates and times are in Hz and seconds if the model has a slot time.
"""

import importlib
from typing import TYPE_CHECKING

from jaxcd.lazy import exports_of
from jaxcd.plot.finishing import finished

if TYPE_CHECKING:
    from jaxcd.plot.demand_plots import demand_chart, demands, distribution
    from jaxcd.plot.events import animation, timeline
    from jaxcd.plot.fibre_plots import additions, cuts
    from jaxcd.plot.hardware import before_and_after, factors, upgrades
    from jaxcd.plot.maps import links, network, plan
    from jaxcd.plot.over_time import delivery, recovery, trace
    from jaxcd.plot.searches import convergence, design, weights
    from jaxcd.plot.settings import options
    from jaxcd.plot.sweeps import curve, heatmap, pareto

_EXPORTS = exports_of(__file__)
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> object:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'jaxcd.plot' has no attribute {name!r}")
    plot = getattr(importlib.import_module(_EXPORTS[name]), name)
    globals()[name] = plot if name in ("animation", "options") else finished(plot)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
