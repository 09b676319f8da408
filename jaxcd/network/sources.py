"""From a TOPOLOGY argument to a network: generated, from a collection, or read from a file.

A generator takes a few numbers, as in "tree:2,3", and numbers its nodes from 0.
"""

import inspect
import json
import os
import re
from collections.abc import Callable, Iterable
from importlib import resources
from pathlib import Path

import numpy as np

from jaxcd import checks, limits
from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, listing, suggestion, warn
from jaxcd.network.draft import Draft
from jaxcd.network.formats import graphs, readers
from jaxcd.network.formats.graphs import with_conventions
from jaxcd.network.formats.text import ReadOptions, naming
from jaxcd.network.geography import look_like_degrees

_COLLECTIONS = {"zoo": "topozoo", "sndlib": "sndlib"}

_Edges = Iterable[tuple[int, int]]


def is_named(source: str) -> bool:
    """Whether a TOPOLOGY names a generator or a published network, not a file."""
    kind, colon, _ = source.partition(":")
    return bool(colon) and _kind(kind) in GENERATORS | _COLLECTIONS


def _kind(text: str) -> str:
    return text.strip().lower().replace("_", "-")


def find(source: str | os.PathLike[str], options: ReadOptions) -> Draft:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a topology name or a path, got {type(source).__name__}")
    if isinstance(source, str) and is_named(source) and not os.path.isfile(source):
        kind, _, rest = source.partition(":")
        make = _published if _kind(kind) in _COLLECTIONS else _generate
        draft = make(_kind(kind), rest)
    elif os.path.exists((file := readers.located(source, options))[0]):
        draft = _read(*file)
    elif isinstance(source, str) and re.fullmatch(r"[\w-]{2,}(:[^\\/]*)?|", source):
        kind, kinds = source.partition(":")[0], [*GENERATORS, *_COLLECTIONS]
        hint = f"; write {kind}:... with its size" if kind in kinds else suggestion(kind, kinds)
        raise InputError(
            f"unknown topology {source!r}: it is no file, nor KIND:... with KIND one of "
            f"{', '.join(kinds)}{hint}"
        )
    else:
        raise InputError(f"no such file: {source}")
    draft.length_unit = draft.length_unit or options.get("length_unit")
    draft.length_column = options.get("length_column")
    return with_conventions(draft)


def _read(path: Path, options: ReadOptions) -> Draft:
    with naming(path):
        if path.suffix.lower() == ".toml":
            raise InputError("this is a scenario; read it with Scenario.load")
        draft = readers.read(path, options)
    draft.name = path.name
    return draft


def published_demands(source: str) -> list[tuple[str, str, float]]:
    kind, _, name = source.partition(":")
    if _kind(kind) != "sndlib":
        raise InputError(f"{source} has no demands; only sndlib:NAME has")
    data = _collected("sndlib", name)[1]
    names = {str(node["id"]): str(node["name"]) for node in data["nodes"]}
    volumes = data["graph"]["demands"]
    return [(names[a], names[b], x) for a in volumes for b, x in volumes[a].items() if x]


def _collected(kind: str, name: str) -> tuple[str, graphs.Item]:
    import topohub

    folder = resources.files(topohub) / "data" / _COLLECTIONS[kind]
    names = sorted(file.name.removesuffix(".json") for file in folder.iterdir())
    found = next((each for each in names if each.lower() == name.strip().lower()), None)
    if found is None:
        hint = suggestion(name, names) or f"; it has {listing(names)}"
        raise InputError(f"{kind} has no network {name!r}{hint}")
    return found, json.loads((folder / f"{found}.json").read_text("utf-8"))


def _published(kind: str, name: str) -> Draft:
    found, data = _collected(kind, name)
    if look_like_degrees([node["pos"] for node in data["nodes"]]):
        for node in data["nodes"]:
            node["longitude"], node["latitude"] = node.pop("pos")
    else:
        warn(f"{kind}:{found} is drawn on a plane, not on a map, so it has no lengths")
        for edge in data["edges"]:
            del edge["dist"]
    draft = graphs.node_link(data)
    draft.name, draft.length_unit = f"{kind}:{found}", "km"
    return draft


def _draft(nodes: float, edges: _Edges, points: Iterable[Iterable[float]] = ()) -> Draft:
    """`edges` and the `points` of a drawing are lazy, so that the size is checked first."""
    limits.check_limit(nodes, limits.NODES, "nodes")
    draft = Draft(nodes={str(node): {} for node in range(int(nodes))})
    draft.nodes |= {str(node): {"x": x, "y": y} for node, (x, y) in enumerate(points)}
    for a, b in edges:
        draft.connect_declared(a, b, {})
    return draft


