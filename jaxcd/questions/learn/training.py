"""Training the softmax family by gradient, and judging it beside the built-in policies."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import optax

from jaxcd.checks import Floats
from jaxcd.engine.build import most_routes
from jaxcd.engine.kernels.score_products import CHUNKS_IN_HORIZON
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.persistent_chains import PolicyGradientChains
from jaxcd.estimates.simulation import derived_seed
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_mixing_time
from jaxcd.policies import softmax
from jaxcd.policies.stored import SOFTMAX, StoredPolicy, channel_names, demand_names, stored_policy
from jaxcd.search.baselines import deciding_q, search_over_q, tuned_baseline
from jaxcd.search.gradient_ascent import GradientAscent, Position
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum, better_of, margin_of

_STEPS, _STEPS_WITH_DEMANDS, _STEPS_PER_CHECKPOINT = 200, 400, 20
_FIRST_RATE, _LAST_RATE = 0.12, 0.01
_BLOCKS = 2
_FADING = 0.82
# How hard each is pulled to 0. A node's own weights see few picks, and would wander with the noise.
_TRAINED = {"common": 0, "by_degree": 0, "by_node": 0.03}


class Training(NamedTuple):
    policy: StoredPolicy  # the learned one, or the built-in one that did better
    optimum: Optimum  # its fresh run; the steps are those of the training
    baselines: dict[str, Optimum]  # each built-in policy at its best q, and the learned one
    untuned: list[str]  # those of them that there was no work left to train or tune


def _ties_to(model: Model) -> dict[str, Any]:
    network = model.network
    return {
        "nodes": list(network.nodes),
        "channels": channel_names(network),
        "demands": demand_names(network, model.demands),
    }


def starting_policy(problem: Problem, per_node: bool) -> StoredPolicy:
    """The model's own, if it was learned. Else one near SRS, or with demands near `route`."""
    model, network = problem.model, problem.model.network
    if isinstance(model.policy, StoredPolicy) and model.policy.family == SOFTMAX:
        return model.policy
    is_user = np.isin(np.arange(len(network.nodes)), problem.users)
    # A leaf is known by its degree, so only other choices of users need a flag by node.
    named = model.demands is None and not (
        is_user.all() or (is_user == (network.degrees == 1)).all()
    )
    routes = None
    if model.demands is not None:
        routes = min(softmax.MOST_ROUTES, most_routes(model))
    tied = per_node or named or routes is not None
    weights = softmax.starting_weights(
        len(is_user) if tied else None, routes, is_user if named else None
    )
    return stored_policy(SOFTMAX, deciding_q(model), _ties_to(model) if tied else {}, weights)


class _PolicyAscent(GradientAscent):
    """Its point is the weights that are trained."""

    ADAM, FORGETTING = optax.scale_by_adam(b1=0.8, b2=0.97, eps=1e-12), 0.3

    def __init__(self, problem: Problem, margin: float, runner: Runner) -> None:
        super().__init__(problem, margin, runner)
        qubits = self.simulation.engine.layout.qubits
        lanes = 128 if qubits <= 200 else 32 if qubits <= 4000 else 16
        horizon = CHUNKS_IN_HORIZON * math.ceil(link_mixing_time(problem.model) / 12)
        self._chains = chains = PolicyGradientChains(
            problem.measure_set,
            self.simulation,
            self.pairing,
            _BLOCKS * lanes,
            lanes,
            horizon,
            _FADING,
        )
        self._steps = usual = _STEPS if problem.model.demands is None else _STEPS_WITH_DEMANDS
        if (left := chains.affordable_slots(runner)) < math.inf:
            self._steps = int(left // chains.slots) - 1
        self.cut_short = self._steps < usual

    def train(self, seed: int) -> tuple[dict[str, Any], Floats]:
        """The new weights, and the steps. There are none of either if work is short."""
        chains, policy = self._chains, self.simulation.parameters.policy
        if self._steps < 1:
            return {}, np.zeros((0, 3))
        self.runner.progress.expect(chains.work((self._steps + 1) * chains.slots))
        weights = {name: x for name, x in policy.items() if name in _TRAINED}
        position = self.start(self._look, chains.start(seed), weights)
        for start in range(0, self._steps, _STEPS_PER_CHECKPOINT):
            if start and not self.runner.stages.cost_left:
                self.cut_short = True
                break
            numbers = range(start, min(start + _STEPS_PER_CHECKPOINT, self._steps))
            run = functools.partial(functools.reduce, self._train_once, numbers, position)
            position = self.runner.checkpointed(f"learning/{start}", position, run)
        return position.point, position.steps

    def _look(self, blocks: list[Any], weights: Any, slope: Floats) -> tuple[Any, Any, Floats]:
        parameters = self.simulation.parameters
        parameters = parameters._replace(policy=parameters.policy | weights)
        blocks, gradients, readings = self._chains.advance(blocks, parameters, slope, self.runner)
        return blocks, {name: gradients[name].mean(0) for name in weights}, readings

    def _train_once(self, position: Position, number: int) -> Position:
        done = number / self._steps
        position, direction, *_ = self.step(self._look, position, 4 + 16 * done, 0.1 - 0.07 * done)
        rate = _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * (1 + math.cos(math.pi * done)) / 2
        weights = {
            name: (x + rate * (direction[name] - _TRAINED[name] * x)).astype(np.float32)
            for name, x in position.point.items()
        }
        return position._replace(point=weights)


def learn(
    problem: Problem, start: StoredPolicy, budget: Budget, seed: int, runner: Runner
) -> Training:
    model, part = problem.model, runner.stages.part
    with part("learning", 0.55):
        learning = problem.for_model(model.replace(policy=start, q=start.q))
        climber = _PolicyAscent(learning, margin_of(budget), runner)
        weights, steps = climber.train(derived_seed(seed, 0))
    training, untuned = runner.stages.spent, [] if weights else ["learned"]
    learned = stored_policy(SOFTMAX, start.q, start.fits, start.parameters | weights)
    with part("learned policy", 0.1):
        trained = problem.for_model(model.replace(policy=learned, q=learned.q))
        search = search_over_q(trained, False, budget, runner)
        baselines = {"learned": search.judged(trained, np.array([start.q]), seed)}

    shares = {"srs": 2, "spare-first": 1} | (
        {} if model.demands is None else {"route": 1, "plan": 1}
    )
    with part(""):
        for number, (name, share) in enumerate(shares.items(), 1):
            with part(f"baseline {name}", share / sum(shares.values())):
                own_seed = derived_seed(seed, number)
                baselines[name], tuned = tuned_baseline(
                    problem, name, budget, own_seed, runner, training
                )
            untuned += [] if tuned else [name]

    best = better_of(problem, *baselines.values())
    name = next(name for name, each in baselines.items() if each is best)
    if name != "learned":
        by_node = len(best.values) > 1
        learned = stored_policy(
            name, best.values if by_node else best.values[0], _ties_to(model) if by_node else {}
        )
    settled = best.settled and not (climber.cut_short or untuned)
    return Training(learned, best._replace(steps=steps, settled=settled), baselines, untuned)
