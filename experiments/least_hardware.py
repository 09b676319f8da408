"""The least hardware beside the exact answer, and beside CMA-ES at equal CPU time.

CMA-ES gets the same short runs as the search of jaxcd, and all the CPU time that the whole command
took. It minimizes the logarithm of the cost, with a penalty on each missed minimum.
"""

import time
from typing import Any

import cma
import numpy as np

import jaxcd
from experiments.common import parser, row, table
from experiments.one_repeater import CASES, CUTOFFS
from jaxcd.engine.running.runner import Runner
from jaxcd.questions.arguments import requirements_of
from jaxcd.questions.least_hardware.candidates import Candidate, Candidates, Margins
from jaxcd.questions.least_hardware.trials import Trials
from jaxcd.search.problem import Problem

PENALTY = 2  # for each unit of a margin; above the Lagrange multipliers of these problems
QUIET: dict[str, Any] = {"progress": False, "threads": 1}


def cma_es(
    model: jaxcd.Model, names: list[str], bounds: dict[str, float], seconds: float, seed: int
) -> tuple[Candidates, Candidate]:
    end, model = time.process_time() + seconds, model.replace(policy="plan")
    problem = Problem(model, requirements_of(model, "all", "service", bounds), "sum", None)
    space = Candidates(problem, names, np.ones(len(names)))
    margins = Margins(model, space.minimums)
    start = space.untuned(space.at(2))
    options = {"bounds": [0, 14], "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(start.point, 0.5, options)

    def at(point: Any) -> Candidate:
        return space.with_cutoff(start._replace(point=point), np.exp(point[-1]))

    with Runner(**QUIET) as runner:
        trials = Trials(problem, space, seed, runner)
        while time.process_time() < end:
            points = strategy.ask()
            missed = (
                -margins.of(x.reached).clip(max=0).sum() for x in trials.run([*map(at, points)])
            )
            losses = (
                np.log(space.cost(x)) + PENALTY * y for x, y in zip(points, missed, strict=True)
            )
            strategy.tell(points, list(losses))
    return space, at(strategy.result.xfavorite)


def timed(model: jaxcd.Model, names: list[str], bounds: Any, seed: int) -> tuple[Any, float]:
    start = time.process_time()
    result = jaxcd.least_hardware(model, names, seed=seed, **bounds, **QUIET)
    return result, time.process_time() - start


def span(values: Any, form: str) -> str:
    return " to ".join(dict.fromkeys(format(x, form) for x in (min(values), max(values))))


def one_repeater(seeds: int) -> None:
    table(
        "case",
        "least cost",
        "method",
        "cost over it",
        "rate over its minimum",
        "fidelity less its minimum",
        "CPU s",
    )
    for name, case in CASES.items():
        model, names, least = case.model(), list(case.today), case.least_cost(CUTOFFS)
        bounds = {"min_rate": case.min_rate, "min_fidelity": case.min_fidelity}
        found: dict[str, list[Any]] = {"jaxcd": [], "CMA-ES": []}
        for seed in range(seeds):
            result, seconds = timed(model, names, bounds, seed)
            _, rival = cma_es(model, names, bounds, seconds, seed)
            ours = result.factor.values, jaxcd.model_of(result).longest_cutoff
            for method, (factors, cutoff) in zip(
                found, (ours, (rival.factors, rival.cutoff)), strict=True
            ):
                rate, fidelity = case.rate_and_fidelity(factors, cutoff)
                ratios = factors.sum() / least, rate / case.min_rate
                found[method].append([*ratios, fidelity - case.min_fidelity, seconds])
        for method, rows in found.items():
            cells = map(span, np.transpose(rows), (".3f", ".3f", "+.4f", ".0f"))
            row(name, f"{least:.2f}", method, *cells)


if __name__ == "__main__":
    own = parser(__doc__)
    own.add_argument("--seeds", type=int, default=3)
    one_repeater(own.parse_args().seeds)
