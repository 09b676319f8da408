"""From exact sums to means, standard errors and a test for drift."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from jaxcd.base.checks import Floats
from jaxcd.measures.probes import fidelity_scale
from jaxcd.running.averaging import Average
from jaxcd.running.sums import WORST, Sums, combination
from jaxcd.running.work import Simulation

_FALSE_ALARM = 1e-3


def summarize(simulation: Simulation, recipe: Average, sums: Sums) -> dict[str, Floats]:
    """Each reading's mean per slot, and its standard error under the name with `_se`."""
    values: dict[str, Any] = {}
    for name in ("v", "k", "served", "links", "connected", "weighted"):
        if name in sums:
            parts = [0, 1, 1] if name in ("v", "k") else [1, 0][: len(sums[name])]
            mean, error = combination(sums, name, parts)
            values[name], values[f"{name}_se"] = mean / recipe.slots, error / recipe.slots
    if WORST in sums:
        values |= _fidelity(sums, fidelity_scale(simulation.engine))
    if size := simulation.probe.paired_nodes:
        for name in ("links", "links_se", "connected", "connected_se"):
            table = np.full((size, size), np.nan)
            table[np.tril_indices(size, -1)] = values[name]
            values[name] = np.fmax(table, table.T)
    return values


def _fidelity(sums: Sums, scale: int) -> dict[str, Floats]:
    """The mean is a ratio of two sums, with its error from the residual sum - mean · count."""
    count, total = sums["served"].astype(object)
    square = sums["served^2"].astype(object)
    residual = count**2 * square[1, 1] - 2 * count * total * square[0, 1] + total**2 * square[0, 0]
    samples = int(sums["samples"][0])
    links = np.where(count > 0, count, np.nan).astype(float)
    decay = (np.maximum(sums[WORST], 1) - 1).astype(np.uint32).view(np.float32).astype(float)
    return {
        "fidelity": total.astype(float) / links / scale,
        "fidelity_se": np.sqrt(residual.astype(float) * samples / (samples - 1)) / links**2 / scale,
        "fidelity_min": np.where(links > 0, 0.25 + 0.75 * np.exp(-decay), np.nan),
    }


def is_drifting(recipe: Average, sums: Sums, negligible: float) -> bool:
    """Whether v or k of some node still changes with time, by enough to bias its mean.

    Late burn-in is compared with the slots after it, and the first half of those with the
    second, sample by sample. A difference counts if it is significant over all nodes and implies
    a bias above a quarter of the standard error; or above `negligible`, if nothing is random.
    """
    late, first, second = (int(size) for size in np.diff(recipe.marks))
    slots, samples = recipe.slots, int(sums["samples"][0])
    # Each contrast with the divisor that turns it into the bias it implies.
    contrasts = [([slots, -late, -late], slots**2), ([0, second, -first], 2 * first * second)]
    critical = -stdtrit(samples - 1, _FALSE_ALARM / (8 * sums["v"].shape[-1]))
    for name in "vk":
        error = combination(sums, name, [0, 1, 1])[1] / slots
        allowed = np.where(error > 0, error / 4, negligible)
        for weights, divisor in contrasts:
            change, change_error = combination(sums, name, weights)
            if ((abs(change) > critical * change_error) & (abs(change) > allowed * divisor)).any():
                return True
    return False
