"""A sweep over cuts. Each point is compared with the same model without its cut."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxcd.engine.measures.by_demand import why_never_served
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.errors import InfeasibleError, InputError, option
from jaxcd.estimates.rounds import Estimate
from jaxcd.model.cuts import EACH, CutLike, Fibres, cut_channels, cut_fibres
from jaxcd.model.model import Model
from jaxcd.network.repeaters import fibres
from jaxcd.planning.plan import plan_of
from jaxcd.planning.subnetwork import has_independent_channels, used_channels
from jaxcd.policies.built_in import is_planned
from jaxcd.policies.stored import demand_names
from jaxcd.results.datasets import ends_of, measures_in
from jaxcd.results.losses import harm_measure, loss
from jaxcd.results.provenance import plain


def cuts_by_label(model: Model, given: str | list[CutLike | None]) -> dict[str, Fibres]:
    """The fibres that each point of the axis cuts, beside those that the model has cut."""
    network = model.network
    if isinstance(given, str):
        is_cut = cut_channels(network, model.cut)
        every = fibres(model.arguments()["network"])
        cuts: list[Fibres] = [(x,) for x in every if not is_cut[cut_channels(network, (x,))].all()]
        if not cuts:
            raise InputError(f"{option('cut', EACH)} finds no fibre to cut in {network.name}")
    else:
        cuts = [cut_fibres(network, each) or () for each in given]
    labelled = {" + ".join(map(",".join, cut)) or "none": cut for cut in cuts}
    if not cuts or len(labelled) < len(cuts):
        raise InputError(f"cut has {'a value twice in its' if cuts else 'no values to'} sweep")
    return labelled


def spares_the_demands(model: Model, uncut: Model) -> bool:
    """Whether the demands are certain to get what they get without the cut.

    So it is if the plan stays the same and has no use for the cut channels.
    """
    if not (is_planned(model.policy) and has_independent_channels(model)):
        return False
    is_cut = cut_channels(model.network, model.cut) & ~cut_channels(model.network, uncut.cut)
    if is_cut[used_channels(uncut)].any() or model.cutoff != uncut.cutoff:
        return False
    return bool(plain(plan_of(model)) == plain(plan_of(uncut)))


def runs_to_share(uncut: dict[Model, Model]) -> dict[Model, Model]:
    """Of the points and their uncut models, those for which the uncut model's run will do."""
    return {x: y for x, y in uncut.items() if x is not y and spares_the_demands(x, y)}


def without_a_run(measure_set: MeasureSet, uncut: Estimate) -> Estimate:
    """For a cut that spares the demands. Only a run could tell the values of its own nodes."""
    network, values = measure_set.model.network, dict(uncut.values)
    is_cut = cut_channels(network, measure_set.model.cut)
    is_cut &= ~cut_channels(network, uncut.measure_set.model.cut)
    touched = np.isin(np.arange(len(network.nodes)), network.edges[is_cut])
    changes = {NODES: (touched, np.nan), CHANNELS: (is_cut, 0.0)}
    for measure in (x for x in measure_set.measures if x.over in changes):
        for name in values.keys() & {measure.name, f"{measure.name}_se"}:
            values[name] = np.where(*changes[measure.over], values[name])
    return uncut._replace(measure_set=measure_set, values=values)


def with_causes(result: xr.Dataset, points: Sequence[Model | InfeasibleError]) -> xr.Dataset:
    """`limited_by` says why a demand cannot be served at a point, and is empty where it can."""
    if "demand" not in result.dims:
        return result
    column = {pair: x for x, pair in enumerate(ends_of(result, DEMANDS))}
    causes = np.full((len(points), len(column)), "", object)
    for row, point in zip(causes, points, strict=True):
        if isinstance(point, Model) and point.demands is not None:
            pairs = demand_names(point.network, point.demands)
            row[[column[a, b] for a, b in pairs]] = why_never_served(point)
    return result.assign(limited_by=(result["rate"].dims, causes.reshape(result["rate"].shape)))


def with_losses(result: xr.Dataset) -> xr.Dataset:
    """The first point along `cut` has no cut. It becomes the `uncut_` values of the others."""
    uncut, result = result.isel(cut=0, drop=True), result.isel(cut=slice(1, None))
    harm = harm_measure(result)
    for measure in measures_in(result, DEMANDS) or [harm]:
        for name in (x for x in (measure.name, f"{measure.name}_se") if x in result):
            result[f"uncut_{name}"] = uncut[name].broadcast_like(result[name]).copy()
    result["converged"] = result["converged"] & uncut["converged"]
    result[f"{harm.name}_loss"], result[f"{harm.name}_loss_se"] = loss(result, harm)
    return result
