"""Irradiance from a forecast of cloud cover, for a service that has none of its own."""

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.series.data import Series
from hubctl.series.timegrid import Floats, Ints

_STEP = 900


def irradiance_under(clouds: Series, location: tuple[float, float]) -> Series:
    """Global horizontal: the clear sky of Haurwitz (1945), dimmed as Kasten and Czeplak (1980) found."""
    first, last = clouds.span
    starts = np.arange(first, min(last, first + 16 * DAY), _STEP)
    cover_pct, seconds = clouds.curve().mean(starts, starts + _STEP)
    height = np.maximum(_sine_of_elevation(starts + _STEP // 2, *location), 1e-3)
    clear = 1098 * height * np.exp(-0.059 / height)
    values = clear * (1 - 0.75 * np.clip(cover_pct / 100, 0, 1) ** 3.4)
    values = np.where(seconds > 0, np.round(values, 1), np.nan)
    return Series(starts, starts + _STEP, values, "W/m2", format=clouds.format, column="irradiance from cloud cover")


def _sine_of_elevation(instants: Ints, latitude: float, longitude: float) -> Floats:
    """With the leading terms of Spencer's (1971) series for the declination and the equation of time."""
    year = 2 * np.pi * (instants / (365.2422 * DAY) % 1)
    declination = 0.0069 - 0.3999 * np.cos(year) + 0.0703 * np.sin(year) - 0.0068 * np.cos(2 * year)
    ahead = 0.0019 * np.cos(year) - 0.0321 * np.sin(year) - 0.0146 * np.cos(2 * year) - 0.0408 * np.sin(2 * year)
    hour_angle = np.radians(15 * (instants % DAY / HOUR - 12) + longitude) + ahead
    north = np.radians(latitude)
    return np.asarray(np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle))
