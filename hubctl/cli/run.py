import signal
import sys
import threading
import time
from pathlib import Path

import click

from hubctl.cli import common
from hubctl.cli.cycles import Target, report
from hubctl.errors import HubctlError, InputError
from hubctl.live.cycle import Options, Outcome
from hubctl.live.lock import Busy
from hubctl.series.background import Background

STUCK_S = 900
RETRY_S = 10  # for a first cycle that meets the lock


@click.command()
@common.profile_argument
@click.option("--dry-run", is_flag=True, help="Read and plan, and print what would be written. Writes no output.")
@click.option("--loop", is_flag=True, help="Stay resident, with a cycle every control.every.")
@click.option("--trust-clock", is_flag=True, help="Accept a clock that is behind the last logged cycle.")
@common.now_option
@common.db_option
@common.json_option
def command(
    profile: str,
    changes: tuple[str, ...],
    dry_run: bool,
    loop: bool,
    trust_clock: bool,
    now: str | None,
    db: Path | None,
    as_json: bool,
) -> None:
    """Do one control cycle: read, re-plan if needed, write the outputs, read them back and log.

    Silent when all is well.

    \b
        hubctl run fern-farm --dry-run
    """
    if loop and (now or as_json):
        raise InputError("--loop runs on the real clock and prints no JSON; leave out --now and --json")
    target = Target(profile, changes, db)
    is_watched = dry_run or sys.stderr.isatty()  # cron would mail the same warnings after every cycle

    def cycle() -> Outcome:
        nonlocal is_watched
        signal.alarm(STUCK_S)  # a cycle that hangs in a driver would hold the lock for ever
        try:
            outcome = target.cycle(now, Options(dry_run, trust_clock))
        finally:
            signal.alarm(0)
        report(outcome, as_json, verbose=dry_run)
        if is_watched:
            target.warn_of_series()
            is_watched = False
        return outcome

    if not loop:
        try:
            began, outcome = time.time(), cycle()
            next_cycle = began - began % outcome.cycle_s + outcome.cycle_s
            Background(target.db).linger(next_cycle - 2 - time.time())
            common.finish(outcome.alarms)
        except Busy as error:
            common.warn(str(error))
            common.finish(True)
    stopped = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):  # a cycle under way is finished first
        signal.signal(number, lambda *_: stopped.set())
    cycle_s = None
    while True:
        try:
            cycle_s = cycle().cycle_s
        except (HubctlError, OSError) as error:
            if cycle_s is None and isinstance(error, InputError):  # there is nothing to fall back on
                raise
            common.warn(str(error))
        if stopped.wait(RETRY_S if cycle_s is None else cycle_s - time.time() % cycle_s + 0.5):
            return
