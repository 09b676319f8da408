"""The tables of what better hardware would gain, and of the least that is enough."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from jaxcd.checks import rounded
from jaxcd.custom_types import Json
from jaxcd.display import MOST_DEMANDS, Part, Table, table, table_of
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import CHANNELS, NODES, Range
from jaxcd.results import json_output
from jaxcd.results.description import Described
from jaxcd.results.focus import with_gains
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting, steady
from jaxcd.results.tables.formatting import Columns, amount, column, full_option, raw_values, title
from jaxcd.variables import OF_OUTCOMES, Placement, ValuePart

_MOST_RANKED = 15


def _upgrades(result: xr.Dataset) -> Table:
    clear = np.flatnonzero(result["gain_is_clear"].values)
    best = clear[np.argsort(-result["gain"].values[clear])][:_MOST_RANKED]
    listed = steady.ends(result, CHANNELS, best)
    for name, form in (("p_gen", "{}"), ("gain", "{} from 1% more"), ("d_p_gen", "{}")):
        listed[title(result, name, form)] = column(result, name, best)
    unknown, channels = int(result["d_p_gen"].isnull().sum()), result.sizes["channel"]
    counts = f"Of {channels} channels, {len(clear)} have a gain that stands out from noise"
    if unknown:
        counts += f", and {unknown} an unknown one"
    return table_of(listed, f"{counts}; {raw_values()} has all.")


def _further(result: xr.Dataset, over: Range, full: bool) -> list[Part]:
    """The derivatives in the noise and the efficiency. Those that matter most come first."""
    names = [x for x in Described(result).shown(Placement.RANKED) if result[x].dims == over.dims]
    if not names:
        return []
    sizes = np.nan_to_num([abs(result[x].values) for x in names], nan=1e-300)
    shares = (sizes / np.maximum(sizes.max(1, keepdims=True), 1e-300)).max(0)
    rows = np.argsort(-shares, kind="stable")
    rows = rows if full else rows[: min(_MOST_RANKED, max(1, np.count_nonzero(shares)))]
    listed: Columns = (
        {"node": result["node"].values[rows]} if over is NODES else steady.ends(result, over, rows)
    )
    listed |= {title(result, name): column(result, name, rows) for name in names}
    if len(rows) == len(shares):
        return [table_of(listed)]
    rest = "make no difference" if not np.delete(shares, rows).any() else "matter less"
    return [table_of(listed, f"The other {over.noun}s {rest}; {full_option()} has all.")]


def sensitivity_tables(result: xr.Dataset, full: bool) -> list[Part]:
    parts = steady.by_row(result, full)
    if "d_p_gen" in result:
        parts.append(_upgrades(with_gains(result)))
    parts += _further(result, CHANNELS, full) + _further(result, NODES, full)
    if "d_p_cons" in result:
        parts.append(f"d_p_cons = {amount(result, 'd_p_cons')}")
    meaning = f"{steady.objective(result)[0]}; d_x is its derivative in x."
    if "plan" in result:
        meaning += " The plan is held fixed."
    return [*parts, f"{meaning}\n{steady.run_summary(result, full)}"]


def is_out_of_reach(result: xr.Dataset) -> bool:
    return bool(np.isinf(result["cost"]))


def value_text(result: xr.Dataset, name: str, value: Json) -> str:
    """In physical units. Values that differ by node or channel are given by their range."""
    shown, values = (
        quantity(result, name),
        np.nan_to_num(np.array(value, float), nan=np.inf, posinf=np.inf),
    )
    ends = (values.min(), values.max())
    # A fidelity needs the digits of its distance from 1.
    texts = (f"{x * shown.factor:.{4 + (0.99 < x < 1) + (0.999 < x < 1)}g}" for x in ends)
    return f"{' to '.join(dict.fromkeys(texts))} {shown.unit}".rstrip()


def outcomes_of(result: xr.Dataset, measure: str, when: str) -> xr.Dataset:
    """The values `when` ("before" or "after") of one measure, under that measure's name."""
    rows = result.isel(outcome=np.flatnonzero(result["outcome_measure"].values == measure))
    error = ValuePart.ERROR.of(when)
    own = rows[[when, error, "bound", "binds"]]
    return own.rename({when: measure, error: ValuePart.ERROR.of(measure)})


