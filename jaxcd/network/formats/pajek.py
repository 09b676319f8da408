"""Pajek, through networkx, after ironing out what networkx would misread."""

import re

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats.archives import reading_as

_VERTEX = re.compile(r'(\d+)(?:\s+(?:"(.*?)"(?!\S)|(\S+)))?(.*)')
_SECTIONS = ("network", "vertices", "edges", "arcs", "matrix")


def read(text: str) -> Draft:
    import networkx as nx

    limits.check_limit(text.count("\n"), 2 * limits.CHANNELS + limits.NODES, "lines")
    size, sections = _sections(text)
    # networkx merges vertices with one label, and needs a line for each, so it sees only numbers.
    labels, rests = {}, {str(node): "" for node in range(1, size + 1)}
    for line in sections["vertices"]:
        found = _VERTEX.fullmatch(line)
        if not found or found[1] not in rests:
            raise InputError(f"expected a vertex numbered from 1 to {size}, got {line[:40]!r}")
        labels[found[1]], rests[found[1]] = found[2] or found[3], found[4]
    lines = [f"*vertices {size}", *(f"{node} {node} {rest}" for node, rest in rests.items())]
    links = sections["edges"] + sections["arcs"]
    if sections["matrix"] and links:
        raise InputError("expected either *Matrix, or *Edges and *Arcs; got both")
    if short := next((line for line in links if len(line.split()) < 2), None):
        raise InputError(f"expected an edge between two vertices, got {short[:40]!r}")
    lines += ["*edges", *links] if links else ["*matrix", *sections["matrix"]]
    with reading_as("Pajek file"):
        graph = nx.parse_pajek(lines)
    if graph.is_directed():  # a matrix, which lists each channel twice
        graph = nx.Graph(graph)

    draft = Draft(directed=bool(sections["arcs"]))
    for node in rests:
        own = {key: x for key, x in graph.nodes[node].items() if key not in ("id", "shape")}
        draft.declare(node, own, labels.get(node))
    for a, b, own in graph.edges(data=True):
        draft.connect_declared(a, b, own)
    return draft


def _sections(text: str) -> tuple[int, dict[str, list[str]]]:
    """The number of vertices, and the lines under each kind of heading."""
    sections: dict[str, list[str]] = {name: [] for name in _SECTIONS}
    size, current = None, "network"
    for line in map(str.strip, text.split("\n")):
        if heading := re.match(r"\*(\w*)\s*(\d{0,18})", line):
            current = heading[1].lower()
            if current not in sections or (current == "vertices" and size is not None):
                raise InputError(
                    f"cannot read the Pajek section {line[:40]!r}; "
                    "save one network with *Vertices and *Edges"
                )
            if current == "vertices" and heading[2]:
                size = int(heading[2])
        elif line and not line.startswith(("%", "#")):
            sections[current].append(line)
    if size is None:
        raise InputError("a Pajek file needs a line such as '*Vertices 3'")
    limits.check_limit(size, limits.NODES, "nodes")
    return size, sections
