"""The usual names of columns and attributes, and the units of length."""

import re

from jaxcd.base.errors import InputError

MODEL_COLUMNS = frozenset(
    ["length", "attenuation", "p_gen", "qubits", "f_new", "q", "p_swap", "coherence_time"]
)
CONVERTED_LENGTH = "\0length"  # the key of lengths that a reader has already put in km
KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "mi": 1.609344}

_UNIT_SPELLINGS = {
    "km": "km kms kilometer kilometers kilometre kilometres",
    "m": "m meter meters metre metres",
    "mi": "mi mile miles",
}
_UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in words.split()}
_LENGTH = re.compile(
    r"(?:(?:fibre|fiber|link|channel|cable)?(?:length|distance|dist|len)(?:in)?)?"
    f"({'|'.join(_UNITS)})?"
)
_SYNONYMS = {
    "attenuation": "attenuation attenuationdbkm attenuationdbperkm lossdbkm dbkm dbperkm",
    "attenuation_per_m": "attenuationdbm attenuationdbperm lossdbm",
    "p_gen": "pgen generationprobability",
    "qubits": "qubits qbitsperchannel qubitsperchannel r",
    "f_new": "fnew",
    "p_swap": "pswap",
    "q": "q qswap",
    "coherence_time": "coherencetime coherencetimeslots tcoh",
    "longitude": "longitude lon lng long",
    "latitude": "latitude lat",
}
_CANONICAL = {word: name for name, words in _SYNONYMS.items() for word in words.split()}


def squeeze(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def unit_of(word: str) -> str | None:
    return _UNITS.get(squeeze(word))


def canonical(name: str, length_unit: str | None, length_column: str | None) -> tuple[str, float]:
    """A column's name in jaxcd, and the factor that converts its values to jaxcd's units."""
    if name == CONVERTED_LENGTH:
        return "length", 1.0
    word = squeeze(name)
    length = _LENGTH.fullmatch(word) if word not in ("", "m") else None
    if word == squeeze(length_column) if length_column else length:
        stated = _UNITS.get(length[1] or "") if length else None
        if stated and length_unit not in (None, stated):
            raise InputError(f"column {name!r} is in {stated}, but --length-unit is {length_unit}")
        return "length", KM_PER_UNIT[stated or length_unit or "km"]
    if length:
        return f"other {name}", 1.0
    known = _CANONICAL.get(word, name.strip())
    return ("attenuation", 1e3) if known == "attenuation_per_m" else (known, 1.0)
