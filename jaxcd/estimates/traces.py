"""Means at each slot, and the paper's way to find the steady state in them."""

import numpy as np

from jaxcd.base import limits
from jaxcd.base.checks import Floats
from jaxcd.estimates.steady import Estimate
from jaxcd.model.model import Model
from jaxcd.running.runner import Runner
from jaxcd.running.sums import mean_and_error
from jaxcd.running.tracing import Trace
from jaxcd.running.work import Request, simulation_of

DEFAULT_WIDENING = 4.0
_WIDENING_STEP = 2.0


def estimate_trace(
    model: Model, recipe: Trace, samples: int, seed: int, runner: Runner
) -> dict[str, Floats]:
    """Each reading's mean and `_se`, [slots, nodes]."""
    values = recipe.slots * len(model.network.nodes)
    limits.check_limit(values, limits.TRACE_VALUES, "values in a trace (slots times nodes)")
    [sums] = runner.run([Request(simulation_of(model, seed), recipe, 0, samples)])
    trace: dict[str, Floats] = {}
    for name in ("v", "k", "users"):
        if name in sums:
            trace[name], trace[f"{name}_se"] = mean_and_error(
                sums[name], sums[f"{name}^2"], samples
            )
    return trace


def largest_values(model: Model) -> dict[str, Floats]:
    """Algorithm 2's b for each node."""
    network = model.network
    per_end = np.repeat(np.broadcast_to(model.qubits, len(network.edges)), 2)
    qubits = np.bincount(network.edges.ravel(), per_end, len(network.nodes)).astype(float)
    return {"v": np.minimum(qubits, len(network.nodes)), "k": qubits}


def algorithm_2(
    means: Floats, bound: Floats, samples: int, window: int, max_widening: float
) -> tuple[Floats, Floats]:
    """For each node, the slot where the steady state starts and the factor b was widened by.

    It starts at the earliest slot from which all means lie within b / (2·√samples) of each
    other, if that leaves a whole window. Where it does not at any factor, both are NaN.
    """
    backward = means[::-1]
    spread = np.maximum.accumulate(backward) - np.minimum.accumulate(backward)
    start, widening = np.full((2, means.shape[1]), np.nan)
    steps = int(np.ceil(np.log(max_widening) / np.log(_WIDENING_STEP)))
    for factor in np.minimum(_WIDENING_STEP ** np.arange(steps + 1), max_widening)[::-1]:
        steady_slots = (spread <= factor * bound / (2 * samples**0.5)).sum(axis=0)
        found = steady_slots >= window
        start[found], widening[found] = len(means) - steady_slots[found] + 1, factor
    return start, widening


def estimate_last_slot(
    model: Model, samples: int, slots: int, seed: int, runner: Runner
) -> Estimate:
    """The paper's estimator: the mean at the last slot, once Algorithm 2 has found a start."""
    trace = estimate_trace(model, Trace(slots), samples, seed, runner)
    values = {name: series[-1] for name, series in trace.items()}
    for name, bound in largest_values(model).items():
        found = algorithm_2(trace[name], bound, samples, 2 * model.cutoff, DEFAULT_WIDENING)
        values[f"{name}_start"], values[f"{name}_widening"] = found
    problem = ""
    if np.isnan([values["v_start"], values["k_start"]]).any():
        problem = (
            f"Algorithm 2 found no steady window of {2 * model.cutoff} slots, even with b widened "
            f"{DEFAULT_WIDENING:g} times; raise --slots, or use the time average"
        )
    return Estimate(values, samples, slots - 1, 1, problem)
