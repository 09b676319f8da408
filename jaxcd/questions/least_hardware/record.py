"""An answer as a dataset, and why a minimum is out of reach even with perfect devices."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from jaxcd.checks import rounded
from jaxcd.engine.measures.definition import DEMANDS, NODES, shown_unit
from jaxcd.errors import listing, option
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.causes import not_converged
from jaxcd.estimates.rounds import Estimate
from jaxcd.model.improvement import imperfect, required_value
from jaxcd.model.model import Model
from jaxcd.network.paths import neighbor_lists, within_hops
from jaxcd.parameters import NOISE
from jaxcd.planning import reach
from jaxcd.policies.stored import demand_names
from jaxcd.questions import notices
from jaxcd.questions.least_hardware.candidates import Candidates, demand_of
from jaxcd.questions.least_hardware.search import Answer
from jaxcd.results import datasets
from jaxcd.results.provenance import describe
from jaxcd.results.tables import formatting
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import ROUNDING, Minimum, Requirements


def _highest(model: Model, minimum: Minimum) -> tuple[float, str]:
    """A value that no device and no protocol can exceed, and the reason."""
    network, measure = model.network, minimum.measure
    nodes = list(map(network.index, minimum.nodes))
    if measure.over is not NODES and not reach.joinable_pairs(model, np.array([nodes]))[0]:
        return 0, (
            f"no path of at most {model.max_length} working channels ({option('max_length')}), "
            "with nodes that swap, joins them"
        )
    if measure.over is DEMANDS and measure.name in ("rate", "key_rate"):
        rates = model.by_demand.link_rate if measure.name == "key_rate" else model.by_demand.rate
        asked = rates[demand_of(model, minimum)]
        unit, factor = shown_unit(measure.unit, model.slot_time)
        bits = ", and a link gives at most one bit" if measure.name == "key_rate" else ""
        return asked, f"the demand asks for only {rounded(asked * factor, 4)} {unit}{bits}"
    if measure.name not in ("v", "k", "links"):
        return np.inf, ""
    qubits = reach.qubits_at_nodes(model)[nodes].min()
    adjacent = neighbor_lists(len(network.nodes), network.edges[reach.working_channels(model)])
    near = within_hops(adjacent, nodes[0], model.max_length, np.ones(len(adjacent), bool))
    if measure.name == "v" and (others := len({*near} - {*nodes})) < qubits:
        return others, f"the other nodes within {model.max_length} hops number only {others}"
    return qubits, f"the qubits have room for only {qubits:g} ({option('qubits')})"


def check_within_reach(model: Model, requirements: Requirements) -> None:
    """Refuse a minimum that the model alone shows to be beyond any hardware."""
    for minimum in requirements.minimums:
        highest, reason = _highest(model, minimum)
        if minimum.sign > 0 and minimum.value > highest * (1 + ROUNDING):
            raise minimum.refusal(reason, model.slot_time)
        if minimum.metric == "wait" and not highest:
            raise minimum.refusal(reason, model.slot_time)


def _left_imperfect(space: Candidates) -> list[str]:
    improved = {*space.names}
    if improved & {"p_gen", "efficiency"}:  # the one stands for the other
        improved |= {"p_gen", "efficiency"}
    return [x for x in imperfect(space.today) if x not in improved]


def _limits_on_rates(space: Candidates, minimum: Minimum) -> Iterator[str]:
    model = space.today
    if model.use_lengths and "p_gen" not in space.names:
        yield f"the loss in the fibre ({option('max_span')} adds repeaters)"
    if model.is_set("delay"):
        yield "the delays"
    if minimum.metric == "service" and not model.queue:
        yield f"the lack of a {option('queue')}"
    yield "the number of attempts, qubits and swaps that a slot has"


def _obstacle(space: Candidates, minimum: Minimum) -> str:
    """It names what stays imperfect, of the things that bear on the minimum."""
    model, left = space.today, _left_imperfect(space)
    is_fidelity = minimum.measure.word == "fidelity"
    reads_noise = any(x.needs_fidelity for x in minimum.measure.readings) or model.has_thresholds
    # Slow links cost fidelity too if the memories decay.
    speed_counts = not is_fidelity or "coherence_time" in left or "dephasing_time" in left
    left = [x for x in left if (reads_noise if x in NOISE else speed_counts)]
    causes = [f"{listing(left)} (not in {option('improve')})"] if left else []
    if reads_noise and model.is_set("phase_flip"):
        causes.append(option("phase_flip"))
    if not is_fidelity:
        causes += _limits_on_rates(space, minimum)
    if not space.tunes_cutoff:
        causes.append("the given cutoff")
    return f"what still limits it is {'; '.join(causes) or 'the protocol'}"


def _outcomes(space: Candidates) -> list[Minimum]:
    """Each minimum, and with no bound the rate and fidelity of each demand."""
    model, found = space.today, {(x.metric, x.nodes): x for x in space.minimums}
    for pair in map(tuple, demand_names(model.network, model.demands)):
        names = [] if ("service", pair) in found else ["rate"]
        if model.has_fidelity:
            names.append("demand_fidelity")
        for name in names:
            found.setdefault((name, pair), Minimum(name, pair, np.nan))
    return list(found.values())


def _values(estimate: Estimate | None, outcome: Minimum) -> tuple[float, float]:
    if estimate is None:
        return np.nan, np.nan
    measure_set = estimate.measure_set
    nodes = list(map(measure_set.model.network.index, outcome.nodes))
    row = measure_set.row_of(outcome.measure.over, nodes)
    return estimate.values[outcome.metric][row], estimate.values[f"{outcome.metric}_se"][row]


def _problems(space: Candidates, answer: Answer, limit: str) -> list[str]:
    run = answer.run
    found = [not_converged(run.estimate.problem)] if run.estimate.problem else []
    if not run.settled:
        found.append(f"the search was cut short, so less hardware may do; raise {option(limit)}")
    if answer.is_out_of_reach:
        reasons = []
        for minimum in space.minimums:
            value, _ = _values(run.estimate, minimum)
            if not minimum.sign * (minimum.value - value) <= 0:
                missed = minimum.shortfall(value, space.today.slot_time)
                missed = f"{minimum.label} has no value" if np.isnan(value) else missed
                reasons.append(f"{missed}: {_obstacle(space, minimum)}")
        found.append(f"out of reach even with perfect devices: {listing(reasons, 3, '. And ')}")
    elif run.shortfalls:
        found.append(
            f"infeasible: the fresh run misses a minimum; {listing(run.shortfalls, 3, '; ')}"
        )
    return found


def dataset_of(problem: Problem, space: Candidates, answer: Answer, limit: str) -> xr.Dataset:
    run, factors = answer.run, answer.candidate.factors
    model, outcomes = run.estimate.measure_set.model, _outcomes(space)
    if not answer.is_out_of_reach:
        notices.after(
            [run.estimate], Budget(metric=problem.metric, users=problem.requirements.users)
        )
    result = datasets.of_estimates([run.estimate], {})
    variables: dict[str, object] = {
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
    attributes: dict[str, object] = {
        x: described[x] for x in ("network", "model", "arguments") if x in described
    }
    attributes |= {
        "improved": json.dumps(improved),
        "requirements": problem.requirements.as_json(),
        "problem": "; ".join(_problems(space, answer, limit)),
    }
    return result.assign(variables).assign_coords(coordinates).assign_attrs(attributes)
