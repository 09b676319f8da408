"""What tables and pictures put first of a result, and what they add to one of an older release."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.engine.measures.catalogue import MEASURES, named
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Measure, Range
from jaxcd.lazy import xr
from jaxcd.model.model import Model
from jaxcd.parameters import PARAMETERS
from jaxcd.policies.built_in import BUILT_IN
from jaxcd.results.datasets import point_dims
from jaxcd.results.description import Described
from jaxcd.results.provenance import point_models

CLEAR = 3  # standard errors by which a gain must stand out, since many channels are compared
_WITHOUT_POINT_VALUES = "0.1.0", "0.2.0"  # their sweeps stored only the axes and the cutoff


def bounded_measures(result: xr.Dataset) -> list[Measure]:
    """Those on which a minimum or a maximum was set."""
    names = (each["metric"] for each in Described(result).requirements.get("minimums", []))
    return list(map(named, dict.fromkeys(names)))


def usual_measure(over: Range) -> Measure:
    """The one that the tolerance bounds, or else the first."""
    return max((x for x in MEASURES.values() if x.over is over), key=lambda x: x.bounded)


def requested_rates(result: xr.Dataset) -> Floats:
    """Per slot, as the stored model has them."""
    demands = Described(result).model.get("demands")
    return np.array(demands["rates"]) if demands else np.zeros(result.sizes.get("demand", 0))


def is_saturated(result: xr.Dataset) -> Booleans:
    """For each demand, whether it asks in every slot. Its share served then says nothing."""
    return np.asarray(requested_rates(result) == 1)


def usual_for_demands(result: xr.Dataset) -> Measure:
    """The share served, or the rate if every demand is saturated."""
    saturated = is_saturated(result)
    return MEASURES["rate"] if saturated.size and saturated.all() else usual_measure(DEMANDS)


def worth_showing(result: xr.Dataset, name: str) -> bool:
    """Every measure is, but for the share served if every demand is saturated."""
    return name != "service" or usual_for_demands(result).name == name


def own_measure(result: xr.Dataset, otherwise: Range = NODES) -> Measure:
    """The metric that the study was for. One that names none, and has a goal, was for v."""
    stated = Described(result).requirements or Described(result).settings
    has_goal = {"minimums", "objective"} & stated.keys()
    usual = usual_measure(NODES if has_goal else otherwise)
    found = Described(result).measures.get(stated.get("metric", ""), usual)
    return usual_for_demands(result) if found is usual_measure(DEMANDS) else found


def leading_measure(result: xr.Dataset) -> Measure:
    """The study's metric, or else with demands their share served."""
    return own_measure(result, DEMANDS if usual_measure(DEMANDS).name in result else NODES)


def compared_measure(result: xr.Dataset) -> Measure:
    """The study's metric if it is by demand, or else the share served."""
    own = leading_measure(result)
    return own if own.over is DEMANDS else usual_for_demands(result)


def with_baseline_rates(result: xr.Dataset) -> xr.Dataset:
    """A design stores its baselines' shares served, which of saturated demands are their rates."""
    if "rival_service" not in result or not is_saturated(result).all():
        return result
    return result.assign(
        rival_rate=result["rival_service"], rival_rate_se=result["rival_service_se"]
    )


def ranges_shown(result: xr.Dataset, full: bool = False) -> list[Range]:
    """With demands, the demands are the answer: nodes and channels follow only if asked for."""
    if full or "demand" not in result.dims:
        return [DEMANDS, *(over for over in Range if over.dims and over is not DEMANDS)]
    names = [leading_measure(result).name, *Described(result).settings.get("measure", [])]
    names += [x.name for x in (*bounded_measures(result), *Described(result).custom_measures)]
    return list(dict.fromkeys([DEMANDS, *(named(name).over for name in names), PAIRS]))


def convergence_warning(result: xr.Dataset) -> str:
    """What a table or picture says of a result that has not converged; else empty."""
    if "converged" not in result:
        return ""
    failed = ~result["converged"] & result.get("valid", True)
    if not failed.any():
        return ""
    where = f" at {int(failed.sum())} of {failed.size} points" if failed.size > 1 else ""
    why = ", since the search was cut short" if np.any(result.get("cut_short", False)) else ""
    return f"NOT CONVERGED{where}{why}"


def worst_first(values: Floats, less_is_better: bool) -> Integers:
    """The order along the last axis. Who has no value got nothing, and is worst."""
    gains = np.nan_to_num(-values if less_is_better else values, nan=-np.inf)
    return np.argsort(gains, axis=-1, kind="stable")


def with_gains(result: xr.Dataset) -> xr.Dataset:
    """Sensitivities of 0.1.0 have only derivatives, of objectives of which more is better."""
    if "gain" in result:
        return result
    gain, error = (result[name] * result["p_gen"] / 100 for name in ("d_p_gen", "d_p_gen_se"))
    return result.assign(gain=gain, gain_se=error, gain_is_clear=gain > CLEAR * error)


def with_values_of(result: xr.Dataset, models: Sequence[Model | None]) -> xr.Dataset:
    """Add each number that differs between the points' models; NaN where one has no single one.

    Policies may bring their own q, and a result does not hold them, so their q is always kept.
    """
    dims, found = point_dims(result), dict[str, object]()
    shape, valid = [result.sizes[dim] for dim in dims], [x is not None for x in models]
    nodes = tuple(result["node"].values)
    same_nodes = all(x.network.nodes == nodes for x in models if x is not None)
    for name in (x for x, each in PARAMETERS.items() if each.is_number and x not in result):
        values = [getattr(model, name, np.nan) for model in models]
        numbers = np.array([x if isinstance(x, int | float) else np.nan for x in values])
        of_policy = name == "q" and name in Described(result).settings.get("from_columns", [])
        if of_policy and same_nodes and any(map(np.ndim, values)):
            by_node = [np.broadcast_to(x, len(nodes)) for x in values]
            found[name] = (*dims, "node"), np.reshape(by_node, (*shape, -1))
        elif len(np.unique(numbers[valid])) > 1 or (of_policy and "policy" in dims):
            found[name] = dims, numbers.reshape(shape)
    return result.assign(found)


def with_point_values(result: xr.Dataset) -> xr.Dataset:
    """A sweep with each point's own parameters, also from a release that did not store them."""
    dims = point_dims(result) if Described(result).kind == "sweep" else []
    # A value of the paper's model sets no other but the cutoff, and that was always stored.
    plain = (name for name, x in PARAMETERS.items() if x.since == 1 and x.is_number)
    if set(dims) <= set(plain) or result.attrs.get("jaxcd_version") not in _WITHOUT_POINT_VALUES:
        return result
    filled = with_values_of(result, point_models(result))
    if "q" in filled.data_vars and "q" not in result and "policy" in dims:
        filled["q"] = filled["q"].where(filled["policy"].isin(list(BUILT_IN)))
    return filled
