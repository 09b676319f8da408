"""One sheet of an .xlsx workbook, as a table with tabs between its cells."""

import re
import warnings
from typing import Any

from jaxcd.base import checks, limits
from jaxcd.base.errors import InputError, listing, warn
from jaxcd.network.formats.archives import check_unpacked, reading_as, repacked
from jaxcd.network.formats.cells import MOST_LINES

_UNCOMPUTED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def is_workbook(members: dict[str, bytes]) -> bool:
    return "xl/workbook.xml" in members


def sheet_text(members: dict[str, bytes], wanted: str | None, advice: str) -> str:
    """The sheet with this name, or else the first that has two cells in a row."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "reading a workbook needs openpyxl: pip install 'jaxcd[xlsx]', or save it as CSV"
        ) from None
    parts = [content for name, content in members.items() if name.endswith((".xml", ".rels"))]
    if any(b"<!ENTITY" in content.replace(b"\0", b"") for content in members.values()):
        raise InputError("XML entity declarations are not accepted")
    if any(map(_UNCOMPUTED.search, parts)):
        warn(
            "formulas with no stored result read as empty; open and save the workbook to fill them"
        )

    with reading_as("workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(repacked(members), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        names = list(sheets) if wanted is None else [checks.choice("sheet", wanted, sheets)]
        texts = ((name, _text(sheets[name])) for name in names)
        name, text = next((each for each in texts if re.search(r"\S\t+\S", each[1])), ("", ""))
    if not text:
        raise InputError("found no table of two or more columns")
    if others := [other for other in names if other != name]:
        warn(f"read the sheet {name!r} and left {listing(map(repr, others))}; {advice}")
    return text


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # The stored size may be wrong, or huge.
    lines, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        lines.append("\t".join(map(_cell, row)))
        # One long shared string can stand in any number of cells.
        check_unpacked(size := size + len(lines[-1]))
        limits.check_limit(len(lines), MOST_LINES, "lines")
    return "\n".join(lines)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return '"' + " ".join(value[:1000].replace('"', '""').split()) + '"'
    return "" if value is None else str(value)
