"""The tables of what better hardware would gain, and of the least that is enough."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxcd.checks import rounded
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import CHANNELS, NODES, Range
from jaxcd.parameters import NOISE
from jaxcd.results import json_output
from jaxcd.results.focus import with_gains
from jaxcd.results.provenance import settings_of
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting, steady
from jaxcd.results.tables.formatting import amount, column, table_of, title

# The derivatives, and the channels that are most worth upgrading.

_MOST_RANKED = 15
FURTHER = [f"d_{name}" for name in ("efficiency", *NOISE)]


def _upgrades(result: Any) -> str:
    clear = np.flatnonzero(result["gain_is_clear"].values)
    best = clear[np.argsort(-result["gain"].values[clear])][:_MOST_RANKED]
    listed = steady.ends(result, CHANNELS, best)
    for name, form in (("p_gen", "{}"), ("gain", "{} from 1% more"), ("d_p_gen", "{}")):
        listed[title(result, name, form)] = column(result, name, best)
    unknown, channels = int(result["d_p_gen"].isnull().sum()), result.sizes["channel"]
    return table_of(listed) + (
        f"\nOf {channels} channels, {len(clear)} have a gain that stands out from noise"
        + f", and {unknown} an unknown one" * bool(unknown)
        + "; --json has all."
    )


def _further(result: Any, over: Range, full: bool) -> list[str]:
    """The derivatives in the noise and the efficiency. Those that matter most come first."""
    names = [x for x in FURTHER if x in result and result[x].dims == over.dims]
    if not names:
        return []
    sizes = np.nan_to_num([abs(result[x].values) for x in names], nan=1e-300)
    shares = (sizes / np.maximum(sizes.max(1, keepdims=True), 1e-300)).max(0)
    rows = np.argsort(-shares, kind="stable")
    rows = rows if full else rows[: min(_MOST_RANKED, max(1, np.count_nonzero(shares)))]
    listed = (
        {"node": result["node"].values[rows]} if over is NODES else steady.ends(result, over, rows)
    )
    listed |= {title(result, name): column(result, name, rows) for name in names}
    rest = "make no difference" if not np.delete(shares, rows).any() else "matter less"
    left_out = f"\nThe other {over.noun}s {rest}; --full has all." * (len(rows) < len(shares))
    return [table_of(listed) + left_out]


def sensitivity_tables(result: Any, full: bool) -> list[str]:
    parts = steady.by_row(result, full)
    if "d_p_gen" in result:
        parts.append(_upgrades(with_gains(result)))
    parts += _further(result, CHANNELS, full) + _further(result, NODES, full)
    if "d_p_cons" in result:
        parts.append(f"d_p_cons = {amount(result, 'd_p_cons')}")
    meaning = f"{steady.objective(result)[0]}; d_x is its derivative in x."
    meaning += " The plan is held fixed." * ("plan" in result)
    return [*parts, f"{meaning}\n{steady.run_summary(result, full)}"]


# What must improve and by how much, and which minimums ask for it.


def is_out_of_reach(result: xr.Dataset) -> bool:
    return bool(np.isinf(result["cost"]))


def value_text(result: xr.Dataset, name: str, value: Any) -> str:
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
    own = rows[[when, f"{when}_se", "bound", "binds"]]
    return own.rename({when: measure, f"{when}_se": f"{measure}_se"})


def _hardware(result: xr.Dataset) -> str:
    improved, perfect = json.loads(result.attrs["improved"]), is_out_of_reach(result)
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
    if {*(weights := settings_of(result)["cost_weights"])} != {1}:
        listed["weight"] = list(map(formatting.number, weights))
    return formatting.table_of(listed)


def _minimums(result: xr.Dataset, full: bool) -> str:
    rows = []
    for name in dict.fromkeys(result["outcome_measure"].values):
        before, after = (outcomes_of(result, name, x) for x in ("before", "after"))
        sign, factor = -1 if MEASURES[name].less_is_better else 1, quantity(result, name).factor
        gaps = sign * (after["bound"] - after[name]) - 2 * after[f"{name}_se"].fillna(0)
        cells = zip(column(before, name), column(after, name), strict=True)
        for row, (old, new) in enumerate(cells):
            if not np.isnan(bound := float(after["bound"][row])):
                note = "MISSED" if not gaps[row] <= 0 else "binds" * bool(after["binds"][row])
                needed = f"{'at least' if sign > 0 else 'at most'} {bound * factor:.6g}"
                rows.append(
                    [title(result, name), after["outcome_of"].values[row], needed, old, new, note]
                )
    left_out = ""
    if len(rows) > formatting.MOST_DEMANDS and not full:
        left_out = (
            f"\nOf {len(rows):,} minimums, those that bind or are missed are shown; --full has all."
        )
        rows = [x for x in rows if x[-1]][: formatting.MOST_DEMANDS]
    after_title = "perfect" if is_out_of_reach(result) else "improved"
    return (
        formatting.table(["measure", "of", "needed", "today", after_title, "note"], rows) + left_out
    )


def _verdict(result: xr.Dataset) -> str:
    cost = rounded(float(result["cost"]), 4)
    tried = f"The search ran {int(result['candidates']):,} candidates."
    if is_out_of_reach(result):
        reason = result.attrs["problem"].partition("out of reach")[2]
        return f"OUT OF REACH{reason}."
    if not result["feasible"]:
        return f"INFEASIBLE: this came closest, at a cost of {cost}, but misses a minimum. {tried}"
    if (result["factor"] == 1).all():
        return f"Today's hardware is enough, so the cost is {cost}, with every factor at 1."
    weighted = "weighted " * ({*settings_of(result)["cost_weights"]} != {1})
    return (
        f"The cost, which is the {weighted}sum of the factors, is {cost}. {tried}\n"
        "A minimum binds if easing it would lower the cost."
    )


def least_hardware_tables(result: xr.Dataset, full: bool) -> list[str]:
    closing = f"{_verdict(result)}\n{steady.run_summary(result, full)}"
    return [
        _hardware(result),
        _minimums(result, full),
        *steady.by_row(result, full),
        closing,
    ]


def least_hardware_json(result: xr.Dataset) -> str:
    output = json.loads(json_output.render(result.drop_dims(["parameter", "outcome"])))
    fields = "bound", "before", "before_se", "after", "after_se", "binds"
    minimums = json.loads(result.attrs["requirements"])["minimums"]
    values = {name: formatting.plain(result[name]) for name in fields}
    output["improved"] = json.loads(result.attrs["improved"])
    output["minimums"] = [
        {"measure": MEASURES[x["metric"]].word, "nodes": x["nodes"]}
        | {name: values[name][row] for name in fields}
        for row, x in enumerate(minimums)
    ]
    return json.dumps(output, allow_nan=False)
