"""SeQUeNCe's hardware. The values follow from the source of its version 1.3.1."""

import json
import warnings

import numpy as np
import pytest

import jaxcd
from experiments.sequence.chains import CHAINS, RECORD, chain
from experiments.sequence.ours import measure
from tests.support.stats import DATA, assert_agrees


@pytest.fixture
def read(file):
    def with_notices(configuration):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            network = jaxcd.Network.load(file(json.dumps(configuration), "network.json"))
        return network, "\n".join(str(each.message) for each in caught)

    return with_notices


def misread(name):
    return json.loads((DATA / "misread" / f"{name}.json").read_text())


def with_memory(configuration, **settings):
    configuration["templates"]["router"]["MemoryArray"] |= settings
    return configuration


def lopsided(formalism, station):
    """Nothing is the same at its two ends."""
    halves = {"a": 2000, "b": 18_000}
    return {
        "formalism": formalism,
        "templates": {
            "a": {"MemoryArray": {"efficiency": 0.9}},
            "b": {"MemoryArray": {"efficiency": 0.7, "fidelity": 0.95}},
            "m": station,
        },
        "nodes": [{"name": x, "type": "QuantumRouter", "template": x} for x in halves]
        + [{"name": "m", "type": "BSMNode", "template": "m"}],
        "qchannels": [
            {"source": x, "destination": "m", "distance": metres, "attenuation": 2e-4}
            for x, metres in halves.items()
        ],
    }


def test_a_chain_in_the_units_of_the_model(read):
    network, notices = read(chain(3, 2, gate_fidelity=0.99, measurement_fidelity=0.995))
    model = jaxcd.Model(network, use_lengths=True, slot_time="100us", flights=4)
    attempt = 0.5 * 0.8**2 * 0.9**2 * 10**-0.4
    expected = {"p_gen": attempt / 4, "qubits": 2, "modes": 2, "delay": 1}
    expected |= {"f_new": 0.97, "coherence_time": 375, "cutoff": 100, "dephasing_time": None}
    expected |= {"gate_fidelity": 0.99, "measurement_fidelity": 0.995}
    for name, value in expected.items():
        assert getattr(model, name) == pytest.approx(value), name
    assert "slot_time='100us', flights=4" in notices and "gate_fid and meas_fid" in notices
    assert "does not use" not in notices and "long cutoff" not in notices


def test_the_success_of_an_attempt_is_the_one_that_sequence_measured(read):
    detectors = {"detectors": [{"efficiency": 1.0}, {"efficiency": 0.6}]}
    heralded = {"SingleHeraldedBSM": detectors | {"success_rate": 0.8}}
    a, b = 0.9 * 10**-0.04, 0.7 * 10**-0.36
    for formalism, station, exact, measured in [
        ("bell_diagonal", {"encoding_type": "single_heralded"} | heralded, 0.48 * a * b, 0.1191),
        ("ket_vector", {"SingleAtomBSM": detectors}, (0.4 * (a + b)) ** 2 / 2, 0.1011),
    ]:
        network, notices = read(lopsided(formalism, station))
        assert jaxcd.fibre_p_gen(network) == pytest.approx([exact])
        assert_agrees(measured, 0.004, jaxcd.fibre_p_gen(network))
        assert network.channel_data["f_new"] == 0.85  # the default, at the end that gives none
        assert "a long cutoff" in notices and "does not use" not in notices


@pytest.mark.parametrize(
    ("errors", "depolarizing", "dephasing", "notice"),
    [
        ([0, 0, 1], np.inf, 0.05, "dephasing stays"),
        ([0.25, 0.25, 0.5], 0.05, 0.2, "dephasing stays"),
        ([1, 0, 0], 0.0375, None, "read as depolarizing"),
        ([0.5, 0.5, 0], 0.0375, None, "read as depolarizing"),
    ],
)
def test_kinds_of_decay(read, errors, depolarizing, dephasing, notice):
    network, notices = read(chain(3, errors=errors))
    assert network.node_data["coherence_seconds"] == pytest.approx(depolarizing)
    assert network.node_data.get("dephasing_seconds") == pytest.approx(dephasing)
    assert notice in notices


@pytest.mark.parametrize("formalism", ["ket_vector", "density_matrix", None])
def test_other_formalisms_expire_without_decay_and_have_no_gates(read, formalism):
    configuration = chain(3, barrett_kok=True, gate_fidelity=0.9) | {"formalism": formalism}
    configuration["templates"]["router"]["EntanglementSwapping"] = {"swapping_degradation": 0.97}
    network, notices = read(configuration)
    model = jaxcd.Model(network, slot_time="1ms")
    assert np.isinf(model.coherence_time).all() and model.cutoff == 10
    assert model.gate_fidelity == pytest.approx(0.96)
    assert "not use 'gate_fidelity'" in notices and "F1 · F2 · 0.97" in notices
    assert "flights=5.1" in notices and "cannot run" not in notices


