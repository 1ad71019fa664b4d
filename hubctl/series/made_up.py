"""Invented but plausible weather, prices and load: the same for a given place and time on every run."""

from datetime import tzinfo
from functools import cached_property, lru_cache

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.series.data import Series
from hubctl.series.timegrid import Floats, Ints
from hubctl.series.zones import offsets

_YEAR = 365.2422 * DAY
_STEP = 900
_UNITS = {
    "price": "currency/kWh",
    "irradiance": "W/m2",
    "outdoor_temp": "°C",
    "outdoor_rh": "%",
    "wind": "m/s",
    "carbon": "kg/kWh",
    "household_load": "kW",
}


def invent(name: str, first: int, last: int, zone: tzinfo, location: tuple[float, float] | None) -> Series:
    starts = np.arange(first // _STEP * _STEP, last + _STEP, _STEP)
    if name == "price":
        hours = starts // HOUR
        values = _world(int(hours[0]), int(hours[-1]), HOUR, zone, location).price[hours - hours[0]]
    else:
        values = getattr(_world(int(starts[0]) // _STEP, int(starts[-1]) // _STEP, _STEP, zone, location), name)
    return Series(starts, starts + _STEP, np.round(values, 5), _UNITS[name], format="made up", column=name)


@lru_cache(maxsize=4)
def _world(first: int, last: int, step: int, zone: tzinfo, location: tuple[float, float] | None) -> "_World":
    """At the middle of each numbered step. A site's series ask for the same steps, and share the work."""
    return _World(np.arange(first, last + 1) * step + step // 2, zone, location)


class _World:
    """One weather drives everything, so that a sunny, windy day is also cheap and clean."""

    def __init__(self, instants: Ints, zone: tzinfo, location: tuple[float, float] | None) -> None:
        self.instants = instants
        wall = instants + offsets(zone, instants)
        self.clock_hour = wall % DAY / HOUR
        self.weekend = (wall // DAY + 3) % 7 >= 5
        # Without a location: 52° north, and as far west of the zone's meridian as the Low Countries' east.
        standard = int(offsets(zone, np.array([1736899200, 1752537600])).min())  # January and July 2025
        self.latitude, longitude = location or (52.0, standard / HOUR * 15 - 8)
        self.solar_hour = (instants % DAY / HOUR + longitude / 15) % 24
        self.year_angle = 2 * np.pi * (instants % _YEAR) / _YEAR
        self.summer = -np.cos(self.year_angle - 0.4) * np.clip(self.latitude / 45, -1, 1)

    def _drift(self, seed: int, hours: float) -> Floats:
        """Smooth noise between -1 and 1 that takes a new value every so many hours."""
        position = self.instants / (hours * HOUR)
        knot = np.floor(position).astype(np.int64)
        mixed = (np.arange(knot[0], knot[-1] + 2) * 64 + seed).astype(np.uint64)
        for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(multiplier)
        levels, part = (mixed >> np.uint64(40)) / 2.0**23 - 1, position - knot
        before, after = levels[knot - knot[0]], levels[knot - knot[0] + 1]
        return np.asarray(before + (after - before) * part * part * (3 - 2 * part))

    def _peak(self, hour: float, width: float) -> Floats:
        return np.asarray(np.exp(-((((self.clock_hour - hour + 12) % 24 - 12) / width) ** 2)))

    @cached_property
    def _clear(self) -> Floats:
        clear = 0.48 + 0.1 * self.summer + 0.55 * self._drift(1, 30) + 0.12 * self._drift(2, 2.5)
        return np.asarray(np.clip(clear, 0, 1))

    @cached_property
    def _daily_swing(self) -> Floats:
        reach = (1.0 + 3.2 * self._clear) * (1 + 0.45 * self.summer)
        return np.asarray(reach * np.cos(2 * np.pi * (self.solar_hour - 14.5) / 24))

    @cached_property
    def irradiance(self) -> Floats:
        tilt, latitude = -0.409 * np.cos(self.year_angle + 0.17), np.radians(self.latitude)
        turn = np.cos(np.pi * (self.solar_hour - 12) / 12)
        height = np.maximum(np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * turn, 0)
        return np.asarray(1040 * height**1.18 * (0.2 + 0.8 * self._clear))

    @cached_property
    def outdoor_temp(self) -> Floats:
        mean = min(27.0, 10.5 + 0.5 * (52 - abs(self.latitude)))
        spell = 3.5 * self._drift(3, 90) + 4 * (self._clear - 0.5) * self.summer  # clear winters are cold
        return np.asarray(mean + 7.5 * self.summer + spell + self._daily_swing)

    @cached_property
    def outdoor_rh(self) -> Floats:
        humidity = 87 - 5 * self.summer - 15 * self._clear - 3.6 * self._daily_swing + 4 * self._drift(4, 20)
        return np.asarray(np.clip(humidity, 25, 99))

    @cached_property
    def wind(self) -> Floats:
        gusts = np.exp(0.75 * self._drift(5, 40) + 0.15 * self._drift(6, 3) - 0.4 * (self._clear - 0.5))
        return np.asarray((4.2 - 0.8 * self.summer) * gusts + 0.15 * np.maximum(self._daily_swing, 0))

    @cached_property
    def _scarcity(self) -> Floats:
        """Demand less sun and wind: about 1 on an ordinary day, below 0 in a glut."""
        day = 0.38 * self._peak(8, 1.8) + 0.2 * self._peak(13, 4) + 0.65 * self._peak(19, 2.3)
        demand = 1.05 - 0.08 * self.summer - 0.15 * self._peak(3.5, 2.5)
        demand = demand + np.where(self.weekend, 0.6 * day - 0.1, day)
        return np.asarray(demand - self.irradiance / 780 - 0.5 * np.minimum(self.wind / 9, 1) ** 2)

    @property
    def price(self) -> Floats:
        return 0.1 * self._scarcity * (1 + 0.15 * self._drift(7, 200)) + 0.006 * self._drift(8, 1)

    @property
    def carbon(self) -> Floats:
        return np.clip(0.08 + 0.24 * self._scarcity, 0.04, 0.6)

    @property
    def household_load(self) -> Floats:
        morning = np.where(self.weekend, self._peak(9.5, 2), self._peak(7.3, 1))
        active = 0.35 * morning + (0.1 + 0.15 * self.weekend) * self._peak(13, 3) + 0.7 * self._peak(19, 2.3)
        return np.asarray(0.2 + active * (1 - 0.2 * self.summer) * (1 + 0.35 * self._drift(9, 0.75)))
