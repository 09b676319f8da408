"""From exact sums to means and their errors, also where few events were seen or the run drifts.

Control variates lower the variance at no cost in bias. A control is a sum of Bernoulli draws less
their probabilities, so its mean is zero. The totals of the groups of samples are regressed on the
controls, and what those explain is taken away. Unlike in the textbook, each group's coefficients
come from the other groups alone (leave-one-out cross-fitting), the fit has a small ridge, and
controls of rare draws are left out.

The test for drift, like Geweke's diagnostic, compares the means of an early and a late window. The
samples are independent, so a paired t test over their groups takes the place of a spectral estimate
of the variance. A significant change counts only if the bias that it implies matters beside the
error.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.engine.kernels.averaging import is_watched
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, Measure, Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.work import Sums, group_sizes
from jaxcd.engine.state import Engine
from jaxcd.estimates.averages import Average
from jaxcd.estimates.standard_errors import (
    FEW_EVENTS,
    UNSEEN_EVENTS,
    critical_value,
    mean_and_error,
    mean_and_noise,
    size_of_noise,
)
from jaxcd.model.model import Model
from jaxcd.network.paths import adjacency_matrix
from jaxcd.planning import reach

_VARIANCE_WORTH_CUTTING = 0.85
_MOST_HOPS, _GROUPS_FOR_A_CONTROL = 2, 7
_RIDGE = 1e-3
_MAX_ERRORS_FROM_ZERO, _MIN_GROUPS = 3.5, 16
_ROWS_AT_ONCE = 1024
_SLIGHT = 0.02  # a drift, as a share of the value
_ROUNDING = 1e-6  # likewise, in a reading of floats


class Mean(NamedTuple):
    """A reading's mean per slot."""

    value: Floats  # [rows]
    noise: Floats  # [rows, groups] independent parts of its error
    unseen: Floats  # [rows] what events too rare to have shown, or a slight drift, could add


Means = dict[Reading, Mean]
# Each measure by name, its error with `_se`, and with `_few` the rows that rest on few events.
MeasureValues = dict[str, NDArray[Any]]


class Run(NamedTuple):
    """The samples from `first` on of one recipe."""

    recipe: Average
    first: int
    sums: Sums

    def filled(self, totals: Integers) -> tuple[Floats, Integers]:
        """Totals [..., groups] without the groups that have no sample, and the others' sizes."""
        sizes = group_sizes(self.first, self.sums.samples, totals.shape[-1])
        return totals[..., sizes > 0].astype(float), sizes[sizes > 0]


def _is_random(measure_set: MeasureSet, reading: Reading) -> Booleans | bool:
    model = measure_set.model
    return not reach.is_certain(model) and reading.possible(model, measure_set.rows(reading.over))


def can_be_rare(measure_set: MeasureSet, reading: Reading) -> Booleans:
    """The rows in which a run may have missed something."""
    return np.where(reading.ruled_out(measure_set.model), False, _is_random(measure_set, reading))


def unseen_error(model: Model, reading: Reading, mean: Mean) -> Floats:
    """What the `unseen` adds to an error: nothing to a value that the model alone decides.

    There it still serves a search as a floor, since a model nearby may have such events.
    """
    if not mean.unseen.any():
        return mean.unseen
    return np.where(reading.ruled_out(model), 0, mean.unseen)


def _rests_on_few(totals: Floats, sizes: Integers) -> Booleans:
    """Many groups have just the same extreme value only if what moves it is rare."""
    averages = totals / sizes
    tied = [(averages == x(averages, -1, keepdims=True)).sum(-1) for x in (np.min, np.max)]
    return np.maximum(*tied) >= max(2, len(sizes) / 4)


