import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxcd
from tests.support import engine, exact
from tests.support.rules import Rules
from tests.support.stats import assert_agrees, tree_scan


@pytest.fixture(scope="module")
def smooth(tree):
    return jaxcd.relax(tree)


@pytest.fixture(scope="module")
def quick(tree):
    return jaxcd.relax(tree, samples=200, slots=1500, seed=3)


@pytest.mark.parametrize("q", [0.65, 0.0, 1.0])
def test_its_value_is_the_simulators_also_under_grad(tree, quick, q):
    plain = jaxcd.steady_state(
        tree.replace(q=q), samples=200, burn_in=quick.burn_in, slots=1500, seed=3, estimator="plain"
    )
    assert np.allclose(quick(q), [plain.v, plain.k], rtol=1e-6)
    value, slope = jax.value_and_grad(lambda q: quick(q)[0][1])(q)
    assert (
        np.isclose(value, plain.v[1], rtol=1e-6) and np.isfinite(slope) and (slope > 0) == (q == 0)
    )


@pytest.mark.slow
@pytest.mark.parametrize("q", [0.2, 0.5, 0.8])
def test_derivatives_on_the_baseline_tree(smooth, q):
    scan, row = tree_scan(), round(q * 20)
    differences = (scan[row + 1, 1:4] - scan[row - 1, 1:4]) / 0.1
    jacobian = jax.jacobian(lambda q: smooth(q)[0])(q)
    for node, expected in zip((0, 1, 3), differences, strict=True):
        found = smooth.gradient(lambda v, k, node=node: v[node], at=q)
        assert np.isclose(found.gradient, jacobian[node], rtol=1e-4) and found.gradient_se < 0.08
        assert abs(found.gradient - expected) < 0.05 * abs(expected) + 2.5 * np.hypot(
            found.gradient_se, 0.02
        )


@pytest.mark.slow
def test_exact_derivatives_on_a_tiny_ring():
    rules = Rules(
        4,
        [(0, 1), (1, 2), (2, 3), (3, 0)],
        [0.3, 0.5, 0.7, 0.6],
        [0.8, 0.5, 0.7, 0.6],
        [0.9, 0.8, 0.6, 0.7],
        0.2,
        1,
        3,
        2,
    )
    result = jaxcd.sensitivities(engine.model_of(rules), users=[0, 1], samples=1024, slots=8000)

    for name, index in [
        ("q", 0),
        ("q", 2),
        ("p_gen", 0),
        ("p_gen", 2),
        ("p_swap", 3),
        ("p_cons", ()),
    ]:
        error = result[f"d_{name}_se"].values[index]
        assert error < 0.01
        expected = exact.derivatives(rules, name, index)["v"][:2].sum()
        assert_agrees(result[f"d_{name}"].values[index], error, expected, resolution=0.05)


@pytest.mark.slow
def test_finite_differences_on_a_grid_with_a_short_reach():
    model = jaxcd.Model(jaxcd.Network.load("grid:3,3"), q=0.7, qubits=2, cutoff=12)
    ends = jaxcd.sweep(model, q=[0.67, 0.73], tolerance=0.002).sel(node="4")
    found = jaxcd.relax(model, slots=8000, reach=3).gradient(lambda v, k: v[4])
    assert_agrees(
        found.gradient,
        found.gradient_se,
        np.diff(ends.v.values) / 0.06,
        np.hypot(*ends.v_se.values) / 0.06,
    )


@pytest.mark.slow
def test_hardware_sensitivities_match_the_closed_form(tree):
    smooth = jaxcd.relax(tree.replace(q=0, p_gen=0.4, p_cons=0.5, qubits=5, cutoff=10**6))
    gen, cons = (
        np.diff(jaxcd.no_swaps.metrics(*x, 5)[0])[0] / 2e-5
        for x in (([0.39999, 0.40001], 0.5), (0.4, [0.49999, 0.50001]))
    )
    by_channel = smooth.gradient(lambda v, k: v[1], "p_gen", at=np.full(6, 0.4))
    assert_agrees(*by_channel[1:], gen * np.array([1, 0, 1, 1, 0, 0]))
    assert_agrees(*smooth.gradient(lambda v, k: v[1], "p_cons")[1:], 3 * cons)
    assert np.allclose(
        jax.grad(lambda p: smooth(p_gen=p)[0][1])(jnp.full(6, 0.4)), by_channel.gradient, atol=1e-3
    )


