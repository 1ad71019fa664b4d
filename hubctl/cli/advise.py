import calendar
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from hubctl.cli import common, options, timeline
from hubctl.clock import clock_text, parse_instant
from hubctl.core.site import Site
from hubctl.core.trace import Trace
from hubctl.devices.photoperiod import Pattern
from hubctl.errors import InputError
from hubctl.planning.summary import rounded, totals_data, violation_data
from hubctl.review.backtest import MODES, backtest
from hubctl.review.timers import Advice, best_timers, candidates, lights_of, on_timers
from hubctl.site.profile import load_site

FEW_DAYS = 14
_LABELS = {
    "baseline": "present timer",
    "best_timers": "these timers",
    "best_timers_managed": "these timers, battery planned",
    "optimized": "everything planned",
}


@click.command()
@common.profile_argument
@options.period(required=True)
@click.option(
    "--pattern",
    "asked",
    multiple=True,
    metavar="LIGHT/DARK",
    help="A pattern that the crop can take, such as 9/6/3/6. Repeatable. Default: the light in one block, "
    "in two halves, or as three quarters and a quarter.",
)
@common.db_option
@common.json_option
def command(
    profile: str,
    changes: tuple[str, ...],
    first: str,
    last: str,
    asked: tuple[str, ...],
    db: Path | None,
    as_json: bool,
) -> None:
    """Find the best fixed timer for the lights in each month, and what it would have saved.

    A year from --from to --to is best.

    \b
        hubctl advise fern-farm --from 2025-01-01 --to 2026-01-01 --pattern 12/12
    """
    site = load_site(profile, changes)
    start, end = parse_instant(first, site.zone, "--from"), parse_instant(last, site.zone, "--to")
    patterns = _patterns(site, asked)
    with common.series_store(site, db) as store, common.progress("Back-testing", max(1, 2 * (end - start))) as advance:
        catalog = site.catalog(store)
        free = backtest(site, catalog, start, end, advance)
        advice = best_timers(free.scenarios["optimized"], patterns)
        timed = backtest(on_timers(site, advice), catalog, start, end, advance)
    traces = (
        free.scenarios["baseline"],
        timed.scenarios["baseline"],
        timed.scenarios["optimized"],
        free.scenarios["optimized"],
    )
    scenarios = dict(zip(_LABELS, traces, strict=True))
    if as_json:
        about = timeline.about(site, start, end) | {"made_up": catalog.made_up}
        lights = {name: _light_data(found) for name, found in advice.items()}
        totals = {name: totals_data(trace) for name, trace in scenarios.items()}
        missed = [violation_data(violation) for violation in scenarios["best_timers"].violations]
        common.print_json(about | {"lights": lights, "scenarios": totals, "violations": missed})
    else:
        click.echo(f"{site.name}: {first} to {last}, with {MODES[free.mode]}.")
        for name, found in advice.items():
            click.echo("\n".join(_light_lines(name, found)))
        click.echo("\n".join(_result_lines(site, scenarios)))
        if catalog.made_up:
            click.echo(timeline.made_up_notice(catalog.made_up))
    common.finish("fallback" in free.statuses + timed.statuses)


def _patterns(site: Site, asked: tuple[str, ...]) -> list[Pattern]:
    """Checked before the long work starts."""
    try:
        patterns = [Pattern.from_toml(text) for text in asked]
    except ValueError as error:
        raise InputError(f"--pattern: {error}") from None
    if not (lights := lights_of(site)):
        raise InputError(f'{site.path}: has no device of kind "grow_light" to find a timer for')
    for light in lights:
        if not candidates(light, site.plan.step.hours, patterns):
            raise InputError(
                f"devices.{light.name}: no pattern keeps its windows, min_on, min_off, min_dark and "
                "max_starts_per_day; give one that does with --pattern"
            )
    return patterns


def _light_data(advice: Advice) -> list[dict[str, Any]]:
    return [
        {
            "month": timer.month,
            "days": timer.days,
            "pattern": str(timer.pattern),
            "start": clock_text(timer.start_hour),
            "on": [str(window) for window in timer.windows],
            "agreement": round(timer.agreement, 4),
            "chance": rounded(advice.chance[timer.month], 4),
        }
        for timer in advice.timers
    ]


def _light_lines(name: str, advice: Advice) -> Iterator[str]:
    def bars(month: int) -> str:
        hourly = advice.chance[month].reshape(24, -1).mean(axis=1)
        return "".join("·" if chance < 0.02 else common.BARS[round(chance * 7)] for chance in hourly.tolist())

    rows = (
        (
            calendar.month_abbr[t.month],
            bars(t.month),
            t.pattern,
            clock_text(t.start_hour),
            f"{t.agreement * 100:.0f} %",
            t.days,
        )
        for t in advice.timers
    )
    yield f"\n{name}: how often the planner had it on in each hour, and the timer that agrees best\n"
    yield common.table(("", "0     6     12    18", "pattern", "start", "agrees", "days"), rows)
    if thin := [calendar.month_abbr[timer.month] for timer in advice.timers if timer.days < FEW_DAYS]:
        yield f"Fewer than {FEW_DAYS} days stand behind {', '.join(thin)}."
    if len(advice.timers) < 12:
        yield "The back-test leaves months out; in those the timer before would run on."
    yield "\nFor the profile, or the timer itself:\n\ntimer = ["
    for timer in advice.timers:
        yield f'  {{ from = "{timer.month:02}-01", on = {json.dumps([str(window) for window in timer.windows])} }},'
    yield "]"


def _result_lines(site: Site, scenarios: dict[str, Trace]) -> Iterator[str]:
    costs = {name: trace.totals["cost"] for name, trace in scenarios.items()}
    yield f"\n{timeline.comparison({_LABELS[name]: t.totals for name, t in scenarios.items()}, site.currency)}\n"
    saving = timeline.saving(costs["baseline"], costs["best_timers"], site.currency)
    yield f"Setting these timers, and nothing else, {saving[0].lower()}{saving[1:]}"
    yield "They were chosen on these same days, so expect somewhat less in another year."
    if missed := scenarios["best_timers"].violations:
        yield f"Goals missed, as can happen when the clocks or the timer's setting change: {len(missed)}"
        yield from (f"  {violation.device} {violation.message.partition(': ')[0]}" for violation in missed[:5])