def _widening(model: Model, reading: Reading, own: Floats) -> Iterator[Floats]:
    """A row's own controls; for a node, then also their sums over one hop, and over two."""
    yield own
    count, nodes, groups = own.shape
    rings = min(_MOST_HOPS + 1, groups // (_GROUPS_FOR_A_CONTROL * count))
    if reading.over is NODES and rings > 1:
        adjacent, sums = adjacency_matrix(nodes, model.network.edges), list(own)
        while len(sums) < rings * count:
            sums += [adjacent @ x for x in sums[-count:]]
            yield np.array(sums)


def _size_of_an_event(
    model: Model, reading: Reading, slots: int, totals: Floats, sizes: Integers
) -> Floats | float:
    event = min(reading.event(model), slots)
    if not reading.is_real:
        return event
    # Its unit is unknown, so the largest event seen counts too.
    usual = np.median(totals / sizes, axis=-1, keepdims=True) * sizes
    return np.maximum(event, abs(totals - usual).max(-1))


def _apply_controls(
    mean: Floats,
    noise: Floats,
    rows: Integers,
    totals: Floats,
    sizes: Integers,
    widening: Iterator[Floats],
) -> None:
    """In place. A row takes each wider set of controls for as long as that cuts its variance."""
    for some in widening:
        cut, less = mean_and_noise(without_controls(totals[rows], some[:, rows], sizes), sizes)
        less *= (1 + len(some) / len(sizes)) ** 0.5  # the fits share most of their groups
        pays = (less**2).sum(-1) < _VARIANCE_WORTH_CUTTING * (noise[rows] ** 2).sum(-1)
        rows = rows[pays]
        mean[rows], noise[rows] = cut[pays], less[pays]
        if not len(rows):
            break


def _mean(measure_set: MeasureSet, engine: Engine, run: Run, reading: Reading) -> Mean:
    (recipe, _, sums), scale = run, reading.scale(engine)
    if reading.peak:
        value = sums.highest[reading.name][0] / scale
        return Mean(value, np.zeros((len(value), 0)), np.zeros_like(value))
    totals, sizes = run.filled(sums.added.measured(reading))
    mean, noise = mean_and_noise(totals, sizes)
    few, unseen = _rests_on_few(totals, sizes), np.zeros_like(mean)
    if few.any():
        event = _size_of_an_event(measure_set.model, reading, recipe.slots, totals, sizes)
        unseen += (few & _is_random(measure_set, reading)) * (UNSEEN_EVENTS * event / sizes.sum())

    if reading.controls and reading.over.noun in sums.added.controls and not few.all():
        controls, _ = run.filled(sums.added.controls[reading.over.noun])
        widening = _widening(measure_set.model, reading, controls)
        _apply_controls(mean, noise, np.flatnonzero(~few), totals, sizes, widening)
    slots, known = recipe.slots, np.broadcast_to(reading.known(measure_set.model), mean.shape)
    noise[~np.isnan(known)] = 0
    value = np.where(np.isnan(known), mean / slots / scale, known)
    return Mean(value, noise / slots / scale, unseen / slots)


def means_of(measure_set: MeasureSet, engine: Engine, run: Run) -> Means:
    return {x: _mean(measure_set, engine, run, x) for x in measure_set.readings}


class Uncertain(NamedTuple):
    """The means of a measure's readings, and what they may be off by."""

    model: Model
    means: list[Floats]
    unseen: list[Floats]
    spread: Callable[[list[Floats]], Floats]  # the error of their sum with some weights

    def value_and_error(self, measure: Measure) -> tuple[Floats, Floats]:
        """Two errors reach no further than to the far end of the measure's limits."""
        (value, error), (low, high) = self._linearized(measure), measure.limits
        flat = (value == low) & ((error == 0) | (high < np.inf))
        if len(self.means) > 1 and flat.any():
            error = np.where(flat, np.fmax(error, (self._highest(measure) - low) / 2), error)
        return value, np.minimum(error, np.maximum(value - low, high - value) / 2)

    def _linearized(self, measure: Measure) -> tuple[Floats, Floats]:
        """The error is widened by how far the measure would move, had the unseen happened."""
        value = measure.value(self.model, self.means)
        moved = measure.value(self.model, list(map(np.add, self.means, self.unseen)))
        return value, self.spread(measure.slopes(self.model, self.means)) + abs(moved - value)

    def _highest(self, measure: Measure) -> Floats:
        """For a measure that has no slope at its floor, as a key rate below its threshold.

        Its first reading counts events, and each other one adds up a share of each. All of them
        are taken to the ends of their intervals.
        """

        def ends(derive: Callable[..., Floats]) -> tuple[Floats, Floats]:
            value, error = self._linearized(dataclasses.replace(measure, derive=derive))
            return value - 2 * error, value + 2 * error

        _, count = ends(lambda _, *means: means[0])
        shares = (ends(lambda _, *x, i=i: x[i] / x[0]) for i in range(1, len(self.means)))
        sums = [(count * np.fmax(low, 0), count * np.fmin(high, 1)) for low, high in shares]
        corners = itertools.product([count], *sums)
        return np.fmax.reduce([measure.value(self.model, list(x)) for x in corners])


def _spread(noise: list[Floats]) -> Callable[[list[Floats]], Floats]:
    return lambda weights: size_of_noise(np.einsum("ir,irg->rg", weights, noise))


def summarize(measure_set: MeasureSet, means: Means) -> MeasureValues:
    model, values = measure_set.model, MeasureValues()
    for measure in measure_set.measures:
        readings, name = measure.readings_in(model), measure.name
        mean, noise = [means[x].value for x in readings], [means[x].noise for x in readings]
        unseen = [unseen_error(model, x, means[x]) for x in readings]
        if measure.statistic:
            continue
        if not measure.is_average:
            values[name] = measure.value(model, mean)
            continue
        value, error = Uncertain(model, mean, unseen, _spread(noise)).value_and_error(measure)
        # Noise can take an estimate past a limit, as when more requests came than were expected.
        values[name], values[f"{name}_se"] = value.clip(*measure.limits), error
        few = [abs(x) * UNSEEN_EVENTS < y * FEW_EVENTS for x, y in zip(mean, unseen, strict=True)]
        values[f"{name}_few"] = np.any(few, axis=0)
    return values


def without_controls(totals: Floats, controls: Floats, sizes: Integers) -> Floats:
    """`totals` [rows, groups] less what `controls` [count, rows, groups] explain of them.

    Each group's coefficients are fitted on the other groups alone, so the mean stays unbiased.
    """
    starts = range(0, len(totals), _ROWS_AT_ONCE)
    rows = (slice(start, start + _ROWS_AT_ONCE) for start in starts)
    return np.concatenate([_fit(totals[x], controls[:, x], sizes) for x in rows])


def _reliable(controls: Floats) -> Booleans:
    """Which controls, each of norm 1, come from draws that had both outcomes often.

    Until a draw's rare outcome has occurred, its control is far from zero on average, and a fit
    would extrapolate. Once it has occurred a few times, a few groups hold all of the control.
    """
    groups = controls.shape[-1]
    centred = abs(controls.sum(-1)) < _MAX_ERRORS_FROM_ZERO
    return centred & (((controls**2) ** 2).sum(-1) * min(_MIN_GROUPS, groups / 8) < 1)


def _fit(totals: Floats, controls: Floats, sizes: Integers) -> Floats:
    controls = controls / (np.linalg.norm(controls, axis=-1, keepdims=True) + 1e-30)
    controls = np.moveaxis(controls * _reliable(controls)[..., None], 0, 1)
    level = np.broadcast_to(sizes / np.linalg.norm(sizes), (len(totals), 1, len(sizes)))
    design = np.concatenate([level, controls], axis=1)  # [rows, 1 + count, groups]
    ridge = np.diag([0, *[_RIDGE] * controls.shape[1]])
    influence = np.linalg.inv(design @ design.swapaxes(1, 2) + ridge) @ design
    fitted = influence @ totals[..., None]
    # Leaving a group out moves the fit by its influence, times its leave-one-out residual.
    residual = (totals - (design * fitted).sum(1)) / (1 - (design * influence).sum(1))
    return totals - (controls * (fitted - influence * residual[:, None])[:, 1:]).sum(1)


def _biases(run: Run, readings: list[Reading]) -> Iterator[Floats]:
    """For each reading, the bias per slot that a significant change implies; 0 in other rows.

    Late burn-in is compared with the slots after it, and the first half of those with the
    second, group by group.
    """
    recipe, _, sums = run
    late, first, second = (float(size) for size in np.diff(recipe.marks))
    slots = float(recipe.slots)
    # Each contrast with the divisor that turns it into the bias it implies.
    contrasts = [([slots, -late, -late], slots**2), ([0, second, -first], 2 * first * second)]
    rows = sum(sums.added.readings[reading.name].shape[-2] for reading in readings)
    critical = critical_value(2 * rows, min(recipe.groups, int(sums.samples)))
    for reading in readings:
        parts, sizes = run.filled(sums.added.parts(reading))
        bias = np.zeros(parts.shape[1])
        for weights, divisor in contrasts:
            change, error = mean_and_error(np.tensordot(weights, parts, 1), sizes)
            significant = abs(change) > critical * error
            bias = np.maximum(bias, significant * abs(change) / max(1, divisor))
        yield bias


def _is_incidental(measure_set: MeasureSet, reading: Reading) -> bool:
    """In a run about demands, what is neither theirs nor bounded by the tolerance."""
    bounded = any(x.bounded and reading in x.readings for x in measure_set.measures)
    return reading.over is not DEMANDS and not bounded


def judge_drift(
    measure_set: MeasureSet,
    engine: Engine,
    run: Run,
    means: Means,
    negligible: float,
    about_demands: bool,
    tolerated: float = 0,
) -> tuple[list[str], Means]:
    """The readings that still change with time somewhere, and the means with their errors widened.

    A bias counts above a quarter of the standard error; or above `negligible`, if nothing is
    random. In a reading that is incidental, a slight one joins the error instead. So does any in
    a load: a channel that no demand uses makes links almost by the clock, for very many cutoffs.
    So does one within the share of its value that is `tolerated`.
    """
    watched, moving, means = [x for x in means if is_watched(x)], [], dict(means)
    for reading, unscaled in zip(watched, _biases(run, watched), strict=True):
        mean, bias = means[reading], unscaled / reading.scale(engine)
        error = size_of_noise(mean.noise)
        judged = (mean.unseen == 0) | (error == 0)  # a few events fall unevenly by chance
        judged &= np.isnan(reading.known(measure_set.model))
        biased = judged & (bias > np.where(error > 0, error / 4, negligible))
        biased &= bias > reading.is_real * _ROUNDING * abs(mean.value)
        harmless = (bias <= _SLIGHT * abs(mean.value)) | (reading.over is CHANNELS)
        slight = biased & harmless & (about_demands and _is_incidental(measure_set, reading))
        slight |= biased & (bias <= tolerated * abs(mean.value))
        means[reading] = mean._replace(unseen=mean.unseen + slight * bias)
        if (biased & ~slight).any():
            moving.append(reading.name)
    return moving, means
