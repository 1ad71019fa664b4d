import shlex
from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common, timeline
from hubctl.clock import midnight
from hubctl.control.timing import TrialClock
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.trace import Trace
from hubctl.errors import InputError
from hubctl.live.cycle import Options, run_cycle
from hubctl.live.spare import forget_spare
from hubctl.log.book import Log, LogError
from hubctl.log.place import state_folder
from hubctl.planning.summary import totals_data
from hubctl.simulation.emulation import EmulatedSite
from hubctl.simulation.loop import trial_planner
from hubctl.simulation.plant import under_baseline
from hubctl.simulation.reality import pace
from hubctl.simulation.recording import Recording
from hubctl.site.profile import load_site

SHOWN_ALARMS = 5


@click.command()
@click.argument("example", default="fern-farm")
@common.set_option
@click.option("--days", default=2, show_default=True, type=click.IntRange(1, 366), metavar="N", help="How long to run.")
@click.option("--start", metavar="TIME", help="The first day. Default: so that the last is yesterday.")
@common.db_option
@common.json_option
def command(
    example: str, changes: tuple[str, ...], days: int, start: str | None, db: Path | None, as_json: bool
) -> None:
    """Run the real control cycle against an emulated site, on a fast clock.

    It needs no hardware, network or data, and leaves a log and a report to explore. EXAMPLE may also be a
    profile of your own, whose hardware is emulated and never touched.

    \b
        hubctl demo
        hubctl demo my-farm.toml --days 1
    """
    site = load_site(example, changes)
    site = load_site(example, [*changes, *pace(site)])
    first = midnight(common.instant(start, site.zone, "--start"), site.zone, 0 if start else -days)
    db = db or state_folder() / "demo.db"
    _begin_log(db)
    end = midnight(first, site.zone, days)
    traces = _run(site, db, first, end)
    scenarios = {name: totals_data(trace) for name, trace in traces.items()}
    from hubctl.review.report import write_log_report

    write_log_report(db, page := db.with_suffix(".html"))
    made_up = site.catalog().made_up
    with Log(db, read_only=True) as log:
        alarms = log.rows(
            "SELECT topic, message, device, min(time) AS time FROM events WHERE kind = 'alarm'"
            " GROUP BY message ORDER BY min(id)"
        )
        if as_json:
            found = timeline.about(site, first, end) | {"scenarios": scenarios, "made_up": made_up, "alarms": alarms}
            common.print_json(found | {"db": str(db), "report": str(page)})
            return
        click.echo("\n".join(_story(site, log, traces, days)))
    if made_up:
        click.echo(timeline.made_up_notice(made_up))
    for alarm in alarms[:SHOWN_ALARMS]:
        click.echo(f"ALARM: {alarm['message']}")
    click.echo(f"\nReport:  {page}\nLog:     {db}\nExplore: hubctl status --db {shlex.quote(str(db))}")


def _story(site: Site, log: Log, traces: dict[str, Trace], days: int) -> Iterator[str]:
    cycles, plans, writes = (log.db[table].count for table in ("runs", "plans", "commands"))
    ours, timer = traces["optimized"].totals, traces["baseline"].totals
    yield f"{site.name}, emulated for {days} day(s): {cycles} cycles, {plans} plans, {writes} writes."
    yield from ("", timeline.comparison({"hubctl": ours, "timer and thermostat": timer}, site.currency), "")
    yield timeline.saving(timer["cost"], ours["cost"], site.currency)
    yield from timeline.demand_notice(ours, timer, site.currency)
    yield from timeline.unequal_charges(site, traces["optimized"].after[-1], traces["baseline"].after[-1])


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


def _run(site: Site, db: Path, start: int, end: int) -> dict[str, Trace]:
    """What the emulated plant did, and what it would have done under its baseline."""
    clock, actual = TrialClock(start), Forecast.sample(site, site.catalog(), site.steps(start, end))
    recording = Recording(site, actual)
    emulated = EmulatedSite(site, clock.wall, recording.add)
    plant, cycle_s = emulated.plant, emulated.wiring.cycle_s
    baseline = Recording(site, actual).of(under_baseline(emulated.wiring, plant.timeline, plant.states, start, end))
    options = Options(offline=True, emulated=True, planner=trial_planner(site, plant.states, end))
    moments = sorted({start, *range(start + -start % cycle_s, end, cycle_s), end})
    with emulated.serving() as links, common.progress("Running", len(moments)) as advance:
        for clock.now in moments:
            emulated.catch_up()
            plant.advice = run_cycle(site.path, [*site.changes, *links], db, clock, options).commands
            advance(1)
    return {"baseline": baseline, "optimized": recording.trace}
