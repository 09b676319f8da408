"""From a checked model to the engine's tables and traced parameters.

Each piece of physics makes its own tables and fields. This module only collects them.
"""

import dataclasses
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd import checks
from jaxcd.custom_types import Integers
from jaxcd.engine.decisions.policy_rule import OnePair, traced_policy
from jaxcd.engine.decisions.policy_tables import tables_of
from jaxcd.engine.physics import lifetimes, noise, purification, requests
from jaxcd.engine.physics.links import Physics, link_fields
from jaxcd.engine.physics.many_swaps import ManyPairs
from jaxcd.engine.state import Engine, Parameters, SwapRule
from jaxcd.engine.vector.layout import Layout, build_layout
from jaxcd.engine.vector.neighbors import Neighbors, build_neighbors
from jaxcd.engine.vector.pairs import Pairs, build_pairs
from jaxcd.errors import InputError, option
from jaxcd.model.model import Model
from jaxcd.model.spread import PairValues
from jaxcd.model.timescales import consumes, is_mostly_idle
from jaxcd.network.graph import Network
from jaxcd.network.paths import neighbor_lists
from jaxcd.parameters import PARAMETERS
from jaxcd.planning.plan import link_rounds_of
from jaxcd.policies.built_in import BuiltIn, as_policy, repeats

_MOST_UNTRIMMED_QUBITS = 16

# Policies that were traced during one call, in which nothing that they read can change.
# Each function, by its id and that of its `ready`, has a rule for each set of shapes.
_Traced: TypeAlias = tuple[OnePair, frozenset[str]]
Known: TypeAlias = dict[tuple[int, int], list[tuple[_Traced, Hashable]]]


class Features(NamedTuple):
    """What a model asks of its engine. One that has more also runs it, only slower."""

    cutoff: int
    modes: int
    rounds: int  # of purification
    purifies_links: bool
    purifies_ends: bool
    tells_demands_apart: bool  # by the rounds or the fidelity that their links need
    uneven_noise: bool
    thresholds: bool
    delays: bool
    consuming: bool
    triangles: bool
    serves_youngest: bool
    serves_at_random: bool

    def joined(self, other: "Features") -> "Features":
        return Features._make(map(max, self, other))


def features_of(model: Model, parameters: Parameters | None = None) -> Features:
    parameters = parameters or parameters_of(model)
    rounds = purification.rounds_needed(parameters)
    return Features(
        cutoff=model.longest_cutoff,
        modes=min(int(np.max(model.modes, initial=1)), int(np.max(model.qubits, initial=1))),
        rounds=rounds,
        purifies_links=bool(np.any(parameters.purify_links)),
        purifies_ends=model.is_set("purify_ends"),
        tells_demands_apart=bool(
            np.any(parameters.purify_ends) or np.any(parameters.least_fidelity)
        ),
        uneven_noise=model.is_set(*noise.UNEVEN_NOISE)
        or (rounds > 0 and model.purification == "dejmps"),
        thresholds=model.has_thresholds,
        delays=model.is_set("delay"),
        consuming=consumes(model),
        triangles=_has_triangles(model.network),
        serves_youngest=model.serve == "youngest",
        serves_at_random=model.serve != "youngest",
    )


@lru_cache(maxsize=16)
def _geometry(
    network: Network, qubits: bytes, kinds: bytes | None, demands: bytes
) -> tuple[Layout, Neighbors, jax.Array | None, Pairs | None]:
    """Cached, so that the points of a sweep share it."""
    nodes, pairs = len(network.nodes), np.frombuffer(demands, np.int64).reshape(-1, 2)
    layout = build_layout(nodes, network.edges, np.frombuffer(qubits, np.int64))
    neighbors = build_neighbors(nodes, np.asarray(layout.position)[network.edges])
    pair_kind = None
    if kinds is not None:
        stored = np.frombuffer(kinds, np.int64)[np.asarray(layout.order)]
        pair_kind = jax.device_put(stored.astype(np.uint32))
    return layout, neighbors, pair_kind, build_pairs(layout, pairs) if len(pairs) else None


@lru_cache(maxsize=16)
def _has_triangles(network: Network) -> bool:
    adjacent = list(map(set, neighbor_lists(len(network.nodes), network.edges)))
    return any(not adjacent[a].isdisjoint(adjacent[b]) for a, b in network.edges.tolist())


