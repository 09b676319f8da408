"""How a command and its flags are declared, and the flags that several commands share.

Nothing heavy is imported, so that --help answers at once.
"""

import functools
from argparse import ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from jaxcd.docstrings import Documented, with_arguments
from jaxcd.errors import InputError
from jaxcd.model import units
from jaxcd.parameters import PARAMETERS, PER_SLOT, SLOTS, Parameter

# How a command is declared. Nothing heavy is imported, so that --help answers at once.

# Arguments of the Python functions that are not flags.
_PYTHON_ONLY = {
    "model": "the network with its hardware and protocol, as a `Model`",
    "progress": "whether to show the progress of a long run on standard error (default: True)",
    "measure": "measures of your own, each a function of a `NodeView` under its name. They are "
    "reported, and the metric, the objective and a bound can name them (default: none)",
    "bounds": "a bound on any other measure, as `min_NAME`, or as `max_NAME` if less is better",
}


@dataclass(frozen=True)
class Flag:
    """A flag of the command line, which is also the Python argument of the same name."""

    name: str
    help: str  # with the unit and the default; the function's docstring says the same
    read: Callable[[str], Any] = str
    metavar: str = "X"
    _: KW_ONLY
    action: Any = "store"  # as in argparse
    spelling: str = ""  # if the flag is not the argument's name
    alias: str = ""  # a second spelling

    @property
    def flag(self) -> str:
        return self.spelling or "--" + self.name.replace("_", "-")


def switch(name: str, help: str) -> Flag:
    """A flag that takes no value."""
    return Flag(name, help, action="store_true")


Groups = dict[str, list[Flag]]  # under their headings in the help


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    examples: tuple[str, ...]
    groups: Groups  # its own flags come first
    _: KW_ONLY
    function: str = ""  # the Python function that takes the model and the flags
    subject: str = "TOPOLOGY"  # or "TOPOLOGY ..." for several, or "FILE"
    note: str = ""  # for its help, after the summary

    @property
    def flags(self) -> dict[str, Flag]:
        return {x.name: x for group in self.groups.values() for x in group}

    def documents(self, function: Documented) -> Documented:
        """A decorator that describes a function's arguments by the help of these flags."""
        phrases = {name: x.help for name, x in self.flags.items()}
        return with_arguments(_PYTHON_ONLY | phrases)(function)


# The text of a flag as a value. Ranges are checked later, by the model.


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = "; lists and ranges are for jaxcd sweep" if set(text) & set(",:") else ""
        raise ArgumentTypeError(f"expected a number, got {text!r}{hint}") from None


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def quantity(text: str) -> float | str:
    """A number; or one with its unit, or a word that stands for one, which the model converts."""
    is_word = text.strip().lower() in ("auto", "max")
    return text.strip() if is_word or units.has_unit(text) else number(text)


def quantities(text: str) -> list[float | str]:
    return [quantity(part) for part in text.split(",")]


def word_list(text: str) -> Any:
    """One word, or a list of them if there are commas."""
    return [part.strip() for part in text.split(",")] if "," in text else text


def axis_values(text: str, integer: bool = False) -> float | str | list[float | str]:
    """A value, A,B,C, START:STOP:STEP with STOP included, or log:START:STOP:COUNT."""
    if not set(text) & set(",:"):
        return quantity(text)
    try:
        return [
            value
            for part in text.split(",")
            for value in (units.expand(part, integer) if ":" in part else [quantity(part)])
        ]
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def demand(text: str) -> tuple[str, float | str]:
    """The last value, and what is before it: only the network tells where the names end."""
    rest, _, last = text.rpartition(",")
    if "," not in rest:
        raise ArgumentTypeError(f"expected NODE,NODE,RATE or NODE,NODE,RATE,FIDELITY, got {text!r}")
    return rest, last.strip() if last.endswith("%") else quantity(last)


def pair_minimum(text: str) -> tuple[str, float]:
    pair, _, minimum = text.rpartition(",")
    if "," not in pair:
        raise ArgumentTypeError(f"expected NODE,NODE,MINIMUM, got {text!r}")
    return pair, number(minimum)


# The flags that several commands share.

