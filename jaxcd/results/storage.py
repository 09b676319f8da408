"""Saving and loading results."""

from __future__ import annotations

import csv
import filecmp
import io
import os
from pathlib import Path

from jaxcd.errors import InputError, UnsavedError, explaining_memory, option
from jaxcd.lazy import xr
from jaxcd.results.files import atomically, writable_path
from jaxcd.results.provenance import FORMAT_VERSION, migrated
from jaxcd.results.spreadsheet import write_csv

_SUFFIXES = (".nc", ".csv")


def _stored_run_id(path: Path) -> str | None:
    try:
        if path.suffix.lower() == ".nc":
            with xr.open_dataset(path, engine="h5netcdf") as stored:
                return stored.attrs.get("run_id")
        with path.open(encoding="utf-8", newline="") as file:
            return next(csv.DictReader(file), {}).get("run_id")
    except (OSError, ValueError, csv.Error):
        return None


def _occupied(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


def claim(path: str | os.PathLike[str], run_id: str | None, overwrite: bool) -> Path:
    """Check that a result can go to `path` without destroying another."""
    target = writable_path(path, _SUFFIXES)
    if _occupied(target) and not overwrite and (run_id is None or _stored_run_id(target) != run_id):
        raise InputError(
            f"{path} exists and is not from a run with these settings; choose another name, or "
            f"pass {option('overwrite', True)}"
        )
    return target


def _same_content(first: Path, second: Path) -> bool:
    if first.suffix.lower() == ".csv":
        return filecmp.cmp(first, second, shallow=False)
    return load(first).identical(load(second))


def save(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result to a file. A crash never leaves half of one.

    Args:
        result: a dataset from jaxcd.
        path: a netCDF file (.nc), which `load` reads back whole, or a tidy table (.csv).
        overwrite: whether to replace a file that holds anything else (default: False).

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"))
        >>> jaxcd.save(jaxcd.steady_state(model), "result.nc")  # doctest: +SKIP
    """
    target = claim(path, result.attrs.get("run_id"), overwrite)
    try:
        with explaining_memory(f"cannot write {path}"), atomically(target) as temporary:
            _write(result.assign_attrs(format_version=FORMAT_VERSION), temporary)
            # A slice of a result shares its run_id, and must not take the place of the whole.
            if _occupied(target) and not overwrite and not _same_content(target, temporary):
                raise InputError(
                    f"{path} holds other values; choose another name, or pass "
                    f"{option('overwrite', True)}"
                )
    except InputError as error:
        raise UnsavedError(str(error), result) from None


def _write(result: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        write_csv(result, path)
    else:
        path.write_bytes(_as_netcdf(result))


def _as_netcdf(result: xr.Dataset) -> bytes:
    """HDF5 crashes the process when a write fails, so it gets to write only to memory.

    `to_netcdf` cannot do that in xarray 2025.7 or earlier, nor while a Dask client is open.
    """
    import h5netcdf

    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        result.drop_encoding().dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
    return image.getvalue()


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that this or an earlier release saved.

    Args:
        path: a netCDF file (.nc) from `save`, or from a run with `out`.

    Returns:
        The dataset as it was saved. `model_of` gives its model.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"))
        >>> jaxcd.save(jaxcd.steady_state(model), "result.nc")  # doctest: +SKIP
        >>> jaxcd.load("result.nc").v  # doctest: +SKIP
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"no such file: {path}")
    try:
        result = xr.load_dataset(source, engine="h5netcdf")
    except (OSError, ValueError, KeyError):
        hint = "; a CSV is for other programs" if source.suffix.lower() == ".csv" else ""
        raise InputError(f"{path} is not a complete netCDF file written by jaxcd{hint}") from None
    if "format_version" not in result.attrs or not ("v" in result or "kind" in result.attrs):
        raise InputError(f"{path} is a netCDF file, but not a jaxcd result")
    if result.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {result.attrs['format_version']}, and this jaxcd reads "
            f"up to {FORMAT_VERSION}; upgrade jaxcd"
        )
    result.attrs = migrated(
        {name: x.item() if getattr(x, "ndim", 1) == 0 else x for name, x in result.attrs.items()}
    )
    return result
