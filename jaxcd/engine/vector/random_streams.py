"""Counter-based random streams: a number is a hash of (seed, sample, slot, stream id, item).

Both ends of a link so reach the same decision with no message, and no number depends on how the
samples are split into blocks, threads or machines. JAX's own generator is counter-based too. This
one uses a much shorter hash of 32 bits, since a slot takes a draw for every qubit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxcd.checks import seed_value
from jaxcd.engine.vector.arrays import largest, least, narrowed, row_reaching, total, u32
from jaxcd.engine.vector.fence import fence

_GOLDEN = 0x9E3779B9
_FIRST, _SECOND = 0x21F0AAAD, 0x735A2D97  # multipliers found by the Hash Prospector project
_AGAIN = 2**16  # added to a stream id, for a second draw
_MARGINS = 1 - 1e-6, 1 + 1e-6  # for rounding, so that the trial that ended a jump does succeed


def _mix(x: Array, salt: Array) -> Array:
    """A keyed bijection of 32 bits."""
    x = (x ^ (x >> 16)) * u32(_FIRST) + salt
    x = (x ^ (x >> 15)) * u32(_SECOND)
    return x ^ (x >> 15)


def seed_words(seed: ArrayLike) -> Array | NDArray[np.uint32]:
    """The high and low 32 bits of an integer, a traced integer or a JAX random key."""
    if isinstance(seed, np.ndarray) and seed.shape == (2,):
        return seed.astype(u32)
    if not isinstance(seed, Array):
        return np.array(divmod(seed_value(seed), 2**32), u32)
    if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if seed.ndim:
        return seed[-2:].astype(u32)
    return jnp.stack([seed >> 16 >> 16, seed]).astype(u32)


def streams(seed: Any, samples: Any) -> tuple[Any, Any]:
    """Each sample's 64-bit key, from `seed_words` and its number. Takes NumPy or JAX arrays."""
    high, low = seed[:1], seed[1:]
    x, y = samples.astype(u32), low
    for turn in range(4):
        x = _mix(x + y, low ^ u32(_FIRST * turn % 2**32))
        y = _mix(y ^ x, high ^ u32(_SECOND * (turn + 1) % 2**32))
    return x, y


class Probability(NamedTuple):
    """A Bernoulli trial's probability, and the forms in which it is drawn."""

    p: Array
    limit: Array  # in units of 2**-31
    mean_wait: Array  # of the exponential time whose whole part is the number of failures

    @classmethod
    def of(cls, probability: ArrayLike) -> "Probability":
        p = jnp.clip(jnp.asarray(probability, jnp.float32), 0, 1)
        return cls(p, jnp.where(p < 1, p * 2.0**31, jnp.inf), 1 / (1e-30 - jnp.log1p(-p)))

    def map(self, function: Callable[[Array], Array]) -> "Probability":
        return Probability(*map(function, self))


class SlotRandom(NamedTuple):
    """The 64-bit key of each sample for one slot.

    After a jump over idle slots, `window` holds the waiting times that end in this slot.
    """

    low: Array
    high: Array
    dither: Array  # uniform in [0, 1): the bits of a draw beyond its 31st
    window: tuple[Array, Array] | None = None
    waits: dict[int, Array] = {}  # by stream id, those that the jump has worked out

    @classmethod
    def for_slot(cls, stream: Array, slot: Array) -> "SlotRandom":
        low = fence(_mix(stream[0] + slot.astype(u32) * u32(_GOLDEN), stream[1]))
        high = fence(_mix(stream[1] ^ low, stream[0]))
        return cls(low, high, fence(fraction(_mix(high + low, stream[1]))))

    def draw(self, stream_id: int, item: Array) -> Array:
        """32 uniform bits. Distinct items never draw the same bits, so priorities never tie."""
        offset = u32(int(stream_id + 1) * 0x632BE5AB % 2**32)
        return _mix(item.astype(u32) * u32(_GOLDEN) + (self.low + offset), self.high ^ offset)

    def redraw(self, bits: Array) -> Array:
        """Bits that stay uniform once it is known how the trial of `bits` ended."""
        return bits * u32(_GOLDEN) + self.high

    def _uniform(self, bits: Array) -> Array:
        return _as_float(bits >> 1) + self.dither

    def _time(self, bits: Array, probability: Probability) -> Array:
        uniform = self._uniform(bits) * 2.0**-31
        return -jnp.log1p(-jnp.minimum(uniform, 1 - 2.0**-24)) * probability.mean_wait

    def wait(self, stream_id: int, item: Array, probability: Probability) -> Array:
        """A time whose whole part is the number of slots before a trial first succeeds."""
        return self._time(self.draw(stream_id, item), probability)

    def first_wait(
        self, stream_id: int, item: Array, probability: Probability, among: Array
    ) -> Array:
        """The least `wait` of some rows, or infinity. Trials that are alike take one logarithm."""
        if probability.p.ndim:
            return least(fence(self.wait(stream_id, item, probability)), among)
        inverted = largest(fence(jnp.where(among, ~self.draw(stream_id, item) | u32(1), 0)))
        return jnp.where(inverted > 0, self._time(~inverted, probability), jnp.inf)

    def bernoulli(
        self, stream_id: int, item: Array, probability: Probability, known: bool = False
    ) -> Array:
        """Whether a trial succeeds in this slot. The `known` items are those of `waits`.

        One whose first success fell in an idle slot changed nothing there, and has no memory.
        """
        uniform = self._uniform(self.draw(stream_id, item))
        if self.window is None:
            return uniform < probability.limit
        if probability.p.ndim:
            wait = self.waits[stream_id] if known else self.wait(stream_id, item, probability)
            start, end = self.window
            fresh = self._uniform(self.draw(_AGAIN + stream_id, item)) < probability.limit
            return jnp.where(wait < start, fresh, wait < end)
        # The window in the draw's own terms. Below its start, the draw is uniform again.
        start, end = (
            fence(-jnp.expm1(-time / probability.mean_wait) * (2.0**31 * margin))
            for time, margin in zip(self.window, _MARGINS, strict=True)
        )
        return jnp.where(uniform < start, uniform < start * probability.p, uniform < end)


def _as_float(bits: Array) -> Array:
    return bits.astype(jnp.int32).astype(jnp.float32)  # vectors convert signed numbers faster


def fraction(bits: Array) -> Array:
    """Uniform in [0, 1)."""
    return _as_float(bits >> 8) * 2.0**-24


def below(bits: Array, count: Array) -> Array:
    """Uniform over 0 to `count` - 1, in the type of `count`.

    A count gives the very same number in any type, as the two ends of a link must.
    """
    if count.dtype == np.uint8:
        return ((bits >> 8) * count >> 24).astype(count.dtype)
    exact = ((bits >> 16) * count + ((bits >> 8 & 255) * count >> 8) >> 16).astype(count.dtype)
    if count.dtype == np.uint16:
        return exact
    large = (fraction(bits) * _as_float(count)).astype(jnp.int32).astype(count.dtype)
    return jnp.where(count < 2**16, exact, large)


def pick_row(among: Array, bits: Array) -> tuple[Array, Array]:
    """One of the marked rows, uniformly and counted from 1, or 0; and how many are marked."""
    marks = narrowed(among, len(among))
    count = total(marks)
    return row_reaching(marks, fence(below(bits, count)), len(among)), count


def shuffle(key: Array, item: Array) -> Array:
    """A random permutation, chosen by `key`, of the numbers of 32 bits."""
    return _mix(item * u32(_GOLDEN) + key, key >> 16) * u32(_GOLDEN)
