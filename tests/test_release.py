"""The two promises: what a release offered keeps working, and what it stored keeps opening."""

import argparse
import ast
import csv
import importlib
import inspect
import json
import operator
import shutil
from contextlib import closing

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import jaxcd
from jaxcd.cli import main
from jaxcd.engine.running.checkpoint import Checkpoint
from jaxcd.model.model import PARAMETERS
from jaxcd.parameters import FROM_LENGTHS
from jaxcd.results.description import Described
from jaxcd.results.provenance import plain
from tests.support.stats import DATA, SIGMAS, assert_agrees

RUN_OPTIONS = ("out", "overwrite", "progress", "threads", "block_size", "scheduler")
VERSIONS = "0.1.0", "0.2.0", "0.3.0", "0.4.0"
RELEASES = {version: DATA / f"release_{version}" for version in VERSIONS}
INTERFACES, MEMBERS, RESULTS = (
    {version: json.loads((folder / name).read_text()) for version, folder in RELEASES.items()}
    for name in ("interface.json", "members.json", "results.json")
)
CALLS = [(version, name) for version in RELEASES for name in INTERFACES[version]["calls"]]
COMMANDS = [(version, name) for version in RELEASES for name in INTERFACES[version]["flags"]]
KINDS = [(version, kind) for version in RELEASES for kind in RESULTS[version]]
# To run again. The kinds "learned", "designed" and "improved" run what these found.
TOO_LONG = {("0.2.0", kind) for kind in ("learn", "learn_demands", "sensitivities")}
TOO_LONG |= {("0.3.0", "design"), ("0.4.0", "least_hardware")}

# Read off noisy values with no error of their own, or chosen by the run as it goes.
FREE_TO_DIFFER = {
    *("jaxcd_version", "format_version", "samples", "burn_in", "slots", "fidelity_min"),
    *("v_start", "k_start", "v_widening", "k_widening", "node_recovery_time"),
    *("recovery_time_low", "recovery_time_high"),
    *("time_quantile", "slot", "delivered", "gain_is_clear", "problem"),
    *("pareto_uncertain", "feasible_uncertain", "optimal_uncertain"),
}

# Defaults that are now None, so that jaxcd can tell that none was given. Tests below show that
# None still gives the old default, wherever the release could be called so.
NOW_NONE = {
    *(("Model", "p_cons"), ("Model", "queue"), ("fibre_p_gen", "efficiency")),
    *(("optimize", "tolerance"), ("trace_frontier", "tolerance")),
    *((x, y) for x in ("relax", "sensitivities") for y in ("samples", "slots")),
    *((f"plot.{x}", "metric") for x in ("curve", "heatmap", "network", "trace")),
}
# Since 0.2.0 this picture ranks the gains per 1% more, where 0.1.0 ranked them per unit.
CHANGED_DEFAULTS = {("0.1.0", "plot.upgrades", "relative")}


def released_callable(name):
    if name.startswith("relax()."):
        smooth = jaxcd.relax(jaxcd.Model(jaxcd.Network.load("chain:3")), burn_in=16, horizon=16)
        return getattr(smooth, name.removeprefix("relax()."))
    return operator.attrgetter(name)(jaxcd)


def printed_json(arguments, capsys):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def records(recorded, output):
    """The object itself and each of its points and demands, as recorded and as printed now."""
    lists = ("points", "demands")
    yield {name: x for name, x in recorded.items() if name not in lists}, output
    for name in lists:
        for then, now in zip(recorded.get(name, []), output.get(name, []), strict=True):
            yield from records(then, now)


@pytest.mark.parametrize("version", RELEASES)
def test_every_name_exists(version):
    interface = INTERFACES[version]
    assert set(interface["names"]) <= set(jaxcd.__all__)
    for name in interface["names"] + interface.get("facts", []):
        assert operator.attrgetter(name)(jaxcd) is not None


