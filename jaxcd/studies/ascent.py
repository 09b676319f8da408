"""Stochastic gradient ascent over q, with chains that keep running between updates.

The search runs in stages. Each has a smaller step, twice the slots and a longer view than the
one before, and the search ends when a stage no longer improves on the last.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxcd.base.checks import Floats
from jaxcd.estimates.chains import Ensemble
from jaxcd.estimates.credit import build_credit
from jaxcd.estimates.mixing import memory_slots
from jaxcd.estimates.relaxation import inset
from jaxcd.kernels.crediting import CHUNKS_IN_HORIZON
from jaxcd.running.runner import Runner
from jaxcd.running.work import simulation_of
from jaxcd.studies.problem import Problem

_SAMPLES = 128
_STEPS = 40
_FEWEST_STAGES, _MOST_STAGES = 3, 10
_SETTLED = 1e-3  # the change between stages, relative to the objective, at which to stop
_MOST_DENSE_NODES, _MOST_CREDITED_NODES, _REACH = 16, 96, 5
_ADAM = optax.scale_by_adam(b1=0.6, b2=0.95, eps=1e-12)
_adam_update = jax.jit(_ADAM.update)


class _Stage(NamedTuple):
    rate: float
    slots: int
    horizon: int
    reach: int
    penalty: float
    softness: float

    @classmethod
    def number(cls, number: int, memory: int) -> "_Stage":
        chunk = math.ceil(memory * min(2, 0.5 * 1.5**number) / CHUNKS_IN_HORIZON)
        return cls(
            rate=0.12 * 0.6**number,
            slots=chunk * math.ceil(memory * 2 ** (number - 1) / chunk),
            horizon=chunk * CHUNKS_IN_HORIZON,
            reach=min(_REACH, 3 + number // 2),
            penalty=10 * 1.6**number,
            softness=0.05 * 0.6**number,
        )


class _Position(NamedTuple):
    """All that one stage hands to the next. q = sin²(angle), which evens out the noise."""

    blocks: list[Any]
    angle: Floats
    adam: Any
    multipliers: Floats
    readings: Floats  # a running mean
    steps: Floats  # [steps, 3 + variables]: work, objective, worst shortfall, then each q


class _Summary(NamedTuple):
    angle: Floats
    pull: Floats  # the mean gradient in units of its standard error
    readings: Floats
    noise: float  # of the objective


class Ascent(NamedTuple):
    inside: Floats  # the variables as found
    snapped: Floats  # with those that press against 0 or 1 set there
    readings: Floats  # over the last stage
    steps: Floats
    settled: bool


class Climber:
    """Compiled once, it serves any problem with the same model and probed pairs."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        model = problem.model
        self._runner, self._memory = runner, memory_slots(model)
        self._simulation = simulation_of(model, 0, paired=problem.paired)
        # Far nodes add more noise than signal to a coin's credit.
        reach = None if problem.nodes <= _MOST_DENSE_NODES else _REACH
        self._credit = build_credit(
            "q", model.network, self._simulation, reach, _MOST_CREDITED_NODES
        )
        self._ensemble = Ensemble(self._simulation, {"q": self._credit}, _SAMPLES)
        edge = math.asin(inset(model) ** 0.5)
        self._bounds = edge, math.pi / 2 - edge

    def climb(
        self, problem: Problem, start: Floats, seed: int, margin: float, max_work: float | None
    ) -> Ascent:
        """`margin` is how far inside each minimum to aim, so that a fresh run still meets it."""
        angle = np.clip(np.arcsin(start**0.5), *self._bounds)
        warm_up = _Stage.number(0, self._memory)._replace(slots=self._memory)
        self._runner.progress.expect(self._ensemble.work(2 * self._memory))
        blocks, sample = self._advance(
            problem, self._ensemble.start(seed), angle, warm_up, self._memory
        )
        first = [_SAMPLES * 2 * self._memory, *problem.standing(sample.mean), *np.sin(angle) ** 2]
        adam = _ADAM.init(angle.astype(np.float32))
        position = _Position(
            blocks, angle, adam, np.zeros(len(problem.rows)), sample.mean, np.array([first])
        )

        before, settled = None, False
        summary = _Summary(angle, np.zeros_like(angle), sample.mean, math.inf)
        for number in range(_MOST_STAGES):
            stage = _Stage.number(number, self._memory)
            if max_work and position.steps[-1, 0] + _SAMPLES * _STEPS * stage.slots > max_work:
                break
            position, summary = self._checkpointed(
                f"ascent/{seed}/{number}",
                (position, summary),
                functools.partial(self._run_stage, problem, position, stage, margin),
            )
            if (
                before is not None
                and number + 1 >= _FEWEST_STAGES
                and _agree(problem, before, summary)
            ):
                settled = True
                break
            before = summary

        inside = np.sin(summary.angle) ** 2
        low = (summary.angle < self._bounds[0] + 2 * stage.rate) & (summary.pull < 1)
        high = (summary.angle > self._bounds[1] - 2 * stage.rate) & (summary.pull > -1)
        return Ascent(
            inside,
            np.select([low, high], [0, 1], inside),
            summary.readings,
            position.steps,
            settled,
        )

    def _checkpointed(self, key: str, template: Any, compute: Callable[[], Any]) -> Any:
        journal = self._runner.journal
        if journal and (stored := journal.get(key)):
            return jax.tree.unflatten(jax.tree.structure(template), stored.values())
        result = compute()
        if journal:
            journal.put({key: {str(i): leaf for i, leaf in enumerate(jax.tree.leaves(result))}})
        return result

    def _advance(
        self, problem: Problem, blocks: list[Any], angle: Floats, stage: _Stage, burn_in: int = 0
    ) -> Any:
        q = problem.q_of(np.sin(angle) ** 2).astype(np.float32)
        parameters = self._simulation.parameters._replace(q=q)
        return self._ensemble.advance(
            blocks, parameters, self._runner, burn_in, stage.slots, stage.horizon
        )

    def _run_stage(
        self, problem: Problem, position: _Position, stage: _Stage, margin: float
    ) -> tuple[_Position, _Summary]:
        blocks, angle, adam, multipliers, readings, steps = position
        progress, credit = self._runner.progress, self._credit
        progress.expect(self._ensemble.work(_STEPS * stage.slots))
        record, log = [], list(steps)
        for _ in range(_STEPS):
            blocks, sample = self._advance(problem, blocks, angle, stage)

            # An augmented Lagrangian, with the objective and each minimum scaled to about 1.
            _, slope = problem.objective(readings, stage.softness)
            slope /= _size(slope, readings)
            scale = np.maximum(problem.minimums, 0.05)
            violation = (problem.minimums + margin - readings[problem.rows]) / scale
            np.add.at(
                slope, problem.rows, np.maximum(0, multipliers + stage.penalty * violation) / scale
            )
            multipliers = np.maximum(0, multipliers + stage.penalty / 8 * violation)

            weights = slope[credit.reading] * (credit.hops <= stage.reach)
            derivatives = sample.covariances("q", credit).sum(-1) / _SAMPLES
            per_node = np.bincount(credit.source, weights * derivatives, problem.nodes)
            gradient = problem.by_variable(per_node) * np.sin(2 * angle)
            record.append((angle, gradient, sample.mean))
            standing = problem.standing(sample.mean)
            log.append([log[-1][0] + _SAMPLES * stage.slots, *standing, *np.sin(angle) ** 2])
            progress.label = f"optimizing, objective {standing[0]:.4g}"

            update, adam = _adam_update(gradient.astype(np.float32), adam)
            angle = np.clip(angle + stage.rate * np.asarray(update, float), *self._bounds)
            readings = (readings + sample.mean) / 2

        # The first steps of a stage are still on their way.
        angles, gradients, means = map(np.array, zip(*record[_STEPS // 4 :], strict=True))
        pull = gradients.mean(0) * len(gradients) ** 0.5 / (gradients.std(0) + 1e-30)
        noise = (means @ problem.objective(means.mean(0))[1]).std() / len(means) ** 0.5
        summary = _Summary(angles.mean(0), pull, means.mean(0), noise)
        return _Position(blocks, angle, adam, multipliers, readings, np.array(log)), summary


def _size(slope: Floats, readings: Floats) -> float:
    """The objective's scale: what it changes by if every reading doubles."""
    return float(abs(slope) @ np.maximum(readings, 0.05)) or 1.0


def _agree(problem: Problem, before: _Summary, now: _Summary) -> bool:
    value, slope = problem.objective(now.readings)
    allowed = _SETTLED * _size(slope, now.readings)
    change = abs(value - problem.objective(before.readings)[0])
    gaps = [
        np.maximum(0, 1 - x.readings[problem.rows] / np.maximum(problem.minimums, 1e-9))
        for x in (before, now)
    ]
    steady = (abs(gaps[0] - gaps[1]) < 2 * _SETTLED).all()
    return bool(change < allowed and now.noise < allowed / 2 and steady)
