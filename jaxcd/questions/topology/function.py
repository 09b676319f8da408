"""The network that a source names, with its repeaters."""

from jaxcd.needs import Need
from jaxcd.network.graph import Network
from jaxcd.no_effect import note_no_effect
from jaxcd.questions.command import Command
from jaxcd.questions.from_flags import Flags, scenario_of


def answer_flags(command: Command, flags: Flags) -> Network:
    scenario = scenario_of(flags["topology"], flags)
    span, default_length = map(scenario.settings.get, ("max_span", "default_length"))
    if span is None:
        return scenario.network
    network = scenario.network.split(span, default_length)
    is_split = len(network.nodes) > len(scenario.network.nodes)
    note_no_effect(["max_span"], {Need.LONG_CHANNEL: is_split})
    return network
