"""A saved result, with the Pareto region that the flags ask for."""

import xarray as xr

from jaxcd.errors import InputError
from jaxcd.model.scenario import REQUIREMENTS
from jaxcd.needs import Need
from jaxcd.no_effect import note_no_effect
from jaxcd.questions.command import Command
from jaxcd.questions.from_flags import Flags
from jaxcd.questions.sweep.regions import pareto, stored_arguments
from jaxcd.results.storage import load, save


def answer_flags(command: Command, flags: Flags) -> xr.Dataset:
    result = load(flags["file"])
    if requirements := {name: flags[name] for name in (*REQUIREMENTS, "strict") if name in flags}:
        if result.attrs.get("kind") not in ("sweep", "frontier"):
            raise InputError(
                f"{flags['file']} holds no sweep, so it has no Pareto region; jaxcd sweep --out "
                "FILE.nc saves one"
            )
        result = pareto(result, **stored_arguments(result) | requirements)
    note_no_effect(flags.keys() & {"overwrite"}, {Need.SAVING: "out" in flags})
    if "out" in flags:
        save(result, flags["out"], overwrite="overwrite" in flags)
    return result
