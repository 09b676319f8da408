"""The entry point: results to standard output, all else to standard error."""

import atexit
import contextlib
import gc
import io
import os
import sys
import warnings
from argparse import Namespace
from typing import Any, TextIO

from jaxcd.errors import InputError, JaxcdWarning, explaining_memory, on_command_line
from jaxcd.questions.parsing import parse


def _abandon(stream: TextIO) -> None:
    """Drop what could not be written, or Python would complain of it again as it exits."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _say(message: object) -> None:
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))
    with contextlib.suppress(OSError):
        print(f"jaxcd: {printable}", file=sys.stderr)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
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
