"""The options that settle what a file leaves open."""

from typing import TypedDict, cast

from jaxcd import checks
from jaxcd.errors import InputError
from jaxcd.network.columns import KM_PER_UNIT

FORMATS = ("gml", "graphml", "gexf", "pajek", "json", "edges", "matrix")
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}


class ReadOptions(TypedDict, total=False):
    format: str
    encoding: str
    header: bool
    delimiter: str
    comments: bool
    ends: str
    part: str
    decimal: str
    length_unit: str
    length_column: str
    rate_column: str


def read_options(options: ReadOptions) -> ReadOptions:
    """The options that are set, checked."""
    given = {name: value for name, value in options.items() if value is not None}
    choices = {
        "format": FORMATS,
        "delimiter": tuple(DELIMITERS),
        "decimal": ("point", "comma"),
        "length_unit": tuple(KM_PER_UNIT),
    }
    for name, value in given.items():
        expected = ReadOptions.__annotations__[
            checks.choice("option", name, ReadOptions.__annotations__)
        ]
        if not isinstance(value, expected):
            raise InputError(f"{name} must be a {expected.__name__}, got {value!r}")
        if name in choices:
            checks.choice(name, value, choices[name])
    return cast(ReadOptions, given)
