"""Plots. Each takes a result and an optional matplotlib Axes, and returns the Axes.

Only `animation` returns something else: a matplotlib animation.

A `metric` is a measure's name or word, such as "v" or "key-rate", and by default the one that the
result was found for. Rates and times are in Hz and seconds if the model has a slot time.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcd.lazy import exports_of
from jaxcd.plot.finishing import finished

if TYPE_CHECKING:
    from jaxcd.plot.chart import demand_chart
    from jaxcd.plot.cut_plots import cuts
    from jaxcd.plot.demand_plots import demands
    from jaxcd.plot.distributions import distribution
    from jaxcd.plot.frontiers import pareto
    from jaxcd.plot.maps import links, network
    from jaxcd.plot.plans import plan
    from jaxcd.plot.searches import convergence
    from jaxcd.questions.delivery.picture import delivery
    from jaxcd.questions.design.picture import design
    from jaxcd.questions.events.film import animation
    from jaxcd.questions.events.picture import timeline
    from jaxcd.questions.evolve.picture import trace
    from jaxcd.questions.learn.picture import weights
    from jaxcd.questions.least_hardware.picture import before_and_after, factors
    from jaxcd.questions.recovery.picture import recovery
    from jaxcd.questions.sensitivity.picture import upgrades
    from jaxcd.questions.sweep.picture import curve, heatmap

_EXPORTS = exports_of(__file__)
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'jaxcd.plot' has no attribute {name!r}")
    plot = getattr(importlib.import_module(_EXPORTS[name]), name)
    globals()[name] = plot if name == "animation" else finished(plot)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
