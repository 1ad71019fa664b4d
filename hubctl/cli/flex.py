import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click

from hubctl.cli import common, options, timeline
from hubctl.cli.plan import request_for
from hubctl.clock import Duration
from hubctl.core.forecast import Forecast
from hubctl.errors import InputError
from hubctl.planning.flexibility import WAYS, Way
from hubctl.planning.situation import horizon
from hubctl.site.profile import load_site
from hubctl.studies.flex import report
from hubctl.studies.flex.study import RECOVERY_S, Flexibility, assess, calls_at


@click.command()
@common.profile_argument
@options.plan_start
@click.option(
    "--at",
    "times",
    multiple=True,
    default=("12:00", "18:00"),
    show_default=True,
    metavar="TIME",
    help="The time of day at which a call begins. Repeatable.",
)
@click.option(
    "--for",
    "lengths",
    multiple=True,
    default=("1h", "2h", "4h"),
    show_default=True,
    metavar="LENGTH",
    help="How long it lasts. Repeatable.",
)
@click.option("--way", type=click.Choice(WAYS), help="Only this one of the two.")
@options.page()
@common.db_option
@common.json_option
def command(
    profile: str,
    changes: tuple[str, ...],
    start: str | None,
    times: tuple[str, ...],
    lengths: tuple[str, ...],
    way: Way | None,
    out: Path | None,
    db: Path | None,
    as_json: bool,
) -> None:
    """Work out how much a site can firmly shed or absorb, for how long, at what cost and with what rebound.

    Each call is known from the start of the plan. For a cold room, also tabulate its energy against
    how far and how long the thermostat is raised.

    \b
        hubctl flex flower-cold-room --at 17:00 --for 2h
    """
    site = load_site(profile, changes)
    clock_hours, durations = [*map(_clock_hour, times)], [options.length(text, "--for") for text in lengths]
    request = request_for(site, start, db)
    first, last = request.forecast.grid.edges[[0, -1]].tolist()
    calls = calls_at(site, first, clock_hours, durations, [way] if way else WAYS)
    with common.series_store(site, db) as store, common.progress("Planning", 1 + len(calls)) as advance:
        catalog = site.catalog(store)
        if (needed := max(call.end for call in calls) + RECOVERY_S) > last:
            longer = replace(site, plan=replace(site.plan, horizon=Duration(needed - first)))
            request = replace(request, forecast=Forecast.sample(site, catalog, horizon(longer, first)))
        found = assess(request, catalog, calls, advance)
    if out:
        report.write_report(found, out)
    if as_json:
        common.print_json(found.data())
    else:
        click.echo("\n".join(_lines(found)))
    common.finish(found.plan.status == "fallback" or found.plan.trace.violations)


def _clock_hour(text: str) -> float:
    if not (match := re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", text.strip())):
        raise InputError(f"--at: cannot read {text!r} as a time of day; write 17:00")
    return int(match[1]) + int(match[2] or 0) / 60


def _lines(found: Flexibility) -> Iterator[str]:
    yield from (f"{found.plan.trace.site.name}: offers {report.heading(found)}", "")
    if found.offers:
        yield from (common.table(*report.offer_table(found)), "", *report.LEGEND)
    yield from report.doubts(found)
    for table in found.tables:
        yield from ("", report.shift_title(table), "", common.table(*report.shift_table(table)))
        yield from ("", report.shift_note(table))
    if found.made_up:
        yield from ("", timeline.made_up_notice(found.made_up))
