import json

import numpy as np
import pytest

import jaxcd
from tests.support.stats import DATA, assert_agrees, tree_scan

CASES = json.loads((DATA / "authors_simulator.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_steady_state_and_first_slots(case):
    shared = {name: case[name] for name in ("q", "p_gen", "p_swap", "p_cons", "cutoff")}
    network = jaxcd.Network.from_edges(case["edges"])
    model = jaxcd.Model(network, qubits=case["r"], max_length=case["M"], **shared)
    results = {
        "steady": jaxcd.steady_state(model, 0.004),
        "first_slots": jaxcd.evolve(model, 50_000, 4),
    }
    assert results["steady"].converged
    for part, result in results.items():
        for name in "vk":
            theirs = case[part]
            assert_agrees(result[name], result[f"{name}_se"], theirs[name], theirs[f"{name}_se"])


@pytest.mark.slow
def test_scan_of_the_c_baseline(q_sweep):
    levels, scan = q_sweep.sel(node=["0", "1", "3"]), tree_scan()
    assert np.allclose(levels.q, scan[:, 0])
    assert_agrees(levels.v, levels.v_se, scan[:, 1:4], 0.002)
    assert_agrees(levels.k, levels.k_se, scan[:, 4:], 0.006)
