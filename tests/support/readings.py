"""From what the plain rules note in a slot to the measures of a result."""

from collections import Counter

import numpy as np

BY_NODE = ("v", "k", "served", "summed fidelity", "purifications", "purified")
BY_DEMAND = ("rate", "waiting", "waited", "links served", "fidelity served", "x served", "z served")


class Notes:
    def __init__(self):
        self.notes = Counter()

    def note(self, name, index, amount=1):
        self.notes[name, index] += amount


def _sizes(rules):
    by_demand = dict.fromkeys(BY_DEMAND, len(rules.demanded))
    return dict.fromkeys(BY_NODE, rules.nodes) | by_demand | {"channel_load": len(rules.edges)}


def as_vector(rules, notes):
    return [notes[name, index] for name, size in _sizes(rules).items() for index in range(size)]


def entropy(correlation):
    error = (1 - correlation) / 2
    return np.nan_to_num(-error * np.log2(error) - (1 - error) * np.log2(1 - error))


@np.errstate(divide="ignore", invalid="ignore")
def measures(rules, vectors):
    """By their names in a result, from mean readings on the last axis."""
    sizes = _sizes(rules)
    parts = np.split(vectors, np.cumsum(list(sizes.values()))[:-1], axis=-1)
    found = dict(zip(sizes, parts, strict=True))
    found["fidelity"] = found.pop("summed fidelity") / found["served"]
    links = found.pop("links served")
    found["demand_fidelity"] = found.pop("fidelity served") / links
    found["service"] = found["rate"] / list((rules.demands or {}).values())
    found["wait"] = found.pop("waited") / found["rate"]
    lost = sum(entropy(found.pop(f"{basis} served") / links) for basis in "xz")
    found["key_rate"] = links * np.maximum(0, 1 - lost)
    found["purification_success"] = found.pop("purified") / found["purifications"]
    return found
