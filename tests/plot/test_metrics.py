"""Any metric in its own unit, on axes that suit its values."""

import numpy as np
import pytest

import jaxcd
from jaxcd import plot
from jaxcd.model.units import expand
from jaxcd.plot import style
from jaxcd.questions import reports
from tests.plot.made_up import PAIRS, colour_label, for_users, legend_of, made_up, marked

WAIT = np.array([[900.0, 50], [30, 4], [2, 8]])


@pytest.fixture
def scan():
    by_demand = "q", "demand"
    return made_up(
        "sweep",
        axes={"q": [0.01, 0.1, 1]},
        demands=PAIRS,
        wait=(by_demand, WAIT),
        waiting=(by_demand, 0 * WAIT),
        service=(by_demand, 1 / WAIT),
        key_rate=(by_demand, 0.1 / WAIT),
        served=(("q", "node"), np.ones((3, 4))),
    )


def test_a_metric_goes_by_its_word_and_is_shown_in_hertz(scan, ax):
    plot.curve(scan, ax, metric="key-rate", demands=["3,1"], peaks=False)
    assert ax.lines[0].get_ydata() == pytest.approx(100 / WAIT[:, 1])
    assert ax.get_ylabel() == "secret key bits (Hz)" and legend_of(ax) == ["1 – 3"]


def test_a_curve_shows_the_own_metric_and_marks_the_lowest_wait(scan, ax):
    plot.curve(jaxcd.pareto(scan, metric="wait"), ax)
    assert np.concatenate(marked(ax, "v")).tolist() == [[1, 0.002], [0.1, 0.004]]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_a_maximum_forbids_what_lies_above_it(scan, ax):
    plot.pareto(jaxcd.pareto(scan, metric="wait", max_wait=["40ms", "10ms"]), ax)
    above, right = ax.patches
    assert [right.get_x(), above.get_y()] == pytest.approx([0.04, 0.01])
    assert right.get_width() > 0 and "above a maximum" in legend_of(ax)
    assert ax.get_xlabel() == "mean wait of 0 – 2 (s)"


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"metric": "rate"}, "metric"),
        ({"metric": "wait", "demands": "0,1"}, "demand"),
        ({"demands": "0,2"}, "needs a metric by demand"),
    ],
)
def test_what_the_result_lacks_is_an_error(scan, ax, choice, message):
    with pytest.raises(jaxcd.InputError, match=message):
        plot.curve(scan, ax, **choice)


@pytest.mark.parametrize(
    "text", ["log:1e-4:1:5", "log:1:100:9", "log:1:1000:2", "0:1:0.1", "1:50:1"]
)
def test_only_a_logarithmic_range_counts_as_one(text):
    for whole in {False, text.startswith("log:1:")}:
        assert style.is_log_spaced(expand(text, whole)) == text.startswith("log")


def test_a_heat_map_says_whose_mean_it_shows_and_has_times_in_seconds(ax):
    result = made_up("sweep", axes={"q": [0.2, 0.4], "cutoff": [10, 20]})
    plot.heatmap(for_users(result, ["0", "3"]), ax, x="cutoff")
    assert colour_label(ax) == "partners, v, mean over the users"
    assert [x.get_text() for x in ax.get_xticklabels()] == ["0.01", "0.02"]


def test_the_best_wait_is_the_lowest_at_which_every_demand_is_served(ax):
    wait = (("q", "p_gen", "p_swap", "demand"), [[[[8.0, 6], [2, 4], [1, np.nan]]]])
    axes = {"q": [1], "p_gen": [1], "p_swap": [0.1, 0.2, 0.3]}
    result = made_up("sweep", axes=axes, demands=PAIRS, wait=wait)
    plot.heatmap(result, ax, metric="wait", x="q", y="p_gen")
    assert ax.images[0].get_array().item() == pytest.approx(0.003)


def test_a_trace_with_spaced_rows_runs_in_seconds(ax):
    rate = ("slot", "demand"), np.full((3, 2), 0.05)
    result = made_up("evolve", axes={"slot": [100, 600, 1100]}, demands=PAIRS, rate=rate)
    plot.trace(result, ax, metric="rate")
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0.1, 50], [0.6, 50], [1.1, 50]]))
    assert ax.get_xlabel() == "time (s)"


def test_the_overview_has_the_asked_metric_first_and_the_nodes_on_request(scan):
    def labels(result, full=False):
        return [ax.get_ylabel() for ax in reports.figure_of(result, full).axes]

    by_demand = ["share served", "mean wait (s)", "secret key bits (Hz)"]
    assert labels(scan) == by_demand
    assert labels(scan, full=True) == [*by_demand, "partners, v", "links consumed (Hz)"]
    assert labels(jaxcd.pareto(scan, metric="wait"))[0] == "mean wait (s)"


@pytest.mark.parametrize(
    ("axis", "ticks"),
    [
        ({"cutoff": [25, 50, 100, 200, 400]}, ["0.025", "0.05", "0.1", "0.2", "0.4"]),
        ({"qubits": [1, 2, 4, 8]}, ["1", "2", "4", "8"]),
        ({"qubits": [1, 2, 3]}, ["1", "2", "3"]),
    ],
)
def test_ticks_are_few_plain_numbers(ax, axis, ticks):
    plot.curve(made_up("sweep", axes=axis), ax).figure.draw_without_rendering()
    low, high = ax.get_xlim()
    shown = [x for x in ax.get_xticklabels(which="both") if low <= x.get_position()[0] <= high]
    assert [x.get_text() for x in shown if x.get_text()] == ticks


def test_a_flat_curve_has_no_peak(scan, ax):
    plot.curve(scan.assign(service=scan.service * [0, 1]), ax, metric="service")
    assert np.concatenate(marked(ax, "^")).tolist() == [[0.1, 0.25]]


def test_many_demands_are_three_curves(ax):
    pairs = [("0", str(x)) for x in range(1, 12)]
    service = ("q", "demand"), np.array([np.arange(11), np.arange(11)[::-1] * 2]) / 20
    result = made_up("sweep", axes={"q": [0.1, 0.2]}, demands=pairs, service=service)
    plot.curve(result, ax, metric="service", peaks=False)
    assert [x.get_ydata().tolist() for x in ax.lines] == [[0, 0], [0.25, 0.5], [0.5, 1]]


def test_each_slot_time_converts_its_own_rates(ax):
    rate = ("slot_time", "cutoff", "demand"), np.full((2, 2, 1), 0.05)
    axes = {"slot_time": [0.001, 0.01], "cutoff": [5, 6]}
    plot.curve(
        made_up("sweep", axes=axes, demands=PAIRS[:1], rate=rate), ax, metric="rate", x="cutoff"
    )
    assert [x.get_xydata().tolist() for x in ax.lines] == [[[5, 50], [6, 50]], [[5, 5], [6, 5]]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("cutoff (slots)", "requests served (Hz)")


def test_the_overview_has_measures_by_pair_and_by_channel():
    links = ("node_a", "node_b"), [[np.nan, 2], [2, np.nan]]
    result = made_up(links=links, channel_load=("channel", [0.1, 0.2, 0.4]))
    result = result.assign_coords(node_a=["0", "3"], node_b=["0", "3"])
    *_, matrix, _, channels = reports.figure_of(result).axes
    assert matrix.images[0].get_array()[0, 1] == 2 and "links made: 400 Hz" in legend_of(channels)
    swept = reports.figure_of(result.expand_dims(q=[0.2, 0.4]).assign_attrs(kind="sweep"))
    assert [legend_of(ax)[0] for ax in swept.axes] == ["node 0", "0 – 3", "0 – 1"]
