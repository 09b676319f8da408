import pytest

import jaxcd
from jaxcd.model import units
from jaxcd.questions import flags
from jaxcd.questions.sweep_points import Grid

CHAIN = jaxcd.Network.load("chain:3")
MODEL = jaxcd.Model(CHAIN, slot_time="250µs")


def test_attributes_are_in_slots():
    model = MODEL.replace(
        cutoff="100ms",
        coherence_time=["2s", 10, "1 min"],
        p_gen={(0, 1): "4Hz", "default": "2kHz"},
        p_cons="400mHz",
        demands={(0, 2): "40Hz"},
    )
    assert (model.slot_time, model.cutoff, model.p_cons) == (250e-6, 400, 1e-4)
    assert model.coherence_time.tolist() == [8000, 10, 240_000]
    assert model.p_gen.tolist() == [1e-3, 0.5]
    faster = model.replace(slot_time=125e-6)
    assert (faster.cutoff, faster.demands.rates.tolist()) == (800, [0.005])
    assert units.slots("time", "0.3s", 0.1) == 3
    assert units.per_slot("rate", None, None) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slot_time": None, "cutoff": "1s"}, "needs the length of a slot"),
        ({"slot_time": "5Hz"}, "positive time"),
        ({"slot_time": 0}, "positive time"),
        ({"cutoff": "5Hz"}, "is a rate"),
        ({"cutoff": "1us"}, "less than a slot"),
        ({"q": "5ms"}, "is a time"),
        ({"q": "5mhz"}, "mHz, Hz, kHz or MHz"),
        ({"p_gen": "1MHz"}, "at most 4,000 Hz"),
        ({"p_swap": "5Hz"}, "no unit"),
    ],
)
def test_bad_units_are_named(changes, message):
    with pytest.raises(jaxcd.InputError, match=message):
        MODEL.replace(**changes)


def test_a_column_of_coherence_in_seconds_needs_a_slot_time(file):
    nodes = "".join(f"node [ id {i} coherence_seconds {i + 1} ] " for i in range(3))
    path = file(f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]", "a.gml")
    with pytest.warns(jaxcd.JaxcdWarning, match="unused without slot_time"):
        model = jaxcd.Scenario.load(path).model
    assert model.coherence_time is None
    assert model.replace(slot_time=0.5).coherence_time.tolist() == [2, 4, 6]
    assert model.replace(slot_time=0.5, coherence_time=7).coherence_time == 7


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("q", "log:1e-4:1e-1:4", [1e-4, 1e-3, 1e-2, 1e-1]),
        ("q", "0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("q", "log:4Hz:0.4kHz:3", [1e-3, 1e-2, 1e-1]),
        ("q", "0:8Hz:4Hz", [0, 1e-3, 2e-3]),
        ("qubits", "log:1:4:8", [1, 2, 3, 4]),
        ("cutoff", "log:250us:1ms:8", [1, 2, 3, 4]),
        ("slot_time", "1ms:2ms:1ms", [1e-3, 2e-3]),
    ],
)
def test_ranges(name, text, values):
    flag = flags.axis_values(text, integer=name in ("qubits", "cutoff"))
    assert Grid(MODEL, {name: text}).labels == Grid(MODEL, {name: flag}).labels == {name: values}


@pytest.mark.parametrize(
    "text", ["log:0:1:3", "log:0.1:1", "log:0.1:1:2.5", "log:1Hz:1:3", "0:1:0", "log:0.1:1:1e9"]
)
def test_bad_ranges_are_quoted(text):
    with pytest.raises(jaxcd.InputError, match=text):
        Grid(MODEL, {"q": text})
