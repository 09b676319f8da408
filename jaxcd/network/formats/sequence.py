"""SeQUeNCe's router topologies, with the meanings and defaults of its version 1.3.

Distances are in metres and attenuation in dB/m.
"""

from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, listing, option, warn
from jaxcd.network.columns import Column, Place
from jaxcd.network.draft import Draft
from jaxcd.network.formats import sequence_settings as attempts
from jaxcd.network.formats.graphs import Item
from jaxcd.network.formats.sequence_settings import Channel, FilePart, KeyPath, Settings, ends_of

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

_COHERENCE, _ERRORS = "MemoryArray.coherence_time", "MemoryArray.decoherence_errors"
_FIDELITY = "MemoryArray.fidelity", "MemoryArray.raw_fidelity"
_SUCCESS = "EntanglementSwapping.swapping_success_prob", "swapping_success_prob"
_DEGRADATION = "EntanglementSwapping.swapping_degradation"
_LOWER = "the lower of the two ends"


def read(data: Item) -> Draft:
    """Routers are the nodes. Every key that is not read is named in a notice."""
    draft, file = Draft(), FilePart(data, set(), ())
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


def _channels(file: FilePart, stations: dict[str, FilePart]) -> list[Channel]:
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
    draft: Draft, file: FilePart, channels: list[Channel], routers: Settings, stations: Settings
) -> None:
    index = {name: position for position, name in enumerate(draft.nodes)}
    ends = np.array([[index[x] for x in each.ends] for each in channels], np.int64).reshape(-1, 2)
    _add_routers(draft, routers, ends, _is_bell_diagonal(file, stations))
    emitted = routers.probabilities("MemoryArray.efficiency", default=1)[ends]
    second_round = attempts.add_success(draft, channels, stations, emitted)
    attempts.add_minimum_time(draft, routers, ends, second_round)
    flags = attempts.add_delays(draft, channels, file, second_round)
    if all(column.name != "cutoff_seconds" for column in draft.node_columns):
        flags += f", and a long {option('cutoff')}, since its links never expire"
    warn(f"SeQUeNCe's own rates need {flags}")


def _is_bell_diagonal(file: FilePart, stations: Settings) -> bool:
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


def _add_routers(draft: Draft, routers: Settings, ends: NDArray[np.int64], decays: bool) -> None:
    """Links decay in the formalism bell_diagonal. In the others they only expire."""
    _add_qubits(draft, routers.numbers("memo_size"), ends)
    f_new = routers.probabilities(*_FIDELITY, default=0.85)[ends].min(axis=1)
    draft.edge_columns.append(Column(_FIDELITY[0], "f_new", f_new, note=f"{_LOWER}; else 0.85"))
    if routers.has(*_SUCCESS):
        p_swap = routers.probabilities(*_SUCCESS, default=1)
        draft.node_columns.append(Column(_SUCCESS[0], "p_swap", p_swap))
    draft.node_columns += _times(routers, decays)
    draft.node_columns += _gates(routers) if decays else [_degradation(routers)]


def _add_qubits(draft: Draft, memories: Floats, ends: NDArray[np.int64]) -> None:
    pairs = {frozenset(pair) for pair in ends.tolist() if pair[0] != pair[1]}
    degrees = Counter(end for pair in pairs for end in pair)
    shares = np.floor(memories / [max(1, degrees[node]) for node in range(len(memories))])
    if short := [node for node, share in zip(draft.nodes, shares, strict=True) if share < 1]:
        warn(f"memo_size is below the number of channels at {listing(short, 3)}; gave each 1 qubit")
    qubits = np.fmin(*np.maximum(shares, 1)[ends.T])
    if len(qubits) and not np.isnan(qubits).any():
        draft.edge_columns += [
            Column("memo_size", "qubits", qubits, note=f"shared among a node's channels; {_LOWER}"),
            Column("memo_size", "modes", qubits, note="all qubits attempt in parallel"),
        ]
    elif not np.isnan(memories).all():
        draft.left.append(("node", "memo_size", "some channels have it at neither end"))


def _times(routers: Settings, decays: bool) -> list[Column]:
    given = routers.numbers(_COHERENCE, default=-1)
    ratio = routers.numbers("MemoryArray.cutoff_ratio", default=1)
    expires = routers.numbers("MemoryArray.cutoff_flag", default=1) != 0
    if not (ratio > 0).all():
        raise InputError(f"MemoryArray.cutoff_ratio must be above 0, got {ratio.min():g}")
    if not (given > 0).any():
        return []
    seconds = np.where(given > 0, given, np.inf)  # -1 means for ever
    flips, phases = _pauli_shares(routers) if decays else np.zeros((2, len(seconds)))
    with np.errstate(divide="ignore"):
        depolarizing, dephasing = seconds / (8 * flips), seconds / (2 * (phases - flips))
    note = "s; 3/8 of it when depolarizing" if decays else "links decay only with bell_diagonal"
    cutoff = np.where(expires, ratio * seconds, np.inf)
    return [Column(_COHERENCE, "coherence_seconds", depolarizing, "s", note)] + [
        Column(_COHERENCE, name, values, "s", note)
        for name, values, note in (
            ("dephasing_seconds", dephasing, "s; half of it when only dephasing"),
            ("cutoff_seconds", cutoff, "s; times cutoff_ratio"),
        )
        if np.isfinite(values).any()
    ]


def _pauli_shares(routers: Settings) -> tuple[Floats, Floats]:
    """Of X errors, which is also that of Y errors, and of Z errors."""
    x, y, z = (routers.probabilities(f"{_ERRORS}.{axis}", default=1 / 3) for axis in range(3))
    if not np.allclose(x + y + z, 1):
        raise InputError(f"{_ERRORS} must be three shares, of X, Y and Z, that add up to 1")
    has_equal = np.isclose(x, y) & (z > x - 1e-9)
    if not has_equal.all():
        warn(
            f"{_ERRORS} is no mix of depolarizing and dephasing, and was read as depolarizing "
            "at the same rate of errors"
        )
    dephases = has_equal & ~np.isclose(x, z)
    if dephases.any():
        warn("SeQUeNCe evens out a link's errors at each swap; here dephasing stays dephasing")
    return np.where(dephases, x, 1 / 3), np.where(dephases, z, 1 / 3)


def _gates(routers: Settings) -> list[Column]:
    given = {
        x: routers.probabilities(x, default=1) for x in ("gate_fidelity", "measurement_fidelity")
    }
    noisy = {name: values for name, values in given.items() if (values < 1).any()}
    if noisy:
        warn(
            f"read {' and '.join(noisy)}, which SeQUeNCe 1.3 itself uses only if its script "
            "sets each router's gate_fid and meas_fid"
        )
    return [Column(name, name, values) for name, values in noisy.items()]


def _degradation(routers: Settings) -> Column:
    factor = routers.probabilities(_DEGRADATION, default=0.95)
    warn(
        "without the formalism bell_diagonal, SeQUeNCe gives a swap the fidelity F1 · F2 · "
        f"{factor.min():g}; that became a gate_fidelity, which gives more unless links are perfect"
    )
    note = "the same for perfect links; else 0.95"
    return Column(_DEGRADATION, "gate_fidelity", (4 * factor - 1) / 3, note=note)
