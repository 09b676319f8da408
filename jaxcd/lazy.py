"""Imports that wait for their first use, so that `--help` and a run can start without them."""

import ast
import importlib
from pathlib import Path
from typing import TYPE_CHECKING

__all__ = ["exports_of", "pd", "xr"]


def exports_of(file: str) -> dict[str, str]:
    """The module of each name that a file imports under `if TYPE_CHECKING`.

    A package lists its public names there for editors, and loads them by the same list.
    """
    return {
        name.name: line.module or ""
        for block in ast.parse(Path(file).read_text("utf-8")).body
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for name in line.names
    }


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
else:
    pd, xr = _Module("pandas"), _Module("xarray")
