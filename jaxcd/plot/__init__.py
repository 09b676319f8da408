"""Plots. Each takes a result and an optional matplotlib Axes, and returns the Axes.

A `metric` is a measure's name or word, such as "v" or "key-rate", and by default the one that the
result was found for. Rates and times are in Hz and seconds if the model has a slot time.
"""

from jaxcd.plot import designs, maps, plans, ranking, regions, scans, searches, series, traffic
from jaxcd.plot.finishing import finished

convergence = finished(searches.convergence)
curve = finished(scans.curve)
delivery = finished(series.delivery)
demands = finished(traffic.demands)
design = finished(designs.design)
heatmap = finished(scans.heatmap)
links = finished(maps.links)
network = finished(maps.network)
pareto = finished(regions.pareto)
plan = finished(plans.plan)
recovery = finished(series.recovery)
trace = finished(series.trace)
upgrades = finished(ranking.upgrades)
weights = finished(searches.weights)

__all__ = [
    "convergence",
    "curve",
    "delivery",
    "demands",
    "design",
    "heatmap",
    "links",
    "network",
    "pareto",
    "plan",
    "recovery",
    "trace",
    "upgrades",
    "weights",
]
