"""What a user should hear about a model that is valid, but unlikely to be what was meant."""

import numpy as np

from jaxcd.checks import rounded
from jaxcd.errors import counted, listing, option, option_form
from jaxcd.model.automatic_cutoff import automatic_cutoff, predicted_gain
from jaxcd.model.cuts import cut_channels
from jaxcd.model.given_paths import given_paths
from jaxcd.model.model import Model
from jaxcd.model.requests import deadlines
from jaxcd.model.timescales import usual_q
from jaxcd.network.fibre import attempts_in_slot, fibre_p_gen
from jaxcd.network.graph import channel_labels
from jaxcd.parameters import DEFAULTS, FIBRE
from jaxcd.policies.stored import StoredPolicy

_FEW_LINKS_PER_CUTOFF = 1e-4
_SHARE_OF_BEST = 1e-3
_NEVER = 1e-12  # out of any run's reach, however slow the other channels are
_FAR_SLOWER = 100
_RUINOUS = 2.5  # the factor that a default must lose
_SHORT_QUEUE = 5
_TOO_IRREGULAR = 0.1  # costs a repeater with one qubit a side 2% of its rate


def _dead_channels(model: Model) -> str:
    if not np.ndim(model.p_gen) or not model.p_gen_is_derived():
        return ""
    p_gen, is_cut = np.asarray(model.p_gen), cut_channels(model.network, model.cut)
    rare = p_gen * model.cutoff < _FEW_LINKS_PER_CUTOFF
    outclassed = p_gen < _SHARE_OF_BEST * p_gen.max(initial=0)
    dead = np.flatnonzero(((rare & outclassed) | (p_gen < _NEVER)) & ~is_cut)
    if not len(dead):
        return ""
    labels = channel_labels(model.network)
    worst = listing((labels[channel] for channel in dead[np.argsort(p_gen[dead])]), most=3)
    remedy = (
        f"lower {option('max_span')}"
        if model.max_span
        else (f"add repeaters with {option_form('max_span')}")
    )
    if model.max_span and not model.use_lengths:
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
    return broken and (
        f"a cut breaks the given path {broken}; a demand keeps its other given paths, and if it "
        "has none, the plan finds new ones"
    )


def _bursts_that_cannot_wait(model: Model) -> str:
    """A stated queue of 0 says that the loss is meant."""
    stated = model.arguments()["queue"] is not None
    if model.demands is None or np.max(model.burst) == 1 or (stated and not model.queue):
        return ""
    bursts = np.full(len(model.demands.rates), model.burst)
    hurried = deadlines(vars(model)) == 0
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
    given = model.arguments()
    if given["cutoff"] is not None or model.f_app or model.cutoff != DEFAULTS["cutoff"]:
        return ""
    if model.demands is None and not (model.slot_time and np.any(model.q)):
        return ""  # the paper's setting, in which the cutoff is a part of the question
    if np.min(model.p_gen, initial=1) * model.cutoff > 2:
        return ""
    better = automatic_cutoff(vars(model))
    if better < model.cutoff or predicted_gain(vars(model), better, model.queue) < _RUINOUS:
        return ""
    seconds = f" ({rounded(1000 * model.cutoff * model.slot_time)} ms)" if model.slot_time else ""
    return (
        f"the default cutoff of {model.cutoff} slots{seconds} is far too short for links this "
        f"slow, so most of them expire unused; use {option('cutoff', 'auto')}, which is "
        f"{better:,} slots here"
    )


def _ruinous_queue(model: Model) -> str:
    if model.demands is None or model.queue or model.arguments()["queue"] is not None:
        return ""
    if np.median(model.demands.rates) * model.cutoff > 2 or model.deadline is not None:
        return ""
    if predicted_gain(vars(model), model.cutoff, _SHORT_QUEUE) < _RUINOUS:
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
