"""The choices that hold for every plot."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

from jaxcd import checks
from jaxcd.errors import InputError

LAYOUTS = "auto", "geography", "topology"


class PlotOptions(NamedTuple):
    layout: str = "auto"
    mark_unconverged: bool = True


_chosen: ContextVar[PlotOptions | None] = ContextVar("plot options", default=None)


def current_options() -> PlotOptions:
    return _chosen.get() or PlotOptions()


@contextlib.contextmanager
def options(*, layout: str | None = None, mark_unconverged: bool | None = None) -> Iterator[None]:
    """Set options for the plots that are made inside a `with` block.

    Args:
        layout: where maps put the nodes. "geography" uses their coordinates, and "topology" only
            the channels between them (default: "auto", which is geography if most nodes have
            coordinates).
        mark_unconverged: whether a result that has not converged says so in red (default: True).

    Returns:
        A context manager. An option that is left out stays as it is.

    Example:
        >>> import jaxcd
        >>> with jaxcd.plot.options(layout="topology"):  # doctest: +SKIP
        ...     jaxcd.plot.network(jaxcd.Network.load("zoo:Surfnet"))
    """
    chosen = current_options()
    if layout is not None:
        chosen = chosen._replace(layout=checks.choice("layout", layout, LAYOUTS))
    if mark_unconverged is not None:
        if mark_unconverged not in (True, False):
            raise InputError(f"mark_unconverged must be True or False, got {mark_unconverged!r}")
        chosen = chosen._replace(mark_unconverged=mark_unconverged)
    token = _chosen.set(chosen)
    try:
        yield
    finally:
        _chosen.reset(token)
