"""The settings in a SeQUeNCe file, and the probability and duration of an attempt that they give.

They are those of its version 1.3. A record is kept of which settings were read.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcd import checks
from jaxcd.checks import PROBABILITY
from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, listing, option, options, warn
from jaxcd.network.columns import ATTEMPT_SECONDS, Column
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import Item, entries_of

KeyPath = tuple[str | int, ...]  # the keys and positions that lead to a value in the file

_STATIONS = {"single_atom": "SingleAtomBSM", "single_heralded": "SingleHeraldedBSM"}
_SECONDS_PER_METRE = 5e-9
_FREQUENCY = "MemoryArray.frequency"


class FilePart:
    """A node, a fibre or the whole file. Every value is read through `get`, which records it."""

    def __init__(self, data: Item, read: set[KeyPath], *paths: KeyPath) -> None:
        """`paths` lead to the part's own settings, and then to its template's."""
        self._data, self._read, self._paths = data, read, paths

    def get(self, *keys: str) -> Any:
        """The value of the first key that the part has, such as "MemoryArray.fidelity"."""
        for key in keys:
            steps = [int(step) if step.isdigit() else step for step in key.split(".")]
            for path in self._paths:
                if (value := self._at(*path, *steps)) is not None:
                    self._read.add((*path, *steps))
                    return value
        return None

    def number(self, *keys: str, default: float = math.nan) -> float:
        value = self.get(*keys)
        try:
            return default if value is None else float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f'"{keys[0]}" must be a number, in {self}') from None

    def entries(self, key: str) -> list["FilePart"]:
        """The parts that the file lists under a key."""
        count = len(entries_of(self._data, key))
        return [FilePart(self._data, self._read, (key, position)) for position in range(count)]

    def with_template(self) -> "FilePart":
        if not (name := self.get("template")):
            return self
        template = "templates", str(name)
        if not isinstance(self._at(*template), dict):
            warn(f"the file lacks the template {name!r}, so its users have the default hardware")
        return FilePart(self._data, self._read, *self._paths, template)

    def unread(self, path: KeyPath = ()) -> Iterator[KeyPath]:
        """The path of every value in the file that no part has read."""
        if path in self._read or (value := self._at(*path)) is None:
            return
        if isinstance(value, dict | list):
            for step in value if isinstance(value, dict) else range(len(value)):
                yield from self.unread((*path, step))
        else:
            yield path

    def _at(self, *path: str | int) -> object:
        value: object = self._data
        for step in path:
            if isinstance(value, list) and isinstance(step, int) and step < len(value):
                value = value[step]
            else:
                value = value.get(step) if isinstance(value, dict) else None
        return value

    def __str__(self) -> str:
        return f"{self._at(*self._paths[0])!r:.100}"


class Settings:
    """The values of one setting for all routers, or for all BSM nodes."""

    def __init__(self, parts: Iterable[FilePart]) -> None:
        self._parts = list(parts)

    def has(self, *keys: str) -> bool:
        return any(part.get(*keys) is not None for part in self._parts)

    def words(self, key: str, default: str) -> list[str]:
        return [str(part.get(key) or default) for part in self._parts]

    def numbers(self, *keys: str, default: float = math.nan) -> Floats:
        return np.array([part.number(*keys, default=default) for part in self._parts])

    def probabilities(self, *keys: str, default: float) -> Floats:
        """Checked here, since a product of several would hide one that is above 1."""
        return checks.numbers(keys[0], self.numbers(*keys, default=default), PROBABILITY)


class Channel(NamedTuple):
    ends: tuple[str, str]
    fibres: list[FilePart]  # the whole, or the half from each end
    station: FilePart  # the settings of its BSM node
    station_name: str

    def halves(self) -> tuple[list[float], list[float]]:
        """The metres and the dB from each end to the BSM node."""
        share = len(self.fibres) / 2
        parts = self.fibres[0], self.fibres[-1]
        metres = [share * part.number("distance") for part in parts]
        return metres, [x * y.number("attenuation") for x, y in zip(metres, parts, strict=True)]


def ends_of(link: FilePart) -> tuple[str, str]:
    a, b = link.get("node1", "source"), link.get("node2", "destination")
    if a is None or b is None:
        raise InputError(
            f'a channel needs "node1" and "node2", or "source" and "destination": {link}'
        )
    return str(a), str(b)


def encodings_of(stations: Settings) -> list[str]:
    """The protocol of the default, single_atom, is Barrett-Kok."""
    return stations.words("encoding_type", "single_atom")


def add_success(
    draft: Draft, channels: Sequence[Channel], stations: Settings, emitted: Floats
) -> Floats:
    """`emitted` is each end's efficiency. Returns the probability of a second round."""
    encodings = encodings_of(stations)
    heralded, barrett_kok = (np.isin(encodings, x) for x in ("single_heralded", "single_atom"))
    if unknown := sorted(set(encodings) - set(_STATIONS)):
        warn(
            f"jaxcd does not know the encoding_type {listing(map(repr, unknown))}, so those "
            "channels have no losses in their memories, detectors or Bell measurement; give the "
            f"success of an attempt at zero length with {option('efficiency')}"
        )
    loss = np.array([each.halves()[1] for each in channels]).reshape(-1, 2)
    efficiency, second_round = np.full(len(channels), np.nan), np.zeros(len(channels))
    if heralded.any():
        success = stations.probabilities("SingleHeraldedBSM.success_rate", default=0.5)
        both = emitted.prod(axis=1) * _detectors(stations, "single_heralded").prod(axis=0)
        efficiency = np.where(heralded, success * both, efficiency)
    if barrett_kok.any():
        # In each of its two rounds, the photon comes from either end and meets either detector.
        seen = emitted.mean(axis=1) * _detectors(stations, "single_atom").mean(axis=0)
        efficiency = np.where(barrett_kok, seen**2 / 2, efficiency)
        with np.errstate(divide="ignore", invalid="ignore"):
            passed = (emitted * 10 ** (-loss / 10)).sum(axis=1) / emitted.sum(axis=1)
            lopsided = barrett_kok & ~np.isclose(*loss.T) & (passed > 0)
            as_even = np.where(lopsided, -20 * np.log10(passed), np.nan)
        if lopsided.any():
            note = "dB; of the mean transmission of uneven halves"
            draft.edge_columns.append(Column("distance", "loss", as_even, "dB", note))
        click = seen * np.nan_to_num(passed, nan=1)
        second_round = np.where(barrett_kok, click * (1 - 3 * click / 8), 0)
    note = "of both memories, the detectors and the Bell measurement"
    if (heralded | barrett_kok).any():
        draft.edge_columns.append(Column("efficiency", "efficiency", efficiency, note=note))
    else:
        draft.left.append(("node", "MemoryArray.efficiency", "the encoding_type is unknown"))
    return second_round


