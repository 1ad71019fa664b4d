"""Where a series comes from and how to read it: one `[series.NAME]` entry of a profile."""

import re
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import ClassVar, Literal, Self

from hubctl.clock import Duration
from hubctl.series.units import parse_unit, unknown_unit
from hubctl.series.zones import find_zone
from hubctl.settings import Settings, setting, settings_class

MadeUp = Literal["price", "irradiance", "outdoor_temp", "outdoor_rh", "wind", "carbon", "household_load"]
ServiceName = Literal[
    "entsoe",
    "energy_charts",
    "nordpool",
    "energyzero",
    "awattar",
    "octopus",
    "open_meteo",
    "forecast_solar",
    "uk_carbon",
    "energi_data_service",
    "tibber",
    "amber",
    "met_norway",
]
Stamps = Literal["start", "end", "instant", "change"]

_ORIGINS = ("file", "service", "url", "made_up", "sum")
_WITH_TOKEN = {"entsoe": "ENTSO-E", "tibber": "Tibber", "amber": "Amber"}
_MOST_TERMS = 50
_NEEDED = {
    "entsoe": ("area",),
    "energy_charts": ("area",),
    "nordpool": ("area",),
    "awattar": ("area",),
    "octopus": ("area", "product"),
    "open_meteo": ("column",),
    "energi_data_service": ("area",),
    "met_norway": ("contact", "column"),
    "forecast_solar": ("peak_kw", "tilt_deg", "azimuth_deg"),
}


@settings_class
class Reading(Settings):
    """What a file may leave unsaid."""

    column: str | None = setting('the column to read, if there are several; "A + B" adds two', None)
    unit: str | None = setting("the unit of the values, if the file does not state it", None)
    timezone: str | None = setting("the zone of times that carry no offset, if not the site's", None)
    date_order: Literal["dmy", "mdy", "ymd"] | None = setting("whether 01/02 has the day or the month first", None)
    decimal: Literal[".", ","] | None = setting("the decimal mark, if the numbers leave it open", None)
    stamps: Stamps | None = setting(
        "what a row's time marks: the start or end of its period, an instant, or a change that holds", None
    )
    counter: bool | None = setting("whether energy values are meter readings that count up", None)
    only: str | tuple[str, ...] | None = setting(
        "keep only the rows with this cell, such as one sensor's name, or with one of several", None
    )
    time_column: str | None = setting("the column with the times, if there are several", None)
    sheet: str | None = setting("the sheet of an xlsx workbook, if there are several", None)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.only,) if isinstance(self.only, str) else self.only or ()))

    def how_read(self) -> tuple[object, ...]:
        return tuple(getattr(self, key.name) for key in fields(Reading))

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.unit and parse_unit(self.unit) is None:
            yield "unit", unknown_unit(self.unit)
        try:
            if self.timezone is not None:
                find_zone(self.timezone)
        except ValueError as error:
            yield "timezone", str(error)


@settings_class
class SeriesSource(Reading):
    shorthand: ClassVar[str] = "file"

    file: str | tuple[str, ...] | None = setting(
        'a CSV, JSON, XML, EPW or xlsx file, relative to the profile; "meter-*.csv" or a list joins several', None
    )
    service: ServiceName | None = setting("an online service to fetch from", None)
    url: str | None = setting("an address that returns any readable format", None)
    made_up: MadeUp | None = setting("plausible invented values for any date, for trying things out", None)
    sum: str | None = setting('other series to add up, as in "import - export + solar"', None)
    typical_year: bool | None = setting("let the file's year stand in for every year", None)
    scale: float = setting("multiplies the values, after units are converted", 1.0)
    offset: float = setting("is added to the values, after `scale`", 0.0)
    exchange_rate: float | None = setting("site currency per unit of the prices' currency", None, above=0)
    peak_kw: float | None = setting("rated power of solar panels; turns irradiance into kW", None, above=0)
    tilt_deg: float | None = setting("slope of the panels: 0 flat, 90 upright", None, low=0, high=90)
    azimuth_deg: float | None = setting(
        "compass direction that the panels face: 90 east, 180 south, 270 west", None, low=0, high=360
    )
    area: str | None = setting("the service's bidding zone, region, postcode district or meter", None)
    product: str | None = setting("the Octopus product code", None)
    token: str | None = setting('where the service\'s token is: "env:NAME" or "file:PATH"', None)
    contact: str | None = setting("your e-mail or web address, which MET Norway asks of its users", None)
    base_url: str | None = setting("another address for the service, such as a mirror", None)
    refresh_every: Duration | None = setting("the time between fetches, if not the service's own", None)

    @property
    def files(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.file,) if isinstance(self.file, str) else self.file or ()))

    @property
    def terms(self) -> list[tuple[int, str]]:
        """Each name in `sum`, with its sign. A minus within a word belongs to the name."""
        pieces = re.split(r"(\+|(?<!\S)-|-(?!\S))", self.sum or "")
        pieces = pieces[1:] if not pieces[0].strip() else ["+", *pieces]
        return [(int(f"{sign}1"), name.strip()) for sign, name in zip(pieces[::2], pieces[1::2], strict=True)]

    def located_in(self, folder: Path) -> Self:
        """The same source, for a profile in another folder."""
        return replace(self, file=tuple(str(folder / name) for name in self.files)) if self.file else self

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.file and not self.files:
            yield "file", "names no file"
        if self.sum and not (0 < len(self.terms) <= _MOST_TERMS and all(name for _, name in self.terms)):
            yield "sum", f'write up to {_MOST_TERMS} names of series with + or - between them: "import - export"'
        for key in [key.name for key in fields(Reading)] + ["peak_kw", "exchange_rate"] if self.sum else ():
            if getattr(self, key) is not None:
                yield key, "belongs with the series that are added up, not with their sum"
        origins = [key for key in _ORIGINS if getattr(self, key)]
        if not origins:
            yield "file", "missing; give one of file, service, url, made_up or sum"
        for key in origins[1:]:
            yield key, f"cannot be combined with {origins[0]}; keep one"
        for key in _NEEDED.get(self.service or "", ()):
            if getattr(self, key) is None:
                yield key, f"missing; the service {self.service} needs it"
        if (provider := _WITH_TOKEN.get(self.service or "")) and not self.token:
            yield "token", f'missing; say where your {provider} token is, as "env:NAME" or "file:PATH"'
        if self.contact is not None and self.service != "met_norway":
            yield "contact", "applies only to the service met_norway; remove it"
        elif self.contact is not None and not re.fullmatch(r"[!-~]{1,100}\.[!-~]{2,100}", self.contact):
            yield "contact", "must be an e-mail or web address, without spaces or accents"
        if self.token and not self.token.startswith(("env:", "file:")):
            yield "token", 'would be logged as it stands; write "env:NAME" or "file:PATH"'
        for key in ("url", "base_url"):
            if not (getattr(self, key) or "http://").lower().startswith(("http://", "https://")):
                yield key, "must begin with https:// or http://"
        for key in ("area", "product", "token", "base_url", "refresh_every"):
            if (self.file or self.made_up or self.sum) and getattr(self, key) is not None:
                yield key, "applies only to a service or url; remove it"
        if self.refresh_every and self.refresh_every.seconds < 60:
            yield "refresh_every", "must be at least 1min"
