import numpy as np
import pytest

import jaxcd
from jaxcd import plot
from tests.plot.made_up import marked


def test_curve_marks_each_peak(q_sweep, ax):
    assert plot.curve(q_sweep, ax, nodes=[0, 1]) is ax
    assert [point[0, 0] for point in marked(ax, "^")] == [0.25, 0.35]


def test_trace_marks_the_start_of_the_steady_state(tree, ax):
    result = jaxcd.evolve(tree, 500)
    plot.trace(result, ax, metric="k")
    assert [x[0, 0] for x in marked(ax, "o")] == jaxcd.steady_start(result).k_start.values.tolist()


def test_pareto_shades_what_the_minimums_forbid(q_sweep, ax):
    result = jaxcd.pareto(q_sweep, [1, 3], min_v=[3, 1.6])
    plot.pareto(result, ax)
    below, left = ax.patches
    assert [left.get_x() + left.get_width(), below.get_y() + below.get_height()] == pytest.approx(
        [3, 1.6]
    )
    assert np.array_equal(marked(ax, "o")[1], result.v.sel(node=["1", "3"])[result.optimal])


def test_heatmap_takes_the_best_of_a_third_axis(tree, ax):
    result = jaxcd.sweep(tree, q=[0, 0.6], p_cons=[0.1, 0.2], p_gen=[0.5, 0.9], tolerance=0.05)
    plot.heatmap(result, ax, x="p_cons", y="p_gen", nodes=[3])
    assert np.array_equal(ax.images[0].get_array(), result.v.sel(node="3").max("q").T)


def test_network_is_coloured_by_v(q_sweep, ax):
    plot.network(q_sweep.sel(q=0.5), ax)
    assert np.array_equal(ax.collections[1].get_array(), q_sweep.v.sel(q=0.5))
    with pytest.raises(jaxcd.InputError, match="select a point"):
        plot.network(q_sweep, ax)


@pytest.mark.slow
def test_links_draws_one_arc_for_each(tree, ax):
    plot.links(tree.replace(q=0, p_gen=1, p_cons=0), ax, slots=3)
    assert len(ax.collections[-1].get_segments()) == 3 * 6


@pytest.mark.parametrize(
    "name", ["chain:1", "chain:2", "ring:5", "star:30", "waxman:60", "tree:2,9"]
)
def test_every_node_gets_a_place_of_its_own(name, ax):
    network = jaxcd.Network.load(name)
    plot.network(network, ax)
    assert len(np.unique(ax.collections[1].get_offsets().round(6), axis=0)) == len(network.nodes)


def test_a_large_map_names_its_hub_and_few_others(ax):
    star = jaxcd.Network.load("star:100")
    plot.network(star, ax)
    names = [text.get_text() for text in ax.texts]
    assert names[0] == star.nodes[star.degrees.argmax()] and len(names) <= 12
