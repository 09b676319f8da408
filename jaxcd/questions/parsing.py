"""The command line's parser and help, made from the declarations of the commands."""

import argparse
import textwrap
from typing import Any, NoReturn

from jaxcd import __version__
from jaxcd.errors import InputError, suggestion
from jaxcd.questions.command import Command, Flag, commands

TOPOLOGY_HELP = (
    "tree:D,K, chain:N, ring:N, star:N, grid:R,C, torus:R,C, honeycomb:R,C, triangular:R,C, "
    "periodic-honeycomb:R,C, periodic-triangular:R,C, "
    "dumbbell:LEAVES[,BACKBONE], random-tree:N[,SEED], waxman:N[,SEED], zoo:NAME, sndlib:NAME, "
    "a network file, or a scenario (.toml)"
)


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
            group.add_argument(flag.flag, **_options(flag))


def parse(arguments: list[str]) -> argparse.Namespace:
    root = _Parser(
        prog="jaxcd",
        description="Simulate and optimize the continuous distribution of entanglement.",
        epilog="Try: jaxcd steady tree:2,3 --q 0.65. Each command has its own --help.",
    )
    root.add_argument("--version", action="version", version=f"jaxcd {__version__}")
    parsers = root.add_subparsers(dest="command", metavar="COMMAND", parser_class=_Parser)
    for name, command in commands().items():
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
