import itertools
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.text import Text
from scipy.spatial.distance import pdist

import jaxcd
from jaxcd import plot
from jaxcd.cli import main
from jaxcd.plot.labels import Labels
from tests.plot.made_up import PAIRS, colour_label, legend_of, made_up, texts_of

pytestmark = pytest.mark.lowest_versions


def test_demands_run_between_their_ends_over_channels_as_wide_as_their_load(ax):
    load = "channel", [0.1, 0.4, 0.2]
    plot.demands(made_up(demands=PAIRS, service=("demand", [0.9, 0.3]), channel_load=load), ax)
    channels, dots, arcs = ax.collections
    ends = np.array([arc[[0, -1]] for arc in arcs.get_segments()])
    assert np.allclose(ends, np.asarray(dots.get_offsets())[[[0, 2], [1, 3]]])
    assert arcs.get_array().tolist() == [0.9, 0.3] and colour_label(ax) == "share served"
    assert np.argsort(channels.get_linewidths()).tolist() == [0, 2, 1]
    assert {"0.9", "0.3"} <= set(texts_of(ax))


def test_a_demand_with_no_value_is_still_drawn(ax):
    plot.network(made_up(demands=PAIRS, wait=("demand", [np.nan, np.nan])), ax, metric="wait")
    assert len(ax.collections[-1].get_segments()) == 2 and legend_of(ax) == ["no value"]
    ax.figure.draw_without_rendering()


def crowd(nodes, **values):
    model = jaxcd.Model(jaxcd.Network.load(f"ring:{nodes}"))
    pairs = list(itertools.combinations(model.network.nodes, 2))
    return made_up(model=model, demands=pairs, **{x: ("demand", y) for x, y in values.items()})


def test_many_demands_are_dots_from_the_worst_down(ax):
    plot.demands(crowd(6, wait=[*range(1, 15), np.nan]), ax, metric="wait")
    assert list(ax.lines[0].get_xdata()[1:]) == list(range(14, 0, -1))
    assert ax.get_yticklabels()[0].get_text() == "4 – 5" and ax.yaxis_inverted()
    assert ax.child_axes[0].get_yticklabels()[0].get_text() == "none"


def test_of_very_many_demands_the_worst_are_named(ax):
    plot.demands(crowd(15, service=np.linspace(1, 0.1, 105)), ax)
    assert ax.lines[0].get_xdata() == pytest.approx(np.linspace(0.1, 1, 105))
    assert ax.get_legend().get_title().get_text().splitlines()[1] == "13 – 14: 0.1"


def test_a_map_of_demands_needs_some(ax):
    with pytest.raises(jaxcd.InputError, match="demands"):
        plot.demands(made_up(), ax)


def test_a_map_of_q_spans_decades_and_marks_what_is_flat(ax):
    result = made_up(q=("node", [0, 1e-4, 0.01, 1]), q_flat=("node", [False, False, True, False]))
    plot.network(result, ax, metric="q")
    _, dots, crosses = ax.collections
    assert isinstance(dots.norm, LogNorm) and dots.norm(0) == 0 < dots.norm(1e-4)
    assert np.array_equal(crosses.get_offsets(), dots.get_offsets()[[2]])
    assert "hardly depends" in legend_of(ax)[0]


def test_repeaters_are_small_and_unnamed_and_come_with_the_point(ax):
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), default_length=60, max_span=20)
    result = made_up("sweep", model, {"max_span": [20, 60]})
    plot.network(result.sel(max_span=20), ax)
    sizes = ax.collections[1].get_sizes()
    assert texts_of(ax) == ["0", "1"] and len(sizes) == 4 and sizes[2:].max() < sizes[0] / 3
    assert (
        len(plot.network(result.sel(max_span=60), ax.figure.subplots()).collections[1].get_sizes())
        == 2
    )
    assert legend_of(plot.curve(result, ax.figure.subplots(), peaks=False)) == ["node 0", "node 1"]


def test_labels_hide_no_node_and_no_other_label(ax):
    plot.network(jaxcd.Network.load("zoo:Surfnet"), ax)
    ax.figure.draw_without_rendering()
    dots = ax.transData.transform(ax.collections[1].get_offsets())
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) > 5 and not any(box.padded(3).count_contains(dots) for box in boxes)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def dots_of(network, ax):
    return np.asarray(plot.network(network, ax).collections[1].get_offsets())


def line_with(x):
    chain = jaxcd.Network.load(f"chain:{len(x)}")
    return replace(chain, node_data={"x": np.array(x, float), "y": np.zeros(len(x))})


def test_a_map_is_laid_out_by_geography_or_by_topology(ax):
    network = line_with([0, 10, 3])
    assert dots_of(network, ax)[:, 0].tolist() == [0, 10, 3]
    with plot.options(layout="topology"), plot.options(mark_unconverged=False):
        first, second = np.diff(dots_of(network, ax.figure.subplots())[:, 0])
    assert first == pytest.approx(second, rel=0.2)
    with plot.options(layout="geography"), pytest.raises(jaxcd.InputError, match="latitude"):
        plot.network(jaxcd.Network.load("chain:3"), ax)


def test_the_command_takes_a_layout(tmp_path, capsys):
    line = ["topology", "chain:3", "--plot", str(tmp_path / "map.png"), "--layout"]
    assert [main([*line, x]) for x in ("geography", "topologic")] == [2, 2]
    errors = capsys.readouterr().err
    assert "use --layout topology" in errors and "did you mean 'topology'" in errors


def test_the_nodes_of_one_city_stand_apart_and_the_others_stay(ax):
    dots = dots_of(line_with([0, *[50] * 8, 100]), ax)
    assert dots[[0, -1]].tolist() == [[0, 0], [100, 0]] and abs(dots[1:-1] - [50, 0]).max() < 15
    ax.figure.draw_without_rendering()
    diameter = ax.collections[1].get_sizes()[0] ** 0.5 * ax.figure.dpi / 72
    assert pdist(ax.transData.transform(dots)).min() > diameter


def test_a_label_sits_on_its_own_line_or_is_joined_to_it(ax):
    lines = np.array([[[0, 0], [1, 0]], [[0.5, 0.5], [0.52, 0.5]]])
    placed = Labels(ax, lines.reshape(-1, 2), np.full(4, 4), lines)
    for line in lines:
        placed.add_on_line("12%", line)
    ax.set(xlim=(0, 1), ylim=(-1, 1))
    ax.figure.draw_without_rendering()
    long, short = ax.texts
    assert long.xyann == pytest.approx((0, 0)) and not long.arrow_patch.get_visible()
    assert short.xy == pytest.approx((0.51, 0.5)) and short.arrow_patch.get_visible()


def test_names_stay_text(file, ax):
    model = jaxcd.Model(jaxcd.Network.load(file("source,target\n$\\a$,b\n")))
    plot.demands(made_up(model=model, demands=[("$\\a$", "b")], service=("demand", [0.5])), ax)
    ax.figure.draw_without_rendering()
    assert r"\$\a\$" in texts_of(ax)
