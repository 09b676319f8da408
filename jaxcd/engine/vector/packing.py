"""Named integer fields packed into as few 32-bit words as they need."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcd.engine.vector.arrays import u32


class Field(NamedTuple):
    name: str
    word: int
    shift: int
    bits: int


def plan_fields(**largest_values: int) -> tuple[Field, ...]:
    """Give each field the bits its largest value needs, opening a new word when one is full."""
    fields: list[Field] = []
    word = used = 0
    for name, value in largest_values.items():
        bits = max(1, value.bit_length())
        if bits > 32:
            raise OverflowError(f"{name} up to {value} does not fit 32 bits; use a smaller value")
        if used + bits > 32:
            word, used = word + 1, 0
        fields.append(Field(name, word, used, bits))
        used += bits
    return tuple(fields)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Record:
    """An array of records. `record["age"]` reads a field; a blank record is all zeros."""

    words: tuple[Array, ...]
    fields: tuple[Field, ...] = field(metadata={"static": True})

    @classmethod
    def blank(cls, fields: tuple[Field, ...], shape: tuple[int, ...]) -> "Record":
        return cls(tuple(jnp.zeros(shape, u32) for _ in range(fields[-1].word + 1)), fields)

    @classmethod
    def of(cls, fields: tuple[Field, ...], **values: ArrayLike) -> "Record":
        shape = jnp.broadcast_shapes(*map(jnp.shape, values.values()))
        return cls.blank(fields, shape).replace(**values)

    def _find(self, name: str) -> Field:
        return next(each for each in self.fields if each.name == name)

    def __contains__(self, name: str) -> bool:
        return any(each.name == name for each in self.fields)

    def __getitem__(self, name: str) -> Array:
        _, word, shift, bits = self._find(name)
        return (self.words[word] >> shift) & u32(2**bits - 1)

    def most(self, name: str) -> np.uint32:
        """The largest value that a field holds."""
        return u32(2 ** self._find(name).bits - 1)

    def has(self, name: str) -> Array:
        """Whether a field is nonzero."""
        _, word, shift, bits = self._find(name)
        return self.words[word] & u32((2**bits - 1) << shift) != 0

    def replace(self, **values: ArrayLike) -> "Record":
        words = list(self.words)
        for name, value in values.items():
            _, word, shift, bits = self._find(name)
            others = u32(2**32 - 1 - ((2**bits - 1) << shift))
            words[word] = (words[word] & others) | (jnp.asarray(value).astype(u32) << shift)
        return Record(tuple(words), self.fields)

    def increment(self, name: str, amount: Array | np.uint32 | int) -> "Record":
        _, word, shift, _ = self._find(name)
        words = list(self.words)
        words[word] += amount << u32(shift)
        return Record(tuple(words), self.fields)

    def map(self, function: Callable[..., Array], *others: "Record") -> "Record":
        return jax.tree.map(function, self, *others)

    def map_word(self, name: str, function: Callable[[Array], Array]) -> "Record":
        """Change only the word that holds a field."""
        words, word = list(self.words), self._find(name).word
        words[word] = function(words[word])
        return Record(tuple(words), self.fields)

    def keep(self, mask: Array) -> "Record":
        """Blank outside the mask."""
        return self.map(lambda word: jnp.where(mask, word, u32(0)))

    def overlay(self, mask: Array, other: "Record") -> "Record":
        """`other` inside the mask."""
        return self.map(lambda mine, theirs: jnp.where(mask, theirs, mine), other)
