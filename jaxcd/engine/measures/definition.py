"""What a reading, a measure and a statistic are."""

from __future__ import annotations

import abc
import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, NamedTuple, Protocol, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.engine.slot import Events
from jaxcd.engine.state import Engine, SlotParameters, State
from jaxcd.engine.vector.arrays import u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.identity import identity
from jaxcd.model import units
from jaxcd.model.model import Model
from jaxcd.parameters import PER_SLOT, SLOTS
from jaxcd.variables import Uncertainty, Variable

GROUPS = 32  # of samples, which give the errors; counts for each sample would be too large


class Range(enum.Enum):
    """What a measure has one value for."""

    NODES = "node", ("node",)
    PAIRS = "pair", ("node_a", "node_b")
    DEMANDS = "demand", ("demand",)
    CHANNELS = "channel", ("channel",)
    WHOLE = "whole", ()

    def __init__(self, noun: str, dims: tuple[str, ...]) -> None:
        self.noun, self.dims = noun, dims  # the latter in a dataset


NODES, PAIRS, DEMANDS, CHANNELS, WHOLE = Range


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Chosen:
    """The nodes whose pairs are measured."""

    number: NDArray[np.uint32]  # [nodes] 1, 2, ... for the chosen nodes, else 0
    pairs: int = field(metadata={"static": True})


class Slot(NamedTuple):
    """All that a reading may look at."""

    engine: Engine
    params: SlotParameters
    events: Events
    chosen: Chosen | None  # if pairs are measured
    users: NDArray[np.uint32] | None  # [nodes] 1 for a user, if the run has some
    state: State | None = None  # at the end of the slot


class ControlVariates(NamedTuple):
    """Sums of mean zero to regress out of a reading, each [rows, samples]."""

    read: Callable[[Slot], list[Array]]
    count: Callable[[Engine], int]


def _qubits_at_node(engine: Engine) -> int:
    return engine.layout.widest


@dataclass(frozen=True, eq=False)
class Reading:
    """A whole number for each row and sample in each slot, so that sums are exact in any order.

    One that `is_real` is summed in fixed point, to the same end.
    Nodes come in storage order, all else in the model's.
    """

    name: str
    over: Range
    read: Callable[[Slot], Array]  # [rows, samples]
    _: KW_ONLY
    lasts: bool = False  # a level, which holds through idle slots; else a count of events
    most: Callable[[Engine], int] = _qubits_at_node
    scale: Callable[[Engine], int] = lambda engine: 1  # what stands for 1
    # A float32 of either sign, from the state alone. It may change with the ages in idle slots.
    is_real: bool = False
    peak: bool = False  # only its highest value in the whole run is kept
    needs_fidelity: bool = False
    additive: bool = False  # channels that share no link each add their own part to it
    # What one rare event adds to its sum, and the rows in which it can differ from 0 at all.
    event: Callable[[Model], float] = lambda model: 1
    possible: Callable[[Model, Integers], Booleans | bool] = lambda model, rows: True
    # Its mean in the rows where that is known but may take for ever to reach; NaN in the others.
    known: Callable[[Model], Floats | float] = lambda model: np.nan
    # The rows in which the protocol or the noise rules out every event, however close it comes.
    ruled_out: Callable[[Model], Booleans | bool] = lambda model: False
    controls: ControlVariates | None = None

    def __repr__(self) -> str:
        return self.name

    # By value, so that a copy on a Dask worker finds the program that was compiled for the last.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Reading) or other.name != self.name:
            return False
        return other is self or identity(other) == identity(self)

    def __hash__(self) -> int:
        return hash(self.name)


class Lanes(NamedTuple):
    """Where each sample's events of one slot are counted."""

    measured: Array  # whether the slot lies after the burn-in
    group: Array  # -1 for a lane that has no sample

    def tally(self, counts: Array, bins: Array, happened: Array) -> Array:
        """Add 1 to the bin of each event that `happened`; both are [some, demands, samples]."""
        (measured, group), (demands, size, groups) = self, counts.shape
        row = places(demands, jnp.int32) * size + jnp.clip(bins.astype(jnp.int32), 0, size - 1)
        cell, ones = row * groups + jnp.maximum(group, 0), happened & measured & (group >= 0)
        flat, cell, ones = fence((counts.ravel(), cell, ones.astype(u32)))
        added = flat.at[cell].add(ones, mode="promise_in_bounds", wrap_negative_indices=False)
        return added.reshape(counts.shape)


class Finding(NamedTuple):
    """What a statistic makes of a run."""

    values: Mapping[str, Floats]  # [demands, labels of its axis], by the name of each variable
    used: Mapping[str, Booleans] = {}  # of an axis, the labels worth storing (default: all)
    shortfall: float = 0  # the factor by which the work must grow
    imprecise: str = ""  # what that work is needed for


@dataclass(frozen=True)
class Statistic(abc.ABC):
    """What a run keeps of each demand beyond a mean, such as the quantiles of its wait.

    The kernel starts from `blank` and calls `add` in each slot. Those counts are summed exactly
    over blocks and rounds, and `finish` turns them into the values of its `variables`. Compiled
    programs know it by the fields that it compares, so by its name at least.
    """

    name: str
    plural: ClassVar[str]  # what messages call its values
    most_demands: ClassVar[int] = limits.QUANTILE_DEMANDS
    reads_waits: ClassVar[bool] = False  # so the queues must keep the times of arrival

    def applies(self, model: Model) -> bool:
        """If not, it is left out where one that does apply was asked for with it."""
        return True

    @abc.abstractmethod
    def variables(self, own: Variable) -> list[Variable]:
        """Each with an axis. `own` has the name, label and unit of the statistic's measure."""

    @abc.abstractmethod
    def blank(self, engine: Engine) -> NDArray[np.uint32]:
        """The counts of no slots, [demands, bins, GROUPS]."""

    @abc.abstractmethod
    def add(self, counts: Array, slot: Slot, lanes: Lanes) -> Array:
        """Count a slot's events. Idle slots may be skipped, and it does not see those."""

    @abc.abstractmethod
    def finish(self, model: Model, counts: Integers, samples: int, slack: float) -> Finding:
        """`slack` is the factor by which the run's tolerance is looser than usual."""


