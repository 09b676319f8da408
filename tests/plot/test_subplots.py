"""Every plot keeps to its place among a user's subplots, and follows the user's style."""

import itertools

import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import jaxcd
from jaxcd import plot
from tests.plot.made_up import stored
from tests.support.stats import DATA

PLOTS_OF = {
    "0.1.0/sweep": "curve heatmap pareto",
    "0.1.0/evolve": "trace",
    "0.1.0/optimize": "network",
    "0.2.0/learn": "convergence weights",
    "0.2.0/sensitivities": "upgrades",
    "0.3.0/delivery": "delivery",
    "0.3.0/design": "design",
    "0.4.0/steady_state": "demand_chart demands distribution plan",
    "0.4.0/cuts": "cuts",
    "0.4.0/events": "timeline",
    "0.4.0/least_hardware": "before_and_after factors",
    "0.4.0/recovery": "recovery",
}
FILE_OF = {name: file for file, names in PLOTS_OF.items() for name in names.split()}


def test_every_plot_of_a_stored_result_is_tried():
    assert set(plot.__all__) - set(FILE_OF) == {"additions", "animation", "links", "options"}


@pytest.mark.parametrize("layout", [None, pytest.param("constrained", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FILE_OF)
def test_no_neighbour_hides_a_legend(name, layout):
    figure = Figure((18, 8), dpi=40, layout=layout)
    ax, *neighbours = figure.subplots(2, 2).flat
    assert getattr(plot, name)(jaxcd.load(DATA / f"release_{FILE_OF[name]}.nc"), ax) is ax
    figure.draw_without_rendering()
    own = [x.bbox for x in figure.axes if x not in neighbours]
    for box in own + [x.get_window_extent() for x in [ax.get_legend()] if x]:
        assert not any(box.overlaps(x.bbox) for x in neighbours)
        assert figure.bbox.count_contains(box.corners()) == 4


def test_the_labels_of_a_frontier_do_not_collide(ax):
    sweep = stored("sweep")
    close = sweep.assign(v=sweep.v.isel(policy=0) + 0.05 * (sweep.policy == sweep.policy[0]))
    plot.pareto(close.transpose(*sweep.v.dims), ax)
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) == 4 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("name", ["curve", "trace"])
def test_lines_and_their_legend_take_the_dashes_of_the_users_cycle(name, ax):
    result = stored("evolve") if name == "trace" else stored("sweep").isel(policy=0)
    cycle = matplotlib.cycler(color=["k", "k"], linestyle=["-", ":"])
    with matplotlib.rc_context({"axes.prop_cycle": cycle}):
        getattr(plot, name)(result, ax, nodes=[0, 1])
    for lines in (ax.lines, ax.get_legend().get_lines()):
        assert [x.get_linestyle() for x in lines if x.get_linestyle() != "None"] == ["-", ":"]
