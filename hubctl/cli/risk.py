from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from hubctl.cli import common, options, timeline, what_if
from hubctl.cli.plan import request_for
from hubctl.clock import iso
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.planning.deviations import roles, uncertainty_of
from hubctl.planning.planner import Plan, make_plan
from hubctl.review.risk import PERCENTILES, Trials, summary
from hubctl.review.seasons import SeasonTrials, days_of
from hubctl.simulation.reality import Reality
from hubctl.site.profile import load_site

UNHEDGED = tuple(f"unhedged:uncertainty.{key}=0" for key in ("price_budget_h", "low_sun_pct", "high_load_pct"))


@click.command()
@common.profile_argument
@options.plan_start
@options.period()
@click.option(
    "--trials", type=click.IntRange(10, 100_000), default=200, show_default=True, metavar="N", help="How many."
)
@options.seed
@options.reality
@click.option("--replan", is_flag=True, help="Re-plan within each trial, as run does. Much slower.")
@options.jobs
@what_if.option
@common.db_option
@common.json_option
def command(
    profile: str,
    changes: tuple[str, ...],
    start: str | None,
    first: str | None,
    last: str | None,
    trials: int,
    seed: int,
    plant_changes: tuple[str, ...],
    noise: tuple[str, ...],
    replan: bool,
    jobs: int,
    what_ifs: tuple[str, ...],
    db: Path | None,
    as_json: bool,
) -> None:
    """Try a plan against wrong prices, weather and load, with errors as [uncertainty] sizes them.

    With --from and --to, each trial also draws its day from that past season.

    \b
        hubctl risk fern-farm --start 2026-06-21 --trials 20 --set uncertainty.low_sun_pct=30
    """
    site = load_site(profile, changes)
    reality = Reality.read(plant_changes, noise)
    unhedged = UNHEDGED if uncertainty_of(site).hedges else ()
    sites = {"plan": site} | what_if.variants(site, (*unhedged, *what_ifs), ["plan"])
    if first or last:
        experiment: Trials = _season(sites, start, first, last, db, seed, replan, reality)
    else:
        made = {label: make_plan(request_for(variant, start, db)) for label, variant in sites.items()}
        experiment = Trials(made, seed, replan, reality)
    plans = experiment.plans
    with common.progress("Trials", trials) as advance:
        results = experiment.run(trials, min(trials, jobs), advance)
    figures = {label: {"status": plans[label].status} | summary(found) for label, found in results.items()}
    grid = plans["plan"].trace.grid
    about = timeline.about(site, grid.starts[0], grid.ends[-1]) | {
        "trials": trials,
        "seed": seed,
        "replan": replan,
        "varied": [name for name, role in roles(site).items() if role != "carbon"],
        "made_up": site.catalog().made_up,
        "season": None,
    }
    if isinstance(experiment, SeasonTrials):
        days = [request.forecast.grid for request in experiment.days["plan"]]
        about["season"] = {"days": len(days)}
        about["to"] = iso(days[-1].ends[-1])
    if as_json:
        common.print_json(about | {"plans": figures})
    else:
        click.echo("\n".join([*_lines(plans["plan"], about, figures), *reality.notes(site)]))
    common.finish(any(plan.status == "fallback" for plan in plans.values()))


def _season(
    sites: dict[str, Site],
    start: str | None,
    first: str | None,
    last: str | None,
    db: Path | None,
    seed: int,
    replan: bool,
    reality: Reality,
) -> SeasonTrials:
    """Its `plans` are the first day's, which stand for the rest in the headings."""
    since, until = options.bounds(first, last, sites["plan"].zone)
    if start or since is None or until is None:
        raise InputError("a season needs both --from and --to, and no --start")
    with common.series_store(sites["plan"], db) as store:
        days = {label: days_of(site, site.catalog(store), since, until) for label, site in sites.items()}
    plans = {label: make_plan(requests[0]) for label, requests in days.items()}
    return SeasonTrials(plans, seed, replan, reality, days)


def _lines(plan: Plan, about: dict[str, Any], figures: dict[str, dict[str, Any]]) -> Iterator[str]:
    trace, currency = plan.trace, about["currency"]
    if season := about["season"]:
        drawn = f"each a plan of {trace.site.plan.horizon} from one of the {season['days']} days from {trace.when(0)}"
        yield f"{trace.site.name}: {about['trials']} trials, {drawn}"
    else:
        yield f"{trace.site.name}: {about['trials']} trials of {trace.when(0)} to {trace.when(-1)}"
    varied = ", ".join(about["varied"]) or "nothing, since every price and load of the profile is a number"
    yield f"Errors in: {varied}. The plan is {'made again as in run' if about['replan'] else 'followed to its end'}."
    results = list(figures.values())
    rows = [[f"mean cost, {currency}", *(_amount(each["cost"]["mean"]) for each in results)]]
    labels = {"mean": "mean saving"} | {f"p{pct}": f"saving, {pct}th percentile" for pct in PERCENTILES}
    rows += [[label, *(_amount(each["saving"][key]) for each in results)] for key, label in labels.items()]
    for key in ("loses_money", "misses_a_goal", "baseline_misses_a_goal"):
        rows.append([key.replace("_", " "), *(_chance(each[key]) for each in results)])
    for goal in sorted({goal for each in results for goal in each["goals"]}):
        found = (each["goals"].get(goal) for each in results)
        cells = (f"{_chance(miss['chance'])}, by up to {miss['largest']:.3g}" if miss else "never" for miss in found)
        rows.append([f"misses {goal}", *cells])
    yield from ("", common.table(["", *figures], rows), "")
    yield "In brackets: 95 % confidence intervals. Savings are against the baseline in the same trial."
    yield from timeline.unequal_charges(trace.site, trace.after[-1], plan.request.baseline.after[-1])
    for label, each in figures.items():
        if each["status"] == "fallback":
            yield f"{label}: the solver gave no plan, so these are the fallback rules."
    if about["made_up"]:
        yield timeline.made_up_notice(about["made_up"])


def _amount(figure: dict[str, Any]) -> str:
    value, low, high = ("?" if amount is None else common.number(amount) for amount in figure.values())
    return f"{value} ({low} to {high})"


def _chance(figure: dict[str, Any]) -> str:
    return "{:.1%} ({:.1%} to {:.1%})".format(*figure.values())
