"""Parameters that may differ by node, channel, demand or pair of nodes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from jaxcd import checks, limits
from jaxcd.checks import Domain
from jaxcd.custom_types import Floats, Integers
from jaxcd.errors import InputError, listing, option_form, suggestion
from jaxcd.model.demands import Demands
from jaxcd.network.columns import canonical
from jaxcd.network.graph import Network, Pair, channel_labels
from jaxcd.network.repeaters import segments
from jaxcd.parameters import DEFAULTS, PARAMETERS

DEFAULT = "default"
_NEUTRAL_BY_DEFAULT = ("p_swap", "gate_fidelity", "measurement_fidelity", "phase_flip", "delay")
# What a node or channel has if a value is given only for others: noise that is left out is absent,
# and so is a feature. q, p_gen and qubits have no such value.
IF_LEFT_OUT: dict[str, float] = {
    "coherence_time": np.inf,
    "dephasing_time": np.inf,
    "cutoff": np.inf,
    "f_new": 1.0,
    **{name: DEFAULTS[name] for name in (*_NEUTRAL_BY_DEFAULT, "modes", "purify_links")},
}

Local: TypeAlias = float | Floats | Integers  # one value for all places, or one for each
Key = TypeVar("Key")
Value = TypeVar("Value")


class _Places(NamedTuple):
    noun: str
    labels: Sequence[str]
    locate: Callable[[Any], list[int]]
    columns: Mapping[str, Floats]


def default_key(names: Collection[str]) -> str | None:
    """The key of a mapping's value for the rest: None where "default" is the name of a node."""
    return None if DEFAULT in names else DEFAULT


def split_default(
    value: Mapping[Key, Value], names: Collection[str] = ()
) -> tuple[dict[Key, Value], Value | None]:
    """A mapping's entries by place, and its value for the rest."""
    keys = {None, default_key(names)}
    if len(rest := [x for key, x in value.items() if key in keys]) > 1:
        raise InputError(f'give the rest a value under "{DEFAULT}" or under None; got both')
    return {key: x for key, x in value.items() if key not in keys}, rest[0] if rest else None


def per_node(network: Network, name: str, value: object, domain: Domain) -> Local:
    places = _Places("node", network.nodes, lambda x: [network.index(x)], network.node_data)
    return _spread(places, name, value, domain)


def per_channel(network: Network, name: str, value: object, domain: Domain) -> Local:
    labels = channel_labels(network) if not isinstance(value, int | float) else ()
    places = _Places("channel", labels, lambda x: segments(network, x), network.channel_data)
    return _spread(places, name, value, domain)


def per_demand(
    network: Network,
    demands: Demands | None,
    name: str,
    value: Any,
    domain: Domain,
    default: float | None,
) -> Local:
    """Demands that a mapping leaves out take the `default`, or NaN if there is none."""
    if demands is None:
        if np.ndim(value) or value != default:
            raise InputError(
                f"{name} is for demands, so it needs some; give {option_form('demands')}"
            )
        return value
    if isinstance(value, Mapping):
        own, rest = split_default(value)
        rows = {frozenset(pair): row for row, pair in enumerate(demands.pairs.tolist())}
        value = [default if rest is None else rest] * len(rows)
        for key, x in own.items():
            if (row := rows.get(frozenset(network.pair(key)))) is None:
                raise InputError(
                    f"{name} is given for {key!r}, which is no demand; name the two nodes of a "
                    "demand"
                )
            value[row] = x
    if default is None and np.ndim(value):
        value = [np.nan if x is None else x for x in value]
        within = domain.contains
        domain = domain._replace(contains=lambda x: np.isnan(x) | within(x))
    labels = [f"{network.nodes[a]} - {network.nodes[b]}" for a, b in demands.pairs.tolist()]
    return _spread(_Places("demand", labels, lambda x: [x], {}), name, value, domain)


