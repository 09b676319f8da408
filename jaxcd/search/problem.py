"""What to optimize: an objective and bounds on one vector of readings, and the variables of q."""

import copy
import math
from collections.abc import Mapping
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.custom_types import Floats, Integers, Json
from jaxcd.engine.measures.by_demand import WAITING
from jaxcd.engine.measures.by_node import USER_LINKS
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Measure
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.errors import InputError
from jaxcd.estimates.custom_objective import CustomObjective, Objective, measures_of
from jaxcd.estimates.group_means import group_means
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.standard_errors import lowest_and_error
from jaxcd.estimates.summary import MeasureValues, unseen_error
from jaxcd.model.model import Model
from jaxcd.model.timescales import Purpose, usual_q
from jaxcd.network.graph import Network
from jaxcd.network.groups import GroupsLike, node_groups
from jaxcd.policies.built_in import name_of
from jaxcd.policies.policy import PolicyFunction
from jaxcd.search.requirements import Place, Requirements, group_place, place_of

_TINY = 1e-30


class _RowMeans:
    """Each user or demand as the mean of some rows of a measure. Only a group has several."""

    def __init__(self, members: list[list[int]]) -> None:
        self.members, self._sizes = members, np.array(list(map(len, members)))
        self._rows = np.concatenate(members)
        self._owners = np.repeat(np.arange(len(members)), self._sizes)

    def means(self, every: Floats) -> Floats:
        return np.bincount(self._owners, every[self._rows]) / self._sizes

    def cotangent(self, slopes: Floats, rows: int) -> Floats:
        """From the slope in each mean, that in each row."""
        return np.bincount(self._rows, (slopes / self._sizes)[self._owners], rows).astype(float)


