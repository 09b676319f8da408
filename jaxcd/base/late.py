"""xarray and pandas, imported at their first use, so that a run can start without them."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["pd", "xr"]


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
else:
    pd, xr = _Module("pandas"), _Module("xarray")
