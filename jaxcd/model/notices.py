"""What a user should hear about a model that is valid, but may not be what was meant.

There are three kinds of notice: of values that will disappoint, of what a model took for granted
where its files left something open, and of parameters that have no effect.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxcd.checks import rounded
from jaxcd.custom_types import Booleans
from jaxcd.errors import counted, listing, option, option_form
from jaxcd.model.cutoff import automatic_cutoff, predicted_gain
from jaxcd.model.cuts import cut_channels
from jaxcd.model.model import Model, given_paths
from jaxcd.model.resolving import asks_for_lengths, is_derived
from jaxcd.model.spread import IF_LEFT_OUT, split_default
from jaxcd.model.timescales import usual_q
from jaxcd.model.values import link_cutoffs
from jaxcd.needs import Need
from jaxcd.network.demand_table import WithoutUnit
from jaxcd.network.fibre import attempts_in_slot, channel_lengths, fibre_p_gen
from jaxcd.network.graph import channel_labels
from jaxcd.network.plain import columns_of
from jaxcd.network.repeaters import stated_counts
from jaxcd.parameters import DEFAULTS, FIBRE, PARAMETERS, SLOTS, note_no_effect
from jaxcd.policies.built_in import built_in_name, is_planned
from jaxcd.policies.stored import StoredPolicy

_FEW_LINKS_PER_CUTOFF = 1e-4
_SHARE_OF_BEST = 1e-3
_NEVER = 1e-12  # out of any run's reach, however slow the other channels are
_FAR_SLOWER = 100
_RUINOUS = 2.5  # the factor that a default must lose
_SHORT_QUEUE = 5
_TOO_IRREGULAR = 0.1  # costs a repeater with one qubit a side 2% of its rate
_BASELINES = "q", "purify_links", "purify_ends", "rounds", "delay"


def _dead_channels(model: Model) -> str:
    if not np.ndim(model.p_gen) or not model.p_gen_is_derived():
        return ""
    p_gen, is_cut = np.asarray(model.p_gen), cut_channels(model.network, model.cut)
    rare = p_gen * link_cutoffs(model, model.network.edges) < _FEW_LINKS_PER_CUTOFF
    outclassed = p_gen < _SHARE_OF_BEST * p_gen.max(initial=0)
    dead = np.flatnonzero(((rare & outclassed) | (p_gen < _NEVER)) & ~is_cut)
    if not len(dead):
        return ""
    labels = channel_labels(model.network)
    worst = listing((labels[channel] for channel in dead[np.argsort(p_gen[dead])]), most=3)
    if not model.max_span:
        remedy = f"add repeaters with {option_form('max_span')}"
    elif model.use_lengths:
        remedy = f"lower {option('max_span')}"
    else:
        remedy = f"{option('max_span')} raises it only with {option('use_lengths', True)}"
    return (
        f"{len(dead)} of {len(p_gen)} channels in effect never make a link, with p_gen at most "
        f"{p_gen[dead].max():.2g} ({worst}); {remedy}"
    )


def _q_of_slower_links(model: Model) -> str:
    is_learned = isinstance(model.policy, StoredPolicy) and model.arguments()["q"] is None
    if not is_learned or not 0 < _FAR_SLOWER * np.max(model.q) < usual_q(model):
        return ""
    return (
        f"the policy brings its q of {np.max(model.q):.2g} from far slower links, so nodes here "
        f"will hardly swap; give {option('q')}, or learn one for this model"
    )


def _paths_over_a_cut(model: Model) -> str:
    if not model.cut:
        return ""
    given = given_paths(model.network, model.demands, model.max_length, model.arguments()["paths"])
    broken = listing((" - ".join(x) for x in given or () if x not in (model.paths or ())), most=3)
    if not broken:
        return ""
    return (
        f"a cut breaks the given path {broken}; a demand keeps its other given paths, and if it "
        "has none, the plan finds new ones"
    )


def _bursts_that_cannot_wait(model: Model) -> str:
    """A stated queue of 0 says that the loss is meant."""
    stated = model.arguments()["queue"] is not None
    if not model.is_set("burst") or (stated and not model.queue):
        return ""
    bursts, hurried = model.by_demand.burst, model.by_demand.deadline == 0
    burst = int(bursts[hurried].max(initial=1) if model.queue else bursts.max())
    if burst == 1:
        return ""
    remedy = f"give {option('queue')} or {option('deadline')}"
    if (bursts[hurried] > 1).any():
        remedy = f"raise {option('deadline')} from 0 to at least {counted(burst - 1, 'slot')}"
        if stated and model.queue < burst - 1:
            remedy += f", and {option('queue')} to at least {burst - 1:,}"
    return (
        f"one request is served in a slot and none may wait, so the rest of a burst of {burst:,} "
        f"is lost; {remedy}"
    )


def _parts_of_likely_attempts(model: Model) -> str:
    """A slot that holds an attempt by chance makes the waits for a link vary too much.

    Their variance over their mean squared is 1 - p_gen, where whole attempts give 1 - p.
    """
    if not model.use_lengths:
        return ""
    flights = model.flights * np.full(len(model.network.edges), model.delay)
    attempts = attempts_in_slot(model.network, flights, model.slot_time, model.attempts)
    if (attempts >= 1).all():
        return ""
    fibre = {name: getattr(model, name) for name in FIBRE} | {"attempts": 1}
    single = fibre_p_gen(model.network, **fibre)
    is_derived = np.isclose(model.p_gen, attempts * single)
    uneven = is_derived & (single * (1 - attempts) > _TOO_IRREGULAR)
    if not uneven.any():
        return ""
    slowest = np.flatnonzero(uneven)[attempts[uneven].argmin()]
    slots = 1 / attempts[slowest]
    remedy = f"let a slot be as long as that attempt, which now takes {rounded(slots, 4)} slots"
    if model.slot_time:
        attempt = np.format_float_positional(
            slots * model.slot_time * 1e6, precision=4, fractional=False, trim="-"
        )
        slot_time = f"{attempt}us"
        remedy = f"use {option('slot_time', slot_time)}, the time of that attempt"
    return (
        f"a slot holds only part of an attempt on {channel_labels(model.network)[slowest]}, which "
        f"succeeds with probability {single[slowest]:.2g}; links then come too irregularly, and "
        f"rates can be too low; {remedy}, and give times and rates with their units"
    )


def _ruinous_cutoff(model: Model) -> str:
    given, cutoff = model.arguments()["cutoff"], DEFAULTS["cutoff"]
    if isinstance(given, Mapping):  # a scenario gives the default to the nodes that it leaves out
        rest = split_default(given, model.network.nodes)[1]
        is_default = isinstance(rest, int) and rest == cutoff
    else:
        is_default = given is None and not model.f_app
    if not is_default or np.min(model.cutoff) != cutoff:
        return ""
    if model.demands is None and not (model.slot_time and np.any(model.q)):
        return ""  # the paper's setting, in which the cutoff is a part of the question
    if np.min(model.p_gen, initial=1) * cutoff > 2:
        return ""
    better = automatic_cutoff(model)
    if better < cutoff or predicted_gain(model, better, model.queue) < _RUINOUS:
        return ""
    seconds = f" ({rounded(1000 * cutoff * model.slot_time)} ms)" if model.slot_time else ""
    return (
        f"the default cutoff of {cutoff} slots{seconds} is far too short for links this "
        f"slow, so most of them expire unused; use {option('cutoff', 'auto')}, which is "
        f"{better:,} slots here"
    )


def _ruinous_queue(model: Model) -> str:
    if model.demands is None or model.queue or model.arguments()["queue"] is not None:
        return ""
    cutoffs = link_cutoffs(model, model.demands.pairs)
    if np.median(model.demands.rates * cutoffs) > 2 or model.deadline is not None:
        return ""
    if predicted_gain(model, int(np.min(model.cutoff)), _SHORT_QUEUE) < _RUINOUS:
        return ""
    return (
        "with the default queue of 0, a request is lost unless a link is ready when it arrives, "
        f"and here most are lost that way; let them wait with {option('queue', _SHORT_QUEUE)}, or "
        f"give {option('queue', 0)} if they cannot"
    )


MODEL_NOTICES = (
    _paths_over_a_cut,
    _dead_channels,
    _q_of_slower_links,
    _ruinous_cutoff,
    _ruinous_queue,
    _bursts_that_cannot_wait,
    _parts_of_likely_attempts,
)


def _as_slots(slots: float, slot_time: float) -> str:
    noun = "slot" if slots == 1 else "slots"
    return f"{rounded(slots, 6)} {noun} ({rounded(slots * slot_time, 4)} s)"


def _nodes_without_cutoff(model: Model) -> str:
    if not model._without_cutoff:
        return ""
    longest, slot_time = model.longest_cutoff, model.slot_time
    slots = _as_slots(longest, slot_time) if slot_time else counted(longest, "slot")
    return (
        f"no cutoff is given for {listing(model._without_cutoff, most=3)}, but links cannot stay "
        f"for ever, so it is {slots} there; give one to keep them for longer"
    )


def _deadlines_without_unit(model: Model) -> str:
    given = model.arguments()
    if not model.slot_time or given["demands"] is None or given["deadline"] is not None:
        return ""
    for entry in given["demands"].entries:
        if isinstance(slots := entry.own.get("deadline"), WithoutUnit) and slots:
            return (
                f"{entry.place}the deadline has no unit, so it is "
                f"{_as_slots(slots, model.slot_time)}; give the column a title such as "
                "'deadline (s)' or 'deadline (slots)'"
            )
    return ""


def _times_without_unit(model: Model) -> str:
    """In the columns of nodes and channels. Only the last source of a column counts."""
    given, found = model.arguments(), []
    for name, origin in {x.name: x for x in given["network"].origins}.items():
        parameter = PARAMETERS.get(name)
        if not (model.slot_time and parameter and parameter.unit == SLOTS) or origin.note:
            continue
        columns = columns_of(given["network"], origin.place)
        if _is_from_column(model, name) and parameter.in_seconds not in columns:
            values = columns.get(name, np.zeros(0))
            found += [
                f"{origin.source}: {origin.title!r} has no unit, so {rounded(x, 6)} there is "
                f"{_as_slots(x, model.slot_time)}; give the column a title such as '{name} (ms)' "
                f"or '{name} (slots)'"
                for x in values[np.isfinite(values) & (values > 0)][:1]
            ]
    return "; ".join(found)


def _is_from_column(model: Model, name: str) -> bool:
    """Whether the parameter's own column holds wherever no value is given."""
    given = model.arguments()
    rest = given[name]
    if isinstance(rest, Mapping):
        rest = split_default(rest, model.network.nodes)[1]
    is_named = isinstance(rest, str) and rest in (name, PARAMETERS[name].in_seconds)
    return (given[name] is None or is_named) and not is_derived(name, given)


