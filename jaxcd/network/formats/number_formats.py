"""What a workbook's number format, such as `0.0," km"`, says about a cell's unit."""

import functools
import operator
import re
from typing import NamedTuple

from jaxcd.network.columns import unit_of
from jaxcd.network.formats import rates

_TOKEN = re.compile(r'(?i)"[^"]*"?|\[[^\]]*\]|[\\_*].|general|e[+-]|.')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_DIGITS = "0", "#", "?", "general"
_LONG_TIMES = "min", "minute", "minutes", "h", "hour", "hours"
_THOUSANDS = {"k": 1, "K": 1, "M": 2, "G": 3}  # as in 25k, which is still 25,000


class Shown(NamedTuple):
    """A cell stands for its stored value times `scale`, in `unit`."""

    scale: float = 1
    unit: str = ""
    is_clear: bool = True  # if not, the format shows something that was left out


def shown_as(number_format: str, value: float) -> Shown:
    """A format has up to three sections for numbers, of which the value chooses one."""
    sections = _sections(number_format)
    if not any(condition for condition, _ in sections):
        return sections[1 if value < 0 and len(sections) > 1 else 0][1]
    for condition, shown in sections:
        if not condition or _COMPARISONS[condition[1]](value, float(condition[2])):
            return shown
    return Shown()


@functools.lru_cache(maxsize=1024)
def _sections(number_format: str) -> list[tuple[re.Match[str] | None, Shown]]:
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    return [(next(filter(None, map(_CONDITION.fullmatch, x)), None), _shown(x)) for x in sections]


def _shown(tokens: list[str]) -> Shown:
    digits = [at for at, token in enumerate(tokens) if token.lower() in _DIGITS]
    if not digits:
        return Shown()
    if "%" in tokens:
        return Shown(100, "%")
    before, after = tokens[: digits[0]], tokens[digits[-1] + 1 :]
    # Each comma that no digit follows divides by a thousand. One may precede the decimal point.
    number = "".join(tokens[digits[0] :])
    commas = re.match(r"(?i)(?:general|(?:,*[0#?])*)(,*)(?:\.[0#?]*(,*))?", number)
    thousands = len("".join(commas.groups(""))) if commas else 0
    suffix, prefix = ("".join(map(_text, x)).strip(" ()[]-+") for x in (after, before))
    if thousands and thousands == _THOUSANDS.get(suffix):
        return Shown()
    for words in suffix, prefix:
        if words and (unit_of(words) or words in _LONG_TIMES or rates.units_in(words)):
            return Shown(1000.0**-thousands, words)
    return Shown(is_clear=not thousands and not any(map(str.isalpha, suffix)))


def _text(token: str) -> str:
    """What a token adds to the digits. Colours, conditions and padding add nothing."""
    if token.startswith("[$"):  # a currency, which some use for a unit
        return token[2:-1].partition("-")[0]
    if token[0] in '"\\':
        return token[1:].removesuffix('"')
    return "" if token[0] in "[_*.," else token
