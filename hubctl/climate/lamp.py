"""Lamps that add to the sun."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Literal

import numpy as np

from hubctl.climate.air import Air, Effect
from hubctl.climate.bands import TEMP, Band
from hubctl.climate.equipment import Equipment, Read
from hubctl.climate.regulator import Lever
from hubctl.climate.space import MOL_PER_UMOL_HOUR, Space, zone_of
from hubctl.clock import HOUR, Duration, Window
from hubctl.core.device import State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.wiring import Outputs, output
from hubctl.devices import switching
from hubctl.devices.shiftable import within
from hubctl.milp.expression import Expr, Floats
from hubctl.settings import Settings, setting, settings_class

_SUN_GONE_H, _SUN_FADES_H = 16, 4
DULL_WORTH = 0.05  # of an hour's light on a dull day, against 1 K·h out of band


@settings_class
class DullRule(Settings):
    """Light the crop when a day turns dull."""

    below_w_m2: float = setting("Less sunlight than this is dull.", above=0)
    during: Window = setting('The hours that count as day, such as "09:00-16:00".')
    after: Duration = setting("How long it must have been dull.", Duration(HOUR))


@settings_class
class Lamp(Equipment):
    """A bank of lamps that tops sunlight up to the zone's dli_mol_m2."""

    lowered_for = (TEMP,)

    control: Literal["modulating", "on_off"] = setting("Whether it dims, or runs for whole steps.", "on_off")
    power_kw: float = setting("Electricity used at full light.", above=0)
    ppfd_umol_m2_s: float = setting("Light at the crop at full power.", above=0, high=5000)
    heat_share: float = setting("Share of the electricity that heats the zone.", 1.0, low=0, high=1)
    windows: tuple[Window, ...] = setting('Times of day at which it may run, such as "00:00-18:00".', ())
    max_on: Duration | None = setting("Longest unbroken run.", None)
    off_above_w_m2: float | None = setting("It stays off in more sunlight than this.", None, low=0)
    dull: DullRule | None = setting("When it runs whatever the day's light.", None)
    switch: Outputs = output("The relay that runs it, or an output in %.", "level", shed_order=2)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.max_on and self.control != "on_off":
            yield "max_on", 'needs control = "on_off"'
        if self.max_on and self.max_on.seconds < self.min_on.seconds:
            yield "max_on", "must not be shorter than min_on"
        if self.dull and self.off_above_w_m2 is not None and self.dull.below_w_m2 > self.off_above_w_m2:
            yield "dull.below_w_m2", "must not be above off_above_w_m2"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from (found := list(super().conflicts(site)))
        if not found and not (self.dull or zone_of(site, self.zone).dli_mol_m2):
            yield "zone", f"{self.zone} asks for no light; give it dli_mol_m2"
        if self.max_on and self.max_on.seconds < site.plan.step.seconds:
            yield "max_on", f"is shorter than a step of {site.plan.step}; shorten plan.step"

    def effect(self, zone: Space, read: Read) -> Effect:
        return Effect(
            self.heat_share * self.power_kw, ppfd=self.ppfd_umol_m2_s, draws=(("electricity", self.power_kw),)
        )

    def permitted(self, zone: Space, read: Read) -> Any:
        return self.off_above_w_m2 is None or read(zone.irradiance_w_m2) <= self.off_above_w_m2

    def _is_dull(self, zone: Space, forecast: Forecast) -> Floats:
        """1 where it is dull, and has been for long enough as far as the forecast shows."""
        assert self.dull
        grid, dim = forecast.grid, forecast[zone.irradiance_w_m2] < self.dull.below_w_m2
        last_bright = np.maximum.accumulate(np.where(dim, 0, grid.ends))
        lasted = grid.starts - last_bright >= self.dull.after.seconds
        dull: Floats = 1.0 * (dim & lasted & self.dull.during.holds(grid.clock_hour, grid.hours))
        return dull

    def _keep_rules(self, hub: Hub, zone: Space, level: Expr) -> None:
        hub.confine(self, "windows", level, 0, within(self.windows, hub.grid.clock_hour, hub.hours))
        if self.dull:
            due = (self._is_dull(zone, hub.forecast) > 0) & (hub.model.range(level)[1] > 0)
            hub.goal(self, "dull", (level >= 1).where(due), weight=DULL_WORTH * hub.hours[due])
        if self.max_on:  # every stretch longer than max_on holds a pause
            state, ends_h = hub.state(self), switching.elapsed_h(hub) + hub.hours
            edges_h = np.append(-state["held_h"] * state["on"], ends_h[:-1])
            first = np.searchsorted(edges_h, ends_h - self.max_on.hours - MOMENT_H) - 1
            steps = np.arange(hub.steps)
            pauses = (1 - level).sum_between(first.clip(0), steps + 1)
            hub.rule(self, "max_on", (pauses >= 1).where(first >= 0))

    def lever(self, step: Step, air: Air, level: float, band: Band) -> Lever:
        lever, state = super().lever(step, air, level, band), step.before[self.name]
        spent = self.max_on and state["on"] * state["held_h"] + step.hours > self.max_on.hours + MOMENT_H
        if spent or not within(self.windows, step.clock_hour):
            lever.most = lever.least
        if air.temp_c <= band.temp_max_c + 1:  # its light is given up only to a real excess
            lever.lowered_for = ()
        return lever

    def habit(self, step: Step, state: State, band: Band) -> float:
        """On from the window's opening until the day's light, with the sun that is expected, will do."""
        zone = zone_of(step.site, self.zone)
        if self.dull and step.derived((self.dull, zone.irradiance_w_m2), partial(self._is_dull, zone)):
            return 1.0
        owed = (zone.dli_mol_m2 or 0) - step.before[self.zone].get("light_mol_m2", 0.0) - _expected_sun(zone, step)
        for name, other in step.site.devices.items():
            if name == self.name:
                break
            if isinstance(other, Lamp) and other.zone == self.zone:
                owed -= other.ppfd_umol_m2_s * MOL_PER_UMOL_HOUR * step.hours
        level = min(1.0, max(0.0, owed) / (self.ppfd_umol_m2_s * MOL_PER_UMOL_HOUR * step.hours))
        return float(level > 1e-6) if self.control == "on_off" else level


def _expected_sun(zone: Space, step: Step) -> float:
    """mol/m² for the rest of the day. Without a forecast: what yesterday gave, trusted less as the day wears on."""
    grid, state = step.forecast.grid, step.before[zone.name]
    if grid.ends_day[-1] or grid.day[-1] > step.day:
        to_come = step.derived(("sun to come", zone.irradiance_w_m2), partial(_sun_to_come, zone))
        return float(zone.sun_ppfd(to_come) * MOL_PER_UMOL_HOUR)
    yesterday = state.get("last_sun_mol_m2") or (zone.dli_mol_m2 or 0.0) * (zone.irradiance_w_m2 != 0)
    as_yesterday = max(0.0, yesterday - state.get("sun_mol_m2", 0.0))
    return as_yesterday * min(max((_SUN_GONE_H - step.clock_hour) / _SUN_FADES_H, 0.0), 1.0)


def _sun_to_come(zone: Space, forecast: Forecast) -> Floats:
    """Wh/m² from the start of each step to the end of its day."""
    grid = forecast.grid
    each = forecast[zone.irradiance_w_m2].clip(0) * grid.hours
    so_far: Floats = np.cumsum(np.bincount(grid.day_index, each))[grid.day_index] - np.cumsum(each) + each
    return so_far
