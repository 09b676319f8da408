"""The tables of what a search found: the best q, a learned policy or a design."""

from collections import Counter

import numpy as np
import xarray as xr

from jaxcd.custom_types import Floats
from jaxcd.display import Part, Table, table, table_of
from jaxcd.errors import counted, listing, option
from jaxcd.parameters import PARAMETERS
from jaxcd.results.description import Described
from jaxcd.results.focus import compared_measure, with_baseline_rates, worst_first
from jaxcd.results.tables import formatting, steady
from jaxcd.results.tables.formatting import Columns, column, title
from jaxcd.variables import Role

_FLAT = "(flat): the objective hardly changes near this q, so another seed may give another."
_MOST_KINDS, _MOST_FEATURES, _LEAST_WEIGHT = 6, 6, 0.5
_NAMES = {"plan": "untuned plan", "route": "route, tuned"}
# What to change, by the kind of limit. An option stands in braces.
_ADVICE = {
    "requests": "Nearly all are served, so only more requests would raise the rate.",
    "no path": "Raise {max_length}, or join the two nodes by working channels.",
    "queue": "Requests are lost because they cannot wait, so raise {queue}, and any {deadline}.",
    "coherence": "Links expire or decay before they are used, so raise the coherence time and the "
    "cutoff.",
    "fidelity": "The links are too noisy, so improve f_new, or the gates and readouts.",
    "memory": "Channels stand idle for lack of a free qubit, so raise {qubits}.",
    "channel": "Raise p_gen or {modes} on {}.",
    "swaps": "Too few swaps succeed {}, so raise p_swap or q there if they are below 1, or else "
    "add a way round, since a node makes one swap in a slot.",
}
_NO_CAUSE = {
    "unclear": "For {}, no remedy that was tried gave a clear gain.",
    "untested": "For {}, the limits left too little to test any cause.",
}


def optimize_tables(result: xr.Dataset, full: bool) -> list[Part]:
    lines = [] if result["q"].dims else [f"q = {steady.q_cells(result)[0]}"]
    flat = [_FLAT] if "q_flat" in result and result["q_flat"].any() else []
    return [
        "\n".join(lines + steady.objective(result)),
        *steady.steady_tables(result, full),
        *flat,
    ]


def _baselines(result: xr.Dataset) -> Table:
    returned = Described(result).returned_policy.replace("softmax", "learned")
    how = {"learned": "", "plan": "", "srs": ", best q for each node"}
    baselines = list(zip(result["rival"].values, result["rival_feasible"].values, strict=True))
    notes: list[list[str]] = [["returned"] if name == returned else [] for name, _ in baselines]
    for note, (_, is_feasible) in zip(notes, baselines, strict=True):
        if not is_feasible:
            note.append("misses a minimum")
    return table_of(
        {
            "policy": [name + how.get(name, ", best single q") for name, _ in baselines],
            title(result, "objective"): column(result, "rival_objective"),
            "note": map("; ".join, notes),
        }
    )


def _preferences(weights: Floats, features: list[tuple[str, str]]) -> list[tuple[str, ...]]:
    strongest = [
        i for i in np.argsort(-abs(weights))[:_MOST_FEATURES] if abs(weights[i]) >= _LEAST_WEIGHT
    ]
    return [
        (
            features[i][0],
            "prefers" if weights[i] > 0 else "avoids",
            features[i][1],
            f"{weights[i]:+.1f}",
        )
        for i in strongest
    ]


def _preference_tables(result: xr.Dataset) -> list[Part]:
    """The strongest weights of each kind of node; of many kinds, those that differ most."""
    if "policy_weights" not in result:
        return []
    weights, features = result["policy_weights"].values, Described(result).features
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
        ("" if number else kind, *row)
        for kind, own in kinds.items()
        for number, row in enumerate(_preferences(own, features))
    ]
    meaning = f"A weight w multiplies the odds of a pick by e^w.{note}"
    rest = formatting.raw_values_have("all weights")
    return [table(["nodes", "pick", "", "a link that is", "weight"], rows, f"{meaning}\n{rest}")]


def learn_tables(result: xr.Dataset, full: bool) -> list[Part]:
    return [
        *steady.by_row(result, full),
        *_preference_tables(result),
        _baselines(result),
        "\n".join([*steady.objective(result), steady.run_summary(result, full)]),
    ]


def _causes(result: xr.Dataset) -> str:
    """A line for each kind of cause, from the most common."""
    by_kind: dict[str, Counter[str]] = {}
    for kind, place in Described(result).limits:
        by_kind.setdefault(kind, Counter())[place] += 1
    lines = []
    for kind, places in sorted(by_kind.items(), key=lambda x: -x[1].total()):
        count = places.total()
        if kind in _NO_CAUSE:
            lines.append(_NO_CAUSE[kind].format(counted(count, "demand")))
            continue
        where = listing((x for x, _ in places.most_common()), 3, "; ")
        lines.append(
            f"{count:,} {'demand is' if count == 1 else 'demands are'} limited by {kind}. "
            + _ADVICE[kind].format(where, **{x: option(x) for x in PARAMETERS})
        )
    return "\n".join(lines)


def _design_baselines(result: xr.Dataset) -> Table:
    result, measure = with_baseline_rates(result), compared_measure(result)
    own = Role.RIVAL.of(measure.name)
    worst = worst_first(result[own].values, measure.less_is_better)[:, 0]
    listed: Columns = {
        "protocol": [_NAMES.get(name, name) for name in result["rival"].values],
        title(result, "objective"): column(result, "rival_objective"),
    }
    if Described(result).settings["objective"] != "min":
        rows = range(len(worst)), worst
        listed[title(result, measure.name, "worst {}")] = column(result, own, rows)
    if not result["rival_feasible"].all():
        listed["note"] = ["" if x else "misses a minimum" for x in result["rival_feasible"].values]
    return table_of(listed)


def _verdict(result: xr.Dataset) -> str:
    described = Described(result)
    searched = described.searched
    chosen = f"Searched {searched} with {int(result['candidates']):,} candidates."
    return (
        f"{chosen if searched else 'Every choice was given, so nothing was searched.'} "
        f"The cutoff {'is' if described.was_searched('cutoff') else 'stays'} "
        f"{formatting.cutoff(result)}.\n"
        f"{_causes(result)}"
    )


def design_tables(result: xr.Dataset, full: bool) -> list[Part]:
    closing = [
        _verdict(result),
        *steady.policy_found(result),
        *_serving(result),
        *steady.objective(result),
        steady.run_summary(result, full),
    ]
    return [*steady.by_row(result, full), _design_baselines(result), "\n".join(closing)]


def _serving(result: xr.Dataset) -> list[str]:
    described = Described(result)
    if not described.was_searched("serve"):
        return []
    serve = described.model.get("serve", "random")
    which = "the youngest links" if serve == "youngest" else "links at random"
    return [f"Requests take {which} ({option('serve', serve)})."]
