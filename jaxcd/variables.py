"""What the variables of a result are. JSON, both CSV forms, tables and pictures read it here.

A variable's name follows from its description, and never the other way round. The variables of a
measure are described from that measure, and a statistic describes its own.
"""

import enum
import math
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, replace
from fnmatch import fnmatchcase

from jaxcd.parameters import NOISE, PARAMETERS, SLOTS

OF_THE_OBJECTIVE = "that of the objective"  # a unit
CASE, CUT, ADDITION, SCAN = "case", "cut", "addition", "scan"  # axes of a sweep
GROUP = "group"  # the dimension of the means over groups of nodes


class _Naming(enum.Enum):
    def of(self, name: str) -> str:
        return str(self.value.format(name))


class Role(_Naming):
    """What a variable says of its subject."""

    OWN = "{}"
    UNCUT = "uncut_{}"  # its value without the cut
    LOSS = "{}_loss"  # by how much the cut makes it worse
    BEFORE = "{}_before"  # its value without the addition
    GROUP = "group_{}"  # its mean over a group of nodes
    STEADY = "steady_{}"  # its value before a disruption
    PERIOD = "period_{}"  # its mean over some slots
    RIVAL = "rival_{}"  # its value under a baseline
    STEP = "step_{}"  # its value at a step of a search
    DERIVATIVE = "d_{}"  # the objective's derivative in it
    START = "{}_start"  # the slot at which its steady state starts
    WIDENING = "{}_widening"  # of the bound that found that slot
    FLAT = "{}_flat"  # whether the objective hardly changes with it
    CUMULATIVE = "{}_cdf"


class ValuePart(_Naming):
    """The value itself, or something of its uncertainty."""

    VALUE = "{}"
    ERROR = "{}_se"
    LOW = "{}_low"
    HIGH = "{}_high"
    DOUBT = "{}_uncertain"


class Uncertainty(enum.Enum):
    """A kind of error, by the parts that state it."""

    NONE = ()
    STANDARD = (ValuePart.ERROR,)
    INTERVAL = ValuePart.LOW, ValuePart.HIGH  # at 95%
    DOUBT = (ValuePart.DOUBT,)  # of a flag: whether sampling error could change it


class Placement(enum.Flag):
    """Where a variable that is no measure's has a column."""

    NOWHERE = 0
    IN_SPREADSHEET = enum.auto()
    BESIDE_NODES = enum.auto()  # in the table of the nodes' measures
    RANKED = enum.auto()  # in a table whose rows come in the order of its size


@dataclass(frozen=True)
class Dimension:
    name: str
    field: str = ""  # that of the JSON output which lists its labels, if one does
    has_rows: bool = False  # in a tidy table, which leaves out the values along any other


@dataclass(frozen=True, kw_only=True)
class Axis(Dimension):
    """The dimension along which a statistic has its values for each demand."""

    labels: tuple[float, ...]
    title: str = ""  # in a table. One without is too long to print, and only netCDF keeps it.
    form: str = "{:g}"  # of a label in a table
    note: str = ""  # under that table


@dataclass(frozen=True)
class Variable:
    subject: str  # the measure, parameter or other thing that it is about
    dims: tuple[str, ...] = ()  # besides those of a sweep's points, a trace's slots and its `axis`
    uncertainty: Uncertainty = Uncertainty.NONE
    _: KW_ONLY
    role: Role = Role.OWN
    part: ValuePart = ValuePart.VALUE
    is_total: bool = False  # summed over its rows
    word: str = ""  # the subject among the fields of one row, if that differs
    label: str = ""
    symbol: str = ""  # the paper's, which may stand for the label
    unit: str = ""  # as stored
    less_is_better: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)
    shown: Placement = Placement.NOWHERE
    axis: Axis | None = None  # if it is a statistic's
    headline: float | None = None  # the label on that axis which a sweep's table shows
    is_json: bool = False  # stored as JSON text
    is_count: bool = False  # stored as floats, only so that one can be missing

    @property
    def name(self) -> str:
        name = self.part.of(self.role.of(self.subject))
        return _TOTAL.format(name) if self.is_total else name

    @property
    def field(self) -> str:
        """Its name within one row, such as a demand's."""
        return self.part.of(self.role.of(self.word or self.subject))

    @property
    def parts(self) -> list["Variable"]:
        """Itself, and then the variables that state its uncertainty."""
        bare = replace(self, uncertainty=Uncertainty.NONE, shown=Placement.NOWHERE, headline=None)
        return [self, *(replace(bare, part=part) for part in self.uncertainty.value)]

    @property
    def total(self) -> "Variable":
        """The upper limit of one term does not hold for a sum."""
        return replace(self, is_total=True, dims=(), limits=(self.limits[0], math.inf))

    @property
    def by_group(self) -> "Variable":
        return replace(self, role=Role.GROUP, dims=(GROUP,))

    def as_role(self, role: Role, *dims: str) -> "Variable":
        return replace(self, role=role, dims=(*dims, *self.dims))


