"""A statistic: what a run keeps of each demand beyond a mean, such as the quantiles of its wait.

The kernel starts from `blank` and calls `add` in each slot. Those counts are summed exactly over
blocks and rounds, and `finish` turns them into the values of the variables that it describes.
"""

from __future__ import annotations

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.engine.state import Engine
from jaxcd.engine.vector.arrays import u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.model.model import Model
from jaxcd.variables import Variable

if TYPE_CHECKING:
    from jaxcd.engine.measures.definition import Slot

GROUPS = 32  # of samples, which give the errors; counts for each sample would be too large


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
    """Compiled programs know it by the fields that it compares, so by its name at least."""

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
