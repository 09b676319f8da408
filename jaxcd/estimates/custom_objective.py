"""A user's own objective: a JAX function of measures, which it asks for by its arguments' names."""

import inspect
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.catalogue import by_word, metric_words
from jaxcd.engine.measures.definition import Measure
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.vector.fingerprint import fingerprint
from jaxcd.errors import InputError

_BY_POSITION = ("v", "k")

Objective = Callable[..., object]  # what it gives is checked when it is traced


def _argument_names(function: Objective, custom: Sequence[Measure]) -> list[str]:
    """The measures that it names; none if it takes v and k, under whatever names."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    if any(x.kind is x.VAR_POSITIONAL for x in parameters):
        return []
    names = [x.name for x in parameters if x.default is x.empty and x.kind is not x.VAR_KEYWORD]
    others = set(names) - set(_BY_POSITION)
    is_pair = len(names) == 2 and not (
        others and others <= metric_words() | {x.name for x in custom}
    )
    return [] if is_pair else names


def measures_of(
    function: Objective, with_demands: bool, custom: Sequence[Measure] = ()
) -> list[Measure]:
    names = _argument_names(function, custom) or _BY_POSITION
    return [
        by_word(name, with_demands, "measure among the objective's arguments", custom)
        for name in names
    ]


class CustomObjective:
    def __init__(self, function: Objective, measure_set: MeasureSet) -> None:
        names, self._measure_set = _argument_names(function, measure_set.custom), measure_set
        self._measures = measures_of(
            function, measure_set.model.demands is not None, measure_set.custom
        )
        if missing := [x.name for x in self._measures if x not in measure_set.measures]:
            raise InputError(
                f"the objective reads {missing[0]}, which is not measured; see measure= and pairs="
            )

        def of_rows(rows: list[jax.Array]) -> jax.Array:
            arrays = [
                measure_set.shaped(x.over, each, 0)
                for x, each in zip(self._measures, rows, strict=True)
            ]
            value = jnp.asarray(
                function(**dict(zip(names, arrays, strict=True))) if names else function(*arrays)
            )
            if value.shape:
                raise InputError(f"an objective must return one number, got shape {value.shape}")
            return value

        shapes = [
            jax.ShapeDtypeStruct((len(measure_set.rows(x.over)),), jnp.float32)
            for x in self._measures
        ]
        self._with_slopes = jax.value_and_grad(of_rows)
        self._of_rows, self._shapes = of_rows, shapes

    def digest(self) -> str:
        """Of its value and its slopes, which a custom rule may set apart."""
        return fingerprint(self._with_slopes, self._shapes) + "".join(
            f" {x.name}" for x in self._measures
        )

    def compiled(self) -> "CustomObjective":
        jax.eval_shape(self._of_rows, self._shapes)
        self._with_slopes = jax.jit(self._with_slopes)
        return self

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        """The value at a vector of readings, and its slope in each."""
        measure_set = self._measure_set
        rows = [measure_set.value(x, vector).astype(np.float32) for x in self._measures]
        value, cotangents = self._with_slopes(rows)
        slopes = (
            measure_set.pullback(x, vector, np.asarray(y))
            for x, y in zip(self._measures, cotangents, strict=True)
        )
        return float(value), np.sum(list(slopes), axis=0)
