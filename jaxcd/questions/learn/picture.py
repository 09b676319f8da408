"""The course of the training, and what was learned."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd import checks
from jaxcd.errors import InputError
from jaxcd.plot import figures, searches, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel

_MOST_KINDS_NAMED = 30


@documented
def weights(result: xr.Dataset, ax: Axes | None = None, *, top: int = 20) -> Axes:
    """Draw the weights of a learned policy, for each kind of node.

    A weight w multiplies the odds of picking a link that has the feature by e^w.

    Args:
        result: a result of `learn`.
        top: how many of the strongest features to show (default: 20).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.weights(jaxcd.learn(model), top=10)  # doctest: +SKIP
    """
    style.require(result, ["rival_objective"], "learn")
    if "policy_weights" not in result:
        raise InputError("a built-in policy did better and was returned, so there are no weights")
    table, top = result["policy_weights"].transpose("feature", "kind"), checks.count("top", top)
    strongest = np.argsort(-abs(table.values).max(1), kind="stable")[:top]
    table = table.isel(feature=np.sort(strongest))  # each pick's features stay together
    ax, limit = style.axes_or_new(ax), float(abs(table).max()) or 1
    image = ax.imshow(table, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto")
    features, kinds = ([*map(style.as_text, table[dim].values)] for dim in ("feature", "kind"))
    ax.set_yticks(range(len(features)), features, fontsize="small")
    step, upright = -(-len(kinds) // _MOST_KINDS_NAMED), 90 if len(kinds) > 3 else 0
    size = "small" if len(kinds) <= 15 else "xx-small"
    ax.set_xticks(range(0, len(kinds), step), kinds[::step], rotation=upright, fontsize=size)
    ax.set_xlabel("nodes")
    ax.figure.colorbar(image, ax=ax, label="weight: avoids (red) or prefers (blue)")
    return ax


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    learned = [weights] if "policy_weights" in result else [figures.q_map] * bool(result["q"].dims)
    return [searches.convergence, *learned, *figures.of_an_optimum(result)]
