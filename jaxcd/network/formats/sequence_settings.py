"""The settings in a SeQUeNCe file, with a record of which were read."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxcd import checks
from jaxcd.checks import PROBABILITY, Floats
from jaxcd.errors import InputError, warn
from jaxcd.network.formats.json_graphs import Item, entries_of

KeyPath = tuple[str | int, ...]  # the keys and positions that lead to a value in the file


class Part:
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

    def entries(self, key: str) -> list["Part"]:
        """The parts that the file lists under a key."""
        count = len(entries_of(self._data, key))
        return [Part(self._data, self._read, (key, position)) for position in range(count)]

    def with_template(self) -> "Part":
        if not (name := self.get("template")):
            return self
        template = "templates", str(name)
        if not isinstance(self._at(*template), dict):
            warn(f"the file lacks the template {name!r}, so its users have the default hardware")
        return Part(self._data, self._read, *self._paths, template)

    def unread(self, path: KeyPath = ()) -> Iterator[KeyPath]:
        """The path of every value in the file that no part has read."""
        if path in self._read or (value := self._at(*path)) is None:
            return
        if isinstance(value, dict | list):
            for step in value if isinstance(value, dict) else range(len(value)):
                yield from self.unread((*path, step))
        else:
            yield path

    def _at(self, *path: str | int) -> Any:
        value: Any = self._data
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

    def __init__(self, parts: Iterable[Part]) -> None:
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
