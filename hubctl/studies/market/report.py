"""A market study as a table, and as a page."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hubctl.clock import local
from hubctl.review import html
from hubctl.review.html.blocks import Section
from hubctl.review.wording import made_up_notice
from hubctl.series.timegrid import Floats
from hubctl.studies.market import bands
from hubctl.studies.market.result import TITLES, Proposal, Result
from hubctl.studies.market.room import Room
from hubctl.studies.market.tariffs import Tariff

Table = tuple[list[str], list[list[str]]]

HUBS_TITLE = "Hubs that plan"
HUBS_LEGEND = (
    "Each row is the hubs' own plans at those prices; savings are against the fixed tariff.",
    "Prices are set for the aggregator's margin, so a grower may lose. The hourly ones are the best found.",
)
THERMOSTAT_LEGEND = (
    "The last two columns are what hubs that plan would make of the same prices.",
    "A room that ends the day warm has put off some of its cooling.",
)


def heading(result: Result) -> str:
    market = result.market
    prices = (f"{name} {price:.4g}" for name, price in zip(bands.NAMES, market.bands.prices, strict=True))
    day = local(market.grid.starts[0], market.grid.zone, "%a %Y-%m-%d")
    return f"{day}; price bands in {market.study.site.currency}/kWh: {', '.join(prices)}"


def thermostat_title(room: Room) -> str:
    title = f"A thermostat that holds {room.name} at {room.band_c[0]:g} to {room.band_c[1]:g} °C"
    if np.isfinite(room.warm_above_c):
        title += f", at most {room.most_warm_h:g} h above {room.warm_above_c:g} °C"
    return title


def chosen_title(chosen: Proposal) -> str:
    made_for = f"a thermostat that shifts {chosen.for_thermostat.shift_k:g} K" if chosen.for_thermostat else "hubs"
    return f"{TITLES[chosen.scheme].capitalize()} tariff for {made_for}"


def _table(result: Result, first: str, rows: list[tuple[str, dict[str, float]]]) -> Table:
    """With a column for each figure that the rows have."""
    currency, money = result.market.study.site.currency, 0 if result.fixed.bill >= 1000 else 2
    columns = {
        "shift_k": ("shift K", 1),
        "cost": (f"bill {currency}", money),
        "saving_pct": ("bill saved %", 1),
        "energy_kwh": ("kWh", 2),
        "high_band_kwh": ("high-band kWh", 2),
        "peak_kw": ("peak kW", 2),
        "margin": (f"margin {currency}", money),
        "warm_h": ("warm h", 1),
        "final_c": ("ends °C", 1),
        "hubs_kwh": ("hubs: high-band", 2),
        "hubs_margin": ("margin", money),
    }
    shown = {key: column for key, column in columns.items() if key in rows[0][1]}
    cells = [
        [name, *(f"{round(figures[key], digits) + 0.0:,.{digits}f}" for key, (_, digits) in shown.items())]
        for name, figures in rows
    ]
    return [first, *(title for title, _ in shown.values())], cells


def hubs_table(result: Result) -> Table:
    own = (each for each in result.proposals if not each.for_thermostat)
    return _table(result, "tariff", [(TITLES[each.scheme], result.hub_figures(each.trial)) for each in own])


def each_hub_table(result: Result, chosen: Proposal) -> Table:
    return _table(result, "hub", list(result.figures_by_hub(chosen.trial).items()))


def thermostat_table(result: Result) -> Table:
    rows = []
    for each in result.proposals:
        if each.for_thermostat:
            hubs = result.hub_figures(each.trial)
            answer = {"hubs_kwh": hubs["high_band_kwh"], "hubs_margin": hubs["margin"]}
            rows.append((TITLES[each.scheme], result.figures(each.for_thermostat) | answer))
    return _table(result, "tariff", rows)


def write_report(result: Result, chosen: Proposal | None, path: Path) -> None:
    market, shown = result.market, chosen or result.proposals[0]
    notes = [html.note(f"{problem[0].upper()}{problem[1:]}.", "bad") for problem in result.problems]
    notes += [html.note(f"{warning[0].upper()}{warning[1:]}.", "warn") for warning in market.warnings]
    if market.made_up:
        notes.append(html.note(made_up_notice(market.made_up), "warn"))
    html.write_page(
        path,
        f"{market.study.name}: flexibility market",
        heading(result),
        html.section("", _tiles(result, shown), *notes),
        html.section(HUBS_TITLE, html.table(*hubs_table(result), note=" ".join(HUBS_LEGEND))),
        html.section(
            chosen_title(shown),
            _prices_and_use(result, shown.trial.prices, "Hubs", shown.trial.kwh, result.fixed.kwh),
            html.table(*each_hub_table(result, shown)) if len(market.customers) > 1 else "",
        ),
        *_thermostat_sections(result),
        _band_section(result),
    )


def _tiles(result: Result, chosen: Proposal) -> html.Html:
    figures, fixed = result.hub_figures(chosen.trial), result.hub_figures(result.fixed)
    saved, currency = figures["saving_pct"], result.market.study.site.currency

    def against_fixed(title: str, key: str, unit: str) -> html.Tile:
        return html.Tile(title, html.number(figures[key]), unit, f"fixed: {html.number(fixed[key])}")

    return html.tiles(
        html.Tile("Tariff", TITLES[chosen.scheme], "", "as hubs that plan answer it"),
        against_fixed("Aggregator's margin", "margin", currency),
        html.Tile(
            "Growers' bill",
            html.number(figures["cost"]),
            currency,
            f"{abs(saved):.1f} % {'less' if saved >= 0 else 'more'} than fixed",
            "good" if saved >= 0 else "warn",
        ),
        against_fixed("Use in the high band", "high_band_kwh", "kWh"),
    )


def _prices_and_use(result: Result, prices: Floats, user: str, kwh: Floats, fixed_kwh: Floats) -> html.Html:
    market, contract = result.market, result.market.contract
    hours = html.time_axis(market.grid.edges, market.grid.zone)
    charged = html.chart(
        "Price",
        f"{market.study.site.currency}/kWh",
        hours,
        html.Series("Charged", prices, "bar", "blue"),
        html.Series("Paid to the supplier", contract.supplier, "step", "orange"),
        html.Series("Mean", contract.mean, "step", "grey", dashed=True),
    )
    use = html.Series("This tariff", kwh, "bar", "blue"), html.Series("Fixed tariff", fixed_kwh, "step", "grey")
    return html.columns(charged, html.chart(user, "kW", hours, *use))


def _thermostat_sections(result: Result) -> Iterator[Section]:
    if room := result.market.room:
        table = html.table(*thermostat_table(result), title=thermostat_title(room), note=" ".join(THERMOSTAT_LEGEND))
        yield html.section("Thermostat", table)
        for scheme in ("hourly", "time_of_use"):
            if (best := result.best(scheme, "thermostat")) and best.for_thermostat:
                yield _tariff_section(result, room, best.for_thermostat)


def _tariff_section(result: Result, room: Room, tariff: Tariff) -> Section:
    market, fixed = result.market, result.tariffs[0]
    minutes = html.time_axis(np.arange(market.grid.edges[0], market.grid.edges[-1] + 1, 180), market.grid.zone)
    use = _prices_and_use(result, tariff.prices, "Compressor", tariff.response.kwh, fixed.response.kwh)
    air = html.chart(
        "Room",
        "°C",
        minutes,
        html.Series("This tariff", tariff.response.temp_c[2::3], color="blue", at_ends=True),
        html.Series("Fixed tariff", fixed.response.temp_c[2::3], color="grey", at_ends=True),
        *limit_lines(room),
    )
    return html.section(f"Best {TITLES[tariff.scheme]} tariff ({tariff.shift_k:g} K) for the thermostat", use, air)


def limit_lines(room: Room) -> list[html.Series]:
    limits = (("Warm above", room.warm_above_c, "orange"), ("Limit", room.highest_c, "red"))
    return [html.Series(label, at, "step", color, dashed=True) for label, at, color in limits if np.isfinite(at)]


def _band_section(result: Result) -> Section:
    market, unit = result.market, f"{result.market.study.site.currency}/kWh"
    share, hours = 100 * market.load / market.load.max(), html.time_axis(market.grid.edges, market.grid.zone)
    bars = [
        html.Series(f"{name}: {html.number(price)} {unit}", share * (market.bands.of_hour == band), "bar", color)
        for band, (name, price, color) in enumerate(
            zip(bands.NAMES, market.bands.prices.tolist(), ("green", "yellow", "red"), strict=True)
        )
    ]
    return html.section("Price bands", html.chart("The network's load", "% of its peak", hours, *bars))
