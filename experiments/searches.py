"""`design` and `least-hardware` beside plain grids, on cases drawn from real topologies.

A case has two to six demands on slow links, and its number is its seed. The grid has the policies
`route` and `plan` at eleven cutoffs, and for the least hardware ten factors for each of two
parameters. Its best points are run again for longer. A design and the grid's best are then each
judged by one more run, which neither has been chosen on.
"""

import itertools
import time
import warnings
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

import jaxcd
from experiments.common import measured, parser, row, table
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import ShortRuns
from jaxcd.model.improvement import improved
from jaxcd.model.timescales import burn_in_for
from jaxcd.questions.arguments import requirements_of
from jaxcd.questions.design.local_search import runs_of_design
from jaxcd.questions.design.protocols import protocols_for
from jaxcd.questions.least_hardware.candidates import Candidates
from jaxcd.questions.least_hardware.trials import Trials
from jaxcd.search.problem import Problem

TOPOLOGIES = "Belnet2010", "SwitchL3", "Surfnet", "Arnes", "Cesnet201006", "Carnet"
GOALS = (  # the metric, the objective, and whether there is a minimum fidelity
    ("rate", "log", True),
    ("key-rate", "min", False),
    ("rate", "min", True),
    ("key-rate", "log", False),
    ("service", "sum", True),
)
CASES, SLOT = 16, 250e-6
CUTOFFS = np.geomspace(0.01 / SLOT, 1.5 / SLOT, 11).round().astype(int).tolist()
POLICIES: tuple[dict[str, Any], ...] = {"policy": "route", "q": 1}, {"policy": "plan"}
FACTORS = 1, 1.05, 1.1, 1.2, 1.3, 1.5, 1.75, 2, 2.5, 3
SLOWEST_CHANNEL = 3e-4  # links a slot, on the path of a demand that is drawn
EVENTS = 1000  # of the slowest demand, in a run of length 1
GRID_SEED = 12345


class Case(NamedTuple):
    name: str
    model: jaxcd.Model
    goal: dict[str, Any]
    bounds: dict[str, Any]
    improve: list[str]  # empty for a design
    rate: float  # roughly that of its slowest demand

    def problem(self) -> Problem:
        metric = self.goal.get("metric", "service")
        requirements = requirements_of(self.model, "all", metric, self.bounds)
        return Problem(self.model, requirements, self.goal.get("objective", "sum"), None)

    @property
    def label(self) -> str:
        bounds = (f"{name.removeprefix('min_')} ≥ {x}" for name, x in self.bounds.items())
        return ", ".join([*self.goal.values(), *bounds])


def _pairs(model: jaxcd.Model) -> dict[tuple[int, int], tuple[int, float]]:
    """Those whose fastest path has two or three hops, with those and its least p_gen."""
    graph = nx.Graph()
    for (a, b), p_gen in zip(model.network.edges.tolist(), np.ravel(model.p_gen), strict=True):
        if p_gen > SLOWEST_CHANNEL:
            graph.add_edge(a, b, p_gen=p_gen, loss=-np.log(p_gen) + 1e-3)
    return {
        (a, b): (len(path) - 1, min(graph.edges[x]["p_gen"] for x in itertools.pairwise(path)))
        for a, paths in nx.all_pairs_dijkstra_path(graph, weight="loss")
        for b, path in paths.items()
        if a < b and len(path) in (3, 4)
    }


def drawn(number: int) -> Case:
    """Every fourth case asks for the least hardware."""
    random, name = np.random.default_rng(number), TOPOLOGIES[number % len(TOPOLOGIES)]
    metric, objective, has_minimum = GOALS[number % len(GOALS)]
    f_new = float(random.choice([0.97, 0.98] if metric == "key-rate" else [0.93, 0.95, 0.97]))
    hardware: dict[str, Any] = {
        "efficiency": float(random.choice([5e-3, 0.01, 0.02])),
        "coherence_time": f"{random.choice([0.5, 1, 2])}s",
        "qubits": int(random.integers(1, 4)),
    }
    model = jaxcd.Model(
        jaxcd.Network.load(f"zoo:{name}"), slot_time=SLOT, use_delays=True, default_length=30,
        f_new=f_new, gate_fidelity=0.99, max_length=6, **hardware,
    )  # fmt: skip
    pairs = _pairs(model)
    chosen = [sorted(pairs)[x] for x in random.choice(len(pairs), random.integers(2, 7), False)]
    hops, slowest = max(pairs[x][0] for x in chosen), min(pairs[x][1] for x in chosen)
    fresh = 0.25 + 0.75 * ((4 * f_new - 1) / 3) ** hops * 0.99 ** (hops - 1)
    nodes, asks_least = model.network.nodes, number % 4 == 3
    has_queues = metric == "service" and not asks_least
    demands = [(nodes[a], nodes[b], pairs[a, b][1] / 2 if has_queues else 1) for a, b in chosen]
    model = model.replace(demands=demands, policy="plan", queue=2 if has_queues else None)
    if asks_least:
        bounds = {"min_rate": f"{slowest / SLOT / 2:.2g}Hz", "min_fidelity": round(fresh, 2)}
        return Case(name, model, {}, bounds, ["efficiency", "f_new"], slowest / 2)
    bounds = {"min_fidelity": round(fresh - random.uniform(0.025, 0.07), 2)} if has_minimum else {}
    return Case(name, model, {"metric": metric, "objective": objective}, bounds, [], slowest / 3)


