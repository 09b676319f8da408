"""Learning a swap policy."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError, option, warn
from jaxcd.estimates.budget import DEFAULT_TOLERANCE
from jaxcd.model.model import Model, check_model
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.no_effect import note_no_effect
from jaxcd.policies import softmax
from jaxcd.policies.built_in import built_in_name
from jaxcd.policies.stored import SOFTMAX, StoredPolicy
from jaxcd.questions import arguments, notices
from jaxcd.questions.arguments import Bound, Custom
from jaxcd.questions.learn import COMMAND, training
from jaxcd.questions.searches import (
    describe_search,
    labelled,
    search_limits,
    with_baselines,
    with_steps,
)
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results import datasets
from jaxcd.search.problem import Problem


@COMMAND.documents
def learn(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "v",
    measure: Custom | None = None,
    objective: str | Callable[..., Any] = "sum",
    weights: ArrayLike | None = None,
    per_node: bool = False,
    min_v: Bound | None = None,
    min_k: Bound | None = None,
    min_links: Bound | None = None,
    min_rate: Bound | None = None,
    min_service: Bound | None = None,
    max_wait: Bound | None = None,
    min_fidelity: Bound | None = None,
    min_key_rate: Bound | None = None,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **bounds: Bound,
) -> xr.Dataset:
    """Train a policy that decides which two links a node swaps, and whether it waits.

    The policy is a softmax over features of the links, trained by policy gradient (REINFORCE) for
    200 steps, or 400 with demands. Nodes of one degree share their weights, so that the policy runs
    on any network. Each node has its own with `per_node`, with demands, or if the users are neither
    all nodes nor the leaves. If the model's policy was learned, training goes on from it. Training
    takes just over half of `max_work`.

    Args:
        objective: "sum" (default) for the sum of the metric, "log" for the sum of its logarithms,
            or "min" for the worst. Or a JAX function to maximize: of the arrays (v, k) over all
            nodes, or of the measures that its arguments name, such as (service, wait).

    Returns:
        A dataset as from `optimize`, which `Model(policy=...)` takes, as it does the file `out`.
        `policy_weights` is over `kind` of node and `feature`. `rival_objective`, over `rival`, has
        the baselines: the built-in policies at their best q. If one of them did better, that is
        the policy returned. If the work paid for fewer steps, `cut_short` is true.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> learned = jaxcd.learn(model, users="leaves")  # doctest: +SKIP
        >>> jaxcd.steady_state(model.replace(policy=learned))  # doctest: +SKIP
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
    check_model(model)
    if not (built_in_name(model.policy) or isinstance(model.policy, StoredPolicy)):
        raise InputError(
            "learn trains its own family of policies; train one of yours with relax and optax"
        )
    seed = checks.seed_value(seed)
    custom = arguments.custom_only(measure)
    bounds = arguments.bounds_among(locals(), bounds, custom)
    problem = Problem(
        model, arguments.requirements_of(model, users, metric, bounds, custom), objective, weights
    )
    budget, max_work = search_limits(
        problem.requirements, tolerance, relative_tolerance, max_work, DEFAULT_TOLERANCE
    )
    if str(out).lower().endswith(".csv"):
        raise InputError("a CSV cannot hold the policy; save as .nc, which jaxcd show converts")

    def work(runner: Runner) -> xr.Dataset:
        notices.before_search(problem, Need.SWAPS, *[Need.PLAN] * (model.demands is not None))
        goes_on = isinstance(model.policy, StoredPolicy) and model.policy.family == SOFTMAX
        if built_in_name(model.policy) != "srs":
            note_no_effect(["policy"], {Need.LEARNED: goes_on})
        if model.arguments()["q"] is not None and model.is_set("q"):
            note_no_effect(["q"], {Need.GIVEN_Q: False})
        if per_node:
            has_own = "by_node" in training.starting_policy(problem, False).parameters
            note_no_effect(["per_node"], {Need.SHARED_WEIGHTS: not (has_own or goes_on)})
        start = training.starting_policy(problem, per_node)
        policy, optimum, baselines, untuned = training.learn(problem, start, budget, seed, runner)
        if untuned:
            warn(
                f"{option('max_work')} left too little to train or tune {', '.join(untuned)}; "
                "raise it for a fair comparison"
            )
        if policy.family != SOFTMAX:
            warn(f"{policy.family} did better than what was learned, so it is the policy returned")
        result = with_baselines(with_steps(labelled([optimum], {}), problem, optimum), baselines)
        result["q"] = ("node",) * np.ndim(policy.q), policy.q
        return result.assign(_weights(model, policy)).assign_attrs(policy=json.dumps(policy.record))

    settings = {"objective": problem.record, "weights": problem.weights, "per_node": per_node}
    attributes = describe_search("learn", problem, seed, {}, budget, max_work, settings)
    return carry_out(attributes, options, work, max_work, time_limit=time_limit)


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
