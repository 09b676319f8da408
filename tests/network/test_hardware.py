"""A file's hardware is used, or named as unused."""

import json
from pathlib import Path

import networkx as nx
import pytest

import jaxcd
from jaxcd import Network
from jaxcd.cli import main

SAMPLES = Path(__file__).parents[1] / "data" / "misread"


@pytest.mark.parametrize(
    ("title", "cell", "name", "value"),
    [
        ("Link fidelity (%)", "90", "f_new", 0.9),
        ("p_gen (%)", "10%", "p_gen", 0.1),
        ("attenuation (dB)", "6", "loss", 6),
        ("lineic att", "0.25", "attenuation", 0.25),
        ("loss", "6 dB", "loss", 6),
        ("loss [dB/km]", "0.3", "attenuation", 0.3),
        ("attenuation", "0.0002 dB/m", "attenuation", 0.2),
        ("efficiency", "0.5", "efficiency", 0.5),
    ],
)
def test_usual_titles_and_units(file, title, cell, name, value):
    network = Network.load(file(f"from,to,{title}\na,b,{cell}"))
    assert network.channel_data[name] == pytest.approx([value])


def test_a_coherence_time_in_seconds_is_kept_apart_from_one_in_slots(file):
    sheet = file("node,coherence_time_ms,coherence_time\n0,300,50\n1,2 s,60")
    data = Network.load("chain:2").with_hardware(sheet).node_data
    assert [*data["coherence_seconds"], *data["coherence_time"]] == [0.3, 2, 50, 60]


def test_a_measured_loss_stands_for_attenuation_times_length(file):
    network = Network.load(SAMPLES / "fidelity_and_loss.csv")
    assert jaxcd.Model(network).f_new.tolist() == [0.9, 0.8]
    assert jaxcd.fibre_p_gen(network) == pytest.approx([0.251, 0.079], abs=1e-3)
    assert jaxcd.fibre_p_gen(network, attenuation=1) == pytest.approx([0.1, 0.01])
    mixed = Network.load(file("from,to,km,loss_db,efficiency\na,b,,10,0.5\nb,c,100,,"))
    assert jaxcd.fibre_p_gen(mixed) == pytest.approx([0.05, 0.01])
    assert jaxcd.fibre_p_gen(mixed, efficiency=1) == pytest.approx([0.1, 0.01])


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("from,to,dark count rate\na,b,5", "not use 'dark count rate'"),
        ("from,to,p_swap\na,b,0.5", "p_swap goes by node"),
        ("from,to,fidelity,f_new\na,b,0.8,0.9", "not use 'fidelity'"),
        ("graph [ p_gen 0.3 node [ id 0 ] ]", "not use 'p_gen' .by network"),
        ("from,to,attenuation\na,b,0.0002\nb,c,0.2", "likely in dB/m"),
        ("from,to,loss\na,b,0.2", "if it is in dB/km"),
        ("from,to,fidelity\na,b,95", "percent"),
        ("graph [ node [ id 0 coherence_time 0.3 ] ]", "seconds"),
    ],
)
def test_unused_and_implausible_values_get_a_notice(file, content, notice):
    with pytest.warns(jaxcd.JaxcdWarning, match=notice):
        Network.load(file(content))


def test_attenuation_per_metre():
    with pytest.warns(jaxcd.JaxcdWarning, match="as dB/m"):
        network = Network.load(SAMPLES / "attenuation_per_metre.graphml")
    assert jaxcd.fibre_p_gen(network) == pytest.approx([0.1, 0.316], abs=1e-3)


@pytest.mark.parametrize(("length", "unit"), [(1200, "m"), (0.7, "mi")])
def test_lengths_are_compared_with_the_distance_between_their_ends(length, unit):
    graph = nx.Graph([("a", "b", {"length": length})])
    graph.add_nodes_from([("a", {"lat": 50, "lon": 5}), ("b", {"lat": 50.01, "lon": 5})])
    with pytest.warns(jaxcd.JaxcdWarning, match=f"length_unit='{unit}'$"):
        assert Network.from_networkx(graph).channel_data["length"] == [length]


def test_topology_shows_what_was_taken_and_left(file, capsys):
    network = file("from,to,fidelity,owner\na,b,0.9,us")
    sheet = file("node,p swap,colour\na,0.5,red\nb,1,blue", "nodes.csv")
    command = ["topology", str(network), "--hardware", str(sheet)]
    assert main([*command, "--json"]) == 0
    printed = capsys.readouterr()
    output = json.loads(printed.out)
    assert [(x["name"], x["from"], x["in"]) for x in output["taken"]] == [
        ("f_new", "fidelity", "network.csv"),
        ("p_swap", "p swap", "nodes.csv"),
    ]
    assert [x["name"] for x in output["left"]] == ["owner", "colour"] and "colour" in printed.err
    assert output["node_data"] == {"p_swap": [0.5, 1]}
    assert main(command) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["a", "b", "0.9"] in rows and ["f_new", "channel", "fidelity", "network.csv"] in rows


@pytest.mark.parametrize("title", ["length", "length_m", "Distance [m]"])
def test_a_row_of_units_below_the_titles(title, file):
    links = file(f"source,target,{title},p_gen,f_new\n,,m,[%],-\nA,B,800,50,0.9")
    nodes = file("node,coherence_time,p_swap\n-,ms,\nA,20,1\nB,30,1", "nodes.csv")
    with pytest.warns(jaxcd.JaxcdWarning, match="using its own"):
        model = jaxcd.Scenario.load(links, hardware=nodes, slot_time="2ms").model
    assert model.network.channel_data["length"] == pytest.approx([0.8])
    assert [*model.p_gen, *model.f_new, *model.coherence_time] == pytest.approx([0.5, 0.9, 10, 15])


@pytest.mark.parametrize(("title", "unit"), [("length (km)", "m"), ("length", "ms")])
def test_a_row_of_units_must_fit_the_titles(title, unit, file):
    with pytest.raises(jaxcd.InputError, match=f"line 2: .* cannot be in {unit}"):
        jaxcd.Network.load(file(f"source,target,{title}\n,,{unit}\nA,B,800"))


def test_a_bare_length_among_metres_is_named(file):
    with pytest.warns(jaxcd.JaxcdWarning, match="line 3: '900' has no unit, and was read in km"):
        jaxcd.Network.load(file("source,target,length\nA,B,800 m\nB,C,900"))
