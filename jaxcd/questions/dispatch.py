"""From parsed flags to a command's function, and from its result to the output."""

import contextlib
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jaxcd
from jaxcd import checks
from jaxcd.errors import InputError, UnsavedError
from jaxcd.needs import Need
from jaxcd.parameters import note_no_effect
from jaxcd.questions import from_flags, reports
from jaxcd.questions.commands import COMMANDS
from jaxcd.results.files import writable_path

_PICTURES = (".png", ".pdf", ".svg", ".jpg")
_FILMS = (".gif", ".html")


def run(parsed: Namespace, emit: Callable[[str], None]) -> None:
    command = COMMANDS[parsed.command]
    flags = from_flags.as_arguments({name: x for name, x in vars(parsed).items() if x is not None})
    suffixes = _PICTURES + _FILMS if parsed.command in ("events", "show") else _PICTURES
    drawn: list[str] = [x for x in ("plot", "plot_links") if x in flags]
    pictures = {x: writable_path(flags[x], suffixes) for x in drawn}
    full, as_json = flags.get("full", False), flags.get("json", False)
    if full:
        note_no_effect(["full"], {Need.TABLE_OR_PICTURE: not as_json or "plot" in flags})
    layout = _layout(flags, bool(pictures))
    table, overwrite = _table_path(flags), "overwrite" in flags
    if table and not flags.keys() & {"out", "save_scenario"}:
        flags.pop("overwrite", None)  # it is for the table alone
    failures: list[InputError] = []  # no write that fails may cost the others
    try:
        result: Any = from_flags.answer(command, flags)
    except UnsavedError as error:
        result, failures = error.result, [error]
    try:
        with _noted_in(failures):
            if table:
                jaxcd.table(result, table, overwrite=overwrite)
        with _noted_in(failures):
            _draw(result, pictures, full, layout)
    finally:
        with _noted_in(failures):
            emit(reports.as_json(result) if as_json else reports.as_tables(result, full))
    if failures:
        raise InputError("; ".join(map(str, failures)))


def _layout(flags: from_flags.Flags, draws: bool) -> str | None:
    """Checked before any work is done."""
    if "layout" not in flags:
        return None
    from jaxcd.plot.settings import LAYOUTS  # it loads matplotlib

    note_no_effect(["layout"], {Need.PICTURE: draws})
    return checks.choice("layout", flags["layout"], LAYOUTS)


def _table_path(flags: from_flags.Flags) -> Path | None:
    if "table" not in flags:
        return None
    from jaxcd.results.spreadsheet import claim_table  # it loads xarray

    path = claim_table(flags["table"], "overwrite" in flags)
    if "out" in flags and Path(flags["out"]).expanduser().resolve() == path:
        raise InputError("--table and --out write different tables; give each a file of its own")
    return path


@contextlib.contextmanager
def _noted_in(failures: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        failures.append(error)


def _draw(result: Any, pictures: dict[str, Path], full: bool, layout: str | None) -> None:
    for flag, path in pictures.items():
        from jaxcd.plot import events, figures, settings  # they load matplotlib

        with settings.options(layout=layout):
            if path.suffix.lower() in _FILMS:
                events.save_film(result, path)
            elif flag == "plot":
                figures.save(reports.figure_of(result, full), path)
            else:
                figures.save(figures.of_links(result), path)
