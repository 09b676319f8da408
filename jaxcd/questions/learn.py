"""Learning a swap policy: training by gradient, and judging it beside the built-in policies."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import optax
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from jaxcd.custom_types import Floats
from jaxcd.engine.build import most_routes
from jaxcd.engine.kernels.policy_gradient import WINDOW_CHUNKS
from jaxcd.engine.kernels.scores import CHUNKS_IN_HORIZON
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError, option, warn
from jaxcd.estimates.budget import DEFAULT_TOLERANCE, Budget
from jaxcd.estimates.custom_objective import Objective
from jaxcd.estimates.persistent_chains import Block, PolicyGradientChains
from jaxcd.estimates.simulation import derived_seed
from jaxcd.model.model import Model, check_model
from jaxcd.model.timescales import link_mixing_time
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.parameters import note_no_effect
from jaxcd.policies import softmax
from jaxcd.policies.built_in import built_in_name
from jaxcd.policies.stored import SOFTMAX, StoredPolicy, channel_names, demand_names, stored_policy
from jaxcd.questions import commands, notices
from jaxcd.questions.arguments import Bound, Custom
from jaxcd.questions.searches import (
    SearchCall,
    labelled,
    with_baselines,
    with_steps,
)
from jaxcd.questions.session import FilePath, Scheduler
from jaxcd.results import datasets
from jaxcd.search.gradient_ascent import GradientAscent, Position
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import (
    Optimum,
    better_of,
    deciding_q,
    margin_of,
    search_over_q,
    tuned_baseline,
)

_STEPS, _STEPS_WITH_DEMANDS, _STEPS_PER_CHECKPOINT = 200, 400, 20
_FIRST_RATE, _LAST_RATE = 0.12, 0.01
_BLOCKS = 2
_LANES = (200, 128), (4000, 32), (math.inf, 16)  # up to so many qubits, a block has so many samples
_FADING = 0.82
# How hard each is pulled to 0. A node's own weights see few picks, and would wander with the noise.
_TRAINED = {"common": 0, "by_degree": 0, "by_node": 0.03}

Weights = dict[str, NDArray[np.float32]]


@commands.LEARN.documents
def learn(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "v",
    measure: Custom | None = None,
    objective: str | Objective = "sum",
    weights: ArrayLike | None = None,
    per_node: bool = False,
    min_v: Bound | None = None,
    min_k: Bound | None = None,
    min_links: Bound | None = None,
    min_rate: Bound | None = None,
    min_service: Bound | None = None,
    max_wait: Bound | None = None,
    min_fidelity: Bound | None = None,
    min_key_rate: Bound | None = None,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **bounds: Bound,
) -> xr.Dataset:
    """Train a policy that decides which two links a node swaps, and whether it waits.

    The policy is a softmax over features of the links, trained by policy gradient (REINFORCE) for
    200 steps, or 400 with demands. Nodes of one degree share their weights, so that the policy runs
    on any network. Each node has its own with `per_node`, with demands, or if the users are neither
    all nodes nor the leaves. If the model's policy was learned, training goes on from it. Training
    takes just over half of `max_work`, and most of a `time_limit`.

    Args:
        objective: "sum" (default) for the sum of the metric, "log" for the sum of its logarithms,
            or "min" for the worst. Or a JAX function to maximize: of the arrays (v, k) over all
            nodes, or of the measures that its arguments name, such as (service, wait).

    Returns:
        A dataset as from `optimize`, which `Model(policy=...)` takes, as it does the file `out`.
        `policy_weights` is over `kind` of node and `feature`. `rival_objective`, over `rival`, has
        the baselines: the built-in policies at their best q. If one of them did better, that is
        the policy returned. If the work paid for fewer steps, `cut_short` is true.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> learned = jaxcd.learn(model, users="leaves")  # doctest: +SKIP
        >>> jaxcd.steady_state(model.replace(policy=learned))  # doctest: +SKIP
    """
    check_model(model)
    if not (built_in_name(model.policy) or isinstance(model.policy, StoredPolicy)):
        raise InputError(
            "learn trains its own family of policies; train one of yours with relax and optax"
        )
    call = SearchCall("learn", model, locals(), DEFAULT_TOLERANCE)
    problem = Problem(model, call.requirements, objective, weights)
    if str(out).lower().endswith(".csv"):
        raise InputError("a CSV cannot hold the policy; save as .nc, which jaxcd show converts")

    def work(runner: Runner) -> xr.Dataset:
        _give_notices(problem, per_node)
        start = starting_policy(problem, per_node)
        policy, optimum, baselines, untuned = _train_and_judge(
            problem, start, call.budget, call.seed, runner
        )
        if untuned:
            warn(
                f"{option(runner.stages.limit)} left too little to train or tune "
                f"{', '.join(untuned)}; raise it for a fair comparison"
            )
        if policy.family != SOFTMAX:
            warn(f"{policy.family} did better than what was learned, so it is the policy returned")
        result = with_baselines(
            with_steps(labelled([optimum], {}, runner.stages.limit), problem, optimum), baselines
        )
        result["q"] = ("node",) if np.ndim(policy.q) else (), policy.q
        return result.assign(_weights(model, policy)).assign_attrs(policy=json.dumps(policy.record))

    settings = {"objective": problem.record, "weights": problem.weights, "per_node": per_node}
    return call.carry_out(call.describe(settings), work)


def _give_notices(problem: Problem, per_node: bool) -> None:
    model = problem.model
    granted = [Need.SWAPS] if model.demands is None else [Need.SWAPS, Need.PLAN]
    notices.before_search(problem, *granted)
    goes_on = isinstance(model.policy, StoredPolicy) and model.policy.family == SOFTMAX
    if built_in_name(model.policy) != "srs":
        note_no_effect(["policy"], {Need.LEARNED: goes_on})
    if model.arguments()["q"] is not None and model.is_set("q"):
        note_no_effect(["q"], {Need.GIVEN_Q: False})
    if per_node:
        has_own = "by_node" in starting_policy(problem, False).parameters
        note_no_effect(["per_node"], {Need.SHARED_WEIGHTS: not (has_own or goes_on)})


def _weights(model: Model, policy: StoredPolicy) -> dict[str, xr.DataArray]:
    """The logit that each feature adds, for each kind of node that the network has."""
    if policy.family != SOFTMAX:
        return {}
    weights, network = policy.parameters, model.network
    picks = zip(("first", "second"), softmax.features_of(weights), strict=True)
    features = [f"{pick}: {each.label}" for pick, listed in picks for each in listed]
    if "by_node" in weights:
        kinds, own = list(network.nodes), weights["by_node"]
    else:
        degrees = np.unique(np.clip(network.degrees, 1, softmax.DEGREES))
        kinds = [f"degree {x}+" if x == softmax.DEGREES else f"degree {x}" for x in degrees]
        own = weights["by_degree"][degrees - 1]
    coords = {"kind": datasets.names(kinds), "feature": datasets.names(features)}
    return {"policy_weights": xr.DataArray((weights["common"] + own).astype(float), coords)}


class _Training(NamedTuple):
    policy: StoredPolicy  # the learned one, or the built-in one that did better
    optimum: Optimum  # its fresh run; the steps are those of the training
    baselines: dict[str, Optimum]  # each built-in policy at its best q, and the learned one
    untuned: list[str]  # those of them that there was no work left to train or tune


def _ties_to(model: Model) -> dict[str, Sequence[str | Sequence[str]]]:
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


class _PolicyAscent(GradientAscent[Weights]):
    """Its point is the weights that are trained."""

    ADAM, FORGETTING = optax.scale_by_adam(b1=0.8, b2=0.97, eps=1e-12), 0.3

    def __init__(self, problem: Problem, margin: float, runner: Runner) -> None:
        super().__init__(problem, margin, runner)
        qubits = self.simulation.engine.layout.qubits
        lanes = next(x for most, x in _LANES if qubits <= most)
        chunk = math.ceil(link_mixing_time(problem.model) / 12)
        self.usual_steps = _STEPS if problem.model.demands is None else _STEPS_WITH_DEMANDS
        # A slot of training takes several plain ones. More samples must not mean fewer steps.
        samples = self._filling(_BLOCKS * lanes, 4 * self.usual_steps * WINDOW_CHUNKS * chunk)
        self._chains = chains = PolicyGradientChains(
            problem.measure_set,
            self.simulation,
            self.pairing,
            samples,
            lanes if runner.device_shape(self.simulation).for_cpu else None,
            CHUNKS_IN_HORIZON * chunk,
            _FADING,
            runner,
        )
        stages = runner.stages
        # Under a time limit alone, the clock ends the training.
        self._steps: float = math.inf if stages.is_timed else self.usual_steps
        if stages.work_left < math.inf:
            self._steps = int(stages.work_left / chains.samples // chains.slots) - 1

    def train(self, seed: int) -> tuple[Weights, Floats]:
        """The new weights, and the steps. There are none of either if work is short."""
        chains, policy = self._chains, self.simulation.parameters.policy
        # A step is made in one piece, and the first only looks.
        affordable = chains.affordable_slots(self.runner) // chains.slots
        if self._steps < 1 or affordable < 2:
            return {}, np.zeros((0, 3))
        self.runner.progress.expect(
            chains.work(int(min(self._steps + 1, affordable)) * chains.slots)
        )
        weights = {name: x for name, x in policy.items() if name in _TRAINED}
        position = self.start(self._look, chains.start(seed), weights)
        done = 0.0
        while done < 1:
            key = f"learning/{chains.name}/{len(position.steps) - 1}"
            run = functools.partial(self._train_some, position, float(done))
            position, done = self.runner.checkpointed(key, (position, done), run)
        return position.point, position.steps

    def _train_some(
        self, position: Position[Weights], done: float
    ) -> tuple[Position[Weights], float]:
        """The steps up to the next checkpoint, and the share of the training that is then `done`.

        That share goes by the steps or by the time, whichever runs out first.
        """
        stages, chains = self.runner.stages, self._chains
        for _ in range(_STEPS_PER_CHECKPOINT):
            before = stages.seconds_left
            position = self._train_once(position, done)
            if stages.is_timed:
                left, taken = stages.seconds_left, before - stages.seconds_left
                done = 1 - (1 - done) * left / before if left > taken / 2 else 1.0
                steps_left = min(self._steps, left / max(taken, 1e-6))
                self.runner.progress.expect(steps_left * chains.work(chains.slots), goes_on=True)
            done = max(done, (len(position.steps) - 1) / self._steps)
            if done >= 1:
                break
        return position, done

    def _look(
        self, blocks: list[Block], weights: Weights, slope: Floats
    ) -> tuple[list[Block], Weights, Floats]:
        parameters = self.simulation.parameters
        parameters = parameters._replace(policy=parameters.policy | weights)
        blocks, gradients, readings = self._chains.advance(blocks, parameters, slope, self.runner)
        return blocks, {name: gradients[name].mean(0) for name in weights}, readings

    def _train_once(self, position: Position[Weights], done: float) -> Position[Weights]:
        position, direction, *_ = self.step(self._look, position, 4 + 16 * done, 0.1 - 0.07 * done)
        rate = _LAST_RATE + (_FIRST_RATE - _LAST_RATE) * (1 + math.cos(math.pi * done)) / 2
        weights = {
            name: (x + rate * (direction[name] - _TRAINED[name] * x)).astype(np.float32)
            for name, x in position.point.items()
        }
        return position._replace(point=weights)


def _built_in(name: str, q: Floats, model: Model) -> StoredPolicy:
    return stored_policy(name, q, _ties_to(model)) if len(q) > 1 else stored_policy(name, q[0], {})


def _tuned_baselines(
    problem: Problem, budget: Budget, seed: int, runner: Runner, training: float
) -> dict[str, tuple[Optimum, bool]]:
    """Each as from `tuned_baseline`."""
    shares, found = {"srs": 2, "spare-first": 1}, {}
    if problem.model.demands is not None:
        shares |= {"route": 1, "plan": 1}
    for number, (name, share) in enumerate(shares.items(), 1):
        with runner.stages.part(f"baseline {name}", share / sum(shares.values())):
            own_seed = derived_seed(seed, number)
            found[name] = tuned_baseline(problem, name, budget, own_seed, runner, training)
    return found


def _train_and_judge(
    problem: Problem, start: StoredPolicy, budget: Budget, seed: int, runner: Runner
) -> _Training:
    model, part = problem.model, runner.stages.part
    # Under a time limit the baselines go first, so that the training gets the time that they leave.
    tuned = None
    if runner.stages.is_timed:
        with part("", 0.35):
            tuned = _tuned_baselines(problem, budget, seed, runner, math.inf)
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

    if tuned is None:
        with part(""):
            tuned = _tuned_baselines(problem, budget, seed, runner, training)
    baselines |= {name: optimum for name, (optimum, _) in tuned.items()}
    untuned += [name for name, (_, is_tuned) in tuned.items() if not is_tuned]

    best = better_of(problem, *baselines.values())
    name = next(name for name, each in baselines.items() if each is best)
    if name != "learned":
        learned = _built_in(name, best.values, model)
    settled = best.settled and len(steps) > climber.usual_steps and not untuned
    return _Training(learned, best._replace(steps=steps, settled=settled), baselines, untuned)
