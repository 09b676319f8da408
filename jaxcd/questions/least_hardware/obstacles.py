"""Why a minimum is out of reach even with perfect devices."""

import numpy as np

from jaxcd.checks import rounded
from jaxcd.engine.measures.definition import DEMANDS, NODES
from jaxcd.engine.measures.shown_units import shown_unit
from jaxcd.errors import listing, option
from jaxcd.model.improvement import imperfect
from jaxcd.model.model import Model
from jaxcd.network.shortest_paths import neighbor_lists, within_hops
from jaxcd.parameters import NOISE
from jaxcd.planning import reach
from jaxcd.questions.least_hardware.candidates import Candidates
from jaxcd.questions.least_hardware.margins import demand_of
from jaxcd.search.requirements import ROUNDING, Minimum, Requirements


def _highest(model: Model, minimum: Minimum) -> tuple[float, str]:
    """A value that no device and no protocol can exceed, and the reason."""
    network, measure = model.network, minimum.measure
    nodes = list(map(network.index, minimum.nodes))
    if measure.over is not NODES and not reach.joinable_pairs(model, np.array([nodes]))[0]:
        return 0, (
            f"no path of at most {model.max_length} working channels ({option('max_length')}), "
            "with nodes that swap, joins them"
        )
    if measure.over is DEMANDS and measure.name in ("rate", "key_rate"):
        assert model.demands is not None
        sizes = model.request_size if measure.name == "key_rate" else 1
        asked = (model.demands.rates * sizes)[demand_of(model, minimum)]
        unit, factor = shown_unit(measure.unit, model.slot_time)
        bits = ", and a link gives at most one bit" if measure.name == "key_rate" else ""
        return asked, f"the demand asks for only {rounded(asked * factor, 4)} {unit}{bits}"
    if measure.name not in ("v", "k", "links"):
        return np.inf, ""
    qubits = reach.qubits_at_nodes(model)[nodes].min()
    adjacent = neighbor_lists(len(network.nodes), network.edges[reach.working_channels(model)])
    near = within_hops(adjacent, nodes[0], model.max_length, np.ones(len(adjacent), bool))
    if measure.name == "v" and (others := len({*near} - {*nodes})) < qubits:
        return others, f"the other nodes within {model.max_length} hops number only {others}"
    return qubits, f"the qubits have room for only {qubits:g} ({option('qubits')})"


def check_within_reach(model: Model, requirements: Requirements) -> None:
    """Refuse a minimum that the model alone shows to be beyond any hardware."""
    for minimum in requirements.minimums:
        highest, reason = _highest(model, minimum)
        if minimum.sign > 0 and minimum.value > highest * (1 + ROUNDING):
            raise minimum.refusal(reason, model.slot_time)
        if minimum.metric == "wait" and not highest:
            raise minimum.refusal(reason, model.slot_time)


def obstacle(space: Candidates, minimum: Minimum) -> str:
    """It names what stays imperfect, of the things that bear on the minimum."""
    model = space.today
    is_fidelity = minimum.measure.word == "fidelity"
    reads_noise = any(x.needs_fidelity for x in minimum.measure.readings) or model.has_thresholds
    left = [x for x in imperfect(model) if x not in space.names]
    left = [x for x in left if x != "p_gen" or "efficiency" not in space.names]
    left = [x for x in left if x != "efficiency" or "p_gen" not in space.names]
    # Slow links cost fidelity too if the memories decay.
    decays = {"coherence_time", "dephasing_time"} & {*left}
    left = [x for x in left if (reads_noise if x in NOISE else decays or not is_fidelity)]
    causes = [f"{listing(left)} (not in {option('improve')})"] * bool(left)
    if reads_noise and model.is_set("phase_flip"):
        causes.append(option("phase_flip"))
    if not is_fidelity:
        causes += [f"the loss in the fibre ({option('max_span')} adds repeaters)"] * (
            model.use_lengths and "p_gen" not in space.names
        )
        causes += ["the delays"] * model.is_set("delay")
        causes += [f"the lack of a {option('queue')}"] * (
            minimum.metric == "service" and not model.queue
        )
        causes.append("the number of attempts, qubits and swaps that a slot has")
    causes += ["the given cutoff"] * (not space.tunes_cutoff)
    return f"what still limits it is {'; '.join(causes) or 'the protocol'}"
