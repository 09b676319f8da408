"""The one check that tells of a parameter or an option that has no effect."""

from collections.abc import Iterable, Mapping

from jaxcd.errors import option, warn
from jaxcd.needs import OPTION_NEEDS, Need
from jaxcd.parameters import PARAMETERS


def note_no_effect(given: Iterable[str], met: Mapping[Need, object]) -> None:
    """A notice for each name that has none of its needs met, of those that `met` speaks of."""
    idle: dict[str, list[str]] = {}
    for name in given:
        declared = PARAMETERS[name].needs if name in PARAMETERS else OPTION_NEEDS.get(name, ())
        needs = [need for need in declared if need in met]
        if needs and not any(met[need] for need in needs):
            lacking = ", or ".join(need.words for need in needs)
            idle.setdefault(lacking, []).append(option(name))
    for lacking, flags in idle.items():
        verb = "has" if len(flags) == 1 else "have"
        warn(f"{' and '.join(flags)} {verb} no effect without {lacking}")
