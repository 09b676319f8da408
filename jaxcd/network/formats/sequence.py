"""SeQUeNCe's router topologies. Distances are in metres and attenuation in dB/m."""

from collections import defaultdict

import numpy as np

from jaxcd.errors import InputError, listing, option, warn
from jaxcd.network.columns import Column, Place
from jaxcd.network.draft import Draft
from jaxcd.network.formats import sequence_attempts as attempts
from jaxcd.network.formats.json_graphs import Item
from jaxcd.network.formats.sequence_attempts import Channel, ends_of
from jaxcd.network.formats.sequence_routers import add_routers
from jaxcd.network.formats.sequence_settings import KeyPath, Part, Settings

_LISTS: dict[str | int, Place] = {
    "nodes": "node",
    "qconnections": "channel",
    "qchannels": "channel",
    "cconnections": "channel",
    "cchannels": "channel",
}
_FORMALISMS = {
    "single_heralded": ("bell_diagonal",),
    "single_atom": ("ket_vector", "density_matrix"),
}
_ABOUT_THE_RUN = ("seed", "group", "stop_time", "is_parallel")


def read(data: Item) -> Draft:
    """Routers are the nodes. Every key that is not read is named in a notice."""
    draft, file = Draft(), Part(data, set(), ())
    nodes, bsm_nodes, controllers = [], {}, []
    for node in file.entries("nodes"):
        name, kind = node.get("name"), str(node.get("type"))
        if "BSM" in kind:
            bsm_nodes[str(name)] = node.with_template()
        elif "Controller" in kind:
            controllers.append(repr(name))
        else:
            draft.declare(name, {})
            nodes.append(node.with_template())
    if controllers:
        warn(f"left out the controller {listing(controllers, 3)}, which holds no qubits")

    channels = _channels(file, bsm_nodes)
    for channel in channels:
        draft.connect_declared(*channel.ends, {})
    routers, stations = Settings(nodes), Settings(each.station for each in channels)
    _add_fibres(draft, channels)
    # Other nodes, such as those for key distribution, do not have a router's defaults.
    if "QuantumRouter" in routers.words("type", "") or routers.has("memo_size"):
        _add_hardware(draft, file, channels, routers, stations)

    unread = dict.fromkeys(map(_described, file.unread()))
    draft.left += [(place, key, where) for place, key, where in unread if key not in _ABOUT_THE_RUN]
    if keys := dict.fromkeys(repr(key) for _, key, _ in unread if key in _ABOUT_THE_RUN):
        warn(f"left out {listing(keys)}, which only SeQUeNCe's own run needs")
    return draft


def _described(path: KeyPath) -> tuple[Place, str, str]:
    """A value's place, its key, and where the file has it. A list of values has one key."""
    place: Place = _LISTS.get(path[0], "network")
    steps, where = list(path), "at the top level"
    if path[2:] and (path[0] == "templates" or path[0] in _LISTS):
        steps = steps[2:]
        where = f"under {path[0]}" if path[0] in _LISTS else f"in the template {path[1]!r}"
    while isinstance(steps[-1], int) and steps[1:]:
        steps.pop()
    return place, ".".join(map(str, steps)), where


def _channels(file: Part, stations: dict[str, Part]) -> list[Channel]:
    channels = []
    for link in file.entries("qconnections"):
        ends = ends_of(link)
        if (kind := link.get("type")) not in (None, "meet_in_the_middle"):
            warn(f"read qconnections of the type {kind!r:.40} as meet_in_the_middle")
        channels.append(Channel(ends, [link], link.with_template(), "BSM.{}.{}".format(*ends)))
    halves = defaultdict(list)
    for half in file.entries("qchannels"):
        a, b = ends_of(half)
        if a in stations or b in stations:
            name, router = (a, b) if a in stations else (b, a)
            halves[name].append((router, half))
        else:
            channels.append(Channel((a, b), [half], half, ""))
    for name, pair in halves.items():
        if len(pair) != 2:
            raise InputError(f"BSM node {name!r} must join 2 qchannels, but has {len(pair)}")
        (a, first), (b, second) = pair
        channels.append(Channel((a, b), [first, second], stations[name], name))
    if idle := stations.keys() - halves.keys():
        warn(f"left out {len(idle)} BSM node(s) with no qchannels")
    return channels


def _add_fibres(draft: Draft, channels: list[Channel]) -> None:
    metres, loss = np.array([each.halves() for each in channels]).reshape(-1, 2, 2).sum(axis=2).T
    per_metre = np.array([each.fibres[0].number("attenuation") for each in channels])
    np.divide(loss, metres, out=per_metre, where=metres > 0)
    columns = [
        Column("distance", "length", metres / 1e3, "m"),
        Column("attenuation", "attenuation", per_metre * 1e3, "dB/m"),
    ]
    draft.edge_columns += [x for x in columns if not np.isnan(x.values).all()]


def _add_hardware(
    draft: Draft, file: Part, channels: list[Channel], routers: Settings, stations: Settings
) -> None:
    index = {name: position for position, name in enumerate(draft.nodes)}
    ends = np.array([[index[x] for x in each.ends] for each in channels], np.int64).reshape(-1, 2)
    add_routers(draft, routers, ends, _is_bell_diagonal(file, stations))
    emitted = routers.probabilities("MemoryArray.efficiency", default=1)[ends]
    second_round = attempts.add_success(draft, channels, stations, emitted)
    attempts.add_minimum_time(draft, routers, ends, second_round)
    flags = attempts.add_delays(draft, channels, file, second_round)
    if all(column.name != "cutoff_seconds" for column in draft.node_columns):
        flags += f", and a long {option('cutoff')}, since its links never expire"
    warn(f"SeQUeNCe's own rates need {flags}")


def _is_bell_diagonal(file: Part, stations: Settings) -> bool:
    """SeQUeNCe runs each encoding in its own formalisms only, and its generator may name none."""
    encodings = attempts.encodings_of(stations)
    usual = "bell_diagonal" if "single_heralded" in encodings else "ket_vector"
    formalism = file.get("formalism") or usual
    fitting = [_FORMALISMS[each] for each in encodings if each in _FORMALISMS]
    if not all(formalism in each for each in fitting):
        warn(
            f"SeQUeNCe cannot run the formalism {formalism!r:.40} with these BSM nodes: "
            "single_heralded needs bell_diagonal, and single_atom ket_vector or density_matrix"
        )
    return bool(formalism == "bell_diagonal")
