"""GML, read leniently: published files have parallel edges, repeated labels and raw accents."""

import html
import re
from typing import Any

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import without_groups

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]"]|[^\s\[\]"]+')
_SINGLE = ("id", "label", "name", "source", "target")
_Block = list[tuple[str, Any]]


def _parse(text: str) -> _Block:
    def error(problem: str, at: int) -> InputError:
        return InputError(f"line {text.count(chr(10), 0, at) + 1}: {problem}")

    stack: list[_Block] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == '"':
            raise error("a quote is never closed", match.start())
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]":
            expected = "a GML key" if key is None else f"a value for {key}"
            raise error(f"expected {expected}, got {token[:30]!r}", match.start())
        elif token == "[":
            limits.check_limit(len(stack), limits.NESTING, "levels of nesting")
            stack.append([])
            stack[-2].append((key, stack[-1]))
            key = None
        else:
            stack[-1].append((key, _unescape(token.strip('"'))))
            key = None
    if len(stack) > 1 or key is not None:
        raise InputError("the file ends in the middle of the graph: a ']' is missing")
    return stack[0]


def _unescape(text: str) -> str:
    """Only complete entities, so that "AT&T" and "R&copy" stay as they are."""
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text)


def _blocks(parent: _Block, name: str) -> list[_Block]:
    return [value for key, value in parent if key.lower() == name and isinstance(value, list)]


def _values(block: _Block) -> dict[str, Any]:
    """A key that comes again makes a list, as networkx writes one."""
    lists: dict[str, list[str]] = {}
    for key, value in block:
        if not isinstance(value, list):
            lists.setdefault(key.lower(), []).append(value)
    return {
        key: each if len(each) > 1 and key not in _SINGLE else each[-1]
        for key, each in lists.items()
    }


def read(text: str) -> Draft:
    graphs = _blocks(_parse(text), "graph")
    if len(graphs) != 1:
        raise InputError(f"expected one 'graph [ ... ]' in a GML file, found {len(graphs)}")
    about = _values(graphs[0])
    draft = Draft(directed=about.get("directed") == "1", about=about)
    groups = set()
    for node in _blocks(graphs[0], "node"):
        values = _values(node)
        for drawing in map(_values, _blocks(node, "graphics")):
            values = {axis: drawing[axis] for axis in "xy" if axis in drawing} | values
        label = values.pop("label", None) or values.pop("name", None)
        node_id = values.pop("id", label)
        if values.pop("isgroup", None) == "1":
            groups.add(str(node_id))
        draft.declare(node_id, values, label)
    for values in map(_values, _blocks(graphs[0], "edge")):
        values.pop("id", None)
        draft.connect_declared(values.pop("source", None), values.pop("target", None), values)
    return without_groups(draft, groups)
