"""The entry point: results to standard output, all else to standard error."""

import os
import sys
import warnings
from typing import Any

from jaxcd.base.errors import InputError, JaxcdWarning
from jaxcd.cli.parser import parse


def _say(message: object) -> None:
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))
    print(f"jaxcd: {printable}", file=sys.stderr)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say(message)


def _print_result(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def main(arguments: list[str] | None = None) -> int:
    parsed = None
    try:
        parsed = parse(sys.argv[1:] if arguments is None else arguments)
        from jaxcd.cli.commands import run

        with warnings.catch_warnings():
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
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
