"""The steady state."""

from __future__ import annotations

from jaxcd import checks
from jaxcd.engine.measures.catalogue import Asked, asked_for
from jaxcd.engine.measures.custom import custom_among
from jaxcd.engine.measures.definition import NODES
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates import traces
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.causes import not_converged
from jaxcd.estimates.steady import estimate_steady
from jaxcd.estimates.traces import DEFAULT_SAMPLES
from jaxcd.lazy import xr
from jaxcd.model.model import Model, check_model
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.parameters import note_no_effect
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results import datasets
from jaxcd.results.provenance import describe


@commands.STEADY.documents
def steady_state(
    model: Model,
    tolerance: float | str | None = None,
    seed: int = 0,
    *,
    metric: str | None = None,
    relative_tolerance: float | None = None,
    users: Nodes | None = None,
    samples: int | None = None,
    burn_in: int | str | None = None,
    slots: int | str | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    measure: Asked = (),
    pairs: Nodes | None = None,
    estimator: str = "average",
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
) -> xr.Dataset:
    """Simulate a model until its steady state is known to a tolerance.

    A node's partners, v, are the nodes that it shares a link with: the paper's virtual
    neighbourhood size. Its links, k, are the paper's virtual node degree.

    Args:
        tolerance: run until the 95% interval of the metric, or else of every v and share served,
            is at most this wide on each side (default: 0.01). For a rate or a wait it may carry a
            unit, and is by default 1% of the requests or 5% of the wait.

    Returns:
        A dataset with `v` and `k` over the dimension `node`. With demands it has `rate`, `service`
        (the share served) and `wait` over `demand`, and with noise `demand_fidelity` and
        `key_rate`. Rates are per slot and times in slots. Each measure `x` has its standard error
        in `x_se`. `converged` says whether the tolerance was met, and `samples`, `burn_in` and
        `slots` what was run.

        `measure="quantiles"` adds `wait_quantile` over `demand` and `share`, with the ends of its
        95% interval in `wait_quantile_low` and `wait_quantile_high`. `wait_cdf` is the share of the
        requests served that waited at most `wait_up_to`. With noise, the fidelity has the like.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), q=0, p_cons=0)
        >>> jaxcd.steady_state(model).v.round(1).values
        array([1., 2., 1.])
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
    check_model(model)
    seed = checks.seed_value(seed)
    further = asked_for(measure)
    asked = (
        None
        if metric is None
        else arguments.requirements_of(model, "all", metric, {}, custom_among(further))
    )
    measure_set = arguments.measure_set_of(model, further, pairs, asked)
    last_slot = (
        checks.choice("estimator", estimator, (*arguments.AVERAGES, "last-slot")) == "last-slot"
    )
    may_go_on = last_slot and slots is None and model.queue > 0
    if last_slot:
        if (
            (tolerance, relative_tolerance, burn_in, max_work) != (None,) * 4
            or further
            or pairs is not None
        ):
            raise InputError("the last-slot estimator takes only samples and slots")
        samples = DEFAULT_SAMPLES if samples is None else samples
        slots = 10 * model.longest_cutoff if slots is None else slots
    burn, length = arguments.in_slots(model, burn_in=burn_in, slots=slots)
    budget = Budget(
        tolerance,
        samples,
        burn,
        length,
        max_work,
        relative_tolerance,
        arguments.user_names(model, users),
        estimator == "plain",
        asked.metric if asked else None,
    )
    budget.tolerance_for(model)  # refuses a wrong unit before any work

    def work(runner: Runner) -> xr.Dataset:
        by_node = asked is not None and asked.metric.over is NODES
        relative_v = relative_tolerance and not asked and model.demands is None
        if budget.users and model.network.users(budget.users) != model.network.users("all"):
            note_no_effect(["users"], {Need.BY_NODE: by_node, Need.RELATIVE_V: relative_v})
        notices.before([model], notices.granted_by(measure_set))
        if last_slot:
            assert budget.samples and budget.slots
            estimate = traces.estimate_last_slot(
                measure_set, budget.samples, budget.slots, seed, runner, may_go_on
            )
        else:
            [estimate] = estimate_steady([measure_set], budget, seed, runner)
        notices.after([estimate], budget)
        problem = not_converged(estimate.problem)
        return datasets.of_estimates([estimate], {}).assign_attrs(problem=problem)

    settings = budget.settings | {"estimator": estimator} | arguments.measure_settings(measure_set)
    settings |= {"slots": None} if may_go_on else {}
    return carry_out(
        describe("steady_state", model, seed, **settings), options, work, time_limit=time_limit
    )
