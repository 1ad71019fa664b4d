from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common, options, timeline
from hubctl.errors import InputError
from hubctl.studies.market import report
from hubctl.studies.market.result import TITLES, Proposal, Result, clear
from hubctl.studies.market.study import load_study, market_on


@click.command()
@click.argument("study")
@common.set_option
@click.option("--start", metavar="TIME", help="The day to price. Default: today.")
@click.option(
    "--scheme",
    type=click.Choice(list(TITLES)),
    default="hourly",
    show_default=True,
    help="Whose best tariff goes to --write-tariff and to the JSON's signals.",
)
@click.option(
    "--made-for",
    type=click.Choice(["hubs", "thermostat"]),
    default="hubs",
    show_default=True,
    help="Whether that tariff is the best against hubs that plan, or against the room's plain thermostat.",
)
@options.output("--write-tariff", (".csv",), "Also write that tariff, as a series for a profile.")
@options.page()
@common.json_option
def command(
    study: str,
    changes: tuple[str, ...],
    start: str | None,
    scheme: str,
    made_for: str,
    write_tariff: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Find an aggregator's best fixed, time-of-use and hourly tariffs, and show how hubs answer them.

    STUDY is a TOML file or the name of a bundled example.

    \b
        hubctl market flower-market --write-tariff tariff.csv --out market.html
    """
    loaded = load_study(study, changes)
    if made_for == "thermostat" and not loaded.settings.room:
        raise InputError(f"--made-for: {loaded.path} has no [room], so there is no thermostat")
    market = market_on(loaded, common.instant(start, loaded.site.zone, "--start"))
    for warning in market.warnings:
        common.warn(warning)
    with common.progress_to("Pricing") as reach:
        result = clear(market, reach)
    chosen = result.choose(scheme, made_for)
    if write_tariff and chosen:
        write_tariff.write_text(result.series_text(chosen), encoding="utf-8")
    elif write_tariff:
        common.warn(f"{write_tariff} is not written: there is no {TITLES[scheme]} tariff")
    if out:
        report.write_report(result, chosen, out)
    if as_json:
        common.print_json(result.data(chosen))
    else:
        click.echo("\n".join(_lines(result, chosen)))
    common.finish(result.problems)


def _lines(result: Result, chosen: Proposal | None) -> Iterator[str]:
    market = result.market
    yield from (f"{market.study.name}: {report.heading(result)}", "")
    yield from (f"{report.HUBS_TITLE}:", common.table(*report.hubs_table(result)), *report.HUBS_LEGEND, "")
    if chosen:
        yield f"{report.chosen_title(chosen)}, hour by hour:"
        rows = {"supplier": market.contract.supplier, "price": chosen.trial.prices, "hubs' kW": chosen.trial.kwh}
        for name, values in rows.items():
            yield f"  {name:9}{common.sparkline(values.tolist())}  {values.min():.4g} to {values.max():.4g}"
        yield ""
        if len(market.customers) > 1:
            yield from (common.table(*report.each_hub_table(result, chosen)), "")
    if market.room:
        yield from (f"{report.thermostat_title(market.room)}:", common.table(*report.thermostat_table(result)))
        yield from report.THERMOSTAT_LEGEND
        if all(tariff.proven for tariff in result.tariffs):
            yield "For the thermostat, each tariff is proven to be the best of its kind."
    if market.made_up:
        yield timeline.made_up_notice(market.made_up)
    yield from (f"PROBLEM: {problem}" for problem in result.problems)
