"""An answer as a dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxcd.errors import listing, option
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.model.improvement import required_value
from jaxcd.policies.stored import demand_names
from jaxcd.questions import notices
from jaxcd.questions.least_hardware.candidates import Candidates
from jaxcd.questions.least_hardware.obstacles import obstacle
from jaxcd.questions.least_hardware.search import Answer
from jaxcd.results import datasets
from jaxcd.results.provenance import describe
from jaxcd.results.tables import formatting
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Minimum


def _outcomes(space: Candidates) -> list[Minimum]:
    """Each minimum, and with no bound the rate and fidelity of each demand."""
    model, found = space.today, {(x.metric, x.nodes): x for x in space.minimums}
    for pair in map(tuple, demand_names(model.network, model.demands)):
        for name in ["rate"] * (("service", pair) not in found) + [
            "demand_fidelity"
        ] * model.has_fidelity:
            found.setdefault((name, pair), Minimum(name, pair, np.nan))
    return list(found.values())


def _values(estimate: Estimate | None, outcome: Minimum) -> tuple[float, float]:
    if estimate is None:
        return np.nan, np.nan
    measure_set = estimate.measure_set
    nodes = list(map(measure_set.model.network.index, outcome.nodes))
    row = measure_set.row_of(outcome.measure.over, nodes)
    return estimate.values[outcome.metric][row], estimate.values[f"{outcome.metric}_se"][row]


def _problems(space: Candidates, answer: Answer) -> list[str]:
    run, found = answer.run, []
    if run.estimate.problem:
        found.append(f"not converged: {run.estimate.problem}")
    if not run.settled:
        found.append(
            f"the search was cut short, so less hardware may do; raise {option('max_work')}"
        )
    if answer.is_out_of_reach:
        reasons = []
        for minimum in space.minimums:
            value, error = _values(run.estimate, minimum)
            if not minimum.sign * (minimum.value - value) <= 2 * np.nan_to_num(error):
                missed = minimum.shortfall(value, space.today.slot_time)
                missed = f"{minimum.label} has no value" if np.isnan(value) else missed
                reasons.append(f"{missed}: {obstacle(space, minimum)}")
        found.append(f"out of reach even with perfect devices: {listing(reasons, 3, '. And ')}")
    elif run.shortfalls:
        found.append(
            f"infeasible: the fresh run misses a minimum; {listing(run.shortfalls, 3, '; ')}"
        )
    return found


def dataset_of(problem: Problem, space: Candidates, answer: Answer) -> xr.Dataset:
    run, factors = answer.run, answer.candidate.factors
    model, outcomes = run.estimate.measure_set.model, _outcomes(space)
    if not answer.is_out_of_reach:
        notices.after(
            [run.estimate], Budget(metric=problem.metric, users=problem.requirements.users)
        )
    result = datasets.of_estimates([run.estimate], {})
    variables: dict[str, Any] = {
        "converged": result["converged"] & run.settled,
        "cut_short": not run.settled,
        "feasible": not run.shortfalls,
        "cost": np.inf if answer.is_out_of_reach else space.cost(answer.candidate.point),
        "candidates": answer.trials,
        "factor": ("parameter", factors),
        "bound": ("outcome", [x.value for x in outcomes]),
        "binds": ("outcome", np.pad(answer.binding, (0, len(outcomes) - len(space.minimums)))),
    }
    for name, estimate in (("before", answer.today), ("after", run.estimate)):
        values, errors = np.array([_values(estimate, x) for x in outcomes]).T
        variables |= {name: ("outcome", values), f"{name}_se": ("outcome", errors)}
    coordinates = {
        "parameter": datasets.names(space.names),
        "outcome_measure": ("outcome", datasets.names([x.metric for x in outcomes])),
        "outcome_of": ("outcome", datasets.names([" - ".join(x.nodes) for x in outcomes])),
    }
    improved = {
        name: {
            "from": formatting.plain(required_value(space.today, name, "improve")),
            "to": formatting.plain(required_value(model, name, "improve")),
            "factor": factor,
        }
        for name, factor in zip(space.names, factors.tolist(), strict=True)
    }
    described = describe("least-hardware", model, 0)
    attributes: dict[str, Any] = {
        x: described[x] for x in ("network", "model", "arguments") if x in described
    }
    attributes |= {
        "improved": json.dumps(improved),
        "requirements": problem.requirements.as_json(),
        "problem": "; ".join(_problems(space, answer)),
    }
    return result.assign(variables).assign_coords(coordinates).assign_attrs(attributes)
