"""Equipment that lets air in, holds heat back, or stirs the air."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from hubctl.climate.air import Air, Effect
from hubctl.climate.bands import CO2, HUMIDITY, TEMP, Band
from hubctl.climate.equipment import Equipment, Read
from hubctl.climate.moist_air import AIR_KWH_PER_T_K, AIR_T_PER_M3, water_g_kg
from hubctl.climate.regulator import IDLE, Lever
from hubctl.climate.roster import equipment_of
from hubctl.climate.space import Space, zone_of
from hubctl.core.control_settings import cycle_h
from hubctl.core.device import State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, output
from hubctl.devices.shiftable import QUOTA_PLAY_H
from hubctl.milp.expression import Expr
from hubctl.settings import setting, settings_class

WORTHWHILE_COP = 3.0  # a fan that cools less than this per kW is no better than a compressor
RUN_WORTH = 0.1  # of an hour's circulation, against 1 K·h out of band


@settings_class
class Vent(Equipment):
    """Outdoor air through roof vents, exhaust fans, or a fan with a mixing hatch."""

    holds = ((TEMP, -1), (HUMIDITY, -1))
    lowered_for = (TEMP, HUMIDITY, CO2)

    air_m3_h: float = setting("Air exchanged at full opening without wind.", 0.0, low=0)
    air_m3_h_per_m_s: float = setting("More for each m/s of the zone's wind_m_s.", 0.0, low=0)
    power_kw: float = setting("Electricity used at full opening.", 0.0, low=0)
    shut_below_c: float | None = setting("Frost lock-out: shut when it is colder outdoors.", None, low=-60, high=40)
    setpoint: Outputs = output("The temperature above which its own controller opens it.", "setpoint_c", "°C")
    humidity_setpoint: Outputs = output("The humidity above which that opens it.", "setpoint_pct", "%")

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if not (self.air_m3_h or self.air_m3_h_per_m_s):
            yield "air_m3_h", "missing; add it, or air_m3_h_per_m_s for a vent that the wind drives"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from (found := list(super().conflicts(site)))
        if not found and self.air_m3_h_per_m_s and zone_of(site, self.zone).wind_m_s == 0:
            yield "air_m3_h_per_m_s", f"needs wind; give devices.{self.zone} a wind_m_s"
        if not found and self.setpoint and not self.humidity_setpoint and zone_of(site, self.zone).tracks_water:
            yield (
                "humidity_setpoint",
                "missing; plans open this vent to dry the air, so its controller needs one",
            )

    def doubts(self, site: Site) -> Iterable[tuple[str, str]]:
        zone, others = (
            zone_of(site, self.zone),
            (unit for unit in equipment_of(site, self.zone) if unit.name != self.name),
        )
        alone = not any((HUMIDITY, -1) in unit.holds for unit in others)
        if not (alone and zone.tracks_water and self.control != "setpoint" and self._on_relay(site)):
            return
        if (changes := self.air_m3_h * max(self.min_on.hours, cycle_h(site)) / zone.volume_m3) > 1:
            message = f"its shortest run changes the air {changes:.1f} times, too much to dry it in cold weather"
            yield "air_m3_h", f"{message}; add a small fan or a dehumidifier, or shorten control.every"

    def effect(self, zone: Space, read: Read) -> Effect:
        air_m3_h = self.air_m3_h + self.air_m3_h_per_m_s * abs(read(zone.wind_m_s))
        return Effect(air_t_h=air_m3_h * AIR_T_PER_M3, draws=(("electricity", self.power_kw),))

    def permitted(self, zone: Space, read: Read) -> Any:
        return self.shut_below_c is None or read(zone.outdoor_temp_c) >= self.shut_below_c

    def lever(self, step: Step, air: Air, level: float, band: Band) -> Lever:
        lever = super().lever(step, air, level, band)
        cooling_kw = lever.effect.air_t_h * AIR_KWH_PER_T_K * (min(band.temp_max_c, 90) - air.outdoor_c)
        if cooling_kw < WORTHWHILE_COP * self.power_kw and air.temp_c <= band.temp_max_c + 1:
            lever.raised_for = lever.raised_for[1:]
        if air.zone.tracks_water:  # outdoor air may dry a damp zone, and yet not down to its limit
            temp_c = min(max(air.temp_c, band.temp_min_c), band.temp_max_c)
            limit = water_g_kg(temp_c, band.edges(HUMIDITY, temp_c)[1], air.zone.pressure_kpa)
            lever.last_resort = air.outdoor_water >= limit
        lever.raised_for += ((CO2, 1), (CO2, -1))
        return lever


@settings_class
class Screen(Equipment):
    """An energy screen, drawn only in the dark. Its level is the share that is drawn."""

    lowered_for = (TEMP, HUMIDITY)
    is_screen = True

    saving: float = setting("Share of the envelope's heat loss that it saves when drawn.", 0.4, above=0, high=0.9)
    open_above_w_m2: float = setting("It stays open in more sunlight than this.", 5.0, low=0, high=100)

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from super().conflicts(site)
        if sum(unit.saving for unit in equipment_of(site, self.zone) if isinstance(unit, Screen)) > 0.9:
            yield "saving", f"the screens of {self.zone} together must save at most 0.9"

    def effect(self, zone: Space, read: Read) -> Effect:
        return Effect(shield=self.saving)

    def permitted(self, zone: Space, read: Read) -> Any:
        return read(zone.irradiance_w_m2) <= self.open_above_w_m2

    def habit(self, step: Step, state: State, band: Band) -> float:
        return float(step.value(zone_of(step.site, self.zone).outdoor_temp_c) < band.temp_min_c)


@settings_class
class CirculationFan(Equipment):
    """Fans that stir a zone's air: for some hours a day, and whenever CO2 is dosed."""

    daily = ("today_h",)

    control: Literal["modulating", "on_off"] = setting(
        "Whether it runs for shares of a step or whole ones.", "modulating"
    )
    power_kw: float = setting("Electricity used when on; it ends as heat in the air.", above=0)
    hours_per_day: float = setting("Least hours to run in each local day.", 0.0, low=0, high=23)

    def effect(self, zone: Space, read: Read) -> Effect:
        return Effect(self.power_kw, draws=(("electricity", self.power_kw),))

    def initial(self, step: Step) -> State:
        return super().initial(step) | {"today_h": 0.0}

    def _dosers(self, units: Iterable[Equipment]) -> list[str]:
        return [unit.name for unit in units if unit.side == (CO2, 1)]

    def _keep_rules(self, hub: Hub, zone: Space, level: Expr) -> None:
        if self.hours_per_day:
            owed = np.full(hub.grid.day_index[-1] + 1, self.hours_per_day)
            owed[0] -= hub.state(self)["today_h"]
            run = (hub.hours * level).sum_by(hub.grid.day_index)
            hub.goal(
                self,
                "hours_per_day",
                run >= np.minimum(owed, np.bincount(hub.grid.day_index, hub.hours)),
                weight=RUN_WORTH,
            )

    def couple(self, hub: Hub) -> None:
        for name in self._dosers(equipment_of(hub.site, self.zone)):
            hub.rule(self, f"with_{name}", hub.variables[self.name, "level"] >= hub.variables[name, "level"])

    def follows(self, levels: dict[str, float], step: Step) -> float:
        units = (step.site.devices[name] for name in levels)
        dosers = self._dosers(unit for unit in units if isinstance(unit, Equipment))
        dosing = max([super().follows(levels, step), *(levels[name] for name in dosers)])
        return float(dosing > IDLE) if self._is_on_or_off(step) else dosing

    def habit(self, step: Step, state: State, band: Band) -> float:
        """A timer about noon, when CO2 is dosed anyway."""
        owed_h = self.hours_per_day - state["today_h"]
        if owed_h < MOMENT_H or step.clock_hour + step.hours <= 12 - self.hours_per_day / 2:
            return 0.0
        return 1.0 if self.control == "on_off" else min(1.0, owed_h / step.hours)

    def run(self, step: Step, state: State, level: float, effect: Effect) -> State:
        return super().run(step, state, level, effect) | {"today_h": state["today_h"] + level * step.hours}

    def review(self, trace: Trace) -> Iterable[Violation]:
        for day in trace.days():
            done_h = trace.after[day.stop - 1][self.name]["today_h"]
            if (short := self.hours_per_day - done_h) > QUOTA_PLAY_H:
                date = trace.when(day.start, "%Y-%m-%d")
                idle = (trace.column(self.name, "level") < 1) & (trace.grid.day == trace.grid.day[day.start])
                cause = trace.obstacle(self, idle, self.power_kw) or "the day has no more hours left"
                message = f"runs {done_h:.3g} of {self.hours_per_day:g} h on {date}: {cause}"
                yield Violation(self.name, int(trace.grid.starts[day.start]), "hours_per_day", short, "h", message)
