"""The file formats of graph libraries: GML, Pajek, GraphML and GEXF.

GML is read leniently, since published files have parallel edges, repeated labels and raw accents.
Pajek and Gephi's GEXF go through networkx, after ironing out what it would misread. GraphML is also
read as yEd and OSMnx write it.
"""

import html
import io
import re
from collections import Counter
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import Item, without_groups
from jaxcd.network.formats.text import reading_as

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]"]|[^\s\[\]"]+')
_SINGLE = ("id", "label", "name", "source", "target")
_Block = list[tuple[str, "str | _Block"]]  # of GML

_VERTEX = re.compile(r'(\d+)(?:\s+(?:"(.*?)"(?!\S)|(\S+)))?(.*)')
_SECTIONS = ("network", "vertices", "edges", "arcs", "matrix")

_STRUCTURE = ("id", "label", "viz", "pid")
_LIMITS = {"node": limits.NODES, "edge": 2 * limits.CHANNELS}


def _error_at(match: re.Match[str], problem: str) -> InputError:
    line = match.string.count("\n", 0, match.start()) + 1
    return InputError(f"line {line}: {problem}")


def _gml_tokens(text: str) -> Iterator[re.Match[str]]:
    for match in _GML_TOKEN.finditer(text):
        if match[0] == '"':
            raise _error_at(match, "a quote is never closed")
        if not match[0].startswith("#"):
            yield match


def _parse_gml(text: str) -> _Block:
    stack: list[_Block] = [[]]
    key = None
    for match in _gml_tokens(text):
        token = match[0]
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]":
            expected = "a GML key" if key is None else f"a value for {key}"
            raise _error_at(match, f"expected {expected}, got {token[:30]!r}")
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


def _values(block: _Block) -> dict[str, str | list[str]]:
    """A key that comes again makes a list, as networkx writes one."""
    lists: dict[str, list[str]] = {}
    for key, value in block:
        if not isinstance(value, list):
            lists.setdefault(key.lower(), []).append(value)
    return {
        key: each if len(each) > 1 and key not in _SINGLE else each[-1]
        for key, each in lists.items()
    }


def read_gml(text: str) -> Draft:
    graphs = _blocks(_parse_gml(text), "graph")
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


def read_pajek(text: str) -> Draft:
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


def read_graphml(text: str) -> Draft:
    root = _parse_xml(text)
    if root.tag != "graphml":
        raise InputError(f"this XML holds <{root.tag}>, not GraphML or GEXF; save it as either")
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one <graph> in a GraphML file, found {len(graphs)}")
    if root.find(".//hyperedge") is not None:
        raise InputError(
            "a <hyperedge> is not a channel between two nodes; write each channel as an <edge>"
        )
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name", key.get("id", "")).lower() for key in keys}
    defaults = {
        kind: {
            names[key.get("id")]: default.strip()
            for key in keys
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("default"))
        }
        for kind in ("node", "edge", "graph")
    }

    def values(element: Element) -> dict[str, str]:
        return defaults[element.tag] | {
            names.get(data.get("key"), data.get("key", "")): (data.text or "").strip()
            for data in element.findall("data")
            if len(data) == 0  # yEd nests its drawing here
        }

    draft = Draft(directed=graphs[0].get("edgedefault") == "directed")
    draft.about = values(graphs[0])
    for node in graphs[0].iter("node"):
        own = values(node)
        label = own.pop("label", None) or own.pop("name", None) or node.findtext(".//NodeLabel")
        draft.declare(node.get("id"), own, label)
    for edge in graphs[0].iter("edge"):
        draft.directed |= edge.get("directed") == "true"
        draft.connect_declared(edge.get("source"), edge.get("target"), values(edge))
    groups = {
        node.get("id", "")
        for node in graphs[0].iter("node")
        if node.find("graph") is not None or node.get("yfiles.foldertype")
    }
    return without_groups(draft, groups)


def read_gexf(text: str) -> Draft:
    import networkx as nx

    # networkx would expand entities, merge repeated ids and invent nodes that edges mention.
    listed = [node.get("id") for node in _parse_xml(text).iter("node")]
    with reading_as("GEXF file"):
        decoded = re.sub(r"^\s*<\?xml[^>]*\?>", "", text).lstrip()
        graph = nx.read_gexf(io.BytesIO(decoded.encode()))

    def values(kind: str, own: Item) -> Item:
        drawn = own.get("viz", {}).get("position", {})
        merged = {axis: drawn[axis] for axis in "xy" if axis in drawn}
        merged |= graph.graph.get(f"{kind}_default", {}) | own
        return {key: value for key, value in merged.items() if key not in _STRUCTURE}

    draft = Draft(directed=graph.is_directed())
    for node in listed:
        own = graph.nodes.get(node, {})
        draft.declare(node, values("node", own), own.get("label"))
    for a, b, own in graph.edges(data=True):
        draft.connect_declared(a, b, values("edge", own))
    parents = {parent for _, parent in graph.nodes(data="pid") if parent in graph}
    return without_groups(draft, {parent for parent in parents if not graph.degree(parent)})


def _parse_xml(text: str) -> Element:
    """The root, with no namespaces. Entities could expand or reach outside, so are refused."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    depth = 0
    seen: Counter[str] = Counter()
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            if event == "end":
                depth -= 1
                continue
            depth += 1
            limits.check_limit(depth, limits.NESTING, "levels of nesting")
            element.tag = tag = element.tag.rpartition("}")[2]
            if tag in _LIMITS:
                seen[tag] += 1
                limits.check_limit(seen[tag], _LIMITS[tag], f"{tag}s")
    except DefusedXmlException:
        raise InputError(
            "XML entity declarations are not accepted; save the file without them"
        ) from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return element
