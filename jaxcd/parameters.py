"""Every parameter of a model, declared once.

Its flag, its entry in `Model`'s docstring, its scenario key, file column, sweep axis, label, stored
record and `run_id`, and the notice that it has no effect, all follow from the declaration. `Model`
lists the names again, for the sake of its typed signature.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from jaxcd import limits
from jaxcd.checks import FIDELITY, NON_NEGATIVE, POSITIVE, PROBABILITY, Domain, fraction, integer
from jaxcd.errors import option, warn
from jaxcd.needs import OPTION_NEEDS, Need

SLOTS, PER_SLOT = "slots", "per slot"  # given a slot time, these also take seconds and Hz


@dataclass(frozen=True)
class Parameter:
    name: str
    help: str  # a full phrase; `description` adds the unit and the default
    # Its numbers, its words, `bool`, or `str` for any word. With None it has flags of its own.
    domain: Domain | tuple[str, ...] | type | None
    default: Any = None
    _: KW_ONLY
    by: Literal["", "node", "channel", "pair", "demand"] = ""  # what it may differ by
    unit: str = ""
    label: str = ""  # in pictures, if not its name
    titles: str = ""  # further spellings of its column: a pattern, without case or punctuation
    group: str = "model"
    sets: str = ""  # the parameter through which alone it acts, and which is stored in its place
    divides: bool = False  # repeaters share a channel's value among its segments
    needs: tuple[Need, ...] = ()  # it has an effect only if one of these is met
    since: int = 3  # the version of the results' format that first had it

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def description(self) -> str:
        text = self.help
        if self.unit not in ("", "s", PER_SLOT) and f"in {self.unit}" not in text:
            text += f", in {self.unit}"
        if self.default is None or self.domain is bool:
            return text
        return f"{text} (default: {self.default:{'g' if self.is_number else ''}})"

    @property
    def is_number(self) -> bool:
        return isinstance(self.domain, Domain)

    @property
    def is_word(self) -> bool:
        return self.domain is str or type(self.domain) is tuple

    @property
    def is_integer(self) -> bool:
        return isinstance(self.domain, Domain) and self.domain.is_integer

    @property
    def in_seconds(self) -> str:
        """The column that holds it in seconds, if it is a time."""
        return f"{self.name.removesuffix('_time')}_seconds" if self.unit == SLOTS else ""


_ROUNDS = integer(0, limits.ROUNDS)

# fmt: off
_DECLARED = (
    Parameter("q", "the probability that a node tries a swap in a slot",
              PROBABILITY, 0.5, by="node", unit=PER_SLOT, label="swap probability, q",
              titles="qswap", since=1, needs=(Need.JUNCTION, Need.GIVEN_Q)),
    Parameter("p_gen", "the probability that an attempt on a channel makes a link in a slot",
              PROBABILITY, 0.9, by="channel", unit=PER_SLOT, titles="generationprob(?:ability)?",
              since=1),
    Parameter("p_swap", "the probability that a swap succeeds",
              PROBABILITY, 1.0, by="node", titles="swap(?:ping)?success(?:prob(?:ability)?)?",
              since=1, needs=(Need.SWAPS,)),
    Parameter("p_cons", "the probability that two nodes consume one of their links in a slot; "
              "with demands it is 0 unless it is given",
              PROBABILITY, 0.225, by="pair", unit=PER_SLOT, since=1),
    Parameter("qubits", "the number of qubits at each end of a channel, r",
              integer(1), 5, by="channel", label="qubits per channel end, r",
              titles="qu?bitsperchannel|r", since=1),
    Parameter("max_length", "the maximum number of elementary links that swaps may join into one "
              "link, M",
              integer(1, 2**30), 4, label="longest link, M", since=1,
              needs=(Need.SWAPS, Need.F_APP, Need.DEMANDS)),
    Parameter("cutoff", "the age at which a link is discarded, or auto for one that suits the "
              "hardware and the demands",
              integer(1), 56, by="node", unit=SLOTS, titles="cutofftime", since=1),
    Parameter("f_new", "the fidelity of a new link",
              FIDELITY, by="channel", titles="(?:link|channel|initial|raw)?fidelity", group="noise",
              since=1, needs=(Need.FIDELITY_READ,)),
    Parameter("f_app", "the fidelity that applications need; the cutoff is then the longest that "
              "keeps every link above it",
              FIDELITY, group="noise", since=1),
    Parameter("coherence_time", "the time T in which a stored link depolarizes by a factor of e",
              POSITIVE, by="node", unit=SLOTS, label="coherence time, T",
              titles="(?:memory)?(?:coherence(?:time)?|tcoh)", group="noise", since=1,
              needs=(Need.FIDELITY_KNOWN,)),
    Parameter("policy", "how nodes choose their swaps: srs (the paper's single random swap), "
              "plan, route, spare-first, within-reach, many-swaps, or the FILE.nc of a learned "
              "policy",
              str, "srs", since=1, needs=(Need.SWAPS, Need.DEMANDS, Need.LEARNED)),
    Parameter("memory", "how a node's qubits are shared: registers gives each channel its own, "
              "and pool lets every channel use any",
              ("registers", "pool"), "registers", since=1),
    Parameter("demands", "the requests for links between pairs of nodes",
              None, group="demands", since=2),
    Parameter("queue", "the number of requests of one demand that may wait for a link; with a "
              "deadline it is long enough for them all unless it is given",
              integer(0, limits.QUEUE), 0, group="demands", since=2),
    Parameter("slot_time", "the length of a slot, such as 250us; with it, times and rates may "
              "have units, as in 100ms and 5Hz",
              POSITIVE, unit="s", label="slot time", since=2),
    Parameter("use_lengths", "derive p_gen from the length of each channel's fibre",
              bool, False, group="fibre", sets="p_gen", since=2),
    Parameter("efficiency", "the probability that an attempt succeeds on a fibre of length zero "
              "(default: 1)",
              PROBABILITY, group="fibre", sets="p_gen", since=2),
    Parameter("attenuation", "the loss of the fibre, in dB/km (default: the network's own, or "
              "0.2)",
              NON_NEGATIVE, by="channel", unit="dB/km", group="fibre", sets="p_gen", since=2),
    Parameter("attempts", "the number of attempts in a slot (default: 1, or as many as the delay "
              "allows)",
              integer(1), group="fibre", sets="p_gen", since=2),
    Parameter("default_length", "the length of the channels that have none of their own",
              NON_NEGATIVE, unit="km", label="default length", group="fibre", sets="p_gen", since=2,
              needs=(Need.MISSING_LENGTH,)),
    Parameter("max_span", "split a channel evenly with repeaters if it is longer than this",
              POSITIVE, unit="km", label="longest span", since=2, needs=(Need.LONG_CHANNEL,)),
    Parameter("directed", "the demands list each direction separately, so add up the two",
              bool, False, group="demands", sets="demands", needs=(Need.DEMANDS,)),
    Parameter("total_rate", "take the demands as volumes of traffic, and scale them to add up to "
              "this rate",
              POSITIVE, unit=PER_SLOT, label="total rate of requests", group="demands",
              sets="demands", needs=(Need.DEMANDS,)),
    Parameter("modes", "the number of attempts that a channel makes in parallel",
              integer(1), 1, by="channel", needs=(Need.SEVERAL_QUBITS,)),
    Parameter("gate_fidelity", "the probability that a two-qubit gate is perfect",
              fraction(0.01), 1.0, by="node", label="gate fidelity", group="noise",
              needs=(Need.GATES_READ,)),
    Parameter("measurement_fidelity", "the probability that a measurement gives the right outcome",
              fraction(0.51), 1.0, by="node", label="measurement fidelity",
              titles="readoutfidelity", group="noise", needs=(Need.FIDELITY_READ,)),
    Parameter("dephasing_time", "the time in which a stored qubit dephases by a factor of e",
              POSITIVE, by="node", unit=SLOTS, label="dephasing time", titles="dephasing",
              group="noise", needs=(Need.FIDELITY_READ,)),
    Parameter("phase_flip", "the probability that a new link has a phase flip",
              fraction(0, 0.5), 0.0, by="channel", label="probability of a phase flip",
              group="noise", needs=(Need.FIDELITY_READ,)),
    Parameter("discard_below", "the fidelity below which a link is discarded",
              FIDELITY, label="minimum fidelity kept", group="noise"),
    Parameter("purify_links", "the rounds of purification of each elementary link",
              _ROUNDS, 0, by="channel", label="purification rounds on channels",
              group="purification"),
    Parameter("purify_ends", "the rounds of purification of the links between a demand's two "
              "nodes",
              _ROUNDS, 0, by="demand", label="purification rounds at the ends",
              group="purification"),
    Parameter("purification", "the protocol that purifies links: dejmps or bbpssw",
              ("dejmps", "bbpssw"), "dejmps", group="purification", needs=(Need.ROUNDS,)),
    Parameter("delay", "the time that a message takes along a channel, one way",
              NON_NEGATIVE, 0.0, by="channel", unit=SLOTS, titles="onewaydelay", group="delays",
              divides=True),
    Parameter("use_delays", "derive each channel's delay from its length, at 200,000 km/s",
              bool, False, group="delays", sets="delay"),
    Parameter("flights", "the number of one-way delays that an attempt takes, if p_gen comes from "
              "lengths",
              POSITIVE, 1.0, group="delays", sets="p_gen", needs=(Need.DELAYED_ATTEMPTS,)),
    Parameter("stock", "the number of links that the plan keeps ready for a demand; with 0 it "
              "swaps only for waiting requests (default: the plan's choice)",
              integer(0, 255), by="demand", group="plan", needs=(Need.PLAN,)),
    Parameter("rounds", "the rounds of purification on the channels of a demand's paths",
              _ROUNDS, by="demand", group="plan"),
    Parameter("paths", "the paths that demands must take, in place of those that the plan would "
              "choose",
              None, group="plan", needs=(Need.PLAN, Need.ROUNDS_ON_PATHS)),
    Parameter("request_size", "the number of links that a request takes, all at once",
              integer(1, limits.REQUEST_SIZE), 1, by="demand", label="links per request",
              titles="(?:links|pairs)perrequest", group="demands", since=4,
              needs=(Need.DEMANDS, Need.DELIVERY)),
    Parameter("serve", "which of its pair's links a request takes: random or youngest",
              ("random", "youngest"), "random", group="demands", since=4, needs=(Need.DEMANDS,)),
    Parameter("burst", "the number of requests that arrive together; the mean rate stays",
              integer(1, limits.BURST), 1, by="demand", label="requests per burst",
              titles="burstsize", group="demands", since=4),
    Parameter("deadline", "the wait after which a request is lost",
              integer(0, limits.DEADLINE), by="demand", unit=SLOTS, group="demands", since=4,
              needs=(Need.QUEUE,)),
    Parameter("cut", "the fibres that are cut, each as a pair of nodes; they make no links, and "
              "the plan goes round them",
              None, label="cut fibre", since=4),
)
# fmt: on

PARAMETERS = {each.name: each for each in _DECLARED}
DEFAULTS = {each.name: each.default for each in _DECLARED}
FROM_LENGTHS = tuple(each.name for each in _DECLARED if each.group == "fibre")
FIBRE = FROM_LENGTHS[1:]  # the arguments of `fibre_p_gen`
NOISE = "f_new", "gate_fidelity", "measurement_fidelity", "coherence_time", "dephasing_time"
IMPROVABLE = "p_gen", "efficiency", "p_swap", *NOISE  # the hardware that can be made better


def differing_by(place: str) -> dict[str, Parameter]:
    """Those that a file can set for each node, channel, pair or demand."""
    return {x.name: x for x in _DECLARED if x.by == place and x.group != "fibre"}


def declared(name: str, of_policy: Collection[str] = ()) -> Parameter | None:
    """None for a policy's own parameter, which keeps a name that jaxcd took up after it could."""
    found = PARAMETERS.get(name)
    return None if found and found.since > 2 and name in of_policy else found


# The one check that tells of a parameter or an option that has no effect.


def note_no_effect(given: Iterable[str], met: Mapping[Need, object]) -> None:
    """A notice for each name that has none of its needs met, of those that `met` speaks of."""
    idle: dict[str, list[str]] = {}
    for name in given:
        declared = PARAMETERS[name].needs if name in PARAMETERS else OPTION_NEEDS.get(name, ())
        needs = [need for need in declared if need in met]
        if needs and not any(met[need] for need in needs):
            lacking = ", or ".join(need.words for need in needs)
            idle.setdefault(lacking, []).append(option(name))
    for lacking, flags in idle.items():
        verb = "has" if len(flags) == 1 else "have"
        warn(f"{' and '.join(flags)} {verb} no effect without {lacking}")
