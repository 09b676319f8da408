"""The values that the transition works on."""

from __future__ import annotations

from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxcd.engine.physics.queues import Arrivals, no_arrivals
from jaxcd.engine.vector.arrays import Staged, u32
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.neighbors import Neighbors, PairTable
from jaxcd.engine.vector.packing import Field, Record
from jaxcd.engine.vector.pairs import Pairs
from jaxcd.engine.vector.random_streams import Probability, SlotRandom, seed_words, streams
from jaxcd.errors import InputError
from jaxcd.model import bell

_FASTEST_DECAY = 64.0  # leaves nothing after a slot, and stays finite
_ALL = slice(None)

Value = TypeVar("Value")
Count: TypeAlias = int | Array | NDArray[np.uint32]


class SwapRule(Protocol):
    """Steps 4 and 5. Two with the same `digest` are the same.

    The types that its methods leave open are in modules that import this one.
    """

    @property
    def digest(self) -> str: ...

    @property
    def storable(self) -> bool:
        """Whether the digest means the same in another process."""

    @property
    def fits_any_size(self) -> bool:
        """Whether the digest holds for a padded engine too."""

    def trials(self, width: int) -> int:
        """The most trials of q that a node with so many qubits has in a slot."""

    def enabled_trials(self, view: Any) -> Array:
        """How many of them could change the state, from the node's `NodeView`."""

    def swap(
        self,
        engine: Engine,
        params: SlotParameters,
        rng: SlotRandom,
        held: Any,
        waiting: Array | None,
    ) -> tuple[Record, Any]:
        """From the `Held` links to those after the swaps, and the `Swaps`."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Fixed(Generic[Value]):
    """A table that is part of the program, since Python loops over it."""

    value: Value


class RequestRules(NamedTuple):
    """What requests need room for. With these defaults, none of it is computed."""

    max_size: int = 1
    youngest: bool = False
    bursts: bool = False
    max_deadline: int = 0  # 0 if no demand has one
    places: int = 0  # in the ring of a queue's times of arrival; 0 if they are not kept


class OwnCounts(NamedTuple):
    """The sizes of a model's engine before any padding. Random draws are numbered by them."""

    nodes: Count
    channels: Count
    demands: Count
    qubits: Count
    widest: Count
    register_size: Count
    plan_pairs: Count


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Engine:
    """The network and the rules: all that fixes the shapes of the arrays. `prepare` makes it.

    Pass it on to `initial_state`, `step`, `metrics` and `links`. Its fields are the simulator's
    own tables, in which nodes are in storage order.

    Attributes:
        channels: the number of channels.
        demand_count: the number of demands.
        max_length: the most elementary links in one link, M.
    """

    layout: Layout
    neighbors: Neighbors
    pair_kind: Staged | None  # [nodes] row of a p_cons matrix, if p_cons differs by pair
    demands: Pairs | None
    demand_numbers: PairTable | None  # from 1, if links are purified or kept by demand
    purifying: tuple[Pairs, ...]  # channels and demands; no pair is in two of them
    tables: dict[str, Any]  # those that the policy reads
    fields: tuple[Field, ...] = field(metadata={"static": True})
    max_length: int = field(metadata={"static": True})
    policy: SwapRule = field(metadata={"static": True})
    pooled: bool = field(metadata={"static": True})
    modes: int = field(metadata={"static": True})  # the most of any channel
    purification: str = field(metadata={"static": True})
    consuming: bool = field(metadata={"static": True})  # else p_cons is known to be 0
    triangles: bool = field(metadata={"static": True})  # else the network is known to have none
    skipping: bool = field(metadata={"static": True})  # each sample jumps over its idle slots
    requests: RequestRules = field(metadata={"static": True})
    unpadded: OwnCounts | None = None  # if it is padded
    serves_youngest: ArrayLike | None = None  # if its program is for both rules of serving

    @property
    def own(self) -> OwnCounts:
        """The model's own counts, whatever the engine is padded to."""
        if self.unpadded is not None:
            return self.unpadded
        layout, plan = self.layout, self.tables.get("plan")
        places = layout.qubits, layout.widest, layout.register_size
        pairs = 0 if plan is None else plan.cell.shape[-1]
        return OwnCounts(layout.nodes, self.channels, self.demand_count, *places, pairs)

    @property
    def channels(self) -> int:
        return self.layout.register.shape[-1]

    @property
    def demand_count(self) -> int:
        return 0 if self.demands is None else self.demands.near.shape[-1]


