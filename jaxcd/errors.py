"""The errors and warnings that jaxcd raises, and the words that their messages share."""

import contextlib
import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_on_command_line = False  # of the whole process, since the workers' threads give messages too
_FLAGS = {"demands": "--demand", "paths": "--path"}  # those that differ from their argument
_FORMS = {
    "demands": ("A,B,RATE", "[(a, b, rate)]"),
    "cut": ("A,B", "(a, b)"),
    "ends": ("A,B", '"a,b"'),
    "max_span": ("KM", "km"),
    "part": ("NAME", "name"),
}


class InputError(ValueError):
    """Bad input. The message names the cause, and says what to do.

    Example:
        >>> import jaxcd
        >>> jaxcd.Model(jaxcd.Network.load("chain:3"), q=2)
        Traceback (most recent call last):
        jaxcd.errors.InputError: q must be a probability in [0, 1], got 2
    """


class InfeasibleError(InputError):
    """No cutoff can meet the required fidelity."""


class UnsavedError(InputError):
    """A write failed after the work was done.

    Args:
        message: what went wrong.
        result: what was to be saved. It is kept as the attribute `result`, to be saved elsewhere.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class OutOfMemoryError(InputError, MemoryError):
    """The work needs more memory than there is. The message says what to lower."""


class JaxcdWarning(UserWarning):
    """A notice about an input that was tidied, or a result that needs care.

    Example:
        >>> import jaxcd, warnings
        >>> with warnings.catch_warnings(record=True, action="always") as notices:
        ...     network = jaxcd.Network.from_edges([("a", "b"), ("b", "b")])
        >>> print(notices[0].message)
        network: dropped 1 self-loop
    """


def warn(message: str) -> None:
    """The warning points at the line that called jaxcd, however deep within it this is."""
    frame, depth, outermost = inspect.currentframe(), 1, 1
    while frame is not None:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, JaxcdWarning, stacklevel=outermost + 1)


@contextlib.contextmanager
def on_command_line() -> Iterator[None]:
    """Within this, messages name flags. Otherwise they name the arguments of Python functions."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def option(name: str, value: str | float | None = None) -> str:
    """An option as its user writes it: `--max-work 100`, or in Python `max_work=100`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not _on_command_line:
        shown = repr(value) if isinstance(value, str) else value
        return name if value is None else f"{name}={shown}"
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is False:
        return flag.replace("--", "--no-", 1)
    return flag if value is None or value is True else f"{flag} {value}"


def in_a_command_or_python(in_a_command: str, in_python: str) -> str:
    """For words that differ by more than an option's spelling."""
    return in_a_command if _on_command_line else in_python


def options(**values: str | float) -> str:
    """Several options, ready to be pasted into a command or a call."""
    return (" " if _on_command_line else ", ").join(option(*each) for each in values.items())


def option_form(name: str) -> str:
    """An option with the form of its value: `--cut A,B`, or in Python `cut=(a, b)`."""
    in_a_flag, in_python = _FORMS[name]
    return option(name, in_a_flag) if _on_command_line else f"{name}={in_python}"


@contextlib.contextmanager
def explaining_memory(advice: str) -> Iterator[None]:
    """Turn an allocation that fails, in Python or in XLA, into an error with this advice."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except (MemoryError, RuntimeError, ValueError) as error:
        # XLA raises either of the last two types, and tells the cause only in its text.
        signs = "RESOURCE_EXHAUSTED", "Out of memory allocating", "std::bad_alloc"
        if isinstance(error, MemoryError) or any(sign in str(error) for sign in signs):
            raise OutOfMemoryError(f"out of memory; {advice}") from error
        raise


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint at the closest known word, ready to append to a message; empty if none is close."""
    by_lower = {each.lower(): each for each in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """The first few items, with a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return separator.join(texts[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
