"""Bytes to text, however the file was saved."""

import codecs
import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from jaxcd.base import limits
from jaxcd.base.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk"]


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any error about it."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with "\\n" line ends."""
    limits.check_limit(path.stat().st_size, limits.FILE_BYTES, "bytes")
    with path.open("rb") as file:
        data = file.read(limits.FILE_BYTES + 1)  # a pipe has no size to ask for
    limits.check_limit(len(data), limits.FILE_BYTES, "bytes")
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is an archive or a workbook; unpack it, or save it as CSV")
    encoding = encoding or _encoding_of(data, path.name)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        raise InputError(f"not valid {encoding}; name its encoding with --encoding") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError("this is not a text file")
    if not text.strip():
        raise InputError("the file is empty")
    return re.sub(r"\r+\n|\r", "\n", text)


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
    warn(f"{name}: not UTF-8, so read as {encoding}; if names look wrong, set --encoding")
    return encoding


def _code_page(data: bytes) -> str:
    """Western text has isolated accents among ASCII letters; a detector is poor at short text."""
    with contextlib.suppress(UnicodeError):
        if not re.search(r"[^\x00-\x7f]{3}|[a-z][\xa1-\xbf][a-z]", data.decode("cp1252")):
            return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=["cp1252", *_OTHER_CODE_PAGES]).best()
    return best.encoding if best else "cp1252"
