"""Open a log, bring its schema up to date, and append to it one transaction at a time."""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from sqlite_utils import Database

from hubctl.errors import HubctlError, InputError
from hubctl.log.schema import APPLICATION_ID, MIGRATIONS

Row = dict[str, Any]
Entry = dict[str, list[Row]]
"""What one cycle adds, by table."""

BUSY_S = 3.0
_ADD_TO_LEDGER = """
INSERT INTO ledger VALUES (:hour, :scenario, :device, :quantity, :amount) ON CONFLICT DO UPDATE SET
amount = CASE quantity WHEN 'peak_kw' THEN max(amount, excluded.amount) ELSE amount + excluded.amount END
"""


class LogError(HubctlError):
    """The log cannot be used just now: it is locked, or the disk is full or read-only."""


class DamagedLog(LogError):
    """The file is not a sound database."""


class Log:
    def __init__(self, path: Path, read_only: bool = False) -> None:
        self.path = path
        self.cache = _Cache(self)
        if read_only and not path.is_file():
            raise InputError(f"{path}: there is no log here yet; `hubctl run` or `hubctl demo` writes one")
        with self._translated():
            if not read_only:
                path.parent.mkdir(parents=True, exist_ok=True)
            # Even a reader needs write access, where there is any, to roll back an interrupted transaction.
            mode = "rw" if read_only else "rwc"
            self.connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", timeout=BUSY_S, uri=True)
            try:
                self.db = Database(self.connection, execute_plugins=False)
                self._migrate(read_only)
            except BaseException:
                self.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.close()

    @contextlib.contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in (
                sqlite3.SQLITE_CORRUPT,
                sqlite3.SQLITE_NOTADB,
            )
            raise (DamagedLog if damaged else LogError)(f"{self.path}: {error}") from error
        except OSError as error:
            raise LogError(f"{self.path}: {error.strerror}") from error

    def _migrate(self, read_only: bool) -> None:
        version, application = (
            self.connection.execute(f"PRAGMA {n}").fetchone()[0] for n in ("user_version", "application_id")
        )
        if application != APPLICATION_ID and (version or self.first("SELECT 1 FROM sqlite_master")):
            raise InputError(f"{self.path}: is another program's database; give --db a different path")
        if version > len(MIGRATIONS):
            raise InputError(f"{self.path}: was written by a newer hubctl (log format {version}); upgrade hubctl")
        if version < len(MIGRATIONS):
            if read_only:  # the user's copy stays as it is
                copy = sqlite3.connect("")
                self.connection.backup(copy)
                self.close()
                self.connection, self.db = copy, Database(copy, execute_plugins=False)
            with self.db.atomic():
                for migration in MIGRATIONS[version:]:
                    migration(self.db)
                self.db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
        self.connection.execute(f"PRAGMA query_only = {int(read_only)}")

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        """All rows at once, so that no reader holds a lock against the control cycle."""
        with self._translated():
            return list(self.db.query(sql, parameters))

    def first(self, sql: str, *parameters: object) -> Row | None:
        return next(iter(self.rows(f"{sql} LIMIT 1", *parameters)), None)

    def recall(self, key: str) -> Any:
        """None if nothing is stored. What is no JSON comes back as it is: it costs the memory, not the log."""
        row = self.first("SELECT value FROM memory WHERE key = ?", key)
        try:
            return row and json.loads(row["value"])
        except (ValueError, TypeError):
            return row and row["value"]

    def latest_plan(self) -> Row | None:
        return self.first("SELECT * FROM plans WHERE NOT dry_run ORDER BY id DESC")

    @contextlib.contextmanager
    def transaction(self) -> Iterator[Database]:
        with self._translated(), self.db.atomic():
            yield self.db

    def append(self, entries: Iterable[Entry], memory: Mapping[str, Any]) -> None:
        """All or nothing. Rows are linked to their run, plan and profile here."""
        with self.transaction() as db:
            for entry in entries:
                self._add(entry)
            for key, value in memory.items():
                db.table("memory").insert({"key": key, "value": compact(value)}, replace=True)

    def _add(self, entry: Entry) -> None:
        for profile in entry.get("profiles", ()):
            last = self.first("SELECT text, changes FROM profiles ORDER BY id DESC")
            if last != {key: profile[key] for key in ("text", "changes")}:
                self._insert("profiles", [profile])
        profile_id = self.connection.execute("SELECT max(id) FROM profiles").fetchone()[0]
        plan_id = self._insert("plans", entry.get("plans", []), profile_id=profile_id)
        run_id = None
        for run in entry.get("runs", ()):
            if plan_id is None and run["source"] in ("plan", "last_plan"):
                plan_id = (self.first("SELECT id FROM plans WHERE NOT dry_run ORDER BY id DESC") or {}).get("id")
            run_id = self._insert("runs", [run], profile_id=profile_id, plan_id=plan_id)
        self._insert("readings", entry.get("readings", []))
        for table in ("commands", "events"):
            self._insert(table, entry.get(table, []), run_id=run_id)
        self.connection.executemany(_ADD_TO_LEDGER, entry.get("ledger", ()))

    def _insert(self, table: str, rows: list[Row], **links: int | None) -> int | None:
        """Returns the last row's id."""
        if not rows:
            return None
        self.db.table(table).insert_all(row | links for row in rows)
        last: int = self.db.execute("SELECT last_insert_rowid()").fetchone()[0]
        return last


def compact(value: Any) -> str:
    """JSON, with any dataclass as its fields."""
    return json.dumps(value, separators=(",", ":"), default=vars)


class _Cache:
    """The series' Store."""

    def __init__(self, log: Log) -> None:
        self._log = log

    def get(self, key: str) -> bytes | None:
        row = self._log.first("SELECT value FROM cache WHERE key = ?", key)
        return row["value"] if row else None

    def put(self, key: str, value: bytes) -> None:
        with self._log.transaction() as db:
            db.table("cache").insert({"key": key, "value": value}, replace=True)
