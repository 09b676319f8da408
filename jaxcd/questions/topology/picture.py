"""The map of a network."""

from jaxcd.network.graph import Network
from jaxcd.plot import maps
from jaxcd.plot.figures import Panel


def panels(network: Network, full: bool) -> list[Panel]:
    return [maps.network]
