"""Gephi's GEXF, through networkx."""

import io
import re
from typing import Any

from jaxcd.network.draft import Draft
from jaxcd.network.formats.archives import reading_as
from jaxcd.network.formats.graphs import without_groups
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.safe_xml import parse

_STRUCTURE = ("id", "label", "viz", "pid")


def read(text: str, options: ReadOptions) -> Draft:
    import networkx as nx

    # networkx would expand entities, merge repeated ids and invent nodes that edges mention.
    listed = [node.get("id") for node in parse(text).iter("node")]
    with reading_as("GEXF file"):
        decoded = re.sub(r"^\s*<\?xml[^>]*\?>", "", text).lstrip()
        graph = nx.read_gexf(io.BytesIO(decoded.encode()))

    def values(kind: str, own: dict[str, Any]) -> dict[str, Any]:
        drawn = own.get("viz", {}).get("position", {})
        merged = {axis: drawn[axis] for axis in "xy" if axis in drawn}
        merged |= graph.graph.get(f"{kind}_default", {}) | own
        return {key: value for key, value in merged.items() if key not in _STRUCTURE}

    draft = Draft("", directed=graph.is_directed())
    for node in listed:
        own = graph.nodes.get(node, {})
        draft.declare(node, values("node", own), own.get("label"))
    for a, b, own in graph.edges(data=True):
        draft.connect_declared(a, b, values("edge", own))
    parents = {parent for _, parent in graph.nodes(data="pid") if parent in graph}
    return without_groups(draft, {parent for parent in parents if not graph.degree(parent)})
