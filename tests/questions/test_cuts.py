"""Cut fibres: in a model, and as the axis of a sweep."""

import json

import numpy as np
import pytest

import jaxcd
from jaxcd.network.repeaters import fibres
from jaxcd.planning.plan import plan_of
from jaxcd.questions import notices, reports
from jaxcd.questions.sweep_points import Difference, Grid
from jaxcd.questions.sweep_runs import spares_the_demands
from jaxcd.results.tables.sweep import _percent
from tests.support.stats import assert_agrees

# A ring of five, and F on a fibre of its own.
RING = jaxcd.Network.from_edges([tuple(x) for x in ("AB", "BC", "CD", "DE", "EA", "CF")])
MODEL = jaxcd.Model(
    RING,
    1,
    0.6,
    policy="plan",
    demands=[("A", "C", 0.01), ("B", "F", 0.02)],
    queue=1,
    slot_time="1ms",
)
RUN = {"samples": 128, "burn_in": 600, "slots": 1000, "progress": False}


def paths(model):
    nodes = model.network.nodes
    return [["".join(nodes[x] for x in path) for path in own] for own in plan_of(model).paths]


@pytest.mark.parametrize("cut", ["B,A", ("A", "B"), ["A,B", ("B", "A")], iter([["A", "B"]])])
def test_a_cut_fibre_makes_no_links_and_the_plan_goes_round(cut):
    model = MODEL.replace(cut=cut)
    assert model.cut == (("A", "B"),) and model.p_gen.tolist() == [0] + [0.6] * 5
    assert paths(MODEL) == [["ABC"], ["BCF"]] and paths(model) == [["AEDC"], ["BCF"]]
    assert model.replace(p_gen=0.5).p_gen[0] == 0 and model.replace(cut=None).p_gen == 0.6


@pytest.mark.parametrize(
    ("cut", "message"),
    [("A,C", "no channel joins"), ("A", "a pair"), (("A", "Z"), "'Z'"), ("each", "only sweep")],
)
def test_a_cut_that_names_no_fibre_is_refused(cut, message):
    with pytest.raises(jaxcd.InputError, match=message):
        MODEL.replace(cut=cut)


def test_a_fibre_with_repeaters_is_one_fibre():
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), default_length=30, max_span=10)
    assert (model.replace(cut="1,0").p_gen > 0).tolist() == [False] * 3 + [True] * 3
    assert (model.replace(cut="0,0~1.1").p_gen > 0).tolist() == [False] + [True] * 5
    assert list(Grid(model, {"cut": "each"}).cuts) == ["0,1", "1,2"]
    assert fibres(model.network) == [("0", "1"), ("1", "2")]
    notices.before([model.replace(cut="0,1")])  # it is no channel that wants more repeaters


def test_a_given_path_over_a_cut_is_dropped_with_a_notice():
    model = MODEL.replace(paths=["A,B,C", "B,C,F"], cut="A,B")
    assert model.paths == (("B", "C", "F"),) and paths(model)[0] == ["AEDC"]
    with pytest.warns(jaxcd.JaxcdWarning, match="breaks the given path A - B - C;"):
        notices.before([model])


def test_only_a_fibre_that_the_plan_has_no_use_for_spares_the_demands():
    def spared(model):
        points = {x: (model.replace(cut=x), Difference(model, (x,))) for x in fibres(RING)}
        return [x for x, point in points.items() if spares_the_demands(*point)]

    assert spared(MODEL) == [("C", "D"), ("D", "E"), ("E", "A")]
    assert spared(MODEL.replace(memory="pool")) == spared(MODEL.replace(policy="route")) == []
    # The links of A-B serve that demand, whichever path it is given.
    assert spared(MODEL.replace(demands=[("A", "B", 0.1)], paths=["A,E,D,C,B"])) == [("C", "F")]


def test_swept_cuts_come_on_top_of_the_models_own():
    grid = Grid(MODEL.replace(cut="D,E"), {"q": [0.5, 1], "cut": "each"})
    assert "D,E" not in grid.cuts and len(grid.cuts) == 5
    assert all(("D", "E") in x.cut and x.q == y.reference.q for x, y in grid.differences.items())
    assert {x.reference.cut for x in grid.differences.values()} == {(("D", "E"),)}


@pytest.fixture(scope="module")
def each():
    with pytest.warns(jaxcd.JaxcdWarning, match="can be served|few events"):
        return jaxcd.sweep(MODEL, cut="each", **RUN)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*few events")
