"""A zone's heat, water and CO2 balances as rows of the plan."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hubctl.climate import moist_air
from hubctl.climate.air import Effect
from hubctl.climate.bands import CO2, HUMIDITY, READINGS, TEMP, WORTH, Band, tightest
from hubctl.climate.crops import RESPIRATION_PER_K
from hubctl.climate.feedback import with_margins
from hubctl.climate.model_error import error_after
from hubctl.climate.moist_air import AIR_KWH_PER_T_K, CO2_KG_PER_T_PPM, LATENT_KWH_PER_KG
from hubctl.climate.nonlinear import Known, curve, product
from hubctl.climate.roster import equipment_of
from hubctl.climate.space import Space, end_minute, ppfd_per_kw
from hubctl.core.hub import Hub
from hubctl.devices.switching import elapsed_h
from hubctl.milp.expression import Expr, Floats, total

SETTLED = 2.5  # a state this many time constants from the last hardly depends on it
CONFIRMED = (0.1, 1.5, 25.0)  # a replay this close to the plan confirms it
_TRUST_K = 6.0
_ANY_TEMP_C = (-60.0, 90.0)
_SPARE = (15.0, 15.0, 2000.0)  # K, g/kg and ppm beyond the last replay, for on/off products


class Opening(NamedTuple):
    """A level that multiplies the difference between outdoors and indoors."""

    name: str
    level: Known
    air_t_h: Floats
    kw_per_k: Floats


class AirModel:
    """capacity * (end - start) / hours = sources + conductance * (outdoors - mean), for each quantity.

    The mean over a step weighs its start and end as an exponential approach does, which is stable at any step.
    """

    def __init__(self, hub: Hub, zone: Space) -> None:
        self.hub, self.zone, self.state = hub, zone, hub.state(zone)
        self.units = equipment_of(hub.site, zone.name)
        self.running = [(hub.variables[unit.name, "level"], unit.effect(zone, hub.series)) for unit in self.units]
        reach = hub.site.plan.step.seconds // 60
        limits = Band(*tightest(zone.schedule, reach, reach)[end_minute(hub.grid)].T)
        self.band = with_margins(hub.site, zone, self.state, limits)
        self.outdoor_c, self.sun = hub.series(zone.outdoor_temp_c), hub.series(zone.irradiance_w_m2).clip(0)
        self.loads = [(hub.electricity.draws.get(name, 0.0), hub.site.devices[name]) for name in zone.contains]
        lit = (power * ppfd_per_kw(load) for power, load in self.loads)
        self.ppfd = total([zone.sun_ppfd(self.sun), self._given("ppfd"), *lit])
        self.openings = [
            self._opening(unit.name, level, effect)
            for unit, (level, effect) in zip(self.units, self.running, strict=True)
            if np.count_nonzero(effect.air_t_h) or effect.shield
        ]
        self.exchange_t_h = zone.leakage_t_h + sum(each.level.at * each.air_t_h for each in self.openings)
        self.curved = bool(self.openings) or zone.tracks_water
        self._heat()
        if zone.tracks_co2:
            self._co2()

    def _given(self, field: str) -> Expr:
        amounts = ((level, getattr(effect, field)) for level, effect in self.running)
        terms = (level * amount for level, amount in amounts if np.count_nonzero(amount))
        return total([np.zeros(self.hub.steps), *terms])

    def _missed(self, quantity: int) -> Floats:
        """The flow that the readings have shown the model to miss."""
        missed: Floats = error_after(self.state, quantity, elapsed_h(self.hub))
        return missed

    def _last(self, key: str) -> Floats:
        return self.hub.around.column(self.zone.name, key)

    def _opening(self, name: str, level: Expr, effect: Effect) -> Opening:
        hub, zone = self.hub, self.zone
        at, air_t_h = hub.around.column(name, "level"), np.zeros(hub.steps) + effect.air_t_h
        if hub.trust < 1 and name not in hub.holds and not hub.model.integer[level.columns[0, 0]]:
            # Vents sized for summer work at a hundredth of their range in winter, so the radius is relative.
            shut = (zone.leakage_t_h + zone.evaporation_t_h) / np.maximum(air_t_h, 1e-9)
            radius = hub.trust * np.clip(at + shut, hub.trust**2, 1)
            hub.model.restrict(level, at - radius, at + radius)
        kw_per_k = air_t_h * AIR_KWH_PER_T_K - effect.shield * zone.envelope_kw_per_k
        return Opening(name, Known(level, at, *hub.model.range(level)), air_t_h, kw_per_k)

    def _known(self, quantity: int, value: Expr, at: Floats, low: Floats, high: Floats) -> Known:
        """A bound on the plan may assume that the limits are kept; the plan itself may not."""
        if not self.hub.relaxed:
            spare = _SPARE[quantity]
            low, high = (np.full(len(at), end) for end in (at.min() - spare, at.max() + spare))
        return Known(value, at, low, high)

    def _stepped(self, end: Known, start: float, constants: Floats) -> tuple[Expr, Known]:
        """A state's rise per hour and its mean in each step, given the time constants that a step holds."""
        constants = np.maximum(constants, 1e-4)
        weight = -1 / np.expm1(-constants) - 1 / constants
        before = Known(end.value.previous(start), *(np.append(start, part[:-1]) for part in end[1:]))
        if self.curved and not self.hub.relaxed:
            # A long chain of tiny links breaks the simplex, so a fast state starts where it did in the last replay.
            settled = constants > SETTLED
            before = before._replace(value=before.value * ~settled + before.at * settled)
        pairs: Any = zip(end, before, strict=True)
        mean = Known(*(last * weight + first * (1 - weight) for last, first in pairs))
        return (end.value - before.value) / self.hub.hours, mean

    def _exchanged(self, name: str, outdoors: Floats, mean: Known, rate: Callable[[Opening], Floats]) -> Expr:
        difference = Known(outdoors - mean.value, outdoors - mean.at, outdoors - mean.high, outdoors - mean.low)
        return total(
            product(self.hub, self.zone, f"{each.name}_{name}", each.level, difference) * rate(each)
            for each in self.openings
            if rate(each).any()
        )

    def _heat(self) -> None:
        hub, zone, band = self.hub, self.zone, self.band
        temp = hub.banded(zone, "temp_c", band.temp_min_c, band.temp_max_c, WORTH[TEMP] * hub.hours)
        at = self._last("temp_c") if self.curved else np.zeros(hub.steps)
        if self.curved and hub.trust < 1 and zone.name not in hub.holds:
            radius = hub.trust * _TRUST_K
            hub.model.restrict(hub.variables[zone.name, "temp_c"], at - radius, at + radius)
        low, high = (edge.clip(*_ANY_TEMP_C) for edge in band[:2])
        self.temp = self._known(TEMP, temp, at, low, high)
        outdoors = zone.envelope_kw_per_k + zone.leakage_t_h * AIR_KWH_PER_T_K
        conductance = outdoors + zone.soil_kw_per_k + sum(each.level.at * each.kw_per_k for each in self.openings)
        constants = conductance * hub.hours / zone.capacity_kwh_per_k
        rise, self.mean_temp = self._stepped(self.temp, self.state["temp_c"], constants)
        gains = [
            hub.series(zone.gains_kw) + zone.respiration_kw + zone.sun_area_m2 * self.sun / 1000,
            outdoors * self.outdoor_c + zone.soil_kw_per_k * hub.series(zone.soil_temp_c),
            -(outdoors + zone.soil_kw_per_k) * self.mean_temp.value,
            self._exchanged("heat", self.outdoor_c, self.mean_temp, lambda each: each.kw_per_k),
            self._given("heat_kw") + self._missed(TEMP),
            *(power for power, _ in self.loads),
        ]
        if zone.tracks_water:
            gains.append(-LATENT_KWH_PER_KG * self._water())
        hub.require(zone, "heat", zone.capacity_kwh_per_k * rise == total(gains))
        self._aim(TEMP, temp)
        hub.command(zone, "from_c", temp.previous(self.state["temp_c"]))

    def water_at(self, vapour_kpa: Callable[[Any], Any]) -> tuple[Expr, Expr]:
        """Lines below and above the humidity ratio at a vapour pressure that follows from the saturation pressure."""

        def ratio(temp_c: Floats) -> Any:
            return moist_air.ratio_g_kg(vapour_kpa(moist_air.saturation_kpa(temp_c)), self.zone.pressure_kpa)

        return curve(self.hub, ratio, self.temp)

    def _water(self) -> Expr:
        """Returns the evaporation in kg/h."""
        hub, zone, pressure = self.hub, self.zone, self.zone.pressure_kpa
        outdoor_rh, rh = hub.series(zone.outdoor_rh_pct).clip(max=100), self._last("rh_pct")
        outdoors = moist_air.water_g_kg(self.outdoor_c, outdoor_rh, pressure)
        start = moist_air.water_g_kg(self.state["temp_c"], self.state.get("rh_pct", outdoor_rh[0]), pressure)
        at = moist_air.water_g_kg(self.temp.at, rh, pressure)
        self.pct_per_g_kg = 100 / moist_air.water_g_kg(self.temp.at, 100, pressure)
        low = moist_air.water_g_kg(self.temp.low, self.band.rh_min_pct, pressure)
        high = moist_air.water_g_kg(self.temp.high, self.band.rh_max_pct, pressure)
        self.water = self._known(HUMIDITY, hub.variable(zone, "water_g_kg", -np.inf), at, low, high)
        constants = (zone.evaporation_t_h + self.exchange_t_h) * hub.hours / zone.air_t
        rise, mean = self._stepped(self.water, start, constants)
        saturated, chord = self.water_at(lambda saturation: saturation)
        if hub.relaxed:
            bulge = hub.variable(zone, "above_tangent_g_kg")
            hub.require(zone, "below_chord", saturated + bulge <= chord)
            saturated += bulge
        evaporated = zone.water_kg_h_per_ppfd * self.ppfd + zone.evaporation_t_h * (saturated - mean.value)
        evaporated -= self._condensed(saturated)
        vented = zone.leakage_t_h * (outdoors - mean.value)
        vented += self._exchanged("water", outdoors, mean, lambda each: each.air_t_h)
        hub.require(
            zone, "water", zone.air_t * rise == evaporated + vented + self._given("water_kg_h") + self._missed(HUMIDITY)
        )
        warmer = moist_air.relative_humidity_pct(self.temp.at + 0.01, at, pressure)
        moved = self.pct_per_g_kg * (self.water.value - at) + (warmer - rh) / 0.01 * (self.temp.value - self.temp.at)
        self._aim(HUMIDITY, rh + moved)
        return evaporated

    def _condensed(self, saturated: Expr) -> Expr:
        """Air that fogged in the last replay stays saturated, unless it has a limit to get back under."""
        hub, zone, last = self.hub, self.zone, self._last("condensed_kg_h")
        unlimited = (self.band.rh_max_pct == 100) & (self.band.vpd_min_kpa == 0)
        free = unlimited & (hub.relaxed or last > 0)
        as_before = Expr.of(last * (~free & (not hub.relaxed)))
        if not free.any():
            return as_before
        least = np.where(free & (not hub.relaxed), -np.inf, 0)
        condensed = hub.variable(zone, "condensed_kg_h", least, np.where(free, np.inf, 0))
        rule = self.water.value <= saturated if hub.relaxed else self.water.value == saturated
        hub.require(zone, "saturated", rule.where(free))
        return condensed + as_before

    def _co2(self) -> None:
        hub, zone, band = self.hub, self.zone, self.band
        co2 = hub.banded(zone, "co2_ppm", band.co2_min_ppm, band.co2_max_ppm, WORTH[CO2] * hub.hours)
        at = self._last("co2_ppm") if self.curved else np.zeros(hub.steps)
        outdoors = hub.series(zone.outdoor_co2_ppm)
        end = self._known(CO2, co2, at, band.co2_min_ppm, band.co2_max_ppm)
        rise, mean = self._stepped(
            end, self.state.get("co2_ppm", outdoors[0]), self.exchange_t_h * hub.hours / zone.air_t
        )
        released = zone.respiration_kg_h * (1 + RESPIRATION_PER_K * (self.mean_temp.value - 20))
        released += self._given("co2_kg_h") + self._missed(CO2) - zone.uptake_kg_h_per_ppfd * self.ppfd
        vented = zone.leakage_t_h * (outdoors - mean.value)
        vented += self._exchanged("co2", outdoors, mean, lambda each: each.air_t_h)
        hub.require(zone, "co2", CO2_KG_PER_T_PPM * (zone.air_t * rise - vented) == released)
        self._aim(CO2, co2)

    def _aim(self, quantity: int, value: Expr) -> None:
        self.hub.command(self.zone, READINGS[quantity], value)
        self.hub.expect(self.zone, READINGS[quantity], value, CONFIRMED[quantity])
