"""Random numbers as a hash of (seed, sample, slot, purpose, item).

Both ends of a link reach the same decision with no message, and no number depends on how
the samples are split into blocks, threads or machines.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.base.checks import seed_value
from jaxcd.lanes.arrays import u32
from jaxcd.lanes.fence import fence

_GOLDEN = 0x9E3779B9
_FIRST, _SECOND = 0x21F0AAAD, 0x735A2D97  # multipliers found by the Hash Prospector project


class Purpose(enum.IntEnum):
    GENERATE = 0
    CONTEST = 1
    SWAP = 2
    SUCCEED = 3
    CONSUME = 4
    POLICY = 5  # and upwards, one for each pick a policy makes


def _mix(x: Array, salt: Array) -> Array:
    """A keyed bijection of 32 bits."""
    x = (x ^ (x >> 16)) * u32(_FIRST) + salt
    x = (x ^ (x >> 15)) * u32(_SECOND)
    return x ^ (x >> 15)


def _inverse(odd: int) -> np.uint32:
    return u32(pow(odd, -1, 2**32))


def seed_words(seed: Any) -> Any:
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


class Dice(NamedTuple):
    """The 64-bit key of each sample for one slot."""

    low: Array
    high: Array

    @classmethod
    def for_slot(cls, stream: Array, slot: Array) -> "Dice":
        low = fence(_mix(stream[0] + slot.astype(u32) * u32(_GOLDEN), stream[1]))
        return cls(low, fence(_mix(stream[1] ^ low, stream[0])))

    def _key(self, purpose: int) -> tuple[Array, Array]:
        offset = u32(int(purpose + 1) * 0x632BE5AB % 2**32)
        return self.low + offset, self.high ^ offset

    def draw(self, purpose: int, item: Array) -> Array:
        """32 uniform bits. Distinct items never draw the same bits, so priorities never tie."""
        start, salt = self._key(purpose)
        return _mix(item.astype(u32) * u32(_GOLDEN) + start, salt)

    def item(self, purpose: int, bits: Array) -> Array:
        """The item that drew `bits`: the inverse of `draw`."""
        start, salt = self._key(purpose)
        x = (bits ^ (bits >> 15) ^ (bits >> 30)) * _inverse(_SECOND)
        x = ((x ^ (x >> 15) ^ (x >> 30)) - salt) * _inverse(_FIRST)
        return ((x ^ (x >> 16)) - start) * _inverse(_GOLDEN)


def shuffle(key: Array, item: Array, bits: int) -> Array:
    """A random permutation, chosen by `key`, of the numbers of so many bits (16 or more)."""
    mask, half = u32(2**bits - 1), bits // 2
    x = (item * u32(_GOLDEN) + key) & mask
    x = ((x ^ (x >> half)) * u32(_FIRST) + (key >> 16)) & mask
    x = ((x ^ (x >> half)) * u32(_SECOND)) & mask
    return ((x ^ (x >> half)) * u32(_GOLDEN)) & mask


def threshold(probability: Array) -> Array:
    """A probability in units of 2**-31, in which both 0 and 1 are exact."""
    return jnp.round(jnp.clip(probability, 0, 1).astype(jnp.float32) * 2.0**31).astype(u32)


def heads(bits: Array, limit: Array) -> Array:
    return (bits >> 1) < limit
