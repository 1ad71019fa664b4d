"""Keep memory and history safe from a log that is locked, full or damaged."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from hubctl.control.alarms import event
from hubctl.control.choice import discard_plan
from hubctl.control.memory import Memory
from hubctl.control.storage import from_data, to_data
from hubctl.core.step import CALENDAR
from hubctl.errors import InputError
from hubctl.live.spare import Spare, cycles_in, read_spare, write_lasting_spare, write_spare
from hubctl.log.book import DamagedLog, Entry, Log, LogError, Row

MOST_UNLOGGED_CYCLES = 300


class Keeper:
    """Never raises for the log's sake: `trouble` says what is wrong. Use it under the run lock."""

    def __init__(self, db: Path) -> None:
        self.db = db
        self.trouble = ""
        self.log: Log | None = None
        self.unlogged: list[Entry] = []
        self._lost_cycles = 0
        self._notes: list[str] = []
        self._fetched: dict[str, bytes] = {}
        spare, existed = read_spare(db), db.exists()
        logged = self._open(spare)
        self.memory = logged or Memory()
        self.memory.keeping.history_lost |= logged is None and bool(self.trouble)
        if spare and (existed or spare.unlogged):
            self._take_if_later(spare, logged)
        if self.log is not None and logged is None and self.memory.profiles.last_good:
            discard_plan(self.memory.plan, "the log is new")
        self.memory.keeping.identity = self.memory.keeping.identity or os.urandom(8).hex()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.log:
            self.log.close()

    def _open(self, spare: Spare | None) -> Memory | None:
        try:
            self.log = Log(self.db)
            data = self.log.recall("control")
            return self._understood(data) if data else None
        except DamagedLog as error:
            if spare:  # so that it still counts if we die before there is a new log
                write_spare(self.db, spare._replace(unlogged=spare.unlogged or [{}]))
            self._set_aside(error)
        except LogError as error:
            self._give_up(error)
        except InputError as error:  # another program's file, or a newer hubctl's
            if not spare:
                raise
            self._give_up(error)
        return None

    def _understood(self, data: object) -> Memory:
        memory, lost = from_data(data)
        if lost:
            self._notes.append(
                f"some of the controller's memory could not be read, and starts afresh: {', '.join(lost)}"
            )
            memory.keeping.history_lost |= "outputs" in lost
        return memory

    def _take_if_later(self, spare: Spare, logged: Memory | None) -> None:
        kept, lost = from_data(spare.memory)
        if logged and logged.keeping.identity == kept.keeping.identity:
            if lost or kept.keeping.sequence <= logged.keeping.sequence:
                return
        elif logged and logged.keeping.identity:
            if not spare.unlogged:  # another log's
                return
            _merge(kept, logged)
            self._notes.append("cycles ran without the log's memory; those just before them may be missing")
        self.memory, self.unlogged, self._lost_cycles = kept, spare.unlogged, spare.lost_cycles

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

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except DamagedLog as error:
            self._set_aside(error)
        except LogError as error:
            self._give_up(error)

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

    def note(self, entry: Entry) -> None:
        """Put the memory and rows so far in the spare alone, as a cycle does before it switches anything."""
        self.memory.keeping.sequence += 1
        write_spare(self.db, Spare(to_data(self.memory), [*self.unlogged, entry], self._lost_cycles))

    def save(self, entry: Entry) -> None:
        self.note(entry)
        self.unlogged = [*self.unlogged, entry]
        self._lost_cycles += cycles_in(self.unlogged[:-MOST_UNLOGGED_CYCLES])
        del self.unlogged[:-MOST_UNLOGGED_CYCLES]
        data = to_data(self.memory)
        for _ in range(2):  # again in a new log, if this shows the old one to be damaged
            with self._guarded():
                if self.log and self.unlogged:
                    self.log.append([*self.unlogged, {"events": self._events()}], {"control": data})
                    self.unlogged, self._lost_cycles, self._notes = [], 0, []
        spare = Spare(data, self.unlogged, self._lost_cycles)
        write_spare(self.db, spare)
        write_lasting_spare(self.db, spare)

    def _events(self) -> list[Row]:
        notes = list(self._notes)
        if self._lost_cycles:
            notes.append(
                f"{self._lost_cycles} cycle(s) are missing: they found no room while the log could not be written"
            )
        return [event(self.memory.clock.time or int(time.time()), "note", note) for note in notes]

    def record(self, entry: Entry) -> None:
        """Add rows and leave the memory as it was."""
        with self._guarded():
            if self.log:
                self.log.append([entry], {})


def _merge(kept: Memory, logged: Memory) -> None:
    """Cycles began afresh while the log was out of reach. Give them back what only the log knew."""
    kept.holds = logged.holds | kept.holds
    kept.profiles.dropped += logged.profiles.dropped
    kept.unsent[:0] = logged.unsent
    kept.alarms = logged.alarms | kept.alarms
    new, old = kept.estimate.states, logged.estimate.states
    if new.get(CALENDAR) == old.get(CALENDAR):
        for name in new.keys() & old.keys():
            counters = [
                key for key in new[name].keys() & old[name].keys() if "today" in key or key.startswith("month_")
            ]
            new[name] = new[name] | {key: max(new[name][key], old[name][key]) for key in counters}
    discard_plan(kept.plan, "the log is back")
