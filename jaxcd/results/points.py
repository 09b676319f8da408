"""The parameters in which the points of a sweep differ, beside its axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcd.lazy import xr
from jaxcd.model.model import Model
from jaxcd.parameters import PARAMETERS
from jaxcd.policies.built_in import BUILT_IN
from jaxcd.results.datasets import point_dims
from jaxcd.results.provenance import point_models, settings_of

_WITHOUT_POINT_VALUES = "0.1.0", "0.2.0"


def with_values_of(result: xr.Dataset, models: Sequence[Model | None]) -> xr.Dataset:
    """Add each number that differs between the points' models; NaN where one has no single one.

    Policies may bring their own q, and a result does not hold them, so their q is always kept.
    """
    dims, found = point_dims(result), dict[str, Any]()
    shape, valid = [result.sizes[dim] for dim in dims], [x is not None for x in models]
    nodes = tuple(result["node"].values)
    same_nodes = all(x.network.nodes == nodes for x in models if x is not None)
    for name in (x for x, each in PARAMETERS.items() if each.is_number and x not in result):
        values = [getattr(model, name, np.nan) for model in models]
        numbers = np.array([x if isinstance(x, int | float) else np.nan for x in values])
        of_policy = name == "q" and name in settings_of(result).get("from_columns", [])
        if of_policy and same_nodes and any(map(np.ndim, values)):
            by_node = [np.broadcast_to(x, len(nodes)) for x in values]
            found[name] = (*dims, "node"), np.reshape(by_node, (*shape, -1))
        elif len(np.unique(numbers[valid])) > 1 or (of_policy and "policy" in dims):
            found[name] = dims, numbers.reshape(shape)
    return result.assign(found)


def with_point_values(result: xr.Dataset) -> xr.Dataset:
    """A sweep with each point's own parameters, also from a release that did not store them."""
    dims = point_dims(result) if result.attrs.get("kind") == "sweep" else []
    # A value of the paper's model sets no other but the cutoff, and that was always stored.
    plain = (name for name, x in PARAMETERS.items() if x.since == 1 and x.is_number)
    if set(dims) <= set(plain) or result.attrs.get("jaxcd_version") not in _WITHOUT_POINT_VALUES:
        return result
    filled = with_values_of(result, point_models(result))
    if "q" in filled.data_vars and "q" not in result and "policy" in dims:
        filled["q"] = filled["q"].where(filled["policy"].isin(list(BUILT_IN)))
    return filled
