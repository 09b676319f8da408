"""One sheet of an .xlsx workbook, as a table with tabs between its cells.

A cell gets the unit that its number format shows, as in `0.0," km"`.
"""

import functools
import operator
import re
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from jaxcd import checks, limits
from jaxcd.errors import InputError, listing, warn
from jaxcd.network.columns import unit_of
from jaxcd.network.formats import rates
from jaxcd.network.formats.cells import MAX_LINES
from jaxcd.network.formats.numbers import is_number
from jaxcd.network.formats.text import check_unpacked, choice_of_part, reading_as, repacked

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_UNCOMPUTED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_ROLES = {"demands": "demand|traffic|request", "hardware": "hardware|^(?:node|site|router)s?$"}

_TOKEN = re.compile(r'(?i)"[^"]*"?|\[[^\]]*\]|[\\_*].|general|e[+-]|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_DIGITS = "0", "#", "?", "general"
_LONG_TIMES = "min", "minute", "minutes", "h", "hour", "hours"
_THOUSANDS = {"k": 1, "K": 1, "M": 2, "G": 3}  # as in 25k, which is still 25,000


def _role(name: str) -> str:
    return next((x for x in _ROLES if re.search(_ROLES[x], name.strip().lower())), "network")


def sheet_text(
    members: dict[str, bytes],
    wanted: str | None,
    role: str,
    mark: str,
    check: Callable[[bytes], None],
) -> tuple[str, str]:
    """The text and name of the wanted sheet; else of the first table named for `role`, or any.

    Numbers get the decimal `mark`. `check` sees a sheet's XML before it is read.
    """
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "reading a workbook needs openpyxl: pip install 'jaxcd[xlsx]', or save it as CSV"
        ) from None
    _check_members(members, check)

    with reading_as("workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(repacked(members), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        names = list(sheets) if wanted is None else [checks.choice("sheet", wanted, sheets)]
        for name in sorted(names, key=lambda name: _role(name) != role):
            check(members.get(getattr(sheets[name], "_worksheet_path", ""), b""))
            text, unclear = _text(sheets[name], mark)
            if re.search(r"\S\t+\S", text):
                break
        else:
            raise InputError("found no table of two or more columns")
    if unclear:
        warn(
            f"took no unit from some cells with the format {listing(unclear, 3)}, since they hold "
            "text or the unit is unknown; if they have one, write it in their title"
        )
    is_named = _role(name) == role != "network"
    if others := [x for x in names if x != name and (_role(x) == role or not is_named)]:
        warn(f"read the sheet {name!r} and left {listing(map(repr, others))}; {choice_of_part()}")
    return text, name


def _check_members(members: dict[str, bytes], check: Callable[[bytes], None]) -> None:
    if any(b"<!ENTITY" in content.replace(b"\0", b"") for content in members.values()):
        raise InputError("XML entity declarations are not accepted; save the sheet as CSV")
    parts = [x for name, x in members.items() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
    if len(parts) == 1:  # openpyxl goes through a sheet that does not state its size
        check(parts[0])
    if any(b"<f>" in part and _UNCOMPUTED.search(part) for part in parts):
        warn(
            "formulas with no stored result read as empty; open and save the workbook to fill them"
        )


def _text(sheet: "ReadOnlyWorksheet", mark: str) -> tuple[str, list[str]]:
    """With the number formats that show more than was read."""
    sheet.reset_dimensions()  # The stored size may be wrong, or huge.
    lines, size, unclear = [], 0, set[str]()
    for row in sheet.iter_rows():
        lines.append("\t".join(_cell(cell, mark, unclear) for cell in row))
        # One long shared string can stand in any number of cells.
        check_unpacked(size := size + len(lines[-1]))
        limits.check_limit(len(lines), MAX_LINES, "lines")
    return "\n".join(lines), sorted(unclear)


def _cell(cell: "ReadOnlyCell", mark: str, unclear: set[str]) -> str:
    if isinstance(value := cell.value, str):
        if (
            value[-1:].isdigit()
            and is_number(value[:100])
            and _shown_as(cell.number_format, 1).unit
        ):
            unclear.add(cell.number_format[:40])  # a format does not apply to text
        return '"' + " ".join(value[:1000].replace('"', '""').split()) + '"'
    if type(value) not in (int, float):
        return "" if value is None else str(value)
    scale, unit, is_clear = _shown_as(cell.number_format, value)
    if not is_clear:
        unclear.add(cell.number_format[:40])
    digits = (str(value) if scale == 1 else f"{value * scale:.15g}").replace(".", mark)
    return digits + unit if unit in ("", "%") else f"{digits} {unit}"


class _CellFormat(NamedTuple):
    """A cell stands for its stored value times `scale`, in `unit`."""

    scale: float = 1
    unit: str = ""
    is_clear: bool = True  # if not, the format shows something that was left out


def _shown_as(number_format: str, value: float) -> _CellFormat:
    """A format has up to three sections for numbers, of which the value chooses one."""
    sections = _sections(number_format)
    if not any(condition for condition, _ in sections):
        return sections[1 if value < 0 and len(sections) > 1 else 0][1]
    for condition, shown in sections:
        if not condition or _COMPARISONS[condition[1]](value, float(condition[2])):
            return shown
    return _CellFormat()


@functools.lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[tuple[re.Match[str] | None, _CellFormat]]:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    return [(next(filter(None, map(_CONDITION.fullmatch, x)), None), _shown(x)) for x in sections]


def _shown(tokens: list[str]) -> _CellFormat:
    digits = [at for at, token in enumerate(tokens) if token.lower() in _DIGITS]
    if not digits:
        return _CellFormat()
    if "%" in tokens:
        return _CellFormat(100, "%")
    before, after = tokens[: digits[0]], tokens[digits[-1] + 1 :]
    # Each comma that no digit follows divides by a thousand. One may precede the decimal point.
    number = "".join(tokens[digits[0] :])
    commas = re.match(r"(?i)(?:general|(?:,*[0#?])*)(,*)(?:\.[0#?]*(,*))?", number)
    thousands = len("".join(commas.groups(""))) if commas else 0
    suffix, prefix = ("".join(map(_literal_text, x)).strip(" ()[]-+") for x in (after, before))
    if thousands and thousands == _THOUSANDS.get(suffix):
        return _CellFormat()
    for words in suffix, prefix:
        if words and (unit_of(words) or words in _LONG_TIMES or rates.units_in(words)):
            return _CellFormat(1000.0**-thousands, words)
    return _CellFormat(is_clear=not thousands and not any(map(str.isalpha, suffix)))


def _literal_text(token: str) -> str:
    """What a token adds to the digits. Colours, conditions and padding add nothing."""
    if token.startswith("[$"):  # a currency, which some use for a unit
        return token[2:-1].partition("-")[0]
    if token[0] in '"\\':
        return token[1:].removesuffix('"')
    return "" if token[0] in "[_*.," else token