@pytest.fixture(scope="module")
def instances():
    """One of each public class, under its name or that of the call which returns it."""
    seen = {}

    def policy(node):
        seen.update(NodeView=node, Qubit=node.pick(node.occupied))
        return jaxcd.policies.srs(node)

    network = jaxcd.Network.load("chain:3")
    engine, parameters = jaxcd.prepare(jaxcd.Model(network, policy=policy))
    return seen | {
        "Network": network,
        "Model": jaxcd.Model(network),
        "Model.demands": jaxcd.Model(network, demands=[(0, 2, 0.1)]).demands,
        "Scenario": jaxcd.Scenario.load("chain:3"),
        "Policy": jaxcd.Policy(lambda node, parameters: policy(node), {"weight": 1.0}),
        "relax()": jaxcd.relax(jaxcd.Model(network), burn_in=16, horizon=16),
        "prepare()[1]": parameters,
        "Engine": engine,
        "State": jaxcd.State,
        "Info": jaxcd.Info,
        "Links": jaxcd.Links,
    }


@pytest.mark.parametrize("version", RELEASES)
def test_every_member_of_a_public_class_exists(version, instances):
    lost = [
        f"{owner}.{name}"
        for owner, names in MEMBERS[version].items()
        for name in names
        if name not in dir(instances[owner]) and not hasattr(instances[owner], name)
    ]
    assert not lost


@pytest.mark.parametrize("name", ["werner", "no_swaps", "policies", "plot"])
def test_public_modules_can_be_imported(name):
    assert importlib.import_module(f"jaxcd.{name}") is getattr(jaxcd, name)


@pytest.mark.parametrize(("version", "name"), CALLS)
def test_every_call_keeps_its_arguments(version, name):
    then = INTERFACES[version]["calls"][name]
    now = inspect.signature(released_callable(name)).parameters
    for position, (argument, kind, *default) in enumerate(then):
        if kind == "VAR_KEYWORD":  # what it took may now be named
            takes_any = any(x.kind.name == kind for x in now.values())
            assert takes_any or {*RUN_OPTIONS} <= now.keys(), argument
            continue
        assert argument in now and now[argument].kind.name == kind, argument
        if kind.startswith("POSITIONAL"):
            assert list(now).index(argument) == position, argument
        if default and (version, name, argument) not in CHANGED_DEFAULTS:
            kept = "None" if (name, argument) in NOW_NONE else default[0]
            assert repr(now[argument].default) == kept, argument
    released = {argument for argument, *_ in then}
    for added in (now[argument] for argument in now.keys() - released):
        assert added.default is not added.empty or added.kind.name.startswith("VAR"), added


def test_another_default_that_becomes_none_is_noticed(monkeypatch):
    signature = inspect.signature(jaxcd.evolve)
    changed = [
        x.replace(default=None) if x.name == "seed" else x for x in signature.parameters.values()
    ]
    monkeypatch.setattr(jaxcd.evolve, "__signature__", signature.replace(parameters=changed), False)
    with pytest.raises(AssertionError, match="seed"):
        test_every_call_keeps_its_arguments("0.4.0", "evolve")


def old_default(name, argument):
    assert (name, argument) in NOW_NONE
    calls = (x for version in VERSIONS for x in INTERFACES[version]["calls"][name])
    return ast.literal_eval(next(x[2] for x in calls if x[0] == argument))


def test_none_gives_the_old_defaults_of_a_model():
    network = jaxcd.Network.load("chain:3")
    model = jaxcd.Model(network)
    assert model.p_cons == old_default("Model", "p_cons")
    assert jaxcd.Model(network, demands=[(0, 2, 0.1)]).queue == old_default("Model", "queue")
    assert jaxcd.relax(model).slots == old_default("relax", "slots")
    assert jaxcd.relax(model).samples == old_default("relax", "samples")
    efficiency = old_default("fibre_p_gen", "efficiency")
    np.testing.assert_array_equal(
        jaxcd.fibre_p_gen(network, default_length=50),
        jaxcd.fibre_p_gen(network, default_length=50, efficiency=efficiency),
    )


