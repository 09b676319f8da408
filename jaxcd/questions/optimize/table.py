"""The best q, and the steady state there."""

from typing import Any

from jaxcd.results.tables import steady_tables

_FLAT = "(flat): the objective hardly changes near this q, so another seed may give another."


def tables(result: Any, full: bool) -> list[str]:
    lines = [] if result["q"].dims else [f"q = {steady_tables.q_cells(result)[0]}"]
    flat = [_FLAT] * bool("q_flat" in result and result["q_flat"].any())
    return [
        "\n".join(lines + steady_tables.objective(result)),
        *steady_tables.tables(result, full),
        *flat,
    ]
