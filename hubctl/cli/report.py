from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hubctl.cli import common, options
from hubctl.errors import InputError

if TYPE_CHECKING:
    from hubctl.core.site import Site
    from hubctl.review.history import History


@click.command()
@click.argument("profile", required=False)
@common.set_option
@options.page("The page to write.", default="report.html", show_default=True)
@click.option("--plan", "of_plan", is_flag=True, help="Report on a fresh plan, which starts at --from.")
@click.option("--backtest", "of_backtest", is_flag=True, help="Report on a back-test from --from to --to.")
@options.period()
@common.db_option
@common.json_option
def command(
    profile: str | None,
    changes: tuple[str, ...],
    out: Path,
    of_plan: bool,
    of_backtest: bool,
    first: str | None,
    last: str | None,
    db: Path | None,
    as_json: bool,
) -> None:
    """Write one HTML page that needs no network: from the log's last year, a plan or a back-test.

    The log is only read, and with --db it needs no PROFILE.

    \b
        hubctl report --db copy.db --out june.html --from 2026-06-01 --to 2026-07-01
        hubctl report fern-farm --plan
    """
    from hubctl.review.report import write_report

    if of_plan and (of_backtest or last):
        raise InputError("--plan: cannot go with --backtest or --to; plan.horizon says how far a plan looks")
    if of_plan or of_backtest:
        if profile is None:
            raise InputError("--plan and --backtest need a PROFILE")
        from hubctl.site.profile import load_site

        site = load_site(profile, changes)
        history = _planned(site, first, db) if of_plan else _backtested(site, first, last, db)
    elif changes:
        raise InputError("--set: cannot change what was logged; add --plan or --backtest")
    else:
        history = _logged(profile, first, last, db)
    write_report(history, out)
    if as_json:
        costs = {name: round(history.total("cost", scenario=name), 6) for name in ("actual", "baseline")}
        saving = round(costs["baseline"] - costs["actual"], 6)
        about = {"site": history.name, "currency": history.currency}
        common.print_json(about | {"cost": costs["actual"], "saving": saving, "report": str(out)})
    else:
        click.echo(f"Wrote {out}")


def _logged(profile: str | None, first: str | None, last: str | None, db: Path | None) -> "History":
    from hubctl.log.book import Log
    from hubctl.review.log_history import log_history
    from hubctl.review.logged import find_log, zone_of

    with Log(find_log(profile, db), read_only=True) as log:
        return log_history(log, *options.bounds(first, last, zone_of(log)))


def _planned(site: "Site", first: str | None, db: Path | None) -> "History":
    from hubctl.cli.plan import request_for
    from hubctl.planning.planner import make_plan
    from hubctl.review.history import history_of

    options.bounds(first, None, site.zone)
    plan = make_plan(request_for(site, first, db))
    history = history_of("plan", plan.trace, plan.request.baseline)
    if plan.status == "fallback":
        history.notes.append(f"These are the fallback rules: {plan.failure}.")
    estimated = [name for name, steps in plan.trace.forecast.estimated.items() if steps.any()]
    if typical := [name for name in estimated if site.catalog().is_old_export(name, int(plan.trace.grid.starts[0]))]:
        history.notes.append(f"A typical week from older data: {', '.join(typical)}.")
    if recent := [name for name in estimated if name not in typical]:
        history.notes.append(f"Partly estimated from recent days: {', '.join(recent)}.")
    return history


def _backtested(site: "Site", first: str | None, last: str | None, db: Path | None) -> "History":
    from hubctl.review.backtest import MODES, backtest
    from hubctl.review.history import history_of

    start, end = options.bounds(first, last, site.zone)
    if start is None or end is None:
        raise InputError("--backtest needs --from and --to")
    with common.series_store(site, db) as store, common.progress("Back-testing", end - start) as advance:
        catalog = site.catalog(store)
        common.warn_of_series(site, catalog, lenient=True)
        result = backtest(site, catalog, start, end, advance)
    history = history_of("back-test", result.scenarios["optimized"], result.scenarios["baseline"])
    plans = ", ".join(f"{count} {status}" for status, count in Counter(result.statuses).items())
    history.notes.append(f"Run with {MODES[result.mode]}. Plans: {plans}.")
    return history
