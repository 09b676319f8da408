"""Learning a swap policy."""

import json
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import xarray as xr

from jaxcd.api import arguments, notices
from jaxcd.api.optimization import describe_search, labelled, search_limits, with_rivals, with_steps
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.effects import note_no_effect
from jaxcd.base.errors import InputError, warn
from jaxcd.base.needs import Need
from jaxcd.estimates.budget import DEFAULT_TOLERANCE
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.policies import softmax
from jaxcd.policies.built_in import built_in_name
from jaxcd.policies.stored import SOFTMAX, StoredPolicy
from jaxcd.results import datasets
from jaxcd.running.runner import Runner
from jaxcd.studies import learning
from jaxcd.studies.problem import Problem


def learn(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "v",
    objective: str | Callable[..., Any] = "sum",
    weights: Any = None,
    per_node: bool = False,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Train which two links to swap, and whether to wait, for a problem of `optimize`.

    Nodes of one degree share their weights, so the policy runs on any network; but each node has
    its own with `per_node`, with demands, or if the users are neither all nodes nor the leaves.
    `max_work` bounds the sample-slots of it all, and training takes just over half of them. If the
    model's policy was learned, training goes on from it. If the work pays for fewer steps than
    the usual 200 (400 with demands), `cut_short` is true and `converged` false.

    The result is that of a fresh run to `tolerance` (0.01). `rival_objective` has the built-in
    policies at their best q beside it, and if one of them did better, that is the policy
    returned. `Model(policy=...)` takes the result, or the file that `out` names.
    """
    check_model(model)
    if not (built_in_name(model.policy) or isinstance(model.policy, StoredPolicy)):
        raise InputError(
            "learn trains its own family of policies; train one of yours with relax and optax"
        )
    seed = checks.seed_value(seed)
    bounds = arguments.take_bounds(options, min_v=min_v, min_k=min_k, min_links=min_links)
    problem = Problem(
        model, arguments.requirements_of(model, users, metric, bounds), objective, weights
    )
    budget, max_work = search_limits(
        problem.requirements, tolerance, relative_tolerance, max_work, DEFAULT_TOLERANCE
    )
    if str(options.get("out", "")).lower().endswith(".csv"):
        raise InputError("a CSV cannot hold the policy; save as .nc, which jaxcd show converts")

    def work(runner: Runner) -> xr.Dataset:
        notices.before_search(problem, Need.SWAPS, *[Need.PLAN] * (model.demands is not None))
        goes_on = isinstance(model.policy, StoredPolicy) and model.policy.family == SOFTMAX
        if built_in_name(model.policy) != "srs":
            note_no_effect(["policy"], {Need.LEARNED: goes_on})
        if model.arguments()["q"] is not None and model.is_set("q"):
            note_no_effect(["q"], {Need.GIVEN_Q: False})
        if per_node:
            has_own = "by_node" in learning.starting_policy(problem, False).parameters
            note_no_effect(["per_node"], {Need.SHARED_WEIGHTS: not (has_own or goes_on)})
        start = learning.starting_policy(problem, per_node)
        policy, optimum, rivals, untuned = learning.learn(problem, start, budget, seed, runner)
        if untuned:
            warn(f"--max-work left too little to train or tune {', '.join(untuned)}")
        if policy.family != SOFTMAX:
            warn(f"{policy.family} did better than what was learned, so it is the policy returned")
        result = with_rivals(with_steps(labelled([optimum], {}), problem, optimum), rivals)
        result["q"] = ("node",) * np.ndim(policy.q), policy.q
        return result.assign(_weights(model, policy)).assign_attrs(policy=json.dumps(policy.record))

    settings = {"objective": problem.record, "weights": problem.weights, "per_node": per_node}
    attributes = describe_search("learn", problem, seed, {}, budget, max_work, settings)
    return carry_out(attributes, cast(RunOptions, options), work, max_work)


def _weights(model: Model, policy: StoredPolicy) -> dict[str, xr.DataArray]:
    """The logit that each feature adds, for each kind of node that the network has."""
    if policy.family != SOFTMAX:
        return {}
    weights, network = policy.parameters, model.network
    picks = zip(("first", "second"), softmax.features_of(weights), strict=True)
    features = [f"{pick}: {each.label}" for pick, listed in picks for each in listed]
    if "by_node" in weights:
        kinds, own = list(network.nodes), weights["by_node"]
    else:
        degrees = np.unique(np.clip(network.degrees, 1, softmax.DEGREES))
        kinds = [f"degree {x}" + "+" * int(x == softmax.DEGREES) for x in degrees]
        own = weights["by_degree"][degrees - 1]
    coords = {"kind": datasets.names(kinds), "feature": datasets.names(features)}
    return {"policy_weights": xr.DataArray((weights["common"] + own).astype(float), coords)}
