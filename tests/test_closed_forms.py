import itertools

import numpy as np
import pytest

import jaxcd
from jaxcd import no_swaps, werner
from tests.support.stats import assert_agrees, v_and_k


def birth_death(gen, cons, qubits):
    """The long-run distribution from the transition matrix itself."""
    generate, consume = np.eye(qubits + 1), np.eye(qubits + 1)
    for links in range(qubits):
        generate[links, links : links + 2] = 1 - gen, gen
        consume[links + 1, links : links + 2] = cons, 1 - cons
    return np.linalg.matrix_power(generate @ consume, 2**14)[0]


@pytest.mark.parametrize(("gen", "cons"), list(itertools.product([0, 0.2, 0.7, 1], repeat=2)))
def test_distribution_at_every_edge(gen, cons):
    for qubits in (1, 2, 7):
        assert np.allclose(no_swaps.distribution(gen, cons, qubits), birth_death(gen, cons, qubits))


def test_the_papers_formulas():
    gen, cons, r = 0.3, 0.4, 5
    power = (cons * (1 - gen) / (gen * (1 - cons))) ** r
    v = (1 - (1 - cons) / (1 - gen) * power) / (1 - cons / gen * power)
    k = gen * (r + cons * (1 - cons) / (gen - cons) * (power - 1)) / (gen - cons * power)
    assert np.allclose(no_swaps.metrics(gen, cons, r, degree=3), [3 * v, 3 * k])


def test_large_r_approaches_its_limit():
    assert np.allclose(no_swaps.metrics(0.2, 0.5, 100_000), no_swaps.metrics(0.2, 0.5, np.inf))
    assert np.isclose(no_swaps.metrics(0.9, 0.1, 100_000)[0], 1)
    assert no_swaps.metrics(0.5, 0.5, np.inf) == (1, np.inf)
    assert no_swaps.metrics(1, 1, np.inf) == no_swaps.metrics(0.9, 0.1, np.inf, degree=0) == (0, 0)


@pytest.mark.parametrize(("gen", "cons"), [(0.2, 0.1), (0.3, 0.3), (1, 0.4)])
def test_the_simulator_meets_the_closed_form(tree, gen, cons):
    result = jaxcd.steady_state(tree.replace(q=0, p_gen=gen, p_cons=cons, cutoff=10**6))
    assert_agrees(
        *v_and_k(result), np.concatenate(no_swaps.metrics(gen, cons, 5, tree.network.degrees))
    )


@pytest.mark.parametrize(
    ("f_new", "f_app", "length", "cutoff"),
    [
        (0.8875, 0.6, 4, 56),
        (0.888, 0.6, 4, 57),
        (0.88, 0.6, 4, 32),
        (0.95, 0.5, 4, 411),
        (0.95, 0.8, 4, 17),
    ],
)
def test_the_papers_cutoffs(f_new, f_app, length, cutoff):
    assert werner.safe_cutoff(f_new, f_app, 2000, length) == cutoff


def test_an_impossible_fidelity_names_the_length_that_works():
    with pytest.raises(jaxcd.InputError, match=r"max_length \(M\) = 2 or less"):
        werner.safe_cutoff(0.9, 0.8, 2000, 4)
    assert werner.safe_cutoff(0.9, 0.8, 2000, 2) >= 1
    with pytest.raises(jaxcd.InputError, match="no max_length"):
        werner.safe_cutoff(0.8, 0.9, 2000, 4)


def test_storage_and_swaps():
    assert np.isclose(werner.fidelity_after_storage(1, 10, 10), 0.25 + 0.75 / np.e)
    assert np.isclose(werner.fidelity_after_swap(0.9, 0.8), 0.9 * 0.8 + 0.1 * 0.2 / 3)
