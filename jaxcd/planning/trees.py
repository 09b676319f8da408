"""Each path as a tree of swaps."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np

from jaxcd.checks import Floats
from jaxcd.network.cheapest_paths import Path

Pair = tuple[int, int]


def ends_of(path: Sequence[int]) -> Pair:
    return min(path[0], path[-1]), max(path[0], path[-1])


class Trees:
    """`middles` has the node that joins the two parts of each stretch of a path.

    A stretch is cut where its parts are most alike in the `waits` for their channels' links. Paths
    that share a stretch share its tree. No part joins a pair of `avoided` if that can be helped.
    """

    def __init__(
        self, paths: Iterable[Path], waits: Callable[[Path], Floats], avoided: Collection[Pair]
    ) -> None:
        self.middles: dict[Path, int] = {}
        self._waits, self._avoided = waits, avoided
        ordered = sorted(paths, key=lambda path: (len(path), _one_way(path)))
        self.height = max(map(self._grow, ordered), default=0)

    def _grow(self, path: Path) -> int:
        if len(stretch := _one_way(path)) == 2:
            return 0
        if stretch not in self.middles:
            self.middles[stretch] = stretch[self._best_cut(stretch)]
        return 1 + max(map(self._grow, self.parts(stretch)))

    def parts(self, stretch: Path) -> tuple[Path, Path]:
        cut = stretch.index(self.middles[_one_way(stretch)])
        return stretch[: cut + 1], stretch[cut:]

    def stretches(self, path: Path) -> Iterator[Path]:
        """The path and all its parts that take a swap."""
        if len(path) > 2:
            yield path
            for part in self.parts(path):
                yield from self.stretches(part)

    def _best_cut(self, stretch: Path) -> int:
        so_far = np.cumsum(self._waits(stretch))
        uneven = abs(so_far / so_far[-1] - 0.5).round(9)

        def drawbacks(cut: int) -> tuple[int, float, int]:
            parts = [_one_way(x) for x in (stretch[: cut + 1], stretch[cut:]) if len(x) > 2]
            avoided = sum(ends_of(part) in self._avoided for part in parts)
            return avoided, uneven[cut - 1], sum(part not in self.middles for part in parts)

        return min(range(1, len(stretch) - 1), key=drawbacks)


def _one_way(path: Path) -> Path:
    return min(path, path[::-1])
