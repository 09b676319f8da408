"""GraphML, also as yEd and OSMnx write it."""

from xml.etree.ElementTree import Element

from jaxcd.base.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import without_groups
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.safe_xml import parse


def read(text: str, options: ReadOptions) -> Draft:
    root = parse(text)
    if root.tag != "graphml":
        raise InputError(f"this XML holds <{root.tag}>, not GraphML or GEXF; save it as either")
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
        for kind in ("node", "edge", "graph")
    }

    def values(element: Element) -> dict[str, str]:
        return defaults[element.tag] | {
            names.get(data.get("key"), data.get("key", "")): (data.text or "").strip()
            for data in element.findall("data")
            if len(data) == 0  # yEd nests its drawing here
        }

    draft = Draft("", directed=graphs[0].get("edgedefault") == "directed")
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
