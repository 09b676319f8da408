"""Results, models and networks as text and as HTML."""

import re
from xml.etree import ElementTree

import pytest
import xarray as xr

import jaxcd
from jaxcd.cli import main
from jaxcd.errors import on_command_line
from tests.plot.made_up import PAIRS, made_up, stored
from tests.support.stats import DATA

POLICY_FILES = "learned", "learned_demands"
RESULTS = {x.stem: x for x in sorted(DATA.glob("release_*/*.nc")) if x.stem not in POLICY_FILES}
NAME = "<b>$a$ & 'b'"


def page_of(shown):
    return ElementTree.fromstring(shown._repr_html_().replace("<br>", "\n"))


def rows_of(shown):
    return [[cell.text or "" for cell in row] for row in page_of(shown).iter("tr")]


@pytest.mark.parametrize("path", RESULTS.values(), ids=RESULTS)
def test_the_text_is_the_commands_and_the_html_has_the_same_tables(path, capsys):
    result = jaxcd.load(path)
    assert main(["show", str(path)]) == 0
    with on_command_line():
        assert f"{jaxcd.summary(result)}\n" == capsys.readouterr().out

    summary = jaxcd.summary(result)
    text, rules = re.subn(r"(?m)^-+(   -*)+\n", "", str(summary))
    page = page_of(summary)
    assert " ".join(page.itertext()).split() == text.split()
    assert len(page.findall("table")) == rules > 0
    assert not re.findall(r"--[a-z]", text)  # in Python, options are arguments


def test_a_point_of_a_sweep_has_its_own_row():
    sweep = stored("sweep")
    assert len(rows_of(jaxcd.summary(sweep.isel(q=[0])))) < len(rows_of(jaxcd.summary(sweep)))
    point = sweep.isel(dict.fromkeys(sweep.converged.dims, 0))
    assert len(rows_of(jaxcd.summary(point))) == 2


def test_names_stay_text():
    network = jaxcd.Network.from_edges([(NAME, "c")])
    model = jaxcd.Model(network, demands=[(NAME, "c", 0.1)], paths=[[NAME, "c"]])
    run = {"converged": True, "samples": 1, "slots": 1, "burn_in": 1, "cutoff": 5}
    result = made_up(model=jaxcd.Model(network), **run)
    for shown in (network, model, jaxcd.summary(network), jaxcd.summary(result)):
        page = page_of(shown)
        assert NAME in "".join(page.itertext()) and not list(page.iter("b"))


def test_a_model_shows_its_values_in_slots_and_in_its_units():
    network, pairs = jaxcd.Network.load("chain:3"), [(0, 2, "5Hz", 0.8), (0, 1, "max")]
    model = jaxcd.Model(network, p_gen=[0.1, 0.2], f_new=0.9, slot_time="2ms", demands=pairs)
    rows = rows_of(model.replace(cutoff="0.1s", deadline={(0, 2): 10}))
    values = {row[0]: row[1] for row in rows}
    assert values["cutoff"] == "50 slots (0.1 s)" and "modes" not in values
    assert values["p_gen"] == "0.1 to 0.2 per slot (50 to 100 Hz), by channel"
    assert rows[-2] == ["0", "2", "0.01 per slot (5 Hz)", "0.8", "10 slots (0.02 s)"]
    assert rows[-1] == ["0", "1", "max", "-", "-"]


def test_a_network_shows_its_columns():
    assert ["length, km", "channel", "20", "3 of 3"] in rows_of(
        jaxcd.Network.load("chain:2").split(20, default_length=60)
    )


def two_demands():
    model = jaxcd.Model(jaxcd.Network.load("chain:4"), demands=dict.fromkeys(PAIRS, 0.1))
    return made_up(model=model, demands=PAIRS)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: stored("sweep").v, "got DataArray"),
        (xr.Dataset, "no jaxcd result"),
        (lambda: stored("steady_state")[["v"]], "whole result"),
        (lambda: stored("steady_state").isel(node=0), "not one node"),
        (lambda: two_demands().isel(demand=[1]), "all of its demands"),
    ],
)
def test_what_is_no_whole_result_is_refused(make, cause):
    with pytest.raises(jaxcd.InputError, match=cause):
        jaxcd.summary(make())