def test_each_point_is_the_steady_state_with_that_cut(each):
    assert each.cut.values.tolist() == ["A,B", "B,C", "C,D", "D,E", "E,A", "C,F"]
    assert each.simulated.values.tolist() == [True, True, False, False, False, True]
    assert "p_gen" not in each
    for label in ("A,B", "D,E"):
        point = each.sel(cut=label)
        alone = jaxcd.steady_state(jaxcd.model_of(point), **RUN)
        assert jaxcd.model_of(alone).cut == (tuple(label.split(",")),)
        assert_agrees(point.rate, point.rate_se, alone.rate, alone.rate_se)
        known = point.v.notnull()
        assert "".join(point.node[~known].values) == "DE" * (label == "D,E")
        assert_agrees(point.v[known], point.v_se[known], alone.v[known], alone.v_se[known])
    np.testing.assert_array_equal(each.uncut_rate[0], jaxcd.steady_state(MODEL, **RUN).rate)
    assert not each.rate_loss.sel(cut="D,E").any() and not each.rate_loss_se.sel(cut="D,E").any()
    lost = each.sel(cut="C,F", demand="B,F")
    assert lost.rate == 0 and lost.rate_loss == lost.uncut_rate > 0.019


@pytest.mark.slow
def test_the_reports_put_the_worst_cut_first(each, tmp_path):
    jaxcd.save(each, tmp_path / "cuts.nc")
    each = jaxcd.load(tmp_path / "cuts.nc")
    worst = each.rate_loss.sum("demand").idxmax().item()
    text = reports.as_tables(each)
    assert text.splitlines()[2].startswith(worst) and "cut off" in text
    assert "does not use 3 of the fibres" in text
    rows = jaxcd.table(each)
    assert rows.cut[0] == worst and len(rows) == 12
    np.testing.assert_allclose(rows.uncut_rate_hz - rows.rate_hz, rows.rate_loss_hz, atol=1e-9)
    point = json.loads(reports.as_json(each))["points"][-1]
    assert point["cut"] == "C,F" and point["demands"][1]["rate_loss"] > 0.019
    [coloured] = [
        x for x in reports.figure_of(each).axes[0].collections if x.get_array() is not None
    ]
    shares = (each.rate_loss.sum("demand") / each.uncut_rate.sum("demand"))[each.simulated]
    np.testing.assert_allclose(coloured.get_array(), shares.where(shares > 0.1, 0))  # else noise


@pytest.mark.slow
def test_without_demands_the_nodes_lose(command):
    line = "sweep chain:3 --cut each --q 0,0.5 --samples 64 --slots 200 --plot cuts.png"
    points = command(f"{line} --json")["points"]
    assert [(x["cut"], x["q"]) for x in points[:3]] == [("0,1", 0), ("0,1", 0.5), ("1,2", 0)]
    assert points[0]["v"][0] == 0 and points[0]["v_loss"][0] == points[0]["uncut_v"][0] > 0.9
    assert points[0]["uncut_v"] == points[2]["uncut_v"] != points[1]["uncut_v"]
    assert "cut off" in command(line)


# Of the ways from A to C, only the one through B is good enough.
CHOOSY = MODEL.replace(f_new=0.97, demands=[("A", "C", 0.06, 0.93), ("B", "F", 0.04)])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*can be served")
def test_a_demand_that_cannot_be_served_is_a_known_zero_with_its_own_cause():
    each = jaxcd.sweep(CHOOSY, cut="each", objective="sum", metric="rate", progress=False)
    assert each.converged.all() and not each.problem
    lost = each.sel(cut=["A,B", "B,C"], demand="A,C")
    for name in ("rate", "service", "key_rate"):
        assert not lost[name].any() and not lost[f"{name}_se"].any()
    assert not lost.demand_few_events.any() and (lost.waiting == 1).all()
    both = each.sel(cut="B,C")  # nothing is left to learn after the first round
    assert both.objective == both.objective_se == 0 and both.samples == 128
    causes = each.limited_by
    assert "fidelity" in causes.sel(cut="A,B", demand="A,C").item()
    assert "hops apart" in causes.sel(cut="B,C", demand="B,F").item()
    assert (causes != "").sum() == 4
    text = reports.as_tables(each)
    assert "100.0 ±" not in text and "cut off [3]" in text and "[3] No path of working" in text

    alone = jaxcd.steady_state(CHOOSY.replace(cut="A,B"), metric="rate", progress=False)
    assert alone.converged and alone.rate[0] == alone.rate_se[0] == 0
    np.testing.assert_array_equal(alone.rate, each.rate.sel(cut="A,B"))


def test_the_error_of_a_share_lost_shrinks_with_what_is_left():
    assert _percent(1.0, 0.04, 0.0, 0.0, True) == "100"
    assert _percent(1.0, 0.04, 0.0, 0.001, True) == "100.0 ± 0.2"
    assert _percent(1.0, 0.04, 0.5, 0.015, True) == "50.0 ± 5.0"
    assert _percent(1.0, 0.04, 1.0, 0.04, False) == "0.0 ± 0.0"
