from pathlib import Path

import click

from hubctl.cli import common
from hubctl.clock import iso, local
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.series.background import Background
from hubctl.series.catalog import Catalog
from hubctl.series.feeds import PATIENT_S
from hubctl.site.profile import load_site


@click.command()
@common.profile_argument
@click.option("--force", is_flag=True, help="Fetch even what is not due, unless its service asked for a pause.")
@common.now_option
@common.db_option
@common.json_option
def command(
    profile: str, changes: tuple[str, ...], force: bool, now: str | None, db: Path | None, as_json: bool
) -> None:
    """Fetch the profile's prices and weather into the log. `run` does the same whenever they are due.

    \b
        hubctl fetch site.toml --force
    """
    site = load_site(profile, changes)
    moment = common.instant(now, site.zone, "--now")
    report: dict[str, dict[str, int]] = {}
    problems: dict[str, str] = {}
    if site.catalog().fetched:
        with common.series_store(site, db, write=True) as store:
            catalog = site.catalog(store)
            Background(common.log_path(site, db)).collect({n: catalog.feed(n) for n in catalog.fetched}, moment)
            problems = catalog.refresh(moment, PATIENT_S, force)
            report = {name: _times(catalog, name, moment, problems) for name in catalog.fetched}
    if as_json:
        entries = {
            name: {key: iso(time) if time else None for key, time in times.items()} | {"problem": problems.get(name)}
            for name, times in report.items()
        }
        common.print_json({"series": entries})
    elif report:
        rows = ([name, *(local(t, site.zone) if t else "-" for t in times.values())] for name, times in report.items())
        click.echo(common.table(("series", "data from", "data until", "last fetched", "next fetch"), rows))
        for credit in _credits(site):
            click.echo(credit)
    else:
        click.echo("Nothing to fetch: no series names a service or url.")
    for name, problem in problems.items():
        common.warn(f"series.{name}: {problem}")
    if problems and not force:
        click.echo("To try again before it is due, add --force.", err=True)
    common.finish(problems)


def _credits(site: Site) -> list[str]:
    from hubctl.series.services.clients import CLIENTS

    in_use = {source.service for source in site.series.values()}
    return [client.credit for service, client in CLIENTS.items() if service in in_use and client.credit]


def _times(catalog: Catalog, name: str, now: int, problems: dict[str, str]) -> dict[str, int]:
    """0 for what has not happened. Data that does not suit the profile is added to `problems`."""
    feed = catalog.feed(name)
    status, span = feed.status(), (0, 0)
    try:
        span = catalog.series(name).span if status.until else span
    except InputError as error:
        problems.setdefault(name, str(error).removeprefix(f"series.{name}: "))
    due_at = max(status.due_at, feed.held_until(now))
    return {"from": span[0], "to": span[1], "fetched_at": status.fetched_at, "due_at": due_at}
