"""The checkpoint of a run: arrays by key, in an SQLite file that survives kill -9."""

import io
import sqlite3
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcd.base.errors import InputError

FORMAT_VERSION = 1


class Journal:
    """Only one process can have a journal open."""

    def __init__(self, path: Path, run_id: str, overwrite: bool = False) -> None:
        self.path, self._lock = path, threading.Lock()
        try:
            try:
                self._open(run_id)
            except (InputError, sqlite3.DatabaseError) as error:
                if not overwrite or isinstance(error, sqlite3.OperationalError):
                    raise
                self.discard()
                self._open(run_id)
        except (InputError, sqlite3.Error) as error:
            if hasattr(self, "_database"):
                self.close()
            if isinstance(error, sqlite3.OperationalError):
                busy = "another run is using it" if "locked" in str(error) else error
                raise InputError(f"cannot write the checkpoint {path}: {busy}") from None
            raise InputError(
                f"{path} is not a checkpoint of this run ({error}); finish that run, "
                "choose another --out, or pass --overwrite"
            ) from None

    def _open(self, run_id: str) -> None:
        self._database = database = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("BEGIN EXCLUSIVE")
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.execute(
                "CREATE TABLE run AS SELECT ? AS format, ? AS id", (FORMAT_VERSION, run_id)
            )
            database.execute("CREATE TABLE arrays (key TEXT PRIMARY KEY, value BLOB)")
        database.commit()
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'run'").fetchone():
            raise InputError("it is some other database")
        version, stored_id = database.execute("SELECT format, id FROM run").fetchone()
        if version > FORMAT_VERSION:
            raise InputError("it is from a newer jaxcd")
        if stored_id != run_id and not self.is_empty():
            raise InputError("it has other settings")
        with database:
            database.execute("UPDATE run SET id = ?", (run_id,))

    def is_empty(self) -> bool:
        return not self._database.execute("SELECT 1 FROM arrays").fetchone()

    def get(self, key: str) -> dict[str, Any] | None:
        with self._lock:
            row = self._database.execute(
                "SELECT value FROM arrays WHERE key = ?", (key,)
            ).fetchone()
        if row is None:
            return None
        with np.load(io.BytesIO(row[0]), allow_pickle=False) as arrays:
            return {name: _restored(array) for name, array in arrays.items()}

    def put(self, entries: Mapping[str, Mapping[str, Any] | None]) -> None:
        """Write all the entries or none. None removes one."""
        encoded = {key: arrays and _encoded(arrays) for key, arrays in entries.items()}
        with self._lock, self._database as database:
            for key, value in encoded.items():
                database.execute("DELETE FROM arrays WHERE key = ?", (key,))
                if value:
                    database.execute("INSERT INTO arrays VALUES (?, ?)", (key, value))

    def close(self) -> None:
        self._database.close()

    def discard(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)


def _encoded(arrays: Mapping[str, Any]) -> bytes:
    """Integers past 64 bits are stored as their digits."""
    plain: dict[str, Any] = {name: np.asarray(array) for name, array in arrays.items()}
    plain |= {name: array.astype(str) for name, array in plain.items() if array.dtype == object}
    np.savez(buffer := io.BytesIO(), **plain)
    return buffer.getvalue()


def _restored(array: Any) -> Any:
    return np.vectorize(int, otypes=[object])(array) if array.dtype.kind == "U" else array
