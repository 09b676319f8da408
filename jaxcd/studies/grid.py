"""The models at the points of a grid of parameters."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxcd import policies
from jaxcd.base import checks, limits
from jaxcd.base.errors import InfeasibleError, InputError
from jaxcd.model.model import PARAMETERS, Model
from jaxcd.network.graph import Network

AXES = ("network", *PARAMETERS)
_WHOLE = ("qubits", "max_length", "cutoff")


class Grid:
    """`axes` holds the values of each swept parameter, and `labels` their coordinates."""

    def __init__(self, model: Model, given: Mapping[str, Any]) -> None:
        """A single value changes the model, and makes no axis."""
        self.axes: dict[str, list[Any]] = {}
        self.fixed: dict[str, Any] = {}
        for name, values in given.items():
            checks.choice("parameter", name, AXES)
            single = (
                isinstance(values, str | Mapping)
                or not isinstance(values, Iterable)
                or getattr(values, "ndim", 1) == 0
            )
            if single:
                self.fixed[name] = _value(name, values)
            else:
                self.axes[name] = [_value(name, value, on_axis=True) for value in values]
        self.model = model
        self.labels = {name: _labels(name, values) for name, values in self.axes.items()}
        self.shape = tuple(map(len, self.axes.values()))
        limits.check_limit(math.prod(self.shape), limits.SWEEP_POINTS, "points in a sweep")

    @property
    def networks(self) -> list[Network]:
        return self.axes.get("network", [self.fixed.get("network", self.model.network)])

    def models(self) -> list[Model | InfeasibleError]:
        """In row-major order; the error stands for a point that has no valid cutoff."""
        points: list[Model | InfeasibleError] = []
        for values in itertools.product(*self.axes.values()):
            try:
                points.append(
                    self.model.replace(**self.fixed, **dict(zip(self.axes, values, strict=True)))
                )
            except InfeasibleError as error:
                points.append(error)
        return points


def _value(name: str, value: Any, on_axis: bool = False) -> Any:
    if name == "network":
        return Network.load(value) if isinstance(value, str | os.PathLike) else value
    if name in ("policy", "memory") or not on_axis:
        return value
    if name in _WHOLE:
        return checks.count(name, value)
    return checks.number(name, value, checks.Domain("a number", lambda x: ~np.isnan(x)))


def _labels(name: str, values: list[Any]) -> list[Any]:
    if not values:
        raise InputError(f"{name} has no values to sweep")
    if name == "network":
        labels = [getattr(network, "name", "") for network in values]
    elif name == "policy":
        labels = [policies.name_of(each) if callable(each) else each for each in values]
    elif len(set(values)) < len(values):
        raise InputError(f"{name} has a value twice in its sweep")
    else:
        return values
    return [
        x if labels.count(x) == 1 else f"{x}#{labels[: i + 1].count(x)}"
        for i, x in enumerate(labels)
    ]
