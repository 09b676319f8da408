"""A q for each group of nodes, and groups that count as one user."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxcd
from jaxcd.questions import reports
from jaxcd.questions.sweep_points import Grid
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Requirements
from tests.support.stats import assert_agrees

LEVELS = {"root": [0], "middle": [1, 2], "leaves": "leaves"}
SIDES = {"inner": [0, 1, 2], "leaves": "leaves"}
RUN = {"tolerance": 0.03, "progress": False}


def test_each_group_has_an_axis_and_other_nodes_keep_their_q(tree):
    model = tree.replace(q={2: 0.7, 3: 0.3, "default": 0.4})
    grid = Grid(model, {"cutoff": [5, 9], "q": [0, 1]}, groups=[[0], "3,4"])
    assert grid.labels == {"cutoff": [5, 9], "q_0": [0, 1], "q_1": [0, 1]}
    assert grid.points[5].cutoff == 9
    assert grid.points[5].q.tolist() == [0, 0.4, 0.7, 1, 1, 0.4, 0.4]
    grid = Grid(tree, {"q": [0, 1]}, {"a": {"q": 0.1}, "b": {}}, {"top": [0]})
    assert [x.q[:2].tolist() for x in grid.points] == [[0, 0.1], [1, 0.1], [0, 0.5], [1, 0.5]]
    assert list(Grid(tree, {"q": [0]}, groups="degree").groups.values())[1:] == [("0",), ("1", "2")]


@pytest.fixture(scope="module")
def sides(tree, tmp_path_factory):
    path, q = tmp_path_factory.mktemp("groups") / "groups.nc", [0, 0.3, 0.6, 0.9]
    goal = {"users": SIDES, "min_v": {"leaves": 2}, "objective": "sum", "weights": [1, 3]}
    jaxcd.sweep(tree, q=q, groups=SIDES, out=path, **goal, **RUN)
    return jaxcd.load(path)


def test_a_point_is_the_steady_state_with_those_q(tree, sides):
    point, q = sides.sel(q_inner=0.6, q_leaves=0.3), [0.6] * 3 + [0.3] * 4
    assert jaxcd.model_of(point).q.tolist() == point.q.values.tolist() == q
    np.testing.assert_array_equal(point.v, jaxcd.steady_state(tree.replace(q=q), **RUN).v)


def test_a_group_counts_as_one_user(sides):
    inner, leaves = sides.v[..., :3].mean("node"), sides.v[..., 3:].mean("node")
    np.testing.assert_allclose(sides.group_v, np.stack([inner, leaves], -1))
    np.testing.assert_allclose(sides.group_k.sel(group="inner"), sides.k[..., :3].mean("node"))
    np.testing.assert_allclose(sides.objective, inner + 3 * leaves)
    np.testing.assert_array_equal(sides.feasible, leaves >= 2)
    values = sides.group_v.values.reshape(-1, 2)
    beaten = (values[:, None] < values).all(-1).any(-1)
    np.testing.assert_array_equal(sides.pareto.values.ravel(), ~beaten)
    assert 0 < sides.optimal.sum() < sides.pareto.sum()


@pytest.mark.slow
def test_the_error_of_a_group_is_the_spread_of_its_mean(tree):
    """Neighbours share links, so their errors are neither independent nor all alike."""
    run = {"samples": 128, "slots": 100, "estimator": "plain", "progress": False}
    model, users = tree.replace(q=0.1, p_gen=0.2), {"all": "all"}
    runs = [jaxcd.sweep(model, users=users, metric="k", seed=x, **run) for x in range(120)]
    spread, share = np.std([x.group_k.item() for x in runs], ddof=1), (2 * 119) ** -0.5

    def fits(error):
        return abs(np.mean(list(map(error, runs))) / spread - 1) < 3 * share

    assert fits(lambda x: x.group_k_se.item())
    assert not fits(lambda x: np.linalg.norm(x.k_se) / 7) and not fits(lambda x: x.k_se.mean())


def test_pareto_takes_measured_groups_as_they_are_and_bounds_the_error_of_others(sides):
    again = jaxcd.pareto(sides, {"outer": [3, 4, 5, 6], "root": [0]}, min_v=[2, 0])
    np.testing.assert_array_equal(again.group_v_se[..., 0], sides.group_v_se[..., 1])
    np.testing.assert_array_equal(again.group_v[..., 1], sides.v[..., 0])
    assert again.feasible.equals(sides.feasible) and "objective" not in again
    with pytest.warns(jaxcd.JaxcdWarning, match="did not measure the mean of middle"):
        other = jaxcd.pareto(sides, LEVELS)
    np.testing.assert_allclose(other.group_v_se[..., 1], sides.v_se[..., 1:3].mean("node"))


def test_the_reports_show_the_groups(sides, command):
    header = reports.as_tables(sides).splitlines()[0].split()
    assert header[:5] == ["q_inner", "q_leaves", "objective", "v(inner)", "v(leaves)"]
    trade_off = reports.figure_of(sides).axes[0]
    assert (trade_off.get_xlabel(), trade_off.get_ylabel()) == ("v of inner", "v of leaves")
    means = sides.group_v.sel(group="leaves").values.ravel()
    np.testing.assert_allclose(jaxcd.table(sides).group_v_leaves[::7], means)
    jaxcd.save(sides, "groups.nc")
    shown = command("show groups.nc --min-v 3,0 --out groups.csv --json")
    assert shown["groups"] == ["inner", "leaves"]
    assert all(x["feasible"] == (x["group_v"][0] >= 3) for x in shown["points"])
    assert "group_v_se_leaves" in Path("groups.csv").read_text()


def test_flags_and_scenarios_name_groups(command, file):
    file(
        '[network]\ntopology = "tree:2,3"\n[model]\nq = 0.25\n'
        '[requirements]\ngroups = {top = [0]}\nusers = {low = "leaves", top = [0]}\n',
        "tree.toml",
    )
    line = "--tolerance 0.03 --json"
    stated = command(f"sweep tree.toml --q 0,1 {line}")
    assert stated["groups"] == ["low", "top"] and stated["points"][1]["q"] == [1] + [0.25] * 6
    flagged = command(f"sweep tree.toml --q 0,1 --groups 1,2 --users a=1,2 --users b=0 {line}")
    assert flagged["groups"] == ["a", "b"] and flagged["points"][1]["q_0"] == 1
    assert flagged["points"][1]["q"][:3] == [0.25, 1, 1]
    assert len(command(f"sweep tree.toml {line}")["points"]) == 1
    assert "a name of its own" in command("sweep tree.toml --users a=1 --users 2", status=2)


def test_a_search_sees_the_mean_of_a_group(tree):
    requirements = Requirements.of(tree.network, [], SIDES, bounds={"min_v": {"leaves": 2}})
    problem, v = Problem(tree, requirements, "sum", {"leaves": 8, "inner": 3}), np.arange(7.0)
    value, slope = problem.objective(v)
    assert value == 3 * 1 + 8 * 4.5 and problem.reached(v) == [4.5]
    np.testing.assert_allclose(slope, [1, 1, 1, 2, 2, 2, 2])
    np.testing.assert_allclose(problem.slope_of_bounds(v, np.ones(1)), [0] * 3 + [0.25] * 4)
    assert json.loads(requirements.as_json())["user_groups"]["inner"] == ["0", "1", "2"]


@pytest.mark.slow
def test_a_scan_by_level_agrees_with_the_optimizer_and_the_frontier(tree):
    users, q = {"middle": [1, 2], "leaves": "leaves"}, np.arange(7) / 6
    scan = jaxcd.sweep(tree, q=q, groups=LEVELS, users=users, objective="sum", **RUN)
    step = 0.03  # at most, what the objective loses between the grid's points near its peak
    optimum = jaxcd.optimize(tree, users, groups=LEVELS, tolerance=0.02, progress=False)
    best = scan.isel(scan.objective.argmax(...))
    assert_agrees(best.objective, best.objective_se, optimum.objective, optimum.objective_se, step)
    np.testing.assert_allclose(best.q, optimum.q, atol=0.2)

    traced = jaxcd.trace_frontier(
        tree, users, groups=LEVELS, points=3, tolerance=0.02, progress=False
    )
    assert traced.user.values.tolist() == traced.group.values.tolist() == list(users)
    for number in range(3):
        point = traced.isel(point=number)
        weights = point.weights.values
        np.testing.assert_allclose(point.group_v.values @ weights, point.objective)
        sums = scan.group_v.values @ weights
        assert scan.pareto.values.flat[sums.argmax()]
        error = (scan.group_v_se.values @ weights).flat[sums.argmax()]
        assert_agrees(sums.max(), error, point.objective, point.objective_se, step)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": {"a": [0, 1], "b": [1]}}, "node '1' is in two groups, a and b"),
        ({"users": {"a": "all", "b": "leaves"}}, "groups cannot overlap"),
        ({"groups": [[0]], "q": 0.5}, "needs a list or a range"),
        ({"groups": {}}, "groups is empty"),
        ({"groups": {"a/b": [0]}}, "the name of a group"),
        ({"groups": {"se": [0]}}, "the group's axis 'q_se'"),
        ({"groups": [[9]]}, "unknown node '9'"),
        ({"groups": ["leaves"], "network": ["chain:3", "chain:4"]}, "other nodes in each network"),
        ({"groups": [[x] for x in range(7)], "q": "0:1:0.1"}, "19,487,171; the limit is 1,000,000"),
        ({"users": SIDES, "min_v": [1, 2, 3]}, r"one per group of users \(2\)"),
        ({"users": SIDES, "min_v": {"leafs": 1}}, "did you mean 'leaves'"),
        ({"users": SIDES, "measure": {"group_v": lambda x: x.occupied.sum(0)}}, "rename that"),
    ],
)
def test_bad_groups(tree, arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.sweep(tree, **{"q": [0, 1]} | arguments)
