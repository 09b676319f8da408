"""Steady-state v and k as a differentiable function of the model's probabilities."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxcd.base import checks, limits
from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError
from jaxcd.estimates.chains import Ensemble
from jaxcd.estimates.credit import Sample, build_credit
from jaxcd.estimates.mixing import default_burn_in, memory_slots
from jaxcd.lanes.draws import seed_words
from jaxcd.model.model import Model, check_model
from jaxcd.model.spread import PairValues
from jaxcd.rules.scores import DIFFERENTIABLE
from jaxcd.running.runner import Runner
from jaxcd.running.work import simulation_of

Objective = Callable[[Array, Array], ArrayLike]

_MOST_DENSE_NODES = 256
_MOST_CREDITED_NODES = 128


class Gradient(NamedTuple):
    value: float
    gradient: Floats
    gradient_se: Floats


def inset(model: Model) -> float:
    """How far inside 0 or 1 a coin is drawn, so that it shows both sides."""
    return min(0.01, 0.5 / memory_slots(model))


def _moved_inside(model: Model, values: Any, arrays: Any = np) -> Any:
    step = inset(model)
    return arrays.where(
        values < 2.0**-31, step, arrays.where(values.astype(np.float32) == 1, 1 - step, values)
    )


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


class Relaxation:
    """`smooth(q) -> (v, k)`, made by `relax`."""

    def __init__(
        self,
        model: Model,
        samples: int,
        slots: int,
        burn_in: int,
        horizon: int,
        reach: int | None,
        seed: int,
        threads: int | None,
        progress: bool,
    ) -> None:
        self.model, self.samples, self.slots, self.burn_in = model, samples, slots, burn_in
        self.horizon, self.reach, self.seed = horizon, reach, seed
        self._options: dict[str, Any] = {"threads": threads, "progress": progress}
        self._simulation = simulation_of(model, seed)
        self._ensembles: dict[tuple[str, ...], Ensemble] = {}
        self._readings = jax.custom_jvp(self._value)
        self._readings.defjvp(self._readings_jvp, symbolic_zeros=True)

    def __call__(
        self,
        q: ArrayLike | None = None,
        *,
        p_gen: ArrayLike | None = None,
        p_swap: ArrayLike | None = None,
        p_cons: ArrayLike | None = None,
        seed: int | Array | None = None,
    ) -> tuple[Array, Array]:
        """v and k, each [nodes], differentiable in every probability that is passed.

        A new `seed`, an integer or a JAX key that may be traced, gives fresh noise.
        """
        values = self._checked(q=q, p_gen=p_gen, p_swap=p_swap, p_cons=p_cons)
        words = seed_words(self.seed if seed is None else seed)
        v, k = jnp.split(self._readings(values, words), 2)
        return v, k

    def gradient(
        self, objective: Objective, wrt: str = "q", at: ArrayLike | None = None
    ) -> Gradient:
        """The derivative of `objective(v, k)` with its standard error, as NumPy values.

        It is taken at the model's value of `wrt`, or at `at`, and has the shape of that value.
        With p_cons by pair, it is the derivative for a shift of all pairs together.
        """
        checks.choice("parameter", wrt, DIFFERENTIABLE)
        own = getattr(self.model, wrt)
        by_pair = at is None and isinstance(own, PairValues)
        values = {wrt: own.table} if by_pair else self._checked(**{wrt: own if at is None else at})
        mean, sample = self._differentiate(values, seed_words(self.seed), (wrt,))
        value, cotangent = jax.value_and_grad(lambda x: objective(*jnp.split(x, 2)))(
            jnp.asarray(mean)
        )
        credit = self._ensemble((wrt,)).credits[wrt]
        sums = sample.pullback(wrt, credit, np.asarray(cotangent)[credit.reading])
        single = by_pair or np.ndim(values[wrt]) == 0
        return Gradient(float(value), *sample.mean_and_error(sums.sum(0) if single else sums))

    def _checked(self, **given: Any) -> dict[str, Any]:
        network, values = self.model.network, {}
        sizes = {"q": len(network.nodes), "p_swap": len(network.nodes), "p_gen": len(network.edges)}
        for name, value in given.items():
            if value is None:
                continue
            if not _is_traced(value):
                value = checks.numbers(name, value, checks.PROBABILITY)
            values[name] = jnp.asarray(value, jnp.float32)
            if values[name].shape not in ((), (sizes.get(name),)):
                expected = f"one value or {sizes[name]}" if name in sizes else "one value"
                raise InputError(f"{name} must be {expected}, got shape {values[name].shape}")
        return values

    def _ensemble(self, names: tuple[str, ...]) -> Ensemble:
        if names not in self._ensembles:
            network, simulation = self.model.network, self._simulation
            reach, most = self.reach, len(network.nodes)
            if reach is None and most > _MOST_DENSE_NODES:
                reach, most = 2 * self.model.max_length, _MOST_CREDITED_NODES
            credits = {name: build_credit(name, network, simulation, reach, most) for name in names}
            self._ensembles[names] = Ensemble(simulation, credits, self.samples)
        return self._ensembles[names]

    def _run(
        self,
        values: dict[str, Any],
        seed: Any,
        names: tuple[str, ...],
        runner: Runner | None = None,
    ) -> Sample:
        """On all cores if the values are known, else as part of the program being traced."""
        ensemble, parameters = self._ensemble(names), self._simulation.parameters
        if _is_traced((values, seed)):
            parameters = parameters._replace(**values)
            return ensemble.traced(parameters, seed, self.burn_in, self.slots, self.horizon)
        for name, value in values.items():
            shape = np.shape(value if name == "p_cons" else getattr(parameters, name))
            known = checks.numbers(name, value, checks.PROBABILITY)
            parameters = parameters._replace(**{name: np.full(shape, known, np.float32)})
        with (
            contextlib.nullcontext(runner)
            if runner
            else Runner("differentiating", **self._options) as runner
        ):
            runner.progress.expect(ensemble.work(self.burn_in + self.slots))
            blocks = ensemble.start(np.asarray(seed))
            return ensemble.advance(
                blocks, parameters, runner, self.burn_in, self.slots, self.horizon
            )[1]

    def _value(self, values: dict[str, Any], seed: Any) -> Array:
        return jnp.asarray(self._run(values, seed, ()).mean, jnp.float32)

    def _differentiate(
        self, values: dict[str, Any], seed: Any, names: tuple[str, ...]
    ) -> tuple[Any, Sample]:
        """The readings, and a run with scores. They differ only if a probability is 0 or 1."""
        traced = _is_traced((values, seed))
        arrays: Any = jnp if traced else np
        moved = {
            name: _moved_inside(self.model, arrays.asarray(values[name]), arrays) for name in names
        }
        sample = self._run(values | moved, seed, names)
        at_edge = sum((moved[name] != arrays.asarray(values[name])).sum() for name in names) > 0
        if traced:
            return lax.cond(
                at_edge, lambda: self._run(values, seed, ()).mean, lambda: sample.mean
            ), sample
        return (self._run(values, seed, ()) if at_edge else sample).mean, sample

    def _readings_jvp(self, primals: Any, tangents: Any) -> tuple[Array, Array]:
        values, seed = primals
        changes = {name: x for name, x in tangents[0].items() if not isinstance(x, SymbolicZero)}
        names = tuple(sorted(changes))
        mean, sample = self._differentiate(values, seed, names)
        mean = jnp.asarray(mean, jnp.float32)
        result = jnp.zeros_like(mean)
        for name, credit in self._ensemble(names).credits.items():
            slopes = jnp.asarray(
                sample.covariances(name, credit).sum(-1) / self.samples, jnp.float32
            )
            change = jnp.broadcast_to(changes[name], len(credit.score_row))[credit.source]
            result += jax.ops.segment_sum(slopes * change, credit.reading, len(mean))
        return mean, result


def derivatives(
    smooth: Relaxation, name: str, slope: Floats, runner: Runner
) -> tuple[Floats, Floats]:
    """The derivative of `slope · (v, k)` in each node's or channel's value, and its error."""
    own = getattr(smooth.model, name)
    values = {
        name: _moved_inside(
            smooth.model, np.asarray(own.table if isinstance(own, PairValues) else own)
        )
    }
    sample = smooth._run(values, seed_words(smooth.seed), (name,), runner)
    credit = smooth._ensemble((name,)).credits[name]
    sums = sample.pullback(name, credit, slope[credit.reading])
    return sample.mean_and_error(sums.sum(0) if name == "p_cons" else sums)


def relax(
    model: Model,
    samples: int = 256,
    slots: int = 20_000,
    seed: int = 0,
    *,
    burn_in: int | None = None,
    horizon: int | None = None,
    reach: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Relaxation:
    """The steady state as a function `q -> (v, k)` for `jax.grad`, `jacobian`, `jit` and `vmap`.

    Its value is that of `steady_state` with the same samples, burn-in, slots and seed. Its
    derivative credits each coin with what follows within `horizon` slots, by default twice the
    chain's memory, and within `reach` hops: by default everywhere, or 2·M above 256 nodes.
    """
    check_model(model)
    horizon = checks.count("horizon", 2 * memory_slots(model) if horizon is None else horizon)
    burn_in = checks.count("burn_in", default_burn_in(model) if burn_in is None else burn_in, 0)
    slots = checks.count("slots", slots, most=limits.SLOTS - burn_in)
    reach = None if reach is None else checks.count("reach", reach, 0)
    samples = checks.count("samples", samples, 2)
    return Relaxation(
        model, samples, slots, burn_in, horizon, reach, checks.seed_value(seed), threads, progress
    )
