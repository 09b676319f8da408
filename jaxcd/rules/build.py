"""From a checked model to the engine's tables and traced parameters."""

import dataclasses
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.lanes.layout import Layout, build_layout
from jaxcd.lanes.neighbors import build_neighbors
from jaxcd.model.model import Model
from jaxcd.model.spread import PairValues
from jaxcd.model.timescales import is_mostly_idle
from jaxcd.network.graph import Network
from jaxcd.policies.built_in import as_policy
from jaxcd.rules.atlas import Atlas
from jaxcd.rules.identity import traced_policy
from jaxcd.rules.links import link_fields
from jaxcd.rules.structure import Engine, Pairs, Parameters

_MOST_UNTRIMMED_QUBITS = 16

# Policies that were traced during one call, in which nothing that they read can change.
Known = dict[Any, Any]


def build_pairs(layout: Layout, pairs: NDArray[np.int64]) -> Pairs:
    """From pairs of nodes in the network's numbering."""
    ends, widths = np.sort(np.asarray(layout.position)[pairs], axis=1), layout.widths()
    near, place = ends[:, 0], np.arange(widths[ends[:, 0]].max())  # nodes are stored by width
    first_row = (np.cumsum(widths) - widths)[near, None]
    rows = np.where(place < widths[near, None], first_row + place, layout.spare_qubit)
    tables = jax.device_put([table.astype(np.uint32) for table in (near, ends[:, 1], rows)])
    return Pairs(*tables, build_neighbors(layout.nodes, ends))  # type: ignore[call-arg]


@lru_cache(maxsize=16)
def _tables(
    network: Network, qubits: bytes, kinds: bytes | None, demands: bytes
) -> tuple[Any, ...]:
    """Cached, so that the points of a sweep share them."""
    nodes, pairs = len(network.nodes), np.frombuffer(demands, np.int64).reshape(-1, 2)
    with jax.ensure_compile_time_eval():  # the cache must never keep a tracer
        layout = build_layout(nodes, network.edges, np.frombuffer(qubits, np.int64))
        neighbors = build_neighbors(nodes, np.asarray(layout.position)[network.edges])
        pair_kind = None
        if kinds is not None:
            stored = np.frombuffer(kinds, np.int64)[np.asarray(layout.order)]
            pair_kind = jax.device_put(stored.astype(np.uint32))
        return layout, neighbors, pair_kind, build_pairs(layout, pairs) if len(pairs) else None


@lru_cache(maxsize=4)
def _atlas(
    network: Network, position: bytes, p_gen: bytes, demands: bytes, max_length: int
) -> Atlas:
    pairs = np.frombuffer(demands, np.int64).reshape(-1, 2)
    stored = np.frombuffer(position, np.uint32).astype(np.int64)
    return Atlas(stored, network.edges, np.frombuffer(p_gen), pairs, max_length)


def _usable_qubits(model: Model, max_cutoff: int) -> NDArray[np.int64]:
    """A register gains one link a slot and none outlives the cutoff, so more qubits stay empty."""
    qubits = np.broadcast_to(model.qubits, len(model.network.edges)).astype(np.int64)
    # In steps, so that nearby cutoffs share a program; and with room left, so never `full`.
    return np.minimum(qubits, max(_MOST_UNTRIMMED_QUBITS, (max_cutoff // 4 + 1) * 4))


def build_engine(
    model: Model,
    max_cutoff: int,
    fidelity: bool = False,
    skipping: bool | None = None,
    known: Known | None = None,
) -> Engine:
    """Idle slots are skipped if the model has many, unless `skipping` says otherwise."""
    if fidelity and (model.f_new is None or model.coherence_time is None):
        raise InputError("tracking fidelity needs f_new and coherence_time")
    network, policy = model.network, as_policy(model.policy)
    max_cutoff = checks.count("max_cutoff", max_cutoff, least=model.cutoff)
    kinds = model.p_cons.kind.tobytes() if isinstance(model.p_cons, PairValues) else None
    demands = b"" if model.demands is None else model.demands.pairs.astype(np.int64).tobytes()
    tables = _tables(network, _usable_qubits(model, max_cutoff).tobytes(), kinds, demands)
    layout = tables[0]
    fields = link_fields(layout.nodes, layout.widest, model.max_length, max_cutoff, fidelity)
    no_policy: Any = None
    engine = Engine(*tables, fields, model.max_length, no_policy, model.memory == "pool", False)  # type: ignore[call-arg]

    # Only routes depend on p_gen, and only where it differs by channel.
    p_gen = model.p_gen if demands and np.ndim(model.p_gen) else 0.5
    losses = np.broadcast_to(p_gen, len(network.edges)).astype(float).tobytes()
    atlas = _atlas(
        network, np.asarray(layout.position).tobytes(), losses, demands, model.max_length
    )
    parameters = parameters_of(model)
    shapes = str(jax.tree.map(lambda x: (x.shape, x.dtype), parameters.policy))
    key = id(policy.function), id(policy.ready), shapes, atlas, layout.groups, fields
    known = {} if known is None else known
    if key not in known:
        known[key] = traced_policy(policy, atlas, engine, parameters)
    skipping = is_mostly_idle(model) if skipping is None else skipping
    return dataclasses.replace(engine, policy=known[key], skipping=skipping)


def _as_array(leaf: Any) -> Any:
    array = np.asarray(leaf)
    if array.dtype.kind not in "biuf":
        raise InputError(f"a policy's parameters must be numbers or arrays, got {leaf!r:.60}")
    return array.astype({"b": bool, "f": np.float32}.get(array.dtype.kind, np.int32))


def parameters_of(model: Model) -> Parameters:
    """With one value for each node or channel, so that all models of a network share shapes."""
    nodes, channels = len(model.network.nodes), len(model.network.edges)

    def full(value: float | checks.Floats | None, size: int, otherwise: float = 0) -> np.ndarray:
        return np.full(size, otherwise if value is None else value, np.float32)

    p_cons = model.p_cons.table if isinstance(model.p_cons, PairValues) else model.p_cons
    return Parameters(
        q=full(model.q, nodes),
        p_gen=full(model.p_gen, channels),
        p_swap=full(model.p_swap, nodes),
        p_cons=np.asarray(p_cons, np.float32),
        cutoff=np.asarray(model.cutoff, np.int32),
        f_new=full(model.f_new, channels, 1),
        coherence_time=full(model.coherence_time, nodes, np.inf),
        demands=np.asarray(0 if model.demands is None else model.demands.rates, np.float32),
        queue=np.asarray(model.queue, np.int32),
        policy=jax.tree.map(_as_array, as_policy(model.policy).parameters),
    )
