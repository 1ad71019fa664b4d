from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common, options, timeline
from hubctl.studies.market import bands, report
from hubctl.studies.market.result import TITLES, Result, clear
from hubctl.studies.market.study import load_study, market_on
from hubctl.studies.market.tariffs import Tariff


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
@options.output("--write-tariff", (".csv",), "Also write that tariff, as a series for a profile.")
@options.page()
@common.json_option
def command(
    study: str,
    changes: tuple[str, ...],
    start: str | None,
    scheme: str,
    write_tariff: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Find an aggregator's best fixed, time-of-use and hourly tariffs for a cold room.

    STUDY is a TOML file or the name of a bundled example.

    \b
        hubctl market flower-market --write-tariff tariff.csv --out market.html
    """
    loaded = load_study(study, changes)
    market = market_on(loaded, common.instant(start, loaded.site.zone, "--start"))
    with common.progress_to("Pricing") as reach:
        result = clear(market, reach)
    chosen = result.best(scheme)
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


def _lines(result: Result, chosen: Tariff | None) -> Iterator[str]:
    market, site = result.market, result.market.study.site
    prices = (f"{name} {price:.4g}" for name, price in zip(bands.NAMES, market.bands.prices, strict=True))
    yield f"{site.name}: {report.heading(result)}"
    yield f"Price bands, {site.currency}/kWh: {', '.join(prices)}"
    yield from ("", common.table(*report.comparison(result)), "")
    if chosen:
        yield f"Best {TITLES[chosen.scheme]} tariff, at {chosen.shift_k:g} K, hour by hour:"
        rows = {
            "supplier": market.contract.supplier,
            "price": chosen.prices,
            "power": chosen.response.kwh,
            "room": chosen.response.temp_c[59::60],
        }
        for name, values in rows.items():
            yield f"  {name:9}{common.sparkline(values.tolist())}  {values.min():.4g} to {values.max():.4g}"
        yield ""
    yield from report.LEGEND.replace(". ", ".\n").splitlines()
    if all(tariff.proven for tariff in result.tariffs):
        yield "Each tariff is proven to be the best of its kind."
    if market.made_up:
        yield timeline.made_up_notice(market.made_up)
    yield from (f"PROBLEM: {problem}" for problem in result.problems)
