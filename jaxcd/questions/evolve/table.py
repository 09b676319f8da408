"""The measures over time."""

from typing import Any

from jaxcd.engine.measures.definition import PAIRS
from jaxcd.results.datasets import measures_in
from jaxcd.results.focus import ranges_shown, worth_showing
from jaxcd.results.tables import value_cells
from jaxcd.results.tables.formatting import table_of
from jaxcd.results.tables.steady_tables import errors
from jaxcd.results.tables.value_cells import some_slots


def tables(result: Any, full: bool) -> list[str]:
    (shown, times), parts, notes = some_slots(result), [], {}
    for over in (x for x in ranges_shown(result, full) if x is not PAIRS):
        for measure in (x for x in measures_in(result, over) if worth_showing(result, x.name)):
            listed, notes[over] = value_cells.across(shown, measure, full)
            parts.append(table_of(times | listed))
    return [
        *parts,
        f"{int(result['samples']):,} samples. {errors(result)}\n"
        f"{''.join(notes.values())}--json and --out have every slot and node.",
    ]
