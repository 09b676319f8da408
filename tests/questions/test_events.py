"""The events of one sample: they replay to the engine's own state, and add up to its measures."""

import functools
import re
from collections import Counter

import numpy as np
import pytest
from PIL import Image

import jaxcd
from jaxcd import limits
from jaxcd.model.timescales import is_mostly_idle
from jaxcd.plot.events import lifetimes
from jaxcd.results.tables.events import listed, without_max_requests

NOISY = {"f_new": 0.95, "coherence_time": 60}
SMALL = "chain:3 --p-gen 0.5 --qubits 1 --cutoff 6 --f-new 0.95 --coherence-time 60 --threads 1"


def model_on(topology, **settings):
    return jaxcd.Model(jaxcd.Network.load(topology), **settings)


def small(**changes):
    return model_on("chain:3", **{"p_gen": 0.5, "qubits": 1, "cutoff": 6} | NOISY | changes)


def test_a_certain_sample_is_told_exactly():
    found = listed(jaxcd.events(small(p_gen=1, q=1, p_cons=0), slots=7))
    werner = (4 * 0.95 - 1) / 3
    assert [(x["slot"], x["kind"], x["nodes"], x.get("at"), x["age"]) for x in found[:4]] == [
        (1, "made", ["0", "1"], None, 0),
        (1, "made", ["1", "2"], None, 0),
        (1, "swap", ["0", "2"], "1", 0),
        (7, "expired", ["0", "2"], None, 6),
    ]
    shares = [werner, werner, werner**2, werner**2 * np.exp(-6 / 60)]
    assert [x["fidelity"] for x in found[:4]] == pytest.approx([(1 + 3 * x) / 4 for x in shares])
    assert (found[2]["takes"], found[2]["gives"], found[3]["takes"]) == ([0, 1], 2, [2])


