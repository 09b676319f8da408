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
