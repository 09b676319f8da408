"""A network with its hardware and protocol: plain, checked values."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.base import checks, limits
from jaxcd.base.checks import FIDELITY, Floats
from jaxcd.base.errors import InputError
from jaxcd.model import inheritance, units
from jaxcd.model.demands import Demands, named_demands, resolve
from jaxcd.model.hardware import hardware_values
from jaxcd.model.parameters import (
    BASELINE_CUTOFF,
    CHANNEL_PARAMETERS,
    FIBRE,
    MEMORIES,
    NODE_PARAMETERS,
    PARAMETERS,
    default_p_cons,
    overridden,
    uses_lengths,
)
from jaxcd.model.spread import DEFAULT, PairValues, per_pair
from jaxcd.model.werner import safe_cutoff
from jaxcd.network import repeaters
from jaxcd.network.graph import Network
from jaxcd.policies.built_in import as_policy, many_swaps, name_of
from jaxcd.policies.stored import find_policy

Spread = ArrayLike | Mapping[Any, Any] | None


class Model:
    """Everything that defines a simulation. It is immutable: see `replace`.

    `q`, `p_swap` and `coherence_time` (T, in slots) may differ by node; `p_gen`, `qubits` (r)
    and `f_new` by channel. Give a number, a list in the network's order, the name of a column
    of the network, or a mapping from names (pairs of names for channels) with an optional
    "default". One that is left out comes from the network's column of that name if there is
    one, else from the paper's baseline: q 0.5, p_gen 0.9, p_swap 1, qubits 5.

    `p_cons` is a number, a symmetric matrix, or a mapping from pairs with a "default". It is
    0.225 if left out, or 0 if there are demands.

    `demands` are requests between pairs of nodes: a mapping from pairs to rates, a list of
    (a, b, rate), or a table or matrix as a path, DataFrame or array. Up to `queue` requests of
    each may wait.

    With a `slot_time` such as "250us", `cutoff` and `coherence_time` may be times ("100ms"), and
    `q`, `p_gen`, `p_cons` and demands may be rates ("5Hz"). The attributes are always in slots.

    `use_lengths`, or any of `efficiency`, `attenuation`, `attempts` and `default_length`, derives
    `p_gen` as `fibre_p_gen` does. `max_span`, in km, splits longer channels with repeaters; the
    attribute `network` is then the split network.

    `policy` is the name of a built-in one, a function, a `Policy`, or the file of a learned one.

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
    policy: Callable[..., Any]
    memory: str
    demands: Demands | None
    queue: int
    slot_time: float | None
    use_lengths: bool
    efficiency: float | None
    attenuation: float | Floats | None
    attempts: int | None
    default_length: float | None
    max_span: float | None
    _given: dict[str, Any]

    def __init__(
        self,
        network: Network,
        q: Spread = None,
        p_gen: Spread = None,
        p_swap: Spread = None,
        p_cons: Spread | PairValues = None,
        qubits: Spread = None,
        max_length: int = 4,
        cutoff: int | str | None = None,
        *,
        f_new: Spread = None,
        f_app: float | None = None,
        coherence_time: Spread = None,
        policy: str | os.PathLike[str] | Callable[..., Any] = "srs",
        memory: str = "registers",
        demands: Any = None,
        queue: int = 0,
        slot_time: float | str | None = None,
        use_lengths: bool = False,
        efficiency: float | None = None,
        attenuation: float | None = None,
        attempts: int | None = None,
        default_length: float | None = None,
        max_span: float | None = None,
    ) -> None:
        arguments = locals()
        policy = find_policy(policy)
        shared = {"network": network, "policy": policy, "demands": demands}
        given = {name: copy.copy(arguments[name]) for name in PARAMETERS if name not in shared}
        given |= shared
        if not isinstance(network, Network):
            raise InputError(
                f"expected a Network, such as Network.load('tree:2,3'), got {network!r:.60}"
            )
        split = repeaters.split(network, max_span, default_length)
        network = split.network
        values: dict[str, Any] = {name: given[name] for name in FIBRE}
        values["max_span"] = None if max_span is None else float(max_span)
        values["slot_time"] = seconds = units.slot_seconds(slot_time)
        values["use_lengths"] = uses_lengths(given)
        given["demands"] = named = named_demands(network, demands)
        values["demands"] = resolve(network, named, seconds) if named else None
        as_policy(policy).check_fits(network, values["demands"])
        own_q = as_policy(policy).q if q is None else given["q"]
        values |= hardware_values(split, given | {"q": own_q}, seconds)
        values["queue"] = checks.count("queue", queue, least=0, most=limits.QUEUE)
        if values["queue"] and not named:
            raise InputError("a queue holds requests, so it needs demands; give --demand A,B,RATE")
        counts = np.asarray(values["qubits"]).astype(np.int64)
        values["qubits"] = counts if counts.ndim else int(counts)
        limits.check_limit(
            2 * max(1, len(network.edges)) * int(counts.max(initial=1)), limits.QUBITS, "qubits"
        )
        p_cons = default_p_cons(bool(named)) if p_cons is None else p_cons
        p_cons = units.without_units("p_cons", p_cons, seconds)
        if network is not split.source:
            p_cons = inheritance.by_pair(split, p_cons)
        values["p_cons"] = per_pair(network, "p_cons", p_cons)
        values["max_length"] = checks.count("max_length", max_length, most=2**30)
        values["f_app"] = None if f_app is None else checks.number("f_app", f_app, FIDELITY)
        values["memory"] = checks.choice("memory", memory, MEMORIES)
        if as_policy(policy).function is many_swaps and memory == "pool":
            raise InputError("many-swaps pairs links across registers, which a pool does not have")
        values["cutoff"] = _cutoff(units.without_units("cutoff", cutoff, seconds), values)
        vars(self).update(values, network=network, policy=policy, _given=given)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable; use model.replace({name}=...)")

    def replace(self, **changes: Any) -> Model:
        """A copy with some arguments, or named parameters of its `Policy`, changed.

        Setting `cutoff` drops `f_app`, `p_gen` drops the fibre's arguments, and the reverse.
        """
        policy = as_policy(find_policy(changes.get("policy", self.policy)))
        for name in changes:
            checks.choice("parameter", name, ("network", *PARAMETERS, *policy.names))
        if own := {x: changes.pop(x) for x in list(changes) if x not in ("network", *PARAMETERS)}:
            changes["policy"] = policy.replace(**own)
        return Model(**overridden(self._given, changes))

    def arguments(self) -> dict[str, Any]:
        """The arguments as they were given: with their units, and the network before any split."""
        return dict(self._given)

    def p_gen_is_derived(self) -> bool:
        """Whether p_gen comes from lengths or from a column, at least for some channels."""
        given = self._given["p_gen"]
        rest = given.get(DEFAULT) if isinstance(given, Mapping) else given
        if isinstance(rest, str):
            return not units.has_unit(rest)
        return self.use_lengths or (given is None and "p_gen" in self.network.channel_data)

    def left_to_network(self) -> list[str]:
        """The parameters that were not given, so that a network's columns may set them."""
        return [name for name in NODE_PARAMETERS | CHANNEL_PARAMETERS if self._given[name] is None]

    def __repr__(self) -> str:
        def show(name: str) -> str:
            value = getattr(self, name)
            if isinstance(value, np.ndarray | PairValues | Demands):
                return f"{name}=[...]"
            return f"{name}={name_of(value) if name == 'policy' else value!r}"

        unset = [name for name in ("queue", "use_lengths") if not getattr(self, name)]
        shown = [show(x) for x in PARAMETERS if getattr(self, x) is not None and x not in unset]
        return f"Model({self.network!r}, {', '.join(shown)})"


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as Model(network, q=0.5), got {model!r:.60}")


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
