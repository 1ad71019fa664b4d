"""What `run`, `override` and `safe` share: a cycle that works even when the profile no longer loads."""

from pathlib import Path

import click

from hubctl.cli import common
from hubctl.clock import iso
from hubctl.control.cycle import Outcome, run_cycle
from hubctl.control.keeper import Keeper
from hubctl.control.last_good import usable_profile
from hubctl.control.lock import run_lock
from hubctl.control.timing import Clock, TrialClock
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.log.place import default_path
from hubctl.site.document import locate
from hubctl.site.profile import load_site

PATIENT_S = 90.0  # a person's command outwaits a cycle that is planning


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
        with run_lock(self.db, PATIENT_S), Keeper(self.db) as keeper:
            return usable_profile(self.path, self.changes, keeper).site

    def cycle(self, now: str | None, wait_s: float = 5.0, dry_run: bool = False, trust_clock: bool = False) -> Outcome:
        def clock(site: Site) -> Clock:
            return Clock() if now is None else TrialClock(common.instant(now, site.zone, "--now"))

        return run_cycle(
            self.path, self.changes, self.db, clock, dry_run=dry_run, trust_clock=trust_clock, wait_s=wait_s
        )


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
