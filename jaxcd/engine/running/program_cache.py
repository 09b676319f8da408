"""Compiled programs on disk, so that a repeated run neither traces nor compiles its kernels."""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

MOST_BYTES = 500_000_000
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.program")


def _folder() -> Path | None:
    """None if JAX's own cache is on: a program that came out of it is stored without its code."""
    named = os.environ.get("JAXCD_CACHE")
    if named == "" or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return None
    if named:
        return Path(named)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxcd")
    except RuntimeError:  # there is no home folder
        return None


@cache
def _surroundings() -> str:
    """What a program depends on besides its kernel. A home folder may serve many machines."""
    source = b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[2].rglob("*.py"))))
    processor: str | list[str] = platform.node()
    with contextlib.suppress(OSError):
        described = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"^(?:flags|Features)\s*:.*", described, re.M)[:1] or processor
    versions = jax.__version__, jaxlib.__version__, platform.machine()
    return f"{hashlib.sha256(source).hexdigest()}{versions}{processor}"


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _read(path: Path) -> bytes:
    """Loading a program runs it, so it must be a file that only this user can have written."""
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            raise PermissionError(path)
        checksum, data = file.read(32), file.read()
    if checksum != _checksum(path, data):
        raise OSError(f"{path} is damaged")
    return data


def _write(path: Path, data: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as private:
        whole = Path(private, path.name)
        whole.touch(0o600)
        whole.write_bytes(_checksum(path, data) + data)
        whole.replace(path)


def _trim(folder: Path) -> None:
    """Delete the programs that were used longest ago, and no other file."""
    found = {}
    for path in folder.iterdir():
        if _OWN_FILE.fullmatch(path.name):
            with contextlib.suppress(OSError):  # another process may be trimming too
                found[path] = path.stat()
    total = 0
    for path in sorted(found, key=lambda x: -found[x].st_mtime_ns):
        total += found[path].st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


def kept(identity: str, device: jax.Device, compile_it: Callable[[], Compiled]) -> Compiled:
    """The program of this identity from disk; or, whatever is wrong there, a new one."""
    if (folder := _folder()) is None:
        return compile_it()
    where = device.id, device.device_kind, device.client.platform_version
    settings = sorted(jax.config.values.items()), os.getenv("XLA_FLAGS")
    name = identity + re.sub("0x[0-9a-f]+", "", str(settings)) + f"{where}{_surroundings()}"
    path = folder / f"{hashlib.sha256(name.encode()).hexdigest()}.program"
    with contextlib.suppress(Exception):
        code, inputs, outputs = pickle.loads(_read(path))
        program = deserialize_and_load(code, inputs, outputs, device.client, [device])
        with contextlib.suppress(OSError):
            os.utime(path)
        return program
    program = compile_it()
    with contextlib.suppress(Exception):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        _write(path, pickle.dumps(serialize(program)))
        _trim(folder)
    return program