class Parameters(NamedTuple):
    """The traced values of a model, from `prepare`. Changing them does not recompile.

    Times are in slots and probabilities per slot. One number may stand for an array. Those from
    `modes` on take effect only if the prepared model had the like, which `step` checks.

    Attributes:
        q: the probability that a node swaps, [nodes].
        p_gen: the probability that an attempt makes a link, [channels].
        p_swap: the probability that a swap succeeds, [nodes].
        p_cons: the probability that a pair uses a link. It is a number, or a matrix over the nodes
            that have their own values.
        cutoff: the age at which a link is discarded. It is one number, or [nodes], and then the
            smaller of a link's two nodes holds. Going from one form to the other recompiles.
        f_new: the fidelity of a new link, [channels].
        coherence_time: the depolarizing time, [nodes].
        demands: the mean number of requests in a slot, [demands].
        queue: the requests of one demand that may wait.
        policy: the parameters of a `Policy`, or None.
        modes: the attempts that a channel makes in parallel, [channels].
        gate_fidelity: the probability that a two-qubit gate is perfect, [nodes].
        measurement_fidelity: the probability that a measurement is right, [nodes].
        dephasing_time: the dephasing time of a qubit, [nodes].
        phase_flip: the probability of a phase flip in a new link, [channels].
        discard_below: the fidelity below which a link is discarded.
        least_fidelity: the minimum fidelity that a demand accepts, [demands].
        purify_links: the rounds of purification of an elementary link, [channels].
        purify_ends: the rounds of purification between a demand's two nodes, [demands].
        delay: the time that a message takes along a channel, [channels].
        request_size: the links that a request takes, [demands], or None if all take one.
        burst: the requests that arrive together, [demands], or None if all come alone.
        deadline: the wait after which a request is lost, [demands], or None if there is none. It
            is -1 for a demand that has none where others do.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=1, p_cons=0)
        >>> engine, parameters = jaxcd.prepare(model)
        >>> slower = parameters._replace(p_gen=0.1)
    """

    q: ArrayLike
    p_gen: ArrayLike
    p_swap: ArrayLike
    p_cons: ArrayLike
    cutoff: ArrayLike
    f_new: ArrayLike = 1.0
    coherence_time: ArrayLike = float("inf")
    demands: ArrayLike = 0.0
    queue: ArrayLike = 0
    policy: Any = None
    modes: ArrayLike = 1
    gate_fidelity: ArrayLike = 1.0
    measurement_fidelity: ArrayLike = 1.0
    dephasing_time: ArrayLike = float("inf")
    phase_flip: ArrayLike = 0.0
    discard_below: ArrayLike = 0.0
    least_fidelity: ArrayLike = 0.0
    purify_links: ArrayLike = 0
    purify_ends: ArrayLike = 0
    delay: ArrayLike = 0.0
    request_size: ArrayLike | None = None
    burst: ArrayLike | None = None
    deadline: ArrayLike | None = None


class State(NamedTuple):
    """A block of samples, which lie along the last axis. `initial_state` and `step` make it.

    Attributes:
        links: each qubit's link, packed into words [qubits, samples]. `jaxcd.links` unpacks it.
        stream: each sample's random key, [2, samples].
        slot: the slots done so far. Where idle slots are skipped, each sample has its own.
        waiting: the requests in each queue, [demands, samples], or None without demands.
        arrivals: when those requests arrived, or None if nothing depends on that.
    """

    links: Record
    stream: Array
    slot: Array
    waiting: Any = None
    arrivals: Arrivals | None = None


def empty_state(
    engine: Engine, seed: ArrayLike, first: ArrayLike, samples: int, arrays: ModuleType = np
) -> State:
    """Samples from `first` on, with no links. Made with NumPy, it needs no compiling."""
    blank, rules = arrays.zeros((engine.layout.qubits, samples), u32), engine.requests
    numbers = arrays.arange(samples, dtype=u32) + arrays.asarray(first).astype(u32)
    return State(
        Record((blank,) * (engine.fields[-1].word + 1), engine.fields),
        arrays.stack(streams(seed_words(seed), numbers)),
        arrays.zeros(samples if engine.skipping else (), u32),
        arrays.zeros((engine.demand_count, samples), u32) if engine.demand_count else None,
        no_arrivals(engine.demand_count, rules.places, samples, rules.bursts, arrays),
    )


