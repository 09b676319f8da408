"""A network with its hardware and protocol: plain, checked values."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks, limits
from jaxcd.display import Report
from jaxcd.docstrings import with_arguments
from jaxcd.errors import InputError, option, option_form
from jaxcd.model import cuts, requests, units
from jaxcd.model.cutoff import cutoffs_of
from jaxcd.model.demands import (
    Demands,
    DemandsLike,
    named_demands,
    resolve,
    stated_by_pair,
    with_columns,
)
from jaxcd.model.overview import model_tables
from jaxcd.model.resolving import (
    Resolver,
    asks_for_lengths,
    check_one_way,
    overridden,
    single_value,
)
from jaxcd.model.spread import DEFAULT, PairValues
from jaxcd.model.values import DemandValues, ModelValues
from jaxcd.network import repeaters
from jaxcd.network.graph import Network, Nodes
from jaxcd.network.repeaters import nodes_along
from jaxcd.parameters import DEFAULTS, PARAMETERS, declared, differing_by
from jaxcd.policies.built_in import as_policy, name_of, repeats
from jaxcd.policies.policy import PolicyFunction
from jaxcd.policies.stored import find_policy

# One value for all nodes, channels or demands, or a value for each.
Spread = ArrayLike | Mapping[Any, object] | None
_ARGUMENTS = {
    name: f"{x.description}. It may differ by {x.by}" if x.by else x.description
    for name, x in PARAMETERS.items()
}


@with_arguments(_ARGUMENTS)
class Model(ModelValues):
    """A network with its hardware and protocol: everything that defines a simulation.

    Time passes in slots. With a `slot_time` such as "250us", a time may have a unit ("100ms"), and
    `q`, `p_gen`, `p_cons` and demands may be rates ("5Hz"). Each argument becomes an attribute of
    the same name, which is always in slots. A model is immutable: `replace` makes a changed copy.

    An argument that may differ by node or channel takes one number, a list in the network's order,
    the name of a column of the network, or a mapping. The mapping's keys are the names of nodes,
    or pairs of names for channels, and "default" for the rest. With no "default", the rest have
    no such noise, delay or feature; `q`, `p_gen` and `qubits` need a value everywhere. If such an
    argument is left out, it comes from the network's column of that name, if there is one. An
    argument that may differ by demand takes one number, a list, or a mapping from pairs. `p_cons`
    takes one number, a symmetric matrix, or a mapping from pairs with a "default".

    A link goes at the smaller cutoff of its two nodes. The attribute `cutoff` is one number unless
    the nodes' cutoffs differ. A node that has none, where others have, takes the longest of theirs,
    or `auto` if that is longer.

    Any of `efficiency`, `attenuation`, `attempts` and `default_length` implies `use_lengths`. With
    `max_span` or a column `repeaters`, the attribute `network` is the network with its repeaters.

    Args:
        network: the nodes and channels, such as `Network.load("tree:2,3")`.
        policy: how nodes choose their swaps. It is the name of a built-in policy, a function of a
            `NodeView`, a `Policy`, or the file of a learned one (default: "srs", the paper's
            single random swap). `jaxcd.policies` describes the built-in ones.
        demands: the requests for links between pairs of nodes, with their rates per slot or in
            Hz. It is a mapping from pairs to rates, a list of (a, b, rate) or of (a, b, rate,
            minimum fidelity), or a table or matrix as a path, a DataFrame or an array.
        paths: the paths that demands must take, each as a list of node names, in place of those
            that the plan would choose.

    Example:
        >>> Model(Network.load("tree:2,3"), f_new=0.95, f_app=0.8, coherence_time=2000).cutoff
        17
        >>> chain = Network.load("chain:3")
        >>> Model(chain, p_gen={("0", "1"): "100Hz", "default": 0.5}, slot_time="1ms").p_gen
        array([0.1, 0.5])
    """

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
        cutoff: Spread = None,
        *,
        f_new: Spread = None,
        f_app: float | None = None,
        coherence_time: Spread = None,
        policy: str | os.PathLike[str] | PolicyFunction = DEFAULTS["policy"],
        memory: str = DEFAULTS["memory"],
        demands: DemandsLike | None = None,
        queue: int | None = None,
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
        paths: Iterable[Nodes] | None = None,
        request_size: Spread = None,
        serve: str | None = None,
        burst: Spread = None,
        deadline: Spread = None,
        cut: cuts.CutLike | None = None,
    ) -> None:
        arguments = locals()
        if not isinstance(network, Network):
            raise InputError(
                f"expected a Network, such as Network.load('tree:2,3'), got {network!r:.60}"
            )
        shared = {"network": network, "policy": find_policy(policy), "demands": demands, "cut": cut}
        given = {name: copy.copy(arguments[name]) for name in PARAMETERS if name not in shared}
        given |= shared
        check_one_way(given)

        # The other values depend on these.
        split = repeaters.split(network, max_span, default_length)
        seconds = units.slot_seconds(slot_time)
        total = single_value(PARAMETERS["total_rate"], total_rate, seconds)
        given["demands"] = named = named_demands(split.network, demands, directed, total)
        given["cut"] = cut = cuts.cut_fibres(split.network, cut)
        values: dict[str, Any] = {
            "cut": cut,
            "network": split.network,
            "policy": given["policy"],
            "slot_time": seconds,
            "demands": resolve(split.network, named, seconds, total) if named else None,
        }
        as_policy(values["policy"]).check_fits(split.network, values["demands"])

        own_q = {"q": as_policy(values["policy"]).q} if q is None else {}
        resolver = Resolver(split, with_columns(given) | own_q, seconds, values["demands"])
        resolved = [name for name in PARAMETERS if name not in (*values, "paths", "cutoff")]
        values |= {name: resolver.value(name) for name in resolved}
        values["paths"] = given_paths(split.network, values["demands"], values["max_length"], paths)
        if cut:
            values["p_gen"] = np.where(cuts.cut_channels(split.network, cut), 0.0, values["p_gen"])
            values["p_gen"].setflags(write=False)
            values["paths"] = cuts.intact_paths(split.network, cut, values["paths"])
        values["use_lengths"] = asks_for_lengths(given)
        vars(self).update(values, _given=given)
        self._derive_the_rest(resolver)
        requests.check_sizes(self)
        _check_together(self)

    def _derive_the_rest(self, resolver: Resolver) -> None:
        """The values that follow from the others. Each may read those before it."""
        values, given = vars(self), self._given
        values["by_demand"] = DemandValues.of(self)
        if given["queue"] is None and self.deadline is not None:
            values["queue"] = requests.queue_for_deadlines(self.by_demand)
        values["cutoff"], values["_without_cutoff"] = cutoffs_of(self, given["cutoff"], resolver)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable; use model.replace({name}=...)")

    def replace(self, **changes: Any) -> Model:
        """Make a copy with some arguments changed.

        A value drops the arguments that would derive it, and the reverse. For example, a new
        `cutoff` drops `f_app`, and a new `f_app` drops `cutoff`.

        Args:
            **changes: new values for arguments of `Model`, or for named parameters of its `Policy`.

        Returns:
            The new model.

        Example:
            >>> Model(Network.load("chain:3"), cutoff=10).replace(q=0.2).cutoff
            10
        """
        policy = as_policy(find_policy(changes.get("policy", self.policy)))
        for name in changes:
            checks.choice("parameter", name, ("network", *PARAMETERS, *policy.names))
        if own := [x for x in changes if x != "network" and not declared(x, policy.names)]:
            changes["policy"] = policy.replace(**{x: changes.pop(x) for x in own})
        return Model(**overridden(self._given, changes))

    def arguments(self) -> dict[str, Any]:
        """Give back the arguments as they were passed.

        Returns:
            Each argument by name, with its unit, and the network before repeaters split it.

        Example:
            >>> Model(Network.load("chain:3"), slot_time="1ms", cutoff="20ms").arguments()["cutoff"]
            '20ms'
        """
        return dict(self._given)

    def demand_list(self) -> list[tuple[Any, ...]]:
        """List the demands by the names of their nodes, in the form that `demands` takes.

        Returns:
            For each demand (a, b, rate), followed by its minimum fidelity if it has one. A rate is
            as it was given, with its unit, unless `total_rate` has scaled it.

        Example:
            >>> chain = Network.load("chain:3")
            >>> Model(chain, slot_time="1ms", demands={"0,2": "5Hz"}).demand_list()
            [('0', '2', '5Hz')]
        """
        if self.demands is None:
            return []
        entries = self._given["demands"].entries
        if self.total_rate is None:
            return list(entries)
        rates = self.demands.rates.tolist()
        if self.slot_time and units.has_unit(self._given["total_rate"]):
            rates = [f"{x / self.slot_time:.15g}Hz" for x in rates]
        return [x.with_rate(rate) for x, rate in zip(entries, rates, strict=True)]

    def with_demand(
        self, a: str | int, b: str | int, rate: float | str, fidelity: float | None = None
    ) -> Model:
        """Make a copy with one more demand.

        The other demands keep their rates and their own values, such as a deadline or a stock.

        Args:
            a: the name of one of its nodes.
            b: the name of the other.
            rate: its requests per slot, or a rate such as "5Hz", or "max".
            fidelity: the minimum fidelity of its links (default: none).

        Returns:
            The new model, in which this demand is the last.

        Example:
            >>> Model(Network.load("chain:3")).with_demand(0, 2, 0.1).demand_list()
            [('0', '2', 0.1)]
        """
        demands = self.demand_list()
        pairs = [x[:2] for x in demands]
        if {str(a), str(b)} in map(set, pairs):
            raise InputError(f"the model already has a demand between {str(a)!r} and {str(b)!r}")
        # A list by demand would be one too short, so it becomes a mapping.
        lists = (x for x in differing_by("demand") if np.ndim(self._given[x]))
        own = {name: stated_by_pair(pairs, getattr(self, name)) for name in lists}
        demands.append((a, b, rate, fidelity))
        return self.replace(demands=demands, directed=False, total_rate=None, **own)

    def left_to_network(self) -> list[str]:
        """List the basic parameters that were not given, and that a network's columns may set.

        Returns:
            Some of q, p_swap, coherence_time, p_gen, qubits and f_new.

        Example:
            >>> Model(Network.load("chain:3"), q=0.2, p_gen=0.5, qubits=2).left_to_network()
            ['p_swap', 'coherence_time', 'f_new']
        """
        local = differing_by("node") | differing_by("channel")
        del local["cutoff"]  # it is no basic parameter: others may derive it
        return [name for name, x in local.items() if x.since == 1 and self._given[name] is None]

    def p_gen_is_derived(self) -> bool:
        """Tell whether p_gen comes from lengths or from a column of the network.

        Returns:
            True if it does for at least some channels.

        Example:
            >>> Model(Network.load("chain:3"), default_length=20).p_gen_is_derived()
            True
        """
        given = self._given["p_gen"]
        rest = given.get(DEFAULT) if isinstance(given, Mapping) else given
        if isinstance(rest, str):
            return not units.has_unit(rest)
        return self.use_lengths or (given is None and "p_gen" in self.network.channel_data)

    def is_set(self, *names: str) -> bool:
        """Tell whether some parameters have left their defaults.

        Args:
            *names: the names of arguments of `Model`.

        Returns:
            True if any of them differs from its default, at any node, channel or demand.

        Example:
            >>> Model(Network.load("chain:3"), delay=2).is_set("delay", "modes")
            True
        """
        values = ((getattr(self, name), DEFAULTS[name]) for name in names)
        return any(x is not None if usual is None else np.any(x != usual) for x, usual in values)

    @property
    def purifies(self) -> bool:
        """Whether links are purified anywhere: on channels, on paths, or at a demand's ends."""
        return bool(self.is_set("purify_links", "purify_ends") or self.by_demand.rounds.any())

    @property
    def has_thresholds(self) -> bool:
        """Whether a link's fidelity decides how long it is kept."""
        return bool(self.by_demand.min_fidelity.any()) or self.discard_below is not None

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

    def _repr_html_(self) -> str:
        return Report(model_tables(self, full=False))._repr_html_()


