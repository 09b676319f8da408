import numpy as np
import pytest

import jaxcd


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"q": 1.2}, r"q must be a probability in \[0, 1\], got 1.2"),
        ({"p_gen": float("nan")}, "p_gen must be a probability.*nan"),
        ({"q": [0.1, 0.2]}, r"one per node \(7\), got 2"),
        ({"p_swap": [1] * 6 + [-1]}, "got -1 for node 6"),
        ({"q": {"3": 0.1}}, 'missing for nodes 0, 1, 2, 4, 5, 6; add them, or a "default"'),
        ({"p_gen": {(0, 6): 0.1}}, "no channel joins '0' and '6'"),
        ({"p_gen": "speed"}, "no column 'speed'"),
        ({"p_cons": np.triu(np.ones((7, 7)))}, "symmetric"),
        ({"qubits": 2.5}, "whole number"),
        ({"qubits": 10**7}, "too many qubits"),
        ({"cutoff": 0}, "cutoff must be a whole number from 1"),
        ({"f_app": 0.6}, "also needs f_new and coherence_time"),
        ({"f_app": 0.6, "cutoff": 5}, "either cutoff, or f_app"),
        ({"policy": "spare_first"}, "did you mean 'spare-first'"),
    ],
)
def test_bad_values_are_named(tree, arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.Model(tree.network, **arguments)


def test_values_by_name(tree):
    model = tree.replace(q={3: 0, "default": 0.4}, qubits={("4", "1"): 2, "default": 3})
    assert model.q.tolist() == [0.4, 0.4, 0.4, 0, 0.4, 0.4, 0.4]
    assert model.qubits.tolist() == [3, 3, 3, 2, 3, 3]


def test_the_cutoff_follows_the_worst_hardware_and_its_changes(tree):
    model = tree.replace(f_new=[0.95] + [0.99] * 5, coherence_time=[9000] * 6 + [2000], f_app=0.8)
    assert [model.cutoff, model.replace(f_app=0.5).cutoff, model.replace(cutoff=3).cutoff] == [
        17,
        411,
        3,
    ]
    with pytest.raises(AttributeError, match="replace"):
        model.q = 0


def test_a_default_length_stays_for_delays_and_repeaters_when_p_gen_is_given():
    fibre = jaxcd.Model(jaxcd.Network.load("chain:3"), default_length=20, slot_time="50us")
    delayed = fibre.replace(use_delays=True).replace(p_gen=0.1)
    assert delayed.p_gen == 0.1 and not delayed.p_gen_is_derived()
    assert delayed.delay == pytest.approx(2)
    split = fibre.replace(max_span=10).replace(p_gen=0.1)
    assert split.p_gen == 0.1 and len(split.network.nodes) == 5
    with pytest.raises(jaxcd.InputError, match="either p_gen, or lengths"):
        jaxcd.Model(fibre.network, default_length=20, p_gen=0.1)
