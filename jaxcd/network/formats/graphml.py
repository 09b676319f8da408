"""GraphML. Entities are refused, so no file can expand or reach outside itself."""

import io
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from jaxcd.base import limits
from jaxcd.base.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats.options import ReadOptions


def _parse(text: str) -> Element:
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            limits.check_limit(depth, limits.NESTING, "levels of nesting")
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError("XML entity declarations are not accepted") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return element


def read(text: str, options: ReadOptions) -> Draft:
    root = _parse(text)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one <graph> in a GraphML file, found {len(graphs)}")
    if root.find(".//hyperedge") is not None:
        raise InputError("a <hyperedge> is not a channel between two nodes")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name", key.get("id", "")).lower() for key in keys}
    defaults = {
        kind: {
            names[key.get("id")]: default.strip()
            for key in keys
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("default"))
        }
        for kind in ("node", "edge")
    }

    def values(element: Element) -> dict[str, str]:
        return defaults[element.tag] | {
            names.get(data.get("key"), data.get("key", "")): (data.text or "").strip()
            for data in element.findall("data")
        }

    draft = Draft("", directed=graphs[0].get("edgedefault") == "directed")
    for node in graphs[0].iter("node"):
        own = values(node)
        label = own.pop("label", None) or own.pop("name", None) or node.findtext(".//NodeLabel")
        draft.declare(node.get("id"), own, label)
    for edge in graphs[0].iter("edge"):
        draft.directed |= edge.get("directed") == "true"
        draft.connect_declared(edge.get("source"), edge.get("target"), values(edge))
    return draft
