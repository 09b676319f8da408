"""The `measure` and `pairs` arguments."""

from collections.abc import Iterable

from jaxcd.base import checks, limits
from jaxcd.base.errors import InputError
from jaxcd.estimates.steady import Extras
from jaxcd.network.graph import Network, Nodes

MEASURES = ("pairs", "served", "fidelity")


def extras_of(
    network: Network, measure: str | Iterable[str], pairs: Nodes | None, needed: Iterable[str] = ()
) -> Extras:
    """`needed` are nodes whose pairs must be measured in any case."""
    asked = measure.split(",") if isinstance(measure, str) else measure
    wanted = {checks.choice("measure", name, MEASURES) for name in asked}
    if pairs is None and "pairs" in wanted:
        pairs = "all"
    paired = sorted(
        {*([] if pairs is None else network.select(pairs)), *map(network.index, needed)}
    )
    if len(paired) == 1:
        raise InputError("measuring pairs needs at least two nodes")
    limits.check_limit(
        len(paired), limits.PAIR_NODES, "nodes to measure the pairs of (name some with --pairs)"
    )
    return Extras("served" in wanted, "fidelity" in wanted, paired)


def paired_names(network: Network, extras: Extras) -> list[str]:
    return [network.nodes[node] for node in extras.paired]


def measure_settings(extras: Extras, paired: list[str]) -> dict[str, object]:
    """The two arguments as they are stored with a result."""
    measure = [name for name in ("served", "fidelity") if getattr(extras, name)]
    return {"measure": measure, "pairs": paired or None}
