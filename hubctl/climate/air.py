"""The true physics of a zone's air over one step: heat, water and CO2, each along its exponential."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from hubctl.climate import model_error, moist_air
from hubctl.climate.bands import HUMIDITY, TEMP
from hubctl.climate.crops import RESPIRATION_PER_K
from hubctl.climate.moist_air import AIR_KWH_PER_T_K, CO2_KG_PER_T_PPM, LATENT_KWH_PER_KG
from hubctl.climate.space import Space, ppfd_per_kw
from hubctl.core.device import State
from hubctl.core.step import Step


class Effect(NamedTuple):
    """What equipment does at full output; numbers, or arrays with one entry per step."""

    heat_kw: Any = 0.0  # into the air, without the latent heat of its water
    water_kg_h: Any = 0.0
    co2_kg_h: Any = 0.0
    air_t_h: Any = 0.0  # exchanged with outdoors: one flow carries heat, water and CO2 alike
    shield: Any = 0.0  # the share of the envelope's loss that is saved
    ppfd: Any = 0.0
    draws: tuple[tuple[str, Any], ...] = ()  # (balance, kW)

    @property
    def electric_kw(self) -> Any:
        return sum(full_kw for balance, full_kw in self.draws if balance == "electricity")


class Climate(NamedTuple):
    """The air at the end of a step; the first three are indexed by quantity."""

    temp_c: float
    rh_pct: float
    co2_ppm: float
    mean_temp_c: float
    evaporated_kg_h: float  # from the crop, less what condensed
    condensed_kg_h: float
    ppfd: float


def end_weight(time_constants: float) -> float:
    """The mean of an exponential approach over a step is this much of its end, and the rest of its start."""
    if time_constants < 1e-4:
        return 0.5
    return -1 / math.expm1(-time_constants) - 1 / time_constants


class Air:
    """A zone at the start of a step, with the step's weather."""

    def __init__(self, zone: Space, step: Step, state: State) -> None:
        self.zone, self.hours, self.temp_c = zone, step.hours, state["temp_c"]
        self.outdoor_c, self.soil_c = step.value(zone.outdoor_temp_c), step.value(zone.soil_temp_c)
        sun = max(0.0, step.value(zone.irradiance_w_m2))
        self.gains_kw = step.value(zone.gains_kw) + zone.respiration_kw + zone.sun_area_m2 * sun / 1000
        heat_kw, self.water_kg_h, self.co2_kg_h = (state.get(key, 0.0) for key in model_error.PRESENT)
        self.gains_kw += heat_kw
        self.ppfd = zone.sun_ppfd(sun)
        for name in zone.contains:
            power = step.states[name].get("power_kw", 0.0)
            self.gains_kw += power
            self.ppfd += power * ppfd_per_kw(step.site.devices[name])
        if zone.tracks_water:
            outdoor_rh = min(100.0, step.value(zone.outdoor_rh_pct))
            self.outdoor_water = moist_air.water_g_kg(self.outdoor_c, outdoor_rh, zone.pressure_kpa)
            self.water = moist_air.water_g_kg(self.temp_c, state.get("rh_pct", outdoor_rh), zone.pressure_kpa)
        if zone.tracks_co2:
            self.outdoor_co2 = step.value(zone.outdoor_co2_ppm)
            self.co2 = state.get("co2_ppm", self.outdoor_co2)


