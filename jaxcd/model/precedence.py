"""Where a value can be given or derived, which of the two wins."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd.errors import InputError
from jaxcd.model.spread import DEFAULT
from jaxcd.parameters import FROM_LENGTHS

# A value, the arguments that derive it, and what to call those.
_DERIVABLE = (
    ("cutoff", ("f_app",), "f_app to derive the cutoff from"),
    ("p_gen", FROM_LENGTHS, "lengths to derive it from"),
    ("delay", ("use_delays",), "use_delays to derive it from lengths"),
)


def _states(arguments: Mapping[str, Any], name: str) -> bool:
    """A mapping whose default is its own column only makes exceptions to the derived values."""
    value = arguments.get(name)
    rest = value.get(DEFAULT) if isinstance(value, Mapping) else None
    return value is not None and not (isinstance(rest, str) and rest == name)


def _asks(arguments: Mapping[str, Any], names: tuple[str, ...]) -> bool:
    values = (arguments.get(name) for name in names)
    return any(x if isinstance(x, bool | np.bool_) else x is not None for x in values)


def _competing(deriving: tuple[str, ...], arguments: Mapping[str, Any]) -> tuple[str, ...]:
    """A default length may stand beside a given p_gen if delays or repeaters need it."""
    is_needed = _asks(arguments, ("use_delays", "max_span"))
    return tuple(x for x in deriving if not (x == "default_length" and is_needed))


def is_derived(name: str, arguments: Mapping[str, Any]) -> bool:
    asked = (value for value, deriving, _ in _DERIVABLE if _asks(arguments, deriving))
    return name in asked and not _states(arguments, name)


def asks_for_lengths(arguments: Mapping[str, Any]) -> bool:
    return is_derived("p_gen", arguments)


def check_one_way(arguments: Mapping[str, Any]) -> None:
    for name, deriving, what in _DERIVABLE:
        if _states(arguments, name) and _asks(arguments, _competing(deriving, arguments)):
            raise InputError(f"give either {name}, or {what}; got both")


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`, in which either way to a value displaces the other."""
    displaced: set[str] = set()
    for name, deriving, _ in _DERIVABLE:
        if _states(changes, name):
            displaced |= {*_competing(deriving, {**settings, **changes})}
        elif changes.get(deriving[0]) is False:
            displaced |= {*deriving}
        if _asks(changes, deriving) and _states(settings, name):
            displaced.add(name)
    return {name: x for name, x in settings.items() if name not in displaced} | dict(changes)
