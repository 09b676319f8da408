"""The generation probability of each channel, from its length of fibre."""

import numpy as np

from jaxcd.base import checks
from jaxcd.base.checks import NON_NEGATIVE, PROBABILITY, Floats
from jaxcd.base.errors import InputError, listing
from jaxcd.network.graph import Network, channel_labels

_EARTH_RADIUS_KM = 6371.0088
_TELECOM_DB_PER_KM = 0.2


def channel_lengths(network: Network) -> Floats:
    """Kilometres: the file's own, else along the great circle between the ends, else NaN."""
    lengths = network.channel_data.get("length", np.full(len(network.edges), np.nan))
    if not {"longitude", "latitude"} <= network.node_data.keys():
        return lengths
    degrees = np.array([network.node_data["longitude"], network.node_data["latitude"]])
    on_earth = (abs(degrees) <= [[360], [90]]).all(axis=0)
    (lon_a, lon_b), (lat_a, lat_b) = np.radians(np.where(on_earth, degrees, np.nan))[
        :, network.edges.T
    ]
    across = np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_b - lon_a) / 2) ** 2
    haversine = np.minimum(1, np.sin((lat_b - lat_a) / 2) ** 2 + across)
    return np.where(np.isnan(lengths), 2 * _EARTH_RADIUS_KM * np.arcsin(haversine**0.5), lengths)


def fibre_p_gen(
    network: Network,
    *,
    efficiency: float = 1.0,
    attenuation: float | None = None,
    attempts: int = 1,
    default_length: float | None = None,
) -> Floats:
    """p_gen for each channel: 1 - (1 - efficiency · 10^(-attenuation · length / 10))^attempts.

    `attenuation` is in dB/km; without it the file's own is used, or else 0.2. `default_length`,
    in km, stands in for missing lengths.
    """
    labels, lengths = channel_labels(network), channel_lengths(network)
    if default_length is not None:
        default = checks.number("default_length", default_length, NON_NEGATIVE)
        lengths = np.where(np.isnan(lengths), default, lengths)
    if missing := [labels[channel] for channel in np.flatnonzero(np.isnan(lengths))]:
        columns = listing(map(repr, network.channel_data))
        other = f", or name a column ({columns}) with --length-column" if columns else ""
        raise InputError(
            f"no length or coordinates for {len(missing)} channel{'s' * (len(missing) > 1)}: "
            f"{listing(missing)}; give one in km with --default-length{other}"
        )
    own = np.nan_to_num(network.channel_data.get("attenuation", np.nan), nan=_TELECOM_DB_PER_KM)
    per_km = checks.numbers(
        "attenuation", own if attenuation is None else attenuation, NON_NEGATIVE
    )
    loss = per_km * checks.numbers("length", lengths, NON_NEGATIVE, labels)
    single = checks.number("efficiency", efficiency, PROBABILITY) * 10 ** (-loss / 10)
    with np.errstate(divide="ignore"):
        return -np.expm1(checks.count("attempts", attempts) * np.log1p(-single))
