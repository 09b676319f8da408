"""The steady state as a differentiable function of the model's probabilities and its policy.

The value is a plain time average of the exact model. Custom JVP and VJP rules give it the
likelihood-ratio (score-function) gradient, since no gradient flows through integer state. Unlike
a Gumbel-softmax relaxation, this changes nothing in the simulation. A probability of exactly 0 or 1
has no score, so its derivative is taken a little inside, in a second run.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple, TypedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxcd import checks
from jaxcd.custom_types import Floats, Tree
from jaxcd.engine.kernels.scores import DIFFERENTIABLE, ScorePairing
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.pure import refusing_derivatives
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.state import Parameters
from jaxcd.engine.vector.random_streams import seed_words
from jaxcd.errors import InputError, explaining_memory, warn
from jaxcd.estimates.custom_objective import CustomObjective, Objective
from jaxcd.estimates.likelihood_ratio import Covariances, Derivative, build_pairing, with_tails
from jaxcd.estimates.persistent_chains import PolicyGradientChains, ScoreChains, Seed
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.standard_errors import mean_and_error
from jaxcd.model.model import Model
from jaxcd.model.spread import PairValues
from jaxcd.model.timescales import link_mixing_time
from jaxcd.parameters import IMPROVABLE, PARAMETERS

_MAX_DENSE_NODES = 256
_MAX_PAIRED_NODES = 128
_ONLY_FIRST = (
    "relax gives only first derivatives; for a second one, take finite differences of the first"
)


# By name: arrays of probabilities, known or traced, and under "policy" any tree of arrays.
_Values = dict[str, Any]


class RunnerOptions(TypedDict, total=False):
    threads: int | None
    progress: bool


class Gradient(NamedTuple):
    """An objective's value, its derivative, and the standard error of that derivative."""

    value: float
    gradient: Any  # an array, or a tree of arrays for a policy
    gradient_se: Any


def _moved_inside(
    model: Model, name: str, values: Floats | Array, arrays: ModuleType = np
) -> Floats | Array:
    """A probability of 0 or 1 is moved a little inside, so that its draws have both outcomes."""
    mixing_time = link_mixing_time(model)
    low = 0.01 if name == "p_swap" else min(0.01, 0.05 / mixing_time)
    high = 1 - (min(0.01, max(0.5 / mixing_time, 1e-4)) if name == "p_gen" else 0.01)
    return arrays.where(
        values == 0, low, arrays.where(values.astype(np.float32) == 1, high, values)
    )


def too_short(horizon: int) -> str:
    return f"a random draw still has an effect near the end of the horizon of {horizon:,} slots"


def _is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _check_differentiable(name: str, *also: str) -> None:
    if name not in (*DIFFERENTIABLE, *also) and name in (*PARAMETERS, *IMPROVABLE):
        remedy = f"for another {name}, give it to the Model and call relax again"
        if name in IMPROVABLE:
            remedy += f'; for the derivative in it, call sensitivities(model, wrt="{name}")'
        raise InputError(
            f"a Relaxation can vary only {', '.join(DIFFERENTIABLE)} and policy; {remedy}"
        )
    checks.choice("parameter", name, (*DIFFERENTIABLE, *also))


