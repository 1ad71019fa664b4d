from collections import Counter
from pathlib import Path

import click

from hubctl.cli import common, timeline
from hubctl.clock import iso, parse_instant
from hubctl.planning.summary import totals_data, violation_data
from hubctl.review.backtest import backtest
from hubctl.site.profile import load_site

SHOWN_VIOLATIONS = 5


@click.command()
@common.profile_argument
@click.option("--from", "first", metavar="DAY", required=True, help="The first day.")
@click.option("--to", "last", metavar="DAY", required=True, help="The day after the last.")
@common.db_option
@common.json_option
def command(
    profile: str, changes: tuple[str, ...], first: str, last: str, db: Path | None, as_json: bool
) -> None:
    """Run the planner in closed loop over past data, beside the baseline.

    \b
        hubctl backtest fern-farm --from 2026-06-01 --to 2026-06-08
    """
    site = load_site(profile, changes)
    start, end = parse_instant(first, site.zone, "--from"), parse_instant(last, site.zone, "--to")
    with (
        common.series_store(site, db) as store,
        common.progress("Back-testing", max(1, end - start)) as advance,
    ):
        catalog = site.catalog(store)
        result = backtest(site, catalog, start, end, advance)
    totals = {name: totals_data(trace) for name, trace in result.scenarios.items()}
    violations, statuses = result.scenarios["optimized"].violations, Counter(result.statuses)
    if as_json:
        about = {"from": iso(start), "to": iso(end), "currency": site.currency, "made_up": catalog.made_up}
        missed = [violation_data(violation) for violation in violations]
        common.print_json(about | {"scenarios": totals, "plans": statuses, "violations": missed})
    else:
        click.echo(f"{site.name}: {first} to {last}\n\n{timeline.comparison(totals, site.currency)}\n")
        click.echo(timeline.saving(totals["baseline"]["cost"], totals["optimized"]["cost"], site.currency))
        click.echo(f"Plans: {', '.join(f'{count} {status}' for status, count in statuses.items())}.")
        if catalog.made_up:
            click.echo(timeline.made_up_notice(catalog.made_up))
        for violation in violations[:SHOWN_VIOLATIONS]:
            click.echo(f"MISSED: {violation.device} {violation.message}")
        if len(violations) > SHOWN_VIOLATIONS:
            click.echo(f"... and {len(violations) - SHOWN_VIOLATIONS} more; --json lists them all.")
    common.finish(violations or statuses["fallback"])
