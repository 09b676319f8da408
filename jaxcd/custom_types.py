"""Names for the kinds of value that pass between the parts of jaxcd."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Booleans: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = Integers | Booleans | Sequence[int] | slice  # whatever picks rows of an array

Json: TypeAlias = "Mapping[str, Json] | Sequence[Json] | str | int | float | bool | None"

Tree = TypeVar("Tree")  # a pytree whose structure a function keeps
