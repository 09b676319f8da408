"""From a model and its measures to what the runner needs."""

from jaxcd.measures.readout import Readout
from jaxcd.model.timescales import JUMP_COST, events_per_slot
from jaxcd.rules.build import Known, build_engine, parameters_of
from jaxcd.running.work import Simulation


def simulation_of(
    readout: Readout,
    seed: int,
    controlled: bool = False,
    known: Known | None = None,
    fidelity: bool = False,
) -> Simulation:
    """`controlled` asks for controls, which are read unless idle slots are skipped."""
    model = readout.model
    fidelity = fidelity or any(reading.needs_fidelity for reading in readout.readings)
    engine = build_engine(model, model.cutoff, fidelity, known=known)
    probe = readout.probe(engine, controlled and not engine.skipping)
    pace = JUMP_COST * events_per_slot(model) if engine.skipping else 1
    return Simulation(engine, parameters_of(model), probe, seed, pace)