@pytest.mark.parametrize(
    ("name", "kind"),
    [("curve", "sweep"), ("heatmap", "sweep"), ("network", "optimize"), ("trace", "evolve")],
)
def test_none_gives_the_old_metric_of_a_plot(name, kind):
    def picture(**arguments):
        canvas = FigureCanvasAgg(Figure())
        getattr(jaxcd.plot, name)(result, canvas.figure.subplots(), **arguments)
        return canvas.print_to_buffer()

    result = jaxcd.load(RELEASES["0.1.0"] / f"{kind}.nc")
    assert picture() == picture(metric=old_default(f"plot.{name}", "metric"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")  # these runs are too short to converge
@pytest.mark.parametrize(
    ("name", "argument", "short"),
    [
        ("optimize", "tolerance", {"max_work": 1e6}),
        ("trace_frontier", "tolerance", {"users": [0, 1], "points": 2, "max_work": 6e6}),
        ("sensitivities", "slots", {"samples": 128, "wrt": "q"}),
    ],
)
def test_none_gives_the_old_length_of_a_run(name, argument, short):
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), p_gen=0.5, qubits=2, cutoff=10)
    result = getattr(jaxcd, name)(model, **short)
    assert Described(result).settings[argument] == old_default(name, argument)


@pytest.mark.parametrize(("version", "command"), COMMANDS)
def test_every_flag_exists(version, command, monkeypatch):
    flags = set()

    def collect(parser):
        flags.update(parser._option_string_actions)

    monkeypatch.setattr(argparse.ArgumentParser, "print_help", collect)
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(INTERFACES[version]["flags"][command]) <= flags


@pytest.mark.parametrize(("version", "kind"), KINDS)
def test_a_stored_result_loads_whole_and_gives_its_model(version, kind):
    result = jaxcd.load(RELEASES[version] / f"{kind}.nc")
    stored = xr.load_dataset(RELEASES[version] / f"{kind}.nc", engine="h5netcdf")
    for name, variable in stored.variables.items():
        assert result.variables[name].equals(variable), name
    for name, value in stored.attrs.items():
        assert np.array_equal(result.attrs[name], value), name
    recorded = RESULTS[version][kind]["json"]
    last = recorded.get("points", [recorded])[-1]
    axes = result.v.dims[:-1] if "v" in result else ()
    model = jaxcd.model_of(result.isel(dict.fromkeys(axes, -1)))
    assert list(model.network.nodes) == recorded["nodes"] and model.cutoff == last["cutoff"]
    assert np.all(np.asarray(model.q) == last.get("q", json.loads(stored.attrs["model"])["q"]))


@pytest.mark.parametrize(("version", "kind"), [x for x in KINDS if "learned" not in x[1]])
def test_a_stored_result_prints_plots_and_converts(version, kind, tmp_path, capsys):
    show, recorded = ["show", str(RELEASES[version] / f"{kind}.nc")], RESULTS[version][kind]["json"]
    for then, now in records(recorded, printed_json(show, capsys)):
        assert {name: now.get(name) for name in then} == then
    table, picture = tmp_path / "a.csv", tmp_path / "a.png"
    assert main([*show, "--out", str(table), "--plot", str(picture)]) == 0
    assert capsys.readouterr().out.strip() and picture.read_bytes().startswith(b"\x89PNG")
    column = {"delivery": "delivered", "events": "slot"}.get(kind, "v")
    with table.open(encoding="utf-8", newline="") as file:
        converted = [float(row[column]) for row in csv.DictReader(file) if row[column]]
    points = recorded.get("points") or recorded.get("events") or [recorded]
    assert converted == np.ravel([point[column] for point in points]).tolist()


def assert_gives_the_model(scenario, result):
    stored = jaxcd.model_of(jaxcd.load(result))
    assert scenario.model.network.channels == stored.network.channels
    # 0.1.0 stored the p_gen that lengths gave, and not how it came about.
    for name in set(PARAMETERS) - set(FROM_LENGTHS):
        now, then = (plain(getattr(model, name)) for model in (scenario.model, stored))
        # The last digit of a logarithm depends on the processor.
        assert now == (pytest.approx(then, rel=1e-14) if name == "p_gen" else then), name


