"""A copy of the memory outside the log, with the rows that the log has not yet taken.

It lives in RAM-backed storage. While the log cannot be written there is one beside it too, which outlasts a reboot.
"""

import contextlib
import json
import os
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from hubctl.log.book import Entry, compact


class Spare(NamedTuple):
    memory: dict[str, Any]
    unlogged: list[Entry]
    lost_cycles: int = 0  # whose rows found no room


def scratch_path(db: Path, suffix: str) -> Path:
    """A private place that cron and a login shell agree on, and that is not on the log's disk."""
    base = os.environ.get("TMPDIR") or ("/dev/shm" if os.access("/dev/shm", os.W_OK) else "/tmp")
    folder = Path(base) / f"hubctl-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(f"{folder} belongs to another user")
    return folder / f"{zlib.crc32(os.fsencode(db.resolve())):08x}{suffix}"


def _beside(db: Path) -> Path:
    return Path(f"{db}.unlogged")


def read_spare(db: Path) -> Spare | None:
    """The one in RAM is never the older of the two."""
    for in_ram in (True, False):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            data = json.loads((scratch_path(db, ".json") if in_ram else _beside(db)).read_bytes())
            return Spare(dict(data["memory"]), list(data["unlogged"]), int(data.get("lost_cycles", 0)))
    return None


def write_spare(db: Path, spare: Spare) -> None:
    with contextlib.suppress(OSError):
        _write(scratch_path(db, ".json"), spare)


def write_lasting_spare(db: Path, spare: Spare) -> None:
    """Or remove it, once the log has every row."""
    if spare.unlogged:
        _write(_beside(db), spare)
        return
    with contextlib.suppress(OSError):
        _beside(db).unlink()


def forget_spare(db: Path) -> None:
    """The one in RAM, as a reboot would."""
    with contextlib.suppress(OSError):
        scratch_path(db, ".json").unlink()


def cycles_in(entries: list[Entry]) -> int:
    return sum(len(entry.get("runs", ())) for entry in entries)


def _write(path: Path, spare: Spare) -> None:
    """Where there is no room for all, the newest rows give way: minimum times depend on the memory."""
    draft, count = Path(f"{path}.new"), len(spare.unlogged)
    for kept in (count, count - 1, count // 2, 0):
        rows = spare.unlogged[:kept] or [{} for _ in spare.unlogged[:1]]  # an empty entry still marks it as unlogged
        lost_cycles = spare.lost_cycles + cycles_in(spare.unlogged[kept:])
        with contextlib.suppress(OSError):
            draft.write_text(compact(Spare(spare.memory, rows, lost_cycles)._asdict()))
            draft.replace(path)
            return
    with contextlib.suppress(OSError):
        draft.unlink()
