"""What a plot shows of a result: its metric, its rows and its swept dimensions."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike, NDArray

from jaxcd import checks
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, WHOLE, Measure, Range
from jaxcd.errors import InputError
from jaxcd.network.graph import Network, Nodes, Pair
from jaxcd.plot import style
from jaxcd.results.datasets import ends_of, point_dims
from jaxcd.results.description import Described
from jaxcd.results.focus import own_measure, worst_first
from jaxcd.results.groups import groups_as_nodes, shows_groups
from jaxcd.results.provenance import networks_of
from jaxcd.results.quantities import Quantity, quantity
from jaxcd.variables import Role

Metric = str | Measure | None

Demands = Iterable[Pair | str] | str
Place = tuple[str, ...]  # one node, or two


def metric_of(result: xr.Dataset, metric: Metric) -> Quantity:
    """By its name or its word; of two with one word the demands', as everywhere else."""
    if not isinstance(metric, str):
        name = (metric or own_measure(result)).name
    else:
        word = metric if metric in result else metric.strip().replace("-", "_")
        named = [x for x in MEASURES.values() if x.word == word and x.name in result]
        name = max(named, key=lambda x: x.over is DEMANDS).name if named else word
    return quantity(result, checks.choice("metric", name, list(map(str, result.data_vars))))


def range_of(result: xr.Dataset, name: str) -> Range:
    over = next(x for x in Range if set(x.dims) <= set(result[name].dims))
    if over is WHOLE and not Described(result).error_of(name):
        raise InputError(f"this plot needs values by node or by demand, and {name} has none")
    return over


def _is_numeric(values: ArrayLike) -> bool:
    return np.asarray(values).dtype.kind in "if"


class Rows(NamedTuple):
    quantity: Quantity
    over: Range
    places: list[Place]
    values: xr.Dataset  # as `Quantity.interval` gives them, with the dimension "row"
    group: str  # what to call them together
    are_groups: bool = False  # whether each is the mean over a group of nodes

    @property
    def labels(self) -> list[str]:
        start = "node " if self.over is NODES and not self.are_groups else ""
        return [start + style.as_text(" – ".join(place)) for place in self.places]

    def mean(self, values: xr.Dataset) -> xr.Dataset:
        """A node may be missing from a point's network, but a demand with no value got nothing.

        To leave that one out would make the mean look better for it.
        """
        return values.mean("row", skipna=self.over is not DEMANDS)

    def in_brief(self) -> "Rows":
        """Many demands, channels or pairs as three rows, each taken anew at every point."""
        count, less = len(self.places), self.quantity.less_is_better
        if self.over is NODES or count <= style.MOST_NAMED:
            return self
        mean = self.values["mean"].transpose(..., "row")
        ranks = worst_first(mean.values, less)[..., [0, count // 2, -1]]
        values = self.values.isel(row=xr.DataArray(ranks, dims=mean.dims))
        worst, best = ("highest", "lowest") if less else ("lowest", "highest")
        if np.isnan(mean).any():
            worst += "\n(gaps: no value)"
        words = [worst, f"median of {count:,} {self.over.noun}s", best]
        return self._replace(places=[(word,) for word in words], values=values)

    def only(self, indices: list[int]) -> "Rows":
        places = [self.places[index] for index in indices]
        return self._replace(places=places, values=self.values.isel(row=indices))


def rows_of(
    result: xr.Dataset, metric: Metric, nodes: Nodes | None, demands: Demands | None
) -> Rows:
    """Of demands, channels and pairs, `nodes` keeps those with an end among them."""
    quantity = metric_of(result, metric)
    over = range_of(result, quantity.name)
    values = quantity.interval(result).reset_coords(drop=True)
    if demands is not None and over is not DEMANDS:
        raise InputError(f"demands= needs a metric by demand; {quantity.name} is by {over.noun}")
    if over is WHOLE:
        return Rows(quantity, over, [(quantity.name,)], values.expand_dims("row"), "")

    if over is NODES and nodes is None and _has_groups(result, quantity.name):
        means = quantity.interval(groups_as_nodes(result)).reset_coords(drop=True)
        groups: list[Place] = [(name,) for name in Described(result).groups]
        return Rows(quantity, over, groups, means.rename(node="row"), "the groups", are_groups=True)
    return _chosen_rows(result, Rows(quantity, over, [], values, ""), nodes, demands)


def _has_groups(result: xr.Dataset, name: str) -> bool:
    return shows_groups(result) and Role.GROUP.of(name) in result


def _chosen_rows(
    result: xr.Dataset, every: Rows, nodes: Nodes | None, demands: Demands | None
) -> Rows:
    quantity, over, _, values, *_ = every
    index = _index(result, over)
    if over is NODES:
        names, group = _chosen_nodes(result, nodes)
        places: list[Place] = [(name,) for name in names if (name,) in index]
    else:
        places = list(index) if demands is None else _chosen_demands(index, demands)
        if nodes is not None:
            ends = set(_chosen_nodes(result, nodes)[0])
            places = [place for place in places if ends & set(place)]
        group = f"{'the' if len(places) == len(index) else len(places)} {over.noun}s"
    if not places:
        raise InputError(f"there is no {over.noun} to show {quantity.name} for")

    where = np.array([index[place] for place in places]).T
    values = values.isel({x: ("row", at) for x, at in zip(over.dims, where, strict=True)})
    return Rows(quantity, over, places, values, group)


def _index(result: xr.Dataset, over: Range) -> dict[Place, tuple[int, ...]]:
    if over not in (NODES, PAIRS):
        return {ends: (row,) for row, ends in enumerate(ends_of(result, over))}
    names = list(map(str, result[over.dims[0]].values))
    places = itertools.combinations(range(len(names)), len(over.dims))
    return {tuple(names[x] for x in place): place for place in places}


def _chosen_nodes(result: xr.Dataset, nodes: Nodes | None) -> tuple[list[str], str]:
    """The given nodes; else the users, if the result has some; else all but the repeaters."""
    present, networks = list(map(str, result["node"].values)), networks_of(result)
    repeaters = {name for x in networks for name in x.nodes[len(x.nodes) - x.repeaters :]}
    if nodes is None:
        usual = [name for name in present if name not in repeaters] or present
        users = [
            name for name in Described(result).requirements.get("users", []) if name in present
        ]
        if 0 < len(users) < len(usual):
            return users, "the users"
        return users or usual, "the nodes"
    if len(networks) > 1 and not (isinstance(nodes, str) and nodes == "leaves"):
        networks = [Network(tuple(present), np.zeros((0, 2), np.int64))]
    names = list(dict.fromkeys(x.nodes[i] for x in networks for i in x.select(nodes)))
    return names, "the nodes" if len(names) == len(present) else f"{len(names)} nodes"


def _chosen_demands(places: Iterable[Place], demands: Demands) -> list[Place]:
    known = {",".join(place): place for place in places}
    either_way = {",".join(place[::-1]): place for place in known.values()} | known
    given = [demands] if isinstance(demands, str) else demands
    words = [x if isinstance(x, str) else ",".join(map(str, x)) for x in given]
    return [either_way.get(x) or known[checks.choice("demand", x, list(known))] for x in words]


def colours_of(result: xr.Dataset, rows: Rows) -> tuple[list[ColorType], dict[str, ColorType]]:
    """A colour for each row, and the legend. Many nodes are coloured by their degree."""
    count = len(rows.places)
    if count <= style.MOST_NAMED or rows.are_groups:
        colours: list[ColorType] = [f"C{index}" for index in range(count)]
        return colours, dict(zip(rows.labels, colours, strict=True))
    degree_of = {
        name: d
        for each in networks_of(result)
        for name, d in zip(each.nodes, each.degrees, strict=True)
    }
    degrees, level = np.unique([degree_of[name] for (name,) in rows.places], return_inverse=True)
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(degrees)))
    listed = np.unique(np.linspace(0, len(degrees) - 1, style.MOST_NAMED).round().astype(int))
    return list(shades[level]), {f"degree {degrees[i]}": shades[i] for i in listed}


