"""The errors and warnings that jaxcd raises."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause."""


class InfeasibleError(InputError):
    """No cutoff can meet the required fidelity."""


class JaxcdWarning(UserWarning):
    """A notice about an input that was tidied, or a result that needs care."""


def warn(message: str) -> None:
    warnings.warn(message, JaxcdWarning, stacklevel=3)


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
