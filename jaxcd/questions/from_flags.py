"""From the flags to a model, and to the arguments of a command's function."""

import contextlib
import inspect
import os
from pathlib import Path
from typing import Any

import jaxcd
from jaxcd.errors import InputError
from jaxcd.model.scenario import OVERRIDES, Scenario
from jaxcd.questions.command import Command

Flags = dict[str, Any]


def as_arguments(flags: Flags) -> Flags:
    """Rename and reshape the flags whose form differs from the Python argument's."""
    for flag, name in (("q_per_node", "q"), ("p_gen_column", "p_gen"), ("demand", "demands")):
        if flag in flags:
            if name in flags:
                raise InputError(f"give either --{name} or --{flag}; got both".replace("_", "-"))
            # A tuple, since a list stands for an axis of a sweep.
            flags[name] = tuple(flags[flag]) if isinstance(flags[flag], list) else flags[flag]
    if "path" in flags:
        flags["paths"] = tuple(flags["path"])
    if "cut" in flags:
        flags["cut"] = tuple(flags["cut"])
    if "min_links" in flags:
        flags["min_links"] = dict(flags["min_links"])
    for name, word in (("groups", "degree"), ("down", "all")):
        if flags.get(name) == [word]:
            flags[name] = word
    return flags


def scenario_of(source: str, flags: Flags) -> Scenario:
    return Scenario.load(source, **{name: flags[name] for name in OVERRIDES if name in flags})


def answer(command: Command, flags: Flags) -> Any:
    scenario = scenario_of(flags["topology"], flags)
    model = jaxcd.Model(scenario.network, **scenario.fibre, **scenario.settings)
    return call(command, model, scenario, flags)


def call(command: Command, model: Any, scenario: Scenario, flags: Flags, **further: Any) -> Any:
    """The command's function, with those of the flags and the scenario's goals that it takes."""
    function = getattr(command.module("function"), command.function)
    accepted = inspect.signature(function).parameters
    given = {**flags, **scenario.requirements}
    arguments = {x: given[x] for x in command.flags if x in given and x in accepted}
    if flags.keys() & {"tolerance", "samples", "slots"} and "relative_tolerance" not in flags:
        arguments.pop("relative_tolerance", None)  # a flag displaces the scenario's precision
    for name in (command.flags.keys() & accepted.keys()) - arguments.keys():
        if accepted[name].default is inspect.Parameter.empty:
            flag = command.flags[name]
            raise InputError(f"{command.name} needs {flag.flag} {flag.metavar}: {flag.help}")
    _keep_compiled()
    return function(model, **further, **arguments, progress="quiet" not in flags)


def _keep_compiled() -> None:
    from jaxcd.engine.running.program_cache import keep_compiled_in

    # A cache that cannot be kept only costs time.
    with contextlib.suppress(OSError, RuntimeError):
        folder = os.environ.get("JAXCD_CACHE")
        if folder is None:
            folder = str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxcd"))
        if folder:
            keep_compiled_in(Path(folder))