class Grid:
    """It runs in the room of the search, and so needs no further program."""

    def __init__(self, case: Case, runs: ShortRuns) -> None:
        self._case, self._runs, self.problem = case, runs, case.problem()

    def run(self, models: list[jaxcd.Model], length: float) -> list[Estimate]:
        runs, wanted = self._runs, EVENTS / self._case.rate
        runs.pilot(models[0], wanted)
        size = runs.size(len(models), burn_in_for(self.problem.purpose, models[0]), wanted, length)
        return runs.run(models, size, [runs.fresh_seed() for _ in models])

    def points(self, model: jaxcd.Model, length: float) -> list[tuple[jaxcd.Model, Estimate]]:
        found: list[tuple[jaxcd.Model, Estimate]] = []
        for cutoff in CUTOFFS:
            models = [model.replace(cutoff=cutoff, **x) for x in POLICIES]
            found += zip(models, self.run(models, length), strict=True)
        return found

    def _rank(self, estimate: Estimate, is_strict: bool) -> tuple[bool, float]:
        misses = bool(self.problem.shortfalls(estimate, is_strict))
        return misses, -self.problem.gain(self.problem.vector(estimate))

    def best(self) -> jaxcd.Model:
        points = sorted(self.points(self._case.model, 1), key=lambda x: self._rank(x[1], False))
        finalists = [model for model, _ in points[:4]]
        return min(finalists, key=lambda x: self._rank(self.run([x], 5)[0], True))

    def is_enough(self, factors: tuple[float, ...]) -> bool:
        model = improved(self._case.model, dict(zip(self._case.improve, factors, strict=True)))
        hopeful = (x for x, run in self.points(model, 0.25) if not self.problem.shortfalls(run))
        return any(not self.problem.shortfalls(self.run([x], 4)[0], True) for x in hopeful)

    def least_factors(self, start: float) -> tuple[float, ...] | None:
        """Of the points whose cost is below `start`, the cheapest that is enough.

        Better hardware is never worse, so a point that is not enough rules out those below it.
        """
        left, best = [x for x in itertools.product(FACTORS, repeat=2) if sum(x) < start], None
        while left:
            point = max(left, key=lambda x: np.count_nonzero(np.less_equal(left, x).all(1)))
            if self.is_enough(point):
                left, best = [x for x in left if sum(x) < sum(point)], point
            else:
                left = [x for x in left if not np.less_equal(x, point).all()]
        return best


def _protocol(model: jaxcd.Model) -> str:
    return f"`{model.policy.__name__}`, {1e3 * SLOT * model.longest_cutoff:.0f} ms"


def _status(result: Any) -> str:
    faults = {"not converged": result.converged, "misses a minimum": result.feasible}
    return ", ".join(x for x, holds in faults.items() if not holds) or "converged"


def _size(problem: Problem, estimate: Estimate) -> tuple[float, float]:
    """The objective, or the geometric mean that a sum of logarithms stands for."""
    value, error = problem.judge(estimate)
    if problem.kind != "log":
        return value, error
    mean = np.exp(value / len(problem.weights))
    return mean, mean * error / len(problem.weights)


def compare_design(case: Case) -> list[str]:
    start = time.process_time()
    result = jaxcd.design(case.model, **case.goal, **case.bounds, progress=False)
    seconds, problem = time.process_time() - start, case.problem()
    with Runner(progress=False) as runner:
        grid = Grid(case, runs_of_design(problem, protocols_for(problem), GRID_SEED, runner))
        models = jaxcd.model_of(result), grid.best()
        runs = [grid.run([x], 20)[0] for x in models]
    (ours, our_error), (theirs, their_error) = (_size(problem, x) for x in runs)
    ratio = "the grid has 0"
    if theirs:
        ratio = measured(
            ours / theirs, np.hypot(our_error, their_error * ours / theirs) / theirs, 2
        )
    missed = [" (misses)" if problem.shortfalls(x) else "" for x in runs]
    protocols = (_protocol(x) + note for x, note in zip(models, missed, strict=True))
    return [*protocols, ratio, _status(result), f"{seconds:.0f}"]


def compare_least_hardware(case: Case) -> list[str]:
    start = time.process_time()
    result = jaxcd.least_hardware(case.model, case.improve, **case.bounds, progress=False)
    seconds, problem = time.process_time() - start, case.problem()
    ours, count = float(result.cost) - len(case.improve), len(case.improve)
    with Runner(progress=False) as runner:
        space = Candidates(problem, case.improve, np.ones(count))
        grid = Grid(case, Trials(problem, space, GRID_SEED, runner).runs)
        best = grid.least_factors(count + 1.3 * ours + 0.06)
    theirs, ratio = "none that costs nearly as little", "below 0.77"
    if best is not None:
        theirs = " and ".join(f"{x:g}" for x in best)
        ratio = f"{ours / (sum(best) - count):.2f}" if sum(best) > count else f"{ours:.2f} over 0"
    factors = " and ".join(f"{x:.2f}" for x in result.factor.values)
    found = f"{factors}; {_protocol(jaxcd.model_of(result))}"
    return [found, theirs, ratio, _status(result), f"{seconds:.0f}"]


if __name__ == "__main__":
    own = parser(__doc__)
    own.add_argument("--cases", type=int, nargs="+", default=range(CASES))
    warnings.simplefilter("ignore", jaxcd.JaxcdWarning)
    table("case", "network", "demands", "goal", "search", "grid", "ratio", "verdict", "CPU s")
    for number in own.parse_args().cases:
        case = drawn(number)
        cells = compare_least_hardware(case) if case.improve else compare_design(case)
        row(number, case.name, len(case.model.by_demand.rate), case.label, *cells)
