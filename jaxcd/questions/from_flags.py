"""From the flags to a model, and to the arguments of a command's function."""

from __future__ import annotations

import dataclasses
import inspect
import re
import time
import warnings
from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import jaxcd
from jaxcd.errors import InputError, option
from jaxcd.lazy import xr
from jaxcd.model.cuts import EACH
from jaxcd.model.scenario import OVERRIDES, REQUIREMENTS, Scenario
from jaxcd.needs import Need
from jaxcd.network.graph import Network
from jaxcd.network.groups import GROUP_NAME
from jaxcd.parameters import PARAMETERS, note_no_effect
from jaxcd.questions.flags import Command

Flags = dict[str, Any]
Answer: TypeAlias = "xr.Dataset | Network"

# Flags that may be repeated, each with its argument and the form that this takes.
_REPEATED = ("path", "paths", tuple), ("cut", "cut", tuple), ("min_links", "min_links", dict)


def as_arguments(flags: Flags) -> Flags:
    """Rename and reshape the flags whose form differs from the Python argument's."""
    for flag, name in (("q_per_node", "q"), ("p_gen_column", "p_gen"), ("demand", "demands")):
        if flag in flags:
            if name in flags:
                raise InputError(f"give either --{name} or --{flag}; got both".replace("_", "-"))
            # A tuple, since a list stands for an axis of a sweep.
            flags[name] = tuple(flags[flag]) if isinstance(flags[flag], list) else flags[flag]
    for flag, name, shape in _REPEATED:
        if flag in flags:
            flags[name] = shape(flags[flag])
    for name, word in (("groups", "degree"), ("down", "all")):
        if flags.get(name) == [word]:
            flags[name] = word
    return flags


def _with_named_groups(flags: Flags, nodes: Collection[str]) -> Flags:
    """--users and --group may each be repeated as NAME=NODES, unless that is a node's name."""

    def named(text: str) -> list[str]:
        is_named = re.match(f"{GROUP_NAME}=", text) and text.split(",")[0] not in nodes
        return text.split("=", 1) if is_named else []

    found = {}
    for name in (x for x in ("users", "groups") if isinstance(flags.get(x), list)):
        pairs = list(filter(None, map(named, flags[name])))
        if not pairs:
            found[name] = flags[name][-1] if name == "users" else flags[name]
        elif len(dict(pairs)) < len(flags[name]):
            raise InputError(
                f"give each group of {option(name)} a name of its own, as NAME=NODES, or none"
            )
        else:
            found[name] = dict(pairs)
    return found


def scenario_of(source: str, flags: Flags) -> Scenario:
    return Scenario.load(source, **{name: flags[name] for name in OVERRIDES if name in flags})


def answer(command: Command, flags: Flags) -> Answer:
    if command.name in _OWN_ANSWERS:
        return _OWN_ANSWERS[command.name](command, flags)
    scenario = scenario_of(flags["topology"], flags)
    model = jaxcd.Model(scenario.network, **scenario.fibre, **scenario.settings)
    return call(command, model, scenario, flags)


def call(
    command: Command, model: jaxcd.Model, scenario: Scenario, flags: Flags, **further: object
) -> xr.Dataset:
    """The command's function, with those of the flags and the scenario's goals that it takes."""
    function = getattr(jaxcd, command.function)
    accepted = inspect.signature(function).parameters
    given = {**flags, **scenario.requirements} | _with_named_groups(flags, model.network.nodes)
    arguments = {x: given[x] for x in command.flags if x in given and x in accepted}
    if flags.keys() & {"tolerance", "samples", "slots"} and "relative_tolerance" not in flags:
        arguments.pop("relative_tolerance", None)  # a flag displaces the scenario's precision
    if flags.keys() & {"samples", "slots"} and "time_limit" not in flags:
        arguments.pop("time_limit", None)
    for name in (command.flags.keys() & accepted.keys()) - arguments.keys():
        if accepted[name].default is inspect.Parameter.empty:
            flag = command.flags[name]
            raise InputError(f"{command.name} needs {flag.flag} {flag.metavar}: {flag.help}")
    from jaxcd.questions.session import preparing  # it loads JAX

    taken = time.monotonic() - flags.get("started", time.monotonic())
    with preparing(arguments.get("time_limit"), False, taken):
        return function(model, **further, **arguments, progress="quiet" not in flags)


