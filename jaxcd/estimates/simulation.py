"""From a model and its measures to what the runner needs."""

from jaxcd.engine.build import Known, build_engine, parameters_of, with_plan_of
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.work import Simulation
from jaxcd.engine.state import Engine
from jaxcd.model.timescales import JUMP_COST, consumes, events_per_slot


def simulation_of(
    measure_set: MeasureSet,
    seed: int,
    controlled: bool = False,
    known: Known | None = None,
    fidelity: bool = False,
    lean: bool = False,
    like: Engine | None = None,
) -> Simulation:
    """`controlled` asks for controls, which are read unless idle slots are skipped.

    A `lean` one leaves out consumption if p_cons is 0. A plan may take an engine `like` another's.
    """
    model = measure_set.model
    fidelity = fidelity or any(reading.needs_fidelity for reading in measure_set.readings)
    if like is None:
        consuming = not lean or consumes(model)
        engine = build_engine(model, model.cutoff, fidelity, known=known, consuming=consuming)
    else:
        engine = with_plan_of(model, like)
    reader = measure_set.reader(engine, controlled and not engine.skipping)
    pace = JUMP_COST * events_per_slot(model) if engine.skipping else 1
    return Simulation(engine, parameters_of(model), reader, seed, pace)
