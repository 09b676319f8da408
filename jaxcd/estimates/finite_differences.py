"""Derivatives in the noise, by central differences on common random numbers.

Noise is no probability of a draw, so it has no score. Each node or channel instead gets a run with
a little less noise and a run with a little more, on one seed. If nothing in the model acts on a
link's fidelity, the two take the same path, and their difference has almost no error. With
thresholds or purification they part, so the step is wider, and the error comes from the pairs.
"""

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Request, Simulation
from jaxcd.estimates.averages import Average
from jaxcd.estimates.likelihood_ratio import Derivative
from jaxcd.estimates.rounds import Estimate, Size, fitted
from jaxcd.estimates.short_runs import DIFFERENCES, ShortRuns
from jaxcd.estimates.simulation import counting_steps, measured_pace, simulation_of
from jaxcd.estimates.summary import Run, means_of, summarize
from jaxcd.model.improvement import is_time

_NARROW, _WIDE = 0.01, 0.1  # steps, as shares of the infidelity or of the rate of decay
_LEAST_INFIDELITY = 0.02  # that a step is a share of, since 32 bits cannot tell much less from none
_WORST = {"f_new": 0.25, "measurement_fidelity": 0.5, "gate_fidelity": 0.0}
_PLACES_AT_ONCE, _MOST_GROUPS = 16, 128

Stencil = list[tuple[float, float]]  # each value to run, with its weight in the derivative


def _stencil(name: str, value: float, share: float) -> Stencil:
    if is_time(name):
        slope = 1 / (2 * share * value)
        less, more = value / (1 - share), value / (1 + share)
        return [(less, slope), (more, -slope)] if np.isfinite(value) else []
    step = share * max(1 - value, _LEAST_INFIDELITY)
    if value + step <= 1 and value - step > _WORST[name]:
        return [(value + step, 0.5 / step), (value - step, -0.5 / step)]
    step *= -1 if value + step > 1 else 1  # one-sided, and still of second order
    return [(value + n * step, x / step) for n, x in enumerate((-1.5, 2, -0.5))]


class NoiseDifferences:
    """In one parameter of the noise. The plan and the cutoff stay as they are."""

    def __init__(
        self, measure_set: MeasureSet, name: str, size: Size, seed: int, runner: Runner
    ) -> None:
        """`size` is that of each run."""
        model, self._name, self._size = measure_set.model, name, size
        if name == "measurement_fidelity" and not model.is_set(name):
            # The engine must tell the errors of a measurement apart from other noise.
            model = model.replace(measurement_fidelity=1 - 1e-12)
        self._measure_set, self._stages = measure_set.of_model(model), runner.stages
        self.shortest_burn_in = size.burn_in  # of the runs so far
        self._runner, self._typical = runner, simulation_of(self._measure_set, seed, lean=True)
        engine, parameters, *_ = self._typical
        acts = model.has_thresholds or model.purifies or "fidelity" in engine.tables
        matters = acts or any(x.needs_fidelity for x in measure_set.readings)
        self._values = np.asarray(getattr(parameters, name))
        share = _WIDE if acts else _NARROW
        self._stencils = [
            _stencil(name, x, share) if matters else [] for x in self._values.tolist()
        ]

    def shorten(self) -> None:
        """There are runs for each node or channel, so they may have to be shorter, and fewer."""
        (samples, burn_in, slots), variants = self._size, sum(map(len, self._stencils))
        effort = DIFFERENCES._replace(
            samples=samples, most_cost=DIFFERENCES.most_cost / max(variants, 1)
        )
        size = ShortRuns(effort, self._measure_set, self._runner).size(1, burn_in)
        self._size = size._replace(slots=min(size.slots, slots))

    def _variant(self, place: int, value: float) -> Simulation:
        values = self._values.copy()
        values[place] = value
        parameters = self._typical.parameters._replace(**{self._name: values})
        return self._typical._replace(parameters=parameters)

    def _averages(self, variants: list[Simulation], size: Size) -> list[Estimate]:
        """Plain time averages, all on one seed."""
        measure_set, (samples, burn_in, slots) = self._measure_set, size
        recipe = Average(burn_in, slots, min(samples, _MOST_GROUPS))
        requests = [Request(counting_steps(x), recipe, 0, samples) for x in variants]
        start, cost, estimates = self._stages.clock(), 0.0, []
        for variant, sums in zip(variants, self._runner.run(requests), strict=True):
            cost += variant._replace(pace=measured_pace(recipe, sums)).work(samples, recipe.length)
            means = means_of(measure_set, variant.engine, Run(recipe, 0, sums))
            values = summarize(measure_set, means)
            estimates.append(Estimate(measure_set, values, samples, burn_in, slots, None, means))
        self._stages.charge(cost, start)
        return estimates

    def _in_time(self, variant: Simulation, runs: int, keeps_burn_in: bool) -> Size:
        """The size at which so many runs fit the time that is left."""
        size, stages = self._size, self._stages
        if not stages.is_timed:
            return size

        def probe(slots: int) -> None:
            self._averages([variant], Size(size.samples, 0, slots))

        unit, length = variant.work(size.samples, 1), size.burn_in + size.slots
        stages.measure_speed(probe, "differences", length, unit * length, runs)
        burn_in, slots = fitted(*size[1:3], stages.cost_left / runs / unit, keeps_burn_in)
        stages.foresee(runs * unit * (burn_in + slots), "the shortest runs")
        self.shortest_burn_in = min(self.shortest_burn_in, burn_in)
        return Size(size.samples, burn_in, slots)

    def derivative(self, slope: Floats, keeps_burn_in: bool = False) -> Derivative:
        """Of `slope · readings`, for each node or channel.

        A time limit may shorten the runs, and their burn-in too unless it `keeps_burn_in`.
        """
        found = np.zeros((2, len(self._values)))
        places = [place for place, stencil in enumerate(self._stencils) if stencil]
        for start in range(0, len(places), _PLACES_AT_ONCE):
            some = places[start : start + _PLACES_AT_ONCE]
            variants = [self._variant(x, value) for x in some for value, _ in self._stencils[x]]
            left = sum(len(self._stencils[x]) for x in places[start:])
            size = self._in_time(variants[0], left, keeps_burn_in)
            with self._stages.part("", len(some) / len(places)):
                runs = iter(self._averages(variants, size))
            for place in some:
                stencil = [(next(runs), weight) for _, weight in self._stencils[place]]
                found[:, place] = self._difference(stencil, slope)
        return Derivative(found[0], found[1], False)

    def _difference(self, runs: list[tuple[Estimate, float]], slope: Floats) -> tuple[float, float]:
        """The runs share their groups of samples, so their noise cancels group by group."""
        value, noise = 0.0, dict[int, Floats]()  # pairs have fewer groups
        (first, _), *others = runs
        for reading, rows in self._measure_set.slices.items():
            base = first.means[reading]
            for run, weight in others:  # the weights add up to 0
                mean = run.means[reading]
                value += weight * float(slope[rows] @ (mean.value - base.value))
                part = weight * slope[rows] @ (mean.noise - base.noise)
                noise[len(part)] = noise.get(len(part), 0) + part
        return value, float(np.sqrt(sum((x**2).sum() for x in noise.values())))
