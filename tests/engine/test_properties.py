import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcd
from tests.support.stats import assert_agrees

PROBABILITY = st.sampled_from([0.0, 1.0]) | st.floats(0, 1, width=32, allow_subnormal=False)


@jax.jit
def history(engine, parameters, seed):
    def slot(state, _):
        state, info = jaxcd.step(engine, parameters, state)
        return state, (jaxcd.links(engine, state), info)

    return jax.lax.scan(slot, jaxcd.initial_state(engine, 8, seed), length=25)


def random_model(seed):
    random = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(int(random.integers(5, 14)), 0.3, seed=seed)
    return jaxcd.Model(
        jaxcd.Network.from_networkx(graph),
        qubits=random.integers(1, 4, graph.number_of_edges()),
        max_length=int(random.integers(2, 9)),
        memory=["registers", "pool"][seed % 2],
        policy=["srs", "srs", "spare-first"][seed % 3],
    )


@pytest.mark.parametrize(
    "graph_seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 2, 3))]
)
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(PROBABILITY, PROBABILITY, PROBABILITY, PROBABILITY, st.integers(1, 30), st.integers(0, 999))
def test_invariants(graph_seed, q, p_gen, p_swap, p_cons, cutoff, seed):
    model = random_model(graph_seed).replace(
        q=q, p_gen=p_gen, p_swap=p_swap, p_cons=p_cons, cutoff=cutoff
    )
    _, (links, info) = jax.device_get(history(*jaxcd.prepare(model), seed))
    node, nodes = links.node[0], len(model.network.nodes)
    slot, qubit, sample = np.nonzero(links.length)
    here, there = (slot, qubit, sample), (slot, links.partner[slot, qubit, sample], sample)

    assert (links.partner[there] == qubit).all() and (there[1] != qubit).all()
    assert (links.far[here] == node[there[1]]).all()
    assert (links.age[here] == links.age[there]).all()
    assert (links.length[here] == links.length[there]).all()
    assert (links.age[here] < cutoff).all() and (links.length <= model.max_length).all()

    shared = np.zeros((25, nodes, nodes, 8), int)
    np.add.at(shared, (slot, node[qubit], links.far[here], sample), 1)
    room = np.bincount(model.network.edges.ravel(), np.repeat(model.qubits, 2), nodes)
    assert (shared.sum(2) <= room[:, None]).all()
    shared[:, range(nodes), range(nodes)] = 0
    assert np.array_equal(info.k, shared.sum(2)) and np.array_equal(info.v, (shared > 0).sum(2))
    assert (info.swapped <= info.could_swap).all()


@pytest.mark.slow
def test_pure_functions_under_vmap_give_the_numbers_of_evolve(tree):
    engine, parameters = jaxcd.prepare(tree)
    run = jax.vmap(lambda q: history(engine, parameters._replace(q=q), 5))
    states, (_, info) = run(jnp.array([0.2, 0.7]))
    assert np.array_equal(
        np.mean(info.v[1], axis=-1), jaxcd.evolve(tree.replace(q=0.7), 8, 25, seed=5).v
    )
    v, k = jax.vmap(jaxcd.metrics, (None, 0))(engine, states)
    assert np.array_equal(v, info.v[:, -1]) and np.array_equal(k, info.k[:, -1])


@pytest.fixture(scope="module")
def channel():
    return jaxcd.Model(jaxcd.Network.load("chain:2"), q=0, qubits=1)


@pytest.mark.slow
def test_a_probability_of_one_in_a_million(channel):
    model = channel.replace(p_gen=1e-6, p_cons=0, cutoff=100)
    result = jaxcd.steady_state(model, samples=1024, burn_in=400, slots=200_000)
    assert result.v_se[0] < 1e-5
    assert_agrees(result.v, result.v_se, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("p_gen", "p_cons", "v"), [(0, 0, 0), (1, 0, 1), (1, 1, 0)])
def test_zero_and_one_are_exact(channel, p_gen, p_cons, v):
    result = jaxcd.steady_state(
        channel.replace(p_gen=p_gen, p_cons=p_cons), samples=512, slots=5000
    )
    assert (result.v == v).all() and (result.v_se == 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no effect without")
def test_large_fields_do_not_overflow():
    """The cutoff, M and r each need many bits, and k's square needs more than a byte's."""
    network = jaxcd.Network.load("chain:2")
    model = jaxcd.Model(network, 0, 1, 1, 0, qubits=6000, max_length=2**29, cutoff=2**31 - 1)
    result = jaxcd.evolve(model, 3, 300, block_size=128)
    assert np.array_equal(result.k[:, 0], np.arange(1, 301)) and (result.k_se == 0).all()


@pytest.mark.slow
def test_a_long_cutoff_acts_at_its_slot(channel):
    engine, parameters = jaxcd.prepare(channel.replace(p_gen=1, p_cons=0, cutoff=70_000))
    state, _ = jaxcd.step(engine, parameters, jaxcd.initial_state(engine, 1))
    idle = parameters._replace(p_gen=0 * parameters.p_gen)
    _, k = jax.lax.scan(
        lambda x, _: (jaxcd.step(engine, idle, x)[0], x.links.has("length").any()),
        state,
        length=70_100,
    )
    assert k.sum() == 70_000


@pytest.mark.slow
def test_a_network_without_channels():
    result = jaxcd.steady_state(jaxcd.Model(jaxcd.Network.load("chain:1")))
    assert result.converged and result.v.values.tolist() == [0]


@pytest.mark.parametrize(
    ("topology", "settings"),
    [
        ("star:61", {}),
        pytest.param("tree:2,3", {"qubits": 60, "cutoff": 90}, marks=pytest.mark.slow),
        pytest.param("chain:17", {"qubits": 210, "cutoff": 300}, marks=pytest.mark.slow),
        pytest.param("waxman:80", {"qubits": 12, "memory": "pool"}, marks=pytest.mark.slow),
    ],
)
def test_nodes_of_any_widths_consume_the_same_link(topology, settings):
    model = jaxcd.Model(jaxcd.Network.load(topology), q=1, p_cons=0.3, **settings)
    engine, parameters = jaxcd.prepare(model)
    assert engine.layout.is_wide
    _, (links, info) = jax.device_get(history(engine, parameters, 0))
    slot, qubit, sample = np.nonzero(links.length)
    there = slot, links.partner[slot, qubit, sample], sample
    assert links.length[there].all() and (links.partner[there] == qubit).all()

    nodes = len(model.network.nodes)
    shared = np.zeros((25, nodes, nodes, 8), bool)
    shared[slot, links.node[0][qubit], links.far[slot, qubit, sample], sample] = True
    shared[:, range(nodes), range(nodes)] = False
    assert np.array_equal(info.v, shared.sum(2))


@pytest.mark.slow
def test_each_channel_of_a_large_star_is_as_one_alone():
    star = jaxcd.Model(jaxcd.Network.load("star:61"), q=0, p_gen=0.3, p_cons=0.1, cutoff=12)
    hub = jaxcd.steady_state(star, samples=128, slots=500).isel(node=0)
    one = jaxcd.steady_state(star.replace(network=jaxcd.Network.load("star:2")), 0.001).isel(node=0)
    assert_agrees(hub.k, np.hypot(hub.k_se, 60 * one.k_se), 60 * one.k)
