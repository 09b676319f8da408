"""Derivatives: the relaxation, and which piece of hardware is worth upgrading."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd import checks, limits
from jaxcd.engine.kernels.scores import DIFFERENTIABLE
from jaxcd.engine.measures.catalogue import Asked, asked_for
from jaxcd.engine.measures.definition import CHANNELS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.workers import leave_memory_to_workers
from jaxcd.errors import InputError, option, warn
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.custom_objective import Objective
from jaxcd.estimates.filling import filling_samples
from jaxcd.estimates.persistent_chains import shape_on
from jaxcd.estimates.relaxation import Relaxation, RunnerOptions, too_short
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import DIFFERENCES, relevant_part
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.steady import estimate_steady
from jaxcd.model.improvement import required_value
from jaxcd.model.model import Model, check_model
from jaxcd.model.timescales import (
    SLOW_LINKS,
    Purpose,
    burn_in_for,
    events_per_slot,
    has_long_queues,
    is_mostly_idle,
    link_rate,
    mixing_slots,
)
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.parameters import IMPROVABLE, NOISE
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.arguments import Custom
from jaxcd.questions.derivatives import (
    UPGRADE,
    Derivatives,
    dims_of,
    moves_routes,
    passes_corner,
)
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out, prepares
from jaxcd.results import datasets
from jaxcd.results.provenance import custom_settings, describe
from jaxcd.search.problem import Problem

_SAMPLES, _SLOTS, _MIXING_TIMES, _EVENTS = 256, 20_000, 100, 2000
_HORIZONS_FOR_A_POLICY = 64  # its error comes from the spread between windows of four horizons
_MIN_MIXING_TIMES = 8
_CLEAR = 3  # standard errors by which a gain must stand out, since many channels are compared
_TIED = (
    "the objective has no derivative here: within the noise it has a kink, as where the worst "
    "users or demands tie, and then helping one of them gains nothing"
)
_NEARLY_TIED = (
    "1% more p_gen may take the objective past a kink, as where another user or demand becomes "
    "the worst, so no channel is ranked"
)
_ROUTES_MOVE = (
    "1% more p_gen on a channel would change the shortest paths that the policy follows, which "
    "these derivatives leave out, so no channel is ranked"
)


def _usual_slots(measure_set: MeasureSet, samples: int, mixing_time: int) -> int:
    """With slow links, enough for many events and many mixing times, as far as the cost allows."""
    model = measure_set.model
    if not is_mostly_idle(model) and link_rate(model) >= SLOW_LINKS:
        return _SLOTS
    for_events = min(_EVENTS / max(events_per_slot(model), 1e-30), 20 * _MIXING_TIMES * mixing_time)
    affordable = DIFFERENCES.most_cost / simulation_of(measure_set, 0).work(samples, 1)
    slots = min(
        max(_MIXING_TIMES * mixing_time, for_events),
        max(affordable, _MIN_MIXING_TIMES * mixing_time),
    )
    return int(min(max(_SLOTS, slots), limits.SLOTS // 2))


class _Times(NamedTuple):
    """As they were given: in slots, as times, or None for the usual."""

    slots: int | str | None
    burn_in: int | str | None
    horizon: int | str | None


def _relaxation(
    measure_set: MeasureSet,
    given_samples: int | None,
    seed: int,
    reach: int | None,
    given: _Times,
    options: RunnerOptions,
) -> Relaxation:
    model, mixing_time = measure_set.model, mixing_slots(measure_set.model)
    samples = _SAMPLES if given_samples is None else checks.count("samples", given_samples, 2)
    slots, burn_in, horizon = arguments.in_slots(
        model,
        slots=_usual_slots(measure_set, samples, mixing_time)
        if given.slots is None
        else given.slots,
        burn_in=burn_in_for(Purpose.ONLY_RUN, model) if given.burn_in is None else given.burn_in,
        horizon=2 * mixing_time if given.horizon is None else given.horizon,
    )
    burn_in = checks.count("burn_in", burn_in, 0)
    smooth = Relaxation(
        measure_set,
        samples,
        checks.count("slots", slots, maximum=limits.SLOTS - burn_in),
        burn_in,
        checks.count("horizon", horizon),
        None if reach is None else checks.count("reach", reach, 0),
        checks.seed_value(seed),
        options,
    )
    if given_samples is None and given.slots is None:
        _fill_the_device(smooth)
    return smooth


def _fill_the_device(smooth: Relaxation) -> None:
    """More samples are shorter to match, but average no fewer slots than their burn-in takes."""
    simulation = smooth._simulation
    samples = filling_samples(simulation, shape_on(None, simulation), smooth.samples)
    shortest = max(smooth.burn_in, smooth.horizon)
    if simulation.parameters.policy is not None:
        shortest = max(shortest, _HORIZONS_FOR_A_POLICY * smooth.horizon)
    slots = max(-(-smooth.slots * smooth.samples // samples), shortest)
    smooth.samples, smooth.slots = samples, min(slots, smooth.slots)


def _fit_to(smooth: Relaxation, estimate: Estimate, given: _Times) -> None:
    """The times that were not given follow the memory that a run has seen."""
    if given.burn_in is None:
        smooth.burn_in = estimate.burn_in
    if given.horizon is None:
        smooth.horizon = max(smooth.horizon, estimate.mixing_time)


@commands.SENSITIVITY.documents
def relax(
    model: Model,
    samples: int | None = None,
    slots: int | str | None = None,
    seed: int = 0,
    *,
    burn_in: int | str | None = None,
    horizon: int | str | None = None,
    reach: int | None = None,
    measure: Asked = (),
    pairs: Nodes | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Relaxation:
    """Make the steady state a function `q -> (v, k)` for `jax.grad`, `jacobian`, `jit` and `vmap`.

    The function's value is the plain time average of the exact model. Its derivative is a
    likelihood-ratio (score-function) estimate, which credits each random draw with what follows it
    within `horizon` and `reach`. The defaults follow the mixing time: the time in which the network
    forgets its state. With long queues, a short run finds that time first.

    Args:
        measure: further measures for the method `measures`, as in `steady_state`.
        pairs: nodes for each pair of which the links are measured too.
        progress: whether to show progress on standard error (default: False).

    Returns:
        A `Relaxation`. Call it with q, or call its method `measures` for all measures by name.

    Example:
        >>> import jax, jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> smooth = jaxcd.relax(model)  # doctest: +SKIP
        >>> jax.grad(lambda q: smooth(q)[0].sum())(0.5)  # doctest: +SKIP
    """
    check_model(model)
    asked = asked_for(measure)
    every = arguments.measure_set_of(model, asked, pairs, averages_only=True)
    # A measure by channel would be paired with every random draw, which pays only if it is used.
    measure_set = MeasureSet(
        model,
        [x for x in every.measures if x.over is not CHANNELS or x in asked],
        every.chosen,
        only=True,
    )
    options: RunnerOptions = {"threads": threads, "progress": progress}
    times = _Times(slots, burn_in, horizon)
    smooth = _relaxation(measure_set, samples, seed, reach, times, options)
    if has_long_queues(model) and None in (burn_in, horizon):
        with Runner("watching the queues", **options) as runner:
            [estimate] = estimate_steady([MeasureSet(model)], Budget(samples=128), 0, runner)
        _fit_to(smooth, estimate, times)
    return smooth


@commands.SENSITIVITY.documents
@prepares
def sensitivities(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "v",
    measure: Custom | None = None,
    objective: str | Objective = "sum",
    weights: ArrayLike | None = None,
    wrt: str | Iterable[str] = DIFFERENTIABLE,
    samples: int | None = None,
    slots: int | str | None = None,
    burn_in: int | str | None = None,
    horizon: int | str | None = None,
    reach: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    time_limit: float | str | None = None,
) -> xr.Dataset:
    """Find the derivatives of an objective in the hardware and in q, with standard errors.

    Those in probabilities are likelihood-ratio (score-function) estimates, as in `relax`. Those in
    the noise are finite differences on common random numbers. The plan and the cutoff stay fixed.
    A `time_limit` shortens the runs, where they would not end within it.

    Args:
        objective: "sum" (default) for the sum of the metric, "log" for the sum of its logarithms,
            or "min" for the worst. Or a JAX function to maximize: of the arrays (v, k) over all
            nodes, or of the measures that its arguments name, such as (service, wait).

    Returns:
        A dataset as from `steady_state`, with `d_q` and `d_p_swap` over `node`, `d_p_gen` over
        `channel`, and `d_p_cons` for all pairs together, each with its `_se`. Any other name in
        `wrt` gives `d_NAME` over `node` or `channel`; that of a time is per slot. A derivative is
        NaN if one outcome of its draw was too rare to judge. `gain` is the improvement from 1% more
        p_gen on a channel, and `gain_is_clear` says whether that stands out from noise. None is
        clear, and the attribute `problem` says why, if the worst users tie or an upgrade would
        change the routes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.sensitivities(model, users="leaves", wrt="p_gen").gain  # doctest: +SKIP
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
    check_model(model)
    if scheduler is not None:
        leave_memory_to_workers()
    if time_limit is not None and slots is not None:
        raise InputError(f"give either {option('time_limit')} or {option('slots')}; got both")
    custom = arguments.custom_only(measure)
    requirements = arguments.requirements_of(model, users, metric, {}, custom)
    problem = Problem(model, requirements, objective, weights)
    wanted, part = _wanted(model, wrt), relevant_part(problem.measure_set)
    simulated = problem.measure_set.of_model(part.model) if part else problem.measure_set
    times = _Times(slots, burn_in, horizon)
    smooth = _relaxation(simulated, samples, seed, reach, times, {})
    budget = Budget(None, smooth.samples, None if burn_in is None else smooth.burn_in, smooth.slots)
    budget.yields_to_time = True

    def work(runner: Runner) -> xr.Dataset:
        notices.before_search(problem, Need.SWAPS)
        measure_set = MeasureSet(
            model, [*problem.measure_set.measures, *custom], problem.measure_set.chosen
        )
        with runner.stages.part("", _share(wanted, runner, is_derivative=False)):
            [estimate] = estimate_steady([measure_set], budget, smooth.seed, runner, True)
        notices.after([estimate])
        _fit_to(smooth, estimate, times)
        chosen = {name for name, x in times._asdict().items() if x is not None}
        derivatives = Derivatives(problem, estimate, part, smooth, chosen)
        return _differentiated(problem, estimate, derivatives, wanted, runner)

    settings = _settings(problem, wanted, smooth, times) | custom_settings([model], custom)
    settings["horizon"] = None if horizon is None else smooth.horizon
    if burn_in is not None:
        settings["burn_in"] = smooth.burn_in
    if time_limit is not None:  # it decides the size of the runs
        settings |= {"samples": None, "slots": None, "most_samples": smooth.samples}
    attributes = describe("sensitivities", model, smooth.seed, **settings)
    return carry_out(attributes, options, work, time_limit=time_limit)


