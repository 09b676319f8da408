"""An accelerator's loops of fixed length give the numbers of a CPU's open ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd.engine.build import build_engine
from jaxcd.engine.running.devices import accelerator_path
from jaxcd.engine.vector.backends import by_backend, repeat, repeat_while
from jaxcd.engine.vector.fence import fences
from tests.support.engine import EITHER_WAY, skipping

pytestmark = [
    pytest.mark.usefixtures("tight"),
    pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning"),
]


@pytest.mark.parametrize(("platform", "kept", "dropped"), [("cpu", 111, 222), ("cuda", 222, 111)])
def test_under_a_users_jit_the_device_decides(platform, kept, dropped):
    function = jax.jit(lambda x: by_backend(cpu=lambda: x + 111, accelerator=lambda: x + 222))
    text = jax.export.export(function, platforms=[platform])(np.int32(0)).mlir_module()
    assert f"dense<{kept}>" in text and f"dense<{dropped}>" not in text


@pytest.mark.parametrize(("kind", "turns"), [("bare", 3), ("none", 5)])
def test_only_an_accelerator_takes_needless_turns(kind, turns):
    with fences(kind):
        assert repeat_while(lambda x: x < 3, 5, lambda x: x + 1, jnp.int32(0)) == turns
        assert repeat(jnp.int32(3), 5, lambda x: x + 1, jnp.int32(0)) == 3


def traced_both_ways(model, skip, **options):
    """The slots are no multiple of those between an accelerator's checks."""
    with skipping(skip):
        usual = jaxcd.evolve(model, 32, 53, **options)
        with accelerator_path():
            assert jaxcd.evolve(model, 32, 53, **options).identical(usual)
    return usual


@pytest.mark.slow
def test_a_chain_of_swaps_through_every_node_is_followed_to_its_end():
    """In a slot that makes all links, the ends hear of the failure only after the longest delay."""
    network = jaxcd.Network.load("chain:16")
    model = jaxcd.Model(network, qubits=1, p_gen=0.95, q=1, delay=0.5, max_length=2, cutoff=30)
    assert traced_both_ways(model, skip=True).k.max() > 0


@pytest.mark.slow
def test_a_deep_plan_on_a_few_nodes_with_uneven_noise():
    """Each channel is faster than the one before, so the tree has a level for each swap."""
    model = jaxcd.Model(
        jaxcd.Network.load("chain:9"),
        policy="plan",
        demands={(0, 5): 0.1},
        p_gen=[0.1, 0.2, 0.4, 0.8, 1, 1, 1, 1],
        max_length=5,
        qubits=2,
        cutoff=60,
        f_new=0.99,
        coherence_time=2000,
        dephasing_time=100,
        discard_below=0.8,
    )
    tables = build_engine(model, 60).tables
    assert tables["plan"].levels == model.max_length - 2 and tables["swappers"] is not None
    assert traced_both_ways(model, skip=False, measure="fidelity").rate.max() > 0


@pytest.mark.slow
def test_a_wide_node_consumes_the_same_links():
    edges = [(0, x) for x in range(1, 20)] + [(x, x + 19) for x in range(1, 20, 7)]
    model = jaxcd.Model(jaxcd.Network.from_edges(edges), qubits=8, q=0.9, p_cons=0.3, cutoff=20)
    assert build_engine(model, 20).layout.is_wide
    traced_both_ways(model, skip=False)


def tunable(node, weights):
    first = node.pick(logits=node.weigh(weights, [node.age]), none=0.0)
    return first, node.pick(node.joinable(first))


@pytest.mark.slow
@EITHER_WAY
def test_steps_beyond_the_end_of_a_chunk_add_nothing_to_a_gradient(skip):
    weights = np.full(1, 0.1, np.float32)
    network = jaxcd.Network.load("chain:3")
    model = jaxcd.Model(network, qubits=2, p_gen=0.3, q=0.5, policy=jaxcd.Policy(tunable, weights))

    def gradient():
        with skipping(skip):  # a chunk has 5 slots
            smooth = jaxcd.relax(model, 16, 160, burn_in=20, horizon=40)
            name, at = ("q", 0.5) if skip else ("policy", weights)
            return jax.jit(jax.value_and_grad(lambda x: smooth(**{name: x})[0].sum()))(at)

    usual = gradient()
    with fences("none"):
        found = gradient()
    assert found[0] == usual[0] and usual[1] != 0
    np.testing.assert_allclose(found[1], usual[1], rtol=1e-4)  # floats add up in another order
