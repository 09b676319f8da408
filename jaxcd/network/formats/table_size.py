"""A quick count of a long table, so that one over the limits is refused before it is read."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.network.formats.cells import COMPOUND, MAX_LINES, QUOTED, split_rows
from jaxcd.network.formats.headers import SEARCHED_ROWS, layout_of
from jaxcd.network.formats.text import ReadOptions

TOO_MANY_DEMANDS = f"too many demands; the limit is {limits.DEMANDS:,}"
_CHEAP_LINES = limits.CHANNELS // 4  # a shorter table is simply read
_CHUNK = 2**16


def check_size(text: str, options: ReadOptions) -> None:
    lines = text.count("\n")
    limits.check_limit(lines, MAX_LINES, "lines")
    if lines <= _CHEAP_LINES:
        return
    head = next(_chunks(text, 0))
    rows, delimiter = split_rows(head, options)
    if all(row.comment for row in rows) or not (layout := layout_of(rows, options)).body:
        return
    start = sum(len(line) + 1 for line in head.split("\n")[: layout.body[0].line - 1])
    ends = _ends_pattern(delimiter, *sorted(layout.ends))

    # Hashes take a fraction of the memory of names, and a collision can only lower the count.
    names: set[str] = set()
    hashes, unchecked = [], 0
    for chunk in _chunks(text, start):
        found = [name for pair in ends.findall(chunk) for name in pair]
        names.update(found)
        if len(names) > 2 * limits.NODES:  # even if each is spelled in two ways
            limits.check_limit(len(names), limits.NODES, "nodes in the first lines alone")
        pairs = np.fromiter(map(hash, found), np.int64, len(found)).reshape(-1, 2)
        hashes.append(np.where(pairs[:, 0] == pairs[:, 1], 0, pairs.sum(axis=1)))
        if (unchecked := unchecked + len(pairs)) > _CHEAP_LINES:
            _check_pairs(hashes)
            unchecked = 0
    _check_pairs(hashes)


def check_demands(content: str | bytes, limit: int | None) -> None:
    """Count, from below, the rates that are not 0 in a table's text or a sheet's XML."""
    if limit is None or len(content) < 4 * limit:
        return
    if isinstance(content, bytes):
        lines, cells = content.count(b"</c></row>"), content.count(b"</v>")
        is_matrix = cells > 100 * lines
    else:
        lines = content.count("\n")
        is_matrix = len(content) > 2000 * lines
    # A matrix has each pair twice, and numbers in its labels and on its diagonal.
    limit = 2 * limits.DEMANDS + 5 * lines if is_matrix else limit + 1
    if isinstance(content, bytes):
        zeros = content.count(b"<v>0</v>") - content.count(b'"s"><v>0</v>')
        too_many = (cells if is_matrix else lines) - zeros > limit
    else:
        gap = r'\s;|"' + ("" if re.search("[;\t].*\n.*[;\t]", content[:_CHUNK]) else ",")
        row = rf"(?m)^(?![#%/]|.*?(?<![^{gap}])0[^{gap}1-9]*+(?![^{gap}])).*?[1-9]"
        rates = re.finditer(rf"[1-9][^{gap}]*+" if is_matrix else row, content)
        too_many = any(itertools.islice(rates, limit + SEARCHED_ROWS, None))
    if too_many:
        raise InputError(TOO_MANY_DEMANDS)


def _check_pairs(hashes: list[NDArray[np.int64]]) -> None:
    """Count the channels among the hashes of pairs so far, where 0 stands for a self-loop."""
    listed = np.sort(np.concatenate(hashes))
    edges = listed[listed != 0]
    channels = np.count_nonzero(edges[1:] != edges[:-1]) + (len(edges) > 0)
    limits.check_limit(int(channels), limits.CHANNELS, "channels")
    # Listing each channel in both directions is usual; far more repeats are a broken export.
    repeats = int(len(listed) - channels)
    limits.check_limit(repeats, int(channels) + _CHEAP_LINES, "repeated edges")


def _chunks(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        stop = text.find("\n", start + _CHUNK) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _ends_pattern(delimiter: str, first: int, second: int) -> re.Pattern[str]:
    """Captures two columns of each line that is not a comment."""
    if delimiter == " ":
        plain, gap = r"[^\s(\[{]++(?!\S)", r"[ \t]++"
        cell = rf"(?:{QUOTED}|{plain}|{COMPOUND}|\S++)"
    else:
        mark = re.escape(delimiter)
        cell, gap = rf"(?:{QUOTED}|(?=\(){COMPOUND}|[^{mark}\n]*+)", f"{mark} *+"
    before, between = (f"{cell}{gap}" * count for count in (first, second - first - 1))
    indent = r"[ \t]*+" if delimiter == " " else ""
    return re.compile(rf"(?m)^{indent}(?![#%]|//){before}({cell}){gap}{between}({cell}).*")