def test_defaults(read):
    network, notices = read(misread("sequence_hardware"))
    model = jaxcd.Model(network, slot_time="1ms")
    assert [*model.qubits, *model.p_swap, *model.f_new] == [1, 1, 0.5, 0.5, 0.5, 0.87, 0.87]
    assert model.cutoff == 300 and model.delay == pytest.approx([0.015, 0.035])
    assert jaxcd.fibre_p_gen(network) == pytest.approx(
        0.5 * 0.45**2 * 10 ** -np.array([0.06, 0.14])
    )
    assert "F1 · F2 · 0.95" in notices


@pytest.mark.parametrize("settings", [{"cutoff_flag": False}, {"coherence_time": -1}])
def test_links_that_never_expire(read, settings):
    network, notices = read(with_memory(chain(3), **settings))
    assert "cutoff_seconds" not in network.node_data and "a long cutoff" in notices
    assert ("coherence_seconds" in network.node_data) == ("cutoff_flag" in settings)


@pytest.mark.parametrize(
    ("picoseconds", "seconds", "notice"), [(1000, 5e-5, "faster than"), (10**9, 1e-3, "1000us")]
)
def test_the_delay_is_that_of_messages_or_of_heralding(read, picoseconds, seconds, notice):
    configuration = chain(3)
    for link in configuration["cchannels"]:
        link["delay"] = picoseconds
    network, notices = read(configuration)
    assert network.channel_data["delay_seconds"] == pytest.approx(seconds, rel=1e-4)
    assert notice in notices


def test_settings_that_have_no_equal_are_named(read):
    configuration = with_memory(chain(3), wavelength=795)
    detectors = [{"dark_count": 0}, {"dark_count": 50}]
    configuration["templates"]["station"]["SingleHeraldedBSM"] = {"detectors": detectors}
    del configuration["nodes"][0]["memo_size"], configuration["nodes"][1]["memo_size"]
    network, notices = read(configuration | {"formalism": "stabilizer"})
    for name in ("'memo_size'", "MemoryArray.wavelength", "1.dark_count", "cannot run"):
        assert name in notices
    assert "qubits" not in network.channel_data


def objects_in(value):
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from objects_in(inner)


@pytest.mark.parametrize("name", ["shared_template", "round_trip_table", "slow_memory"])
def test_an_unknown_key_is_named_wherever_it_stands(read, name):
    configuration = misread(name)
    objects = list(objects_in(configuration))
    for number, each in enumerate(objects):
        each[f"extra{number}"] = 1
    _, notices = read(configuration)
    assert [x for x in range(len(objects)) if f"extra{x}'" not in notices] == []


def test_a_table_of_round_trips_gives_the_delays(read):
    network, notices = read(misread("round_trip_table"))
    assert network.channel_data["delay_seconds"] == pytest.approx([700e-6, 1100e-6])
    assert "does not use" not in notices


def test_hardware_at_the_top_level_is_named(read):
    configuration = misread("top_level_hardware")
    _, notices = read(configuration)
    assert [repr(key) in notices for key in configuration if "memo_" in key] == [True] * 10


def test_an_unknown_encoding_keeps_the_fibres(read):
    network, notices = read(misread("own_encoding"))
    assert network.channel_data["length"] == pytest.approx([3, 7])
    assert "encoding_type 'ion_frequency_bin'" in notices


def test_a_template_that_routers_and_stations_share_is_read(read):
    network, notices = read(misread("shared_template"))
    assert network.channel_data["f_new"] == pytest.approx(0.92) and "does not use" not in notices


@pytest.mark.parametrize("slot_seconds", [1e-6, 1e-5, 5e-4])
def test_a_memory_attempts_no_more_often_than_its_frequency(read, slot_seconds):
    network, _ = read(misread("slow_memory"))
    model = jaxcd.Model(network, use_lengths=True, slot_time=slot_seconds, flights=4)
    hertz = model.p_gen.item() / slot_seconds
    assert hertz == pytest.approx(2000 * 0.5 * 0.95**4 * 10**-0.04)
    assert_agrees(722, 16, hertz)  # from SeQUeNCe 1.3.1


@pytest.mark.parametrize(
    "settings",
    [
        {"efficiency": 1.2},
        {"fidelity": "high"},
        {"cutoff_ratio": 0},
        {"decoherence_errors": [1, 1]},
    ],
)
def test_impossible_settings_are_named(read, settings):
    with pytest.raises(jaxcd.InputError, match=f"MemoryArray.{next(iter(settings))}"):
        read(with_memory(chain(3), **settings))


@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize(
    "name",
    [x if x == "3 nodes" else pytest.param(x, marks=pytest.mark.slow) for x in CHAINS],
)
def test_a_file_gives_what_sequence_recorded(name):
    theirs, ours = json.loads(RECORD.read_text())["chains"][name], measure(name, precision=0.03)
    assert ours["rate"] == pytest.approx(theirs["rate"], rel=0.18)
    assert ours["fidelity"] == pytest.approx(theirs["fidelity"], abs=0.04)


@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_two_kinds_of_memory_have_their_own_cutoffs(read):
    configuration = lopsided("ket_vector", {})
    for name, seconds in (("a", 0.5), ("b", 0.005)):
        configuration["templates"][name]["MemoryArray"]["coherence_time"] = seconds
    model = jaxcd.Model(read(configuration)[0], slot_time="1ms")
    assert dict(zip(model.network.nodes, model.cutoff.tolist(), strict=True)) == {"a": 500, "b": 5}
