"""A market study as a table, and as a page."""

from pathlib import Path

import numpy as np

from hubctl.clock import local
from hubctl.review import html
from hubctl.review.html.blocks import Section
from hubctl.review.wording import made_up_notice
from hubctl.studies.market import bands
from hubctl.studies.market.result import TITLES, Result
from hubctl.studies.market.room import Room
from hubctl.studies.market.tariffs import Tariff

LEGEND = (
    "Savings are against the fixed tariff. "
    "A room that ends the day warm has put off some of its cooling. "
    "Prices are set for the aggregator's margin, so the grower may lose."
)


def heading(result: Result) -> str:
    market, room = result.market, result.market.room
    day = local(market.grid.starts[0], market.grid.zone, "%a %Y-%m-%d")
    warm = f", at most {room.most_warm_h:g} h above {room.warm_above_c:g} °C" * bool(np.isfinite(room.warm_above_c))
    return f"{day}; {room.name} is held at {room.band_c[0]:g} to {room.band_c[1]:g} °C{warm}"


def comparison(result: Result) -> tuple[list[str], list[list[str]]]:
    currency = result.market.study.site.currency
    money = 0 if result.tariffs[0].bill >= 1000 else 2
    columns = {
        "shift_k": ("shift K", 1),
        "cost": (f"bill {currency}", money),
        "saving_pct": ("bill saved %", 1),
        "energy_kwh": ("kWh", 2),
        "energy_saved_pct": ("kWh saved %", 1),
        "high_band_kwh": ("high-band kWh", 2),
        "margin": (f"margin {currency}", money),
        "warm_h": ("warm h", 1),
        "final_c": ("ends °C", 1),
    }
    rows = []
    for tariff in result.tariffs:
        figures = result.figures(tariff)
        cells = (f"{round(figures[key], digits) + 0.0:,.{digits}f}" for key, (_, digits) in columns.items())
        rows.append([TITLES[tariff.scheme], *cells])
    return ["tariff", *(title for title, _ in columns.values())], rows


def write_report(result: Result, chosen: Tariff | None, path: Path) -> None:
    market, site = result.market, result.market.study.site
    notes = [html.note(f"{problem[0].upper()}{problem[1:]}.", "bad") for problem in result.problems]
    if market.made_up:
        notes.append(html.note(made_up_notice(market.made_up), "warn"))
    header, rows = comparison(result)
    best = filter(None, (result.best(scheme) for scheme in ("hourly", "time_of_use")))
    html.write_page(
        path,
        f"{site.name}: flexibility market",
        heading(result),
        html.section("", _tiles(result, chosen or result.tariffs[0]), *notes),
        html.section("Tariffs", html.table(header, rows, note=LEGEND)),
        *(_tariff_section(result, tariff) for tariff in best),
        _band_section(result),
    )


def _tiles(result: Result, tariff: Tariff) -> html.Html:
    figures, fixed, currency = result.figures(tariff), result.tariffs[0], result.market.study.site.currency
    saved = figures["saving_pct"]
    return html.tiles(
        html.Tile("Tariff", TITLES[tariff.scheme], "", f"the room shifts by {tariff.shift_k:g} K"),
        html.Tile("Aggregator's margin", html.number(tariff.margin), currency, f"fixed: {html.number(fixed.margin)}"),
        html.Tile(
            "Grower's bill",
            html.number(tariff.bill),
            currency,
            f"{abs(saved):.1f} % {'less' if saved >= 0 else 'more'} than fixed",
            "good" if saved >= 0 else "warn",
        ),
        html.Tile(
            "Use in the high band",
            html.number(figures["high_band_kwh"]),
            "kWh",
            f"fixed: {html.number(result.figures(fixed)['high_band_kwh'])}",
        ),
    )


def _tariff_section(result: Result, tariff: Tariff) -> Section:
    market, fixed = result.market, result.tariffs[0]
    hours, contract = html.time_axis(market.grid.edges, market.grid.zone), market.contract
    minutes = html.time_axis(np.arange(market.grid.edges[0], market.grid.edges[-1] + 1, 180), market.grid.zone)
    prices = html.chart(
        "Price",
        f"{market.study.site.currency}/kWh",
        hours,
        html.Series("Charged", tariff.prices, "bar", "blue"),
        html.Series("Paid to the supplier", contract.supplier, "step", "orange"),
        html.Series("Mean", contract.mean, "step", "grey", dashed=True),
    )
    use = html.chart(
        "Compressor",
        "kW",
        hours,
        html.Series("This tariff", tariff.response.kwh, "bar", "blue"),
        html.Series("Fixed tariff", fixed.response.kwh, "step", "grey"),
    )
    air = html.chart(
        "Room",
        "°C",
        minutes,
        html.Series("This tariff", tariff.response.temp_c[2::3], color="blue", at_ends=True),
        html.Series("Fixed tariff", fixed.response.temp_c[2::3], color="grey", at_ends=True),
        *limit_lines(market.room),
    )
    return html.section(f"Best {TITLES[tariff.scheme]} tariff ({tariff.shift_k:g} K)", html.columns(prices, use), air)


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
