"""A network with its hardware and protocol: plain, checked values."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks, limits
from jaxcd.checks import Floats
from jaxcd.errors import InputError
from jaxcd.model import units
from jaxcd.model.cutoff import guaranteeing_cutoff, usual_cutoff
from jaxcd.model.demands import Demands, named_demands, resolve
from jaxcd.model.given_paths import given_paths
from jaxcd.model.precedence import asks_for_lengths, check_one_way, overridden
from jaxcd.model.resolving import Resolver, single_value
from jaxcd.model.spread import DEFAULT, PairValues
from jaxcd.network import repeaters
from jaxcd.network.graph import Network
from jaxcd.parameters import DEFAULTS, PARAMETERS, declared, differing_by
from jaxcd.policies.built_in import as_policy, name_of, repeats
from jaxcd.policies.stored import find_policy

Spread = ArrayLike | Mapping[Any, Any] | None


class Model:
    """Everything that defines a simulation. It is immutable: see `replace`.

    `jaxcd steady --help` describes each argument and gives its default.

    One that may differ by node or channel takes a number, a list in the network's order, the
    name of a column of the network, or a mapping from names (pairs of names for channels) with an
    optional "default". If left out, it comes from the network's column of that name if there is
    one. One that may differ by demand takes a number, a list, or a mapping from pairs.

    `p_cons` is a number, a symmetric matrix, or a mapping from pairs with a "default". It is
    0.225 if left out, or 0 if there are demands.

    `demands` are requests between pairs of nodes: a mapping from pairs to rates, a list of
    (a, b, rate) or (a, b, rate, fidelity), or a table or matrix as a path, DataFrame or array.
    Up to `queue` requests of each may wait.

    With a `slot_time` such as "250us", times may have units ("100ms"), and `q`, `p_gen`, `p_cons`
    and demands may be rates ("5Hz"). The attributes are always in slots.

    `use_lengths`, or any of `efficiency`, `attenuation`, `attempts` and `default_length`, derives
    `p_gen` as `fibre_p_gen` does. `max_span`, in km, splits longer channels with repeaters; the
    attribute `network` is then the split network.

    `policy` is the name of a built-in one, a function, a `Policy`, or the file of a learned one.
    "plan" keeps any `stock`, `rounds` and `paths` that are given; a path is a list of node names.

    The cutoff is `cutoff`, or the largest that keeps every link above `f_app` given the worst
    hardware, or else 56.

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
    directed: bool
    total_rate: float | None
    modes: Any
    gate_fidelity: float | Floats
    measurement_fidelity: float | Floats
    dephasing_time: float | Floats | None
    phase_flip: float | Floats
    discard_below: float | None
    purify_links: Any
    purify_ends: Any
    purification: str
    delay: float | Floats
    use_delays: bool
    flights: float
    stock: Any
    rounds: Any
    paths: tuple[tuple[str, ...], ...] | None
    _given: dict[str, Any]

    def __init__(
        self,
        network: Network,
        q: Spread = None,
        p_gen: Spread = None,
        p_swap: Spread = None,
        p_cons: Spread | PairValues = None,
        qubits: Spread = None,
        max_length: int = DEFAULTS["max_length"],
        cutoff: int | str | None = None,
        *,
        f_new: Spread = None,
        f_app: float | None = None,
        coherence_time: Spread = None,
        policy: str | os.PathLike[str] | Callable[..., Any] = DEFAULTS["policy"],
        memory: str = DEFAULTS["memory"],
        demands: Any = None,
        queue: int = DEFAULTS["queue"],
        slot_time: float | str | None = None,
        use_lengths: bool = False,
        efficiency: float | None = None,
        attenuation: float | None = None,
        attempts: int | None = None,
        default_length: float | None = None,
        max_span: float | None = None,
        directed: bool = False,
        total_rate: float | str | None = None,
        modes: Spread = None,
        gate_fidelity: Spread = None,
        measurement_fidelity: Spread = None,
        dephasing_time: Spread = None,
        phase_flip: Spread = None,
        discard_below: float | None = None,
        purify_links: Spread = None,
        purify_ends: Spread = None,
        purification: str | None = None,
        delay: Spread = None,
        use_delays: bool = False,
        flights: float | None = None,
        stock: Spread = None,
        rounds: Spread = None,
        paths: Any = None,
    ) -> None:
        arguments = locals()
        if not isinstance(network, Network):
            raise InputError(
                f"expected a Network, such as Network.load('tree:2,3'), got {network!r:.60}"
            )
        shared = {"network": network, "policy": find_policy(policy), "demands": demands}
        given = {name: copy.copy(arguments[name]) for name in PARAMETERS if name not in shared}
        given |= shared
        check_one_way(given)

        # The other values depend on these.
        split = repeaters.split(network, max_span, default_length)
        seconds = units.slot_seconds(slot_time)
        total = single_value(PARAMETERS["total_rate"], total_rate, seconds)
        given["demands"] = named = named_demands(split.network, demands, directed, total)
        values: dict[str, Any] = {
            "network": split.network,
            "policy": given["policy"],
            "slot_time": seconds,
            "demands": resolve(split.network, named, seconds, total) if named else None,
        }
        as_policy(values["policy"]).check_fits(split.network, values["demands"])

        own_q = {"q": as_policy(values["policy"]).q} if q is None else {}
        resolver = Resolver(split, given | own_q, seconds, values["demands"])
        resolved = [name for name in PARAMETERS if name not in (*values, "paths")]
        values |= {name: resolver.value(name) for name in resolved}
        values["paths"] = given_paths(split.network, values["demands"], values["max_length"], paths)
        values["use_lengths"] = asks_for_lengths(given)
        if f_app is not None:
            values["cutoff"] = guaranteeing_cutoff(values)
        elif cutoff is None:
            values["cutoff"] = usual_cutoff(network, seconds)
        vars(self).update(values, _given=given)
        _check_together(self)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable; use model.replace({name}=...)")

    def replace(self, **changes: Any) -> Model:
        """A copy with some arguments, or named parameters of its `Policy`, changed.

        A value drops the arguments that would derive it, as `cutoff` does `f_app`; and the reverse.
        """
        policy = as_policy(find_policy(changes.get("policy", self.policy)))
        for name in changes:
            checks.choice("parameter", name, ("network", *PARAMETERS, *policy.names))
        if own := [x for x in changes if x != "network" and not declared(x, policy.names)]:
            changes["policy"] = policy.replace(**{x: changes.pop(x) for x in own})
        return Model(**overridden(self._given, changes))

    def arguments(self) -> dict[str, Any]:
        """The arguments as they were given: with their units, and the network before any split."""
        return dict(self._given)

    def left_to_network(self) -> list[str]:
        """Of the basic parameters by node and channel, those that were not given.

        Columns may set these: q, p_swap, coherence_time, p_gen, qubits and f_new.
        """
        local = differing_by("node") | differing_by("channel")
        return [name for name, x in local.items() if x.since == 1 and self._given[name] is None]

    def p_gen_is_derived(self) -> bool:
        """Whether p_gen comes from lengths or from a column, at least for some channels."""
        given = self._given["p_gen"]
        rest = given.get(DEFAULT) if isinstance(given, Mapping) else given
        if isinstance(rest, str):
            return not units.has_unit(rest)
        return self.use_lengths or (given is None and "p_gen" in self.network.channel_data)

    def is_set(self, *names: str) -> bool:
        """Whether any of these parameters differs from its default anywhere."""
        values = ((getattr(self, name), DEFAULTS[name]) for name in names)
        return any(x is not None if usual is None else np.any(x != usual) for x, usual in values)

    @property
    def purifies(self) -> bool:
        by_plan = self.rounds is not None and np.nansum(self.rounds) > 0
        return bool(self.is_set("purify_links", "purify_ends") or by_plan)

    @property
    def has_thresholds(self) -> bool:
        """Whether a link's fidelity decides how long it is kept."""
        by_demand = self.demands is not None and self.demands.fidelities is not None
        return by_demand or self.discard_below is not None

    @property
    def has_fidelity(self) -> bool:
        """Whether the model says how good its links are. Noise that it leaves out is absent."""
        noise = "gate_fidelity", "measurement_fidelity", "dephasing_time", "phase_flip"
        uses_decay = self.has_thresholds and self.coherence_time is not None
        return self.is_set("f_new", *noise) or self.purifies or uses_decay

    def __repr__(self) -> str:
        def show(name: str) -> str:
            value = getattr(self, name)
            if isinstance(value, np.ndarray | PairValues | Demands):
                return f"{name}=[...]"
            return f"{name}={name_of(value) if name == 'policy' else value!r}"

        names = [name for name, x in PARAMETERS.items() if x.since == 1 or self.is_set(name)]
        shown = [show(name) for name in names if getattr(self, name) is not None]
        return f"Model({self.network!r}, {', '.join(shown)})"


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as Model(network, q=0.5), got {model!r:.60}")


def _check_together(model: Model) -> None:
    """Refuse values that are each fine alone."""
    qubits = 2 * max(1, len(model.network.edges)) * int(np.max(model.qubits, initial=1))
    limits.check_limit(qubits, limits.QUBITS, "qubits")
    if model.queue and model.demands is None:
        raise InputError("a queue holds requests, so it needs demands; give --demand A,B,RATE")
    if model.memory == "pool" and repeats(model.policy):
        raise InputError("many-swaps pairs links across registers, which a pool does not have")
    if model.memory == "pool" and model.is_set("modes"):
        raise InputError("modes are attempts of a channel's own qubits, which a pool does not have")
    span = np.max(model.delay, initial=0) * min(model.max_length, len(model.network.edges))
    limits.check_limit(round(span), limits.SPAN, "slots of delay along M channels")
    if model.has_thresholds and not model.has_fidelity:
        raise InputError("a least fidelity needs that of the links; give --f-new")