def swept(result: xr.Dataset) -> list[str]:
    """The swept dimensions that have several values: numeric first, then the longest."""
    dims = [dim for dim in point_dims(result) if result.sizes[dim] > 1] or point_dims(result)
    return sorted(dims, key=lambda dim: (not _is_numeric(result[dim]), -result.sizes[dim]))


def dimension_along(result: xr.Dataset, dim: str | None) -> str:
    if not point_dims(result):
        raise InputError("this plot needs a result of sweep, with something swept")
    return checks.choice("axis", dim or swept(result)[0], point_dims(result))


def axis_of(result: xr.Dataset, dim: str) -> Quantity:
    """Beside a swept slot time, a value in slots has no one place in seconds."""
    shown = quantity(result, dim)
    if np.ndim(shown.factor):
        shown = quantity(result.drop_vars("slot_time").drop_attrs(), dim)
    return shown._replace(label=style.as_text(shown.label))


def slice_label(result: xr.Dataset, dim: str, value: float | str, with_unit: bool = True) -> str:
    if isinstance(value, str) or not _is_numeric(value):
        return style.as_text(value)
    axis = axis_of(result, dim)
    return style.amount(axis, value) if with_unit else style.number(value * axis.scale)


def slices_of(result: xr.Dataset, values: xr.Dataset, dim: str) -> Iterator[tuple[str, xr.Dataset]]:
    """`values` along one dimension of the sweep, for each combination of the others."""
    others = [x for x in point_dims(result) if x != dim]
    if _is_numeric(values[dim]):
        values = values.sortby(dim)
    for index in np.ndindex(*(result.sizes[x] for x in others)):
        part = values.isel(dict(zip(others, index, strict=True)))
        named = (x for x in others if result.sizes[x] > 1)
        words = (f"{style.as_text(x)} {slice_label(result, x, part[x].item())}" for x in named)
        yield ", ".join(words), part.transpose(..., dim)


def positions(result: xr.Dataset, values: xr.DataArray) -> NDArray[np.number | np.str_]:
    """Where the values of a swept dimension go on an axis."""
    if not _is_numeric(values):
        return np.array([style.as_text(x) for x in values.values])
    factor = axis_of(result, str(values.name)).factor
    return values.values * factor if factor != 1 else values.values


def set_x_axis(ax: Axes, result: xr.Dataset, dim: str) -> None:
    ax.set_xlabel(axis_of(result, dim).title)
    if style.is_log_spaced(result[dim]):
        style.make_logarithmic(ax, "x", positions(result, result[dim]))
    elif _is_numeric(result[dim]):
        style.few_short_ticks(ax, integer=positions(result, result[dim]).dtype.kind == "i")


def needs_logarithm(result: xr.Dataset, values: ArrayLike) -> bool:
    """On a linear grid, one value near 0 is no reason to bend the picture of all others."""
    return style.spans_decades(values) and any(
        style.is_log_spaced(result[dim]) for dim in point_dims(result)
    )