def _usable_qubits(model: Model, max_cutoff: int) -> Integers:
    """A mode makes one link a slot and none outlives the cutoff, so more qubits stay empty."""
    qubits = np.broadcast_to(model.qubits, len(model.network.edges)).astype(np.int64)
    # In steps, so that nearby cutoffs share a program; and with room left, so never `full`.
    return np.minimum(qubits, max(_MOST_UNTRIMMED_QUBITS, (max_cutoff // 4 + 1) * 4) * model.modes)


def _swap_rule(
    model: Model,
    engine_with: Callable[[frozenset[str]], Engine],
    parameters: Parameters,
    known: Known,
) -> tuple[SwapRule, frozenset[str]]:
    """With the names of the tables that it reads."""
    policy = as_policy(model.policy)
    if repeats(policy):
        return ManyPairs(), frozenset()
    if isinstance(policy, BuiltIn):
        return OnePair(policy.name, policy), frozenset(policy.tables)

    def shapes(tables: frozenset[str]) -> Hashable:
        leaves, tree = jax.tree.flatten((engine_with(tables), parameters))
        return tree, *((x.shape, x.dtype) for x in leaves)

    found = known.setdefault((id(policy.function), id(policy.ready)), [])
    for traced, its_shapes in found:
        if shapes(traced[1]) == its_shapes:
            return traced
    traced = traced_policy(policy, engine_with, parameters)
    found.append((traced, shapes(traced[1])))
    return traced


def build_engine(
    model: Model,
    max_cutoff: int,
    fidelity: bool = False,
    skipping: bool | None = None,
    known: Known | None = None,
    consuming: bool = True,
    reads_waits: bool = False,
    measured_tables: frozenset[str] = frozenset(),
    features: Features | None = None,
) -> Engine:
    """Idle slots are skipped if the model has many, unless `skipping` says otherwise.

    It has the given `features` besides the model's own.
    """
    max_cutoff = checks.count("max_cutoff", max_cutoff, minimum=model.longest_cutoff)
    kinds = model.p_cons.kind.tobytes() if isinstance(model.p_cons, PairValues) else None
    pairs = model.by_demand.pairs.astype(np.int64).tobytes()
    parameters, qubits = parameters_of(model), _usable_qubits(model, max_cutoff).tobytes()
    own = features_of(model, parameters)
    has = own.joined(features or own)
    with jax.ensure_compile_time_eval():  # a cache must never keep a tracer
        layout, neighbors, pair_kind, demands = _geometry(model.network, qubits, kinds, pairs)
        purifying = purification.purifying_pairs(
            model, layout, demands, has.purifies_links, has.purifies_ends
        )
    numbers = None
    if demands and has.tells_demands_apart:
        numbers = lifetimes.demand_numbers(layout, demands)
    skipping = is_mostly_idle(model) if skipping is None else skipping
    rules = requests.request_rules(model, reads_waits)
    rules = rules._replace(youngest=has.serves_youngest and demands is not None)
    serves_both_ways = rules.youngest and has.serves_at_random

    def engine_with(tables: frozenset[str], rule: Any = None) -> Engine:
        tracked = fidelity or "fidelity" in tables
        if tracked and not model.has_fidelity:
            raise InputError(
                f"tracking fidelity needs f_new, the fidelity of a new link; give {option('f_new')}"
            )
        decays = noise.decays_needed(tracked or has.rounds > 0 or has.thresholds, has.uneven_noise)
        physics = Physics(decays, has.rounds, has.thresholds, has.delays)
        return Engine(
            layout=layout,
            neighbors=neighbors,
            pair_kind=pair_kind,
            demands=demands,
            demand_numbers=numbers,
            purifying=purifying,
            tables=tables_of(model, layout, tables),
            fields=link_fields(layout.nodes, layout.widest, model.max_length, max_cutoff, physics),
            max_length=model.max_length,
            policy=rule,
            pooled=model.memory == "pool",
            modes=has.modes,
            purification=model.purification if purifying else "",
            consuming=consuming,
            # Only a jump asks, and not under a policy whose swaps lie along paths.
            triangles=has.triangles or not skipping or "swappers" in tables,
            skipping=skipping,
            requests=rules,
            serves_youngest=np.asarray(own.serves_youngest) if serves_both_ways else None,
        )

    rule, tables = _swap_rule(model, engine_with, parameters, {} if known is None else known)
    return engine_with(tables | measured_tables, rule)


def with_qubits_of(model: Model, engine: Engine) -> Engine | None:
    """The engine for a model on the same network, unless its registers are too small for that."""
    layout, qubits = engine.layout, _usable_qubits(model, model.longest_cutoff)
    if qubits.max() > layout.register_size:
        return None
    capacity = np.where(np.asarray(layout.capacity) > 0, qubits[np.asarray(layout.channel)], 0)
    layout = dataclasses.replace(layout, capacity=jax.device_put(capacity.astype(np.uint32)))
    return dataclasses.replace(engine, layout=layout)


def most_routes(model: Model) -> int:
    """The most demands whose routes pass through one node."""
    layout = build_engine(model, model.longest_cutoff).layout
    return tables_of(model, layout, frozenset({"route count"}))["route count"].value


def _as_array(leaf: object) -> NDArray[np.generic]:
    array = np.asarray(leaf)
    if array.dtype.kind not in "biuf":
        raise InputError(f"a policy's parameters must be numbers or arrays, got {leaf!r:.60}")
    return array.astype({"b": bool, "f": np.float32}.get(array.dtype.kind, np.int32))


def parameters_of(model: Model) -> Parameters:
    """With one value for each node or channel, so that all models of a network share shapes."""
    network, demands = model.network, model.demands
    count = () if demands is None else len(demands.rates)
    shapes = {"node": len(network.nodes), "channel": len(network.edges), "demand": count, "": ()}

    def full(name: str) -> NDArray[np.number] | None:
        parameter = PARAMETERS[name]
        value = getattr(model.by_demand if demands and parameter.by == "demand" else model, name)
        default = Parameters._field_defaults.get(name, 0)
        if default is None:  # it has an array only in a model that uses it
            if not model.is_set(name):
                return None
            value = np.where(np.isfinite(value), value, -1)  # for a demand that has none
        value = default if value is None else value
        return np.full(
            shapes[parameter.by], value, np.int32 if parameter.is_integer else np.float32
        )

    p_cons = model.p_cons.table if isinstance(model.p_cons, PairValues) else model.p_cons
    own: dict[str, Any] = {
        "p_cons": np.asarray(p_cons, np.float32),
        "demands": np.asarray(0 if demands is None else demands.rates, np.float32),
        "least_fidelity": np.asarray(model.by_demand.min_fidelity if demands else 0, np.float32),
        "policy": jax.tree.map(_as_array, as_policy(model.policy).parameters),
        "cutoff": np.asarray(model.cutoff, np.int32),  # one for all is faster
        "purify_links": link_rounds_of(model).astype(np.int32),
    }
    own |= {name: full(name) for name in Parameters._fields if name not in own}
    return Parameters(**own)
