"""Plots. Each takes a result and an optional matplotlib Axes, and returns the Axes."""

from jaxcd.plot.maps import links, network
from jaxcd.plot.scans import curve, heatmap, pareto
from jaxcd.plot.series import convergence, recovery, trace, upgrades

__all__ = [
    "convergence",
    "curve",
    "heatmap",
    "links",
    "network",
    "pareto",
    "recovery",
    "trace",
    "upgrades",
]
