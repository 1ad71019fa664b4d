"""Which series cannot be known ahead, and seeded errors of the size that forecasts of them have."""

import math
from collections.abc import Collection
from typing import Literal

import numpy as np

from hubctl.clock import HOUR
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.uncertainty import Uncertainty
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.settings import walk

Role = Literal["price", "sun", "temperature", "humidity", "wind", "load", "carbon"]
WEATHER: tuple[Role, ...] = ("sun", "temperature", "humidity", "wind")
HUMIDITY_PCT_PER_K = 4.0  # air that is warmer than forecast holds the same water

_BY_UNIT: dict[str, Role] = {"price": "price", "W/m2": "sun", "m/s": "wind", "kg/kWh": "carbon"}
_OUTDOORS: dict[str, Role] = {"°C": "temperature", "%": "humidity"}
_BY_KEY: dict[str, Role] = {
    "output_kw": "sun",
    "power_kw": "load",
    "activity": "load",
    "hot_water_l_per_h": "load",
    "output": "carbon",
    "demand": "carbon",
}


def uncertainty_of(site: Site) -> Uncertainty:
    return site.section(Uncertainty) or Uncertainty()


def roles(site: Site) -> dict[str, Role]:
    """The series that are forecasts. The others, such as limits and set points, are schedules."""
    found: dict[str, Role] = {}
    for table in (*site.devices.values(), *site.sections.values()):
        for key, spec, _, name in walk(table, ""):
            if isinstance(name, str) and (unit := spec.metadata.get("unit")):
                outdoors = _OUTDOORS.get(unit) if "outdoor" in key else None
                if role := _BY_UNIT.get(unit) or _BY_KEY.get(spec.name) or outdoors:
                    found[name] = role
    return found


def wandering(random: "np.random.Generator", grid: TimeGrid, lasts_h: float) -> Floats:
    """Standard normal values whose correlation fades with the time between them."""
    noise = random.standard_normal(len(grid)).tolist()
    for index, kept in enumerate(np.exp(-grid.hours[:-1] / lasts_h).tolist(), 1):
        noise[index] = kept * noise[index - 1] + math.sqrt(1 - kept**2) * noise[index]
    return np.array(noise)


def deviated(site: Site, forecast: Forecast, seed: tuple[int, ...], only: Collection[Role]) -> Forecast:
    """Series with day-ahead errors added. Those of one role err together, as a buying and a selling price do."""
    doubt, random = uncertainty_of(site), np.random.default_rng(seed)
    noise = {
        role: wandering(random, forecast.grid, doubt.error_lasts.hours)
        for role in ("price", "sun", "temperature", "wind", "load")
    }
    changed = {}
    for name, role in roles(site).items():
        if role in only and role != "carbon":
            error = noise["temperature" if role == "humidity" else role]
            if role == "price" and doubt.firm_prices:
                error = error * forecast.estimated.get(name, False)
            changed[name] = _erring(forecast[name], role, error, doubt)
    return forecast.with_values(changed)


def _erring(values: Floats, role: Role, error: Floats, doubt: Uncertainty) -> Floats:
    if role == "price":
        return np.asarray(values + np.abs(values).mean() * doubt.price_error_pct / 100 * error)
    if role == "temperature":
        return values + doubt.temp_error_k * error
    if role == "humidity":
        return np.clip(values - HUMIDITY_PCT_PER_K * doubt.temp_error_k * error, 0, 100)
    share = (doubt.load_error_pct if role == "load" else doubt.sun_error_pct) / 100
    return values * np.clip(1 + share * error, 0, 2)  # clipped on both sides, to keep the mean


def blended(site: Site, present: Forecast, far: dict[str, Floats]) -> Forecast:
    """Values that begin as `present` and become `far`, as an error grows with a forecast's reach."""
    grid = present.grid
    reach_h = (grid.ends - grid.starts[0]) / HOUR - grid.hours / 2
    grown = np.sqrt(1 - np.exp(-2 * reach_h / uncertainty_of(site).error_lasts.hours))
    return present.with_values({name: present[name] + grown * (far[name] - present[name]) for name in far})
