"""A batched Monte Carlo simulator and optimizer of continuous entanglement distribution.

It runs many random histories of a quantum network at once, and gives their means with error bars.
Names load on first use, so that `jaxcd --help` need not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxcd.lazy import exports_of

__version__ = "0.5.0"

if TYPE_CHECKING:
    from jaxcd import no_swaps, plot, policies, werner
    from jaxcd.engine.decisions.view import NodeView, Qubit
    from jaxcd.engine.pure import Info, Links, initial_state, links, metrics, prepare, step
    from jaxcd.engine.state import Engine, Parameters, State
    from jaxcd.errors import InputError, JaxcdWarning
    from jaxcd.estimates.relaxation import Relaxation
    from jaxcd.model.demands import Demands
    from jaxcd.model.model import Model
    from jaxcd.model.scenario import Scenario
    from jaxcd.network.fibre import fibre_p_gen
    from jaxcd.network.graph import Network
    from jaxcd.policies.policy import Policy
    from jaxcd.questions.delivery import delivery_time
    from jaxcd.questions.design.function import design
    from jaxcd.questions.events import events
    from jaxcd.questions.evolve import evolve
    from jaxcd.questions.learn import learn
    from jaxcd.questions.least_hardware.function import least_hardware
    from jaxcd.questions.optimize import optimize, trace_frontier
    from jaxcd.questions.recovery import recovery
    from jaxcd.questions.regions import pareto
    from jaxcd.questions.reports import summary
    from jaxcd.questions.sensitivity import relax, sensitivities
    from jaxcd.questions.steady import steady_state
    from jaxcd.questions.sweep import sweep
    from jaxcd.results.over_time import steady_start
    from jaxcd.results.plan_record import plan_arguments
    from jaxcd.results.provenance import model_of
    from jaxcd.results.spreadsheet import table
    from jaxcd.results.storage import load, save

_EXPORTS = exports_of(__file__)
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'jaxcd' has no attribute {name!r}")
    if _EXPORTS[name] == "jaxcd":
        return importlib.import_module(f"jaxcd.{name}")
    return getattr(importlib.import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return __all__
