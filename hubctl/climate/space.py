"""A zone's settings, and what follows from them alone."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from hubctl.climate import moist_air
from hubctl.climate.bands import MINUTES, OPEN, Band, Limits, Period, Schedule, clashes, tightest
from hubctl.climate.crops import Crop
from hubctl.clock import DAY, HOUR, Duration, Window
from hubctl.core.device import Device, Order
from hubctl.core.site import Site
from hubctl.core.wiring import Sensor, sensor
from hubctl.errors import nearest
from hubctl.milp.expression import Floats
from hubctl.series.timegrid import TimeGrid
from hubctl.settings import Quantity, setting, settings_class

SUN_UMOL_PER_J = 2.06  # 45 % of sunlight drives photosynthesis, at 4.57 µmol/J
MOL_PER_UMOL_HOUR = 3600e-6
THERMOSTAT_MARGINS = (0.25, 0.25, 5.0, 0.01)  # inside the limits of temperature, humidity, CO2 and deficit
_PRESET_DAY = (Window(6, 18),)
_HUMIDITY_KEYS = ("rh_min_pct", "rh_max_pct", "vpd_min_kpa", "vpd_max_kpa")


@settings_class
class Space(Limits, Device):
    order = Order.ZONE

    periods: tuple[Period, ...] = setting(
        'Other limits by time of day: [{ during = "06:00-20:00", temp_min_c = 19 }].', ()
    )
    mean_temp_min_c: float | None = setting("Lowest mean temperature.", None, low=-60, high=90)
    mean_temp_max_c: float | None = setting("Highest mean temperature.", None, low=-60, high=90)
    mean_over: Duration = setting("The mean is taken over blocks of so many local days.", Duration(DAY, True))
    warm_above_c: float | None = setting("Time above this counts as warm.", None, low=-60, high=90)
    warm_hours_per_day: float | None = setting("Most warm hours in a local day.", None, low=0, high=24)
    comfort_squared: bool = setting(
        'The "comfort" objective counts the square of the distance from the set point, so that it shuns large ones.',
        False,
    )
    dli_mol_m2: float | None = setting("Least light in a local day, sunlight included.", None, above=0, high=100)
    dli_max_mol_m2: float | None = setting("Lamps never take a day's light beyond this.", None, above=0)
    thermostat_lead: Duration = setting(
        "How long before a tighter period the baseline thermostat starts on it.", Duration(HOUR)
    )

    heat_capacity_kwh_per_k: float = setting(
        "Of all that follows the air's temperature: air, structure, plants, furniture.", above=0
    )
    envelope_kw_per_k: float = setting("Heat lost through walls and roof: U-value times area.", low=0)
    soil_kw_per_k: float = setting("Heat lost to the ground.", 0.0, low=0)
    soil_temp_c: Quantity = setting("The ground's temperature.", 10.0, unit="°C")
    volume_m3: float = setting("Of the air; needed for leakage, humidity and CO2.", 0.0, low=0)
    leakage_per_h: float = setting("Air changes in an hour with everything shut.", 0.0, low=0, high=100)
    sun_area_m2: float = setting("Sunlit area times the share of the sun that ends as heat inside.", 0.0, low=0)
    light_transmission: float = setting("Share of the sunlight that reaches the crop.", 0.7, low=0, high=1)
    gains_kw: Quantity = setting("Heat from people, goods and machines not in the profile.", 0.0, unit="kW")
    contains: tuple[str, ...] = setting(
        "Loads whose electricity ends as heat in this air. A grow light with a PPFD also lights the crop.", ()
    )
    crop: Crop = setting('What is grown or stored: { preset = "tomato", area_m2 = 200 }.', Crop())

    outdoor_temp_c: Quantity = setting("The temperature around the zone.", low=-90, high=60, unit="°C")
    outdoor_rh_pct: Quantity = setting("The humidity around it.", 80.0, low=0, high=100, unit="%")
    outdoor_co2_ppm: Quantity = setting("The CO2 around it.", 420.0, low=0, unit="ppm")
    irradiance_w_m2: Quantity = setting("Sunlight on the horizontal.", 0.0, low=0, unit="W/m2")
    wind_m_s: Quantity = setting("Wind speed, for vents.", 0.0, low=0, unit="m/s")
    pressure_kpa: float = setting("Air pressure.", moist_air.SEA_LEVEL_KPA, low=72, high=110)

    initial_temp_c: float | None = setting(
        "Where there is no reading or history. Default: as the thermostat would hold it.",
        None,
        low=-60,
        high=90,
    )
    initial_rh_pct: float | None = setting("Likewise.", None, low=0, high=100)
    initial_co2_ppm: float | None = setting("Likewise.", None, low=0, high=50000)
    temp_sensor: Sensor | None = sensor("The air's temperature.", "temp_c", "°C", vital=True, frozen_hours=6)
    rh_sensor: Sensor | None = sensor("Its relative humidity.", "rh_pct", "%", vital=True, frozen_hours=6)
    co2_sensor: Sensor | None = sensor("Its CO2.", "co2_ppm", "ppm", vital=True, frozen_hours=6)

    @cached_property
    def schedule(self) -> Schedule:
        """The zone's own limits, and its crop's where it gives none."""
        own, base, day = self.given(), self.crop.known.limits.given(), self.crop.known.day.given()
        if own.keys() & {"temp_min_c", "temp_max_c", "setpoint_c"}:
            base.pop("setpoint_c", None)
            day = {}
        if own.keys() & {"vpd_min_kpa", "vpd_max_kpa"}:
            base = {key: value for key, value in base.items() if not key.startswith("rh_")}
        periods = self.periods or ((Period(during=_PRESET_DAY, **day),) if day else ())
        return Schedule(Limits(**base | own), periods)

    @cached_property
    def living(self) -> Crop:
        return self.crop.filled()

    @cached_property
    def tracks_water(self) -> bool:
        return bool(self.schedule.sets(*_HUMIDITY_KEYS) or self.evaporation_t_h or self.water_kg_h_per_ppfd)

    @cached_property
    def tracks_co2(self) -> bool:
        return self.schedule.sets("co2_min_ppm", "co2_max_ppm")

    @cached_property
    def tracked(self) -> tuple[int, ...]:
        """The quantities that have a balance."""
        return tuple(q for q, kept in enumerate((True, self.tracks_water, self.tracks_co2)) if kept)

    @cached_property
    def has_mean(self) -> bool:
        return (self.mean_temp_min_c, self.mean_temp_max_c) != (None, None)

    @cached_property
    def counts_light(self) -> bool:
        return bool(self.dli_mol_m2 or self.dli_max_mol_m2)

    @cached_property
    def capacity_kwh_per_k(self) -> float:
        return self.heat_capacity_kwh_per_k + self.crop.mass_t * self.crop.specific_heat_kj_kg_k / 3.6

    @cached_property
    def air_t(self) -> float:
        return self.volume_m3 * moist_air.AIR_T_PER_M3

    @cached_property
    def leakage_t_h(self) -> float:
        return self.leakage_per_h * self.air_t

    @cached_property
    def evaporation_t_h(self) -> float:
        """kg/h of water for each g/kg that the air is short of saturation."""
        crop = self.living
        g_h_kpa = crop.area_m2 * crop.transpiration_g_m2_h_kpa + crop.mass_t * (crop.evaporation_g_t_h_kpa or 0)
        return g_h_kpa / 1000 * moist_air.kpa_per_g_kg(self.pressure_kpa)

    @cached_property
    def water_kg_h_per_ppfd(self) -> float:
        return self.crop.area_m2 * self.crop.transpiration_g_per_mol * MOL_PER_UMOL_HOUR / 1000

    @cached_property
    def uptake_kg_h_per_ppfd(self) -> float:
        return self.crop.area_m2 * self.crop.photosynthesis_g_per_mol * MOL_PER_UMOL_HOUR / 1000

    @cached_property
    def respiration_kg_h(self) -> float:
        return self.crop.area_m2 * self.crop.respiration_g_m2_h / 1000

    @cached_property
    def respiration_kw(self) -> float:
        return self.crop.mass_t * (self.living.respiration_w_per_t or 0) / 1000

    def sun_ppfd(self, irradiance_w_m2: Any) -> Any:
        return irradiance_w_m2 * self.light_transmission * SUN_UMOL_PER_J

    def mean_block(self, day: Any) -> Any:
        """Blocks of a week begin on a Monday."""
        return (day - 1) // (self.mean_over.seconds // DAY)

    @cached_property
    def limits_by_minute(self) -> Floats:
        """At the instant when one period gives way to another, both hold."""
        return tightest(self.schedule, 1, 1)

    @cached_property
    def narrowest(self) -> list[float]:
        """The least width of each quantity's band."""
        widths: list[float] = (self.limits_by_minute[:, 1:6:2] - self.limits_by_minute[:, 0:6:2]).min(axis=0).tolist()
        return widths

    @cached_property
    def setpoint_by_minute(self) -> Floats:
        """NaN where there is none."""
        return self.schedule.by_minute("setpoint_c", np.nan)

    @cached_property
    def thermostat_by_minute(self) -> Floats:
        """What a well-tuned thermostat and timer hold: the cheapest band that meets every goal on temperature."""
        table = tightest(self.schedule, 1, self.thermostat_lead.seconds // 60 + 1).T.copy()
        margins = np.minimum(np.array(THERMOSTAT_MARGINS)[:, None], (table[1::2] - table[::2]) / 4)
        limited = table != np.array(OPEN)[:, None]
        table[::2] += margins * limited[::2]
        table[1::2] -= margins * limited[1::2]
        least, most_c, margin_k = table[0].copy(), table[1].copy(), THERMOSTAT_MARGINS[0]
        low = np.fmax(least, self.setpoint_by_minute - margin_k)
        high = np.fmin(most_c, self.setpoint_by_minute + margin_k)
        if self.mean_temp_min_c is not None:
            low = _raised_to_mean(low, self.mean_temp_min_c)
        if self.mean_temp_max_c is not None:
            high = -_raised_to_mean(-high, -self.mean_temp_max_c)
        if self.warm_above_c is not None:
            high = np.minimum(high, self.warm_above_c - margin_k)
        table[0] = low.clip(least, most_c)
        table[1] = high.clip(table[0], most_c)
        return table.T.copy()

    def problems(self) -> Iterable[tuple[str, str]]:
        base = self.schedule.base.given()
        if not base.keys() & {"temp_min_c", "temp_max_c"}:
            yield "temp_min_c", "missing; add temp_min_c, temp_max_c or a crop preset"
        yield from clashes(base)
        for number, period in enumerate(self.schedule.periods, 1):
            merged = base | period.given()
            for key in period.given().keys() & {"temp_min_c", "temp_max_c"} - base.keys():
                yield key, f"missing; period {number} sets it, so add one for the rest of the day"
            if period.setpoint_c is None:
                merged.pop("setpoint_c", None)
            yield from ((f"periods[{number}].{key}", text) for key, text in clashes(merged))
        if not self.volume_m3 and (self.tracks_water or self.tracks_co2 or self.leakage_per_h):
            yield "volume_m3", "missing; leakage, humidity and CO2 need the volume of the air"
        for key, used, limit in (
            ("rh_sensor", self.tracks_water, "rh_max_pct"),
            ("co2_sensor", self.tracks_co2, "co2_max_ppm"),
        ):
            if getattr(self, key) and not used:
                yield key, f"has no use without a limit; add {limit}, or remove the sensor"
        if self.sun_area_m2 and self.irradiance_w_m2 == 0:
            yield "irradiance_w_m2", "missing; sun_area_m2 needs the name of a series of sunlight"
        yield from self._daily_problems()

    def _daily_problems(self) -> Iterable[tuple[str, str]]:
        for low, high in (("mean_temp_min_c", "mean_temp_max_c"), ("dli_mol_m2", "dli_max_mol_m2")):
            if None not in (ends := (getattr(self, low), getattr(self, high))) and ends[0] > ends[1]:
                yield low, f"must not be above {high}"
        coldest, warmest = self.limits_by_minute[:, :2].mean(axis=0)
        if self.mean_temp_min_c is not None and self.mean_temp_min_c > warmest:
            yield "mean_temp_min_c", "cannot be reached below temp_max_c; lower it"
        if self.mean_temp_max_c is not None and self.mean_temp_max_c < coldest:
            yield "mean_temp_max_c", "cannot be reached above temp_min_c; raise it"
        if not (self.mean_over.in_days and self.mean_over.seconds):
            yield "mean_over", f'must be whole days, such as "1d" or "7d", not {self.mean_over}'
        if (self.warm_above_c is None) != (self.warm_hours_per_day is None):
            yield "warm_above_c", "give both warm_above_c and warm_hours_per_day, or neither"
        if self.warm_above_c is not None and warmest == np.inf:
            yield "temp_max_c", "missing; warm_above_c needs a limit to how warm it may get"
        if self.thermostat_lead.seconds > DAY / 2:
            yield "thermostat_lead", 'must be at most "12h"'

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        loads = [name for name, device in site.devices.items() if device.order == Order.LOAD]
        for name in self.contains:
            if name not in loads:
                yield "contains", f"no load is named {name!r}; {nearest(name, loads)}"


def _raised_to_mean(limits: Floats, mean: float) -> Floats:
    return np.full(MINUTES, mean) if np.isinf(limits).any() else limits + max(0.0, mean - limits.mean())


def end_minute(grid: TimeGrid, index: Any = slice(None)) -> Any:
    """The minute of the local day at which steps end."""
    return grid.wall[1:][index] % DAY // 60


def band_at(table: Floats, grid: TimeGrid, index: int) -> Band:
    return Band(*table[end_minute(grid, index)].tolist())


def zone_of(site: Site, name: str) -> Space:
    zone = site.devices[name]
    assert isinstance(zone, Space)
    return zone


def ppfd_per_kw(load: Device) -> float:
    """The light that a load in a zone gives its crop."""
    ppfd = getattr(load, "ppfd_umol_m2_s", None)
    return float(ppfd / getattr(load, "power_kw", 1.0)) if ppfd else 0.0