def _share(wanted: list[str], runner: Runner, is_derivative: bool = True) -> float:
    """Of the command, for one run. A plain run takes much less time than a derivative."""
    plain = 0.5 if runner.stages.is_timed else 1
    return (1 if is_derivative else plain) / (plain + len(wanted))


def _settings(
    problem: Problem, wanted: list[str], smooth: Relaxation, given: _Times
) -> dict[str, object]:
    settings = {name: x for name, x in problem.requirements.settings.items() if name != "minimums"}
    settings |= {"objective": problem.record, "weights": problem.weights, "wrt": wanted}
    if "efficiency" in wanted:  # the same p_gen may come from another efficiency
        settings["efficiency"] = required_value(problem.model, "efficiency", "differentiate")
    if given.slots is not None and {*wanted} & {*NOISE}:  # the default is shortened for these
        settings["slots_are_given"] = True
    return settings | {"samples": smooth.samples, "slots": smooth.slots, "reach": smooth.reach}


def _differentiated(
    problem: Problem,
    estimate: Estimate,
    derivatives: Derivatives,
    wanted: list[str],
    runner: Runner,
) -> xr.Dataset:
    result = datasets.of_estimates([estimate], {})
    result["objective"], result["objective_se"] = problem.judge(estimate)
    unsettled = str(estimate.problem or "")
    for name in wanted:
        with runner.stages.part(f"differentiating in {name}", _share(wanted, runner)):
            found = derivatives.of(name, runner)
        dims = dims_of(name)
        result[f"d_{name}"], result[f"d_{name}_se"] = (dims, found.value), (dims, found.error)
        unsettled = unsettled or str(derivatives.problem or "")
        if found.cut_short and not unsettled:
            unsettled = f"{too_short(derivatives.horizon)}; raise {option('horizon')}"
    misleading = ""
    if derivatives.is_tied:
        misleading = f"{_TIED}; try {option('objective', 'log')}"
    else:
        _warn_of_unknown(result, wanted, runner.stages.is_timed)
    if any(dims_of(x) == ("channel",) for x in wanted):
        result = result.assign_coords(
            datasets.coordinates(CHANNELS, problem.model.network.channels)
        )
    if "p_gen" in wanted:
        result, misleading = _with_gains(result, problem, estimate, misleading)
    problems = filter(None, [f"not converged: {unsettled}" if unsettled else "", misleading])
    return result.assign(converged=not unsettled).assign_attrs(problem="; ".join(problems))


