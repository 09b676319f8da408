"""Traffic as it is published: each direction apart, and in volumes of any unit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcd import limits
from jaxcd.checks import Floats
from jaxcd.errors import InputError, listing, option
from jaxcd.model import units
from jaxcd.network.demand_table import DemandRows, Listed
from jaxcd.network.formats.rates import is_max
from jaxcd.network.formats.table_size import TOO_MANY_DEMANDS


def volume(rate: Any) -> tuple[float, str]:
    """A rate's amount and unit, known or not. The amount is NaN if it has none."""
    if is_max(rate):
        return 1.0, ""
    if isinstance(rate, str) and (found := units.parse(rate)):
        return float(found.amount), found.unit
    amount, _, unit = rate.partition(" ") if isinstance(rate, str) else (rate, "", "")
    try:
        return float(amount), unit
    except (TypeError, ValueError, OverflowError):
        return math.nan, ""


def shares(entries: Sequence[Sequence[Any]]) -> Floats:
    amounts = np.array(_amounts([entry[2] for entry in entries], option("total_rate"))[0])
    amounts /= amounts.max()
    return np.asarray(amounts / amounts.sum())


def _amounts(rates: list[Any], flag: str) -> tuple[tuple[float, ...], str]:
    if any(map(is_max, rates)):
        raise InputError(
            f"{flag} adds up rates, so none of them can be max; give each demand a number"
        )
    amounts, written = zip(*map(volume, rates), strict=True)
    if len(set(written)) > 1:
        names = listing(repr(unit or "per slot") for unit in dict.fromkeys(written))
        raise InputError(f"{flag} adds up rates, so they need one unit; got {names}")
    return amounts, written[0]


def one_for_each_pair(traffic: DemandRows, directed: bool, may_add: bool) -> list[Listed]:
    """With the two directions added if `directed`, or if they differ and one `may_add` them."""
    ways = {(x.a, x.b): x for x in reversed(traffic.listed)}
    pairs: dict[tuple[str, str], Listed] = {}
    for x in traffic.listed:
        if x.a != x.b and (x.b, x.a) not in pairs:
            pairs[x.a, x.b] = x
    source, problem = f"{traffic.source}: " * bool(traffic.source), ""
    if len(pairs) > limits.DEMANDS:
        raise InputError(source + TOO_MANY_DEMANDS)
    for x in traffic.listed:
        if not 0 < volume(x.rate)[0] < math.inf:
            raise InputError(
                f"{traffic.where(x)}the rate of {_named(x)} must be above 0, as a probability per "
                f"slot or in mHz, Hz, kHz or MHz; got {x.rate!r:.60}"
            )
        if ways[x.a, x.b] is not x:
            raise InputError(
                f"{traffic.where(x)}{_named(x)} is given twice; keep one, or their sum"
            )
        back = ways.get((x.b, x.a))
        if not problem and (why := _why_directed(traffic, x, back, (x.b, x.a) in pairs)):
            problem = traffic.where(x) + why
    if problem and not may_add:
        raise InputError(
            f"{problem}; pass {option('directed', True)} to add the two directions and drop the "
            f"diagonal, or {option('total_rate')} to do that and scale the volumes"
        )
    if not pairs:
        raise InputError(f"{source}there is no demand between two nodes with a rate above 0")
    if directed or problem:
        return [_added(x, ways[b, a]) if (b, a) in ways else x for (a, b), x in pairs.items()]
    return list(pairs.values())


def _named(listed: Listed) -> str:
    return f"the demand between {listed.a!r} and {listed.b!r}"


def _why_directed(traffic: DemandRows, x: Listed, back: Listed | None, is_second: bool) -> str:
    if x.a == x.b:
        return f"a demand pairs {x.a!r} with itself"
    if not traffic.is_matrix:
        return f"{_named(x)} is given twice, once in each order" if is_second else ""
    other = back.rate if back else 0 if traffic.mirrors else x.rate
    if other == x.rate:
        return ""
    (one, unit), (two, other_unit) = volume(x.rate), volume(other)
    same = unit == other_unit and math.isclose(one, two)
    why = f"the matrix gives {x.rate} from {x.a!r} to {x.b!r} but {other} the other way"
    return "" if same else why


def _added(there: Listed, back: Listed) -> Listed:
    amounts, unit = _amounts([there.rate, back.rate], option("directed", True))
    total = float(f"{sum(amounts):.15g}")
    if there.own != back.own:
        raise InputError(
            f"the two directions of {_named(there)} differ in their request size, burst or "
            "deadline, so they cannot be added; give both the same"
        )
    minimums = [x.fidelity for x in (there, back) if x.fidelity is not None]
    return there._replace(
        rate=f"{total} {unit}" if unit else total, fidelity=max(minimums, default=None)
    )