_TOTAL = "summed_{}"
_NODE, _DEMAND, _CHANNEL = ("node",), ("demand",), ("channel",)
_STANDARD = Uncertainty.STANDARD

SHARE = Axis(
    "share",
    "shares",
    labels=(0.05, 0.25, 0.5, 0.75, 0.95, 0.99),
    title="quantile",
    form="{:.0%}",
    note="A quantile is the value that this share of the requests served, or of their links, does "
    "not exceed. Its 95% interval is in brackets, unless it is exact.",
)
_DIMENSIONS = (
    Dimension("node", "nodes", has_rows=True),
    Dimension("node_a", "pair_nodes", has_rows=True),
    *(Dimension(name, has_rows=True) for name in ("node_b", "demand", "channel", "point")),
    Dimension("rival", "rivals"),
    Dimension("kind", "kinds"),
    Dimension("feature", "features"),
    SHARE,
    Dimension("slot", "slot", has_rows=True),
    Dimension("period", "periods"),
    *map(Dimension, ("step", "user", "variable")),
)
DIMENSIONS = (
    *_DIMENSIONS,
    *map(Dimension, ("parameter", "outcome")),
    Dimension(GROUP, "groups", has_rows=True),
)

# The attributes that end the JSON output, and those that end each row of a tidy table.
NOTES = "seed", "problem", "empty_region", "searched", "jaxcd_version", "format_version"
STAMP = "seed", "run_id", "jaxcd_version", "format_version"


def few_events(noun: str, dims: tuple[str, ...]) -> Variable:
    """The flag of the rows in which some value rests on few events."""
    name = "few_events" if dims == _NODE else f"{noun}_few_events"
    return Variable(name, dims, word="few_events")


def derivative(name: str) -> Variable:
    """The objective's, in a parameter."""
    shown = Placement.NOWHERE
    if name in ("q", "p_swap"):
        shown = Placement.BESIDE_NODES | Placement.IN_SPREADSHEET
    elif name in NOISE:
        shown = Placement.RANKED | Placement.IN_SPREADSHEET
    elif name == "efficiency":
        shown = Placement.RANKED
    by = PARAMETERS[name].by
    dims = (by,) if by in ("node", "channel") else ()
    return Variable(name, dims, _STANDARD, role=Role.DERIVATIVE, unit=OF_THE_OBJECTIVE, shown=shown)


def _verdict(name: str) -> Variable:
    return Variable(name, (), Uncertainty.DOUBT, shown=Placement.IN_SPREADSHEET)


OBJECTIVE = Variable("objective", (), _STANDARD, unit=OF_THE_OBJECTIVE)
OBJECTIVE_GAIN = Variable(
    "objective_gain",
    (),
    _STANDARD,
    label="gain",
    unit=OF_THE_OBJECTIVE,
    shown=Placement.IN_SPREADSHEET,
)
# On each point of a sweep.
VERDICTS = PARETO, FEASIBLE, OPTIMAL, BEST = tuple(
    map(_verdict, ("pareto", "feasible", "optimal", "best"))
)

