"""From today's hardware and some minimums to the least hardware that meets them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.custom_types import Floats
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError, option
from jaxcd.model.improvement import can_improve, required_value
from jaxcd.model.model import Model, check_model
from jaxcd.model.notices import note_idle_parameters
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.parameters import IMPROVABLE
from jaxcd.policies.built_in import built_in_name
from jaxcd.questions import commands, notices
from jaxcd.questions.arguments import Bound
from jaxcd.questions.least_hardware import search
from jaxcd.questions.least_hardware.candidates import Candidates
from jaxcd.questions.least_hardware.record import check_within_reach, dataset_of
from jaxcd.questions.searches import SearchCall
from jaxcd.questions.session import FilePath, Scheduler
from jaxcd.search.problem import Problem


@commands.LEAST_HARDWARE.documents
def least_hardware(
    model: Model,
    improve: str | Iterable[str],
    *,
    cost_weights: ArrayLike | Mapping[str, float] | None = None,
    users: Nodes = "all",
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
    save_scenario: FilePath | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **bounds: Bound,
) -> xr.Dataset:
    """Find the cheapest improvement of the hardware that meets some minimums.

    Each parameter in `improve` gets one factor k ≥ 1, which applies at every node or channel. It
    takes a probability x to x^(1/k), and a time x to k·x. The cost is the sum of the factors. The
    protocol is tuned too, as in `design`, but for the choices that the model states. So the answer
    to a model with the policy `plan` may have the policy `route`.

    Args:
        model: today's hardware, with the network and its demands. If it has demands and the default
            policy, the policy `plan` is used.
        cost_weights: the weight of each factor in the cost, in the order of `improve` or by name
            (default: 1).

    Returns:
        A dataset as from `steady_state`, of a fresh run on the improved hardware, which `model_of`
        gives. It also has `cost`, `feasible`, and `factor` over `parameter`. Its dimension
        `outcome` lists the minimums, and each demand's rate and fidelity. Over that lie `bound`,
        `before`, `after` and `binds`. If even perfect devices miss a minimum, the run is of those,
        the cost is infinite, and the attribute `problem` says why.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), p_gen=0.01, demands=[(0, 2, 1)])
        >>> jaxcd.least_hardware(model, "p_gen", min_rate=0.05).factor  # doctest: +SKIP
    """
    check_model(model)
    if isinstance(users, Mapping):
        raise InputError("the least hardware is found for single users; list their nodes")
    names = _names(model, improve)
    if model.demands is not None and built_in_name(model.policy) == "srs":
        model = model.replace(policy="plan")
    by_node = any(x is not None for x in (min_v, min_k, min_links))
    metric = "v" if model.demands is None or by_node else "service"
    call = SearchCall(commands.LEAST_HARDWARE.name, model, locals() | {"metric": metric})
    problem = Problem(model, call.requirements, "sum", None)
    if not problem.requirements.minimums:
        example = (
            option("min_v", 2)
            if model.demands is None
            else f"{option('min_rate')}, {option('min_service')} or {option('min_fidelity')}"
        )
        raise InputError(
            f"the least hardware is that which meets a minimum; give one, such as {example}"
        )
    space = Candidates(problem, names, _weights(names, cost_weights))
    given = [name for name in ("cutoff", "purify_links") if model.arguments()[name] is not None]
    # The same p_gen may come from another efficiency, which then improves in another way.
    today = [required_value(model, name, "improve") for name in names]
    settings = {"improve": names, "from": today, "cost_weights": space.weights, "given": given}
    attributes = call.describe(settings)
    attributes.pop("arguments", None)  # the result holds the improved model in place of this one

    def work(runner: Runner) -> xr.Dataset:
        check_within_reach(model, problem.requirements)
        # The other notices would be about hardware that is not going to be used.
        notices.idle_users(model.network, problem.requirements, False)
        granted = [Need.ROUNDS] if space.protocols else []
        note_idle_parameters([model], granted + notices.granted_by(problem.measure_set))
        answer = search.least_hardware(problem, space, call.budget, call.seed, runner)
        call.save_scenario(problem, answer.run.estimate.measure_set.model)
        return dataset_of(problem, space, answer, runner.stages.limit)

    return call.carry_out(attributes, work)


def _names(model: Model, improve: object) -> list[str]:
    asked = improve.split(",") if isinstance(improve, str) else improve
    if not isinstance(asked, Iterable) or not (asked := list(asked)):
        raise InputError(f"improve must name some of {', '.join(IMPROVABLE)}, got {improve!r:.60}")
    asked = [x.strip().replace("-", "_") if isinstance(x, str) else x for x in asked]
    names = [checks.choice("parameter to improve", x, IMPROVABLE) for x in asked]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"improve names {name} twice")
        if not can_improve(name, value := required_value(model, name, "improve")).any():
            now = " or ".join(f"{x:g}" for x in np.unique(value))
            raise InputError(
                f"{name} is {now}, which no factor can change; give today's value, or leave it "
                f"out of {option('improve')}"
            )
    if {"p_gen", "efficiency"} <= {*names}:
        raise InputError("p_gen comes from the efficiency, so improve only one of the two")
    return names


def _weights(names: list[str], weights: object) -> Floats:
    if isinstance(weights, Mapping):
        own = {checks.choice("improved parameter", x, names): y for x, y in weights.items()}
        weights = [own.get(name, 1) for name in names]
    given = np.ones(len(names)) if weights is None else weights
    values = np.atleast_1d(checks.numbers("cost_weights", given, checks.POSITIVE))
    if values.shape != (len(names),):
        raise InputError(
            f"cost_weights must be one for each improved parameter ({len(names)}), "
            f"got {values.size}"
        )
    return values
