"""The steady state as a differentiable function of the model's probabilities and its policy."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxcd import checks
from jaxcd.checks import Floats
from jaxcd.engine.kernels.score_products import Credit
from jaxcd.engine.kernels.scores import DIFFERENTIABLE
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.state import Parameters
from jaxcd.engine.vector.random_streams import seed_words
from jaxcd.errors import InputError, explaining_memory, warn
from jaxcd.estimates.custom_objective import CustomObjective
from jaxcd.estimates.likelihood_ratio import Covariances, Derivative, build_credit, with_tails
from jaxcd.estimates.persistent_chains import PolicyGradientChains, ScoreChains, block_lanes
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.standard_errors import mean_and_error
from jaxcd.model.model import Model
from jaxcd.model.spread import PairValues
from jaxcd.model.timescales import link_memory

_MOST_DENSE_NODES = 256
_MOST_CREDITED_NODES = 128


class Gradient(NamedTuple):
    value: float
    gradient: Any
    gradient_se: Any


def _moved_inside(model: Model, name: str, values: Any, arrays: Any = np) -> Any:
    """A coin of probability 0 or 1 is drawn a little inside, so that it shows both sides."""
    memory = link_memory(model)
    low = 0.01 if name == "p_swap" else min(0.01, 0.05 / memory)
    high = 1 - (min(0.01, max(0.5 / memory, 1e-4)) if name == "p_gen" else 0.01)
    return arrays.where(
        values == 0, low, arrays.where(values.astype(np.float32) == 1, high, values)
    )


def too_short(horizon: int) -> str:
    return f"a coin still has an effect near the end of the horizon of {horizon:,} slots"


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


class Relaxation:
    """`smooth(q) -> (v, k)`, made by `relax`."""

    def __init__(
        self,
        measure_set: MeasureSet,
        samples: int,
        slots: int,
        burn_in: int,
        horizon: int,
        reach: int | None,
        seed: int,
        options: dict[str, Any],
    ) -> None:
        self.model, self.samples, self.slots, self.burn_in = (
            measure_set.model,
            samples,
            slots,
            burn_in,
        )
        self.horizon, self.reach, self.seed = horizon, reach, seed
        self._measure_set, self._options = measure_set, options
        self._credits: dict[str, Credit] = {}
        self._simulation = simulation_of(measure_set, seed)
        self._readings = jax.custom_jvp(self._value)
        self._readings.defjvp(self._readings_jvp, symbolic_zeros=True)
        self._policy_effect = jax.custom_vjp(lambda *_: jnp.zeros(measure_set.size, jnp.float32))
        self._policy_effect.defvjp(
            lambda *x: (jnp.zeros(measure_set.size, jnp.float32), x), self._policy_vjp
        )

    def __call__(
        self,
        q: ArrayLike | None = None,
        *,
        p_gen: ArrayLike | None = None,
        p_swap: ArrayLike | None = None,
        p_cons: ArrayLike | None = None,
        policy: Any = None,
        seed: int | Array | None = None,
    ) -> tuple[Array, Array]:
        """v and k, each [nodes], differentiable in every probability that is passed.

        `policy` takes new parameters for the model's `Policy`, and is differentiable in reverse
        mode. A new `seed`, an integer or a JAX key that may be traced, gives fresh noise.
        """
        found = self.measures(
            q, p_gen=p_gen, p_swap=p_swap, p_cons=p_cons, policy=policy, seed=seed
        )
        return found["v"], found["k"]

    def measures(
        self, q: ArrayLike | None = None, *, policy: Any = None, seed: Any = None, **chances: Any
    ) -> dict[str, Array]:
        """As a call, but it gives all measures by name. A ratio of no events is NaN."""
        self._simulation = simulation_of(
            self._measure_set, self.seed
        )  # the policy may read a global
        values, measure_set = self._checked(q=q, **chances), self._measure_set
        words = seed_words(self.seed if seed is None else seed)
        if policy is None:
            vector = self._readings(values, words)
        else:
            policy = self._checked_policy(policy)
            fixed = _without_gradient(values | {"policy": policy})
            vector = self._readings(values | {"policy": fixed["policy"]}, words)
            vector += self._policy_effect(policy, fixed, words)
        return {
            x.name: measure_set.shaped(
                x.over, x.derive(self.model, *measure_set.means(x, vector)), 0
            )
            for x in measure_set.measures
        }

    def gradient(self, objective: Callable[..., Any], wrt: str = "q", at: Any = None) -> Gradient:
        """The derivative of `objective(v, k)` with its standard error, as NumPy values.

        The objective may also name other measures as its arguments. The derivative is taken at
        the model's value of `wrt`, or at `at`, and has the shape of that value. With p_cons by
        pair, it is for a shift of all pairs together. It is NaN where it is unknown, because a
        coin showed one side too rarely. `wrt="policy"` is for the policy's parameters.
        For the others, it warns if the horizon proves too short.
        """
        checks.choice("parameter", wrt, (*DIFFERENTIABLE, "policy"))
        self._simulation = simulation_of(self._measure_set, self.seed)
        function, seed = CustomObjective(objective, self._measure_set), seed_words(self.seed)
        if wrt == "policy":
            values = {
                wrt: self._checked_policy(self._simulation.parameters.policy if at is None else at)
            }
            value, slope = function(self._run(values, seed, {}).mean)
            found = self._policy_gradients(values, seed, slope)
            error = jax.tree.map(lambda x: mean_and_error(np.moveaxis(x, 0, -1))[1], found)
            return Gradient(value, jax.tree.map(lambda x: x.mean(0), found), error)
        own = getattr(self.model, wrt)
        by_pair = at is None and isinstance(own, PairValues)
        values = {wrt: own.table} if by_pair else self._checked(**{wrt: own if at is None else at})
        credit = with_tails(self._credit(wrt))
        mean, sample = self._differentiate(values, seed, {wrt: credit})
        value, slope = function(mean)
        found = sample.derivative(wrt, credit, slope, by_pair or np.ndim(values[wrt]) == 0)
        if found.cut_short:
            warn(f"{too_short(self.horizon)}, so the derivative is biased; raise horizon")
        return Gradient(value, found.value, found.error)

    def _derivatives(self, name: str, slope: Floats, runner: Runner) -> Derivative:
        """Of `slope · readings` in each node's or channel's value, with their errors."""
        own = getattr(self.model, name)
        own = np.asarray(own.table if isinstance(own, PairValues) else own)
        moved = _moved_inside(self.model, name, own)
        # A dead channel that came to life would change the derivatives of all the others.
        values = {name: np.where(own == 0, 0, moved) if name == "p_gen" else moved}
        credit = with_tails(self._credit(name))
        sample = self._run(values, seed_words(self.seed), {name: credit}, runner)
        return sample.derivative(name, credit, slope, name == "p_cons")

    def _checked(self, **given: Any) -> dict[str, Any]:
        network, values = self.model.network, {}
        sizes = {"q": len(network.nodes), "p_swap": len(network.nodes), "p_gen": len(network.edges)}
        for name, value in given.items():
            if value is None:
                continue
            checks.choice("parameter", name, DIFFERENTIABLE)
            if not _is_traced(value):
                value = checks.numbers(name, value, checks.PROBABILITY)
            values[name] = jnp.asarray(value, jnp.float32)
            if values[name].shape not in ((), (sizes.get(name),)):
                expected = f"one value or {sizes[name]}" if name in sizes else "one value"
                raise InputError(f"{name} must be {expected}, got shape {values[name].shape}")
        return values

    def _checked_policy(self, given: Any) -> Any:
        own = self._simulation.parameters.policy
        if own is None:
            raise InputError(
                "the model's policy has no parameters; make it a Policy(function, parameters)"
            )
        shapes = [jax.tree.map(np.shape, each) for each in (own, given)]
        if shapes[0] != shapes[1]:
            raise InputError(f"policy must be shaped as the model's, {shapes[0]}, got {shapes[1]}")
        return jax.tree.map(lambda x, like: jnp.asarray(x, like.dtype), given, own)

    def _credit(self, name: str) -> Credit:
        if name not in self._credits:
            reach, most = self.reach, len(self.model.network.nodes)
            if reach is None and most > _MOST_DENSE_NODES:
                reach, most = 2 * self.model.max_length, _MOST_CREDITED_NODES
            self._credits[name] = build_credit(
                name, self._measure_set, self._simulation, reach, most
            )
        return self._credits[name]

    def _parameters(self, values: dict[str, Any]) -> Parameters:
        """Known values are checked, and take the shapes that the kernels were compiled for."""
        parameters = self._simulation.parameters
        if _is_traced(values):
            return parameters._replace(**values)
        known = {name: jax.device_get(x) for name, x in values.items()}
        for name in known.keys() - {"policy"}:
            shape = np.shape(known[name] if name == "p_cons" else getattr(parameters, name))
            known[name] = np.full(
                shape, checks.numbers(name, known[name], checks.PROBABILITY), np.float32
            )
        return parameters._replace(**known)

    @contextlib.contextmanager
    def _running(self, work: float, runner: Runner | None = None) -> Iterator[Runner]:
        with (
            contextlib.nullcontext(runner)
            if runner
            else Runner("differentiating", **self._options) as used
        ):
            used.progress.expect(work)
            with explaining_memory("lower samples, threads or reach"):
                yield used

    def _run(
        self,
        values: dict[str, Any],
        seed: Any,
        credits: dict[str, Credit],
        runner: Runner | None = None,
    ) -> Covariances:
        """On all cores if the values are known, else as part of the program being traced."""
        parameters = self._parameters(values)
        chains = ScoreChains(self._measure_set, self._simulation, credits, self.samples)
        if _is_traced((values, seed)):
            return chains.traced(parameters, seed, self.burn_in, self.slots, self.horizon)
        with self._running(chains.work(self.burn_in + self.slots), runner) as used:
            blocks = chains.start(np.asarray(seed))
            return chains.advance(blocks, parameters, used, self.burn_in, self.slots, self.horizon)[
                1
            ]

    def _value(self, values: dict[str, Any], seed: Any) -> Array:
        return jnp.asarray(self._run(values, seed, {}).mean, jnp.float32)

    def _differentiate(
        self, values: dict[str, Any], seed: Any, credits: dict[str, Credit]
    ) -> tuple[Any, Covariances]:
        """The readings, and a run with scores. They differ only if a probability is 0 or 1."""
        traced = _is_traced((values, seed))
        arrays: Any = jnp if traced else np
        moved = {
            x: _moved_inside(self.model, x, arrays.asarray(values[x]), arrays) for x in credits
        }
        sample = self._run(values | moved, seed, credits)
        at_edge = sum((moved[name] != arrays.asarray(values[name])).sum() for name in moved) > 0
        if traced:
            return lax.cond(
                at_edge, lambda: self._run(values, seed, {}).mean, lambda: sample.mean
            ), sample
        return (self._run(values, seed, {}) if at_edge else sample).mean, sample

    def _readings_jvp(self, primals: Any, tangents: Any) -> tuple[Array, Array]:
        values, seed = primals
        changes = {x: tangents[0][x] for x in values.keys() - {"policy"}}
        names = sorted(x for x in changes if not isinstance(changes[x], SymbolicZero))
        credits = {name: self._credit(name) for name in names}
        mean, sample = self._differentiate(values, seed, credits)
        mean = jnp.asarray(mean, jnp.float32)
        result = jnp.zeros_like(mean)
        for name, credit in credits.items():
            slopes = jnp.asarray(sample.by_entry(name, credit).sum(-1) / self.samples, jnp.float32)
            change = jnp.broadcast_to(changes[name], len(credit.score_row))[credit.source]
            result += jax.ops.segment_sum(slopes * change, credit.reading, len(mean))
        return mean, result

    def _policy_gradients(self, values: dict[str, Any], seed: Any, slope: Any) -> Any:
        """One for each block and window, on a first axis; or their mean alone, if it is traced."""
        lanes = block_lanes(self._simulation, self.samples)
        chains = PolicyGradientChains(
            self._measure_set,
            self._simulation,
            self._credit("q"),
            self.samples,
            lanes,
            self.horizon,
        )
        skipped, windows = (-(-x // chains.slots) for x in (self.burn_in, self.slots))
        parameters = self._parameters(values)
        if _is_traced((values, seed, slope)):
            return jax.tree.map(
                lambda x: x[None], chains.traced(parameters, seed, slope, skipped, windows)
            )
        windows, found = skipped + max(2, windows), []
        with self._running(chains.work(windows * chains.slots)) as runner:
            blocks = chains.start(np.asarray(seed))
            for _ in range(windows):
                blocks, gradients, _ = chains.advance(blocks, parameters, np.asarray(slope), runner)
                found.append(gradients)
        return jax.tree.map(lambda *x: np.concatenate(x), *found[skipped:])

    def _policy_vjp(self, inputs: Any, cotangent: Array) -> Any:
        _, values, seed = inputs
        found = self._policy_gradients(values, seed, cotangent)
        return jax.tree.map(lambda x: jnp.asarray(x.mean(0)), found), None, None


def _without_gradient(tree: Any) -> Any:
    return jax.tree.map(lax.stop_gradient, tree)