def _spread(places: _Places, name: str, value: object, domain: Domain) -> Local:
    """A float, or an array over the places, from a number, list, column name or mapping."""
    if isinstance(value, Mapping):
        own, rest = split_default(value, places.labels)
        filled = np.empty(len(places.labels))
        filled[:] = np.nan if rest is None else _unchecked(places, name, rest, domain)
        located = [(places.locate(key), key, x) for key, x in own.items()]
        # A segment's own value wins over that of its whole fibre.
        for rows, key, x in sorted(located, key=lambda each: len(each[0]) == 1):
            shares = len(rows) if PARAMETERS[name].divides else 1
            filled[rows] = checks.number(f"{name} of {key!r}", x, domain) / shares
        entry = f'a "{DEFAULT}" entry'
        if DEFAULT in places.labels:
            entry = f'an entry with the key None, since "{DEFAULT}" is a node here'
        if isinstance(rest, str):
            entry = f"fill in the column {rest!r}"
        values = _complete(places, name, filled, f"add them, or {entry}")
    elif isinstance(value, str):
        column = _unchecked(places, name, value, domain)
        values = _complete(places, name, column, f"fill in the column {value!r}, or set {name}")
    else:
        values = _unchecked(places, name, value, domain)
    values = checks.numbers(name, values, domain, [f"{places.noun} {x}" for x in places.labels])
    if domain.is_integer and not np.isnan(values).any():
        values = values.astype(np.int64)
    values.setflags(write=False)
    return values if values.ndim else values.item()


def _unchecked(places: _Places, name: str, value: object, domain: Domain) -> Floats:
    if isinstance(value, str):
        by_name = {canonical(key)[0].lower(): x for key, x in places.columns.items()}
        column = by_name.get(canonical(value)[0].lower())
        if column is None:
            known = listing(places.columns) or "none"
            hint = suggestion(value, places.columns) or f" (it has {known})"
            raise InputError(
                f"{name} must be {domain.description} or the name of a {places.noun} column, "
                f"but the network has no column {value!r}{hint}"
            )
        return column
    anything = Domain(domain.description, lambda x: np.full(x.shape, True))
    values = checks.numbers(name, value, anything)
    if values.shape not in ((), (len(places.labels),)):
        got = len(values) if values.ndim == 1 else f"shape {values.shape}"
        raise InputError(
            f"{name} must be one value or one per {places.noun} ({len(places.labels)}), got {got}"
        )
    return values


def _complete(places: _Places, name: str, values: Floats, remedy: str) -> Floats:
    if name in IF_LEFT_OUT:
        return np.where(np.isnan(values), IF_LEFT_OUT[name], values)
    if missing := [places.labels[index] for index in np.flatnonzero(np.isnan(values)).tolist()]:
        raise InputError(f"{name} is missing for {places.noun}s {listing(missing)}; {remedy}")
    return values


class PairValues(NamedTuple):
    """`table[kind[a], kind[b]]` is the value of a pair. Unnamed nodes share kind 0."""

    kind: Integers
    table: Floats


def per_pair(network: Network, name: str, value: object, domain: Domain) -> float | PairValues:
    """From a number, a symmetric matrix, or a mapping from pairs with a default."""
    size = len(network.nodes)
    if isinstance(value, Mapping):
        return _of_named_pairs(network, name, value, domain)
    if isinstance(value, PairValues):
        if len(value.kind) != size:
            raise InputError(f"{name} is for {len(value.kind)} nodes, but the network has {size}")
        table = checks.numbers(name, value.table, domain)
        if table.ndim != 2 or not np.array_equal(table, table.T) or max(value.kind) >= len(table):
            raise InputError(f"the table of {name} must be symmetric, with a row for each kind")
        return PairValues(np.asarray(value.kind), table)
    table = checks.numbers(name, value, domain)
    if table.ndim == 0:
        return float(table)
    if table.shape != (size, size) or (table != table.T).any():
        raise InputError(
            f"{name} must be one value, a mapping from pairs, or a symmetric "
            f"{size} by {size} matrix; got an array of shape {table.shape} that is neither"
        )
    return PairValues(np.arange(size), table)


def _of_named_pairs(
    network: Network, name: str, value: Mapping[Pair | str, object], domain: Domain
) -> PairValues:
    by_pair, rest = split_default(value)
    if rest is None:
        raise InputError(f'{name} by pair needs a "{DEFAULT}" entry for the other pairs')
    own = [(network.pair(key), key, x) for key, x in by_pair.items()]
    named = sorted({node for pair, _, _ in own for node in pair})
    limits.check_limit(len(named), limits.PAIR_NODES, f"nodes with their own {name}")
    kind = np.zeros(len(network.nodes), np.int64)
    kind[named] = np.arange(1, len(named) + 1)
    table = np.full((len(named) + 1,) * 2, checks.number(name, rest, domain))
    for (a, b), key, x in own:
        probability = checks.number(f"{name} of {key!r}", x, domain)
        table[kind[a], kind[b]] = table[kind[b], kind[a]] = probability
    return PairValues(kind, table)
