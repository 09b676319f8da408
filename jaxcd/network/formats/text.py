"""A file as text: the options that settle what it leaves open, its compression and its encoding.

Nothing unpacks to more than a plain file may hold.
"""

import bz2
import codecs
import contextlib
import gzip
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict, cast

from jaxcd import checks, limits
from jaxcd.errors import InputError, option, option_form, warn
from jaxcd.network.columns import KM_PER_UNIT

FORMATS = ("gml", "graphml", "gexf", "pajek", "json", "edges", "matrix")
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk"]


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


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any error about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip or bzip2."""
    limits.check_limit(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with path.open("rb") as file:
        data = file.read(limits.FILE_BYTES + 1)  # a pipe has no size to ask for
    limits.check_limit(len(data), limits.FILE_BYTES, "bytes")
    return _decompressed(data)


def read_text(path: Path, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path.name, encoding)


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """The text of the file with this name, with "\\n" line ends."""
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is an archive or a workbook; unpack it, or save it as CSV")
    if re.match(rb"\x80[\x02-\x05]", data):
        raise InputError("this is a pickle, which could run code; save the graph as GraphML")
    encoding = encoding or _encoding_of(data, name)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        raise InputError(
            f"not valid {encoding}; name its encoding with {option('encoding')}"
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("this is not a text file")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def clean_name(name: str) -> str:
    """One spelling for names that look alike, with no character that steers a terminal."""
    if name.isascii() and name.isprintable():
        return " ".join(name.split())
    visible = re.sub("[\u200b\ufeff\u202a-\u202e\u2066-\u2069]", "", name)
    spaced = " ".join(re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", visible).split())
    return unicodedata.normalize("NFC", spaced)


def _encoding_of(data: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\x00")
    if head.count(0) > len(head) // 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    with contextlib.suppress(UnicodeError):
        data.decode("utf-8")
        return "utf-8"
    if b"\x00" in data:
        raise InputError("this is not a text file")
    lenient = data.decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise InputError(f"line {line} has a byte that is not UTF-8, as the rest is; retype it")
    encoding = _code_page(data)
    warn(f"{name}: not UTF-8, so read as {encoding}; if names look wrong, set {option('encoding')}")
    return encoding


def _code_page(data: bytes) -> str:
    """Western text has isolated accents among ASCII letters; a detector is poor at short text."""
    with contextlib.suppress(UnicodeError):
        if not re.search(r"[^\x00-\x7f]{3}|[a-z][\xa1-\xbf][a-z]", data.decode("cp1252")):
            return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=["cp1252", *_OTHER_CODE_PAGES]).best()
    return best.encoding if best else "cp1252"


def choice_of_part() -> str:
    return f"choose one with {option_form('part')} or FILE#NAME"


@contextlib.contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Other libraries' readers raise almost anything on a damaged file."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"not a valid {kind}: {cause}") from None


def check_unpacked(size: int) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"too many bytes once unpacked; the limit is {limits.FILE_BYTES:,}")


def _decompressed(data: bytes) -> bytes:
    """networkx compresses what it writes to a name that ends in .gz or .bz2."""
    is_gzip = data.startswith(b"\x1f\x8b")
    if not is_gzip and not re.match(rb"BZh\d1AY&SY", data):
        return data
    with reading_as("compressed file"):
        packed = io.BytesIO(data)
        with gzip.GzipFile(fileobj=packed) if is_gzip else bz2.BZ2File(packed) as file:
            content = file.read(limits.FILE_BYTES + 1)
    check_unpacked(len(content))
    return content


def zip_members(data: bytes) -> dict[str, bytes]:
    with reading_as("archive or workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        check_unpacked(sum(member.file_size for member in members))
        content = {}
        for member in members:
            # Only these two methods unpack in bounded steps, whatever size the member claims.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{member.filename} is packed by an unusual method; unpack it")
            with archive.open(member) as file:
                content[member.filename] = file.read(member.file_size)
        return content


def repacked(members: dict[str, bytes]) -> io.BytesIO:
    """An archive that holds just what was measured, for a library that would trust any."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    buffer.seek(0)
    return buffer
