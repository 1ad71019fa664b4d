import contextlib
import sqlite3

import pytest

from hubctl.errors import InputError
from hubctl.log import book
from hubctl.log.book import Log, LogError

EVENT = {"events": [{"time": "2026-01-05T00:00:00Z", "kind": "note", "message": "'); DROP TABLE events; --"}]}


@pytest.fixture
def path(tmp_path):
    with Log(tmp_path / "odd ?#% name.db") as log:
        log.append([EVENT], {"key": [1]})
    return log.path


def version(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def test_text_stays_text_and_a_reader_cannot_write(path):
    with Log(path, read_only=True) as log:
        assert log.first("SELECT message FROM events")["message"] == EVENT["events"][0]["message"]
        with pytest.raises(LogError, match="readonly"):
            log.append([EVENT], {})


def test_an_entry_is_all_or_nothing(path):
    with Log(path) as log:
        with pytest.raises(LogError):
            log.append([EVENT, {"events": [{"time": None}]}], {"key": [2]})
        assert (log.db["events"].count, log.recall("key")) == (1, [1])


def test_a_migration_runs_once_and_a_reader_leaves_the_file_alone(path, monkeypatch):
    before, current = path.read_bytes(), version(path)
    monkeypatch.setattr(book, "MIGRATIONS", [*book.MIGRATIONS, lambda db: db["events"].add_column("extra", int)])
    with Log(path, read_only=True) as log:
        assert log.rows("SELECT kind, extra FROM events") == [{"kind": "note", "extra": None}]
    assert path.read_bytes() == before
    for _ in range(2):
        with Log(path) as log:
            assert log.rows("SELECT kind, extra FROM events") == [{"kind": "note", "extra": None}]
    assert version(path) == current + 1
    monkeypatch.undo()
    with pytest.raises(InputError, match="upgrade hubctl"):
        Log(path)


def test_a_failed_migration_changes_nothing(path, monkeypatch):
    def half_done(db):
        db.execute("DROP TABLE events")
        db.execute("SELECT nonsense")

    monkeypatch.setattr(book, "MIGRATIONS", [*book.MIGRATIONS, half_done])
    with pytest.raises(LogError):
        Log(path)
    monkeypatch.undo()
    with Log(path) as log:
        assert log.db["events"].count == 1


def test_another_programs_database_is_not_touched(tmp_path):
    with contextlib.closing(sqlite3.connect(path := tmp_path / "theirs.db")) as connection:
        connection.execute("CREATE TABLE recipes (name)")
    before = path.read_bytes()
    with pytest.raises(InputError, match="another program"):
        Log(path)
    assert path.read_bytes() == before


def test_a_commit_that_a_reader_blocks_leaves_nothing_behind(path, monkeypatch):
    monkeypatch.setattr(book, "BUSY_S", 0.01)
    with Log(path) as log:
        with contextlib.closing(sqlite3.connect(path)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM events").fetchall()
            with pytest.raises(LogError, match="locked"):
                log.append([EVENT], {})
        log.append([EVENT], {})
        assert log.db["events"].count == 2
