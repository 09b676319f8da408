"""Time averages of a fixed length, of simulations that the caller has built, all in one round.

They are for comparing many variants of a model. Nothing is decided along the way, so variants
with one seed take the same path for as long as their parameters let them.
"""

from collections.abc import Sequence

from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Request, Simulation
from jaxcd.estimates.averages import Average
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.simulation import counting_steps, measured_pace
from jaxcd.estimates.summary import Run, means_of, summarize

_MOST_GROUPS = 128


def fixed_runs(
    variants: Sequence[tuple[MeasureSet, Simulation]],
    samples: int,
    burn_in: int,
    slots: int,
    runner: Runner,
) -> list[Estimate]:
    """Each with its means. The runner's stage is charged for the steps that were taken."""
    recipe = Average(burn_in, slots, min(samples, _MOST_GROUPS))
    requests = [Request(counting_steps(x), recipe, 0, samples) for _, x in variants]
    start, cost, estimates = runner.stages.clock(), 0.0, []
    for (measure_set, simulation), sums in zip(variants, runner.run(requests), strict=True):
        cost += simulation._replace(pace=measured_pace(recipe, sums)).work(samples, recipe.length)
        means = means_of(measure_set, simulation.engine, Run(recipe, 0, sums))
        values = summarize(measure_set, means)
        estimates.append(Estimate(measure_set, values, samples, burn_in, slots, None, means))
    runner.stages.charge(cost, start)
    return estimates
