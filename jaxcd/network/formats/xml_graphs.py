"""GraphML, also as yEd and OSMnx write it, and Gephi's GEXF."""

import io
import re
from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats.archives import reading_as
from jaxcd.network.formats.graphs import without_groups

_STRUCTURE = ("id", "label", "viz", "pid")
_LIMITS = {"node": limits.NODES, "edge": 2 * limits.CHANNELS}


def read_graphml(text: str) -> Draft:
    root = _parse(text)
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
    listed = [node.get("id") for node in _parse(text).iter("node")]
    with reading_as("GEXF file"):
        decoded = re.sub(r"^\s*<\?xml[^>]*\?>", "", text).lstrip()
        graph = nx.read_gexf(io.BytesIO(decoded.encode()))

    def values(kind: str, own: dict[str, Any]) -> dict[str, Any]:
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


def _parse(text: str) -> Element:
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
