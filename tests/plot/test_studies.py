"""Searches, learning, upgrades, recovery and delivery."""

import numpy as np
import pytest

import jaxcd
from jaxcd import plot
from jaxcd.questions import reports
from tests.plot.made_up import legend_of, made_up, marked, stored, texts_of

pytestmark = pytest.mark.lowest_versions


def search(steps, kind="optimize", **more):
    work = "step", 1000 * np.arange(1, len(steps) + 1)
    return made_up(kind, step_work=work, step_objective=("step", steps), **more)


@pytest.fixture
def learned():
    return search(
        [1.0, 2, 3],
        "learn",
        objective=3.0,
        q=1.0,
        rival_objective=("rival", [3.0, 2]),
        rival_feasible=("rival", [True, False]),
        policy_weights=(("kind", "feature"), [[0.1, -3, 2]]),
    ).assign_coords(rival=["learned", "srs"], kind=["degree 1"], feature=["a", "b", "c"])


def test_the_scan_is_set_apart_from_the_ascent(ax):
    q = ("step", "variable"), np.array([[0.5, 0, 1e-3, 0.03, 1, 0.03, 0.02]]).T
    result = search([-3, -np.inf, -2, -1, np.nan, -1, -0.5], objective=np.nan, step_q=q)
    plot.convergence(result, ax)
    assert len(marked(ax, "o")[0]) == 5 and marked(ax, "x")[0][:, 0].tolist() == [2000, 5000]
    assert ax.get_yscale() == "linear" and "fresh run: no finite value" in legend_of(ax)
    assert plot.convergence(result, ax.figure.subplots(), metric="q").get_yscale() == "symlog"


def test_an_old_search_has_no_scan(ax):
    assert not marked(plot.convergence(stored("optimize"), ax), "o")


def test_the_learning_curve_has_the_rivals(learned, ax):
    plot.convergence(learned, ax)
    assert [line.get_ydata()[0] for line in ax.lines[1:]] == [3, 2]
    assert legend_of(ax)[1].startswith("srs, misses a minimum: 2")


def test_weights_are_the_strongest(learned, ax):
    plot.weights(learned, ax, top=2)
    assert ax.images[0].get_array().tolist() == [[-3], [2]]
    assert [x.get_text() for x in ax.get_yticklabels()] == ["b", "c"]


def test_a_built_in_policy_has_no_weights(learned, ax):
    built_in = learned.drop_vars("policy_weights")
    images = [sum(len(x.images) for x in reports.figure_of(r).axes) for r in (learned, built_in)]
    assert images == [1, 0]
    with pytest.raises(jaxcd.InputError, match="built-in"):
        plot.weights(built_in, ax)


def sensitivities(slopes):
    p_gen = "channel", [0.5, 0.01, 0.1]
    return made_up("sensitivities", d_p_gen=("channel", slopes), p_gen=p_gen)


@pytest.mark.parametrize(("relative", "bars"), [(None, [0.001, 0.01]), (False, [2, 10])])
def test_upgrades_ranks_the_known_gains(ax, relative, bars):
    plot.upgrades(sensitivities([2, 10, np.nan]), ax, relative=relative)
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(bars)
    assert ax.get_yticklabels()[-1].get_text() == ("0 – 1" if relative is None else "1 – 2")
    assert "1 unknown" in ax.get_title()


def test_a_shorter_wait_is_a_gain_if_it_is_clear(ax):
    result = sensitivities([-2.0, -10, -1]).assign(
        gain=("channel", [0.01, 0.001, 0.001]),
        gain_se=("channel", [0.01, 1e-5, 0.01]),
        gain_is_clear=("channel", [False, True, False]),
    )
    assert [x.get_width() for x in plot.upgrades(result, ax, relative=False).patches] == [10]


def test_upgrades_says_when_all_is_noise(ax):
    plot.upgrades(stored("sensitivities").assign(d_p_gen_se=("channel", [1e3, 1e3])), ax)
    assert not ax.patches and "No gain stands out" in texts_of(ax)[0]


def test_the_range_of_the_recovery_time_has_a_legend(ax):
    plot.recovery(stored("recovery"), ax)
    assert legend_of(ax)[-1] == "its 95% range: 21 to 30 slots" and len(ax.patches) == 3


def test_a_negligible_outage_has_no_range(ax):
    plot.recovery(stored("recovery").assign(recovery_time=0, recovery_time_high=1986), ax)
    assert len(ax.patches) == 2 and "within the margin" in ax.get_legend().get_title().get_text()


@pytest.mark.parametrize(
    ("missing", "mean"), [(0, "mean: 0.02 ± 0.0004 s"), (30, "mean: at least 0.02 s")]
)
def test_delivery_shows_the_mean_the_quantiles_and_the_undelivered(ax, missing, mean):
    result = made_up(
        "delivery",
        time=20.0,
        time_quantile=("share", [10, np.nan if missing else 40]),
        delivered=("slot", [0.5, 1 - missing / 100]),
        samples=100,
        undelivered=missing,
    ).assign_coords(share=[0.5, 0.95], slot=[10, 40])
    plot.delivery(result, ax)
    assert marked(ax, "o")[0].tolist() == [[0.01, 0.5]] and len(marked(ax, "o")) == 2 - bool(
        missing
    )
    assert mean in legend_of(ax)
    assert ("undelivered: 30% (30 of 100)" in legend_of(ax)) == bool(missing)