def _detectors(stations: Settings, encoding: str) -> Floats:
    keys = (f"{_STATIONS[encoding]}.detectors.{side}.efficiency" for side in (0, 1))
    return np.array([stations.probabilities(key, default=0.9) for key in keys])


def add_minimum_time(
    draft: Draft, routers: Settings, ends: NDArray[np.int64], second_round: Floats
) -> None:
    """A memory emits no more often than its frequency, and does so once in each round."""
    hertz = routers.numbers(_FREQUENCY, default=0)
    if (hertz > 0).any():
        slower = np.where(hertz > 0, hertz, np.inf)[ends].min(axis=1)  # 0 and -1 mean no limit
        seconds, note = (1 + second_round) / slower, "Hz; the slower of the two ends"
        draft.edge_columns.append(Column(_FREQUENCY, ATTEMPT_SECONDS, seconds, "s", note))


def add_delays(
    draft: Draft, channels: Sequence[Channel], file: FilePart, second_round: Floats
) -> str:
    """Returns the flags with which an attempt takes as long as SeQUeNCe's."""
    known = _classical_seconds(file)
    message, heralding = np.array([_flights(each, known) for each in channels]).reshape(-1, 2).T
    message, heralding = np.nan_to_num(message), np.nan_to_num(heralding)
    delay = np.maximum(message, heralding)
    if not (timed := delay > 0).any():
        return option("use_lengths", True)
    note = "s; or the time to herald, if that is longer"
    draft.edge_columns.append(Column("cchannels", "delay_seconds", delay, "s", note))
    if (message < delay / 2).any():
        warn(
            "some cchannels are faster than their channel's photons; jaxcd takes the slower of "
            "the two"
        )
    # Three messages pair two memories and agree on a time. A second round needs two.
    attempt = 3 * message + heralding + second_round * (2 * message + heralding)
    slot, flights = np.median(delay[timed]) * 1e6, np.mean(attempt[timed] / delay[timed])
    slot_time, rounded = f"{float(f'{slot:.3g}'):g}us", float(f"{flights:.2g}")
    return options(use_lengths=True, slot_time=slot_time, flights=rounded)


def _classical_seconds(file: FilePart) -> dict[frozenset[str], float]:
    """The mean of both directions. Delays are in picoseconds, and 0 means from the distance."""
    found: dict[frozenset[str], list[float]] = {}
    for link in file.entries("cchannels") + file.entries("cconnections"):
        delay, metres = link.number("delay"), link.number("distance", default=1000)
        seconds = delay * 1e-12 if delay > 0 else metres * _SECONDS_PER_METRE
        found.setdefault(frozenset(ends_of(link)), []).append(seconds)
    for key in "cchannels_table", "cconnections_table":
        for pair, picoseconds in _round_trips(file, key):
            found.setdefault(pair, []).append(picoseconds * 1e-12 / 2)
    return {pair: sum(seconds) / len(seconds) for pair, seconds in found.items()}


def _round_trips(file: FilePart, key: str) -> Iterator[tuple[frozenset[str], float]]:
    """From the table of SeQUeNCe's editor and its older versions, where 0 means no channel."""
    if file.get(f"{key}.type") not in (None, "RT") or not (table := file.get(f"{key}.table")):
        return
    try:
        labels = [str(label) for label in file.get(f"{key}.labels")]
        for a, row in zip(labels, table, strict=True):
            for b, entry in zip(labels, row, strict=True):
                if (picoseconds := float(entry or 0)) > 0:
                    yield frozenset((a, b)), picoseconds
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f'"{key}" must have "labels", and a "table" of numbers with a row and a column for each'
        ) from None


def _flights(channel: Channel, known: dict[frozenset[str], float]) -> tuple[float, float]:
    """Of a message between the ends, and of a photon to the BSM node with its herald back."""
    light = sum(channel.halves()[0]) * _SECONDS_PER_METRE
    message, station = known.get(frozenset(channel.ends), light), channel.station_name
    back = sum(known.get(frozenset((end, station)), message / 2) for end in channel.ends)
    return message, (light + back) / 2