# Those that a user's own measures may lie beside. Columns come in this order.
_BESIDE_MEASURES = (
    *(Variable(x, _NODE, role=Role.START, shown=Placement.BESIDE_NODES) for x in ("v", "k")),
    *(Variable(x, _NODE, role=Role.WIDENING) for x in ("v", "k")),
    *map(derivative, dict.fromkeys(["efficiency", *NOISE, "q", "p_swap", *PARAMETERS])),
    Variable("gain", _CHANNEL, _STANDARD, label="gain", unit=OF_THE_OBJECTIVE),
    Variable("gain_is_clear", _CHANNEL),
    Variable("limited_by", _DEMAND, shown=Placement.IN_SPREADSHEET),
    FEASIBLE,
    PARETO,
    OPTIMAL,
    BEST,
    Variable("converged", shown=Placement.IN_SPREADSHEET),
    *map(Variable, ("tied", "valid", "simulated", "cut_short", "samples", "burn_in", "slots")),
    Variable("ceiling"),
    Variable("plan", is_json=True),
    OBJECTIVE,
    OBJECTIVE.as_role(Role.RIVAL, "rival"),
    Variable("feasible", ("rival",), role=Role.RIVAL),
    Variable("objective", ("step",), role=Role.STEP, unit=OF_THE_OBJECTIVE),
    *(Variable(x, ("step",), role=Role.STEP) for x in ("work", "shortfall")),
    Variable("q", ("step", "variable"), role=Role.STEP),
    Variable("q", role=Role.FLAT),
    Variable("weights", ("user",)),
    Variable("policy_weights", ("kind", "feature")),
    Variable("user_links", (), _STANDARD),
    Variable("users_v", (), _STANDARD, label="users_v", limits=(0, math.inf)),
    Variable("users_v", role=Role.STEADY),
    Variable("slot", ("slot",), label="time", unit=SLOTS),
)
OF_OUTCOMES = (  # each minimum of a search for the least hardware
    Variable("bound", ("outcome",)),
    Variable("before", ("outcome",), _STANDARD),
    Variable("after", ("outcome",), _STANDARD),
    Variable("binds", ("outcome",)),
)
RECOVERY_TIME = Variable("recovery_time", (), Uncertainty.INTERVAL)
OTHERS = (
    *_BESIDE_MEASURES,
    *OF_OUTCOMES,
    OBJECTIVE.as_role(Role.BEFORE),
    OBJECTIVE_GAIN,
    *map(Variable, ("cost", "candidates", "undelivered", "delivered")),
    Variable("factor", ("parameter",)),
    RECOVERY_TIME,
    Variable("node_recovery_time", _NODE),
    Variable("time", (), _STANDARD),
    Variable("time_quantile", (SHARE.name,)),
)
OF_EVENTS = (
    *(Variable(x, ("event",)) for x in ("slot", "kind", "node_a", "node_b", "at", "reason")),
    *(Variable(x, ("event",), is_count=True) for x in ("age", "length", "heralded", "wait")),
    Variable("fidelity", ("event",)),
    *(Variable(x, ("link",)) for x in ("given_by", "taken_by")),
)

# Names that only coordinates, JSON fields or columns have, and how the first are formed.
_FIELDS = "axes", "edges", "network", "points", "source", "target", "time_s", "users"
_OF_COORDINATES = "demand_{}", "{}_source", "{}_target", "{}_up_to"
# Kept free whatever comes before them, so that a measure added later cannot collide.
_KEPT_FREE = "*_se", "*_few", "*few_events", "*_uncertain", "*objective"
# Released versions let a measure have these names, and no result has such a value.
_NEVER_DERIVED = "demand_fidelity_*"
# They did so for these roles too, so only a sweep that has such a value refuses its name.
_LEFT_FREE = Role.OWN, Role.BEFORE, Role.GROUP


def is_taken(name: str, measures: Collection[str]) -> bool:
    """Whether a new measure of this name could take the place of another value in a result."""
    names = {*measures, *PARAMETERS, *_FIELDS, *NOTES, *STAMP}
    names |= {x.name for x in _BESIDE_MEASURES if x.role is Role.OWN}
    subjects = names | {x.subject for x in _BESIDE_MEASURES}
    names |= {each for x in _DIMENSIONS for each in (x.name, x.field) if each}
    forms = [x.value for x in (*Role, ValuePart.LOW, ValuePart.HIGH) if x not in _LEFT_FREE]
    derived = {form.format(x) for form in (*forms, _TOTAL, *_OF_COORDINATES) for x in subjects}
    derived = {x for x in derived if not fnmatchcase(x, _NEVER_DERIVED)}
    is_kept_free = any(fnmatchcase(name, x) for x in _KEPT_FREE)
    return name.replace("-", "_") in names or name in derived or is_kept_free
