"""Varied days for an example: on real prices and weather where the data is at hand, else on its made-up series."""

import csv
import json
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from hubctl.site.profile import load_site

WEATHER = {
    "outdoor_temp": "outdoor_temp_c",
    "outdoor_rh": "outdoor_rh_pct",
    "irradiance": "irradiance_w_m2",
    "wind": "wind_m_s",
}
STRIDE_DAYS = 139  # 365 over the golden ratio squared: any first few days spread over the year and the week


class Year(NamedTuple):
    label: str
    first: date
    clock_changes: tuple[str, str]
    weather: str
    prices: str | None
    changes: tuple[str, ...]


DUTCH = Year(
    "Dutch prices and weather, 2023-24",
    date(2023, 5, 16),
    ("2023-10-29", "2024-03-31"),
    "nl_weather_vlissingen_2023_2024.csv",
    "nl_prices_2023_2024.csv",
    ("site.currency=EUR", "site.timezone=Europe/Amsterdam"),
)
TORONTO = Year(  # for a site with a fixed tariff of its own
    "Toronto's typical weather",
    date(2022, 1, 2),
    ("2022-03-13", "2022-11-06"),
    "ontario_weather_toronto_typical_year.csv",
    None,
    (),
)


def varied(profile: str, count: int, shared: Path | None) -> tuple[list[str], list[str], str]:
    """The days, the --set changes for them, and what the data is."""
    site = load_site(profile)
    year = TORONTO if site.zone.key == "America/Toronto" else DUTCH
    spread = [str(year.first + timedelta(number * STRIDE_DAYS % 362)) for number in range(count)]
    if shared is None:
        return chosen(spread, [*year.clock_changes]), [], "made-up series"
    folder, changes, made_up = shared / "data/years", [*year.changes], []
    columns = {kind: (folder / year.weather, column) for kind, column in WEATHER.items()}
    if year.prices:
        columns["price"] = folder / year.prices, "price_eur_per_kwh"
    for name, source in site.series.items():
        if source.made_up in columns:
            path, column = columns[source.made_up]
            changes.append(f'series.{name}={{file={json.dumps(str(path))}, column="{column}"}}')
        elif name in site.series_units:
            made_up.append(name)
    extreme = [day for kind in ("price", "outdoor_temp") if kind in columns for day in extremes(*columns[kind], year)]
    label = year.label + (f"; made-up {', '.join(made_up)}" if made_up else "")
    return chosen(spread, [*extreme, *year.clock_changes]), changes, label


def chosen(spread: list[str], special: list[str]) -> list[str]:
    """As many days as `spread` has, at most a fifth of them special."""
    return list(dict.fromkeys([*special[: len(spread) // 5], *spread]))[: len(spread)]


def extremes(path: Path, column: str, year: Year) -> tuple[str, str]:
    """The days of the lowest and the highest value."""
    first, last = str(year.first), str(year.first + timedelta(362))
    with path.open() as file:
        rows = [(float(row[column]), row["time"][:10]) for row in csv.DictReader(file) if first < row["time"] < last]
    return min(rows)[1], max(rows)[1]
