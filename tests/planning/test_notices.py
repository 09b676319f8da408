"""A setting that cannot deliver is named before the run, and its nearest neighbour is not."""

import pytest

import jaxcd
from jaxcd.questions import notices

BASE = {"demands": [(0, 3, 0.1)], "policy": "plan", "queue": 0}
NO_DEMANDS = {"demands": None, "policy": "srs"}
METRO = {"default_length": 40, "slot_time": "100us"}
CASES = {
    r"K \+ 1 qubits, so 0 - 1": ({"purify_links": 2, "qubits": 2, **NO_DEMANDS}, {"qubits": 3}),
    "0 - 3 can be served: K rounds": ({"purify_ends": 2, "qubits": 2}, {"qubits": 3}),
    "no link is above 0.8598": ({"f_new": 0.95, "demands": [(0, 3, 0.1, 0.87)]}, {"f_new": 0.96}),
    "out of reach": ({"f_new": 0.95, "discard_below": 0.87}, {"purify_links": 1}),
    "takes max_length=3": ({"max_length": 2}, {"max_length": 3}),
    "whose q is 0": ({"q": [1, 0, 1, 1]}, {"q": [0, 1, 1, 0]}),
    "whose p_swap is 0": ({"p_swap": 0}, {"p_swap": 0.1}),
    "before they are heralded": ({"cutoff": 8, "delay": 4}, {"cutoff": 9}),
    "take at least 6": ({"cutoff": 6, "delay": 4, "policy": "srs"}, {"cutoff": 7}),
    "would take qubits=250": ({"delay": 500, "p_gen": 0.5, **NO_DEMANDS}, {"p_gen": 0.01}),
    "give queue": ({"stock": 0}, {"queue": 1}),
    "would take 6 slots": (METRO, {"use_delays": True}),
    "delay=0 to keep it so": (METRO, {"delay": 0}),
}


@pytest.mark.parametrize("notice", CASES)
def test_a_notice_goes_once_its_cause_is_mended(notice):
    settings, remedy = CASES[notice]
    model = jaxcd.Model(jaxcd.Network.load("chain:4"), **BASE | settings)
    with pytest.warns(jaxcd.JaxcdWarning, match=notice) as given:
        notices.before([model])
    assert len(given) == 1
    notices.before([model.replace(**remedy)])  # any notice is an error here