def _unstated(model: Model, name: str) -> Booleans | bool:
    """Where a cell is blank, or a channel is left perfect. Either may be an oversight."""
    parameter, given = PARAMETERS[name], model.arguments()[name]
    is_usual = getattr(model, name) == IF_LEFT_OUT[name]
    if _is_from_column(model, name):
        columns = columns_of(model.network, parameter.by)
        for column in columns.keys() & {name, parameter.in_seconds}:
            is_usual &= np.isnan(columns[column])
        return is_usual
    if name != "f_new" or not isinstance(given, Mapping):
        return False
    return is_usual & (split_default(given)[1] is None and 1 not in given.values())


def _left_out(model: Model) -> str:
    found, network = [], model.network
    for name, usual in IF_LEFT_OUT.items():
        if np.ndim(getattr(model, name)) and len(rows := np.flatnonzero(_unstated(model, name))):
            labels = network.nodes if PARAMETERS[name].by == "node" else channel_labels(network)
            names = listing((labels[x] for x in rows), most=3)
            taken = "infinite" if np.isinf(usual) else rounded(usual)
            found.append(f"{name} is not given for {names}, so it is {taken} there")
    return "; ".join(found)


READING_NOTICES = (_nodes_without_cutoff, _deadlines_without_unit, _times_without_unit, _left_out)