def _warn_of_unknown(result: xr.Dataset, wanted: list[str], is_timed: bool) -> None:
    if missing := {x: count for x in wanted if (count := int(result[f"d_{x}"].isnull().sum()))}:
        counts = " and ".join(f"{count} of d_{name}" for name, count in missing.items())
        more = option("time_limit") if is_timed else f"{option('samples')} or {option('slots')}"
        warn(f"{counts} are unknown, for too few events in this run; raise {more}")


def _wanted(model: Model, wrt: str | Iterable[str]) -> list[str]:
    asked = wrt.split(",") if isinstance(wrt, str) else wrt
    names = dict.fromkeys([*DIFFERENTIABLE, *IMPROVABLE])
    wanted = [checks.choice("parameter", name, names) for name in asked]
    for name in wanted:
        if dims_of(name) == ("channel",) and not len(model.network.edges):
            raise InputError(f"{model.network.name} has no channels, so no {name} to differentiate")
        if name in IMPROVABLE:
            required_value(model, name, "differentiate")
        if name in NOISE and not model.has_fidelity:
            raise InputError(
                f"a derivative in {name} needs the fidelity of new links; give {option('f_new')}"
            )
    return wanted


def _with_gains(
    result: xr.Dataset, problem: Problem, estimate: Estimate, misleading: str
) -> tuple[xr.Dataset, str]:
    """And the reason, if there is one, why a ranking of the gains would mislead."""
    model, channels = problem.model, problem.model.network.channels
    p_gen = xr.DataArray(np.broadcast_to(model.p_gen, len(channels)), dims="channel")
    gain, error = (result[x] * p_gen * UPGRADE for x in ("d_p_gen", "d_p_gen_se"))
    gain = problem.sign * gain
    clear = gain > _CLEAR * error
    if (
        not misleading
        and clear.any()
        and passes_corner(problem, estimate, float(gain[clear].max()))
    ):
        misleading = f"{_NEARLY_TIED}; try {option('objective', 'log')}"
    if not misleading and moves_routes(model, np.flatnonzero(clear)):
        misleading = f"{_ROUTES_MOVE}; try {option('policy', 'plan')}"
    result = result.assign(
        p_gen=p_gen, gain=gain, gain_se=error, gain_is_clear=clear & (not misleading)
    )
    return result, misleading
