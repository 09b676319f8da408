"""How a run is carried out and where it is saved. None of this changes its numbers."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, TypedDict

from jaxcd.base import checks
from jaxcd.base.effects import note_no_effect
from jaxcd.base.errors import InputError, UnsavedError, explaining_memory, warn
from jaxcd.base.late import xr
from jaxcd.base.needs import Need
from jaxcd.results.storage import claim, save
from jaxcd.running.journal import Journal
from jaxcd.running.runner import Runner

_TO_SAVE_MEMORY = "lower --block-size or --threads, or measure fewer pairs, slots or points"


class RunOptions(TypedDict, total=False):
    out: str | os.PathLike[str] | None  # a .nc or .csv file, checkpointed while the run lasts
    overwrite: bool  # replace a file or checkpoint that has other settings
    progress: bool
    threads: int | None
    block_size: int | None
    scheduler: Any  # a Dask scheduler's address, or a Client


def _warm_up_xarray() -> None:
    """A first dataset imports xarray, and Dask if it is installed, which takes half a second."""
    xr.Dataset({"any": 0.0})


def carry_out(
    attributes: dict[str, Any],
    options: RunOptions,
    work: Callable[[Runner], xr.Dataset],
    max_work: float | None = None,
) -> xr.Dataset:
    """Run `work`, give its result the attributes, and warn of the `problem` that it reports.

    `max_work` bounds the sample-slots of all its stages together.
    If the work is done but a write has failed, the `UnsavedError` holds the result.
    """
    for name in options:
        checks.choice("argument", name, RunOptions.__annotations__)
    execution: dict[str, Any] = dict(options)
    out, overwrite = execution.pop("out", None), execution.pop("overwrite", False)
    note_no_effect(["overwrite"] * bool(overwrite), {Need.SAVING: out is not None})
    journal = None
    if out is not None:
        target = claim(out, attributes["run_id"], overwrite)
        checkpoint = target.with_name(f"{target.name}.checkpoint")
        journal = Journal(checkpoint, attributes["run_id"], overwrite)
    failure, saved = None, False
    try:
        if journal and not journal.is_empty():
            warn(f"continuing from {journal.path.name}")
        with (
            explaining_memory(_TO_SAVE_MEMORY),
            Runner("simulating", journal, meanwhile=_warm_up_xarray, **execution) as runner,
            runner.stages.part("", max_work=max_work),
        ):
            result = work(runner)
        result.attrs = attributes | result.attrs
        if out is not None:
            try:
                save(result, claim(out, attributes["run_id"], overwrite), overwrite=True)
                saved = True
            except InputError as error:
                failure = str(error)
    finally:
        if journal:
            journal.discard() if saved or journal.is_empty() else journal.close()
    if saved and journal and journal.failure:
        failure = f"{journal.failure} (the result itself is saved)"
    if problem := result.attrs.get("problem"):
        warn(problem)
    if failure:
        raise UnsavedError(failure, result)
    return result
