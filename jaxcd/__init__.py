"""Simulate and optimize the continuous distribution of entanglement in quantum networks.

Names load on first use, so that `jaxcd --help` need not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcd import no_swaps, plot, policies, werner
    from jaxcd.api.disruption import recovery
    from jaxcd.api.scan import pareto, sweep
    from jaxcd.api.search import optimize, trace_frontier
    from jaxcd.api.sensitivity import sensitivities
    from jaxcd.api.simulate import evolve, steady_start, steady_state
    from jaxcd.engine.pure import initial_state, links, metrics, prepare, step
    from jaxcd.engine.view import NodeView, Qubit
    from jaxcd.errors import InputError, JaxcdWarning
    from jaxcd.estimates.relaxation import relax
    from jaxcd.model import Model
    from jaxcd.network.fibre import fibre_p_gen
    from jaxcd.network.graph import Network
    from jaxcd.results.provenance import model_of
    from jaxcd.results.storage import load, save
    from jaxcd.scenario import Scenario

_SUBMODULES = ("no_swaps", "plot", "policies", "werner")
_HOMES = {
    "api.disruption": ("recovery",),
    "api.scan": ("pareto", "sweep"),
    "api.search": ("optimize", "trace_frontier"),
    "api.sensitivity": ("sensitivities",),
    "api.simulate": ("evolve", "steady_start", "steady_state"),
    "engine.pure": ("initial_state", "links", "metrics", "prepare", "step"),
    "engine.view": ("NodeView", "Qubit"),
    "errors": ("InputError", "JaxcdWarning"),
    "estimates.relaxation": ("relax",),
    "model": ("Model",),
    "network.fibre": ("fibre_p_gen",),
    "network.graph": ("Network",),
    "results.provenance": ("model_of",),
    "results.storage": ("load", "save"),
    "scenario": ("Scenario",),
}

__all__ = sorted([*_SUBMODULES, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"jaxcd.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxcd.{home}"), name)
    raise AttributeError(f"module 'jaxcd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
