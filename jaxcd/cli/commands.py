"""From parsed flags to calls of the Python interface."""

import contextlib
import dataclasses
import inspect
import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jaxcd
from jaxcd.base.effects import note_no_effect
from jaxcd.base.errors import InputError, UnsavedError
from jaxcd.base.needs import Need
from jaxcd.base.parameters import PARAMETERS
from jaxcd.model.scenario import BOUNDS, OVERRIDES, REQUIREMENTS, Scenario
from jaxcd.results.files import writable_path

_FUNCTIONS = {
    "steady": "steady_state",
    "evolve": "evolve",
    "sweep": "sweep",
    "optimize": "optimize",
    "frontier": "trace_frontier",
    "sensitivity": "sensitivities",
    "recovery": "recovery",
    "learn": "learn",
    "design": "design",
    "delivery": "delivery_time",
}
_RUN_OPTIONS = ("out", "overwrite", "threads", "block_size", "scheduler")
_PICTURES = (".png", ".pdf", ".svg", ".jpg")


def run(parsed: Namespace, emit: Callable[[str], None]) -> None:
    flags = _as_arguments({name: x for name, x in vars(parsed).items() if x is not None})
    pictures: dict[str, Path] = {
        name: writable_path(flags[name], _PICTURES)
        for name in ("plot", "plot_links")
        if name in flags
    }
    is_drawn = not parsed.json or "plot" in flags
    note_no_effect(["full"] * flags.get("full", False), {Need.TABLE_OR_PICTURE: is_drawn})
    subject: Any
    failures: list[InputError] = []  # no write that fails may cost the others
    try:
        if parsed.command == "topology":
            subject = _shown_network(_scenario(flags["topology"], flags))
        elif parsed.command == "show":
            subject = _show(flags)
        else:
            subject = _simulate(parsed.command, flags)
    except UnsavedError as error:
        subject, failures = error.result, [error]
    try:
        with _noted_in(failures):
            _draw(subject, pictures, flags.get("full", False))
    finally:
        with _noted_in(failures):
            emit(_rendered(subject, parsed))
    if failures:
        raise InputError("; ".join(map(str, failures)))


def _rendered(subject: Any, parsed: Namespace) -> str:
    if parsed.command == "topology":
        from jaxcd.cli import topology

        return topology.as_json(subject) if parsed.json else topology.as_tables(subject)
    from jaxcd.cli import json_output, tables

    return json_output.render(subject) if parsed.json else tables.render(subject, parsed.full)


@contextlib.contextmanager
def _noted_in(failures: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        failures.append(error)


def _draw(subject: Any, pictures: dict[str, Path], full: bool) -> None:
    for flag, path in pictures.items():
        from jaxcd.plot import overview

        is_plot = flag == "plot"
        figure = overview.figure_of(subject, full) if is_plot else overview.links_figure(subject)
        overview.save(figure, path)


def _as_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """Rename and reshape the flags whose form differs from the Python argument's."""
    for flag, name in (("q_per_node", "q"), ("p_gen_column", "p_gen"), ("demand", "demands")):
        if flag in flags:
            if name in flags:
                raise InputError(f"give either --{name} or --{flag}; got both".replace("_", "-"))
            # A tuple, since a list stands for an axis of a sweep.
            flags[name] = tuple(flags[flag]) if isinstance(flags[flag], list) else flags[flag]
    if "path" in flags:
        flags["paths"] = tuple(flags["path"])
    if "min_links" in flags:
        flags["min_links"] = dict(flags["min_links"])
    for name, word in (("groups", "degree"), ("down", "all")):
        if flags.get(name) == [word]:
            flags[name] = word
    return flags


def _scenario(source: str, flags: dict[str, Any]) -> Scenario:
    return Scenario.load(source, **{name: flags[name] for name in OVERRIDES if name in flags})


def _shown_network(scenario: Scenario) -> "jaxcd.Network":
    span, default_length = map(scenario.settings.get, ("max_span", "default_length"))
    if span is None:
        return scenario.network
    network = scenario.network.split(span, default_length)
    is_split = len(network.nodes) > len(scenario.network.nodes)
    note_no_effect(["max_span"], {Need.LONG_CHANNEL: is_split})
    return network


def _simulate(command: str, flags: dict[str, Any]) -> Any:
    sources = flags["topology"] if command == "sweep" else [flags["topology"]]
    scenario, *others = (_scenario(source, flags) for source in sources)
    axes: dict[str, Any] = {}
    if command == "sweep":
        if any(
            (x.settings, x.requirements) != (scenario.settings, scenario.requirements)
            for x in others
        ):
            raise InputError(
                "scenarios can be swept together only if they differ in their network alone"
            )
        axes = {"network": [each.network for each in (scenario, *others)]} if others else {}
        axes |= {name: flags[name] for name in PARAMETERS if isinstance(flags.get(name), list)}
        # With f_app left to the sweep, a point that has no cutoff cannot end it.
        axes |= {name: x for name, x in scenario.settings.items() if name == "f_app"}
        if "cutoff" in scenario.settings and "f_app" in axes:
            raise InputError("give either --cutoff, or --f-app to derive the cutoff from; got both")
        # Each scenario has derived its own column p_gen, from a fibre that may be its own.
        if any(x.fibre != scenario.fibre for x in others):
            scenario = dataclasses.replace(scenario, fibre={})
    settings = {name: x for name, x in scenario.settings.items() if name not in axes}
    # The other settings may be valid only with one of these.
    settings |= {name: x[0] for name, x in axes.items() if name not in ("network", "f_app")}
    model = jaxcd.Model(scenario.network, **scenario.fibre, **settings)

    function = getattr(jaxcd, _FUNCTIONS[command])
    accepted = {*inspect.signature(function).parameters, *_RUN_OPTIONS}
    accepted |= {*BOUNDS} if "min_v" in accepted else set()
    arguments = {
        name: x for name, x in {**flags, **scenario.requirements}.items() if name in accepted
    }
    if flags.keys() & {"tolerance", "samples", "slots"} and "relative_tolerance" not in flags:
        arguments.pop("relative_tolerance", None)  # a flag displaces the scenario's precision
    if command == "frontier":
        arguments.pop("weights", None)  # a frontier varies those of the scenario
    if command == "delivery" and "between" not in arguments:
        raise InputError("delivery needs the two nodes: --between A,B")
    _keep_compiled()
    return function(model, **axes, **arguments, progress=not flags["quiet"])


def _show(flags: dict[str, Any]) -> Any:
    result = jaxcd.load(flags["file"])
    if requirements := {name: flags[name] for name in (*REQUIREMENTS, "strict") if name in flags}:
        if result.attrs.get("kind") not in ("sweep", "frontier"):
            raise InputError(f"{flags['file']} holds no sweep, so it has no Pareto region")
        from jaxcd.api.regions import stored_arguments

        result = jaxcd.pareto(result, **stored_arguments(result) | requirements)
    note_no_effect(["overwrite"] * flags["overwrite"], {Need.SAVING: "out" in flags})
    if "out" in flags:
        jaxcd.save(result, flags["out"], overwrite=flags["overwrite"])
    return result


def _keep_compiled() -> None:
    from jaxcd.running.programs import keep_compiled_in

    # A cache that cannot be kept only costs time.
    with contextlib.suppress(OSError, RuntimeError):
        folder = os.environ.get("JAXCD_CACHE")
        if folder is None:
            folder = str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxcd"))
        if folder:
            keep_compiled_in(Path(folder))
