"""A measure by pair of nodes, as a table of colours."""

import xarray as xr
from matplotlib.axes import Axes

from jaxcd.engine.measures.definition import PAIRS
from jaxcd.plot import scales, style
from jaxcd.plot.metrics import Metric, metric_of


def matrix(result: xr.Dataset, ax: Axes, *, metric: Metric) -> Axes:
    shown = metric_of(result, metric)
    values, names = shown.of(result).transpose(*PAIRS.dims), result[PAIRS.dims[0]].values
    image = ax.imshow(values, norm=scales.colour_scale(values, scales.mostly_small(values)))
    ticks = range(0, len(names), -(-len(names) // 25))
    labels = [style.as_text(names[i]) for i in ticks]
    ax.set_xticks(ticks, labels, rotation=90, fontsize="small")
    ax.set_yticks(ticks, labels, fontsize="small")
    ax.figure.colorbar(image, ax=ax, label=shown.title, shrink=0.8)
    return ax
