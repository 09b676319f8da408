"""Requests for links between named pairs of nodes: from the forms that users give, to arrays.

That includes traffic as it is published: each direction apart, and in volumes of any unit.
"""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from jaxcd import checks, limits
from jaxcd.custom_types import Floats, Integers
from jaxcd.errors import InputError, listing, option
from jaxcd.model import units
from jaxcd.network import demand_files
from jaxcd.network.demand_table import DemandRows, Listed
from jaxcd.network.formats.rates import is_max
from jaxcd.network.formats.table_size import TOO_MANY_DEMANDS
from jaxcd.network.formats.text import ReadOptions
from jaxcd.network.graph import Network

# A mapping, a list of entries, a table or a matrix, or the path of a file that holds one.
DemandsLike = Iterable[object] | str | os.PathLike[str]
_FORMS = "a mapping from pairs to rates, a list of (a, b, rate), a table, a matrix or a path"


class _DemandFields(NamedTuple):
    pairs: Integers
    rates: Floats
    fidelities: Floats | None = None


class Demands(_DemandFields):
    """A model's demands as arrays, which is what `Model.demands` holds.

    A demand is a stream of requests for links between two nodes.

    Args:
        pairs: the indices of each demand's two nodes, of shape [demands, 2].
        rates: the probability that a demand gets a request in a slot, of shape [demands].
        fidelities: the minimum fidelity of each demand's links, with 0 for a demand that has
            none, of shape [demands] (default: None, if no demand has one).

    Example:
        >>> import jaxcd
        >>> demands = jaxcd.Model(Network.load("chain:4"), demands={("0", "3"): 0.1}).demands
        >>> demands.pairs.tolist(), demands.rates.tolist()
        ([[0, 3]], [0.1])
    """

    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        """Without fidelities it unpacks as `pairs, rates`."""
        return iter(self[: 2 if self.fidelities is None else 3])

    # A named tuple's own versions of these expect to iterate over all of its fields.
    @classmethod
    def _make(cls, iterable: Iterable[Any]) -> Self:  # type: ignore[override]
        return cls(*iterable)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    __replace__ = _replace


class DemandEntry(tuple[Any, ...]):
    """(a, b, rate) or (a, b, rate, fidelity), which knows its file and line for an error."""

    place = ""
    own: Mapping[str, float | str] = {}  # from further columns of its table

    def with_rate(self, rate: float | str) -> DemandEntry:
        entry = DemandEntry((*self[:2], rate, *self[3:]))
        entry.place, entry.own = self.place, self.own
        return entry


@dataclass(frozen=True, eq=False)
class NamedDemands:
    """Demands by name and in their own units, which outlast a change of network or slot time."""

    entries: tuple[DemandEntry, ...]  # one for each pair
    traffic: DemandRows  # as they were given
    directed: bool


def named_demands(
    network: Network,
    value: DemandsLike | NamedDemands | None,
    directed: bool = False,
    total_rate: float | str | None = None,
    options: ReadOptions | None = None,
) -> NamedDemands | None:
    """From any form that `Model` takes. None if there are none."""
    if value is None or (isinstance(value, NamedDemands) and value.directed == directed):
        return value
    may_add = directed or total_rate is not None
    maximum = 2 * limits.DEMANDS + len(network.nodes) if may_add else limits.DEMANDS
    if isinstance(value, NamedDemands):
        found = value.traffic
    else:
        found = _rows(network, value, options or {}, maximum)
    if not (found.listed or found.source or found.taken):
        return None
    entries = []
    for x in _one_for_each_pair(found, directed, may_add):
        entries.append(DemandEntry(x[: 3 if x.fidelity is None else 4]))
        entries[-1].place, entries[-1].own = found.where(x), x.own
    return NamedDemands(tuple(entries), found, directed)