def _sweep(command: Command, flags: Flags) -> xr.Dataset:
    """Several topologies, and each flag that has several values, become the axes."""
    named = tuple(x for x in flags.get("cut", ()) if x != EACH)
    cuts_each = EACH in flags.get("cut", ())
    flags = {x: y for x, y in flags.items() if x != "cut"} | ({"cut": named} if named else {})
    scenario, *others = (_swept_scenario(source, flags) for source in flags["topology"])
    _check_same_settings(scenario, others)
    axes: Flags = {"network": [x.network for x in (scenario, *others)]} if others else {}
    axes |= {name: flags[name] for name in PARAMETERS if isinstance(flags.get(name), list)}
    # With f_app left to the sweep, a point that has no cutoff cannot end it.
    axes |= {name: x for name, x in scenario.settings.items() if name == "f_app"}
    if "cutoff" in scenario.settings and "f_app" in axes:
        raise InputError(
            f"give either {option('cutoff')}, or {option('f_app')} to derive the "
            "cutoff from; got both"
        )
    # Each scenario has derived its own column p_gen, from a fibre that may be its own.
    if any(x.fibre != scenario.fibre for x in others):
        scenario = dataclasses.replace(scenario, fibre={})
    own = {"q": axes.pop("q")} if "groups" in scenario.requirements and "q" in axes else {}
    own |= {name: x for name, x in scenario.requirements.items() if name == "cases"}
    settings = {name: x for name, x in scenario.settings.items() if name not in axes}
    # The other settings may be valid only with one of these.
    settings |= {name: x[0] for name, x in axes.items() if name not in ("network", "f_app")}
    if settings.get("cut") == EACH:
        cuts_each, settings["cut"] = True, None
    axes = {"cut": EACH} | axes if cuts_each else axes
    model = jaxcd.Model(scenario.network, **scenario.fibre, **settings)
    return call(command, model, scenario, flags, **axes, **own)


def _swept_scenario(source: str, flags: Flags) -> Scenario:
    """Nodes in no group keep the scenario's q. Its groups have no use without values of q."""
    has_values = isinstance(flags.get("q"), list)
    without_values = {name: x for name, x in flags.items() if name != "q" or not has_values}
    scenario = scenario_of(source, without_values if "groups" in flags else flags)
    if "groups" in flags or "groups" not in scenario.requirements:
        return scenario
    if has_values:
        with warnings.catch_warnings(action="ignore"):  # they have been given
            return scenario_of(source, without_values)
    others = {name: x for name, x in scenario.requirements.items() if name != "groups"}
    return dataclasses.replace(scenario, requirements=others)


def _check_same_settings(first: Scenario, others: list[Scenario]) -> None:
    if any((x.settings, x.requirements) != (first.settings, first.requirements) for x in others):
        raise InputError(
            "scenarios can be swept together only if they differ in their network alone"
        )


def _topology(command: Command, flags: Flags) -> Network:
    """The network that a source names, with its repeaters."""
    scenario = scenario_of(flags["topology"], flags)
    span, default_length = map(scenario.settings.get, ("max_span", "default_length"))
    network = scenario.network.split(span, default_length)
    if span is not None:
        is_split = len(network.nodes) > len(scenario.network.split(None, default_length).nodes)
        note_no_effect(["max_span"], {Need.LONG_CHANNEL: is_split})
    return network


def _show(command: Command, flags: Flags) -> xr.Dataset:
    """A saved result, with the Pareto region that the flags ask for."""
    from jaxcd.questions.regions import pareto, stored_arguments  # they load JAX

    result = jaxcd.load(flags["file"])
    flags |= _with_named_groups(flags, result["node"].values.tolist() if "node" in result else [])
    if requirements := {name: flags[name] for name in (*REQUIREMENTS, "strict") if name in flags}:
        if result.attrs.get("kind") not in ("sweep", "frontier"):
            raise InputError(
                f"{flags['file']} holds no sweep, so it has no Pareto region; jaxcd sweep --out "
                "FILE.nc saves one"
            )
        result = pareto(result, **stored_arguments(result) | requirements)
    note_no_effect(flags.keys() & {"overwrite"}, {Need.SAVING: "out" in flags})
    if "out" in flags:
        jaxcd.save(result, flags["out"], overwrite="overwrite" in flags)
    return result


# The commands whose flags are more than the arguments of one function of a model.
_OWN_ANSWERS: dict[str, Callable[[Command, Flags], Answer]] = {
    "sweep": _sweep,
    "topology": _topology,
    "show": _show,
}
