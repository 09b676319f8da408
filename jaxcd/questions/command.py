"""How a command is declared. Nothing heavy is imported, so that --help answers at once."""

import importlib.util
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from types import ModuleType
from typing import Any

from jaxcd.docstrings import Documented, with_arguments
from jaxcd.questions import COMMANDS

# Arguments of the Python functions that are not flags.
_PYTHON_ONLY = {
    "model": "the network with its hardware and protocol, as a `Model`",
    "progress": "whether to show the progress of a long run on standard error (default: True)",
    "measure": "measures of your own, each a function of a `NodeView` under its name. They are "
    "reported, and the metric, the objective and a bound can name them (default: none)",
    "bounds": "a bound on any other measure, as `min_NAME`, or as `max_NAME` if less is better",
}


@dataclass(frozen=True)
class Flag:
    """A flag of the command line, which is also the Python argument of the same name."""

    name: str
    help: str  # with the unit and the default; the function's docstring says the same
    read: Callable[[str], Any] = str
    metavar: str = "X"
    _: KW_ONLY
    action: Any = "store"  # as in argparse
    spelling: str = ""  # if the flag is not the argument's name

    @property
    def flag(self) -> str:
        return self.spelling or "--" + self.name.replace("_", "-")


def switch(name: str, help: str) -> Flag:
    """A flag that takes no value."""
    return Flag(name, help, action="store_true")


Groups = dict[str, list[Flag]]  # under their headings in the help


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    examples: tuple[str, ...]
    groups: Groups  # its own flags come first
    _: KW_ONLY
    function: str = ""  # the Python function that takes the model and the flags
    kind: str = ""  # what its results are called in stored files, if not by its name
    subject: str = "TOPOLOGY"  # or "TOPOLOGY ..." for several, or "FILE"
    note: str = ""  # for its help, after the summary

    @property
    def flags(self) -> dict[str, Flag]:
        return {x.name: x for group in self.groups.values() for x in group}

    def module(self, part: str) -> ModuleType:
        """Its "function", "table" or "picture". Without its own, it has those of `steady`."""
        own = importlib.util.find_spec(f"jaxcd.questions.{self.name.replace('-', '_')}.{part}")
        return importlib.import_module(own.name if own else f"jaxcd.questions.steady.{part}")

    def documents(self, function: Documented) -> Documented:
        """A decorator that describes a function's arguments by the help of these flags."""
        phrases = {name: x.help for name, x in self.flags.items()}
        return with_arguments(_PYTHON_ONLY | phrases)(function)


def commands() -> dict[str, Command]:
    found = (importlib.import_module(f"jaxcd.questions.{x}").COMMAND for x in COMMANDS)
    return {x.name: x for x in found}


def command_of(result: Any) -> Command:
    """The command that gives this kind of result. A network is the result of `topology`."""
    kind = result.attrs["kind"] if hasattr(result, "attrs") else "topology"
    return next(x for x in commands().values() if kind == (x.kind or x.name))
