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
from typing import Any

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize

import jaxcd

_folder: Path | None = None


def keep_compiled_in(folder: Path) -> None:
    """Unless JAX's own cache is on: a program that came out of it is stored without its code."""
    global _folder
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        _folder = folder


@cache
def _surroundings() -> str:
    """What a program depends on besides its kernel. A home folder may serve many machines."""
    source = b"".join(map(Path.read_bytes, sorted(Path(jaxcd.__file__).parent.rglob("*.py"))))
    processor: Any = platform.node()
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


def kept(identity: str, device: Any, compile_it: Callable[[], Any]) -> Any:
    """The program of this identity from disk; or, whatever is wrong there, a new one."""
    if _folder is None:
        return compile_it()
    where = device.id, device.device_kind, device.client.platform_version
    settings = sorted(jax.config.values.items()), os.getenv("XLA_FLAGS")
    name = identity + re.sub("0x[0-9a-f]+", "", str(settings)) + f"{where}{_surroundings()}"
    path = _folder / f"{hashlib.sha256(name.encode()).hexdigest()}.program"
    with contextlib.suppress(Exception):
        code, inputs, outputs = pickle.loads(_read(path))
        return deserialize_and_load(code, inputs, outputs, device.client, [device])
    program = compile_it()
    with contextlib.suppress(Exception):
        _write(path, pickle.dumps(serialize(program)))
    return program
