"""The checkpoint of a run: trees of arrays by key, in an SQLite file that survives kill -9."""

import contextlib
import io
import sqlite3
import threading
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcd import __version__
from jaxcd.errors import InputError

FORMAT_VERSION = 3

_PIECE_BYTES = 2**24  # SQLite refuses a value of more than 10⁹ bytes
_GRACE_SECONDS = 30


class Checkpoint:
    """Only one process can have a checkpoint open.

    After a write fails, `failure` holds the error and nothing more is written. A run that is
    about to end may still reach its result; for any other, a later `put` raises the error.
    """

    def __init__(self, path: Path, run_id: str, overwrite: bool = False) -> None:
        self.path, self._lock = path, threading.Lock()
        self.failure: InputError | None = None
        self._failed_at = 0.0
        is_new = not path.exists()
        try:
            try:
                self._open(run_id)
            except (InputError, sqlite3.DatabaseError) as error:
                if not overwrite or isinstance(error, sqlite3.OperationalError):
                    raise
                self.discard()
                is_new = True
                self._open(run_id)
        except (InputError, sqlite3.Error) as error:
            unwritable = isinstance(error, sqlite3.OperationalError)
            if hasattr(self, "_database"):
                self.discard() if is_new and unwritable and not _is_busy(error) else self.close()
            if unwritable:
                raise self._write_error(error) from None
            raise InputError(
                f"{path} is not a checkpoint of this run ({error}); finish that run, "
                "choose another --out, or pass --overwrite"
            ) from None

    def _open(self, run_id: str) -> None:
        # Another version may draw other numbers, which must not be mixed with these.
        identity = f"{run_id} {__version__}"
        self._database = database = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("BEGIN EXCLUSIVE")
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.execute(
                "CREATE TABLE run AS SELECT ? AS format, ? AS id", (FORMAT_VERSION, identity)
            )
            database.execute(
                "CREATE TABLE pieces "
                "(key TEXT, start INTEGER, value BLOB, PRIMARY KEY (key, start))"
            )
        database.commit()
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'run'").fetchone():
            raise InputError("it is some other database")
        stored_format, stored = database.execute("SELECT format, id FROM run").fetchone()
        version = stored.rpartition(" ")[2]
        if (stored_format, version) != (FORMAT_VERSION, __version__):
            raise InputError(f"it is from another jaxcd version, {version}; this is {__version__}")
        if stored != identity:
            if not self.is_empty():
                raise InputError("it has other settings")
            with database:
                database.execute("UPDATE run SET id = ?", (identity,))

    def _write_error(self, error: Exception) -> InputError:
        cause = "another run is using it" if _is_busy(error) else str(error)
        # SQLite gives no more detail than this for a quota or a limit on the size of files.
        hint = "; is there room for it?" if "I/O" in cause else ""
        return InputError(f"cannot write the checkpoint {self.path}: {cause}{hint}")

    def is_empty(self) -> bool:
        """A checkpoint that cannot be read counts as holding something, so that it is kept."""
        with contextlib.suppress(sqlite3.Error):
            return not self._database.execute("SELECT 1 FROM pieces").fetchone()
        return False

    def get(self, key: str, default: Any) -> Any:
        """The stored tree, which must have the structure of `default`; or else `default`."""
        buffer = io.BytesIO()
        try:
            with self._lock:
                query = "SELECT value FROM pieces WHERE key = ? ORDER BY start"
                buffer.writelines(piece for (piece,) in self._database.execute(query, (key,)))
            return _decoded(buffer, default) if buffer.tell() else default
        except (sqlite3.Error, zipfile.BadZipFile, ValueError) as error:
            if self.failure:
                return default
            raise InputError(
                f"cannot read the checkpoint {self.path} ({error}); delete it to start afresh"
            ) from None

    def put(self, entries: Mapping[str, Any]) -> None:
        """Write all the entries or none. None removes one."""
        with self._lock:
            if self.failure:
                if time.monotonic() - self._failed_at >= _GRACE_SECONDS:
                    raise self.failure
                return
            try:
                with self._database:
                    for key, tree in entries.items():
                        self._replace(key, memoryview(b"") if tree is None else _encoded(tree))
            except sqlite3.Error as error:
                self.failure, self._failed_at = self._write_error(error), time.monotonic()

    def _replace(self, key: str, value: memoryview) -> None:
        self._database.execute("DELETE FROM pieces WHERE key = ?", (key,))
        for start in range(0, len(value), _PIECE_BYTES):
            piece = value[start : start + _PIECE_BYTES]
            self._database.execute("INSERT INTO pieces VALUES (?, ?, ?)", (key, start, piece))

    def close(self) -> None:
        self._database.close()

    def discard(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)
        Path(f"{self.path}-checkpoint").unlink(missing_ok=True)  # a failed write can leave SQLite's


def _is_busy(error: Exception) -> bool:
    return "locked" in str(error)


def _encoded(tree: Any) -> memoryview:
    """Integers past 64 bits are stored as their digits."""
    arrays = map(np.asarray, jax.tree.leaves(tree))
    np.savez(buffer := io.BytesIO(), *(x.astype(str) if x.dtype == object else x for x in arrays))
    return memoryview(buffer.getvalue())


def _decoded(buffer: io.BytesIO, like: Any) -> Any:
    buffer.seek(0)
    with np.load(buffer, allow_pickle=False) as arrays:
        return jax.tree.unflatten(jax.tree.structure(like), map(_restored, arrays.values()))


def _restored(array: Any) -> Any:
    return np.vectorize(int, otypes=[object])(array) if array.dtype.kind == "U" else array
