"""What `run`, `override` and `safe` share: a cycle that works even when the profile no longer loads."""

from contextlib import suppress
from pathlib import Path

import click

from hubctl.cli import common
from hubctl.clock import iso
from hubctl.control.timing import Clock, TrialClock
from hubctl.core.site import Site
from hubctl.errors import HubctlError, InputError
from hubctl.live.clock import MachineClock
from hubctl.live.cycle import Options, Outcome, run_cycle
from hubctl.live.keeper import Keeper
from hubctl.live.last_good import usable_profile
from hubctl.live.lock import run_lock
from hubctl.log.place import default_path
from hubctl.site.document import locate
from hubctl.site.profile import load_site

PATIENT = Options(wait_s=90.0)  # a person's command outwaits a cycle that is planning


class Target:
    def __init__(self, profile: str, changes: tuple[str, ...], db: Path | None) -> None:
        try:
            self.path = locate(profile)
        except InputError:
            self.path = Path(profile).absolute()
        self.changes, self.db = changes, db or default_path(self.path)
        if not self.db.exists():  # nothing to fall back on, so leave no empty log behind a mistake
            load_site(profile, changes)

    def site(self) -> Site:
        with run_lock(self.db, PATIENT.wait_s), Keeper(self.db) as keeper:
            return usable_profile(self.path, self.changes, keeper).site

    def warn_of_series(self) -> None:
        with suppress(HubctlError):  # a profile or a log that is broken is the cycle's to report
            site = load_site(str(self.path), self.changes)
            with common.series_store(site, self.db) as store:
                common.warn_of_series(site, site.catalog(store), lenient=True)

    def cycle(self, now: str | None, options: Options) -> Outcome:
        def clock(site: Site) -> Clock:
            return MachineClock() if now is None else TrialClock(common.instant(now, site.zone, "--now"))

        return run_cycle(self.path, self.changes, self.db, clock, options)


def report(outcome: Outcome, as_json: bool, verbose: bool) -> None:
    if as_json:
        alarms = [{"topic": topic} | alarm._asdict() for topic, alarm in outcome.alarms.items()]
        about = {"time": iso(outcome.time), "source": outcome.source, "replan_reason": outcome.replanned or None}
        writes = [w | {"ok": None if w["ok"] is None else bool(w["ok"])} for w in outcome.writes]
        common.print_json(about | {"commands": outcome.commands, "writes": writes, "alarms": alarms})
    elif verbose and outcome.writes:
        results = {None: "not written: dry run", 0: "FAILED", 1: "done"}
        rows = ([w["device"], w["point"], f"{w['value']:g}", w["reason"], results[w["ok"]]] for w in outcome.writes)
        click.echo(common.table(["device", "point", "value", "why", "result"], rows))
    elif verbose:
        click.echo("No output needs a write.")
    for alarm in outcome.alarms.values():
        click.echo(f"alarm: {alarm.message}", err=True)
    for warning in outcome.warnings:
        common.warn(warning)
