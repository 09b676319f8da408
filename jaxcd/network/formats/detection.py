"""Which format a text is in: by its content first, and by the file's suffix where that is open."""

import re
from typing import NamedTuple

from jaxcd.errors import InputError

_HEAD = 20_000
_LEADING_COMMENTS = re.compile(r"(?:\s++|(?:#|//|%).*+|/\*(?s:.*?)\*/|<!--(?s:.*?)-->)*+")
_BY_START = {
    "gexf": r"(?:<[?!][^>]*>\s*)*+<gexf",
    "graphml": r"<(?:\?xml|graphml|!)",
    "json": r'\{\s*"|\[\s*[\[{]',
    "pajek": r"(?i)\*(?:network|vertices)\b",
}
_BY_SUFFIX = ("gml", "graphml", "gexf", "json")
_AS_TABLE = "as a CSV table with the columns source, target and length"


class _Foreign(NamedTuple):
    content: str
    suffixes: tuple[str, ...]
    advice: str


_FOREIGN = {
    "Graphviz DOT": _Foreign(
        r'(?i)\A(?:strict\s+)?(?:di)?graph(?:\s+(?:\w+|"[^"]*"))?\s*\{(?!\}|\'\w+\':)',
        ("dot", "gv"),
        "convert it with Graphviz: gv2gml FILE -o network.gml",
    ),
    "BRITE": _Foreign(
        r"\ATopology:\s*\(",
        ("brite",),
        f"save the second, third and fourth columns under its 'Edges:' line {_AS_TABLE}",
    ),
    "OMNeT++ NED": _Foreign(
        r"(?m)^[ \t]*(?:submodules:|connections(?: allowunconnected)?:\s+\S+ +<?-->"
        r"|(?:package|import) [\w.*]+;|network \w+(?: extends [\w.]+)?\s*\{(?![}']))",
        ("ned",),
        f"save the pairs under its 'connections:' {_AS_TABLE}",
    ),
    "SNDlib": _Foreign(
        r"(?m)\A\?SNDlib|^(?:NODES|LINKS|DEMANDS) \($|<network\b[^>]*sndlib",
        (),
        f"use sndlib:NAME for a published network or its demands, or save its links {_AS_TABLE}, "
        "and its demands as one with source, target and rate",
    ),
    "GeoJSON": _Foreign(
        r'(?s)\A\{(?!.*"(?:nodes|links|edges)"\s*:).*?"type"\s*:\s*"Feature(?:Collection)?"',
        ("geojson",),
        "make a graph of its lines with momepy.gdf_to_nx and pass that to Network.from_networkx, "
        f"or save them {_AS_TABLE}",
    ),
    "YAML": _Foreign(
        r"\A(?:---\s+)?(?:[\w-]+: .*\n\s*|#.*\n\s*)*+"
        r"[\w-]+:[ \t]*\n(?:\s*#.*\n)*+\s*(?:- |[\w-]+:\s)"
        r"|\A(?:---\s+)?- [\w-]+: ",
        ("yaml", "yml"),
        f"load it with yaml.safe_load, and save its links {_AS_TABLE}",
    ),
}


def format_of(text: str, suffix: str) -> str:
    """A format that jaxcd reads, or an error that names one that it does not."""
    comments = _LEADING_COMMENTS.match(text)
    start = comments.end() if comments else 0
    head = text[start : start + _HEAD]
    for name, foreign in _FOREIGN.items():
        if re.search(foreign.content, head):
            raise _refusal(name)
    for name, pattern in _BY_START.items():
        if re.match(pattern, head):
            return name
    if re.search(r"(?m)^[ \t]*graph\s*\[", head):
        return "gml"
    for name, foreign in _FOREIGN.items():
        if suffix in foreign.suffixes:
            raise _refusal(name)
    return suffix if suffix in _BY_SUFFIX else "edges"


def _refusal(name: str) -> InputError:
    return InputError(f"this is {name} format, which jaxcd does not read; {_FOREIGN[name].advice}")
