"""Every kernel compiles for an H100, and leaves the card to itself during a slot."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxcd
from benchmarks.device import with_everything
from benchmarks.h100 import KERNELS, programs_of
from benchmarks.launches import SCOPE, Listing
from benchmarks.programs import SLOTS, StandIn, h100
from jaxcd.engine.state import Engine, State

pytestmark = [
    pytest.mark.h100,
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning"),
]


def on_a_grid(**changes):
    """So few of its nodes lie on the demand's path that a policy may ask only those."""
    network = jaxcd.Network.load("grid:4,4")
    demands = {(network.nodes[0], network.nodes[3]): 0.1}
    return jaxcd.Model(network, qubits=2, demands=demands, **changes)


MODELS = {
    "plain": lambda: jaxcd.Model(jaxcd.Network.load("tree:2,3")),
    "everything": with_everything,
    "route": lambda: on_a_grid(policy="route", f_new=0.95, purify_links=1, memory="pool"),
    "many-swaps": lambda: on_a_grid(policy="many-swaps", deadline=9, queue=2),
}
CASES = [
    *((kernel, model) for model in ("plain", "everything") for kernel in KERNELS),
    ("average_blocks", "route"),
    ("average_blocks", "many-swaps"),
]


@pytest.mark.parametrize(("kernel", "model"), CASES)
def test_a_slot_never_waits_for_the_host(kernel, model):
    programs = programs_of(kernel, MODELS[model]())
    assert kernel in [x.name for x in programs]
    for program in programs:
        listing = program.for_h100()
        assert not listing.host_calls
        if program.name in KERNELS:
            assert program.argument(Engine).skipping == (model == "everything")
            assert [listing.sources(x) for x in listing.slot().open_loops] == []
            assert set(jax.tree.leaves(program.argument(State))) <= listing.donated


def test_a_batch_of_several_plans_compiles_too():
    model, card = on_a_grid(policy="plan"), StandIn(set(KERNELS))
    cases = {"even": {}, "uneven": {"qubits": [1] + [2] * 23}}
    budget = {"samples": 128, "burn_in": SLOTS // 2, "slots": SLOTS // 2, "estimator": "plain"}
    card.host_seconds(lambda: jaxcd.sweep(model, cases=cases, progress=False, **budget))
    [program] = [x for x in card.programs if x.name == "average_blocks"]
    assert program.tree.children()[3].num_leaves  # the tables of each block
    assert not program.for_h100().slot().open_loops


ROW = 4096  # bytes


def compiled(slot, **options):
    """A loop of unknown length around 16 slots, as in the kernels."""

    def kernel(x, count):
        marked = jax.named_call(lambda _, x: slot(x, count), name=SCOPE)
        return lax.fori_loop(0, count, lambda _, x: lax.fori_loop(0, 16, marked, x), x)

    here = jax.sharding.make_single_device_sharding(h100())
    shapes = [jax.ShapeDtypeStruct(x, np.int32, sharding=here) for x in ((ROW // 4,), ())]
    return Listing(jax.jit(kernel, **options).lower(*shapes).compile().as_text())


def squared(_, x):
    return x * x + 1


def passes_over_the_row(listing):
    return [(x.bytes, x.times) for x in listing.slot().launched if x.bytes >= ROW]


def test_a_known_loop_counts_by_its_turns():
    one = compiled(lambda x, _: squared(0, x), donate_argnums=0)
    assert passes_over_the_row(one) == [(2 * ROW, 1)] and one.donated == {0}
    five = compiled(lambda x, _: lax.fori_loop(0, 5, squared, x))
    assert passes_over_the_row(five) == [(2 * ROW, 5)] and five.donated == set()
    assert not five.slot().open_loops and not five.host_calls


@pytest.mark.parametrize(
    "slot",
    [
        lambda x, count: lax.fori_loop(0, count, squared, x),
        lambda x, _: lax.cond(x[0] > 0, jnp.cumsum, jnp.flip, x),
    ],
    ids=["loop", "conditional"],
)
def test_what_depends_on_the_data_is_open(slot):
    listing = compiled(slot)
    [found] = listing.slot().open_loops
    assert listing.sources(found)[0].startswith("test_h100.py:")