def with_any_request_size(network: Network, arguments: Mapping[str, object]) -> Model:
    """For a part of a checked model. A size that only the part cannot hold is never served."""
    unsized: dict[str, Any] = {**arguments, "request_size": None}
    model = Model(network, **unsized)
    vars(model)["request_size"] = model._given["request_size"] = arguments["request_size"]
    vars(model)["by_demand"] = DemandValues.of(model)
    return model


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, such as Model(network, q=0.5), got {model!r:.60}")


def _check_together(model: Model) -> None:
    """Refuse values that are each fine alone."""
    qubits = 2 * max(1, len(model.network.edges)) * int(np.max(model.qubits, initial=1))
    limits.check_limit(qubits, limits.QUBITS, "qubits")
    if model.queue and model.demands is None:
        raise InputError(
            f"a queue holds requests, so it needs demands; give {option_form('demands')}"
        )
    if model.memory == "pool" and repeats(model.policy):
        raise InputError(
            "many-swaps pairs links across registers, which a pool does not have; use "
            f"{option('memory', 'registers')}"
        )
    if model.memory == "pool" and model.is_set("modes"):
        raise InputError(
            "modes are attempts of a channel's own qubits, which a pool does not have; use "
            f"{option('memory', 'registers')}"
        )
    span = np.max(model.delay, initial=0) * min(model.max_length, len(model.network.edges))
    limits.check_limit(round(span), limits.SPAN, "slots of delay along M channels")
    if model.has_thresholds and not model.has_fidelity:
        raise InputError(
            f"a minimum fidelity needs the fidelity of new links; give {option('f_new')}"
        )


def given_paths(
    network: Network, demands: Demands | None, max_length: int, value: object
) -> tuple[tuple[str, ...], ...] | None:
    """From a list of paths, each a list of names or names with commas. Repeaters are filled in."""
    if value is None:
        return None
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        raise InputError(f"paths must be a list, each a list of node names, got {value!r:.60}")
    pairs = set() if demands is None else set(map(frozenset, demands.pairs.tolist()))
    paths: dict[tuple[int, ...], tuple[str, ...]] = {}
    for given in [value] if isinstance(value, str) else value:
        try:
            stops = network.select(given)
            if frozenset((stops[0], stops[-1])) not in pairs:
                raise InputError("it must run from one node of a demand to the other")
            path = stops[:1]
            for stop in stops[1:]:
                path += nodes_along(network, (network.nodes[path[-1]], network.nodes[stop]))[1:]
            if len(path) - 1 > max_length:
                raise InputError(
                    f"its {len(path) - 1} hops need {option('max_length', len(path) - 1)}"
                )
        except InputError as error:
            raise InputError(f"the path {given!r:.80}: {error}") from None
        names = tuple(network.nodes[x] for x in path)
        paths.setdefault(min(tuple(path), tuple(path[::-1])), names)
    return tuple(paths.values()) or None
