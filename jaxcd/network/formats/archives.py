"""Compressed content. Nothing unpacks to more than a plain file may hold."""

import bz2
import contextlib
import gzip
import io
import re
import zipfile
from collections.abc import Iterator

from jaxcd import limits
from jaxcd.errors import InputError, option_form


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


def decompressed(data: bytes) -> bytes:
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
