"""The generation probability of each channel, from its length of fibre."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.checks import NON_NEGATIVE, PROBABILITY
from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, counted, listing, option
from jaxcd.network.columns import ATTEMPT_SECONDS
from jaxcd.network.geography import great_circles
from jaxcd.network.plain import PlainGraph, channel_labels

_TELECOM_DB_PER_KM = 0.2
_KM_PER_SECOND = 200_000
_SHORTEST_KM = 1e-3  # or a channel of no length would count as one with no delay given


def channel_lengths(network: PlainGraph) -> Floats:
    """Kilometres: the file's own, else along the great circle between the ends, else NaN."""
    return _own(network, "length", great_circles(network.node_data, network.edges))


def _own(network: PlainGraph, name: str, otherwise: float | Floats) -> Floats:
    """A channel column, with its gaps filled."""
    column = network.channel_data.get(name, np.full(len(network.edges), np.nan))
    return np.where(np.isnan(column), otherwise, column)


def known_lengths(network: PlainGraph, default: float | None, spared: ArrayLike = False) -> Floats:
    """The length of every channel, or an error. Those `spared` need none, and get 0."""
    labels, lengths = channel_labels(network), np.where(spared, 0.0, channel_lengths(network))
    if default is not None:
        default = checks.number("default_length", default, NON_NEGATIVE)
        lengths = np.where(np.isnan(lengths), default, lengths)
    if missing := [labels[channel] for channel in np.flatnonzero(np.isnan(lengths))]:
        columns = listing(map(repr, network.channel_data))
        other = f", or name a column ({columns}) with {option('length_column')}" if columns else ""
        raise InputError(
            f"no length or coordinates for {counted(len(missing), 'channel')}: "
            f"{listing(missing)}; give one in km with {option('default_length')}{other}"
        )
    return checks.numbers("length", lengths, NON_NEGATIVE, labels)


def flight_seconds(network: PlainGraph, default_length: float | None = None) -> Floats:
    """The time that light takes along each channel."""
    return np.maximum(known_lengths(network, default_length), _SHORTEST_KM) / _KM_PER_SECOND


def fibre_p_gen(
    network: PlainGraph,
    *,
    efficiency: float | None = None,
    attenuation: float | None = None,
    attempts: ArrayLike = 1,
    default_length: float | None = None,
) -> Floats:
    """Work out each channel's p_gen from the length of its fibre.

    One attempt succeeds with p = efficiency · 10^(-attenuation · length / 10). p_gen is the
    probability that at least one of a slot's attempts succeeds.

    Args:
        network: a `Network` whose channels have lengths, or whose nodes have coordinates.
        efficiency: the probability that an attempt succeeds at length zero (default: the channel's
            own, or else 1).
        attenuation: the loss of the fibre, in dB/km. By default a channel's measured `loss` stands
            for attenuation · length. Failing that, its own attenuation is used, or else 0.2.
        attempts: the attempts in a slot, for all channels or for each (default: 1). A fraction is
            the probability of one more attempt, so below 1, p_gen is attempts · p.
        default_length: the length of the channels that have none of their own, in km.

    Returns:
        p_gen, of shape [channels].

    Example:
        >>> import jaxcd
        >>> fibre_p_gen(jaxcd.Network.load("chain:3"), efficiency=0.5, default_length=50).round(3)
        array([0.05, 0.05])
    """
    labels, measured = channel_labels(network), _own(network, "loss", np.nan)
    is_measured = ~np.isnan(measured) & (attenuation is None)
    lengths = known_lengths(network, default_length, is_measured)
    own = _own(network, "attenuation", _TELECOM_DB_PER_KM)
    per_km = own if attenuation is None else attenuation
    loss = checks.numbers("attenuation", per_km, NON_NEGATIVE) * lengths
    loss = checks.numbers("loss", np.where(is_measured, measured, loss), NON_NEGATIVE, labels)
    if efficiency is not None:
        efficiency = checks.number("efficiency", efficiency, PROBABILITY)
    lossless = _own(network, "efficiency", 1.0) if efficiency is None else efficiency
    single = checks.numbers("efficiency", lossless, PROBABILITY, labels) * 10 ** (-loss / 10)
    certain, one_more = np.divmod(checks.numbers("attempts", attempts, checks.POSITIVE), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_all_fail = np.where(certain > 0, certain * np.log1p(-single), 0)
    return -np.expm1(log_all_fail + np.log1p(-one_more * single))


def attempts_in_slot(
    network: PlainGraph, flight_slots: ArrayLike, slot_time: float | None, maximum: int | None
) -> Floats:
    """How many attempts each channel has time for, up to `maximum`.

    An attempt lasts for its flights, or for the channel's `attempt_seconds` if that is longer.
    Where neither is known, a slot holds `maximum` attempts, or else one.
    """
    own = _own(network, ATTEMPT_SECONDS, 0.0)
    seconds = checks.numbers(ATTEMPT_SECONDS, own, NON_NEGATIVE, channel_labels(network))
    slots = np.maximum(flight_slots, seconds / slot_time if slot_time else 0)
    with np.errstate(divide="ignore"):
        return np.where(slots > 0, np.minimum(1 / slots, maximum or np.inf), maximum or 1)