class Course:
    """Where the air goes with its equipment at given levels."""

    def __init__(self, air: Air, running: Iterable[tuple[float, Effect]]) -> None:
        self.air, zone = air, air.zone
        heat, water, co2, shield = 0.0, air.water_kg_h, air.co2_kg_h, 0.0
        exchange, ppfd = zone.leakage_t_h, air.ppfd
        for level, effect in running:
            if level:
                heat += level * effect.heat_kw
                water += level * effect.water_kg_h
                co2 += level * effect.co2_kg_h
                exchange += level * effect.air_t_h
                shield += level * effect.shield
                ppfd += level * effect.ppfd
        self.heat_kw, self.water_kg_h, self.co2_kg_h = heat, water, co2
        self.exchange_t_h, self.ppfd = exchange, ppfd
        outdoors = zone.envelope_kw_per_k * (1 - shield) + exchange * AIR_KWH_PER_T_K
        conductance, storage = outdoors + zone.soil_kw_per_k, zone.capacity_kwh_per_k / air.hours
        self.weight = end_weight(conductance / storage)
        self._kw_per_k = storage + self.weight * conductance
        self._holding_kw = (
            outdoors * (air.temp_c - air.outdoor_c) + zone.soil_kw_per_k * (air.temp_c - air.soil_c) - air.gains_kw
        )
        if zone.tracks_water:
            contact_t_h = zone.evaporation_t_h + exchange
            self._water_weight = end_weight(contact_t_h * air.hours / zone.air_t)
            self._renewed_t_h = zone.air_t / air.hours + self._water_weight * contact_t_h

    def flow_per_unit(self, quantity: int) -> float:
        """The flow that would move the step's end by 1 K, 1 g/kg or 1 ppm."""
        if quantity == TEMP:
            return float(self._kw_per_k)
        if quantity == HUMIDITY:
            return float(self._renewed_t_h)
        storage = self.air.zone.air_t / self.air.hours
        return float(CO2_KG_PER_T_PPM * (storage + end_weight(self.exchange_t_h / storage) * self.exchange_t_h))

    def heat_for(self, temp_c: float) -> float:
        """The heat from equipment that ends the step at this temperature."""
        sensible = self._holding_kw + self._kw_per_k * (temp_c - self.air.temp_c)
        if not self.air.zone.tracks_water or math.isinf(temp_c):
            return sensible
        return sensible + LATENT_KWH_PER_KG * self._water(temp_c)[1]

    def _water(self, temp_c: float) -> tuple[float, float, float]:
        """The humidity ratio at the end, the evaporation less condensation, and the ratio if nothing condensed."""
        air, zone, weight = self.air, self.air.zone, self._water_weight
        saturated = moist_air.ratio_g_kg(moist_air.saturation_kpa(temp_c), zone.pressure_kpa)
        storage, vented = zone.air_t / air.hours, self.exchange_t_h * (air.water - air.outdoor_water)
        from_crop = zone.water_kg_h_per_ppfd * self.ppfd + zone.evaporation_t_h * (saturated - air.water)
        rise = (from_crop + self.water_kg_h - vented) / self._renewed_t_h
        water = max(0.0, min(air.water + rise, saturated))
        evaporated = (storage + weight * self.exchange_t_h) * (water - air.water) + vented - self.water_kg_h
        return water, evaporated, air.water + rise

    def _temperature(self) -> float:
        """By secants on `heat_for`, which rises steadily with the temperature."""
        temp, slope = self.air.temp_c, self._kw_per_k
        surplus = self.heat_kw - self.heat_for(temp)
        if not self.air.zone.tracks_water:
            return temp + surplus / slope
        for _ in range(50):
            if abs(rise := surplus / slope) < 1e-5:
                return temp + rise
            rise = max(-15.0, min(rise, 15.0)) if temp < 90 else rise  # evaporation soars with the temperature
            temp, before = temp + rise, surplus
            surplus = self.heat_kw - self.heat_for(temp)
            slope = max(self._kw_per_k, (before - surplus) / rise)
        return temp

    def end(self, unbounded: bool = False) -> Climate:
        """With `unbounded`, humidity goes on past saturation and CO2 past 0, so that a search sees a slope there."""
        air, zone, temp = self.air, self.air.zone, self._temperature()
        mean_temp = air.temp_c + self.weight * (temp - air.temp_c)
        rh = co2 = evaporated = condensed = 0.0
        if zone.tracks_water:
            water, evaporated, free = self._water(temp)
            condensed = (free - water) * self._renewed_t_h
            rh = moist_air.relative_humidity_pct(temp, free if unbounded else water, zone.pressure_kpa)
        if zone.tracks_co2:
            released = self.co2_kg_h + zone.respiration_kg_h * (1 + RESPIRATION_PER_K * (mean_temp - 20))
            gained = (released - zone.uptake_kg_h_per_ppfd * self.ppfd) / CO2_KG_PER_T_PPM
            storage = zone.air_t / air.hours
            rise = gained + self.exchange_t_h * (air.outdoor_co2 - air.co2)
            rise /= storage + end_weight(self.exchange_t_h / storage) * self.exchange_t_h
            co2 = air.co2 + rise if unbounded else max(0.0, air.co2 + rise)
        return Climate(temp, rh, co2, mean_temp, evaporated, condensed, self.ppfd)
