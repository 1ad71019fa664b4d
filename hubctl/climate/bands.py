"""The limits that a zone's air is held to, by time of day."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hubctl.climate.moist_air import saturation_kpa
from hubctl.clock import Window
from hubctl.milp.expression import Floats
from hubctl.settings import Settings, setting, settings_class

MINUTES = 1440
CHANGEOVER_MIN = 60  # for the air to cross from one band to another that does not touch it
TEMP, HUMIDITY, CO2 = range(3)
READINGS = ("temp_c", "rh_pct", "co2_ppm")
SETPOINTS = ("setpoint_c", "setpoint_pct", "setpoint_ppm")
WORTH = (1.0, 0.02, 0.0001)  # of a unit out of band: temperature comes first, CO2 last
PLAY = (0.15, 1.5, 25.0)  # less than this beyond a limit is no miss


class Band(NamedTuple):
    """Lower and upper limits in turn; numbers, or arrays with one entry per step."""

    temp_min_c: Any = -math.inf
    temp_max_c: Any = math.inf
    rh_min_pct: Any = 0.0
    rh_max_pct: Any = 100.0
    co2_min_ppm: Any = 0.0
    co2_max_ppm: Any = 5000.0  # the usual limit for a working day
    vpd_min_kpa: Any = 0.0
    vpd_max_kpa: Any = 100.0

    def edges(self, quantity: int, temp_c: float) -> tuple[float, float]:
        """A quantity's two limits. Those on the vapour pressure deficit count as humidity at this temperature."""
        low, high = self[2 * quantity], self[2 * quantity + 1]
        if quantity == HUMIDITY and (self.vpd_min_kpa or self.vpd_max_kpa < OPEN.vpd_max_kpa):
            pct_per_kpa = 100 / saturation_kpa(temp_c)
            low = max(low, 100 - self.vpd_max_kpa * pct_per_kpa)
            high = min(high, 100 - self.vpd_min_kpa * pct_per_kpa)
        return low, high

    def miss(self, quantity: int, climate: tuple[float, ...]) -> float:
        """Positive above the band, negative below."""
        low, high = self.edges(quantity, climate[TEMP])
        value = climate[quantity]
        if value > high == OPEN.rh_max_pct and quantity == HUMIDITY:
            return 0.0  # without a limit, what is beyond saturation just condenses
        return value - high if value > high else value - low if value < low else 0.0


OPEN = Band()
_LEAST_WIDTH = (0.5, 2.0, 50.0, 0.05)


@settings_class
class Limits(Settings):
    temp_min_c: float | None = setting("Lowest temperature.", None, low=-60, high=90)
    temp_max_c: float | None = setting("Highest temperature.", None, low=-60, high=90)
    setpoint_c: float | None = setting(
        'The ideal temperature: the thermostat holds it, and the "comfort" objective counts K·h away from it.',
        None,
        low=-60,
        high=90,
    )
    rh_min_pct: float | None = setting("Lowest relative humidity.", None, low=0, high=100)
    rh_max_pct: float | None = setting("Highest relative humidity.", None, above=1, high=100)
    vpd_min_kpa: float | None = setting("Lowest vapour pressure deficit.", None, low=0, high=5)
    vpd_max_kpa: float | None = setting("Highest vapour pressure deficit.", None, above=0, high=10)
    co2_min_ppm: float | None = setting("Lowest CO2 concentration.", None, low=0, high=5000)
    co2_max_ppm: float | None = setting("Highest CO2 concentration.", None, above=0, high=50000)

    def given(self) -> dict[str, float]:
        keys = (*Band._fields, "setpoint_c")
        return {key: value for key in keys if (value := getattr(self, key)) is not None}


@settings_class
class Period(Limits):
    """Limits for part of the day. Those left out stay as they are; of two periods the later in the list wins."""

    during: tuple[Window, ...] = setting('Times of day, such as "06:00-20:00".')


def clashes(limits: dict[str, float]) -> Iterable[tuple[str, str]]:
    band = OPEN._replace(**{key: value for key, value in limits.items() if key != "setpoint_c"})
    for low, high in zip(Band._fields[::2], Band._fields[1::2], strict=True):
        if getattr(band, low) >= getattr(band, high):
            yield low, f"{getattr(band, low):g} must be below {high} ({getattr(band, high):g})"
    if "setpoint_c" in limits and not band.temp_min_c <= limits["setpoint_c"] <= band.temp_max_c:
        yield "setpoint_c", f"{limits['setpoint_c']:g} must lie between temp_min_c and temp_max_c"


class Schedule(NamedTuple):
    """All-day limits and the periods that change them."""

    base: Limits
    periods: tuple[Period, ...]

    def sets(self, *keys: str) -> bool:
        return any(getattr(limits, key) is not None for limits in (self.base, *self.periods) for key in keys)

    def by_minute(self, key: str, default: float) -> Floats:
        values = np.full(MINUTES, self.base.given().get(key, default))
        for period in self.periods:
            for window in period.during if key in period.given() else ():
                values[window.holds(np.arange(MINUTES) / 60)] = period.given()[key]
        return values


@lru_cache(maxsize=256)
def tightest(schedule: Schedule, back_min: int, ahead_min: int) -> Floats:
    """A row of `Band` for each minute of the day: the tightest limits from `back_min` before to `ahead_min` after."""
    table = np.array([schedule.by_minute(key, default) for key, default in OPEN._asdict().items()])
    for low, high, width in zip(table[::2], table[1::2], _LEAST_WIDTH, strict=True):
        low[:], high[:] = _highest(low, back_min, ahead_min), -_highest(-high, back_min, ahead_min)
        nearby = _highest(low, CHANGEOVER_MIN, CHANGEOVER_MIN)
        high[:] = np.where(high <= nearby, nearby + width, high)
    return table.T.copy()


def _highest(values: Floats, back: int, ahead: int) -> Floats:
    if values.min() == values.max():
        return values
    wrapped = values[np.arange(-back, MINUTES + ahead - 1) % MINUTES]
    highest: Floats = sliding_window_view(wrapped, back + ahead).max(axis=1)
    return highest
