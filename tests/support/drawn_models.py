"""Small models, drawn from the whole table of parameters with several features at a time.

A parameter that has a domain is drawn from it, so a new one joins by itself. `_TYPICAL` only
narrows the values where most of a domain would give a network in which nothing happens.
"""

import functools
import itertools
import random
import warnings

import networkx as nx
import numpy as np

import jaxcd
from jaxcd.parameters import PARAMETERS, SLOTS
from jaxcd.policies.built_in import BUILT_IN, built_in_name

# The last two have channels that the demands of their first nodes leave unused.
_NETWORKS = {
    "pair": [(0, 1)],
    "chain": [(0, 1), (1, 2)],
    "triangle with a tail": [(0, 1), (1, 2), (0, 2), (2, 3)],
    "long chain": [(0, 1), (1, 2), (2, 3), (3, 4)],
    "ring": [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)],
}
_TYPICAL = {
    "p_gen": [0.05, 0.2, 0.5, 0.8],
    "p_cons": [0.02, 0.1],
    "cutoff": [5, 9, 14, "auto"],
    "qubits": [1, 2, 3, 3, 4],
    "purify_links": [1],
    "purify_ends": [1],
    "rounds": [1],
    "request_size": [2],
    "max_length": [2, 3],
    "f_app": [0.55, 0.6],
    "discard_below": [0.6, 0.8],
    "phase_flip": [0.01, 0.05],
    "coherence_time": [60, 200],
    "dephasing_time": [60, 200],
    "slot_time": [1e-4, 1e-3],
    "attenuation": [0.1, 0.3],
    "default_length": [5, 10],
    "max_span": [7, 9],
    "total_rate": [0.1, 0.3],
    "delay": [0.5, 1, 2.5],
    "policy": [*BUILT_IN, "plan", "plan", "plan", "plan", "route", "route"],
}
_FEATURES = 7  # besides those that most models have
_USUAL = {"p_gen": 0.8, "qubits": 1, "cutoff": 0.9, "demands": 0.85, "policy": 0.9, "f_new": 0.6}


def typical_values(parameter):
    if parameter.name in _TYPICAL:
        return _TYPICAL[parameter.name]
    if parameter.domain is bool:
        return [True]
    if not parameter.is_number:
        return [x for x in parameter.domain if x != parameter.default]
    if parameter.is_integer:
        candidates = [0, 2, 5] if parameter.unit == SLOTS else [0, 1, 2, 3]
    elif parameter.group == "noise":
        candidates = [0.93, 0.97, 0.99]
    else:
        candidates = [0.3, 0.6, 0.9, 2]
    fitting = [x for x in candidates if parameter.domain.contains(np.float64(x))]
    return [x for x in fitting if x != parameter.default][:3]


def _network(chance):
    name = chance.choice(list(_NETWORKS))
    graph = nx.Graph(_NETWORKS[name], name=name)
    for a, b in list(graph.edges)[:-1]:  # the last is left to the default length
        graph.edges[a, b]["length_km"] = chance.choice([4, 6, 12])
    return jaxcd.Network.from_networkx(graph)


def _demands(chance, network, arguments):
    pairs = list(itertools.combinations(network.nodes[:4], 2))
    chosen = chance.sample(pairs, min(len(pairs), chance.choice([1, 1, 2, 3])))
    return [
        (*pair, chance.choice([0.03, 0.1, 0.3, "max"]), chance.choice([None, None, None, 0.75]))
        for pair in chosen
    ]


def _paths(chance, network, arguments):
    a, b, *_ = (arguments.get("demands") or [network.channels[0]])[0]
    return [chance.choice(list(nx.all_simple_paths(network.to_networkx(), a, b)))]


def _cut(chance, network, arguments):
    return [chance.choice(network.channels)]


_WITHOUT_A_DOMAIN = {"demands": _demands, "paths": _paths, "cut": _cut}


def drawn_value(chance, parameter, network, arguments):
    """One for all; or, now and then, one for each node, channel or demand."""
    if parameter.domain is None:
        return _WITHOUT_A_DOMAIN[parameter.name](chance, network, arguments)
    values = typical_values(parameter)
    places = {
        "node": network.nodes,
        "channel": network.channels,
        "pair": network.channels,
        "demand": [x[:2] for x in arguments.get("demands", ())],
    }.get(parameter.by)
    if not places or chance.random() < 0.7:
        return chance.choice(values)
    return {chance.choice(places): chance.choice(values), "default": chance.choice(values)}


def valid_model(network, arguments):
    """None if the arguments do not go together."""
    with warnings.catch_warnings(action="ignore", category=jaxcd.JaxcdWarning):
        try:
            model = jaxcd.Model(network, **arguments)
        except jaxcd.InputError:
            return None
    needs_demands = built_in_name(model.policy) in ("plan", "route")
    return None if needs_demands and model.demands is None else model


# What another parameter may need in order to be valid at all.
_SUPPORT = {"f_new": 0.97, "coherence_time": 200, "slot_time": 1e-4, "default_length": 5}


def _with_feature(network, arguments, feature):
    """The arguments with this one, and with the least else that it takes; or as they were."""
    for count in range(3):
        for names in itertools.combinations(_SUPPORT, count):
            for displaced in (None, "p_gen", "cutoff"):
                kept = {name: x for name, x in arguments.items() if name != displaced}
                trial = {name: _SUPPORT[name] for name in names} | kept | feature
                if valid_model(network, trial):
                    return trial
    return arguments


@functools.cache
def drawn_arguments(seed):
    """A network, and the other arguments of a valid `Model`.

    Compiling takes most of the time. So an odd seed has the features of the one before it, with
    other probabilities, fidelities and times, and the two can share their programs.
    """
    if seed % 2:
        network, arguments = drawn_arguments(seed - 1)
        for name in [x for x in arguments if PARAMETERS[x].is_number]:
            if not PARAMETERS[name].is_integer:
                arguments = variant(network, arguments, name, seed) or arguments
        return network, arguments
    chance = random.Random(seed // 2)
    network, arguments = _network(chance), {}
    usual = [name for name, share in _USUAL.items() if chance.random() < share]
    # Those that only set another parameter are many, and change no rule of the engine.
    others = [x for x in PARAMETERS.values() if x.name not in _USUAL]
    features = chance.choices(others, [0.3 if x.sets else 1 for x in others], k=_FEATURES)
    for name in usual + [x.name for x in features]:
        value = drawn_value(chance, PARAMETERS[name], network, arguments)
        arguments = _with_feature(network, arguments, {name: value})
    return network, arguments


def variant(network, arguments, name, seed=0):
    """Arguments with another value of one parameter; None if no value fits the others."""
    chance = random.Random(seed)
    for _ in range(20):
        value = drawn_value(chance, PARAMETERS[name], network, arguments)
        if value != arguments.get(name) and valid_model(network, arguments | {name: value}):
            return arguments | {name: value}
    return None


def drawn_model(seed):
    return valid_model(*drawn_arguments(seed))
