from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from hubctl.cli import common, options, timeline, what_if
from hubctl.clock import from_iso, local, parse_instant
from hubctl.core.site import Site
from hubctl.planning.summary import totals_data, violation_data
from hubctl.review.backtest import MODES, Backtest, Mode, backtest, without_batteries
from hubctl.series.catalog import Catalog
from hubctl.simulation.reality import Reality
from hubctl.site.profile import load_site

SHOWN_VIOLATIONS = 5
ORDER = ("no_battery", "baseline", "best_timers", "best_timers_managed", "optimized", "perfect_foresight")


@click.command()
@common.profile_argument
@options.period(required=True)
@click.option(
    "--mode",
    type=click.Choice(list(MODES)),
    default="foresight",
    show_default=True,
    help="What each plan knows: all that is to come, what was known at the time, or only the past.",
)
@options.seed
@options.reality
@click.option("--all-scenarios", is_flag=True, help="Also without a battery, and with the best fixed timers.")
@what_if.option
@common.db_option
@common.json_option
def command(
    profile: str,
    changes: tuple[str, ...],
    first: str,
    last: str,
    mode: Mode,
    seed: int,
    plant_changes: tuple[str, ...],
    noise: tuple[str, ...],
    all_scenarios: bool,
    what_ifs: tuple[str, ...],
    db: Path | None,
    as_json: bool,
) -> None:
    """Run the controller over past data on a simulated plant, beside the baseline.

    \b
        hubctl backtest fern-farm --from 2026-06-01 --to 2026-06-04 --mode realistic
        hubctl backtest fern-farm --from 2026-06-01 --to 2026-06-04 --what-if big:devices.battery.capacity_kwh=450
        hubctl backtest small-greenhouse --from 2026-01-10 --to 2026-01-13 --plant devices.house.envelope_kw_per_k=0.9
    """
    site = load_site(profile, changes)
    start, end = parse_instant(first, site.zone, "--from"), parse_instant(last, site.zone, "--to")
    variants = what_if.variants(site, what_ifs, ORDER)
    reality = Reality.read(plant_changes, noise)
    runs = 1 + len(variants) + all_scenarios + (mode != "foresight")
    with (
        common.series_store(site, db) as store,
        common.progress("Back-testing", max(1, runs * (end - start))) as advance,
    ):

        def run(variant: Site, mode: Mode = mode) -> Backtest:
            catalog = variant.catalog(store)
            common.warn_of_series(variant, catalog, lenient=True)
            return backtest(variant, catalog, start, end, advance, mode=mode, seed=seed, reality=reality)

        result = run(site)
        if mode != "foresight":
            result.scenarios["perfect_foresight"] = run(site, "foresight").scenarios["optimized"]
        if all_scenarios:
            _add_timers(site, result, run, site.catalog(store))
        others = {label: run(variant) for label, variant in variants.items()}
    if as_json:
        about = timeline.about(site, start, end) | {"mode": mode}
        what_if_data = {label: _data(other) for label, other in others.items()}
        common.print_json(about | _data(result) | {"what_ifs": what_if_data})
    else:
        click.echo("\n".join([f"{site.name}: {first} to {last}", *reality.notes(site), *_lines(result, others)]))
    common.finish(result.scenarios["optimized"].violations or "fallback" in result.statuses)


def _add_timers(site: Site, result: Backtest, run: Callable[[Site], Backtest], catalog: Catalog) -> None:
    """The other scenarios of Roks (2024), Table A.1."""
    from hubctl.review.timers import best_timers, on_timers

    optimized = result.scenarios["optimized"]
    if (bare := without_batteries(result.scenarios["baseline"], catalog)).site.devices != optimized.site.devices:
        result.scenarios["no_battery"] = bare
    if advice := best_timers(optimized):
        timed = run(on_timers(site, advice)).scenarios
        result.scenarios |= {"best_timers": timed["baseline"], "best_timers_managed": timed["optimized"]}


def _data(result: Backtest) -> dict[str, Any]:
    optimized = result.scenarios["optimized"]
    return {
        "made_up": optimized.site.catalog().made_up,
        "scenarios": {name: totals_data(result.scenarios[name]) for name in ORDER if name in result.scenarios},
        "plan_counts": Counter(result.statuses),
        "violations": [violation_data(violation) for violation in optimized.violations],
        "alarms": [{key: alarm[key] for key in ("topic", "device", "time", "message")} for alarm in result.alarms],
    }


def _lines(result: Backtest, others: dict[str, Backtest]) -> Iterator[str]:
    data, optimized = _data(result), result.scenarios["optimized"]
    totals, currency = data["scenarios"], optimized.site.currency
    for label, other in others.items():
        totals |= {f"{label}: {name}": trace.totals for name, trace in other.scenarios.items()}
    yield from (f"Mode: {MODES[result.mode]}.", "", _comparison(totals, currency), "")
    baseline, cost = totals["baseline"]["cost"], totals["optimized"]["cost"]
    yield timeline.saving(baseline, cost, currency)
    if "perfect_foresight" in totals and (best := baseline - totals["perfect_foresight"]["cost"]) > 0.005:
        yield f"That is {(baseline - cost) / best:.0%} of the saving with perfect foresight."
    yield from timeline.unequal_charges(optimized.site, optimized.after[-1], result.scenarios["baseline"].after[-1])
    for label, other in others.items():
        change, missed = (other.scenarios["optimized"].totals["cost"] - cost, other.scenarios["optimized"].violations)
        amount = f"{common.number(abs(change))} {currency} {'more' if change > 0 else 'less'}"
        yield f"{label}: costs {amount} than the profile as it is, and misses {len(missed)} goal(s)."
    yield f"Plans: {', '.join(f'{count} {status}' for status, count in data['plan_counts'].items())}."
    if data["made_up"]:
        yield timeline.made_up_notice(data["made_up"])
    for alarm in result.alarms[:SHOWN_VIOLATIONS]:
        yield f"ALARM from {local(from_iso(alarm['time']), optimized.site.zone)}: {alarm['message']}"
    for violation in optimized.violations[:SHOWN_VIOLATIONS]:
        yield f"MISSED: {violation.device} {violation.message}"
    if len(optimized.violations) > SHOWN_VIOLATIONS:
        yield f"... and {len(optimized.violations) - SHOWN_VIOLATIONS} more; --json lists them all."


def _comparison(totals: dict[str, dict[str, float]], currency: str) -> str:
    lines = timeline.comparison(totals, currency).splitlines()
    amounts = [each.get("negative_price_export_kwh", 0.0) for each in totals.values()]
    if not any(amounts):
        return "\n".join(lines)
    column = common.table(["export at price < 0, kWh"], ([common.number(kwh)] for kwh in amounts)).splitlines()
    return "\n".join(map("  ".join, zip(lines, column, strict=True)))
