"""Bell-diagonal states as three numbers (x, y, z), on a first axis. Takes NumPy or JAX arrays.

A Werner state has all three equal.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol, TypeVar

from jaxcd.custom_types import Floats

if TYPE_CHECKING:
    from jax import Array

Numbers = TypeVar("Numbers", float, Floats, "Array")
Arrays = TypeVar("Arrays", Floats, "Array")
Component = TypeVar("Component", covariant=True)


class BellState(Protocol[Component]):
    """The three numbers as a sequence, or as an array's first axis."""

    def __getitem__(self, index: int, /) -> Component: ...

    def __iter__(self) -> Iterator[Component]: ...


def fidelity(state: BellState[Arrays]) -> Arrays:
    return (1 + state[0] + state[1] + state[2]) / 4


def new_link(f_new: Numbers, phase_flip: Numbers | float) -> tuple[Numbers, Numbers, Numbers]:
    werner = (4 * f_new - 1) / 3
    return werner * (1 - 2 * phase_flip), werner * (1 - 2 * phase_flip), werner


def decay_rates(
    coherence_time: Numbers, dephasing_time: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """What a slot in one qubit takes off the logarithm of each number."""
    every = 0.5 / coherence_time
    return every + 1 / dephasing_time, every + 1 / dephasing_time, every


def swap_noise(
    gate_fidelity: Numbers, measurement_fidelity: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The factors by which a swap falls short of the product of its two links."""
    right = 2 * measurement_fidelity - 1
    return gate_fidelity * right, gate_fidelity * right**2, gate_fidelity * right


def _twirled(state: BellState[Numbers]) -> tuple[Numbers, Numbers, Numbers]:
    mean = (state[0] + state[1] + state[2]) / 3
    return mean, mean, mean


def purified(
    kept: BellState[Arrays],
    spent: BellState[Arrays],
    gates: Arrays | float,
    readouts: Arrays | float,
    protocol: str,
) -> tuple[Arrays, tuple[Arrays, ...]]:
    """The probability of success, and the state that it leaves.

    `gates` is the product of both nodes' gate fidelities, and `readouts` that of 2m - 1 for their
    measurement fidelities m.
    """
    if protocol == "bbpssw":
        kept, spent = _twirled(kept), _twirled(spent)
    (x1, z1, y1), (x2, z2, y2) = kept, spent  # the rotation exchanges y and z
    success = (1 + gates * readouts * z1 * z2) / 2
    sums = x1 * x2 + readouts * y1 * y2, y1 * x2 + readouts * x1 * y2, z1 + readouts * z2
    state = tuple(gates * each / (2 * success) for each in sums)
    return success, _twirled(state) if protocol == "bbpssw" else state


def secret_share(x: Arrays, z: Arrays) -> Arrays:
    """The key bits that BB84 gets from a link."""
    arrays = x.__array_namespace__()

    def entropy(correlation: Arrays) -> Arrays:
        error = arrays.clip((1 - correlation) / 2, 1e-12, 0.5)
        return -error * arrays.log2(error) - (1 - error) * arrays.log2(1 - error)

    return arrays.maximum(0, 1 - entropy(x) - entropy(z))
