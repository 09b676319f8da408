"""Writing files so that a crash never leaves half of one."""

import contextlib
import os
import stat
import tempfile
import uuid
from collections.abc import Collection, Iterator
from pathlib import Path

from jaxcd.errors import InputError


def writable_path(path: str | os.PathLike[str], suffixes: Collection[str]) -> Path:
    """Check, before any work is done, that a file of a known kind can be written there."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if target.suffix.lower() not in suffixes:
            raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
        if not target.parent.is_dir():
            raise InputError(
                f"cannot write {path}: there is no folder {Path(path).parent}; create it first"
            )
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only, or no regular file")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return target


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it is complete.

    A file that is replaced keeps its permissions.
    """
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        # The file to be replaced may be private, so its successor starts out so.
        temporary.touch(0o600 if path.exists() else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            _copy_permissions(path, temporary)
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _copy_permissions(source: Path, target: Path) -> None:
    """As far as this user and this file system allow."""
    status = source.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(target, owner, group)
    with contextlib.suppress(OSError):
        target.chmod(stat.S_IMODE(status.st_mode))