# fmt: off
READING = [
    Flag("format", "gml, graphml, gexf, pajek, json, edges or matrix, if the file leaves it open",
         metavar="NAME"),
    Flag("encoding", "the encoding of the text, such as cp1250", metavar="NAME"),
    Flag("header", "whether a table has a header", action=BooleanOptionalAction),
    Flag("delimiter", "comma, semicolon, tab, bar or space", metavar="NAME"),
    Flag("comments", "whether # starts a comment", action=BooleanOptionalAction),
    Flag("ends", "the two columns that name the ends of a channel or demand", metavar="A,B"),
    Flag("part", "a workbook's sheet, or an archive's array; also as FILE#NAME", metavar="NAME"),
    Flag("decimal", "the decimal mark: point or comma", metavar="MARK"),
    Flag("length_column", "the column that holds lengths", metavar="NAME"),
    Flag("rate_column", "the column that holds the demands' rates", metavar="NAME"),
    Flag("length_unit", "the unit of lengths: km (default), m or mi", metavar="UNIT"),
    Flag("hardware", "a table of values by node or channel (repeat it)", metavar="FILE",
         action="append"),
]

# Further ways to give a parameter, by the group in which they are listed.
_OTHER_FORMS = {
    "model": [
        Flag("q_per_node", "one q for each node, in the nodes' order", quantities, "A,B,..."),
        Flag("p_gen_column", "take p_gen from this column of the network's file", metavar="NAME"),
        Flag("cut", "a fibre that is cut: it makes no links, and the plan goes round it (repeat "
             "it)", metavar="A,B", action="append"),
    ],
    "demands": [
        Flag("demand", "requests between two nodes, as a probability per slot, in Hz, or max "
             "for one in every slot; with the minimum fidelity of their links, if any (repeat it)",
             demand, "A,B,RATE[,FIDELITY]", action="append"),
        Flag("demands", "a table of pairs and rates, a matrix, or sndlib:NAME", metavar="FILE"),
    ],
    "plan": [
        Flag("path", "a path that the demand between its ends must take (repeat it)",
             metavar="A,B,...", action="append"),
    ],
}

TIME_LIMIT = Flag("time_limit", "stop after about this much time, such as 30s or 5min, not "
                  "counting the compiling, and give the answer so far with its true error bars",
                  quantity, "TIME")
MEASURES = [
    Flag("measure", "further measures to report: any of served, fidelity, load, pairs, and "
         "quantiles (of each demand's wait and fidelity). In Python, a dict gives measures of your "
         "own, each a function of a NodeView under its name",
         metavar="NAMES"),
    Flag("pairs", "also measure the links between each pair of these nodes", metavar="NODES"),
]
PRECISION = [
    Flag("tolerance", "run until the 95% interval of the metric, or else of every v and share "
         "served, is at most this wide on each side (default: 0.01, and also 5% of each "
         "demand's rate and of the metric)", quantity),
    Flag("relative_tolerance", "the same, as a share of the value: of the metric, or of each share "
         "served, or without demands of each user's v", number),
    Flag("max_work", "the most work to spend on one point, in samples times slots", number, "N"),
    TIME_LIMIT,
    Flag("samples", "run this number of samples, in place of a tolerance", number, "N"),
    Flag("burn_in", "the slots, or the time, to leave out at the start of each sample "
         "(default: chosen from the model)", quantity, "T"),
    Flag("slots", "the slots, or the time, to average over after the burn-in "
         "(default: chosen from the model)", quantity, "T"),
    Flag("estimator", "average (default) is the time average, with control variates where they "
         "help; plain has none; last-slot, for steady alone, is the paper's mean over the "
         "samples' last slot", metavar="NAME"),
]

USERS = Flag("users", "the nodes whose values count: all (default), leaves, or their names",
             metavar="NODES")
GROUPS_OF_USERS = Flag("users", f"{USERS.help}; or NAME=NODES for a group that counts as one user, "
                       "whose value is the mean over its nodes (repeat it)", metavar="NODES",
                       action="append")
