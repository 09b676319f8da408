"""Exact sums of floats, as signed digits of a long fixed-point number (a Kulisch accumulator).

Each digit is summed on its own, in 32 bits that wrap around, and carries are left to the host. So
the sum does not depend on the order of its terms.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcd.engine.vector.arrays import u32
from jaxcd.errors import InputError

RANGE = 2.0**32  # a value is smaller than this, and a multiple of its inverse


def on_the_grid(values: Array) -> Array:
    """Rounded to the resolution; NaN beyond the range."""
    return jnp.where(abs(values) < RANGE, jnp.round(values * RANGE) / RANGE, jnp.nan)


class Digits(NamedTuple):
    """A format. After its digits comes one more row, which counts the values that are NaN."""

    bits: int
    lowest: int  # the power of two that the first digit counts
    digits: int

    @property
    def rows(self) -> int:
        return self.digits + 1

    def of(self, values: Array) -> Array:
        """From [nodes, samples] to [rows, nodes, samples]."""
        missing, base = jnp.isnan(values), 2.0**self.bits
        scales = np.float32(2.0 ** -(self.lowest + self.bits * np.arange(self.digits)))
        # Beyond 2**48, a float has no bits left in this digit.
        scaled = jnp.where(missing, 0, abs(values)) * np.reshape(scales, (-1, 1, 1))
        whole = jnp.floor(jnp.minimum(scaled, 2.0**48))
        digits = (whole - jnp.floor(whole / base) * base).astype(jnp.int32)
        signed = jnp.where(values < 0, -digits, digits).astype(u32)
        return jnp.concatenate([signed, missing[None].astype(u32)])

    def of_square(self, values: Array) -> Array:
        """With no rounding, since each half of a float's bits has exact products."""
        upper = lax.bitcast_convert_type(values, u32) & u32(0xFFFFF000)
        high = lax.bitcast_convert_type(upper, jnp.float32)
        low = values - high
        return self.of(high * high) + self.of(2 * high * low) + self.of(low * low)

    def joined(self, sums: NDArray[np.int64], what: str, kind: type) -> Any:
        """From sums with the rows on their second axis, in units of the first digit."""
        if sums[:, -1].any():
            raise InputError(
                f"{what} gave a value that is NaN, infinite or beyond ±{RANGE:.1e}. If it divides "
                "by a count that can be 0, measure the sum and the count apart, or use jnp.where"
            )
        weights: NDArray[np.generic] = np.array(
            [2 ** (self.bits * x) for x in range(self.digits)], kind
        )
        return sum(sums[:, x].astype(kind) * y for x, y in enumerate(weights))


TOTALS = Digits(16, -32, 6)  # of one sample's value, times up to 2**31 slots
# These leave room for a sum over the most samples that a block can have.
VALUES, SQUARES = Digits(13, -32, 5), Digits(13, -64, 10)