def with_columns(given: Mapping[str, object]) -> dict[str, object]:
    """A model's arguments, with the columns of its table of demands for those that are left out."""
    columns: dict[str, dict[tuple[str, str], float | str]] = {}
    named = given["demands"]
    for entry in named.entries if isinstance(named, NamedDemands) else ():
        for name, value in entry.own.items():
            columns.setdefault(name, {})[entry[0], entry[1]] = value
    return {name: columns.get(name) if x is None else x for name, x in given.items()}


def stated_by_pair(pairs: Sequence[object], values: Floats) -> dict[object, float]:
    """Values by demand as a mapping, without the demands that have none."""
    return {pair: x for pair, x in zip(pairs, values.tolist(), strict=True) if not math.isnan(x)}


def _rows(network: Network, value: Any, options: ReadOptions, maximum: int) -> DemandRows:
    if isinstance(value, Demands):
        return DemandRows(_of_indices(network, value))
    if isinstance(value, str | os.PathLike):
        return demand_files.read(network, value, options, maximum)
    if hasattr(value, "columns") and hasattr(value, "reset_index"):
        return demand_files.of_frame(network, value, options)
    if hasattr(value, "tocoo"):
        return demand_files.of_array(network, value, {})
    if isinstance(value, Mapping) or hasattr(value, "reset_index"):  # or a pandas Series
        value = value.items()
    elif hasattr(value, "__array__"):
        return demand_files.of_array(network, np.asarray(value), {})
    if not isinstance(value, Iterable):
        raise InputError(f"demands must be {_FORMS}, got {value!r:.60}")
    return _of_items(network, list(value), maximum)


def _of_items(network: Network, items: list[object], maximum: int) -> DemandRows:
    if _is_matrix(items):
        return demand_files.of_array(network, np.array(items, object), {})
    limits.check_limit(len(items), maximum, "demands")
    return DemandRows([_listed(network, item) for item in items])


def _is_matrix(items: list[object]) -> bool:
    """Whether nested lists are square, with zeros on the diagonal."""
    return len(items) > 1 and all(
        isinstance(row, list | tuple)
        and len(row) == len(items)
        and isinstance(row[0], int | float)
        and isinstance(row[i], int | float)
        and row[i] == 0
        for i, row in enumerate(items)
    )


def _of_indices(network: Network, demands: Demands) -> list[Listed]:
    pairs, rates = np.asarray(demands.pairs), np.asarray(demands.rates)
    fits = rates.ndim == 1 and pairs.shape == (len(rates), 2) and pairs.dtype.kind in "iu"
    if not fits or ((pairs < 0) | (pairs >= len(network.nodes))).any():
        raise InputError(
            f"Demands needs a pair of node indices below {len(network.nodes)} for each rate"
        )
    minimums = (
        np.zeros(len(rates)) if demands.fidelities is None else np.asarray(demands.fidelities)
    )
    return [
        Listed(network.nodes[a], network.nodes[b], rate, own or None)
        for (a, b), rate, own in zip(pairs.tolist(), rates.tolist(), minimums.tolist(), strict=True)
    ]


def _listed(network: Network, item: object) -> Listed:
    """From (a, b, rate), ((a, b), rate) or ("a,b", rate); a fidelity may follow the first two."""
    parts = list(item) if isinstance(item, list | tuple | np.ndarray) else []
    if len(parts) in (2, 3) and isinstance(parts[0], list | tuple):
        parts = [*parts[0], *parts[1:]] if len(parts[0]) == 2 else []
    elif len(parts) == 2 and isinstance(parts[0], str):
        # In the flag A,B,RATE,FIDELITY, only the network can tell a name's commas from the others.
        a, *rest = network._split_names(parts[0])
        parts = [a, *rest[:1], *map(units.bare_as_number, rest[1:]), parts[1]]
    if len(parts) not in (3, 4):
        raise InputError(
            f"a demand is two node names and a rate, and may have a fidelity; got {item!r:.60}"
        )
    a, b, rate, fidelity, *_ = *parts, None
    return Listed(
        str(a), str(b), rate, fidelity, getattr(item, "place", ""), getattr(item, "own", {})
    )


