"""A graph as its source gives it, and the tidying that makes a network of it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcd.base import limits
from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError, listing, warn
from jaxcd.network.columns import MODEL_COLUMNS, canonical

Attributes = Mapping[str, Any]
Columns = dict[str, Floats]

_MOST_COLUMNS = 100


@dataclass
class Draft:
    """Nodes by their id in the source. `labels` gives the names of those that have one."""

    name: str
    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[tuple[str, str, Attributes]] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    directed: bool = False
    length_unit: str | None = None
    length_column: str | None = None

    def declare(self, node: object, attributes: Attributes, label: object = None) -> None:
        if node is None:
            raise InputError("a node has no id")
        if str(node) in self.nodes:
            raise InputError(f"two nodes have the id {str(node)!r}")
        limits.check_limit(len(self.nodes) + 1, limits.NODES, "nodes")
        self.nodes[str(node)] = attributes
        if label is not None and str(label).strip():
            self.labels[str(node)] = str(label)

    def connect(self, a: object, b: object, attributes: Attributes | None = None) -> None:
        """Add an edge, and its ends if they are new."""
        for end in (a, b):
            if str(end) not in self.nodes:
                self.declare(end, {})
        self.connect_declared(a, b, attributes or {})

    def connect_declared(self, a: object, b: object, attributes: Attributes) -> None:
        for end in (a, b):
            if end is None:
                raise InputError("an edge lacks its source or its target")
            if str(end) not in self.nodes:
                raise InputError(f"an edge ends at {str(end)!r}, which is not among the nodes")
        limits.check_limit(len(self.edges) + 1, 2 * limits.CHANNELS, "listed edges")
        self.edges.append((str(a), str(b), attributes))

    def tidy(self) -> tuple[tuple[str, ...], NDArray[np.int64], str, Columns, Columns]:
        """The fields of a `Network`: a simple undirected graph with distinct names."""
        if not self.nodes:
            raise InputError("the network has no nodes")
        names = self._distinct_names()
        ids = list(self.nodes)
        if all(re.fullmatch(r"[+-]?[0-9]{1,30}", name) for name in names.values()):
            ids.sort(key=lambda node: int(names[node]))
        index = {node: position for position, node in enumerate(ids)}
        columns = self._columns([attributes for _, _, attributes in self.edges])
        kept = self._simple_edges(columns.get("length"))
        limits.check_limit(len(kept), limits.CHANNELS, "channels")
        edges = np.array([[index[end] for end in self.edges[e][:2]] for e in kept], np.int64)
        edges.setflags(write=False)
        return (
            tuple(names[node] for node in ids),
            edges.reshape(-1, 2),
            self.name,
            self._columns([self.nodes[node] for node in ids]),
            {name: column[kept] for name, column in columns.items()},
        )

    def _notice(self, message: str) -> None:
        warn(f"{self.name}: {message}")

    def _distinct_names(self) -> dict[str, str]:
        names = {node: clean_name(self.labels.get(node, node)) for node in self.nodes}
        uses, taken = Counter(names.values()), set(names.values())
        numbered: Counter[str] = Counter()
        for node, name in names.items():
            if uses[name] > 1:
                while names[node] in taken:
                    numbered[name] += 1
                    names[node] = f"{name}#{numbered[name]}"
                taken.add(names[node])
        if numbered:
            self._notice(f"numbered the repeated labels {listing(numbered, 3)} with #1, #2, ...")
        return names

    def _simple_edges(self, lengths: Floats | None) -> list[int]:
        kept: dict[frozenset[str], int] = {}
        loops = 0
        for position, (a, b, _) in enumerate(self.edges):
            if a == b:
                loops += 1
                continue
            first = kept.setdefault(frozenset((a, b)), position)
            if lengths is not None and lengths[position] < np.nan_to_num(
                lengths[first], nan=np.inf
            ):
                kept[frozenset((a, b))] = position
        if self.directed:
            self._notice("read the directed graph as undirected")
        if loops:
            self._notice(f"dropped {loops} self-loop{'s' * (loops > 1)}")
        if merged := len(self.edges) - loops - len(kept):
            which = "first" if lengths is None else "shortest"
            self._notice(f"merged {merged} parallel edge{'s' * (merged > 1)}, keeping the {which}")
        return list(kept.values())

    def _columns(self, rows: list[Attributes]) -> Columns:
        """The numeric attributes under their canonical names."""
        columns: Columns = {}
        origins: dict[str, str] = {}
        keys = list(dict.fromkeys(key for row in rows for key in row))
        limits.check_limit(len(keys), _MOST_COLUMNS * 10, "attribute names")
        for key in keys:
            name, factor = canonical(str(key), self.length_unit, self.length_column)
            if len(columns) >= _MOST_COLUMNS and name not in MODEL_COLUMNS:
                continue
            column = np.array([_as_number(row.get(key)) for row in rows]) * factor
            unread = [
                row[key] for row, x in zip(rows, column, strict=True) if key in row and x != x
            ]
            if name in MODEL_COLUMNS and (text := [x for x in unread if isinstance(x, str) and x]):
                self._notice(f"{key} is not a number in places ({text[0]!r}); read as missing")
            if np.isnan(column).all():
                continue
            if name in columns:
                if name in MODEL_COLUMNS and (abs(columns[name] - column) > 1e-9).any():
                    fix = "choose with --length-column" if name == "length" else "remove one"
                    raise InputError(f"{origins[name]!r} and {key!r} both give {name}; {fix}")
                column = np.where(np.isnan(column), columns[name], column)
            columns[name], origins[name] = column, key
        return columns


def clean_name(name: str) -> str:
    """One spelling for names that look alike, with no character that steers a terminal."""
    visible = re.sub("[\u200b\ufeff\u202a-\u202e\u2066-\u2069]", "", name)
    spaced = " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", visible).split())
    return unicodedata.normalize("NFC", spaced)


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def draft_from_matrix(matrix: Any, names: Iterable[object] | None = None) -> Draft:
    from scipy import sparse

    try:
        matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError("an adjacency matrix must be a square table of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, got shape {matrix.shape}")
    size = matrix.shape[0]
    limits.check_limit(size, limits.NODES, "nodes")
    labels = [str(name) for name in (range(size) if names is None else names)]
    if len(labels) != size:
        raise InputError(f"expected {size} names for the matrix, got {len(labels)}")
    table = sparse.csr_array(matrix, dtype=float)
    if not (np.isfinite(table.data) & (table.data >= 0)).all():
        raise InputError("an adjacency matrix must hold no NaN, infinite or negative entry")
    for a, b in zip(*(table != table.T).nonzero(), strict=True):
        raise InputError(
            f"the adjacency matrix is not symmetric: row {labels[a]}, column {labels[b]} holds "
            f"{table[a, b]:g}, but row {labels[b]}, column {labels[a]} holds {table[b, a]:g}"
        )
    draft = Draft("network")
    for position, label in enumerate(labels):
        draft.declare(position, {}, label)
    upper = sparse.triu(table).tocoo()
    weighted = not np.isin(upper.data, (0, 1)).all()
    for a, b, value in zip(upper.row.tolist(), upper.col.tolist(), upper.data, strict=True):
        if value:
            draft.connect_declared(a, b, {"weight": value} if weighted else {})
    return draft
