"""From a checked model to the engine's tables and traced parameters."""

import dataclasses
import uuid
from functools import lru_cache

import jax
import numpy as np

from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.lanes.layout import build_layout
from jaxcd.lanes.neighbors import build_neighbors
from jaxcd.model.model import Model
from jaxcd.model.spread import PairValues
from jaxcd.network.graph import Network
from jaxcd.policies import BUILT_IN
from jaxcd.rules.links import link_fields
from jaxcd.rules.structure import Engine, Parameters
from jaxcd.rules.view import NodeView, Policy, Qubit


@dataclasses.dataclass(frozen=True)
class _UsersPolicy:
    """Equal to its copies, so that a cluster's worker compiles it once and not for each task."""

    func: Policy = dataclasses.field(compare=False)
    token: uuid.UUID = dataclasses.field(default_factory=uuid.uuid4)

    def __call__(self, node: NodeView) -> tuple[Qubit, Qubit]:
        return self.func(node)


@lru_cache(maxsize=16)
def _engine(
    network: Network,
    qubits: bytes,
    kinds: bytes | None,
    max_length: int,
    policy: Policy,
    pooled: bool,
) -> Engine:
    """Cached, so that the points of a sweep share their tables."""
    nodes = len(network.nodes)
    policy = policy if policy in BUILT_IN.values() else _UsersPolicy(policy)
    with jax.ensure_compile_time_eval():  # the cache must never keep a tracer
        layout = build_layout(nodes, network.edges, np.frombuffer(qubits, np.int64))
        neighbors = build_neighbors(nodes, np.asarray(layout.position)[network.edges])
        pair_kind = None
        if kinds is not None:
            stored = np.frombuffer(kinds, np.int64)[np.asarray(layout.order)]
            pair_kind = jax.device_put(stored.astype(np.uint32))
    return Engine(layout, neighbors, pair_kind, (), len(network.edges), max_length, policy, pooled)


def build_engine(model: Model, max_cutoff: int, fidelity: bool = False) -> Engine:
    if fidelity and (model.f_new is None or model.coherence_time is None):
        raise InputError("tracking fidelity needs f_new and coherence_time")
    qubits = np.broadcast_to(model.qubits, len(model.network.edges)).astype(np.int64).tobytes()
    kinds = model.p_cons.kind.tobytes() if isinstance(model.p_cons, PairValues) else None
    pooled = model.memory == "pool"
    engine = _engine(model.network, qubits, kinds, model.max_length, model.policy, pooled)
    max_cutoff = checks.count("max_cutoff", max_cutoff, least=model.cutoff)
    layout = engine.layout
    fields = link_fields(layout.nodes, layout.widest, model.max_length, max_cutoff, fidelity)
    return dataclasses.replace(engine, fields=fields)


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
    )
