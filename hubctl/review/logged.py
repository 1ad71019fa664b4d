"""Read a log without its profile. Each query is short, so that the control cycle never waits for long."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from hubctl.clock import DAY, from_iso, iso
from hubctl.errors import InputError
from hubctl.log.book import Log, Row
from hubctl.log.place import default_path, state_folder

if TYPE_CHECKING:
    from hubctl.core.site import Site

ALL_TIME = (0, 7_300_000_000)  # past the year 2200, the last that a command line takes


def find_log(profile: str | None, db: Path | None) -> Path:
    """--db, or the profile's log, or the only log there is."""
    if db:
        return db
    if profile:
        from hubctl.site.document import locate

        return default_path(locate(profile))
    logs = sorted(state_folder().glob("*.db"))
    if len(logs) != 1:
        found = f"there are several: {', '.join(map(str, logs))}" if logs else "`hubctl demo` writes one"
        raise InputError(f"name a PROFILE, or a log with --db; {found}")
    return logs[0]


def latest_profile(log: Log) -> Row:
    if (profile := log.first("SELECT * FROM profiles ORDER BY id DESC")) is None:
        raise InputError(f"{log.path}: nothing has been logged yet; `hubctl run` adds to it")
    return profile


def logged_site(profile: Row, changes: Sequence[str] = ()) -> "Site":
    """Without its hardware, whose register maps may be files on another machine."""
    from hubctl.log.records import site_of

    return site_of(profile | {"changes": json.dumps([*json.loads(profile["changes"]), *changes])}, wired=False)


def zone_of(log: Log) -> ZoneInfo:
    profile = log.first("SELECT timezone FROM profiles ORDER BY id DESC")
    return ZoneInfo(profile["timezone"] if profile else "UTC")


def time_column(table: str) -> str:
    return "hour" if table in ("ledger", "hourly_readings") else "time"


def stretches(log: Log, table: str, start: int, end: int, days: int = 7) -> Iterator[tuple[str, str]]:
    """The bounds of each run of days in which a table has rows."""
    column = time_column(table)
    sql = f"SELECT {column} AS time FROM {table} WHERE {column} >= ? AND {column} < ? ORDER BY {column}"
    while row := log.first(sql, iso(start), iso(end)):
        start = min(from_iso(row["time"]) + days * DAY, end)
        yield row["time"], iso(start)