@functools.lru_cache(maxsize=4)  # the points of a sweep or a search share their demands
def resolve(
    network: Network, named: NamedDemands, slot_time: float | None, total_rate: float | None
) -> Demands:
    """The demands on this network, checked, as probabilities per slot."""
    given = [entry[2] for entry in named.entries]
    scaled = None if total_rate is None else (total_rate * _shares(named.entries)).tolist()
    rows = []
    for at, entry in enumerate(named.entries):
        what = f"the demand between {entry[0]!r} and {entry[1]!r}"
        try:
            pair = _pair(network, what, *entry[:2])
            rate = _rate_per_slot(what, given[at], slot_time) if scaled is None else scaled[at]
            if not 0 < rate <= 1:
                most = (total_rate or 0) / max(scaled or ())
                raise InputError(
                    f"{what} gets {checks.rounded(rate, 6)} per slot, and may have at most 1; "
                    f"lower {option('total_rate')} to {most:.4g} per slot or less"
                )
            rows.append((pair, rate, _fidelity(what, entry[3]) if entry[3:] else 0.0))
        except InputError as error:
            raise InputError(f"{entry.place}{error}") from None
    arrays = [np.array(column) for column in zip(*rows, strict=True)]
    for array in arrays:
        array.setflags(write=False)
    return Demands(*arrays[: 3 if arrays[2].any() else 2])


def _pair(network: Network, what: str, a: str, b: str) -> tuple[int, int]:
    try:
        pair = network.index(a), network.index(b)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    if max(pair) >= len(network.nodes) - network.repeaters:
        raise InputError(
            f"{what} ends at a repeater, and repeaters are never users; choose two other nodes"
        )
    return pair


def _rate_per_slot(what: str, given: object, slot_time: float | None) -> float:
    if is_max(given):
        return 1.0
    amount, unit = _volume(given)
    volumes = f"if the numbers are volumes, scale them with {option('total_rate')}"
    if unit not in ("", units.HERTZ):
        raise InputError(
            f"the unit of {what}, {unit!r}, is not certain to be a rate of requests; state one, "
            f"as in 'rate (per slot)' or 'rate (Hz)', or {volumes}"
        )
    per_slot = amount * (slot_time or 0) if unit else amount
    if per_slot > 1 + 1e-15:
        hint = f" of {slot_time:g} s; " if unit else "; a rate in Hz needs its unit, and "
        raise InputError(
            f"the rate of {what} is {given}, and may be at most 1 per slot{hint}{volumes}"
        )
    return units.per_slot(f"the rate of {what}", given, slot_time) or 0.0


def _fidelity(what: str, given: object) -> float:
    if isinstance(given, str) and (found := re.fullmatch(r" *(\d*\.?\d+) ?(%?)", given)):
        given = float(f"{found[1]}e-2" if found[2] else found[1])
    if isinstance(given, int | float) and 25 < given <= 100:
        raise InputError(f"the fidelity of {what} is {given:g}; if in percent, write {given:g}%")
    return checks.number(f"the fidelity of {what}", given, checks.FIDELITY)


def _volume(rate: Any) -> tuple[float, str]:
    """A rate's amount and unit, known or not. The amount is NaN if it has none."""
    if is_max(rate):
        return 1.0, ""
    if isinstance(rate, str) and (found := units.parse(rate)):
        return float(found.amount), found.unit
    amount, _, unit = rate.partition(" ") if isinstance(rate, str) else (rate, "", "")
    try:
        return float(amount), unit
    except (TypeError, ValueError, OverflowError):
        return math.nan, ""


def _shares(entries: Sequence[DemandEntry]) -> Floats:
    amounts = np.array(_amounts([entry[2] for entry in entries], option("total_rate"))[0])
    amounts /= amounts.max()
    return np.asarray(amounts / amounts.sum())


