"""The checkpoint of a run: trees of arrays by key, in an SQLite file that survives kill -9."""

import contextlib
import io
import sqlite3
import threading
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd import __version__
from jaxcd.custom_types import Tree
from jaxcd.errors import InputError, option

FORMAT_VERSION = 3

_PIECE_BYTES = 2**24  # SQLite refuses a value of more than 10⁹ bytes
_GRACE_SECONDS = 30
_BUSY = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED
_READ_ERRORS = sqlite3.Error, zipfile.BadZipFile, ValueError, TypeError, EOFError


class _Unusable(Exception):
    """The file holds something that this run cannot continue from."""


class Checkpoint:
    """Only one process can have a checkpoint open.

    After a write fails, `failure` holds the error and nothing more is written. A run that is
    about to end may still reach its result; for any other, a later `put` raises the error.
    """

    def __init__(self, path: Path, run_id: str, overwrite: bool = False) -> None:
        self.path, self._lock = path, threading.Lock()
        self.failure: InputError | None = None
        self._failed_at = 0.0
        try:
            self._open_or_refuse(run_id, verify=overwrite)
        except _Unusable as cause:
            if not overwrite:
                raise InputError(
                    f"{path} is not a checkpoint of this run ({cause}); finish that run, choose "
                    f"another {option('out')}, or pass {option('overwrite', True)}"
                ) from None
            self.discard()
            self._open_or_refuse(run_id, verify=False)

    def _open_or_refuse(self, run_id: str, verify: bool) -> None:
        """The file is closed after any failure, and is removed if the failure left it empty."""
        is_new = not self.path.exists()
        try:
            self._database = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
        except sqlite3.Error as error:
            raise self._write_error(error) from None
        try:
            self._open(run_id)
            if verify:
                self._verify()
        except (_Unusable, *_READ_ERRORS) as error:
            self.close()
            if isinstance(error, _Unusable):
                raise
            if _is_damage(error):
                raise _Unusable(f"it is damaged: {error}") from None
            if is_new and _code(error) not in _BUSY:
                self.discard()
            raise self._write_error(error) from None

    def _verify(self) -> None:
        """Read all of it, so that damage shows now and not in the middle of the run."""
        if self._database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise _Unusable("it is damaged")
        for (key,) in self._database.execute("SELECT DISTINCT key FROM pieces").fetchall():
            self._arrays(key)

    def _open(self, run_id: str) -> None:
        # Another version may draw other numbers, which must not be mixed with these.
        identity = f"{run_id} {__version__}"
        database = self._database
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
            raise _Unusable("it is some other database")
        row = database.execute("SELECT format, id FROM run").fetchone()
        if row is None:
            raise _Unusable("it is damaged")
        stored_format, stored = row
        version = str(stored).rpartition(" ")[2]
        if (stored_format, version) != (FORMAT_VERSION, __version__):
            raise _Unusable(f"it is from another jaxcd version, {version}; this is {__version__}")
        if stored != identity:
            if not self.is_empty():
                raise _Unusable("it has other settings")
            with database:
                database.execute("UPDATE run SET id = ?", (identity,))

    def _write_error(self, error: Exception) -> InputError:
        cause = "another run is using it" if _code(error) in _BUSY else str(error)
        # SQLite gives no more detail than this for a quota or a limit on the size of files.
        hint = "; is there room for it?" if _code(error) == sqlite3.SQLITE_IOERR else ""
        return InputError(f"cannot write the checkpoint {self.path}: {cause}{hint}")

    def is_empty(self) -> bool:
        """A checkpoint that cannot be read counts as holding something, so that it is kept."""
        with contextlib.suppress(sqlite3.Error):
            return not self._database.execute("SELECT 1 FROM pieces").fetchone()
        return False

    def get(self, key: str, default: Tree) -> Tree:
        """The stored tree, which must have the structure of `default`; or else `default`."""
        try:
            arrays = self._arrays(key)
            if arrays is None:
                return default
            return jax.tree.unflatten(jax.tree.structure(default), arrays)
        except _READ_ERRORS as error:
            if self.failure:
                return default
            raise InputError(
                f"cannot read the checkpoint {self.path} ({error}); delete it, or pass "
                f"{option('overwrite', True)}, to start afresh"
            ) from None

    def _arrays(self, key: str) -> list[NDArray[np.generic]] | None:
        buffer = io.BytesIO()
        with self._lock:
            query = "SELECT value FROM pieces WHERE key = ? ORDER BY start"
            buffer.writelines(piece for (piece,) in self._database.execute(query, (key,)))
        if not buffer.tell():
            return None
        buffer.seek(0)
        with np.load(buffer, allow_pickle=False) as arrays:
            return [_restored(x) for x in arrays.values()]

    def put(self, entries: Mapping[str, object]) -> None:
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
        Path(f"{self.path}-journal").unlink(missing_ok=True)  # a failed write can leave SQLite's


def _code(error: Exception) -> int:
    """SQLite's primary result code; 0 for an error that is not SQLite's own."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _is_damage(error: Exception) -> bool:
    """Otherwise the cause lies outside the file, such as a full disk or another run."""
    return _code(error) in (0, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _encoded(tree: object) -> memoryview:
    """Integers past 64 bits are stored as their digits."""
    arrays = map(np.asarray, jax.tree.leaves(tree))
    np.savez(buffer := io.BytesIO(), *(x.astype(str) if x.dtype == object else x for x in arrays))
    return memoryview(buffer.getvalue())


def _restored(array: NDArray[np.generic]) -> NDArray[np.generic]:
    return np.vectorize(int, otypes=[object])(array) if array.dtype.kind == "U" else array