OBJECTIVE = [
    Flag("objective", "how the metric of the users or demands becomes one number: sum (default), "
         "log for the sum of its logarithms, or min for the worst", metavar="NAME"),
    Flag("weights", "the weight of each user or demand in that sum (default: 1)", numbers,
         "A,B,..."),
]
MINIMUMS = [
    Flag("min_v", "the minimum of v, for all users or for each", numbers),
    Flag("min_k", "the minimum of k, for all users or for each", numbers),
    Flag("min_links", "the minimum mean number of links that a pair of nodes shares",
         pair_minimum, "A,B,X", action="append"),
    *(
        Flag(name, f"the {what}, for all demands or for each", quantities)
        for name, what in {
            "min_rate": "minimum rate of requests served, per slot or in Hz",
            "min_service": "minimum share of requests served",
            "max_wait": "maximum mean wait, in slots or as a time",
            "min_fidelity": "minimum mean fidelity of the links served",
            "min_key_rate": "minimum rate of secret key, in bits per slot or in Hz",
        }.items()
    ),
]
STRICT = Flag("strict", "also drop a point from the frontier if another is better for some users "
              "and as good for the rest (default: no)", action=BooleanOptionalAction)
GROUPS = Flag("groups", "nodes that share a q, as NODES or NAME=NODES (repeat it), or degree for "
              "one q for each degree; also spelled --groups", metavar="NODES", action="append",
              spelling="--group", alias="--groups")
VARIABLES = [switch("per_node", "find one q for each node, not one for all"), GROUPS]

PRINTING = [
    switch("json", "print one JSON object, not a table"),
    Flag("plot", "draw the result to a .png, .pdf or .svg file", metavar="FILE"),
    Flag("layout", "place the nodes of a map by geography or by topology (default: by geography if "
         "most have coordinates)", metavar="NAME"),
]
TABLE = Flag("table", "write a .csv file for a spreadsheet, with a row for each demand (or else "
             "each node) at each point, in Hz and seconds if there is a slot time", metavar="FILE")
OUTPUT = [
    *PRINTING,
    switch("full", "show every demand, and the nodes and channels too"),
    Flag("out", "save the result to this .nc or .csv file; a run keeps a checkpoint beside it, "
         "and continues from there if it is interrupted", metavar="FILE"),
    switch("overwrite", "replace a file or checkpoint that was made with other settings"),
]
_RUNNING = [
    Flag("seed", "the seed of the random numbers (default: 0)", int, "N"),
    Flag("threads", "the number of threads (default: one for each core)", number, "N"),
    Flag("block_size", "the number of samples that advance together (default: chosen for speed)",
         number, "N"),
    Flag("scheduler", "run on the Dask scheduler at this address", metavar="ADDRESS"),
    switch("quiet", "show no progress"),
]
# fmt: on


def metric(default: str) -> Flag:
    names = "v, k, served, rate, service, wait, fidelity or key-rate"
    return Flag("metric", f"the measure that counts: {names} (default: {default})", metavar="NAME")


def search_limits(tolerance: float) -> list[Flag]:
    """The precision of a search's final run, and the limit on its work."""
    final = "run the final check until each 95% interval is at most this wide on each side"
    return [
        Flag("tolerance", f"{final} (default: {tolerance:g})", number),
        Flag("relative_tolerance", "the same, as a share of the value", number),
        Flag("max_work", "the most work to spend in all, in samples times slots", number, "N"),
        TIME_LIMIT,
    ]


def of_parameter(parameter: Parameter, swept: bool = False) -> Flag:
    if parameter.domain is bool:
        return switch(parameter.name, parameter.help)
    if not parameter.is_number:
        words = word_list if swept else str
        return Flag(parameter.name, parameter.description, words, "NAME")
    single = quantity if parameter.unit in ("s", SLOTS, PER_SLOT) else number
    axis = functools.partial(axis_values, integer=parameter.is_integer)
    return Flag(parameter.name, parameter.description, axis if swept else single)


def of_a_run(*output: Flag, swept: bool = False, table: bool = True) -> Groups:
    """The flags of the model, the files and the output, which every simulating command has."""
    groups: Groups = {}
    for each in PARAMETERS.values():
        if each.domain is not None:
            groups.setdefault(each.group, []).append(of_parameter(each, swept))
    for title, forms in _OTHER_FORMS.items():
        groups[title] = forms + groups[title] if title == "demands" else groups[title] + forms
    if table:
        output = TABLE, *output
    return groups | {"reading files": READING, "output": [*OUTPUT, *output], "running": _RUNNING}
