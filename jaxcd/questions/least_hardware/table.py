"""What must improve and by how much, and which minimums ask for it."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxcd.checks import rounded
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.results import json_output
from jaxcd.results.provenance import settings_of
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting, steady_tables
from jaxcd.results.tables.value_cells import column, title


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


def tables(result: xr.Dataset, full: bool) -> list[str]:
    closing = f"{_verdict(result)}\n{steady_tables.run_summary(result, full)}"
    return [
        _hardware(result),
        _minimums(result, full),
        *steady_tables.by_row(result, full),
        closing,
    ]


def as_json(result: xr.Dataset) -> str:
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
