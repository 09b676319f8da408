"""The usual names of columns and attributes, and their units."""

import re
from typing import Literal, NamedTuple

from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, option
from jaxcd.parameters import Parameter, differing_by

Place = Literal["node", "channel", "network"]

ATTEMPT_SECONDS = "attempt_seconds"  # the minimum time from one attempt to the next
REPEATERS = "repeaters"  # how many are spaced equally along a fibre
FIBRE_COLUMNS = ("length", "attenuation", "loss", "efficiency", ATTEMPT_SECONDS)
_PARAMETERS = [*differing_by("node").values(), *differing_by("channel").values()]
_TIMES = [each for each in _PARAMETERS if each.in_seconds]


def _columns(place: str) -> tuple[str, ...]:
    return *differing_by(place), *(x.in_seconds for x in _TIMES if x.by == place)


HARDWARE_COLUMNS: dict[Place, tuple[str, ...]] = {
    "node": _columns("node"),
    "channel": (*FIBRE_COLUMNS, REPEATERS, *_columns("channel")),
    "network": (),
}
SECONDS_COLUMNS = (*(x.in_seconds for x in _TIMES), ATTEMPT_SECONDS)
MODEL_COLUMNS = frozenset(name for names in HARDWARE_COLUMNS.values() for name in names)
POSITION_COLUMNS = ("longitude", "latitude", "x", "y")
FRACTIONS = ("efficiency", *(x.name for x in _PARAMETERS if getattr(x.domain, "is_fraction", 0)))
KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "mi": 1.609344}

# For each column, the factor from each of its units to the one that jaxcd keeps.
FACTORS: dict[str, dict[str, float]] = {
    "length": KM_PER_UNIT,
    "attenuation": {"dB/km": 1.0, "dB/m": 1e3},
    "loss": {"dB": 1.0},
    **{name: {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9} for name in SECONDS_COLUMNS},
    **{x.name: {"slots": 1.0} for x in _TIMES},
    **{name: {"%": 0.01} for name in FRACTIONS},
}
_UNIT_SPELLINGS = {
    "km": "km kms kilometer kilometers kilometre kilometres",
    "m": "m meter meters metre metres",
    "mi": "mi mile miles",
    "dB": "db",
    "dB/km": "dbkm dbperkm",
    "dB/m": "dbm dbperm",
    "s": "s sec secs second seconds",
    "ms": "ms milliseconds",
    "µs": "us μs microseconds",
    "ns": "ns nanoseconds",
    "slots": "slots",
    "%": "percent pct",
}
_UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}

_OF_A_CHANNEL = "(?:fibre|fiber|link|channel|cable|span|total|measured)?"


def _spellings(parameter: Parameter) -> str:
    return "|".join(filter(None, [parameter.name.replace("_", ""), parameter.titles]))


# The first that fits wins, so a unit tells "loss (dB/km)" from "attenuation (dB)".
_TITLES = (
    ("length", f"(?:{_OF_A_CHANNEL}(?:length|distance|dist|len))?"),
    ("attenuation", f"{_OF_A_CHANNEL}attenuation(?:coefficient)?"),
    ("loss", f"{_OF_A_CHANNEL}(?:loss|attenuation|att(?=.))"),  # "att" only with its unit
    ("attenuation", f"(?:{_OF_A_CHANNEL}loss|lineicatt(?:enuation)?|att(?=.))?"),
    ("efficiency", f"{_OF_A_CHANNEL}efficiency"),
    (REPEATERS, "(?:n|no|num|number)?(?:of)?repeaters|repeatercount"),
    *((x.name, _spellings(x)) for x in _PARAMETERS),
    *((x.in_seconds, _spellings(x)) for x in _TIMES),
    (ATTEMPT_SECONDS, "attempt(?:time(?=.)|(?=seconds))"),  # "attempts" is a count
    ("longitude", "longitude|lon|lng|long"),
    ("latitude", "latitude|lat"),
)
# Flattened JSON has titles such as "spans/0/length" and "qchannel.distance".
_PATH = re.compile(
    r"(?i)^(?:(?:\w+[/.]){2,}|(?:q(?:uantum)?_?(?:channel|link)?|channel|link|fibre|fiber"
    r"|data|properties|attributes|attrs|param(?:eter)?s)[/.])"
)
_HARDWARE_WORDS = re.compile(
    "fidel|loss|effici|atten|memo|coher|qubit|swap|prob|success|nois|depolar|dephas|darkcount"
    "|cutoff|transmiss|^(?:att|t1|t2|eta|pcons|fapp|pgen.*|fnew.*)$"
)


class Meaning(NamedTuple):
    name: str
    factor: float = 1.0  # converts the column's values to jaxcd's unit
    unit: str = ""  # empty unless the title or a flag states it


class Column(NamedTuple):
    """Values in jaxcd's units, NaN where the source has no number."""

    title: str  # as the source writes it
    name: str
    values: Floats
    unit: str = ""  # the source's, if it states one
    note: str = ""


def squeeze(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def unit_of(word: str) -> str | None:
    return "%" if word == "%" else _UNITS.get(squeeze(word))


def sounds_like_hardware(title: str) -> bool:
    known = canonical(title).name in MODEL_COLUMNS - {"length", "q", "qubits"}
    return known or bool(_HARDWARE_WORDS.search(squeeze(title)))


def _recognized(title: str) -> Meaning | None:
    word = squeeze(_PATH.sub("", title).replace("%", "percent"))
    if word in ("", "m", "dbm"):  # alone, these are a count and a power
        return None
    for name, pattern in _TITLES:
        factors = FACTORS.get(name, {})
        spellings = "|".join(each for each, unit in _UNITS.items() if unit in factors)
        if found := re.fullmatch(f"(?:{pattern})(?:(?:in)?({spellings or '(?!)'}))?", word):
            unit = _UNITS.get(found[1], "")
            return Meaning(name, factors.get(unit, 1.0), unit)
    return None


def canonical(
    title: str, length_unit: str | None = None, length_column: str | None = None
) -> Meaning:
    """What a column's title means in jaxcd. An unknown title stands for itself."""
    meaning = _recognized(title) or Meaning(title.strip())
    says_length = meaning.name == "length"
    if squeeze(title) == squeeze(length_column) if length_column else says_length:
        stated = meaning.unit if says_length else ""
        if stated and length_unit not in (None, stated):
            raise InputError(
                f"column {title!r} is in {stated}, but {option('length_unit')} is {length_unit}"
            )
        unit = stated or length_unit or ""
        return Meaning("length", KM_PER_UNIT[unit or "km"], unit)
    return Meaning(f"other {title}") if says_length else meaning
