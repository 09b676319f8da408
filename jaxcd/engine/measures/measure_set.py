"""The measures of one run, and where each of their readings lies."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar, cast

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxcd.custom_types import Booleans, Floats, Integers, Rows
from jaxcd.engine.measures.by_pair import build_chosen
from jaxcd.engine.measures.catalogue import measured
from jaxcd.engine.measures.custom import TracedMeasure, custom_among
from jaxcd.engine.measures.definition import (
    CHANNELS,
    DEMANDS,
    NODES,
    PAIRS,
    WHOLE,
    Chosen,
    ControlVariates,
    Measure,
    Range,
    Reading,
    Slot,
    Statistic,
)
from jaxcd.engine.padding import filled
from jaxcd.engine.slot import Events
from jaxcd.engine.state import Engine, SlotParameters, State
from jaxcd.errors import listing
from jaxcd.model.model import Model

Values = TypeVar("Values", bound=Floats | Integers | Booleans | Array)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SlotReader:
    """What a kernel reads from each slot. It knows the readings by nothing but this list."""

    chosen: Chosen | None
    users: NDArray[np.uint32] | None
    readings: tuple[Reading, ...] = field(metadata={"static": True})
    together: tuple[tuple[Reading, ...], ...] = field(default=(), metadata={"static": True})
    controlled: bool = field(default=False, metadata={"static": True})
    statistics: tuple[Statistic, ...] = field(default=(), metadata={"static": True})
    custom: tuple[TracedMeasure, ...] = field(default=(), metadata={"static": True})

    @property
    def reals(self) -> list[Reading]:
        return [x for x in self.readings if x.is_real]

    def rows(self, engine: Engine, over: Range) -> int:
        pairs = self.chosen.pairs if self.chosen else 0
        sizes = {
            NODES: engine.layout.nodes,
            DEMANDS: engine.demand_count,
            CHANNELS: engine.channels,
        }
        return (sizes | {PAIRS: pairs, WHOLE: 1})[over]

    def padded(self, nodes: int) -> "SlotReader":
        """For an engine that is padded to so many nodes."""
        chosen = self.chosen and replace(self.chosen, number=filled(self.chosen.number, (nodes,)))
        users = None if self.users is None else filled(self.users, (nodes,))
        return replace(self, chosen=chosen, users=users)

    def read(
        self, engine: Engine, params: SlotParameters, events: Events, state: State
    ) -> dict[str, Array]:
        for traced in self.custom:
            traced.check_unchanged()
        slot = Slot(engine, params, events, self.chosen, self.users, state)
        return {reading.name: reading.read(slot) for reading in self.readings}

    @property
    def controls(self) -> dict[Range, ControlVariates]:
        """The controls to read, which the readings over one range share."""
        wanted = self.readings if self.controlled else ()
        return {x.over: x.controls for x in wanted if x.controls}


NO_READER = SlotReader(None, None, ())


class MeasureSet:
    """A model's measures. All their readings also make one vector, in the model's order."""

    def __init__(
        self,
        model: Model,
        asked: Iterable[Measure] = (),
        chosen: Sequence[int] = (),
        users: Sequence[int] = (),
        only: bool = False,
    ) -> None:
        """With `only`, the measures that come with the model are left out unless asked for.

        Pairs are measured among the `chosen` nodes.
        """
        asked, self.model, self.chosen = list(asked), model, list(chosen)
        self.users = list(users)
        self.measures = tuple(x for x in measured(model, asked) if x in asked or not only)
        self.readings = tuple(
            dict.fromkeys(x for each in self.measures for x in each.readings_in(model))
        )
        self.statistics = tuple(x.statistic for x in self.measures if x.statistic)
        self.custom = custom_among(self.measures)

    def rows(self, over: Range) -> Integers:
        """The node, or the two nodes, of each row: [rows, 1] or [rows, 2]."""
        if over is PAIRS:
            high, low = np.tril_indices(len(self.chosen), -1)
            return np.array(self.chosen)[np.stack([low, high], axis=1)]
        if over is WHOLE:
            return np.zeros((1, 0), np.int64)
        if over is DEMANDS:
            assert self.model.demands is not None
            return self.model.demands.pairs
        network = self.model.network
        return network.edges if over is CHANNELS else np.arange(len(network.nodes))[:, None]

    def names(self, over: Range, rows: Rows) -> str:
        """Of some rows, for a message."""
        nodes = self.model.network.nodes
        return listing((" - ".join(nodes[x] for x in row) for row in self.rows(over)[rows]), 4)

    def row_of(self, over: Range, nodes: Sequence[int]) -> int:
        return int((np.sort(self.rows(over), axis=1) == sorted(nodes)).all(1).argmax())

    def reader(
        self, engine: Engine, controlled: bool = False, custom: tuple[TracedMeasure, ...] = ()
    ) -> SlotReader:
        chosen = build_chosen(engine.layout, self.chosen) if self.chosen else None
        users = (
            np.isin(np.asarray(engine.layout.order), self.users).astype(np.uint32)
            if self.users
            else None
        )
        return SlotReader(
            chosen,
            users,
            self.readings,
            tuple(x.readings_in(self.model) for x in self.measures),
            controlled,
            self.statistics,
            custom,
        )

    @cached_property
    def slices(self) -> dict[Reading, slice]:
        ends = np.cumsum([0, *(len(self.rows(x.over)) for x in self.readings)]).tolist()
        return {x: slice(*ends[index : index + 2]) for index, x in enumerate(self.readings)}

    @property
    def size(self) -> int:
        return self.slices[self.readings[-1]].stop

    def of_model(self, model: Model) -> "MeasureSet":
        return MeasureSet(model, self.measures, self.chosen, self.users, only=True)

    def by_reading(self, value: Callable[[Reading], ArrayLike]) -> Floats:
        """A vector from a value, or one for each row, of each reading."""
        return np.concatenate(
            [np.broadcast_to(value(x), at.stop - at.start) for x, at in self.slices.items()]
        )

    def pullback(self, measure: Measure, vector: Floats, cotangent: Floats) -> Floats:
        """The slope in each reading of a measure's rows, summed with weights."""
        slope, means = np.zeros(self.size), self._means(measure, vector)
        for reading, each in zip(
            measure.readings_in(self.model), measure.slopes(self.model, means), strict=True
        ):
            slope[self.slices[reading]] += np.where(cotangent != 0, each * cotangent, 0)
        return slope

    def value(self, measure: Measure, vector: Floats | Array) -> Floats:
        """A measure's rows at a vector of readings. It is how every search sees a measure."""
        return measure.value(self.model, self._means(measure, vector))

    def _means(self, measure: Measure, vector: Floats | Array) -> list[Floats]:
        places = (self.slices[reading] for reading in measure.readings_in(self.model))
        return [cast(Floats, vector[at]) for at in places]

    def shaped(self, over: Range, values: Values, diagonal: float = np.nan) -> Values:
        """Values by pair, on the last axis, as a symmetric matrix; others as they are."""
        if over is not PAIRS:
            return values
        arrays, size = values.__array_namespace__(), len(self.chosen)
        cell = np.zeros((size, size), int)
        cell[np.tril_indices(size, -1)] = np.arange(values.shape[-1])
        return arrays.where(np.eye(size, dtype=bool), diagonal, values[..., cell + cell.T])


def in_model_order(engine: Engine, over: Range, rows: Values, axis: int = 0) -> Values:
    """From the order in which a reading gives its rows, and without those of any padding."""
    own = engine.own
    if over is NODES:
        return cast(Values, rows.take(np.asarray(engine.layout.position)[: own.nodes], axis))
    if engine.unpadded is not None and over in (CHANNELS, DEMANDS):
        count = own.channels if over is CHANNELS else own.demands
        return cast(Values, rows.take(np.arange(int(count)), axis))
    return rows
