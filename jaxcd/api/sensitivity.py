"""Which piece of hardware is worth upgrading."""

from collections.abc import Callable, Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.estimates.relaxation import derivatives, relax
from jaxcd.estimates.steady import Budget, estimate_steady
from jaxcd.model.model import Model
from jaxcd.network.graph import Nodes
from jaxcd.results import datasets
from jaxcd.results.provenance import describe
from jaxcd.rules.scores import DIFFERENTIABLE
from jaxcd.running.runner import Runner
from jaxcd.studies.problem import Problem, group_index
from jaxcd.studies.requirements import Requirements


def sensitivities(
    model: Model,
    users: Nodes = "all",
    *,
    objective: str | Callable[..., Any] = "sum",
    weights: Any = None,
    wrt: str | Iterable[str] = DIFFERENTIABLE,
    samples: int = 256,
    slots: int = 20_000,
    horizon: int | None = None,
    reach: int | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The derivatives of an objective of `optimize`, each with its `_se`.

    `d_q` and `d_p_swap` are by node, `d_p_gen` by channel, and `d_p_cons` is for all pairs
    together. The other arguments are those of `relax`.
    """
    smooth = relax(model, samples, slots, seed, horizon=horizon, reach=reach)
    network = model.network
    requirements = Requirements.of(network, users)
    problem = Problem(model, requirements, objective, weights, group_index(network, False, None))
    asked = wrt.split(",") if isinstance(wrt, str) else wrt
    wanted = [checks.choice("parameter", name, DIFFERENTIABLE) for name in asked]
    if "p_gen" in wanted and not len(network.edges):
        raise InputError(f"{network.name} has no channels, so no p_gen to differentiate")
    budget = Budget(samples=samples, burn_in=smooth.burn_in, slots=slots)

    def work(runner: Runner) -> xr.Dataset:
        [estimate] = estimate_steady([model], budget, smooth.seed, runner)
        result = datasets.of_estimates([(estimate, network.nodes, ())], {}, network.nodes)
        result["objective"], slope = problem.objective(np.concatenate([result["v"], result["k"]]))
        for name in wanted:
            dims = {"p_gen": ("channel",), "p_cons": ()}.get(name, ("node",))
            result[f"d_{name}"], result[f"d_{name}_se"] = (
                (dims, x) for x in derivatives(smooth, name, slope, runner)
            )
        if "p_gen" in wanted:
            ends = np.array(network.channels, object).reshape(-1, 2).T
            result["p_gen"] = "channel", np.broadcast_to(model.p_gen, len(network.edges))
            result = result.assign_coords(source=("channel", ends[0]), target=("channel", ends[1]))
        return result.assign_attrs(
            problem=estimate.problem and f"not converged: {estimate.problem}"
        )

    attributes = describe(
        "sensitivities",
        model,
        smooth.seed,
        users=requirements.users,
        objective=objective,
        weights=problem.weights,
        wrt=wanted,
        samples=budget.samples,
        slots=budget.slots,
        horizon=smooth.horizon,
        reach=smooth.reach,
    )
    return carry_out(attributes, options, work)
