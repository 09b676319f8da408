"""What a design chose, and how it stands beside its rivals."""

import json
from collections import Counter
from typing import Any

from jaxcd.results.focus import compared_measure, worst_first
from jaxcd.results.provenance import settings_of
from jaxcd.results.tables import formatting, steady_tables
from jaxcd.results.tables.value_cells import column, seconds, title

_NAMES = {"plan": "untuned plan", "route": "route, best single q"}


def _baselines(result: Any) -> str:
    measure = compared_measure(result)
    own = f"rival_{measure.name}"
    worst = worst_first(result[own].values, measure.less_is_better)[:, 0]
    listed = {
        "protocol": [_NAMES.get(name, name) for name in result["rival"].values],
        title(result, "objective"): column(result, "rival_objective"),
    }
    if settings_of(result)["objective"] != "min":
        rows = range(len(worst)), worst
        listed[title(result, measure.name, "worst {}")] = column(result, own, rows)
    if not result["rival_feasible"].all():
        listed["note"] = ["misses a minimum" * (not x) for x in result["rival_feasible"].values]
    return formatting.table_of(listed)


def _verdict(result: Any) -> str:
    searched, cutoff = result.attrs["searched"], json.loads(result.attrs["model"])["cutoff"]
    chosen = f"Searched {searched} with {int(result['candidates']):,} candidates."
    kinds = Counter(
        x.split()[0] if x.startswith("channel") else x for x in result["limited_by"].values
    )
    return (
        f"{chosen if searched else 'Every choice was given, so nothing was searched.'} "
        f"The cutoff {'is' if 'cutoff' in searched else 'stays'} "
        f"{cutoff:,}{seconds(result, cutoff)}.\n"
        f"Demands limited by {'; by '.join(f'{x}: {n}' for x, n in kinds.most_common())}."
    )


def tables(result: Any, full: bool) -> list[str]:
    closing = [
        _verdict(result),
        *_serving(result),
        *steady_tables.objective(result),
        steady_tables.run_summary(result, full),
    ]
    return [*steady_tables.by_row(result, full), _baselines(result), "\n".join(closing)]


def _serving(result: Any) -> list[str]:
    serve = json.loads(result.attrs["model"]).get("serve", "random")
    which = "the youngest links" if serve == "youngest" else "links at random"
    return [f"Requests take {which} (--serve {serve})."] * ("serve" in result.attrs["searched"])