def _amounts(rates: list[object], flag: str) -> tuple[tuple[float, ...], str]:
    if any(map(is_max, rates)):
        raise InputError(
            f"{flag} adds up rates, so none of them can be max; give each demand a number"
        )
    amounts, written = zip(*map(_volume, rates), strict=True)
    if len(set(written)) > 1:
        names = listing(repr(unit or "per slot") for unit in dict.fromkeys(written))
        raise InputError(f"{flag} adds up rates, so they need one unit; got {names}")
    return amounts, written[0]


def _one_for_each_pair(traffic: DemandRows, directed: bool, may_add: bool) -> list[Listed]:
    """With the two directions added if `directed`, or if they differ and one `may_add` them."""
    ways = {(x.a, x.b): x for x in reversed(traffic.listed)}
    pairs: dict[tuple[str, str], Listed] = {}
    for x in traffic.listed:
        if x.a != x.b and (x.b, x.a) not in pairs:
            pairs[x.a, x.b] = x
    source = f"{traffic.source}: " if traffic.source else ""
    if len(pairs) > limits.DEMANDS:
        raise InputError(source + TOO_MANY_DEMANDS)
    _check_each(traffic, ways)
    problem = _first_sign_of_directions(traffic, ways, pairs)
    if problem and not may_add:
        raise InputError(
            f"{problem}; pass {option('directed', True)} to add the two directions and drop the "
            f"diagonal, or {option('total_rate')} to do that and scale the volumes"
        )
    if not pairs:
        raise InputError(f"{source}there is no demand between two nodes with a rate above 0")
    if directed or problem:
        return [_added(x, ways[b, a]) if (b, a) in ways else x for (a, b), x in pairs.items()]
    return list(pairs.values())


def _check_each(traffic: DemandRows, first: Mapping[tuple[str, str], Listed]) -> None:
    """`first` has the first row for each direction of a pair."""
    for x in traffic.listed:
        if not 0 < _volume(x.rate)[0] < math.inf:
            raise InputError(
                f"{traffic.where(x)}the rate of {_named(x)} must be above 0, as a probability per "
                f"slot or in mHz, Hz, kHz or MHz; got {x.rate!r:.60}"
            )
        if first[x.a, x.b] is not x:
            raise InputError(
                f"{traffic.where(x)}{_named(x)} is given twice; keep one, or their sum"
            )


def _named(listed: Listed) -> str:
    return f"the demand between {listed.a!r} and {listed.b!r}"


def _first_sign_of_directions(
    traffic: DemandRows, ways: Mapping[tuple[str, str], Listed], pairs: Collection[tuple[str, str]]
) -> str:
    """Where and why the rows seem to list each direction apart, or "" if they do not."""
    for x in traffic.listed:
        if why := _why_directed(traffic, x, ways.get((x.b, x.a)), (x.b, x.a) in pairs):
            return traffic.where(x) + why
    return ""


def _why_directed(traffic: DemandRows, x: Listed, back: Listed | None, is_second: bool) -> str:
    if x.a == x.b:
        return f"a demand pairs {x.a!r} with itself"
    if not traffic.is_matrix:
        return f"{_named(x)} is given twice, once in each order" if is_second else ""
    if_blank = 0 if traffic.mirrors else x.rate
    other = back.rate if back else if_blank
    if other == x.rate:
        return ""
    (one, unit), (two, other_unit) = _volume(x.rate), _volume(other)
    same = unit == other_unit and math.isclose(one, two)
    why = f"the matrix gives {x.rate} from {x.a!r} to {x.b!r} but {other} the other way"
    return "" if same else why


def _added(there: Listed, back: Listed) -> Listed:
    amounts, unit = _amounts([there.rate, back.rate], option("directed", True))
    total = float(f"{sum(amounts):.15g}")
    if there.own != back.own:
        raise InputError(
            f"the two directions of {_named(there)} differ in their request size, burst or "
            "deadline, so they cannot be added; give both the same"
        )
    minimums = [x.fidelity for x in (there, back) if x.fidelity is not None]
    return there._replace(
        rate=f"{total} {unit}" if unit else total, fidelity=max(minimums, default=None)
    )
