"""Histograms of the wait of the requests served, and of the fidelity of their links."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd import limits
from jaxcd.checks import Floats
from jaxcd.engine.measures.by_demand import SERVED, SUMMED_FIDELITY
from jaxcd.engine.measures.definition import Histogram, Measure, Slot
from jaxcd.engine.physics.noise import fidelity_of
from jaxcd.model.model import Model
from jaxcd.model.requests import deadlines

_EXACT_WAITS = 64  # each has a bin of its own, and from there on a bin is 1.8% wide
_LOG_WIDTH = math.log(1.018)
_WIDE_BINS = math.ceil(math.log(limits.SLOTS / _EXACT_WAITS) / _LOG_WIDTH)
_WAIT_EDGES = np.ceil(
    np.r_[:_EXACT_WAITS, _EXACT_WAITS * np.exp(_LOG_WIDTH * np.arange(_WIDE_BINS + 1))]
)
_FIDELITIES = np.arange(250, 1001) / 1000  # the centres of the bins


def _wait_bins(slot: Slot) -> tuple[Array, Array]:
    requests = slot.events.requests
    wait = requests.wait.astype(jnp.float32)
    wide = _EXACT_WAITS + jnp.log(jnp.maximum(wait / _EXACT_WAITS, 1)) / _LOG_WIDTH
    return jnp.where(wait <= _EXACT_WAITS, wait, wide)[None], requests.served[None]


def _fidelity_bins(slot: Slot) -> tuple[Array, Array]:
    requests, pairs = slot.events.requests, slot.engine.demands
    assert pairs is not None
    fidelity = fidelity_of(slot.params, pairs.near[:, None], requests.links)
    return jnp.round(1000 * fidelity) - 250, requests.taken


def _longest_waits(model: Model) -> Floats:
    return np.minimum(deadlines(vars(model)), np.inf if model.queue else 0)


WAITS = Histogram(
    "wait",
    _wait_bins,
    _WAIT_EDGES[:-1],
    _WAIT_EDGES[1:] - 1,
    precision=lambda wait: np.maximum(1, 0.03 * wait),
    limit=_longest_waits,
)
FIDELITIES = Histogram(
    "fidelity",
    _fidelity_bins,
    _FIDELITIES - 0.0005,
    _FIDELITIES + 0.0005,
    precision=lambda fidelity: np.full_like(fidelity, 0.002),
    limit=lambda model: 1,
)

WAIT_QUANTILE = Measure(
    "wait_quantile",
    "wait",
    (SERVED,),
    unit="slots",
    less_is_better=True,
    asked_by=("quantiles",),
    histogram=WAITS,
)
FIDELITY_QUANTILE = Measure(
    "fidelity_quantile",
    "fidelity",
    (SERVED, SUMMED_FIDELITY),
    asked_by=("quantiles",),
    limits=(0, 1),
    histogram=FIDELITIES,
)
MEASURES = [WAIT_QUANTILE, FIDELITY_QUANTILE]
