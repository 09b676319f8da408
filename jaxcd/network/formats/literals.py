"""Python values as networkx prints them. They are taken apart as text, and never run."""

import math
import re
from typing import Any


def _bracketed(levels: int) -> str:
    inner = f"|{_bracketed(levels - 1)}" if levels > 1 else ""
    return rf"[(\[{{](?:[^()\[\]{{}}\n]++{inner})*+[)\]}}]"


# A tuple or the like whose own commas and spaces must not split it: "(0, 1)", "frozenset({1, 2})".
COMPOUND = rf"[\w.]*+(?=[(\[{{][^\n]{{0,200}}?,[ )]){_bracketed(4)}"

_STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_TOKEN = re.compile(rf"{_STRING}|[()\[\]{{}},:]")
_PLAIN_ENTRY = re.compile(r"'(\w+)': ([\w.+-]++(?:\([\w.+-]*\))?)(?:, |$)")
_DICTIONARY_START = re.compile(r"(?<=[^\w\"'(\[{])\{")
_WRAPPED = re.compile(r"(?:[\w.]+\()?['\"]?([\w.+-]+)['\"]?(?:, dtype=\w+)?\)?")
_FRACTION = re.compile(r"Fraction\((-?\d{1,99}), ([1-9]\d{0,99})\)")
_MAX_STARTS = 8


def as_number(value: Any) -> float:
    """A number, or its text such as "12.5" or "np.float64(12.5)"; otherwise NaN."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        if not isinstance(value, str):
            return math.nan
    if fraction := _FRACTION.fullmatch(value):
        return int(fraction[1]) / int(fraction[2])
    wrapped = _WRAPPED.fullmatch(value)
    try:
        return float(wrapped[1]) if wrapped and _is_number_type(value) else math.nan
    except ValueError:
        return math.nan


def _is_number_type(text: str) -> bool:
    return text.lower().startswith(("np.", "numpy.", "array(", "decimal(", "'", '"'))


def join_wrapped_arrays(text: str) -> str:
    """NumPy prints a long array over several lines."""
    return re.sub(r",\n+ {6,}", ", ", text) if ": array(" in text else text


def split_dictionary(line: str) -> tuple[str, dict[str, str] | None]:
    """What stands before a closing dictionary, and the text of each of its values."""
    line = line.rstrip()
    if line.endswith("}"):
        for _, start in zip(range(_MAX_STARTS), _DICTIONARY_START.finditer(line), strict=False):
            if (entries := _entries(line[start.end() : -1])) is not None:
                return line[: start.start()], entries
    return line, None


def _entries(inside: str) -> dict[str, str] | None:
    if not _PLAIN_ENTRY.sub("", inside):
        return dict(_PLAIN_ENTRY.findall(inside))
    entries: dict[str, str] = {}
    depth, start, key = 0, 0, None
    for token in _TOKEN.finditer(inside + ","):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if depth < 0:
            return None
        if depth == 0 and token[0] == ":" and key is None:
            key, start = inside[start : token.start()].strip().strip("'\""), token.end()
        elif depth == 0 and token[0] == "," and key is not None:
            entries[key], start, key = inside[start : token.start()].strip(), token.end(), None
    return entries if entries and depth == 0 else None
