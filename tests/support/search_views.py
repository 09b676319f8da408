"""Each way in which a search gets a measure's value, held to that of `steady_state`."""

import inspect
import warnings

import jax.numpy as jnp
import numpy as np

import jaxcd
from jaxcd.engine.measures.catalogue import by_word
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.custom_objective import CustomObjective
from jaxcd.estimates.steady import estimate_steady
from jaxcd.questions.arguments import measure_set_of
from jaxcd.questions.least_hardware.trials import reached_in
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Minimum, Requirements

RUN = {"samples": 128, "burn_in": 200, "slots": 400}


def places_of(measure_set, measure):
    nodes = measure_set.model.network.nodes
    return tuple(tuple(nodes[x] for x in row) for row in measure_set.rows(measure.over))


def problem_about(measure_set, measures):
    """It has a minimum on every row of the measures. The first is its metric."""
    model, metric = measure_set.model, measures[0]
    minimums = [Minimum(x.name, place, 1) for x in measures for place in places_of(measure_set, x)]
    places = places_of(measure_set, metric)
    requirements = Requirements(model.network.nodes, tuple(minimums), metric, places)
    return Problem(model, requirements, "sum", None)


def rows_in(result, name, measure):
    """Pairs come in the order of a measure's rows."""
    values = np.asarray(result[name])
    return values[np.tril_indices(len(values), -1)] if measure.over is PAIRS else values


def _objective_of(measure, measure_set):
    """One of the user's own: the sum of the rows that have a value."""

    def total(**named):
        return jnp.nansum(named[measure.name]) / (2 if measure.over is PAIRS else 1)

    argument = inspect.Parameter(measure.name, inspect.Parameter.KEYWORD_ONLY)
    total.__signature__ = inspect.Signature([argument])
    return CustomObjective(total, measure_set)


def _check_measure(measure, estimate, result):
    model = estimate.measure_set.model
    expected, errors = (rows_in(result, measure.name + x, measure) for x in ("", "_se"))
    problem = problem_about(estimate.measure_set, [measure])
    exact = problem.measure_set.by_reading(lambda x: estimate.means[x].value)

    def assert_same(way, values, wanted, rtol=1e-9):
        np.testing.assert_allclose(values, wanted, rtol, err_msg=f"{measure.name}, as {way}")

    # A search's values may pass a limit by noise, where the reported ones stop.
    values, reached = problem.reached(exact), reached_in(problem, estimate)
    assert_same("a minimum", values.clip(*measure.limits), expected)
    assert_same("a trial of hardware", reached.values.clip(*measure.limits), expected)
    assert_same("the error of a trial of hardware", reached.errors, errors)
    seen = np.all([estimate.means[x].value > 0 for x in measure.readings_in(model)], axis=0)
    assert_same("a candidate", problem.reached(problem.vector(estimate))[seen], values[seen])
    if measure.over in (NODES, DEMANDS):
        assert_same("the objective of a step", problem.objective(exact)[0], values.sum())
        assert_same("the objective of a result", problem.judge(estimate)[0], expected.sum())
    if by_word(measure.name, model.demands is not None) is measure:
        own, _ = _objective_of(measure, problem.measure_set)(exact)
        assert_same("an objective of one's own", own, np.nansum(values), rtol=1e-5)


def check_search_views(model, measure=(), pairs=None, seed=0, **run):
    """For every averaged measure of the run. `run` has its samples, burn_in and slots.

    All ways read the same sums, so they must agree exactly, and they need no program beyond that
    of `steady_state`.
    """
    run, measure_set = RUN | run, measure_set_of(model, measure, pairs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxcd.JaxcdWarning)
        result = jaxcd.steady_state(
            model, seed=seed, measure=measure, pairs=pairs, progress=False, **run
        )
        with Runner("checking", progress=False) as runner:
            [estimate] = estimate_steady([measure_set], Budget(**run), seed, runner, True)
    for each in measure_set.measures:
        if each.is_average:
            _check_measure(each, estimate, result)
