"""Where a series comes from and how to read it: one `[series.NAME]` entry of a profile."""

from collections.abc import Iterator
from dataclasses import fields
from typing import ClassVar, Literal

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
]
Stamps = Literal["start", "end", "instant", "change"]

_ORIGINS = ("file", "service", "url", "made_up")
_NEEDED = {
    "entsoe": ("area",),
    "energy_charts": ("area",),
    "nordpool": ("area",),
    "awattar": ("area",),
    "octopus": ("area", "product"),
    "open_meteo": ("column",),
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
    only: str | None = setting("keep only the rows with this cell, such as one sensor's name", None)
    time_column: str | None = setting("the column with the times, if there are several", None)
    sheet: str | None = setting("the sheet of an xlsx workbook, if there are several", None)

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

    file: str | None = setting("a CSV, JSON, XML, EPW or xlsx file, relative to the profile", None)
    service: ServiceName | None = setting("an online service to fetch from", None)
    url: str | None = setting("an address that returns any readable format", None)
    made_up: MadeUp | None = setting("plausible invented values for any date, for trying things out", None)
    typical_year: bool | None = setting("let the file's year stand in for every year", None)
    scale: float = setting("multiplies the values, after units are converted", 1.0)
    offset: float = setting("is added to the values, after `scale`", 0.0)
    exchange_rate: float | None = setting("site currency per unit of the prices' currency", None, above=0)
    peak_kw: float | None = setting("rated power of solar panels; turns irradiance into kW", None, above=0)
    tilt_deg: float | None = setting("slope of the panels: 0 flat, 90 upright", None, low=0, high=90)
    azimuth_deg: float | None = setting(
        "compass direction that the panels face: 90 east, 180 south, 270 west", None, low=0, high=360
    )
    area: str | None = setting("the service's bidding zone, region or postcode district", None)
    product: str | None = setting("the Octopus product code", None)
    token: str | None = setting('where the service\'s token is: "env:NAME" or "file:PATH"', None)
    base_url: str | None = setting("another address for the service, such as a mirror", None)
    refresh_every: Duration | None = setting("the time between fetches, if not the service's own", None)

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        origins = [key for key in _ORIGINS if getattr(self, key)]
        if not origins:
            yield "file", "missing; give one of file, service, url or made_up"
        for key in origins[1:]:
            yield key, f"cannot be combined with {origins[0]}; keep one"
        for key in _NEEDED.get(self.service or "", ()):
            if getattr(self, key) is None:
                yield key, f"missing; the service {self.service} needs it"
        if self.service == "entsoe" and not self.token:
            yield "token", 'missing; say where your ENTSO-E token is, as "env:NAME" or "file:PATH"'
        if self.token and not self.token.startswith(("env:", "file:")):
            yield "token", 'would be logged as it stands; write "env:NAME" or "file:PATH"'
        for key in ("url", "base_url"):
            if not (getattr(self, key) or "http://").lower().startswith(("http://", "https://")):
                yield key, "must begin with https:// or http://"
        for key in ("area", "product", "token", "base_url", "refresh_every"):
            if (self.file or self.made_up) and getattr(self, key) is not None:
                yield key, "applies only to a service or url; remove it"
        if self.refresh_every and self.refresh_every.seconds < 60:
            yield "refresh_every", "must be at least 1min"
