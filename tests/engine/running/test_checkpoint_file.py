import sqlite3
from contextlib import closing

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.running import checkpoint
from jaxcd.engine.running.checkpoint import Checkpoint


def test_an_entry_may_exceed_the_largest_value_of_sqlite(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_PIECE_BYTES", 1000)
    large = np.random.default_rng(0).integers(0, 2**62, (50, 100))
    with closing(Checkpoint(tmp_path / "a", "run")) as kept:
        kept._database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 2000)
        kept.put({key: {"x": large, "y": np.array([2**70])} for key in "abc"})
        kept.put({"b": large[0], "c": None})
    with closing(Checkpoint(tmp_path / "a", "run")) as kept:
        both = kept.get("a", {"x": 0, "y": 0})
        assert np.array_equal(both["x"], large) and both["y"] == 2**70
        assert np.array_equal(kept.get("b", 0), large[0]) and kept.get("c", 7) == 7


def test_a_damaged_entry_is_an_error(tmp_path):
    path = tmp_path / "a"
    with closing(Checkpoint(path, "run")) as kept:
        kept.put({"a": {"x": np.frombuffer(b"original", np.uint8)}})
    path.write_bytes(path.read_bytes().replace(b"original", b"modified"))
    with (
        closing(Checkpoint(path, "run")) as kept,
        pytest.raises(jaxcd.InputError, match="delete it"),
    ):
        kept.get("a", {"x": 0})


def test_another_version_is_refused_even_in_the_same_format(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "__version__", "99.0")
        Checkpoint(tmp_path / "a", "run").close()
    with pytest.raises(jaxcd.InputError, match=r"another jaxcd version, 99\.0"):
        Checkpoint(tmp_path / "a", "run")


def drop_a_table(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("DROP TABLE pieces")


DAMAGE = {
    "an entry": lambda path: path.write_bytes(path.read_bytes().replace(b"original", b"modified")),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "zeroed": lambda path: path.write_bytes(path.read_bytes()[:8192].ljust(16384, b"\0")),
    "no database": lambda path: path.write_bytes(b"some text " * 100),
    "a table": drop_a_table,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_kept_unless_it_may_be_overwritten(tmp_path, damage):
    path = tmp_path / "a"
    with closing(Checkpoint(path, "run")) as kept:
        kept.put({"a": np.frombuffer(b"original", np.uint8)})
    DAMAGE[damage](path)
    damaged = path.read_bytes()
    with (
        pytest.raises(jaxcd.InputError, match="overwrite"),
        closing(Checkpoint(path, "run")) as kept,
    ):
        kept.get("a", 0)
    assert path.read_bytes() == damaged
    with closing(Checkpoint(path, "run", overwrite=True)) as fresh:
        assert fresh.is_empty()
        fresh.put({"a": 5})
        assert fresh.get("a", 0) == 5


def test_overwriting_still_continues_from_a_sound_file(tmp_path):
    with closing(Checkpoint(tmp_path / "a", "run")) as kept:
        kept.put({"a": 5})
    with closing(Checkpoint(tmp_path / "a", "run", overwrite=True)) as kept:
        assert kept.get("a", 0) == 5


def test_the_journal_goes_with_its_checkpoint(tmp_path):
    kept = Checkpoint(tmp_path / "a", "run")
    kept.close()
    (tmp_path / "a-journal").touch()
    kept.discard()
    assert not list(tmp_path.iterdir())
