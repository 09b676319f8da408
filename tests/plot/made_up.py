"""Results with made-up numbers, so that no simulation is needed, and ways to read a plot."""

import json

import numpy as np
import xarray as xr

import jaxcd
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS
from jaxcd.results.datasets import coordinates, names
from jaxcd.results.provenance import describe
from tests.support.stats import DATA

PAIRS = [("0", "2"), ("1", "3")]


def stored(kind):
    return jaxcd.load(DATA / "release_0.1.0" / f"{kind}.nc")


def made_up(kind="steady_state", model=None, axes=(), demands=(), settings=(), **variables):
    """On a chain of four with slots of 1 ms, unless `model` is given. Errors are 1%."""
    model = model or jaxcd.Model(jaxcd.Network.load("chain:4"), slot_time="1ms")
    network, axes = model.network, dict(axes)
    coords = axes | {"node": names(network.nodes)} | coordinates(CHANNELS, network.channels)
    coords |= coordinates(DEMANDS, demands) if demands else {}
    v = np.ones([*map(len, axes.values()), len(network.nodes)]).cumsum(-1)
    result = xr.Dataset({"v": ((*axes, "node"), v)} | variables, coords)
    floats = [name for name in result.data_vars if result[name].dtype == float]
    errors = {f"{x}_se": abs(result[x]) / 100 for x in floats if f"{x}_se" not in result}
    return result.assign(errors).assign_attrs(describe(kind, model, 0, **dict(settings)))


def for_users(result, users):
    return result.assign_attrs(requirements=json.dumps({"users": users, "minimums": []}))


def marked(ax, marker):
    return [line.get_xydata() for line in ax.lines if line.get_marker() == marker]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def texts_of(ax):
    return [text.get_text() for text in ax.texts]


def colour_label(ax):
    return ax.figure.axes[-1].get_ylabel()
