"""The outcomes at the points of a sweep as one dataset, with what each cut or addition changes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd.engine.measures.by_demand import why_never_served
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.errors import InputError
from jaxcd.model.model import Model
from jaxcd.network.groups import NodeGroups
from jaxcd.parameters import PARAMETERS
from jaxcd.policies.built_in import name_of
from jaxcd.policies.stored import demand_names
from jaxcd.questions.sweep_points import Grid, Point
from jaxcd.questions.sweep_runs import PointOutcome
from jaxcd.results import datasets, gains
from jaxcd.results.focus import with_values_of
from jaxcd.results.groups import with_groups
from jaxcd.results.losses import harm_measure, loss
from jaxcd.results.provenance import Attributes
from jaxcd.variables import ADDITION, CASE, CUT, GROUP, SCAN, Role, ValuePart

# What a sweep's result holds beside its measures and their errors.
_RESULT_NAMES = (
    *("node", "node_a", "node_b", "demand", "channel", "source", "target", "few_events", "valid"),
    *("converged", "pareto", "feasible", "optimal", "objective", "ceiling", "simulated"),
    *("limited_by", "tied", "best"),
)


def check_names(grid: Grid, measures: Iterable[str], has_groups: bool) -> None:
    """Before the work: no two values of the result may share a name."""
    taken = {*measures, *_RESULT_NAMES}
    further = [CASE] if grid.cases else []
    further += [GROUP, *map(Role.GROUP.of, taken)] if has_groups else []
    further += [*gains.NAMES, *map(Role.BEFORE.of, taken)] if grid.additions else []
    further += ["q_se", "q_flat"] if grid.groups else []
    if clash := taken.intersection(further):
        raise InputError(f"this sweep has a value named {clash.pop()!r}, so rename that measure")
    for part in (ValuePart.DOUBT, ValuePart.ERROR):
        taken |= set(map(part.of, taken))
    own = {CASE} if grid.cases else set()
    own |= {ADDITION} if grid.additions else set()
    for name in (grid.labels.keys() - own) | grid.values.keys():
        if name in taken or name in further:
            kind = "policy's parameter" if name in grid.values else "group's axis"
            raise InputError(
                f"the {kind} {name!r} cannot be swept, since the result has a value of that name; "
                "rename it"
            )


class SweepResults:
    """The outcomes of one grid, or of the grids of a budget's scans."""

    def __init__(
        self, grids: Sequence[Grid], outcomes: Mapping[Model, PointOutcome], is_budget: bool = False
    ) -> None:
        self._grids, self._first, self._outcomes = grids, grids[0], outcomes
        scans = {SCAN: list(range(1, len(grids) + 1))} if is_budget else {}
        self._labels: dict[str, list[Any]] = scans | self._first.labels
        self._points = [point for grid in grids for point in grid.points]
        self._found = [outcomes[x] if isinstance(x, Model) else None for x in self._points]
        self._references = {x: y.reference for grid in grids for x, y in grid.differences.items()}

    def _variable(self, values: ArrayLike, *more: str) -> xr.Variable:
        """From a value, or a row over `more` dimensions, for each point."""
        shape = *map(len, self._labels.values()), *np.shape(values)[1:]
        return xr.Variable((*self._labels, *more), np.reshape(values, shape))

    def dataset(
        self, attributes: Attributes, groups: NodeGroups, has_objective: bool
    ) -> xr.Dataset:
        networks = (network for grid in self._grids for network in grid.networks)
        nodes = list(dict.fromkeys(name for network in networks for name in network.nodes))
        estimates = [x and x.estimate for x in self._found]
        result = datasets.of_estimates(estimates, self._labels, nodes).assign_attrs(attributes)
        result["valid"] = self._variable([x is not None for x in self._found])
        result = self._with_parameters(result)
        if has_objective:
            objectives = np.array([x.objective if x else (np.nan, np.nan) for x in self._found])
            result["objective"], result["objective_se"] = map(self._variable, objectives.T)
        result = with_groups(result, groups, [x.by_group if x else {} for x in self._found])
        result.attrs["problem"] = self._problem()
        if not self._first.compared:
            return result
        result["simulated"] = self._variable([bool(x and x.is_simulated) for x in self._found])
        result = _with_causes(result, self._points)
        if self._first.cuts:
            return _with_losses(result)
        return gains.with_gains_of_additions(_compared(result, ADDITION, Role.BEFORE))

    def _with_parameters(self, result: xr.Dataset) -> xr.Dataset:
        """Those that follow from the axes."""
        grid, points = self._first, self._points
        if "cutoff" not in grid.values:
            cutoffs = [getattr(point, "cutoff", 0) for point in points]
            result["cutoff"] = self._variable([np.nan if np.ndim(x) else x for x in cutoffs])
        if grid.groups:
            nodes = list(result["node"].values)
            result["q"] = self._variable([_q_at(point, nodes) for point in points], "node")
        # A cut sets p_gen to 0, which makes that no parameter of the point.
        references = [self._references[x] if isinstance(x, Model) else None for x in points]
        result = with_values_of(result, references)
        if not grid.cases:
            return result
        for name in (x for x, y in PARAMETERS.items() if y.is_word and x not in result.variables):
            words = [_word(getattr(x, name, "")) for x in references]
            if len(set(words) - {""}) > 1:
                result[name] = self._variable(datasets.names(words))
        # As for an axis, tables then show rates and times in each point's own slots.
        return result.set_coords("slot_time") if "slot_time" in result else result

    def _problem(self) -> str:
        """A point has not converged if the one that it is compared with has not."""
        points = [point for grid in self._grids for point in grid.shown_points()]
        own = {model: x.estimate.problem for model, x in self._outcomes.items()}
        causes = [own[x] or own[self._references[x]] for x in points if isinstance(x, Model)]
        kinds: dict[str, Sequence[object]] = {
            "have no valid cutoff": [point for point in points if not isinstance(point, Model)],
            "have not converged": [cause for cause in causes if cause],
        }
        return "; ".join(
            f"{len(x)} of {len(points)} points {kind} (the first: {x[0]})"
            for kind, x in kinds.items()
            if x
        )