def tree(children: int, levels: int) -> Draft:
    nodes = levels if children == 1 else (children ** min(levels, 64) - 1) // (children - 1)
    return _draft(nodes, (((node - 1) // children, node) for node in range(1, nodes)))


def chain(nodes: int) -> Draft:
    return tree(1, nodes)


def ring(nodes: int) -> Draft:
    checks.count("a ring's size", nodes, minimum=3)
    return _draft(nodes, ((node, (node + 1) % nodes) for node in range(nodes)))


def star(nodes: int) -> Draft:
    return _draft(nodes, ((0, leaf) for leaf in range(1, nodes)))


def _lattice(rows: int, columns: int, steps: Callable[[int, int], list[tuple[int, int]]]) -> Draft:
    """Nodes row by row; `steps` gives the (row, column) that a node is joined to."""
    edges = (
        (row * columns + column, other_row * columns + other_column)
        for row in range(rows)
        for column in range(columns)
        for other_row, other_column in steps(row, column)
        if other_row < rows and other_column < columns
    )
    points = ((node % columns, -(node // columns)) for node in range(rows * columns))
    return _draft(rows * columns, edges, points)


def grid(rows: int, columns: int) -> Draft:
    return _lattice(rows, columns, lambda r, c: [(r, c + 1), (r + 1, c)])


def torus(rows: int, columns: int) -> Draft:
    def after(position: int, size: int) -> int:  # under 3, wrapping would repeat a channel
        return (position + 1) % size if size > 2 else position + 1

    return _lattice(rows, columns, lambda r, c: [(r, after(c, columns)), (after(r, rows), c)])


def triangular(rows: int, columns: int) -> Draft:
    return _lattice(rows, columns, lambda r, c: [(r, c + 1), (r + 1, c), (r + 1, c + 1)])


def periodic_triangular(rows: int, columns: int) -> Draft:
    """A torus with one diagonal in each cell, so that every node has six channels."""
    if min(rows, columns) < 3:
        raise InputError(
            f"a periodic triangular lattice needs 3 or more rows and columns, got {rows},{columns}"
        )
    steps = (0, 1), (1, 0), (1, 1)
    return _lattice(
        rows, columns, lambda r, c: [((r + down) % rows, (c + on) % columns) for down, on in steps]
    )


def periodic_honeycomb(rows: int, columns: int) -> Draft:
    """A brick wall on a torus: each row is a ring, and every other node is joined to the next."""
    if rows % 2 or columns % 2 or columns < 4:
        raise InputError(
            "a periodic honeycomb closes only with an even number of rows and an even number, "
            f"4 or more, of nodes in each; got {rows},{columns}"
        )

    def steps(row: int, column: int) -> list[tuple[int, int]]:
        below = [((row + 1) % rows, column)] if (row + column) % 2 == 0 else []
        return [(row, (column + 1) % columns), *below]

    return _lattice(rows, columns, steps)


def honeycomb(rows: int, columns: int) -> Draft:
    """`rows` by `columns` hexagons."""
    import networkx as nx

    limits.check_limit(2 * (rows + 1) * (columns + 1) - 2, limits.NODES, "nodes")
    graph = nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(rows, columns))
    return _draft(len(graph), graph.edges, (point for _, point in graph.nodes(data="pos")))


def dumbbell(leaves: int, backbone: int = 2) -> Draft:
    """A chain of `backbone` nodes with `leaves` leaves at each end."""
    nodes = backbone + 2 * leaves

    def parent(node: int) -> int:
        if node < backbone:
            return node - 1
        return 0 if node < backbone + leaves else backbone - 1

    return _draft(nodes, ((parent(node), node) for node in range(1, nodes)))


def random_tree(nodes: int, seed: int = 0) -> Draft:
    """Uniform over labelled trees."""
    import networkx as nx

    limits.check_limit(nodes, limits.NODES, "nodes")
    if nodes == 1:
        return chain(1)
    # RandomState's streams are frozen, so a seed names the same network in every release.
    sequence = np.random.RandomState(seed).randint(nodes, size=nodes - 2).tolist()
    return _draft(nodes, nx.from_prufer_sequence(sequence).edges)


def waxman(nodes: int, seed: int = 0, beta: float = 0.4, alpha: float = 0.15) -> Draft:
    """Points in the unit square, joined with probability beta·exp(-distance / (alpha·√2))."""
    limits.check_limit(nodes, limits.NODES, "nodes")
    checks.number("beta", beta, checks.PROBABILITY)
    random = np.random.RandomState(seed)
    points = random.random_sample((nodes, 2))

    def probabilities(node: int, others: slice) -> Floats:
        return beta * np.exp(-np.hypot(*(points[others] - points[node]).T) / (alpha * 2**0.5))

    degree = np.mean([probabilities(node, slice(None)).sum() for node in range(min(nodes, 50))])
    limits.check_limit(int(degree * nodes / 2), limits.CHANNELS, "channels")
    joined = (random.random_sample(b) < probabilities(b, slice(b)) for b in range(nodes))
    edges = ((a, b) for b, row in enumerate(joined) for a in np.flatnonzero(row).tolist())
    return _draft(nodes, edges, points)


_ALL = (
    *(tree, chain, ring, star, grid, torus, honeycomb, triangular),
    *(periodic_honeycomb, periodic_triangular, dumbbell, random_tree, waxman),
)
GENERATORS: dict[str, Callable[..., Draft]] = {f.__name__.replace("_", "-"): f for f in _ALL}


def _generate(kind: str, arguments: str) -> Draft:
    parameters = list(inspect.signature(GENERATORS[kind]).parameters.values())
    usage = f"{kind}:" + "".join(
        f",{each.name.upper()}" if each.default is each.empty else f"[,{each.name.upper()}]"
        for each in parameters
    ).lstrip(",")
    malformed = InputError(f"expected {usage}, got {kind}:{arguments}")
    try:
        given = [float(text) for text in arguments.split(",")]
    except ValueError:
        raise malformed from None
    if not sum(each.default is each.empty for each in parameters) <= len(given) <= len(parameters):
        raise malformed
    values = [
        checks.number(f"{each.name} in {usage}", value, checks.POSITIVE)
        if each.annotation is float
        else checks.count(f"{each.name} in {usage}", value, minimum=0 if each.name == "seed" else 1)
        for each, value in zip(parameters, given, strict=False)
    ]
    draft = GENERATORS[kind](*values)
    draft.name = f"{kind}:{arguments}"
    return draft
