"""The command line: its parser and help, made from the declarations of the commands.

Results go to standard output, and all else to standard error.
"""

import argparse
import atexit
import contextlib
import gc
import io
import os
import sys
import textwrap
import time
import warnings
from argparse import Namespace
from typing import Any, NoReturn, TextIO

from jaxcd import __version__
from jaxcd.errors import InputError, JaxcdWarning, explaining_memory, on_command_line, suggestion
from jaxcd.questions.commands import COMMANDS
from jaxcd.questions.flags import Command, Flag

TOPOLOGY_HELP = (
    "tree:D,K, chain:N, ring:N, star:N, grid:R,C, torus:R,C, honeycomb:R,C, triangular:R,C, "
    "periodic-honeycomb:R,C, periodic-triangular:R,C, "
    "dumbbell:LEAVES[,BACKBONE], random-tree:N[,SEED], waxman:N[,SEED], zoo:NAME, sndlib:NAME, "
    "a network file, or a scenario (.toml)"
)


def _abandon(stream: TextIO) -> None:
    """Drop what could not be written, or Python would complain of it again as it exits."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _say(message: object) -> None:
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))
    with contextlib.suppress(OSError):
        print(f"jaxcd: {printable}", file=sys.stderr)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    _say(message)


def _print_result(text: str) -> None:
    if sys.stdout is None:
        raise InputError("cannot write to standard output: it is closed")
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        _abandon(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # a reader may leave early, as `head` does
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def _parse(arguments: list[str]) -> Namespace:
    """argparse prints the help and the version itself, and would ignore a failed write."""
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            return parse(arguments)
    finally:
        if printed.getvalue():
            _print_result(printed.getvalue().removesuffix("\n"))


def _start_quickly() -> None:
    """For a process that is the command's own. Imports take most of a short run."""
    gc.set_threshold(200_000)  # they make many objects and hardly any garbage
    atexit.register(gc.freeze)  # or Python takes them apart one by one as it ends
    sys.setswitchinterval(1e-4)  # or those that overlap the first jobs keep them waiting


@on_command_line()
def main(arguments: list[str] | None = None) -> int:
    parsed = None
    try:
        parsed = _parse(sys.argv[1:] if arguments is None else arguments)
        parsed.started = time.monotonic()  # loading JAX and the files counts in a time limit
        if arguments is None:
            _start_quickly()
        from jaxcd.questions.dispatch import run

        with warnings.catch_warnings(), explaining_memory("use a smaller network or result"):
            warnings.simplefilter("always", JaxcdWarning)
            warnings.showwarning = _show_warning
            run(parsed, _print_result)
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        resumable = getattr(parsed, "out", None) and hasattr(parsed, "seed")
        _say("interrupted" + ("; run the same command to continue" if resumable else ""))
        return 130
    finally:
        try:
            print(end="", file=sys.stderr, flush=True)
        except OSError:
            _abandon(sys.stderr)
    return 0


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def _options(flag: Flag) -> dict[str, Any]:
    takes_value = flag.action in ("store", "append")
    value = {"type": flag.read, "metavar": flag.metavar} if takes_value else {}
    help_text = flag.help.replace("%", "%%")
    return {"dest": flag.name, "action": flag.action, "default": None, "help": help_text, **value}


def _add_flags(parser: _Parser, command: Command) -> None:
    parser.usage = f"jaxcd {command.name} {command.subject} [options]"
    examples = "".join(f"\n  jaxcd {command.name} {x}" for x in command.examples)
    summary = textwrap.fill(f"Show {command.summary}. {command.note}", 78)
    parser.description = f"{summary}\n\nexamples:{examples}"
    if command.subject == "FILE":
        parser.add_argument("file", metavar="FILE", help="a .nc file written by --out")
    else:
        several = "+" if command.subject.endswith("...") else None
        parser.add_argument("topology", metavar="TOPOLOGY", nargs=several, help=TOPOLOGY_HELP)
    for title, flags in command.groups.items():
        group = parser.add_argument_group(title)
        for flag in flags:
            group.add_argument(*filter(None, (flag.flag, flag.alias)), **_options(flag))


def parse(arguments: list[str]) -> argparse.Namespace:
    root = _Parser(
        prog="jaxcd",
        description="A batched Monte Carlo simulator of continuous entanglement distribution.",
        epilog="Try: jaxcd steady tree:2,3 --q 0.65. Each command has its own --help.",
    )
    root.add_argument("--version", action="version", version=f"jaxcd {__version__}")
    parsers = root.add_subparsers(dest="command", metavar="COMMAND", parser_class=_Parser)
    for name, command in COMMANDS.items():
        parser = parsers.add_parser(name, help=command.summary)
        if name in arguments:
            _add_flags(parser, command)
    parsed, unknown = root.parse_known_args(arguments or ["--help"])
    if unknown:
        flags = parsers.choices.get(parsed.command, root)._option_string_actions
        raise InputError(
            f"unknown argument {unknown[0]!r}{suggestion(unknown[0].partition('=')[0], flags)}"
        )
    if parsed.command is None:
        raise InputError(f"expected a command: {', '.join(parsers.choices)}")
    return parsed
