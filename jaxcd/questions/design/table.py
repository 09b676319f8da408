"""What a design chose, and how it stands beside its baselines."""

import json
from collections import Counter
from typing import Any

from jaxcd.errors import listing
from jaxcd.results.focus import compared_measure, with_baseline_rates, worst_first
from jaxcd.results.provenance import settings_of
from jaxcd.results.tables import formatting, steady_tables
from jaxcd.results.tables.value_cells import column, seconds, title

_NAMES = {"plan": "untuned plan", "route": "route, best single q"}
# By the first word of `limited_by`: the name of the cause, and what to change.
_CAUSES = {
    "requests": ("requests", "Nearly all are served, so only more requests would raise the rate."),
    "no": ("no path", "Raise --max-length, or join the two nodes by working channels."),
    "queue": (
        "queue",
        "Requests are lost because they cannot wait, so raise --queue, and any --deadline.",
    ),
    "coherence": (
        "coherence",
        "Links expire or decay before they are used, so raise the coherence time and the cutoff.",
    ),
    "fidelity": (
        "fidelity",
        "The links are too noisy, so improve f_new, or the gates and readouts.",
    ),
    "memory": ("memory", "Channels stand idle for lack of a free qubit, so raise --qubits."),
    "channel": ("channel", "Raise p_gen or --modes on {}, and on any channel that is as busy."),
    "swaps": (
        "swaps",
        "Too few swaps succeed {}, so raise p_swap or q there if they are below 1, or else add a "
        "way round, since a node makes one swap in a slot.",
    ),
}


def _causes(result: Any) -> str:
    """A line for each kind of cause, from the most common."""
    by_kind: dict[str, Counter[str]] = {}
    for cause in result["limited_by"].values:
        kind, _, place = str(cause).partition(" ")
        by_kind.setdefault(kind, Counter())[place] += 1
    lines = []
    for kind, places in sorted(by_kind.items(), key=lambda x: -x[1].total()):
        (name, advice), count = _CAUSES[kind], places.total()
        lines.append(
            f"{count:,} {'demand is' if count == 1 else 'demands are'} limited by {name}. "
            + advice.format(listing((x for x, _ in places.most_common()), 3))
        )
    return "\n".join(lines)


def _baselines(result: Any) -> str:
    result, measure = with_baseline_rates(result), compared_measure(result)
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
    return (
        f"{chosen if searched else 'Every choice was given, so nothing was searched.'} "
        f"The cutoff {'is' if 'cutoff' in searched else 'stays'} "
        f"{cutoff:,}{seconds(result, cutoff)}.\n"
        f"{_causes(result)}"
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
