import contextlib
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO
from zoneinfo import ZoneInfo

import click

from hubctl.cli import common, options
from hubctl.clock import from_iso, local
from hubctl.errors import InputError, nearest
from hubctl.log.book import Log, Row
from hubctl.review.listing import LISTINGS, Selection, back_up, selected, why_empty, write_csv
from hubctl.review.logged import find_log, zone_of

SHOWN_ROWS = 40
_WORDS = (*LISTINGS, "backup")


@click.command()
@click.argument("words", nargs=-1, metavar="[WHAT] [PROFILE]")
@options.period()
@click.option("--device", metavar="NAME", help="Only this device's rows.")
@click.option(
    "--only",
    metavar="TEXT",
    help="Only this kind of event, source of a run, status of a plan, point, reading or ledger quantity.",
)
@click.option(
    "--last",
    "most",
    type=click.IntRange(1, 10**6),
    metavar="N",
    help=f"Only the newest N rows. Default: {SHOWN_ROWS} in a table, all in an export.",
)
@click.option("--csv", "as_csv", is_flag=True, help="Export CSV, with times in UTC.")
@common.json_option
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the backup or export here.")
@click.option("--overwrite", is_flag=True, help="Let --out replace a file.")
@common.set_option
@common.db_option
def command(
    words: tuple[str, ...],
    first: str | None,
    last: str | None,
    device: str | None,
    only: str | None,
    most: int | None,
    as_csv: bool,
    as_json: bool,
    out: Path | None,
    overwrite: bool,
    changes: tuple[str, ...],
    db: Path | None,
) -> None:
    """List, export or back up the log. It is only read, also while control runs.

    WHAT is events (the default), runs, plans, commands, readings, hourly (older readings), ledger or backup.
    With --db, no PROFILE is needed.

    \b
        hubctl log commands fern-farm --device lights --from 2026-06-21
        hubctl log readings --db copy.db --only soc_pct --csv --out charge.csv
        hubctl log backup fern-farm --out copy.db
    """
    what, profile = _understood(words)
    common.ignore_changes(changes)
    if as_csv and as_json:
        raise InputError("--csv cannot go with --json; keep one")
    with Log(find_log(profile, db), read_only=True) as log:
        _check_target(out, overwrite, log)
        if what == "backup":
            if out is None or any((first, last, device, only, most, as_csv)):
                raise InputError("backup copies the whole log: give --out FILE, and no filter")
            back_up(log, out)
            click.echo(json.dumps({"backup": str(out)}) if as_json else f"Copied {log.path} to {out}")
            return
        zone = zone_of(log)
        selection = Selection(LISTINGS[what], *options.bounds(first, last, zone), device, only)
        if not list(selected(log, selection, 1)) and (reason := why_empty(log, selection)):
            common.warn(reason)
        if out and not as_json:
            as_csv, as_json = out.suffix.lower() != ".json" or as_csv, out.suffix.lower() == ".json"
        if not (as_csv or as_json):
            click.echo(_table(what, list(selected(log, selection, (most or SHOWN_ROWS) + 1)), most, zone))
            return
        rows = selected(log, selection, most)
        with _opened(out, as_csv) as stream:
            if as_csv:
                write_csv(stream, selection.listing.columns, rows)
            else:
                stream.writelines(_json_pieces(what, rows))


def _understood(words: tuple[str, ...]) -> tuple[str, str | None]:
    """WHAT and PROFILE may come in either order."""
    chosen, others = [w for w in words if w in _WORDS], [w for w in words if w not in _WORDS]
    if len(chosen) > 1:
        raise InputError(f"give one of {' and '.join(chosen)}")
    if len(others) > 1 or (others and not chosen and not Path(others[0]).exists()):
        from hubctl.site.document import examples

        if len(others) > 1 or others[0] not in examples():
            raise InputError(f"{others[0]!r} is neither a profile nor a part of the log; {nearest(others[0], _WORDS)}")
    return chosen[0] if chosen else "events", others[0] if others else None


def _check_target(out: Path | None, overwrite: bool, log: Log) -> None:
    if out and out.exists():
        if out.samefile(log.path):
            raise InputError(f"--out {out}: is the log itself; choose another name")
        if not overwrite:
            raise InputError(f"--out {out}: exists; choose another name, or add --overwrite to replace it")


@contextlib.contextmanager
def _opened(out: Path | None, as_csv: bool) -> Iterator[TextIO]:
    """Excel reads UTF-8 only after a byte-order mark."""
    if out is None:
        yield sys.stdout
        return
    with out.open("w", encoding="utf-8-sig" if as_csv else "utf-8", newline="") as stream:
        yield stream


def _json_pieces(what: str, rows: Iterable[Row]) -> Iterator[str]:
    flags = LISTINGS[what].flags
    yield f'{{"{what}": ['
    for count, row in enumerate(rows):
        yield ", " * bool(count) + json.dumps(row | {key: bool(row[key]) for key in flags if row[key] is not None})
    yield "]}\n"


def _table(what: str, rows: list[Row], most: int | None, zone: ZoneInfo) -> str:
    if not rows:
        return f"Nothing in {what} matches."
    shown = rows[-(most or SHOWN_ROWS) :]
    cells = ([_cell(column, value, zone) for column, value in row.items()] for row in shown)
    more = f" These are the last {len(shown)}; --last, --from or --csv gives more." * (len(rows) > len(shown))
    return f"{common.table(list(rows[0]), cells)}\n\nTimes are in {zone}.{more}"


def _cell(column: str, value: object, zone: ZoneInfo) -> str:
    if column in ("time", "hour", "until") and isinstance(value, str):
        return local(from_iso(value), zone)
    if isinstance(value, float):
        return f"{value:.4f}".rstrip("0").rstrip(".")
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
