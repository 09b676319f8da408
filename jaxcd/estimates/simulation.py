"""From a model and its measures to what the runner needs, and whether to skip idle slots."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np

from jaxcd import limits
from jaxcd.engine.build import (
    Known,
    build_engine,
    features_of,
    parameters_of,
    with_qubits_of,
)
from jaxcd.engine.measures.custom import traced_measures
from jaxcd.engine.measures.definition import WHOLE, Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.padding import axis_of, sizes_of
from jaxcd.engine.room import Room
from jaxcd.engine.running.devices import device_for_few_samples, shape_for
from jaxcd.engine.running.program_choice import sizes_for
from jaxcd.engine.running.progress import open_stages
from jaxcd.engine.running.work import (
    WORTH_A_PROGRAM,
    Batch,
    Request,
    Simulation,
    Sums,
    Watch,
    padded,
)
from jaxcd.engine.state import Engine
from jaxcd.estimates.averages import Average
from jaxcd.model import timescales
from jaxcd.model.model import Model
from jaxcd.model.timescales import JUMP_COST

_SHORTEST_TRIAL = 128  # slots
_USUAL_WORK = 10_000  # a run's sample-slots, in units of the mixing time
_STEPS = Reading(
    "steps", WHOLE, lambda slot: jnp.ones_like(slot.events.consumption.v[:1]), most=lambda _: 1
)


def derived_seed(seed: int, purpose: int) -> int:
    """A seed independent of the user's, which is kept for the reported run."""
    return int(np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0] >> 1)


def simulation_of(
    measure_set: MeasureSet,
    seed: int,
    controlled: bool = False,
    known: Known | None = None,
    fidelity: bool = False,
    lean: bool = False,
    sample_slots: float | None = None,
    skipping: bool | None = None,
    room: Room | None = None,
) -> Simulation:
    """`controlled` asks for control variates, which are read unless idle slots are skipped.

    A `lean` one leaves out consumption if p_cons is 0.
    `sample_slots` is the length of the run, as far as it is known.
    In a `room`, the engine has its features and sizes.
    """
    model = measure_set.model
    fidelity = fidelity or any(reading.needs_fidelity for reading in measure_set.readings)
    consuming = not lean or timescales.consumes(model)
    cutoff, features = model.longest_cutoff, None
    if room is not None:
        cutoff, features = max(cutoff, room.features.cutoff), room.features
        consuming = features.consuming or timescales.consumes(model)
        skipping = room.skipping if skipping is None else skipping

    def of(engine_with: Callable[[frozenset[str]], Engine]) -> Simulation:
        parameters, traces = parameters_of(model), {} if known is None else known
        engine, custom = traced_measures(measure_set.custom, engine_with, parameters, traces)
        reader = measure_set.reader(engine, controlled and not engine.skipping, custom)
        simulation = Simulation(engine, parameters, reader, seed, _usual_pace(model, engine))
        return simulation if room is None else _in_room(simulation, room)

    def built(skipping: bool) -> Simulation:
        waits = any(x.reads_waits for x in measure_set.statistics)
        settings = cutoff, fidelity, skipping, known, consuming, waits
        return of(partial(build_engine, model, *settings, features=features))

    if skipping is not None or timescales.is_mostly_idle(model):
        return built(skipping is not False)
    return _the_faster(model, built, sample_slots)


def _usual_pace(model: Model, engine: Engine) -> float:
    if not engine.skipping:
        return 1
    return max(JUMP_COST * min(1, timescales.events_per_slot(model)), 1e-12)


def without_swaps(model: Model, host: Model, simulation: Simulation) -> Simulation | None:
    """By the program of the host's simulation, a model with no swaps or demands on its network.

    None if that program lacks something that the model needs.
    """
    has = features_of(host)
    has = has.joined(simulation.room.features) if simulation.room else has
    needs = features_of(model)._replace(serves_at_random=False)
    engine = with_qubits_of(model, simulation.engine)
    if engine is None or has.joined(needs) != has:
        return None
    theirs = simulation.parameters
    kept = {x: y for x, y in theirs._asdict().items() if axis_of(x) == "demand"}
    kept |= {"demands": np.zeros_like(theirs.demands), "policy": theirs.policy}
    parameters = parameters_of(model)._replace(**kept)
    pace = _usual_pace(model, engine)
    return simulation._replace(engine=engine, parameters=parameters, pace=pace)


def _the_faster(
    model: Model, built: Callable[[bool], Simulation], sample_slots: float | None
) -> Simulation:
    """Of the simulations that skip idle slots and that do not."""
    stepping = built(False)
    if timescales.is_surely_busy(model):
        return stepping
    sample_slots = sample_slots or _USUAL_WORK * timescales.mixing_slots(model)
    in_time = stages.cost_left if (stages := open_stages()).is_timed else math.inf
    if min(stepping.work(1, 1) * sample_slots, in_time) < WORTH_A_PROGRAM:
        events = timescales.events_per_slot(model)
        return built(True) if events > 0 and timescales.pays_to_skip(events) else stepping
    jumping = built(True)
    work = jumping.work(1, 1) * sample_slots
    pace = _pace_in_a_trial(jumping, timescales.link_mixing_time(model), work)
    return jumping._replace(pace=pace) if timescales.pays_to_skip(pace / JUMP_COST) else stepping


def _in_room(simulation: Simulation, room: Room) -> Simulation:
    if room.sizes and simulation.takes_padding:
        needed = sizes_of(simulation.engine, simulation.cutoff)
        simulation = padded(simulation, room.sizes.joined(needed))
    return simulation._replace(room=room)


def counting_steps(simulation: Simulation) -> Simulation:
    """One whose time averages tell its `measured_pace`."""
    if not simulation.engine.skipping:
        return simulation
    readings = *simulation.reader.readings, _STEPS
    return simulation._replace(reader=dataclasses.replace(simulation.reader, readings=readings))


def measured_pace(recipe: Average, sums: Sums) -> float:
    """The cost of a simulated slot, from the steps that were taken after burn-in."""
    if _STEPS.name not in sums.added.readings:
        return 1
    return JUMP_COST * float(sums.added.measured(_STEPS).sum()) / int(sums.samples) / recipe.slots


def _fitted(request: Request, later: float) -> Request:
    """Padded as the run that follows it will be, so that on a CPU the two share a program."""
    [sizes] = sizes_for([request], [""], later)
    return request._replace(simulation=padded(request.simulation, sizes)) if sizes else request


def _pace_in_a_trial(simulation: Simulation, mixing_time: int, work: float) -> float:
    """It has a seed of its own and counts exactly, so every run of a model decides alike.

    Under a time limit it starts short, and is made longer for as long as that takes little time.
    """
    device, longest = device_for_few_samples(), min(mixing_time, limits.SLOTS // 4)
    shape, stages = shape_for(simulation.engine, device)._replace(blocks=1), open_stages()
    slots = min(longest, _SHORTEST_TRIAL) if stages.is_timed else longest
    with stages.aside("trying whether to skip idle slots", 0.05):
        while True:
            recipe, start = Average(slots, max(slots, _SHORTEST_TRIAL), groups=16), stages.clock()
            request = Request(counting_steps(simulation._replace(seed=0)), recipe, 0, 16)
            [sums] = recipe.run(Batch([_fitted(request, work)], shape, device, Watch()))
            if slots == longest or 4 * (stages.clock() - start) > stages.seconds_left:
                return measured_pace(recipe, sums)
            slots = min(longest, 4 * slots)