@pytest.mark.parametrize("version", RELEASES)
def test_the_scenario_gives_the_stored_model(version):
    scenario = jaxcd.Scenario.load(RELEASES[version] / "scenario.toml")
    assert_gives_the_model(scenario, RELEASES[version] / "steady_state.nc")
    minimum = "min_v" if version == "0.1.0" else "min_service"
    assert scenario.requirements["users"] == ["A", "C"] and scenario.requirements[minimum] == 0.8


@pytest.mark.parametrize(
    ("version", "saved", "result"),
    [("0.3.0", "designed.toml", "design.nc"), ("0.4.0", "improved.toml", "least_hardware.nc")],
)
def test_a_saved_scenario_gives_the_model_that_was_found(version, saved, result):
    scenario = jaxcd.Scenario.load(RELEASES[version] / saved)
    assert_gives_the_model(scenario, RELEASES[version] / result)
    assert scenario.requirements["metric"] == "service"


@pytest.mark.parametrize("version", RELEASES)
def test_a_checkpoint_is_refused_and_left_intact(version, tmp_path):
    released = RELEASES[version] / "unfinished.nc.checkpoint"
    copy = shutil.copyfile(released, tmp_path / released.name)
    model = jaxcd.Model(jaxcd.Network.load("chain:3"))
    with pytest.raises(jaxcd.InputError, match=f"another jaxcd version, {version}.*overwrite=True"):
        jaxcd.evolve(model, 100_000, 12, out=tmp_path / "unfinished.nc")
    assert copy.read_bytes() == released.read_bytes() and list(tmp_path.iterdir()) == [copy]
    with closing(Checkpoint(copy, "run", overwrite=True)) as fresh:
        assert fresh.is_empty()


def assert_has(now, then):
    """An object may have gained fields, at any depth."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_has(now[name], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_has(*pair)
    else:
        assert now == then


def assert_same_estimates(then, now):
    for name, value in then.items():
        if f"{name}_se" in now:
            # 0.1.0 gave the objective of a sensitivity no error; it had at least today's.
            errors = {f"{name}_se": now[f"{name}_se"]}
            columns = [each[key] for each in (now, errors | then) for key in (name, f"{name}_se")]
            arrays = [np.array(column, float) for column in columns]
            known = ~np.isnan(arrays[2])
            # Some recorded runs are too short to tell a value from 0. Today's errors may then be
            # as wide as theirs, within a factor.
            resolution = 4 * SIGMAS * arrays[3][known].max(initial=0)
            assert_agrees(*(array[known] for array in arrays), resolution=resolution)
        elif name in ("steady_v", "steady_users_v"):
            assert now[name] == pytest.approx(value, abs=0.05)  # 4.5 errors of the difference
        elif name == "recovery_time":
            assert now["recovery_time_low"] <= then["recovery_time_high"]
            assert then["recovery_time_low"] <= now["recovery_time_high"]
        elif name == "ceiling":  # the solution of a linear program
            assert now[name] == pytest.approx(value, rel=1e-7)
        elif name == "plan":
            assert_has(now[name], value)
        elif not name.endswith("_se") and name not in FREE_TO_DIFFER:
            assert now[name] == value, name


@pytest.mark.slow
@pytest.mark.parametrize(("version", "kind"), [x for x in KINDS if x not in TOO_LONG])
def test_a_recorded_command_gives_the_same_answer(version, kind, capsys, monkeypatch):
    monkeypatch.chdir(RELEASES[version])
    command = RESULTS[version][kind]["command"].split()
    if version == "0.3.0" and "scenario.toml" in command:
        # The stock that its plan chose throttled this chain, so today's plan chooses another.
        command += ["--stock", "0"]
    output = printed_json(command, capsys)
    for then, now in records(RESULTS[version][kind]["json"], output):
        assert then.keys() <= now.keys()
        if "q" in then and kind in ("optimize", "frontier"):
            # Searches end at different q, so their objectives are compared, to the tolerance.
            objectives = [x[name] for x in (now, then) for name in ("objective", "objective_se")]
            assert_agrees(*objectives, slack=0.02)
            then = {name: x for name, x in then.items() if name not in ("q", "v", "k", "objective")}
        assert_same_estimates(then, now)
