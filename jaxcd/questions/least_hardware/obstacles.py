"""Why a minimum is out of reach even with perfect devices."""

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.shown_units import shown_unit
from jaxcd.errors import listing
from jaxcd.model.improvement import imperfect
from jaxcd.model.model import Model
from jaxcd.parameters import NOISE
from jaxcd.planning import reach
from jaxcd.questions.least_hardware.candidates import Candidates
from jaxcd.questions.least_hardware.margins import ceiling_of, demand_of
from jaxcd.search.requirements import Minimum


def _by_the_model(model: Model, minimum: Minimum) -> str:
    """A reason that no hardware and no protocol changes; empty if there is none."""
    if minimum.measure.over is not DEMANDS or model.demands is None:
        return ""
    if not reach.joinable_pairs(model, model.demands.pairs)[demand_of(model, minimum)]:
        return f"no working path of at most {model.max_length} channels (--max-length) joins them"
    if minimum.value <= (ceiling := ceiling_of(model, minimum)):
        return ""
    if minimum.metric != "rate":
        return "it cannot be above 1"
    unit, factor = shown_unit(minimum.measure.unit, model.slot_time)
    return f"the demand asks for only {ceiling * factor:.4g} {unit}"


def obstacle(space: Candidates, minimum: Minimum) -> str:
    """It names what stays imperfect, of the things that bear on the minimum."""
    model = space.today
    if reason := _by_the_model(model, minimum):
        return reason
    is_fidelity = minimum.measure.word == "fidelity"
    reads_noise = any(x.needs_fidelity for x in minimum.measure.readings) or model.has_thresholds
    left = [x for x in imperfect(model) if x not in space.names]
    left = [x for x in left if x != "p_gen" or "efficiency" not in space.names]
    left = [x for x in left if x != "efficiency" or "p_gen" not in space.names]
    # Slow links cost fidelity too if the memories decay.
    decays = {"coherence_time", "dephasing_time"} & {*left}
    left = [x for x in left if (reads_noise if x in NOISE else decays or not is_fidelity)]
    causes = [f"{listing(left)} (not in --improve)"] * bool(left)
    if reads_noise and model.is_set("phase_flip"):
        causes.append("--phase-flip")
    if not is_fidelity:
        causes += ["the loss in the fibre (--max-span adds repeaters)"] * (
            model.use_lengths and "p_gen" not in space.names
        )
        causes += ["the delays"] * model.is_set("delay")
        causes += ["the lack of a --queue"] * (minimum.metric == "service" and not model.queue)
        causes.append("the number of attempts, qubits and swaps that a slot has")
    causes += ["the given cutoff"] * (not space.tunes_cutoff)
    return f"what still limits it is {'; '.join(causes) or 'the protocol'}"