def _word(value: Any) -> str:
    return name_of(value) if callable(value) else str(value)


def _q_at(point: Point, nodes: list[str]) -> list[float]:
    own = {}
    if isinstance(point, Model):
        q = np.broadcast_to(point.q, len(point.network.nodes))
        own = dict(zip(point.network.nodes, q.tolist(), strict=True))
    return [own.get(node, np.nan) for node in nodes]


def _with_causes(result: xr.Dataset, points: Sequence[Point]) -> xr.Dataset:
    """`limited_by` says why a demand cannot be served at a point, and is empty where it can."""
    if "demand" not in result.dims:
        return result
    column = {pair: x for x, pair in enumerate(datasets.ends_of(result, DEMANDS))}
    causes = np.full((len(points), len(column)), "", object)
    for row, point in zip(causes, points, strict=True):
        if isinstance(point, Model) and point.demands is not None:
            pairs = demand_names(point.network, point.demands)
            row[[column[a, b] for a, b in pairs]] = why_never_served(point)
    return result.assign(limited_by=(result["rate"].dims, causes.reshape(result["rate"].shape)))


def _compared(result: xr.Dataset, axis: str, role: Role) -> xr.Dataset:
    """The axis starts with the reference. Its values go to the other points, in that role."""
    reference, result = result.isel({axis: 0}, drop=True), result.isel({axis: slice(1, None)})
    measures = datasets.measures_in(result, DEMANDS) or [harm_measure(result)]
    subjects = [x.name for x in measures] + (["objective"] if role is Role.BEFORE else [])
    for subject in subjects:
        for part in (x for x in (ValuePart.VALUE, ValuePart.ERROR) if x.of(subject) in result):
            name = part.of(subject)
            result[part.of(role.of(subject))] = reference[name].broadcast_like(result[name]).copy()
    return result.assign(converged=result["converged"] & reference["converged"])


def _with_losses(result: xr.Dataset) -> xr.Dataset:
    result, harm = _compared(result, CUT, Role.UNCUT), harm_measure(result)
    result[f"{harm.name}_loss"], result[f"{harm.name}_loss_se"] = loss(result, harm)
    return result
