import shlex
from collections import Counter
from pathlib import Path

import click

from hubctl.cli import common, timeline
from hubctl.clock import midnight
from hubctl.control.cycle import run_cycle
from hubctl.control.emulation import EmulatedSite
from hubctl.control.keeper import forget_spare
from hubctl.control.timing import TrialClock
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.log.book import Log, LogError
from hubctl.log.place import state_folder
from hubctl.site.profile import load_site


@click.command()
@click.argument("example", default="fern-farm")
@common.set_option
@click.option("--days", default=2, show_default=True, type=click.IntRange(1, 366), help="How long to run.")
@click.option("--start", metavar="DAY", help="The first day. Default: so that the last is yesterday.")
@common.db_option
@common.json_option
def command(
    example: str, changes: tuple[str, ...], days: int, start: str | None, db: Path | None, as_json: bool
) -> None:
    """Run the real control cycle against an emulated site, on a fast clock.

    It needs no hardware, network or data, and leaves a log and a report to explore.

    \b
        hubctl demo
    """
    site = load_site(example, changes)
    first = midnight(common.instant(start, site.zone, "--start"), site.zone, 0 if start else -days)
    db = db or state_folder() / "demo.db"
    _begin_log(db)
    cycles = _run(site, db, first, midnight(first, site.zone, days))
    with Log(db, read_only=True) as log:
        totals: dict[str, dict[str, float]] = {"actual": {}, "baseline": {}}
        for row in log.rows(
            "SELECT scenario, quantity, iif(quantity = 'peak_kw', max(amount), sum(amount)) AS amount"
            " FROM ledger WHERE device = 'site' GROUP BY 1, 2"
        ):
            totals[row["scenario"]][row["quantity"]] = round(row["amount"], 6)
        counts = {table: log.db[table].count for table in ("runs", "plans", "commands")}
        alarms = Counter(
            row["message"] for row in log.rows("SELECT message FROM events WHERE kind = 'alarm'")
        )
    from hubctl.review.report import write_log_report

    write_log_report(db, page := db.with_suffix(".html"))
    made_up = site.catalog().made_up
    if as_json:
        scenarios = {"baseline": totals["baseline"], "optimized": totals["actual"]}
        common.print_json(
            {
                "scenarios": scenarios,
                "db": str(db),
                "report": str(page),
                "made_up": made_up,
                "alarms": list(alarms),
            }
        )
        return
    click.echo(
        f"{site.name}, emulated for {days} day(s): {cycles} cycles, {counts['plans']} plans, "
        f"{counts['commands']} writes over Modbus TCP.\n"
    )
    click.echo(
        timeline.comparison(
            {"hubctl": totals["actual"], "timer and thermostat": totals["baseline"]}, site.currency
        )
    )
    click.echo(
        "\n"
        + timeline.saving(totals["baseline"].get("cost", 0), totals["actual"].get("cost", 0), site.currency)
    )
    if made_up:
        click.echo(timeline.made_up_notice(made_up))
    for message in list(alarms)[:5]:
        click.echo(f"Alarm: {message}")
    click.echo(f"\nReport:  {page}\nLog:     {db}\nExplore: hubctl status --db {shlex.quote(str(db))}")


def _begin_log(db: Path) -> None:
    """An earlier demo's log is replaced; any other file is left alone."""
    if db.exists() and db.stat().st_size:
        try:
            with Log(db, read_only=True) as log:
                is_demo = log.recall("demo")
        except LogError:
            is_demo = False
        if not is_demo:
            raise InputError(f"{db}: exists and is not a demo's log; give --db a new path")
    db.unlink(missing_ok=True)
    forget_spare(db)
    with Log(db) as log:
        log.append([], {"demo": True})


def _run(site: Site, db: Path, start: int, end: int) -> int:
    clock = TrialClock(start)
    emulated = EmulatedSite(site, clock.wall)
    moments = range(start, end + 1, emulated.wiring.control.every.seconds)
    with emulated.serving() as links, common.progress("Running", len(moments)) as advance:
        for clock.now in moments:
            emulated.catch_up()
            emulated.advice = run_cycle(site.path, [*site.changes, *links], db, clock, offline=True).commands
            advance(1)
    return len(moments)