def _hardware(result: xr.Dataset) -> Table:
    improved, perfect = Described(result).improved, is_out_of_reach(result)
    listed = {
        "parameter": list(improved),
        "from": [value_text(result, name, x["from"]) for name, x in improved.items()],
        "to": [
            "perfect" if perfect else value_text(result, name, x["to"])
            for name, x in improved.items()
        ],
    }
    if not perfect:
        listed["factor"] = [f"{x['factor']:.2f}" for x in improved.values()]
    if {*(weights := Described(result).settings["cost_weights"])} != {1}:
        listed["weight"] = list(map(formatting.number, weights))
    return table_of(listed)


def _minimums_of(result: xr.Dataset, name: str) -> Iterator[list[str]]:
    before, after = (outcomes_of(result, name, x) for x in ("before", "after"))
    sign, factor = -1 if MEASURES[name].less_is_better else 1, quantity(result, name).factor
    gaps = sign * (after["bound"] - after[name])
    for row, cells in enumerate(zip(column(before, name), column(after, name), strict=True)):
        if np.isnan(bound := float(after["bound"][row])):
            continue
        note = "binds" if after["binds"][row] else ""
        if not (gaps[row] <= 0 or result["feasible"]):  # older releases allowed two errors
            note = "MISSED"
        needed = f"{'at least' if sign > 0 else 'at most'} {bound * factor:.6g}"
        yield [title(result, name), after["outcome_of"].values[row], needed, *cells, note]


def _minimums(result: xr.Dataset, full: bool) -> Table:
    measures = dict.fromkeys(result["outcome_measure"].values)
    rows = [row for name in measures for row in _minimums_of(result, name)]
    left_out = ""
    if len(rows) > MOST_DEMANDS and not full:
        left_out = (
            f"Of {len(rows):,} minimums, those that bind or are missed are shown; "
            f"{full_option()} has all."
        )
        rows = [x for x in rows if x[-1]][:MOST_DEMANDS]
    after_title = "perfect" if is_out_of_reach(result) else "improved"
    return table(["measure", "of", "needed", "today", after_title, "note"], rows, left_out)


def _verdict(result: xr.Dataset) -> str:
    cost = rounded(float(result["cost"]), 4)
    tried = f"The search ran {int(result['candidates']):,} candidates."
    if is_out_of_reach(result):
        return f"OUT OF REACH{Described(result).why_out_of_reach}."
    if not result["feasible"]:
        return f"INFEASIBLE: this came closest, at a cost of {cost}, but misses a minimum. {tried}"
    if (result["factor"] == 1).all():
        return f"Today's hardware is enough, so the cost is {cost}, with every factor at 1."
    weighted = "weighted " if {*Described(result).settings["cost_weights"]} != {1} else ""
    return (
        f"The cost, which is the {weighted}sum of the factors, is {cost}. {tried}\n"
        "A minimum binds if easing it would lower the cost."
    )


def least_hardware_tables(result: xr.Dataset, full: bool) -> list[Part]:
    closing = "\n".join(
        [_verdict(result), *steady.policy_found(result), steady.run_summary(result, full)]
    )
    return [
        _hardware(result),
        _minimums(result, full),
        *steady.by_row(result, full),
        closing,
    ]


def least_hardware_json(result: xr.Dataset) -> str:
    described, fields = Described(result), [part.name for x in OF_OUTCOMES for part in x.parts]
    output = json_output.fields_of(result.drop_dims(["parameter", "outcome"]))
    minimums = [
        {"measure": MEASURES[x["metric"]].word, "nodes": x["nodes"]}
        | {name: formatting.plain(result[name].values[row]) for name in fields}
        for row, x in enumerate(described.requirements["minimums"])
    ]
    own = {"improved": described.improved, "minimums": minimums}
    return json.dumps({**output, **own}, allow_nan=False)
