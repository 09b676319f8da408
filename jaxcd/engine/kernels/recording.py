"""One sample's own record: its qubits between the steps of each slot that is not idle."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcd import limits
from jaxcd.engine.kernels.stepping import Step, Walk, step
from jaxcd.engine.measures.measure_set import NO_READER
from jaxcd.engine.physics.links import end_of_life, taken
from jaxcd.engine.physics.noise import fidelity_of
from jaxcd.engine.physics.requests import turns_requests_away
from jaxcd.engine.slot import Events
from jaxcd.engine.state import Engine, Parameters, SlotParameters, State, slot_parameters
from jaxcd.engine.vector.arrays import broadcasting, lookup, u32
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.packing import Record

_QUBITS_IN_A_CALL, _MOST_STEPS = 2**18, 256
_BLANK = cast(Array, 0)  # stands for any array, in a record that only shows its structure


class QubitLinks(NamedTuple):
    """The link in each qubit, [qubits]. A qubit goes by its row in the state."""

    partner: Array = _BLANK
    age: Array = _BLANK
    fidelity: Array = _BLANK  # NaN if it is not tracked
    unheard: Array = _BLANK  # the slots until it is heralded


class Joins(NamedTuple):
    """Swaps or purifications that may have happened, each of the links in two qubits of a node."""

    first: Array = _BLANK
    second: Array = _BLANK
    tried: Array = _BLANK
    succeeded: Array = _BLANK


class Traffic(NamedTuple):
    """What happened to each demand."""

    turned_away: Array = (
        _BLANK  # in the idle slots before this one, any request would have been lost
    )
    arrived: Array = _BLANK
    taken: Array = _BLANK  # [max_size, demands] the qubits whose links a request took; -1 for none
    waiting: Array = _BLANK


class SlotRecord(NamedTuple):
    """In the order of the slot. The masks are by qubit. Without arguments, only its structure."""

    slot: Array = _BLANK
    aged: QubitLinks = QubitLinks()
    expired: Array = _BLANK
    made: Array = _BLANK
    generated: QubitLinks = QubitLinks()
    purifications: Joins = Joins()
    purified: QubitLinks = QubitLinks()
    swaps: Joins = Joins()
    joined: QubitLinks = QubitLinks()
    poor: Array = _BLANK
    traffic: Traffic = Traffic()
    consumed: Array = _BLANK


def _unpacked(engine: Engine, params: SlotParameters, links: Record) -> QubitLinks:
    age, near = links["age"], engine.layout.holder[:, None]
    return QubitLinks(
        engine.layout.row(links["far"], links["place"]),
        age,
        fidelity_of(params, near, links) if "since" in links else jnp.full(age.shape, jnp.nan),
        jnp.maximum(links["heralded"], age) - age if "heralded" in links else 0 * age,
    )


def _purifications(events: Events) -> Joins:
    rows, marks = jnp.zeros((0, 1), u32), jnp.zeros((0, 1), bool)
    groups = [Joins(x.rows[0], x.rows[1], x.tried, x.succeeded) for x in events.purifications]
    return jax.tree.map(lambda *x: jnp.concatenate(x), Joins(rows, rows, marks, marks), *groups)


def _swaps(engine: Engine, events: Events, partner: Array) -> Joins:
    layout, swaps = engine.layout, events.swaps
    if swaps.mates is None:
        assert swaps.ends is not None
        far = layout.row(swaps.ends["far"], swaps.ends["place"])
        first, second = lookup(partner, jnp.where(swaps.made > 0, far, 0))
        return Joins(first, second, swaps.made > 0, swaps.succeeded > 0)
    own = places(layout.qubits)
    mate = layout.row(layout.holder[:, None], swaps.mates["mate"] - 1)
    return Joins(own, mate, swaps.mates.has("mate") & (own < mate), ~swaps.mates.has("failed"))


def _traffic(engine: Engine, params: SlotParameters, before: State, events: Events) -> Traffic:
    if (requests := events.requests) is None:
        return Traffic(*[jnp.zeros((0, 1), u32)] * len(Traffic._fields))
    rows = engine.layout.row(requests.links["far"], requests.links["place"]).astype(jnp.int32)
    return Traffic(
        turns_requests_away(engine, params, before),
        requests.arrived,
        jnp.where(requests.taken, rows, -1),
        requests.waiting,
    )


def _record(
    engine: Engine, params: SlotParameters, before: State, after: State, done: Step
) -> SlotRecord:
    events, aged = done.events, before.links.increment("age", after.slot - before.slot)
    real = places(engine.layout.qubits) < engine.layout.spare_qubit
    stayed = taken(before.links) & (aged["age"] < end_of_life(params, aged))
    purified = _unpacked(engine, params, events.purified.links)
    return SlotRecord(
        slot=jnp.atleast_1d(after.slot),
        aged=_unpacked(engine, params, aged),
        expired=real & taken(before.links) & ~stayed,
        made=real & taken(events.generated.links) & ~stayed,
        generated=_unpacked(engine, params, events.generated.links),
        purifications=_purifications(events),
        purified=purified,
        swaps=_swaps(engine, events, purified.partner),
        joined=_unpacked(engine, params, events.joined),
        poor=real & taken(events.joined) & ~taken(events.swapped),
        traffic=_traffic(engine, params, before, events),
        consumed=real & taken(events.consumption.found.links) & ~taken(after.links),
    )


@broadcasting
def record_steps(
    carry: tuple[Walk, SlotRecord], engine: Engine, parameters: Parameters
) -> tuple[Walk, SlotRecord]:
    """Advance one sample by some steps, whose records replace the carry's, along a first axis.

    No jump is cut short by the end of the run, so a longer run starts as a shorter one does.
    """
    params = slot_parameters(engine, parameters)

    def add_step(walk: Walk, _: None) -> tuple[Walk, SlotRecord]:
        after, done = step(engine, params, NO_READER, walk, jnp.uint32(limits.SLOTS), stop=False)
        record = _record(engine, params, walk.state, after.state, done)
        return after, jax.tree.map(lambda x: x[..., 0], record)

    steps = max(1, min(_MOST_STEPS, _QUBITS_IN_A_CALL // engine.layout.qubits))
    return lax.scan(add_step, carry[0], length=steps)