class Relaxation:
    """The steady state as a function `q -> (v, k)` that JAX can differentiate. `relax` makes one.

    Its attributes `model`, `samples`, `slots`, `burn_in`, `horizon`, `reach` and `seed` hold the
    settings of `relax`, with the defaults filled in.

    Args:
        measure_set: the model, and what is measured of it.
        samples: the number of independent runs.
        slots: the slots of each run that are averaged.
        burn_in: the slots that are left out at the start of each run.
        horizon: the slots after a random draw in which its effect is counted.
        reach: the hops from a random draw within which its effect is counted, or None to choose.
        seed: the seed of the random numbers.
        options: `threads` and `progress`, as `relax` takes them.

    Example:
        >>> import jax, jaxcd
        >>> smooth = jaxcd.relax(jaxcd.Model(jaxcd.Network.load("chain:3")), slots=2000)
        >>> jax.grad(lambda q: smooth(q)[0].sum())(0.5)  # doctest: +SKIP
    """

    def __init__(
        self,
        measure_set: MeasureSet,
        samples: int,
        slots: int,
        burn_in: int,
        horizon: int,
        reach: int | None,
        seed: int,
        options: RunnerOptions,
    ) -> None:
        self.model, self.samples = measure_set.model, samples
        self.slots, self.burn_in = slots, burn_in
        self.horizon, self.reach, self.seed = horizon, reach, seed
        self._measure_set, self._options = measure_set, options
        self._pairings: dict[str, ScorePairing] = {}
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
        policy: object = None,
        seed: int | Array | None = None,
        **others: object,
    ) -> tuple[Array, Array]:
        """Simulate the steady state, differentiably in every probability that is passed.

        Args:
            q: the swap probability, for all nodes or for each (default: the model's).
            policy: new parameters for the model's `Policy`, which are differentiable in reverse
                mode.
            seed: an integer or a JAX key, which may be traced (default: that of `relax`). A new one
                gives fresh noise.
            p_gen: the generation probability, for all channels or for each (default: the model's).
            p_swap: the success of a swap, for all nodes or for each (default: the model's).
            p_cons: the consumption probability of all pairs (default: the model's).
            **others: any other parameter is refused, since it must be given to the `Model`.

        Returns:
            The partners v and the links k, each of shape [nodes].

        Example:
            >>> import jaxcd
            >>> smooth = jaxcd.relax(jaxcd.Model(jaxcd.Network.load("chain:3")), slots=2000)
            >>> v, k = smooth(0.5, p_gen=0.8)  # doctest: +SKIP
        """
        for name in others:
            _check_differentiable(name, "policy", "seed")
        probabilities = {"p_gen": p_gen, "p_swap": p_swap, "p_cons": p_cons}
        found = self.measures(q, policy=policy, seed=seed, **probabilities)
        return found["v"], found["k"]

    def measures(
        self,
        q: ArrayLike | None = None,
        *,
        policy: object = None,
        seed: int | Array | None = None,
        **probabilities: ArrayLike | None,
    ) -> dict[str, Array]:
        """Simulate the steady state as a call does, and give every measure.

        Args:
            q: the swap probability, for all nodes or for each (default: the model's).
            policy: new parameters for the model's `Policy`, which are differentiable in reverse
                mode.
            seed: an integer or a JAX key, which may be traced (default: that of `relax`). A new one
                gives fresh noise.
            **probabilities: any of `p_gen`, `p_swap` and `p_cons`, as in a call.

        Returns:
            An array for each measure, by name, over the nodes, channels, demands or pairs. A ratio
            of events that never happened is NaN.

        Example:
            >>> import jaxcd
            >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), demands={("0", "2"): 0.1})
            >>> jaxcd.relax(model, slots=2000).measures(0.5)["service"]  # doctest: +SKIP
        """
        # Anew each time, since the policy may read a global.
        self._simulation = simulation_of(self._measure_set, self.seed)
        values, measure_set = self._checked(q=q, **probabilities), self._measure_set
        words = seed_words(self.seed if seed is None else seed)
        if policy is None:
            vector = self._readings(values, words)
        else:
            policy = self._checked_policy(policy)
            values |= {"policy": policy}
            vector = self._readings(values, words)
            vector += self._policy_effect(policy, lax.stop_gradient(values), words)
        return {
            x.name: measure_set.shaped(x.over, jnp.asarray(measure_set.value(x, vector)), 0)
            for x in measure_set.measures
        }

    def gradient(self, objective: Objective, wrt: str = "q", at: object = None) -> Gradient:
        """Estimate the derivative of an objective, with its standard error.

        It warns if the horizon proves too short, except for a policy's parameters.

        Args:
            objective: a JAX function that gives one number. It takes the arrays (v, k), or the
                measures that its arguments name.
            wrt: what to differentiate in: "q" (default), "p_gen", "p_swap", "p_cons", or "policy"
                for the policy's parameters. If p_cons differs by pair, all pairs shift together.
            at: the value of `wrt` at which to differentiate (default: the model's).

        Returns:
            The named tuple (value, gradient, gradient_se), in NumPy. The last two have the shape of
            `at`. They are NaN where one outcome of a random draw was too rare to judge.

        Example:
            >>> import jaxcd
            >>> smooth = jaxcd.relax(jaxcd.Model(jaxcd.Network.load("chain:3")), slots=2000)
            >>> value, slope, error = smooth.gradient(lambda v, k: v.sum())  # doctest: +SKIP
        """
        _check_differentiable(wrt, "policy")
        if _is_traced(at):
            raise InputError(
                "gradient works in NumPy, so JAX can neither trace nor differentiate it; under jit "
                "or vmap use jax.grad, and note that relax gives only first derivatives"
            )
        self._simulation = simulation_of(self._measure_set, self.seed)
        function, seed = CustomObjective(objective, self._measure_set), seed_words(self.seed)
        if wrt == "policy":
            point = self._simulation.parameters.policy if at is None else at
            values: _Values = {wrt: self._checked_policy(point)}
            value, slope = function(self._run(values, seed, {}).mean)
            found = self._policy_gradients(values, seed, slope)
            error = jax.tree.map(lambda x: mean_and_error(np.moveaxis(x, 0, -1))[1], found)
            return Gradient(value, jax.tree.map(lambda x: x.mean(0), found), error)
        own = getattr(self.model, wrt)
        by_pair = at is None and isinstance(own, PairValues)
        values = {wrt: own.table} if by_pair else self._checked(**{wrt: own if at is None else at})
        pairing = with_tails(self._pairing(wrt))
        mean, sample = self._differentiate(values, seed, {wrt: pairing})
        value, slope = function(mean)
        found = sample.derivative(wrt, pairing, slope, by_pair or np.ndim(values[wrt]) == 0)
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
        pairing = with_tails(self._pairing(name))
        sample = self._run(values, seed_words(self.seed), {name: pairing}, runner)
        return sample.derivative(name, pairing, slope, name == "p_cons")

    def _checked(self, **given: object) -> _Values:
        network, values = self.model.network, {}
        sizes = {"q": len(network.nodes), "p_swap": len(network.nodes), "p_gen": len(network.edges)}
        for name, value in given.items():
            if value is None:
                continue
            _check_differentiable(name)
            if not _is_traced(value):
                value = checks.numbers(name, value, checks.PROBABILITY)
            values[name] = jnp.asarray(value, jnp.float32)
            if values[name].shape not in ((), (sizes.get(name),)):
                expected = f"one value or {sizes[name]}" if name in sizes else "one value"
                raise InputError(f"{name} must be {expected}, got shape {values[name].shape}")
        return values

    def _checked_policy(self, given: Tree) -> Tree:
        own = self._simulation.parameters.policy
        if own is None:
            raise InputError(
                "the model's policy has no parameters; make it a Policy(function, parameters)"
            )
        shapes = [jax.tree.map(np.shape, each) for each in (own, given)]
        if shapes[0] != shapes[1]:
            raise InputError(f"policy must be shaped as the model's, {shapes[0]}, got {shapes[1]}")
        return jax.tree.map(lambda x, like: jnp.asarray(x, like.dtype), given, own)

    def _pairing(self, name: str) -> ScorePairing:
        if name not in self._pairings:
            reach, max_nodes = self.reach, len(self.model.network.nodes)
            if reach is None and max_nodes > _MAX_DENSE_NODES:
                reach, max_nodes = 2 * self.model.max_length, _MAX_PAIRED_NODES
            self._pairings[name] = build_pairing(
                name, self._measure_set, self._simulation, reach, max_nodes
            )
        return self._pairings[name]

    def _parameters(self, values: _Values) -> Parameters:
        """Known values are checked, and take the shapes that the kernels were compiled for."""
        parameters = self._simulation.parameters
        if _is_traced(values):
            return parameters._replace(**values)
        known = {name: jax.device_get(x) for name, x in values.items()}
        for name in known.keys() - {"policy"}:
            value = checks.numbers(name, known[name], checks.PROBABILITY)
            shape = np.shape(value if name == "p_cons" else getattr(parameters, name))
            known[name] = np.full(shape, value, np.float32)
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
        values: _Values,
        seed: Seed,
        pairings: dict[str, ScorePairing],
        runner: Runner | None = None,
    ) -> Covariances:
        """On all cores if the values are known, else as part of the program being traced."""
        parameters = self._parameters(values)
        chains = ScoreChains(self._measure_set, self._simulation, pairings, self.samples, runner)
        times = self.burn_in, self.slots, self.horizon
        if _is_traced((values, seed)):
            return chains.traced(parameters, seed, *times)
        with self._running(chains.work(self.burn_in + self.slots), runner) as used:
            blocks = chains.start(np.asarray(seed))
            return chains.advance(blocks, parameters, used, *times, goes_on=False)[1]

    def _value(self, values: _Values, seed: Seed) -> Array:
        values = refusing_derivatives(values, _ONLY_FIRST)  # in case JAX drops the rule below
        return jnp.asarray(self._run(values, seed, {}).mean, jnp.float32)

    def _differentiate(
        self, values: _Values, seed: Seed, pairings: dict[str, ScorePairing]
    ) -> tuple[Floats, Covariances]:
        """The readings, and a run with scores. They differ only if a probability is 0 or 1."""
        traced = _is_traced((values, seed))
        arrays: ModuleType = jnp if traced else np
        moved = {
            x: _moved_inside(self.model, x, arrays.asarray(values[x]), arrays) for x in pairings
        }
        sample = self._run(values | moved, seed, pairings)
        at_edge = sum((moved[name] != arrays.asarray(values[name])).sum() for name in moved) > 0

        def exact() -> Floats:
            return self._run(values, seed, {}).mean

        if traced:
            return lax.cond(at_edge, exact, lambda: sample.mean), sample
        return exact() if at_edge else sample.mean, sample

    def _readings_jvp(
        self, primals: tuple[_Values, Seed], tangents: tuple[_Values, object]
    ) -> tuple[Array, Array]:
        # An outer derivative reaches this rule through its primals, the policy among them.
        values, seed = refusing_derivatives(primals[0], _ONLY_FIRST), primals[1]
        changes = {x: tangents[0][x] for x in values.keys() - {"policy"}}
        names = sorted(x for x in changes if not isinstance(changes[x], SymbolicZero))
        pairings = {name: self._pairing(name) for name in names}
        readings, sample = self._differentiate(values, seed, pairings)
        mean = jnp.asarray(readings, jnp.float32)
        result = jnp.zeros_like(mean)
        for name, pairing in pairings.items():
            slopes = jnp.asarray(sample.by_entry(name, pairing).sum(-1) / self.samples, jnp.float32)
            change = jnp.broadcast_to(changes[name], len(pairing.score_row))[pairing.source]
            result += jax.ops.segment_sum(slopes * change, pairing.reading, len(mean))
        return mean, result

    def _policy_gradients(self, values: _Values, seed: Seed, slope: Floats | Array) -> Any:
        """One for each block and window, on a first axis; or their mean alone, if it is traced."""
        pairing = self._pairing("q")
        chains = PolicyGradientChains(
            self._measure_set, self._simulation, pairing, self.samples, None, self.horizon
        )
        skipped, windows = (-(-x // chains.slots) for x in (self.burn_in, self.slots))
        parameters = self._parameters(values)
        if _is_traced((values, seed, slope)):
            return jax.tree.map(
                lambda x: x[None], chains.traced(parameters, seed, slope, skipped, windows)
            )
        windows = skipped + max(2, windows)
        with self._running(chains.work(windows * chains.slots)) as runner:
            seed, slope = np.asarray(seed), np.asarray(slope)
            found = chains.whole_run(seed, parameters, slope, windows, runner)
        return jax.tree.map(lambda x: np.concatenate(x[skipped:]), found)

    def _policy_vjp(
        self, inputs: tuple[Tree, _Values, Seed], cotangent: Array
    ) -> tuple[Tree, None, None]:
        _, values, seed = inputs
        found = self._policy_gradients(values, seed, cotangent)
        return jax.tree.map(lambda x: jnp.asarray(x.mean(0)), found), None, None
