"""Stochastic gradient ascent with Adam, on an augmented Lagrangian of a problem.

The gradients are likelihood-ratio estimates from persistent chains. The objective is linearized at
a running mean of the readings, not at those of the step itself, whose noise would bias the step.

The method of multipliers holds a search to its minimums. Unlike in the textbook, the multipliers
move a little at every step, with no inner solve. Each violation is relative to its minimum and is
capped, so that one noisy step cannot throw the search.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
import optax

from jaxcd.custom_types import Floats, Tree
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.filling import filling_samples
from jaxcd.estimates.likelihood_ratio import build_pairing
from jaxcd.estimates.persistent_chains import Block
from jaxcd.estimates.simulation import simulation_of
from jaxcd.search.problem import Problem, size_of

REACH = 5  # hops within which a node's draws count: far nodes add more noise than signal
_MAX_DENSE_NODES, _MAX_PAIRED_NODES = 16, 96

Point = TypeVar("Point")  # a tree of arrays

# From the blocks, the point and a slope: the blocks run on, the gradient of `slope · readings`
# at the point, and the readings.
Estimator = Callable[[list[Block], Point, Floats], tuple[list[Block], Point, Floats]]


class AugmentedLagrangian(NamedTuple):
    readings: Floats  # a running mean
    multipliers: Floats

    @classmethod
    def start(cls, problem: Problem, readings: Floats) -> "AugmentedLagrangian":
        return cls(readings, np.zeros(len(problem.requirements.minimums)))

    def slope(
        self, problem: Problem, penalty: float, softness: float, margin: float
    ) -> tuple[Floats, "AugmentedLagrangian"]:
        """What a unit of each reading is worth; the objective and each minimum count about 1.

        `margin` is how far inside each minimum to aim, so that a fresh run still meets it.
        """
        _, slope = problem.objective(self.readings, softness)
        slope *= problem.sign / size_of(slope, self.readings)
        minimums = problem.requirements.minimums
        if not minimums:
            return slope, self
        # A rate or a time has no natural unit, so its bound is the unit.
        scale = np.array([max(abs(x.value), 1e-30 if x.measure.unit else 0.05) for x in minimums])
        inside = margin * np.where([bool(x.measure.unit) for x in minimums], scale, 1)
        gaps = problem.requirements.gaps(problem.reached(self.readings))
        violation = np.minimum(3, (gaps + inside) / scale)
        pressure = np.maximum(0, self.multipliers + penalty * violation) / scale
        slope += problem.slope_of_bounds(self.readings, pressure * [x.sign for x in minimums])
        multipliers = np.maximum(0, self.multipliers + penalty / 8 * violation)
        return slope, self._replace(multipliers=multipliers)

    def after(self, readings: Floats, weight: float) -> "AugmentedLagrangian":
        return self._replace(readings=(1 - weight) * self.readings + weight * readings)


class Position(NamedTuple, Generic[Point]):
    """All that one step hands to the next."""

    blocks: list[Block]
    point: Point
    adam: optax.OptState
    lagrangian: AugmentedLagrangian
    steps: Floats  # [steps, 3]: the work so far, the objective, the worst shortfall


class GradientAscent(Generic[Point]):
    """What a search over q and the training of a policy share. Each moves its own kind of point."""

    ADAM: optax.GradientTransformation
    FORGETTING: float  # the weight of the latest readings in their running mean

    def __init__(self, problem: Problem, margin: float, runner: Runner) -> None:
        """`margin` is how far inside each minimum to aim."""
        self.problem, self.margin, self.runner = problem, margin, runner
        self.simulation = simulation_of(problem.measure_set, 0)
        reach = None if len(problem.model.network.nodes) <= _MAX_DENSE_NODES else REACH
        self.pairing = build_pairing(
            "q", problem.measure_set, self.simulation, reach, _MAX_PAIRED_NODES
        )
        self._update = jax.jit(self.ADAM.update)

    def _filling(self, usual: int, slots: float) -> int:
        """The samples of the chains, as far as the limits pay for so many plain `slots` of each."""
        simulation = self.simulation
        most = self.runner.stages.affordable(simulation.work(1, 1)) / slots
        return filling_samples(simulation, self.runner.device_shape(simulation), usual, most=most)

    def _observe(
        self, estimate: Estimator[Point], blocks: list[Block], point: Point, slope: Floats
    ) -> tuple[list[Block], Point, Floats, Floats]:
        stages = self.runner.stages
        before = stages.spent
        blocks, gradient, readings = estimate(blocks, point, slope)
        readings = self.problem.floored(readings, stages.spent - before)
        standing = self.problem.standing(readings)
        self.runner.progress.note = f"objective {standing[0]:.4g}"
        return blocks, gradient, readings, np.array([[stages.spent, *standing]])

    def start(
        self, estimate: Estimator[Point], blocks: list[Block], point: Point
    ) -> Position[Point]:
        no_slope = np.zeros(self.problem.measure_set.size)
        blocks, _, readings, row = self._observe(estimate, blocks, point, no_slope)
        adam = self.ADAM.init(_float32(point))
        return Position(blocks, point, adam, AugmentedLagrangian.start(self.problem, readings), row)

    def step(
        self,
        estimate: Estimator[Point],
        position: Position[Point],
        penalty: float,
        softness: float,
    ) -> tuple[Position[Point], Point, Point, Floats]:
        """The position with its point not yet moved, the direction, the gradient, the readings."""
        slope, lagrangian = position.lagrangian.slope(self.problem, penalty, softness, self.margin)
        blocks, gradient, readings, row = self._observe(
            estimate, position.blocks, position.point, slope
        )
        direction, adam = self._update(_float32(gradient), position.adam)
        lagrangian = lagrangian.after(readings, self.FORGETTING)
        steps = np.vstack([position.steps, row])
        after = Position(blocks, position.point, adam, lagrangian, steps)
        return after, jax.device_get(direction), gradient, readings


def _float32(tree: Tree) -> Tree:
    return jax.tree.map(lambda x: x.astype(np.float32), tree)
