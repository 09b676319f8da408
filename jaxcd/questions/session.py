"""How a run is carried out and where it is saved. None of this changes its numbers."""

from __future__ import annotations

import contextlib
import functools
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, Union

from jaxcd.engine.running.checkpoint import Checkpoint
from jaxcd.engine.running.deadline import Deadline
from jaxcd.engine.running.progress import Progress, Stages, open_stages
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError, UnsavedError, explaining_memory, option, warn
from jaxcd.lazy import xr
from jaxcd.model import units
from jaxcd.model.model import Model
from jaxcd.needs import Need
from jaxcd.parameters import note_no_effect
from jaxcd.policies.built_in import built_in_name
from jaxcd.questions.arguments import problem_arguments
from jaxcd.results.provenance import with_settings
from jaxcd.results.scenarios import ScenarioFile
from jaxcd.results.storage import claim, save
from jaxcd.search.problem import Problem

if TYPE_CHECKING:
    from distributed import Client


FilePath = str | os.PathLike[str]
Scheduler = Union[str, "Client"]  # a Dask scheduler's address, or a client of it
_Arguments = ParamSpec("_Arguments")

_LEAST_SHARE = 0.2  # of a time limit, that a run gets however long the preparing took
_MOST_SHARE = 0.96  # of what is left, since the result must still be labelled and saved


class RunOptions(NamedTuple):
    out: FilePath | None
    overwrite: bool
    progress: bool
    threads: int | None
    block_size: int | None
    scheduler: Scheduler | None


class ScenarioOutput:
    """The file of `save_scenario`, if there is one. `options` are those for the rest of the run."""

    def __init__(
        self, path: FilePath | None, model: Model, run_id: str, options: RunOptions
    ) -> None:
        self._file = ScenarioFile(path, run_id, options.overwrite) if path else None
        self._why_unsaved, self.options = "", options
        if path and not built_in_name(model.policy):
            raise InputError(
                f"a scenario can hold only a built-in policy; leave out {option('save_scenario')}"
            )
        if path and options.out is None:
            self.options = options._replace(overwrite=False)  # it was for the scenario

    def write(self, model: Model, problem: Problem, bounds: Mapping[str, object]) -> None:
        if self._file is None:
            return
        try:
            self._file.write(model, problem_arguments(problem, bounds))
        except InputError as error:
            self._why_unsaved = str(error)

    def checked(self, result: xr.Dataset) -> xr.Dataset:
        """A write that failed is reported once the result is safe."""
        if self._why_unsaved:
            raise UnsavedError(self._why_unsaved, result)
        return result


def _warm_up_xarray() -> None:
    """A first dataset imports xarray, and Dask if it is installed, which takes half a second."""
    xr.Dataset({"any": 0.0})


def _seconds(time_limit: object) -> float:
    return math.inf if time_limit is None else units.seconds("time_limit", time_limit, "30s")


def _check_size_is_open(attributes: dict[str, Any]) -> None:
    settings = json.loads(attributes["settings"])
    if settings.get("samples") or settings.get("slots"):
        raise InputError("give either a time limit, or samples and slots; got both")


def _deadline(seconds: float, taken: float = 0) -> Deadline:
    """That of the command, if it has begun with this limit."""
    begun = open_stages().progress.deadline
    return begun if begun.seconds == seconds else Deadline(seconds, taken)


@contextlib.contextmanager
def preparing(time_limit: object, progress: bool, taken: float = 0) -> Iterator[None]:
    """What a command does before `carry_out` counts in its time limit, and shows its progress.

    The command may have `taken` some seconds already.
    """
    shown = Progress("preparing", progress)
    shown.deadline = _deadline(_seconds(time_limit), taken)
    shown.open()
    with contextlib.closing(shown), Stages(shown).part("", seconds=shown.deadline.left):
        yield


def prepares(function: Callable[_Arguments, xr.Dataset]) -> Callable[_Arguments, xr.Dataset]:
    """For the function of a command that may take long to get to `carry_out`."""

    @functools.wraps(function)
    def prepared(*given: _Arguments.args, **named: _Arguments.kwargs) -> xr.Dataset:
        with preparing(named.get("time_limit"), bool(named.get("progress", True))):
            return function(*given, **named)

    return prepared


def carry_out(
    attributes: dict[str, Any],
    options: RunOptions,
    work: Callable[[Runner], xr.Dataset],
    max_work: float | None = None,
    time_limit: float | str | None = None,
) -> xr.Dataset:
    """Run `work`, give its result the attributes, and warn of the `problem` that it reports.

    `max_work` bounds the sample-slots of all its stages together, and `time_limit` their time.
    If the work is done but a write has failed, the `UnsavedError` holds the result.
    """
    deadline = _deadline(_seconds(time_limit))
    if time_limit is not None:
        _check_size_is_open(attributes)
        attributes = with_settings(attributes, time_limit=deadline.seconds)
    if options.overwrite:
        note_no_effect(["overwrite"], {Need.SAVING: options.out is not None})
    checkpoint = _checkpoint_of(options, str(attributes["run_id"]))
    failure, saved = None, False
    try:
        result = _run(work, options, checkpoint, max_work, deadline)
        result.attrs = (
            attributes | result.attrs | {x: attributes[x] for x in ("settings", "run_id")}
        )
        if options.out is not None:
            try:
                target = claim(options.out, str(attributes["run_id"]), options.overwrite)
                save(result, target, overwrite=True)
                saved = True
            except InputError as error:
                failure = str(error)
    finally:
        _put_away(checkpoint, saved)
    if saved and checkpoint and checkpoint.failure:
        failure = f"{checkpoint.failure} (the result itself is saved)"
    if problem := result.attrs.get("problem"):
        warn(problem)
    if failure:
        raise UnsavedError(failure, result)
    return result


def _checkpoint_of(options: RunOptions, run_id: str) -> Checkpoint | None:
    """The result's path is checked too, before any work is done."""
    if options.out is None:
        return None
    target = claim(options.out, run_id, options.overwrite)
    return Checkpoint(target.with_name(f"{target.name}.checkpoint"), run_id, options.overwrite)


def _run(
    work: Callable[[Runner], xr.Dataset],
    options: RunOptions,
    checkpoint: Checkpoint | None,
    max_work: float | None,
    deadline: Deadline,
) -> xr.Dataset:
    open_stages().progress.close()
    seconds = max(_MOST_SHARE * deadline.left, _LEAST_SHARE * deadline.seconds)
    if seconds < math.inf:
        deadline.foresee(seconds, "starting up and a short run")
    if checkpoint and not checkpoint.is_empty():
        warn(f"continuing from {checkpoint.path.name}")
    to_save_memory = (
        f"lower {option('block_size')} or {option('threads')}, or measure fewer pairs, slots or "
        "points"
    )
    with (
        explaining_memory(to_save_memory),
        Runner(
            "simulating",
            checkpoint,
            progress=options.progress,
            threads=options.threads,
            block_size=options.block_size,
            scheduler=options.scheduler,
            meanwhile=_warm_up_xarray,
        ) as runner,
        runner.stages.part("", max_work=max_work, seconds=seconds),
    ):
        runner.progress.deadline = deadline
        if seconds < math.inf and max_work is None:
            runner.stages.limit = "time_limit"
        return work(runner)


def _put_away(checkpoint: Checkpoint | None, saved: bool) -> None:
    """It is kept only if it holds work that the result's file does not."""
    if checkpoint is None:
        return
    if saved or checkpoint.is_empty():
        checkpoint.discard()
    else:
        checkpoint.close()