def note_idle_parameters(models: Sequence[Model], granted: Collection[Need] = ()) -> None:
    """Of those that have no effect at any of these points. The run itself meets `granted`."""
    met: dict[Need, bool] = {}
    for model in models:
        met |= {x: met.get(x, False) or bool(y) for x, y in _met(model, granted).items()}
    note_no_effect((x for x in PARAMETERS if any(_states(each, x) for each in models)), met)


def _states(model: Model, name: str) -> bool:
    """A default number asks for nothing, and a network's own column is no request."""
    parameter = PARAMETERS[name]
    if not parameter.needs or model._given[name] is None:
        return False
    if name == "policy":
        return built_in_name(model.policy) != parameter.default
    if name == "q" and not np.any(model.q):  # it asks for no swaps
        return False
    return isinstance(parameter.default, str) or model.is_set(name)


def _met(model: Model, granted: Collection[Need]) -> dict[Need, object]:
    given, is_own_policy = model.arguments(), not built_in_name(model.policy)
    junctions = model.network.degrees > 1
    # A value of 0 that is asked for is the baseline of a comparison, as in a script's loop over q.
    at_zero = {x for x in _BASELINES if given[x] is not None and not np.any(getattr(model, x))}
    swaps = (junctions & (Need.SWAPS in granted or "q" in at_zero or np.asarray(model.q) > 0)).any()
    purifies = model.purifies or Need.ROUNDS in granted
    guaranteed = model.f_app is not None
    is_read = Need.FIDELITY_READ in granted or model.demands is not None or is_own_policy
    is_read = is_read or purifies or model.has_thresholds or guaranteed
    # Alone, default_length also stands for use_lengths.
    lacks_length = model.default_length is not None and (
        not asks_for_lengths(given | {"default_length": None})
        or np.isnan(channel_lengths(given["network"])).any()
    )
    return {
        Need.JUNCTION: junctions.any(),
        Need.SWAPS: swaps,
        Need.F_APP: guaranteed,
        Need.FIDELITY_READ: is_read,
        Need.FIDELITY_KNOWN: is_read and (model.has_fidelity or purifies),
        Need.GATES_READ: is_read and (swaps or purifies or guaranteed),
        Need.DEMANDS: model.demands is not None,
        Need.DELIVERY: Need.DELIVERY in granted,
        Need.QUEUE: model.queue or given["queue"] is None,
        Need.ROUNDS: purifies or at_zero & {"purify_links", "purify_ends", "rounds"},
        Need.ROUNDS_ON_PATHS: model.rounds is not None,
        Need.PLAN: is_planned(model.policy) or is_own_policy or Need.PLAN in granted,
        Need.SEVERAL_QUBITS: np.any(model.qubits > 1),
        Need.DELAYED_ATTEMPTS: model.use_lengths and (model.is_set("delay") or "delay" in at_zero),
        Need.MISSING_LENGTH: lacks_length,
        Need.LONG_CHANNEL: len(model.network.nodes)
        > len(given["network"].nodes) + stated_counts(given["network"]).sum(),
    }
