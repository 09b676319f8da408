"""A network with its hardware and protocol: plain, checked values."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import policies
from jaxcd.base import checks, limits
from jaxcd.base.checks import FIDELITY, POSITIVE, PROBABILITY, Floats
from jaxcd.base.errors import InputError
from jaxcd.model.spread import PairValues, per_channel, per_node, per_pair
from jaxcd.model.werner import safe_cutoff
from jaxcd.network.graph import Network

if TYPE_CHECKING:
    from jaxcd.rules.view import Policy

Spread = ArrayLike | Mapping[Any, Any] | None

BASELINE: dict[str, Any] = {"q": 0.5, "p_gen": 0.9, "p_swap": 1.0, "p_cons": 0.225, "qubits": 5}
BASELINE_CUTOFF = 56
MEMORIES = ("registers", "pool")
NODE_PARAMETERS = {"q": PROBABILITY, "p_swap": PROBABILITY, "coherence_time": POSITIVE}
CHANNEL_PARAMETERS = {"p_gen": PROBABILITY, "qubits": checks.whole(1), "f_new": FIDELITY}
PARAMETERS = (
    *("q", "p_gen", "p_swap", "p_cons", "qubits", "max_length", "cutoff"),
    *("f_new", "f_app", "coherence_time", "policy", "memory"),
)


class Model:
    """Everything that defines a simulation. It is immutable: see `replace`.

    `q`, `p_swap` and `coherence_time` (T, in slots) may differ by node; `p_gen`, `qubits` (r)
    and `f_new` by channel. Give a number, a list in the network's order, the name of a column
    of the network, or a mapping from names (pairs of names for channels) with an optional
    "default". One that is left out comes from the network's column of that name if there is
    one, else from the paper's baseline: q 0.5, p_gen 0.9, p_swap 1, qubits 5.

    `p_cons` is a number, a symmetric matrix, or a mapping from pairs with a "default".

    The cutoff is `cutoff`, or the largest that keeps every link above `f_app` given the worst
    `f_new` and `coherence_time`, or else 56.

    >>> Model(Network.load("tree:2,3"), f_new=0.95, f_app=0.8, coherence_time=2000).cutoff
    17
    """

    network: Network
    q: float | Floats
    p_gen: float | Floats
    p_swap: float | Floats
    p_cons: float | PairValues
    qubits: Any
    max_length: int
    cutoff: int
    f_new: float | Floats | None
    f_app: float | None
    coherence_time: float | Floats | None
    policy: Policy
    memory: str
    _given: dict[str, Any]

    def __init__(
        self,
        network: Network,
        q: Spread = None,
        p_gen: Spread = None,
        p_swap: Spread = None,
        p_cons: Spread | PairValues = 0.225,
        qubits: Spread = None,
        max_length: int = 4,
        cutoff: int | None = None,
        *,
        f_new: Spread = None,
        f_app: float | None = None,
        coherence_time: Spread = None,
        policy: str | Policy = "srs",
        memory: str = "registers",
    ) -> None:
        arguments = locals()
        given = {name: copy.copy(arguments[name]) for name in PARAMETERS} | {"policy": policy}
        if not isinstance(network, Network):
            raise InputError(
                f"expected a Network, such as Network.load('tree:2,3'), got {network!r:.60}"
            )
        values: dict[str, Any] = {}
        for domains, spread, columns in (
            (NODE_PARAMETERS, per_node, network.node_data),
            (CHANNEL_PARAMETERS, per_channel, network.channel_data),
        ):
            for name, domain in domains.items():
                fallback = name if name in columns else BASELINE.get(name)
                value = fallback if given[name] is None else given[name]
                values[name] = None if value is None else spread(network, name, value, domain)
        counts = np.asarray(values["qubits"]).astype(np.int64)
        values["qubits"] = counts if counts.ndim else int(counts)
        limits.check_limit(
            2 * max(1, len(network.edges)) * int(counts.max(initial=1)), limits.QUBITS, "qubits"
        )
        values["p_cons"] = per_pair(network, "p_cons", p_cons)
        values["max_length"] = checks.count("max_length", max_length, most=2**30)
        values["f_app"] = None if f_app is None else checks.number("f_app", f_app, FIDELITY)
        values["memory"] = checks.choice("memory", memory, MEMORIES)
        if not callable(policy):
            policy = policies.BUILT_IN[checks.choice("policy", policy, policies.BUILT_IN)]
        values["cutoff"] = _cutoff(cutoff, values)
        vars(self).update(values, network=network, policy=policy, _given=given)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable; use model.replace({name}=...)")

    def replace(self, **changes: Any) -> Model:
        """A copy with some arguments changed. Setting `cutoff` drops `f_app`, and the reverse."""
        for name in changes:
            checks.choice("parameter", name, ("network", *PARAMETERS))
        return Model(**overridden({"network": self.network, **self._given}, changes))

    def left_to_network(self) -> list[str]:
        """The parameters that were not given, so that a network's columns may set them."""
        return [name for name in NODE_PARAMETERS | CHANNEL_PARAMETERS if self._given[name] is None]

    def __repr__(self) -> str:
        def show(name: str) -> str:
            value = getattr(self, name)
            if isinstance(value, np.ndarray | PairValues):
                return f"{name}=[...]"
            return f"{name}={policies.name_of(value) if name == 'policy' else value!r}"

        shown = [show(name) for name in PARAMETERS if getattr(self, name) is not None]
        return f"Model({self.network!r}, {', '.join(shown)})"


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as Model(network, q=0.5), got {model!r:.60}")


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`, where either way of fixing the cutoff displaces the other."""
    rivals = {"cutoff": "f_app", "f_app": "cutoff"}
    displaced = {rival for name, rival in rivals.items() if changes.get(name) is not None}
    return {name: x for name, x in settings.items() if name not in displaced} | dict(changes)


def _cutoff(cutoff: int | None, values: Mapping[str, Any]) -> int:
    if values["f_app"] is None:
        return checks.count("cutoff", BASELINE_CUTOFF if cutoff is None else cutoff)
    if cutoff is not None:
        raise InputError("give either cutoff, or f_app to derive the cutoff from; got both")
    if missing := [name for name in ("f_new", "coherence_time") if values[name] is None]:
        raise InputError(f"deriving the cutoff from f_app also needs {' and '.join(missing)}")
    worst_fidelity = np.min(values["f_new"], initial=1.0)
    worst_time = np.min(values["coherence_time"])
    return safe_cutoff(worst_fidelity, values["f_app"], worst_time, values["max_length"])
