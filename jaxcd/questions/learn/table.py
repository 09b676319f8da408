"""What was learned, in words."""

import json
from typing import Any

import numpy as np

from jaxcd.results.tables import formatting, steady_tables
from jaxcd.results.tables.value_cells import column, title

_MOST_KINDS, _MOST_FEATURES, _LEAST_WEIGHT = 6, 6, 0.5


def _baselines(result: Any) -> str:
    returned = json.loads(result.attrs["policy"])["family"].replace("softmax", "learned")
    how = {"learned": "", "plan": "", "srs": ", best q for each node"}
    baselines = list(zip(result["rival"].values, result["rival_feasible"].values, strict=True))
    notes = [
        ["returned"] * (x == returned) + ["misses a minimum"] * (not ok) for x, ok in baselines
    ]
    return formatting.table_of(
        {
            "policy": [name + how.get(name, ", best single q") for name, _ in baselines],
            title(result, "objective"): column(result, "rival_objective"),
            "note": map("; ".join, notes),
        }
    )


def _preferences(weights: Any, features: list[str]) -> list[tuple[str, ...]]:
    strongest = [
        i for i in np.argsort(-abs(weights))[:_MOST_FEATURES] if abs(weights[i]) >= _LEAST_WEIGHT
    ]
    return [
        (
            features[i].partition(": ")[0],
            "prefers" if weights[i] > 0 else "avoids",
            features[i].partition(": ")[2],
            f"{weights[i]:+.1f}",
        )
        for i in strongest
    ]


def _preference_tables(result: Any) -> list[str]:
    """The strongest weights of each kind of node; of many kinds, those that differ most."""
    if "policy_weights" not in result:
        return []
    weights, features = result["policy_weights"].values, list(result["feature"].values)
    kinds = dict(zip(result["kind"].values, weights, strict=True))
    note = ""
    if len(kinds) > _MOST_KINDS:
        usual = np.median(weights, axis=0)
        unusual = sorted(kinds, key=lambda name: -np.linalg.norm(kinds[name] - usual))[
            : _MOST_KINDS // 2
        ]
        kinds = {"a typical node": usual} | {f"node {name}": kinds[name] for name in unusual}
        note = " The nodes shown differ most from the typical one."
    rows = [
        (kind * (not number), *row)
        for kind, own in kinds.items()
        for number, row in enumerate(_preferences(own, features))
    ]
    return [
        formatting.table(["nodes", "pick", "", "a link that is", "weight"], rows)
        + f"\nA weight w multiplies the odds of a pick by e^w.{note}"
        + "\n--json and --out have all weights."
    ]


def tables(result: Any, full: bool) -> list[str]:
    return [
        *steady_tables.by_row(result, full),
        *_preference_tables(result),
        _baselines(result),
        "\n".join([*steady_tables.objective(result), steady_tables.run_summary(result, full)]),
    ]