class Problem:
    """Its `value` is in the metric's own terms; its `gain` is always better when higher."""

    def __init__(
        self,
        model: Model,
        requirements: Requirements,
        objective: str | Objective,
        weights: object,
    ) -> None:
        self.model, self.requirements, self.metric = model, requirements, requirements.metric
        self._given, self._is_brief = (objective, weights), False
        network = model.network
        self.kind = "custom"
        if not callable(objective):
            self.kind = checks.choice("objective", objective, ("sum", "min", "log"))
        if weights is not None and self.kind not in ("sum", "log"):
            raise InputError("weights apply to the objectives 'sum' and 'log' only")
        self.weights = _weights(model, requirements, weights)
        self.sign = -1 if self.metric.less_is_better and not callable(objective) else 1
        self.users = network.select(list(requirements.users))

        named: list[Measure] = []
        if callable(objective):
            named = measures_of(objective, model.demands is not None, requirements.custom)
        chosen = set(map(network.index, requirements.paired))
        if any(x.over is PAIRS for x in named):
            chosen |= set(self.users)
        self.measure_set = MeasureSet(
            model, [*requirements.measures, *named], sorted(chosen), only=True
        )
        by_group = requirements.is_by_group
        self._places = _RowMeans(
            [self._rows_of(self.metric, x, by_group) for x in requirements.places]
        )
        self._bounded = [
            (x.measure, self._rows_of(x.measure, x.nodes, x.group)) for x in requirements.minimums
        ]
        self._custom: CustomObjective | None = None
        self.record: Json = self.kind
        if callable(objective):
            self._custom = CustomObjective(objective, self.measure_set)
            name = name_of(cast(PolicyFunction, objective))  # it is named as a policy is
            self.record = {"function": name, "digest": self._custom.digest()}
            self._custom.compiled()

    def _rows_of(self, measure: Measure, place: Place, is_group: bool) -> list[int]:
        """The one row of a user, demand or pair, or those of a group's nodes."""
        places = [(x,) for x in self.requirements.groups[place[0]]] if is_group else [place]
        return [
            self.measure_set.row_of(measure.over, list(map(self.model.network.index, x)))
            for x in places
        ]

    @property
    def purpose(self) -> Purpose:
        """Of the short run of a candidate."""
        waits = WAITING in self.measure_set.readings
        return Purpose.CANDIDATE_WITH_WAITS if waits else Purpose.CANDIDATE

    def for_model(self, model: Model) -> "Problem":
        """The same problem under another policy or q."""
        other = copy.copy(self)
        other.model, other.measure_set = model, self.measure_set.of_model(model)
        return other

    def for_point(self, model: Model) -> "Problem":
        """The same problem at a point of a sweep, whose network and demands may differ."""
        same_demands = np.array_equal(model.by_demand.pairs, self.model.by_demand.pairs)
        if self._custom or model.network != self.model.network or not same_demands:
            return Problem(model, self.requirements, *self._given)
        return self.for_model(model)

    def brief(self) -> "Problem":
        """The same problem, whose runs report nothing but what it reads and what demands get."""
        other = copy.copy(self)
        other._is_brief = True
        return other

    def reported(self, model: Model) -> MeasureSet:
        """All that a result reports, the problem's own measures included."""
        measure_set, network = self.measure_set, model.network
        if self._is_brief:
            by_demand = [x for x in MeasureSet(model).measures if x.over is DEMANDS]
            return MeasureSet(
                model, [*measure_set.measures, *by_demand], measure_set.chosen, only=True
            )
        some_users = model.demands is None and 1 < len(self.users) < len(network.users("all"))
        pairs = [x for x in MEASURES.values() if x.over is PAIRS and measure_set.chosen]
        asked = [
            *measure_set.measures,
            *pairs,
            *([USER_LINKS] if some_users else []),
            *self.requirements.custom,
        ]
        return MeasureSet(model, asked, measure_set.chosen, self.users if some_users else ())

    def vector(self, estimate: Estimate) -> Floats:
        """The readings of an estimate, with none at 0 that a rare event could have raised."""
        means = estimate.means
        return self.measure_set.by_reading(
            lambda x: np.where(
                x.is_real | (means[x].value > 0), means[x].value, means[x].unseen / 4
            )
        )

    def floored(self, vector: Floats, sample_slots: float) -> Floats:
        """As if each reading that no event has raised had seen half of one."""
        return np.maximum(
            vector,
            self.measure_set.by_reading(
                lambda x: -np.inf if x.is_real else x.event(self.model) / 2 / sample_slots
            ),
        )

    def objective(self, vector: Floats, softness: float = 0) -> tuple[float, Floats]:
        """The value, and its slope in each reading.

        With `softness`, the slope of the worst value is shared with those nearly as bad.
        """
        if self._custom:
            value, slope = self._custom(vector)
            if not np.isfinite([value, *slope]).all():
                raise InputError(
                    f"the objective or its gradient is not finite (value {value}) "
                    f"at the readings {vector.round(3)}"
                )
            return value, slope
        every = self.measure_set.value(self.metric, vector)
        values = self._places.means(every)
        if self.kind == "sum":
            value = float(self.weights @ values)
            slopes = self.weights
        elif self.kind == "log":
            values = np.maximum(values, _TINY)
            value = float(self.weights @ np.log(values))
            slopes = self.weights * (values > _TINY) / values
        else:
            value = self.sign * (self.sign * values).min()
            share = np.exp(-abs(values - value) / max(softness * abs(value), _TINY))
            slopes = share / share.sum()
        cotangent = self._places.cotangent(slopes, len(every))
        return float(value), np.nan_to_num(
            self.measure_set.pullback(self.metric, vector, cotangent)
        )

    def gain(self, vector: Floats) -> float:
        return float(np.nan_to_num(self.sign * self.objective(vector)[0], nan=-np.inf))

    def soft_gain(self, vector: Floats, softness: float) -> float:
        """In which the worst value is a mean that also counts those nearly as bad."""
        gain = self.gain(vector)
        # A user's measure can be negative, and then has no such mean.
        if self.kind != "min" or not math.isfinite(gain) or gain * self.sign < 0:
            return gain
        values = self._places.means(self.measure_set.value(self.metric, vector))
        ratios = np.maximum(values, _TINY) / (abs(gain) + _TINY)
        power = -self.sign / softness
        return float(gain * np.mean(ratios**power) ** (1 / power))

    def within_noise(self, estimate: Estimate, draws: int, errors: float = 1) -> Floats:
        """Vectors that the run might as well have given. Runs on one seed are moved alike."""
        noises = [estimate.means[reading].noise for reading in self.measure_set.readings]
        groups = max(x.shape[1] for x in noises)
        normal = np.random.default_rng(0).normal(0, errors, (draws, groups))
        vector = self.vector(estimate)
        steps = np.hstack([normal[:, : x.shape[1]] @ x.T for x in noises])
        is_real = self.measure_set.by_reading(lambda x: x.is_real)
        return np.maximum(vector + steps, np.where(is_real, -np.inf, vector / 2))

    def judge(self, estimate: Estimate) -> tuple[float, float]:
        """The objective of an estimate, and its standard error."""
        value, slope = self.objective(
            self.measure_set.by_reading(lambda x: estimate.means[x].value)
        )
        if self._custom:
            return value, self._error(estimate, slope)
        # From the values as they are reported, within their limits.
        values, errors = group_means(estimate, self.metric, self._places.members)
        if self.kind == "min":
            floor = min(self.sign * x for x in self.metric.limits)
            lowest, error = lowest_and_error(self.sign * values, errors, floor)
            return self.sign * lowest, error
        if self.kind == "log" and (values[self.weights > 0] <= 0).any():
            return -np.inf, np.nan
        terms = np.log(np.maximum(values, _TINY)) if self.kind == "log" else values
        at_floor = self.weights @ (errors * (values == 0))  # the error of the rows with no slope
        return float(self.weights @ terms), float(max(self._error(estimate, slope), at_floor))

    def rough_share(self, values: MeasureValues) -> float:
        """Two errors of a built-in objective as a share of it, if its terms were independent.

        For a sum of logarithms it is that of the geometric mean. It is NaN if there is no value.
        """
        own, errors = (self._places.means(values[self.metric.name + x]) for x in ("", "_se"))
        weights = self.weights / self.weights.sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.kind == "min":
                worst = np.argmin(self.sign * own)
                return float(2 * errors[worst] / abs(own[worst]))
            size = own if self.kind == "log" else weights @ own
            return float(2 * np.linalg.norm((weights * errors / size)[weights > 0]))

    def _error(self, estimate: Estimate, slope: Floats) -> float:
        """Of the objective's linearization, group by group, and of events that were not seen."""
        means, measure_set, floored = estimate.means, self.measure_set, self.vector(estimate)
        noise: dict[int, Floats] = {}  # pairs have fewer groups
        for reading, rows in measure_set.slices.items():
            part = slope[rows] @ means[reading].noise
            noise[len(part)] = noise.get(len(part), 0) + part
        model = estimate.measure_set.model
        raised = floored + measure_set.by_reading(lambda x: unseen_error(model, x, means[x]))
        unseen = abs(self.objective(raised)[0] - self.objective(floored)[0])
        return float(np.sqrt(sum((x**2).sum() for x in noise.values())) + unseen)

    def reached(self, vector: Floats) -> Floats:
        """The value that each minimum bounds."""
        values = {
            x: self.measure_set.value(x, vector) for x in {measure for measure, _ in self._bounded}
        }
        return np.array([values[measure][rows].mean() for measure, rows in self._bounded])

    def bounded_values(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """The value that each minimum bounds as a run reports it, and its standard error."""
        found = [group_means(estimate, measure, [rows]) for measure, rows in self._bounded]
        reached, errors = np.reshape(found, (-1, 2)).T
        return reached, errors

    def shortfalls(self, estimate: Estimate, is_strict: bool = False) -> list[str]:
        """Unless it `is_strict`, a minimum may be missed by two standard errors."""
        reached, errors = self.bounded_values(estimate)
        return self.requirements.shortfalls(reached, np.zeros_like(errors) if is_strict else errors)

    def slope_of_bounds(self, vector: Floats, weights: Floats) -> Floats:
        """The slope in each reading of a weighted sum of the bounded values."""
        cotangents: dict[Measure, Floats] = {}
        for (measure, own), weight in zip(self._bounded, weights, strict=True):
            rows = len(self.measure_set.rows(measure.over))
            cotangents.setdefault(measure, np.zeros(rows))[own] += weight / len(own)
        slopes = [
            self.measure_set.pullback(measure, vector, x) for measure, x in cotangents.items()
        ]
        return np.nan_to_num(np.sum(slopes, axis=0))

    def standing(self, vector: Floats) -> tuple[float, float]:
        """The objective, and the most that a minimum is missed by."""
        gaps = self.requirements.gaps(self.reached(vector))
        return self.objective(vector)[0], gaps.max(initial=0)

    def relative_gaps(self, vector: Floats) -> Floats:
        """By how much each minimum is missed, as a share of it."""
        bounds = np.array([max(abs(x.value), _TINY) for x in self.requirements.minimums])
        return self.requirements.gaps(self.reached(vector)) / bounds

    def rank(self, vector: Floats) -> tuple[float, float]:
        """Lower is better: first by the minimums."""
        return self.relative_gaps(vector).max(initial=0), -self.gain(vector)


def size_of(slope: Floats, vector: Floats) -> float:
    """An objective's scale: what it changes by if every reading doubles."""
    return float(abs(slope) @ abs(vector)) or 1.0


def _weights(model: Model, requirements: Requirements, weights: object) -> Floats:
    places, by_node = requirements.places, requirements.metric.over is NODES
    noun = "user" if by_node else "demand"

    def place(key: object) -> Place:
        if requirements.is_by_group:
            return group_place(key, places)
        return place_of(model.network, key, places, by_node)

    if isinstance(weights, Mapping):
        named: dict[Place, object] = {place(key): x for key, x in weights.items()}
        if named.keys() != set(places):
            raise InputError(f"weights must name every {noun}, and no other")
        weights = [named[place] for place in places]
    values = checks.numbers(
        "weights", np.ones(len(places)) if weights is None else weights, checks.NON_NEGATIVE
    )
    if values.shape != (len(places),) or not values.any():
        raise InputError(
            f"weights must be one per {noun} ({len(places)}) and not all 0, got {values.tolist()}"
        )
    return values


class Variables:
    """`groups[node]` is the variable that sets a node's q, or -1 if it keeps the model's.

    A variable moves on a level from 0 to 1, which is linear in q below the rate at which links
    come and go, and logarithmic above it.
    """

    def __init__(self, model: Model, groups: Integers) -> None:
        self.groups, self.count, self._q = groups, int(groups.max()) + 1, model.q
        self._span = math.log1p(1 / usual_q(model))
        self.start = self.summed(model.q) / self.summed(1.0)

    def q_by_node(self, values: Floats) -> Floats:
        return np.where(self.groups >= 0, values[self.groups], self._q)

    def summed(self, per_node: ArrayLike) -> Floats:
        """Sum values over the nodes of each variable."""
        free = self.groups >= 0
        values = np.broadcast_to(per_node, len(free))
        return np.bincount(self.groups[free], values[free]).astype(float)

    def at_level(self, level: float | Floats) -> Floats:
        return np.clip(np.expm1(self._span * level) / math.expm1(self._span), 0, 1)

    def level_of(self, values: float | Floats) -> Floats:
        return np.clip(np.log1p(values * math.expm1(self._span)) / self._span, 0, 1)

    def slope_at(self, level: Floats) -> Floats:
        """The derivative of q in the level."""
        return self._span * np.exp(self._span * level) / math.expm1(self._span)


def group_index(network: Network, per_node: bool, groups: GroupsLike | None) -> Integers:
    """For each node, the number of its group, or -1."""
    if groups is None:
        nodes = np.arange(len(network.nodes))
        return nodes if per_node else np.zeros_like(nodes)
    if per_node:
        raise InputError("give either per_node or groups; got both")
    index = np.full(len(network.nodes), -1)
    for number, members in enumerate(node_groups(network, groups).values()):
        index[network.select(members)] = number
    return index
