"""The columns of a table that hold values, as numbers in jaxcd's units."""

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError, warn
from jaxcd.network.attributes import MAX_TITLES, meaning_at
from jaxcd.network.columns import FACTORS, HARDWARE_COLUMNS, Column, Meaning, Place
from jaxcd.network.formats.cells import Row, cells_at
from jaxcd.network.formats.numbers import decimal_mark, is_missing, is_value, to_number
from jaxcd.network.formats.options import ReadOptions


def columns_in(
    titles: list[str],
    keys: tuple[int, ...],
    rows: list[Row],
    delimiter: str,
    place: Place,
    options: ReadOptions,
) -> list[Column]:
    """Every column but the `keys`, which name nodes."""
    width = max((len(row.cells) for row in rows), default=0)
    limits.check_limit(width, MAX_TITLES, "columns")
    others = [index for index in range(width) if index not in keys]
    every_cell = (cell for index in others for cell in set(cells_at(rows, index)))
    mark = decimal_mark(every_cell, delimiter, options.get("decimal"))
    columns = []
    for index in others:
        title = "".join(titles[index : index + 1]) or f"column{index + 1}"
        meaning = meaning_at(place, title, options.get("length_unit"), options.get("length_column"))
        cells = cells_at(rows, index)
        is_hardware = meaning.name in HARDWARE_COLUMNS[place]
        if is_hardware or all(map(is_value, set(cells))):
            columns.append(_column(title, meaning, cells, rows, mark))
        else:
            columns.append(Column(title, meaning.name, np.broadcast_to(np.nan, len(rows))))
    return columns


def _column(
    title: str, meaning: Meaning, cells: list[str], rows: list[Row], mark: str | None
) -> Column:
    name, factor, stated = meaning
    # A cell's own unit wins over the title's. In a column that jaxcd does not know, only % counts.
    factors = FACTORS.get(name, {"%": 0.01})
    known: dict[str, float] = {}
    bare, scaled = "", ""
    for cell, row in zip(cells, rows, strict=True):
        if cell in known:
            continue
        value, unit = (np.nan, None) if is_missing(cell) else to_number(cell, mark, row.line)
        if unit and name in FACTORS and unit not in factors:
            hint = f"; name the column {name}_{unit}" * ("slots" in factors)
            raise InputError(f"line {row.line}: {title} cannot be in {unit}, got {cell!r}{hint}")
        known[cell] = value * (factors.get(unit, 1.0) if unit else factor)
        stated = stated or unit or ""
        if not unit and 0 < value < np.inf:
            bare = bare or f"line {row.line}: {cell!r}"
        elif unit and unit != "%" and factors.get(unit, 1) != 1:
            scaled = unit
    if bare and scaled and not meaning.unit:
        usual = next(unit for unit, x in factors.items() if x == 1)
        warn(f"{bare} has no unit, and was read in {usual}, though other cells are in {scaled}")
    return Column(title, name, np.array([known[cell] for cell in cells], float), stated)
