"""Keep memory and history safe from a log that is locked, full or damaged.

A spare copy of the memory lives in RAM-backed storage, with the rows that the log has not yet taken.
"""

import contextlib
import json
import os
import time
import zlib
from pathlib import Path
from typing import Any, Self

from hubctl.control.memory import Memory
from hubctl.errors import InputError
from hubctl.log.book import DamagedLog, Entry, Log, LogError, Row, compact

MOST_UNLOGGED_CYCLES = 300


def scratch_path(db: Path, suffix: str) -> Path:
    """A private place that cron and a login shell agree on, and that is not on the log's disk."""
    base = os.environ.get("TMPDIR") or ("/dev/shm" if os.access("/dev/shm", os.W_OK) else "/tmp")
    folder = Path(base) / f"hubctl-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    return folder / f"{zlib.crc32(os.fsencode(db.resolve())):08x}{suffix}"


def forget_spare(db: Path) -> None:
    with contextlib.suppress(OSError):
        scratch_path(db, ".json").unlink()


class Keeper:
    """Never raises for the log's sake: `trouble` says what is wrong. Use it under the run lock."""

    def __init__(self, db: Path) -> None:
        self.db = db
        self.trouble = ""
        self.log: Log | None = None
        self.unlogged: list[Entry] = []
        self._fetched: dict[str, bytes] = {}
        spare, existed = self._read_spare(), db.exists()
        logged = self._open(spare)
        self.memory = logged or Memory(history_lost=bool(self.trouble))
        if spare and (existed or spare["unlogged"]):
            with contextlib.suppress(TypeError, ValueError, AttributeError):
                kept = Memory.from_data(spare["memory"])
                is_ours = logged is None or kept.identity == logged.identity or spare["unlogged"]
                if is_ours and (logged is None or kept.sequence > logged.sequence):
                    self.memory, self.unlogged = kept, spare["unlogged"]
        if self.log is not None and logged is None and self.memory.profile:
            self.memory.replan = "the log is new"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.log:
            self.log.close()

    def _open(self, spare: dict[str, Any] | None) -> Memory | None:
        try:
            self.log = Log(self.db)
            data = self.log.recall("control")
            return Memory.from_data(data) if data else None
        except (DamagedLog, TypeError, ValueError, AttributeError) as error:
            if spare:  # so that it still counts if we die before there is a new log
                self._write_spare(spare["memory"], spare["unlogged"] or [{}])
            self._set_aside(error)
        except LogError as error:
            self._give_up(error)
        except InputError as error:  # another program's file, or a newer hubctl's
            if not spare:
                raise
            self._give_up(error)
        return None

    def _give_up(self, error: Exception) -> None:
        self.__exit__()
        self.log, self.trouble = None, f"the log cannot be written ({error}); control goes on"

    def _set_aside(self, error: Exception) -> None:
        self._give_up(error)
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime())
        aside = self.db.with_name(f"{self.db.name}.damaged-{stamp}-{os.urandom(2).hex()}")
        with contextlib.suppress(OSError, LogError):
            for suffix in ("-journal", "-wal", ""):
                if (path := Path(f"{self.db}{suffix}")).exists():
                    path.rename(f"{aside}{suffix}")
            self.trouble = f"the log was damaged ({error}); it is kept as {aside.name}, and a new one begun"
            self.log = Log(self.db)

    def latest_plan(self) -> Row | None:
        for entry in reversed(self.unlogged):
            for row in entry.get("plans", ()):
                if not row["dry_run"]:
                    return row
        with self._guarded():
            return self.log.latest_plan() if self.log else None
        return None

    def get(self, key: str) -> bytes | None:
        """The series' Store."""
        with self._guarded():
            return self._fetched.get(key) or (self.log.cache.get(key) if self.log else None)
        return None

    def put(self, key: str, value: bytes) -> None:
        self._fetched[key] = value
        with self._guarded():
            if self.log:
                self.log.cache.put(key, value)

    def _guarded(self) -> contextlib.ExitStack:
        def handle(_kind: object, error: BaseException | None, _trace: object) -> bool:
            if isinstance(error, LogError):
                (self._set_aside if isinstance(error, DamagedLog) else self._give_up)(error)
            return isinstance(error, LogError)

        stack = contextlib.ExitStack()
        stack.push(handle)
        return stack

    def note(self, entry: Entry) -> None:
        """Put the memory and rows so far in the spare alone, as a cycle does before it switches anything."""
        self.memory.sequence += 1
        self._write_spare(self.memory.data(), [*self.unlogged, entry])

    def save(self, entry: Entry) -> None:
        self.note(entry)
        self.unlogged = [*self.unlogged, entry][-MOST_UNLOGGED_CYCLES:]
        for _ in range(2):  # again in a new log, if this shows the old one to be damaged
            with self._guarded():
                if self.log and self.unlogged:
                    self.log.append(self.unlogged, {"control": self.memory.data()})
                    self.unlogged = []
        self._write_spare(self.memory.data(), self.unlogged)

    def record(self, entry: Entry) -> None:
        """Add rows and leave the memory as it was."""
        with self._guarded():
            if self.log:
                self.log.append([entry], {})

    def _read_spare(self) -> dict[str, Any] | None:
        try:
            spare = json.loads(scratch_path(self.db, ".json").read_bytes())
            return {"memory": spare["memory"], "unlogged": spare["unlogged"]}
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _write_spare(self, memory: dict[str, Any], unlogged: list[Entry]) -> None:
        """Where there is no room for all, the newest rows give way: minimum times depend on the memory."""
        for count in (len(unlogged), len(unlogged) - 1, len(unlogged) // 2, 0):
            with contextlib.suppress(OSError):
                draft, rows = scratch_path(self.db, ".new"), unlogged[:count] or [{} for _ in unlogged[:1]]
                draft.write_text(compact({"memory": memory, "unlogged": rows}))
                draft.replace(draft.with_suffix(".json"))
                return