class SlotParameters(NamedTuple):
    """`Parameters` in the order and units in which a slot uses them."""

    swap: Probability  # [nodes, 1]
    generate: Probability  # [registers, 1]
    succeed: Probability  # [nodes, 1]
    consume: Probability
    request: Probability  # [demands, 1]
    cutoff: Array  # one for all, or [nodes]
    queue: Array
    policy: object
    modes: Array  # [registers, 1]
    new_state: tuple[Array, ...]  # x, y and z, each [channels, 1]
    delay: Array  # [channels, 1]
    link_rounds: Array  # [channels, 1]
    decay_rates: tuple[Array, ...]  # likewise three, each [nodes]
    swap_noise: tuple[Array, ...]  # likewise
    gates: Array  # [nodes]
    readouts: Array  # [nodes] by how much a measurement is more often right than wrong
    end_rounds: Array  # [demands]
    least_fidelity: Array  # [demands]
    discard_below: Array
    request_size: Array | None  # [demands, 1], as are the next two
    burst: Array | None
    deadline: Array | None  # NO_DEADLINE for a demand that has none
    own_cutoff: Array | None  # [qubits, 1] that of each one's node, unless there is one for all


def _column(parameters: Parameters, name: str, count: int, rows: Array | slice = _ALL) -> Array:
    """Some `rows` of a parameter that has one value, or one for each of `count` places."""
    values = jnp.asarray(getattr(parameters, name), jnp.float32)
    if values.shape not in ((), (count,)):
        raise InputError(f"{name} must be one value or {count}, got shape {values.shape}")
    return jnp.broadcast_to(values if values.size else 0.0, max(count, 1))[rows][:, None]


def _cutoffs(layout: Layout, parameters: Parameters) -> Array:
    """One for all, or each node's. Not by way of floats, which would round a long one."""
    slots = jnp.asarray(parameters.cutoff).astype(u32)
    if not slots.ndim:
        return slots
    _column(parameters, "cutoff", layout.nodes)  # checks the shape
    return slots[layout.order]


def slot_parameters(engine: Engine, parameters: Parameters) -> SlotParameters:
    """A user's policy is known by a trace that includes these operations, in this order.

    Stored results hold that fingerprint. So a new parameter must add no operation, and no array to
    `Parameters`, in a model that does not use it.
    """
    layout = engine.layout

    def by_node(name: str) -> Array:
        return _column(parameters, name, layout.nodes, layout.order)

    def by_register(name: str) -> Array:
        return _column(parameters, name, engine.channels, layout.channel)

    def by_channel(name: str) -> Array:
        return _column(parameters, name, engine.channels)

    def by_demand(name: str) -> Array:
        return _column(parameters, name, engine.demand_count)

    def count_by_demand(name: str) -> Array | None:
        """Not by way of floats, which would round a long deadline."""
        if getattr(parameters, name) is None or not engine.demand_count:
            return None
        by_demand(name)  # checks the shape
        values = jnp.asarray(getattr(parameters, name)).astype(jnp.int32).astype(u32)
        return jnp.broadcast_to(values, engine.demand_count)[:, None]

    burst = count_by_demand("burst")
    gates, measurements, *lifetimes = (
        by_node(name)[:, 0]
        for name in ("gate_fidelity", "measurement_fidelity", "coherence_time", "dephasing_time")
    )
    return SlotParameters(
        swap=Probability.of(by_node("q")),
        generate=Probability.of(by_register("p_gen")),
        succeed=Probability.of(by_node("p_swap")),
        consume=Probability.of(parameters.p_cons),
        request=Probability.of(
            by_demand("demands") if burst is None else by_demand("demands") / by_demand("burst")
        ),
        cutoff=(cutoff := _cutoffs(layout, parameters)),
        queue=jnp.asarray(parameters.queue).astype(u32),
        policy=parameters.policy,
        modes=by_register("modes").astype(u32),
        new_state=bell.new_link(by_channel("f_new"), by_channel("phase_flip")),
        delay=by_channel("delay"),
        link_rounds=by_channel("purify_links").astype(u32),
        decay_rates=tuple(jnp.minimum(x, _FASTEST_DECAY) for x in bell.decay_rates(*lifetimes)),
        swap_noise=bell.swap_noise(gates, measurements),
        gates=gates,
        readouts=2 * measurements - 1,
        end_rounds=by_demand("purify_ends")[:, 0].astype(u32),
        least_fidelity=by_demand("least_fidelity")[:, 0],
        discard_below=jnp.asarray(parameters.discard_below, jnp.float32),
        request_size=count_by_demand("request_size"),
        burst=burst,
        deadline=count_by_demand("deadline"),
        own_cutoff=cutoff[layout.holder, None] if cutoff.ndim else None,
    )
