from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from hubctl.cli import common, options, timeline, what_if
from hubctl.cli.plan import request_for
from hubctl.planning.deviations import roles, uncertainty_of
from hubctl.planning.planner import Plan, make_plan
from hubctl.review.risk import PERCENTILES, Trials, summary
from hubctl.simulation.reality import Reality
from hubctl.site.profile import load_site

UNHEDGED = tuple(f"unhedged:uncertainty.{key}=0" for key in ("price_budget_h", "low_sun_pct", "high_load_pct"))


@click.command()
@common.profile_argument
@options.plan_start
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

    \b
        hubctl risk fern-farm --start 2026-06-21 --trials 20 --set uncertainty.low_sun_pct=30
    """
    site = load_site(profile, changes)
    reality = Reality.read(plant_changes, noise)
    unhedged = UNHEDGED if uncertainty_of(site).hedges else ()
    sites = {"plan": site} | what_if.variants(site, (*unhedged, *what_ifs), ["plan"])
    plans = {label: make_plan(request_for(variant, start, db)) for label, variant in sites.items()}
    with common.progress("Trials", trials) as advance:
        results = Trials(plans, seed, replan, reality).run(trials, min(trials, jobs), advance)
    figures = {label: {"status": plans[label].status} | summary(found) for label, found in results.items()}
    grid = plans["plan"].trace.grid
    about = timeline.about(site, grid.starts[0], grid.ends[-1]) | {
        "trials": trials,
        "seed": seed,
        "replan": replan,
        "varied": [name for name, role in roles(site).items() if role != "carbon"],
        "made_up": site.catalog().made_up,
    }
    if as_json:
        common.print_json(about | {"plans": figures})
    else:
        click.echo("\n".join([*_lines(plans["plan"], about, figures), *reality.notes(site)]))
    common.finish(any(plan.status == "fallback" for plan in plans.values()))


def _lines(plan: Plan, about: dict[str, Any], figures: dict[str, dict[str, Any]]) -> Iterator[str]:
    trace, currency = plan.trace, about["currency"]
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
