import numpy as np
import pytest

import jaxcd


def chain(channels=2, **changes):
    usual = {"p_gen": "8Hz", "slot_time": "250us", "f_new": 0.99, "coherence_time": "2s"}
    usual |= {"demands": [(0, channels, "max")], "policy": "plan", "max_length": channels}
    return jaxcd.Model(
        jaxcd.Network.load(f"chain:{channels + 1}"), cutoff="auto", **usual | changes
    )


def test_it_is_the_same_time_whatever_the_slot():
    long, short = (chain(slot_time=x).cutoff * x for x in (250e-6, 5e-6))
    assert short == pytest.approx(long, rel=0.25)


def test_it_follows_the_memories_and_outlasts_the_heralds():
    model = chain()
    assert model.replace(coherence_time="0.1s").cutoff < model.cutoff / 4
    assert chain(p_gen=0.5, coherence_time=5000, delay=30).cutoff > 60


@pytest.mark.parametrize(
    "changes", [{"demands": None, "policy": "srs"}, {"p_gen": 0}, {"p_gen": 1}, {"f_new": 0.5}]
)
def test_every_model_gets_one(changes):
    assert chain(**changes).cutoff >= 1


@pytest.mark.slow
def test_a_sweep_works_it_out_for_each_point_and_stores_the_word(tmp_path):
    result = jaxcd.sweep(chain(), coherence_time=["0.2s", "2s"], out=tmp_path / "a.nc")
    cutoffs = [chain(coherence_time=x).cutoff for x in ("0.2s", "2s")]
    assert result.cutoff.values.tolist() == cutoffs
    assert jaxcd.model_of(jaxcd.load(tmp_path / "a.nc").isel(coherence_time=1)).cutoff == cutoffs[1]


@pytest.mark.parametrize("channels", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_it_gets_most_of_the_best_key_rate(channels):
    model = chain(channels)
    cutoffs = [round(model.cutoff * x) for x in (0.25, 0.5, 1, 2, 4)]
    key = jaxcd.sweep(model, cutoff=cutoffs, samples=128, slots=100_000).key_rate.values.ravel()
    assert key[2] > 0.85 * key.max() > min(key[0], key[-1])


def plain(channels=2, minimum=None, **changes):
    demand = (0, channels, "max") if minimum is None else (0, channels, "max", minimum)
    return chain(channels, slot_time=None, demands=[demand], **changes)


@pytest.mark.parametrize("minimum", [0.85, 0.9, 0.95])
def test_it_nears_the_exact_best_rate_of_a_repeater_with_a_minimum_fidelity(minimum):
    p, time, werner = 0.005, 2000, (4 * 0.98 - 1) / 3
    waits = np.arange(1, 5000)
    fit = (1 + 3 * werner**2 * np.exp(-waits / time)) / 4 >= minimum
    # A cycle ends when both links have come, or when the first expires.
    both, one = p**2, 2 * p * (1 - p)
    still_waiting = (1 - p) ** (waits - 1)
    served = both + one * np.cumsum(p * still_waiting * fit)
    rates = served / (1 + one * np.cumsum(still_waiting))  # at cutoffs from 2
    model = plain(minimum=minimum, p_gen=p, qubits=1, f_new=0.98, coherence_time=time)
    assert rates[model.cutoff - 2] > 0.95 * rates.max()


def test_rounds_on_a_path_count_as_those_of_its_channels():
    model = plain(p_gen=0.01, f_new=0.93, coherence_time=3000)
    assert model.replace(rounds=2).cutoff == model.replace(purify_links=2).cutoff
    # Simulated, these cutoffs give 90% of the best key rate.
    assert 330 <= model.replace(rounds=2).cutoff <= 700


@pytest.mark.parametrize("coherence_time", [5, 500])
@pytest.mark.parametrize(
    ("channels", "protocol", "heralds"),
    [
        (2, {"purify_ends": 1}, 10 + 20),
        (2, {"rounds": 2, "purify_ends": 2}, 2 * 10 + 10 + 2 * 20),
        (1, {"purify_links": 1, "purify_ends": 2}, 3 * 10),
        (5, {}, 10 + 20 + 30),
        (4, {"rounds": 1, "minimum": 0.99}, 10 + 10 + 20),
    ],
)
def test_it_outlasts_every_herald(channels, protocol, heralds, coherence_time):
    hardware = {"p_gen": 0.3, "f_new": 0.95, "delay": 10, "qubits": 8}
    assert plain(channels, coherence_time=coherence_time, **hardware, **protocol).cutoff > heralds


def test_no_demand_is_given_up_for_the_others():
    demands = [(0, 1, "max"), (1, 2, "max"), (2, 4, "max")]
    model = chain(4, p_gen=0.3, coherence_time=20, delay=[0, 0, 40, 40], demands=demands)
    assert model.cutoff > 40


@pytest.mark.slow
def test_it_gets_most_of_the_best_key_with_heralds_and_purification_at_the_ends():
    model = plain(p_gen=0.3, f_new=0.95, coherence_time=500, delay=10, qubits=8, purify_ends=1)
    cutoffs = sorted({model.cutoff, 35, 45, 60, 80, 120})
    key = jaxcd.sweep(model, cutoff=cutoffs, samples=64, slots=2000).key_rate.squeeze()
    assert key.sel(cutoff=model.cutoff) > 0.9 * key.max() > key[0]
