"""Replacing damaged entries of JAX's cache, which JAX warns of on every run but never rewrites."""

import contextlib
import glob
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def repair_on_complaint(folder: Path) -> None:
    """Take over JAX's warnings about its cache in `folder`.

    JAX warns before it compiles, so an entry that is removed then is written anew at once.
    """
    show = warnings.showwarning

    def repair_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if complaint := _COMPLAINT.match(str(message)):
            with contextlib.suppress(OSError):
                _remove_damaged(folder, complaint[2], unreadable=complaint[1] == "reading")
        else:
            show(message, *details, **more)

    warnings.filterwarnings("always", _COMPLAINT.pattern)
    warnings.showwarning = repair_or_show


def _remove_damaged(folder: Path, program: str, unreadable: bool) -> None:
    """The warning names only the program, which may have many entries."""
    entries = list(folder.glob(f"{glob.escape(program)}-*-cache"))
    damaged = [entry for entry in entries if not _is_whole(entry)]
    for entry in damaged or (entries if unreadable else []):
        entry.unlink(missing_ok=True)


def _is_whole(entry: Path) -> bool:
    """Where JAX compresses with zstd no entry passes, which only costs compiling them again."""
    try:
        zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return False
    return True
