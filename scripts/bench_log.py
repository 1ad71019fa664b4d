"""Size of a year's log of 5-minute cycles, and the CPU time of commands on it and on a day's.

    python scripts/bench_log.py [EXAMPLE] [--days 365] [--keep FOLDER]

One emulated day is laid end to end, and tidied each day as the control cycle would.
"""

import argparse
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hubctl.clock import DAY, from_iso, iso
from hubctl.live.spare import forget_spare
from hubctl.log.book import Log
from hubctl.log.retention import tidy
from hubctl.simulation.emulation import EmulatedSite
from hubctl.site.profile import load_site

START = "2026-06-10"
REPEATS = 9
TABLES = ("plans", "runs", "readings", "commands", "events", "ledger")


def cpu_seconds(*arguments: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, "-m", "hubctl", *map(str, arguments)], capture_output=True, text=True)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def copy_day(log: Log, table: str, number: int, days_back: int, until: str) -> None:
    columns = [row["name"] for row in log.rows(f"PRAGMA day.table_info({table})")]
    times = {"time", "hour", "until"}
    values = (
        f"strftime('%Y-%m-%dT%H:%M:%SZ', {column}, '-{days_back} days')"
        if column in times
        else f"{column} + {number * 10_000 * (column in ('id', 'run_id', 'plan_id'))}"
        if column.endswith("id")
        else column
        for column in columns
    )
    first = next(column for column in columns if column in times)
    log.db.execute(f"INSERT INTO main.{table} SELECT {', '.join(values)} FROM day.{table} WHERE {first} < ?", [until])


def lay_out(day: Path, path: Path, days: int, end: int) -> float:
    """Returns the CPU time of the slowest tidying."""
    slowest = 0.0
    with Log(path) as log:
        log.db.execute("PRAGMA synchronous = OFF")
        log.db.execute("ATTACH ? AS day", [str(day)])
        with log.transaction() as db:
            for table in ("profiles", "memory"):
                db.execute(f"INSERT INTO main.{table} SELECT * FROM day.{table}")
            db.execute("UPDATE main.profiles SET time = ?", [iso(end - days * DAY)])
        for number, back in enumerate(reversed(range(days))):
            with log.transaction():
                for table in TABLES:
                    copy_day(log, table, number, back, iso(end + (back == 0)))
            began = time.process_time()
            tidy(log, end - back * DAY)
            slowest = max(slowest, time.process_time() - began)
    return slowest


def measure(example: str, db: Path, end: int) -> dict[str, float]:
    page, trial, now = db.with_suffix(".html"), db.with_suffix(".trial"), [end]
    figures = {
        "status": statistics.median(cpu_seconds("status", "--db", db) for _ in range(REPEATS)),
        "report": statistics.median(cpu_seconds("report", "--db", db, "--out", page) for _ in range(3)),
    }
    shutil.copy(db, trial)
    cycles = []
    with EmulatedSite(load_site(example), lambda: now[0]).serving() as links:
        changes = [word for link in links for word in ("--set", link)]
        for _ in range(REPEATS + 2):
            now[0] += 300
            cycles.append(cpu_seconds("run", example, *changes, "--db", trial, "--now", iso(now[0])))
    forget_spare(trial)
    return figures | {"run": statistics.median(cycles[2:])}  # the first two meet a new emulator, and re-plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", nargs="?", default="fern-farm")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--keep", type=Path, help="leave the logs and reports in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        day, long = Path(scratch, "day.db"), Path(scratch, "long.db")
        cpu_seconds("demo", options.example, "--days", 1, "--start", START, "--db", day)
        with Log(day, read_only=True) as log:
            end = from_iso(log.rows("SELECT max(time) AS time FROM runs")[0]["time"])
        print(f"slowest daily tidying: {lay_out(day, long, options.days, end):.2f} s of CPU")
        for label, db in (("1 day", day), (f"{options.days} days", long)):
            times = ", ".join(f"{name} {s:.2f} s" for name, s in measure(options.example, db, end).items())
            sizes = (path.stat().st_size / 1e6 for path in (db, db.with_suffix(".html")))
            print(f"{label}: {times} of CPU;", "log {:.1f} MB, page {:.2f} MB".format(*sizes))
        with Log(long, read_only=True) as log:
            sizes = log.rows(
                "SELECT tbl_name, sum(pgsize) AS size FROM dbstat JOIN sqlite_master USING (name)"
                " GROUP BY 1 ORDER BY 2 DESC"
            )
        print("MB by table:", ", ".join(f"{row['tbl_name']} {row['size'] / 1e6:.1f}" for row in sizes))
        if options.keep:
            shutil.copytree(scratch, options.keep, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
