"""Docstrings that take their arguments' descriptions from the declarations of the flags."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

Documented = TypeVar("Documented", bound=Callable[..., object])
_ARGS = re.compile(r"^Args:\n((?:    .*\n)*)", re.MULTILINE)
_ENTRY = re.compile(r"^    \**(\w+):.*\n(?:     .*\n)*", re.MULTILINE)


def described_arguments(docstring: str) -> dict[str, str]:
    """The entries of a docstring's section `Args`, by name."""
    section = _ARGS.search(inspect.cleandoc(docstring) + "\n")
    return {x[1]: x[0] for x in _ENTRY.finditer(section[1] if section else "")}


def _entry(argument: inspect.Parameter, phrase: str) -> str:
    phrase = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", phrase)
    stars = "**" if argument.kind is argument.VAR_KEYWORD else ""
    line = f"{stars}{argument.name}: {phrase}."
    return textwrap.fill(line, 96, initial_indent=" " * 4, subsequent_indent=" " * 8) + "\n"


def with_arguments(phrases: Mapping[str, str]) -> Callable[[Documented], Documented]:
    """A decorator that completes the section `Args` with a phrase for each argument it lacks."""

    def complete(target: Documented) -> Documented:
        if target.__doc__ is None:  # python -OO
            return target
        own = described_arguments(target.__doc__)
        entries = "".join(
            own.get(name) or _entry(argument, phrases[name])
            for name, argument in inspect.signature(target).parameters.items()
        )
        text = inspect.cleandoc(target.__doc__) + "\n"
        target.__doc__ = _ARGS.sub(lambda _: f"Args:\n{entries}", text, 1)
        return target

    return complete
