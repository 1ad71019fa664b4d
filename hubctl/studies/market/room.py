"""A cold room under its own on/off thermostat, minute by minute."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hubctl.climate.air import Air, end_weight
from hubctl.climate.airflow import Vent
from hubctl.climate.bands import PLAY, TEMP
from hubctl.climate.moist_air import AIR_KWH_PER_T_K
from hubctl.climate.space import Space, zone_of
from hubctl.climate.thermal import Cooler, Thermal
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace
from hubctl.series.timegrid import Floats, Ints, Mask

MINUTES = 60


class Hour(NamedTuple):
    """How an hour ends, with one entry for each way that it was begun."""

    temp_c: Floats
    on: Mask
    run_min: Ints
    warm_min: Ints


class Response(NamedTuple):
    temp_c: Floats  # at the end of each minute
    on: Mask
    kwh: Floats  # in each hour
    warm_h: float


@dataclass(frozen=True)
class Room:
    """temp[j + 1] = kept * temp[j] + rise_k[j] - pull_k[j] * on[j]; the arrays are hours by minutes.

    The compressor starts above the top of the band, and stops at its bottom.
    """

    name: str
    kept: float
    rise_k: Floats
    pull_k: Floats
    power_kw: float
    band_c: tuple[float, float]
    start_c: float
    highest_c: float = math.inf
    warm_above_c: float = math.inf
    most_warm_h: float = 24.0

    @classmethod
    def of(cls, baseline: Trace, name: str) -> Self:
        """A zone's heat balance over the whole hours of a trace, with its coolers switched as one.

        Other equipment and the latent heat of the air's water are left out.
        """
        site, zone = baseline.site, zone_of(baseline.site, name)
        coolers = _coolers(site, name)
        outdoors = zone.envelope_kw_per_k + zone.leakage_t_h * AIR_KWH_PER_T_K
        lost = (outdoors + zone.soil_kw_per_k) / zone.capacity_kwh_per_k / MINUTES
        k_per_kw = 1 / zone.capacity_kwh_per_k / MINUTES / (1 + end_weight(lost) * lost)
        flows = []
        for index, states in enumerate(baseline.after):
            air = Air(zone, step := Step(site, baseline.forecast, index, states), states[name])
            gained = air.gains_kw + outdoors * air.outdoor_c + zone.soil_kw_per_k * air.soil_c
            flows.append((gained, -sum(cooler.effect(zone, step.value).heat_kw for cooler in coolers)))
        by_minute = np.repeat(k_per_kw * np.array(flows), np.diff(baseline.grid.edges // 60), axis=0)
        rise, pull = by_minute[: len(by_minute) // MINUTES * MINUTES].T.reshape(2, -1, MINUTES)
        return cls(
            name,
            math.exp(-lost),
            rise,
            pull,
            sum(cooler.power_kw for cooler in coolers),
            _band(zone, coolers[0].differential_k),
            baseline.before[0][name]["temp_c"],
            float(zone.limits_by_minute[:, 1].min()),
            math.inf if zone.warm_above_c is None else zone.warm_above_c,
            24.0 if zone.warm_hours_per_day is None else zone.warm_hours_per_day,
        )

    @property
    def hours(self) -> int:
        return len(self.rise_k)

    @property
    def counts_warm_c(self) -> float:
        """As in the zone itself, a thermostat's overshoot does not count."""
        return self.warm_above_c + PLAY[TEMP] / 3

    @property
    def room_to_rise_k(self) -> float:
        return self.highest_c - self.band_c[1] + 1e-9

    def usual_shifts_k(self) -> list[float]:
        """Whole degrees up to 3 K, or else what little the zone's limit leaves."""
        whole = [shift for shift in (1.0, 2.0, 3.0) if shift <= self.room_to_rise_k]
        return whole or [round(self.room_to_rise_k, 2)] * (self.room_to_rise_k >= 0.1)

    def kwh_per_k(self, hour: int) -> float:
        """The electricity that cools the room by a degree at the end of an hour."""
        return float(self.power_kw / MINUTES / self.pull_k[hour, -1]) if self.power_kw else 0.0

    def switch_at_c(self, on: Mask, shift_k: ArrayLike) -> Floats:
        """The compressor runs in the next minute if the air is warmer than this."""
        edges: Floats = np.where(on, *self.band_c) + np.asarray(shift_k)
        return edges

    def after_minute(self, hour: int, minute: int, temp_c: Floats, on: Mask) -> Floats:
        after: Floats = self.kept * temp_c + self.rise_k[hour, minute] - self.pull_k[hour, minute] * on
        return after

    def after_hour(self, hour: int, temp_c: Floats, on: Mask, shift_k: Floats) -> Hour:
        run, warm = np.zeros((2, len(temp_c)), np.int64)
        for minute in range(MINUTES):
            on = temp_c > self.switch_at_c(on, shift_k)
            temp_c = self.after_minute(hour, minute, temp_c, on)
            run += on
            warm += temp_c > self.counts_warm_c
        return Hour(temp_c, on, run, warm)

    def respond(self, shift_k: ArrayLike) -> Response:
        """The whole course, given each hour's shift of the band."""
        temp, on, course = self.start_c, False, []
        shifts = np.repeat(np.broadcast_to(shift_k, self.hours), MINUTES)
        for shift, rise, pull in np.column_stack([shifts, self.rise_k.ravel(), self.pull_k.ravel()]).tolist():
            on = temp > self.band_c[not on] + shift
            temp = self.kept * temp + rise - pull * on
            course.append((temp, on))
        temps, running = np.array(course).T
        kwh = running.reshape(-1, MINUTES).sum(axis=1) * self.power_kw / MINUTES
        return Response(temps, running > 0, kwh, float((temps > self.counts_warm_c).sum() / MINUTES))


def cold_rooms(site: Site) -> list[str]:
    """The zones that have an upper limit and a cooler, and no heating or vent to share the work."""
    others = (each for each in site.devices.values() if not isinstance(each, Cooler))
    shared = {each.zone for each in others if isinstance(each, Thermal | Vent)}
    return [
        name
        for name, zone in site.devices.items()
        if isinstance(zone, Space) and zone.schedule.sets("temp_max_c")
        if _coolers(site, name) and name not in shared
    ]


def _coolers(site: Site, zone: str) -> list[Cooler]:
    return [each for each in site.devices.values() if isinstance(each, Cooler) and each.zone == zone]


def _band(zone: Space, differential_k: float) -> tuple[float, float]:
    """Around the lowest set point, or else just under the limit."""
    top = float(np.fmin(zone.setpoint_by_minute + differential_k / 2, zone.limits_by_minute[:, 1]).min())
    return top - differential_k, top
