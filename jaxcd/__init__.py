"""Simulate and optimize the continuous distribution of entanglement in quantum networks.

Names load on first use, so that `jaxcd --help` need not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from jaxcd import no_swaps, plot, policies, werner
    from jaxcd.api.delivery import delivery_time
    from jaxcd.api.design import design
    from jaxcd.api.learning import learn
    from jaxcd.api.optimization import optimize, trace_frontier
    from jaxcd.api.pure import initial_state, links, metrics, prepare, step
    from jaxcd.api.recovery import recovery
    from jaxcd.api.regions import pareto
    from jaxcd.api.scan import sweep
    from jaxcd.api.sensitivity import relax, sensitivities
    from jaxcd.api.simulate import evolve, steady_start, steady_state
    from jaxcd.base.errors import InputError, JaxcdWarning
    from jaxcd.model.model import Model
    from jaxcd.model.scenario import Scenario
    from jaxcd.network.fibre import fibre_p_gen
    from jaxcd.network.graph import Network
    from jaxcd.policies.policy import Policy
    from jaxcd.results.provenance import model_of
    from jaxcd.results.storage import load, save
    from jaxcd.rules.view import NodeView, Qubit

_SUBMODULES = ("no_swaps", "plot", "policies", "werner")
_HOMES = {
    "api.recovery": ("recovery",),
    "api.regions": ("pareto",),
    "api.scan": ("sweep",),
    "api.optimization": ("optimize", "trace_frontier"),
    "api.sensitivity": ("relax", "sensitivities"),
    "api.simulate": ("evolve", "steady_start", "steady_state"),
    "api.pure": ("initial_state", "links", "metrics", "prepare", "step"),
    "rules.view": ("NodeView", "Qubit"),
    "base.errors": ("InputError", "JaxcdWarning"),
    "api.delivery": ("delivery_time",),
    "api.design": ("design",),
    "api.learning": ("learn",),
    "policies.policy": ("Policy",),
    "model.model": ("Model",),
    "network.fibre": ("fibre_p_gen",),
    "network.graph": ("Network",),
    "results.provenance": ("model_of",),
    "results.storage": ("load", "save"),
    "model.scenario": ("Scenario",),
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
