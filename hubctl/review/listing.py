"""The log's tables as rows for people, spreadsheets and programs, and a copy of the whole."""

import contextlib
import csv
import os
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from hubctl.clock import iso
from hubctl.errors import InputError, nearest
from hubctl.log.book import Log, LogError, Row
from hubctl.review.logged import ALL_TIME, stretches, time_column

_PAGES_AT_ONCE = 256


class Listing(NamedTuple):
    table: str
    columns: tuple[str, ...]
    sort: str  # the column that --only looks at
    order: str = "id"  # within one instant

    @property
    def flags(self) -> set[str]:
        """The columns whose 0 and 1 are false and true. In an hour, `measured` counts samples."""
        return set() if "samples" in self.columns else {"dry_run", "ok", "measured"}.intersection(self.columns)


LISTINGS = {
    "events": Listing("events", ("time", "kind", "topic", "device", "message"), "kind"),
    "runs": Listing("runs", ("time", "id", "source", "plan_id", "alarms", "seconds", "dry_run"), "source"),
    "plans": Listing(
        "plans",
        ("time", "id", "status", "gap", "seconds", "until", "cost", "baseline_cost", "dry_run", "reason"),
        "status",
    ),
    "commands": Listing("commands", ("time", "device", "point", "value", "read_back", "ok", "reason"), "point"),
    "readings": Listing("readings", ("time", "device", "name", "value", "measured"), "name", "rowid"),
    "hourly": Listing(
        "hourly_readings",
        ("hour", "device", "name", "mean", "least", "most", "samples", "measured"),
        "name",
        "device, name",
    ),
    "ledger": Listing(
        "ledger",
        ("hour", "scenario", "device", "quantity", "amount"),
        "quantity",
        "scenario, device, quantity",
    ),
}


class Selection(NamedTuple):
    listing: Listing
    start: int | None = None
    end: int | None = None
    device: str | None = None
    only: str | None = None

    @property
    def filters(self) -> dict[str, str]:
        given = {"device": self.device, self.listing.sort: self.only}
        return {column: value for column, value in given.items() if value is not None}


def selected(log: Log, selection: Selection, last: int | None = None) -> Iterator[Row]:
    """Oldest first; with `last`, only so many of the newest."""
    listing, filters = selection.listing, selection.filters
    if selection.device is not None and "device" not in listing.columns:
        raise InputError(f"--device: {listing.table} belong to no device; leave it out")
    time, start = time_column(listing.table), selection.start or ALL_TIME[0]
    end = ALL_TIME[1] if selection.end is None else selection.end
    sql = f"SELECT {', '.join(listing.columns)} FROM {listing.table} WHERE {time} >= ? AND {time} < ?"
    sql += "".join(f" AND {column} = ?" for column in filters)
    order = f"{time}, {listing.order}"
    if last is not None:
        backwards = f"{sql} ORDER BY {order.replace(',', ' DESC,')} DESC LIMIT ?"
        return reversed(log.rows(backwards, iso(start), iso(end), *filters.values(), last))
    return (
        row
        for bounds in stretches(log, listing.table, start, end, days=1)
        for row in log.rows(f"{sql} ORDER BY {order}", *bounds, *filters.values())
    )


def why_empty(log: Log, selection: Selection) -> str:
    """A filter that names nothing is probably misspelt."""
    for column, value in selection.filters.items():
        rows = log.rows(f"SELECT DISTINCT {column} FROM {selection.listing.table} WHERE {column} NOT NULL")
        if (known := [row[column] for row in rows]) and value not in known:
            return f"no {column} is {value!r}; {nearest(value, known)}"
    return ""


def write_csv(stream: TextIO, columns: Iterable[str], rows: Iterable[Row]) -> None:
    writer = csv.writer(stream)
    writer.writerow(columns)
    writer.writerows([_inert(cell) for cell in row.values()] for row in rows)


def _inert(cell: object) -> object:
    """A spreadsheet takes text after an apostrophe as text, never as a formula."""
    is_formula = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if is_formula else cell


def back_up(log: Log, target: Path) -> None:
    """A few pages at a time, so that control never waits. SQLite starts again if a cycle writes meanwhile."""
    try:
        handle, draft = tempfile.mkstemp(prefix=f".{target.name}.", dir=target.parent)
    except OSError as error:
        raise InputError(f"--out {target}: {error.strerror}") from None
    os.close(handle)
    try:
        with contextlib.closing(sqlite3.connect(draft)) as copy:
            log.db.conn.backup(copy, pages=_PAGES_AT_ONCE)
            if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
        Path(draft).replace(target)
    except sqlite3.DatabaseError as error:
        raise LogError(f"{log.path}: no sound copy could be made ({error}); {target} is as it was") from None
    finally:
        Path(draft).unlink(missing_ok=True)