REPLAYED = {
    "chains and loops": (
        "ring:4",
        {"q": 0.9, "p_swap": 0.8, "qubits": 2, "max_length": 5, "cutoff": 7, "p_cons": 0.1},
        {"swap", "failed_swap", "expired", "consumed", "too long"},
    ),
    "many pairs": (
        "ring:3",
        {"policy": "many-swaps", "p_swap": 0.9, "qubits": 2, "cutoff": 7, "delay": 1},
        {"swap", "failed_swap", "both ends in one node"},
    ),
    "purification and requests": (
        "chain:3",
        {"purify_links": 1, "delay": 1, "discard_below": 0.72, "qubits": 6, "cutoff": 30}
        | {"demands": {(2, 0): 0.1}, "request_size": 2, "burst": 2, "deadline": 15, "queue": 2}
        | NOISY,
        {
            "purified",
            "failed_purification",
            "served",
            "low fidelity",
            "deadline",
            "no room to wait",
        },
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize("case", REPLAYED)
def test_the_events_replay_to_the_state_after_every_slot(case):
    topology, settings, expected = REPLAYED[case]
    model, slots = model_on(topology, **settings), 1000
    found = listed(jaxcd.events(model, slots=slots, seed=3))
    assert expected <= {x["kind"] for x in found} | {x.get("reason") for x in found}

    engine, parameters = jaxcd.prepare(model, max_cutoff=model.cutoff)
    state, alive, waiting = jaxcd.initial_state(engine, 1, 3), {}, 0
    for slot in range(1, slots + 1):
        state, _ = jaxcd.step(engine, parameters, state)
        while found and found[0]["slot"] == slot:
            event = found.pop(0)
            for link in event.get("takes", ()):
                del alive[link]
            alive |= {event["gives"]: event} if "gives" in event else {}
            waiting += {"request": 1, "served": -1, "lost": -1}.get(event["kind"], 0)
        told = Counter(
            (int(node), x["age"] + slot - x["slot"], x["length"])
            for x in alive.values()
            for node in x["nodes"]
            if x.get("heralded", 0) <= slot
        )
        node, _, _, age, length = (np.ravel(x).tolist() for x in jaxcd.links(engine, state))
        assert told == Counter(x for x in zip(node, age, length, strict=True) if x[2]), slot
        assert waiting == (0 if state.waiting is None else int(state.waiting[0, 0]))


@pytest.mark.slow
def test_with_slow_links_the_counts_agree_with_the_measures():
    slow = {"p_gen": 1e-3, "q": 1, "cutoff": 2000, "coherence_time": 20_000}
    model, slots = small(**slow, demands={(0, 2): 2e-3}, burst=2, queue=1, deadline=1500), 4_000_000
    assert is_mostly_idle(model)
    found, steady = jaxcd.events(model, slots=slots), jaxcd.steady_state(model, samples=128)
    counts, served = Counter(found.kind.values), found.isel(event=found.kind == "served")
    assert abs(counts["request"] - 2e-3 * slots) < 4 * 2 * (1e-3 * slots) ** 0.5
    assert counts["request"] - counts["served"] - counts["lost"] in (0, 1)
    assert (np.diff(found.slot) >= 0).all()
    for kind, rate in (("served", steady.rate), ("made", steady.channel_load)):
        assert abs(counts[kind] - rate.sum() * slots) < 4 * counts[kind] ** 0.5
    for values, name in ((served.wait, "wait"), (served.fidelity, "demand_fidelity")):
        error = np.hypot(values.std() / values.size**0.5, steady[f"{name}_se"].item())
        assert abs(values.mean() - steady[name].item()) < 4 * error
    assert set(found.wait.values[found.reason == "deadline"]) == {1500}

    start = jaxcd.events(model, slots=20_000)
    assert start.slot.values.tolist() == [x for x in found.slot.values if x <= 20_000]


@pytest.mark.lowest_versions
def test_the_command_prints_saves_and_draws(command, tmp_path):
    printed = command(f"events {SMALL} --slots 4 --out a.nc --plot a.png")
    fresh = command(f"events {SMALL} --slots 4 --json")
    assert command("show a.nc --out a.csv --plot a.gif") == printed
    assert command("show a.nc --json --plot a.html") == fresh
    assert f"{len(fresh['events'])} events in 4 slots" in printed
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1 + len(fresh["events"])
    assert Image.open("a.gif").n_frames == len({x["slot"] for x in fresh["events"]})
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "data:image/png" in page and not re.search(r"<link|https?://|\bsrc=", page)
    icons = set(re.findall(r'class="fa (fa-[a-z-]+)', page))
    assert icons and all(f".{x}::before" in page for x in icons)
    assert "gif" in command("steady chain:3 --plot b.gif", status=2)


def test_a_sample_in_which_nothing_happens(command):
    line = f"events {SMALL} --slots 1 --seed {quiet_seed()} --out a.nc --plot a.png"
    assert command(line).startswith("Nothing happened")
    assert command("show a.nc --json --plot a.gif --out a.csv")["events"] == []


@functools.cache
def quiet_seed():
    return next(x for x in range(50) if not jaxcd.events(small(), 1, x).sizes["event"])


def test_limits_end_a_list_at_a_whole_slot_and_say_so(monkeypatch):
    whole = jaxcd.events(small(), slots=60)
    monkeypatch.setattr(limits, "EVENTS", 20)
    with pytest.warns(jaxcd.JaxcdWarning, match="ends at slot"):
        part = jaxcd.events(small(), slots=60)
    assert part.sizes["event"] == (whole.slot <= part.slots).sum() <= 20

    monkeypatch.setattr(limits, "FRAMES", 3)
    monkeypatch.setattr(limits, "TIMELINE_EVENTS", 20)
    with pytest.warns(jaxcd.JaxcdWarning, match="first 3 slots"):
        assert jaxcd.plot.animation(whole).to_jshtml().count("data:image") == 3
    with pytest.warns(jaxcd.JaxcdWarning, match="timeline ends"):
        assert jaxcd.plot.timeline(whole).get_xlim()[1] == part.slots


def test_the_lost_requests_of_a_max_demand_are_shown_only_on_request(command, tmp_path):
    line = f"events {SMALL} --demand 0,2,max --slots 30"
    rows, everything = (command(line + x).split("\n\n")[0] for x in (" --out a.nc", " --full"))
    assert "served" in rows and "request" not in rows and "lost" not in rows
    assert everything.count("request") == 30 and everything.count("served") == rows.count("served")
    sample = jaxcd.load(tmp_path / "a.nc")
    assert lifetimes(without_max_requests(sample)) == lifetimes(sample)
