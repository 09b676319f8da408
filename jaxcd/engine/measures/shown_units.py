"""Rates and times: kept per slot and in slots, but given and shown in Hz and seconds."""

from typing import Any

from jaxcd.engine.measures.definition import Measure
from jaxcd.model import units
from jaxcd.parameters import PER_SLOT, SLOTS


def shown_unit(unit: str, slot_time: Any) -> tuple[str, Any]:
    """The unit that people read, and the factor that converts to it at one slot time or many."""
    if slot_time is None or unit not in (PER_SLOT, SLOTS):
        return unit, 1.0
    return (units.SECONDS, slot_time) if unit == SLOTS else (units.HERTZ, 1 / slot_time)


def in_slots(name: str, measure: Measure, given: Any, slot_time: float | None) -> Any:
    """An amount of a measure, which may carry a unit."""
    convert = {SLOTS: units.slots, PER_SLOT: units.per_slot}.get(measure.unit)
    return convert(name, given, slot_time) if convert and isinstance(given, str) else given