# What a reading and a measure are, and the units in which a measure is given and shown.


class _Divisor(Protocol):
    def __rtruediv__(self, dividend: float, /) -> object: ...


Amount = TypeVar("Amount")
SlotTime = TypeVar("SlotTime", bound=_Divisor)  # one, or an array of them


@dataclass(frozen=True, eq=False)
class Measure:
    """A value that follows from the means per slot of some readings, row by row.

    `derive(model, *means)` takes NumPy or JAX arrays. Errors and gradients follow from it. Call it
    through `value`, which checks that the `further` readings were not forgotten.
    """

    name: str
    label: str
    readings: tuple[Reading, ...]
    derive: Callable[..., Floats] = lambda model, mean: mean
    _: KW_ONLY
    unit: str = ""  # "per slot" and "slots" are shown in Hz and seconds, given a slot time
    symbol: str = ""  # the paper's, if it has one
    word: str = ""  # its name as a metric and among its range's fields, if that differs
    asked_by: tuple[str, ...] = field(default=())  # values of `measure=` besides its own word
    given: Callable[[Model], bool] = lambda model: False  # measured without being asked for
    bounded: bool = False  # the tolerance applies to it
    less_is_better: bool = False
    limits: tuple[float, float] = (0, math.inf)  # the range that its steady value can have
    catches_up: bool = False  # it passes its upper limit in slots in which a queue empties
    further: Callable[[Model], tuple[Reading, ...]] = lambda model: ()  # readings that some need
    noticeable: float = 0  # the share of it that a cut must cost a row, for tables to list that
    statistic: Statistic | None = None  # if its values come from this, and not from its means

    def __post_init__(self) -> None:
        object.__setattr__(self, "word", self.word or self.name)

    @property
    def over(self) -> Range:
        return self.readings[0].over

    @property
    def is_average(self) -> bool:
        """Whether it has an error, a trace and a gradient."""
        return not (self.statistic or any(reading.peak for reading in self.readings))

    @property
    def variable(self) -> Variable:
        """Its values in a result."""
        return Variable(
            self.name,
            self.over.dims,
            Uncertainty.STANDARD if self.is_average else Uncertainty.NONE,
            word=self.word,
            label=self.label,
            symbol=self.symbol,
            unit=self.unit,
            less_is_better=self.less_is_better,
            limits=self.limits,
        )

    @property
    def statistic_variables(self) -> list[Variable]:
        """Those that its statistic describes, with their errors or intervals."""
        described = self.statistic.variables(self.variable) if self.statistic else []
        return [part for each in described for part in each.parts]

    def readings_in(self, model: Model) -> tuple[Reading, ...]:
        """Those whose means `derive` takes."""
        return self.readings + self.further(model)

    def limits_in_a_slot(self, queue: int) -> tuple[float, float]:
        return (self.limits[0], math.inf) if self.catches_up and queue else self.limits

    def value(self, model: Model, means: list[Floats]) -> Floats:
        """From the mean of each of `readings_in(model)`, as NumPy or JAX arrays.

        It is NaN where it does not exist, as the mean fidelity of no links.
        """
        if len(means) != len(wanted := self.readings_in(model)):
            raise ValueError(f"{self.name} follows from {wanted}, not from {len(means)} means")
        with np.errstate(divide="ignore", invalid="ignore"):
            values: Floats | Array = self.derive(model, *means)
        if not isinstance(values, Array):
            return np.where(np.isfinite(values), values, np.nan)
        # A row that divides by 0 would otherwise put NaN into the gradient of every other.
        exists = jnp.isfinite(values)
        values = self.derive(model, *(jnp.where(exists, x, 1) for x in means))
        return cast(Floats, jnp.where(exists, values, np.nan))

    def slopes(self, model: Model, means: list[Floats]) -> list[Floats]:
        """The derivative in each reading's mean."""
        slopes = []
        for index, mean in enumerate(means):
            step = 2.0 ** np.floor(np.log2(np.where(mean != 0, abs(mean), 1e-12)) - 20)
            ends = [[*means[:index], mean + x, *means[index + 1 :]] for x in (step, -step)]
            slopes.append((self.value(model, ends[0]) - self.value(model, ends[1])) / (2 * step))
        return slopes


def shown_unit(unit: str, slot_time: SlotTime | None) -> tuple[str, SlotTime | float]:
    """The unit that people read, and the factor that converts to it at one slot time or many."""
    if slot_time is None or unit not in (PER_SLOT, SLOTS):
        return unit, 1.0
    if unit == SLOTS:
        return units.SECONDS, slot_time
    return units.HERTZ, cast(SlotTime, 1 / slot_time)


def in_slots(
    name: str, measure: Measure, given: Amount, slot_time: float | None
) -> Amount | float | None:
    """An amount of a measure, which may carry a unit."""
    convert = {SLOTS: units.slots, PER_SLOT: units.per_slot}.get(measure.unit)
    return convert(name, given, slot_time) if convert and isinstance(given, str) else given