@pytest.mark.slow
def test_jit_and_vmap_agree_with_plain_calls(quick):
    both = jax.value_and_grad(lambda q: quick(q)[0][3:].sum())
    points = jnp.array([[0.3] * 7, [0.0, 1.0] + [0.6] * 5])
    values, slopes = jax.jit(jax.vmap(both))(points)
    for q, value, slope in zip(points, values, slopes, strict=True):
        assert np.allclose([value, *slope], np.append(*both(q)), atol=1e-3)


@pytest.mark.slow
def test_in_a_users_optax_loop(quick):
    optimizer, q = optax.adam(0.05), jnp.array(0.1)
    state = optimizer.init(q)
    for key in jax.random.split(jax.random.key(0), 25):
        slope = jax.grad(lambda q, key=key: -quick(q, seed=key)[0][1])(q)
        update, state = optimizer.update(slope, state)
        q = optax.apply_updates(q, update)
    assert abs(q - 0.36) < 0.1


@pytest.mark.slow
def test_a_short_horizon_is_biased_towards_zero(tree, smooth):
    full = smooth.gradient(lambda v, k: v[1], at=0.8)
    with pytest.warns(jaxcd.JaxcdWarning, match="horizon of 4 slots"):
        short = jaxcd.relax(tree, horizon=4).gradient(lambda v, k: v[1], at=0.8)
    assert full.gradient + 10 * full.gradient_se < short.gradient < 0


def test_bad_arguments(quick):
    with pytest.raises(jaxcd.InputError, match="one value or 7"):
        quick(jnp.ones(3))
    with pytest.raises(jaxcd.InputError, match="probability"):
        jax.grad(lambda q: quick(q)[0][0])(1.5)


@pytest.mark.parametrize("name", ["f_new", "cutoff", "efficiency"])
def test_a_parameter_that_it_cannot_vary_is_named(quick, name):
    for call in (quick, quick.measures):
        with pytest.raises(jaxcd.InputError, match=f"for another {name}, give it to the Model"):
            call(0.5, **{name: 1})
    with pytest.raises(jaxcd.InputError, match="can vary only"):
        quick.gradient(lambda v, k: v[0], wrt=name)
    with pytest.raises(jaxcd.InputError, match="did you mean 'p_gen'"):
        quick(0.5, pgen=0.1)


def by_age(node, weight):
    first = node.pick(logits=weight * node.age)
    return first, node.pick(node.joinable(first))


@pytest.fixture(scope="module")
def total_v():
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), policy=jaxcd.Policy(by_age, 0.1))
    smooth = jaxcd.relax(model, 16, 32, burn_in=16, horizon=8)
    return lambda q, weight=None: smooth(q, policy=weight)[0].sum()


SECOND = {
    "hessian": jax.hessian,
    "reverse of reverse": lambda f: jax.grad(jax.grad(f)),
    "forward of reverse": lambda f: jax.jacfwd(jax.jacrev(f)),
    "forward of forward": lambda f: jax.jacfwd(jax.jacfwd(f)),
    "jit between": lambda f: jax.grad(jax.jit(jax.grad(f))),
    "scan within": lambda f: jax.hessian(lambda q: jax.lax.map(f, q[None])[0]),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", SECOND)
def test_a_second_derivative_is_refused(total_v, way):
    with pytest.raises(jaxcd.InputError, match="only first derivatives"):
        SECOND[way](total_v)(jnp.array(0.5))


@pytest.mark.slow
@pytest.mark.parametrize(("inner", "outer"), [(1, 1), (0, 1), (1, 0)])
def test_so_is_one_in_a_policy(total_v, inner, outer):
    with pytest.raises(jaxcd.InputError, match="only first derivatives"):
        jax.grad(jax.grad(total_v, inner), outer)(0.5, 0.1)


@pytest.mark.slow
def test_a_first_derivative_may_be_differentiated_in_something_else(total_v):
    slope = jax.grad(lambda scale: jax.grad(lambda q: scale * total_v(q))(0.5))(3.0)
    assert slope != 0 and np.isclose(slope, jax.grad(total_v)(0.5))


@pytest.mark.slow
def test_a_demand_that_is_never_served_leaves_the_others_their_gradient():
    demands = [(0, 1, 0.3), (0, 2, 0.1)]
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), 0, 0.4, demands=demands, queue=2)
    smooth = jaxcd.relax(model, 128, 500)
    slope, wait = jax.grad(
        lambda p: (lambda x: (x[0], x))(smooth.measures(p_gen=p)["wait"]), has_aux=True
    )(0.4)
    assert slope < 0 < wait[0] and np.isnan(wait[1])
