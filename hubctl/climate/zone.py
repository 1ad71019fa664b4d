from collections.abc import Iterable, Mapping
from functools import cached_property
from math import inf, isnan

from hubctl.climate import differential, feedback, moist_air, steering
from hubctl.climate.air import Air, Climate, Course
from hubctl.climate.bands import PLAY, READINGS, TEMP, Band
from hubctl.climate.model_error import error_after
from hubctl.climate.operation import operate
from hubctl.climate.roster import equipment_of
from hubctl.climate.space import MOL_PER_UMOL_HOUR, Space, band_at, end_minute
from hubctl.core.device import Command, Order, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Range
from hubctl.devices.grid import grid_of
from hubctl.settings import settings_class

DEFROST_S = 2700  # half an hour, and a quarter to recover
_OVERRIDE_REACH_K = 3.0
_DRIFT = {"temp_c": 1.0, "rh_pct": 15.0, "co2_ppm": 150.0}


@settings_class
class Zone(Space):
    """A body of air with limits to keep: a greenhouse, a store, a grow room, a cold room or a house.

    Equipment names the zone that it serves. Humidity and CO2 are modelled only where a limit or a crop needs them.
    """

    main_command = "temp_c"
    swings = READINGS

    @cached_property
    def shown(self) -> tuple[str, ...]:  # type: ignore[override]
        keys = [key for q in self.tracked for key in (READINGS[q], *Band._fields[2 * q : 2 * q + 2])]
        keys = [key for key in keys if key not in ("temp_min_c", "temp_max_c") or self.schedule.sets(key)]
        keys += ["vpd_kpa"] * self.schedule.sets("vpd_min_kpa", "vpd_max_kpa")
        return (*keys, *(key for key in self.daily if key != "sun_mol_m2"))

    @cached_property
    def daily(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("light_mol_m2", "sun_mol_m2") * self.counts_light + ("warm_h",) * (self.warm_above_c is not None)

    @cached_property
    def drift(self) -> Mapping[str, float]:  # type: ignore[override]
        drift = {READINGS[quantity]: _DRIFT[READINGS[quantity]] for quantity in self.tracked}
        drift["temp_c"] = min(drift["temp_c"], self.narrowest[TEMP] / 2)
        return drift | ({"light_mol_m2": 1.0} if self.counts_light else {})

    @property
    def needs_whole_days(self) -> bool:
        return bool(self.daily) or self.has_mean

    def range(self, command: str) -> Range:
        """An override may hold the temperature a little outside the limits, and no further."""
        low, high = self.limits_by_minute[:, 0].min(), self.limits_by_minute[:, 1].max()
        low, high = max(low, min(high, 90) - 30), min(high, max(low, -60) + 30)
        return Range(float(low - _OVERRIDE_REACH_K), float(high + _OVERRIDE_REACH_K), float(low))

    def initial(self, step: Step) -> State:
        band = Band(*self.thermostat_by_minute[int(step.clock_hour * 60)].tolist())
        outdoors = (self.outdoor_temp_c, self.outdoor_rh_pct, self.outdoor_co2_ppm)
        state: State = dict.fromkeys(self.daily, 0.0)
        for quantity in self.tracked:
            low, high = band.edges(quantity, state.get("temp_c", 0.0))
            given = (self.initial_temp_c, self.initial_rh_pct, self.initial_co2_ppm)[quantity]
            usual = min(max(step.value(outdoors[quantity]), low), high)
            state[READINGS[quantity]] = usual if given is None else given
        return state

    def formulate(self, hub: Hub) -> None:
        from hubctl.climate.balances import AirModel  # a cycle that follows its plan needs neither these nor `review`'s
        from hubctl.climate.goals import add_goals

        add_goals(AirModel(hub, self))

    def couple(self, hub: Hub) -> None:
        """Tell live control what outranks the limits."""
        if hold := hub.holds.get(self.name):
            hub.command(self, "held", hub.grid.starts < hold.until)
        if (limit := grid_of(hub.site).import_limit_kw) is not None:
            headroom_kw = hub.series(limit) - hub.electricity.net("grid")
            for name, device in hub.site.devices.items():
                if device.order == Order.STORAGE and name in hub.electricity.draws and name not in hub.holds:
                    headroom_kw = headroom_kw + hub.variables.get((name, "charge_kw"), 0.0)  # a battery gives way
            hub.command(self, "headroom_kw", headroom_kw)

    def advance(self, step: Step, state: State, command: Command) -> State:
        air = Air(self, step, state)
        course = Course(air, operate(step, air))
        end, band = course.end(), band_at(self.limits_by_minute, step.forecast.grid, step.index)
        after = feedback.carried(state, step.hours)
        for quantity in self.tracked:
            after[READINGS[quantity]] = end[quantity]
            if READINGS[quantity] in step.measured.get(self.name, ()):
                after[feedback.FLOW_PER_UNIT[quantity]] = course.flow_per_unit(quantity)
            edges = zip(Band._fields[2 * quantity :], band.edges(quantity, end.temp_c), strict=False)
            after |= {key: edge for key, edge in edges if key in self.shown}
        if self.tracks_water:
            after["vpd_kpa"] = moist_air.deficit_kpa(end.temp_c, end.rh_pct)
            after |= {"evaporated_kg_h": end.evaporated_kg_h, "condensed_kg_h": end.condensed_kg_h}
        step.totals["out_of_band_h"] += step.hours * self.out_of_band(after)
        if not isnan(setpoint := self.setpoint_by_minute[end_minute(step.forecast.grid, step.index) - 1]):
            step.totals["comfort"] += step.hours * abs(end.temp_c - float(setpoint))
        return after | self._counted(step, state, end)

    def _counted(self, step: Step, state: State, end: Climate) -> State:
        counters = {}
        if self.counts_light:
            counters["light_mol_m2"] = state.get("light_mol_m2", 0.0) + end.ppfd * MOL_PER_UMOL_HOUR * step.hours
            sun = self.sun_ppfd(max(0.0, step.value(self.irradiance_w_m2))) * MOL_PER_UMOL_HOUR * step.hours
            sun += state.get("sun_mol_m2", 0.0)
            counters["sun_mol_m2"] = sun
            counters["last_sun_mol_m2"] = (
                sun if step.forecast.grid.ends_day[step.index] else state.get("last_sun_mol_m2", 0.0)
            )
        if self.warm_above_c is not None:
            cooler, warmer = sorted((state["temp_c"], end.temp_c))
            share = (warmer - self.warm_above_c - PLAY[TEMP] / 3) / max(warmer - cooler, 1e-9)
            counters["warm_h"] = state.get("warm_h", 0.0) + step.hours * min(max(share, 0.0), 1.0)
        if self.has_mean:
            block = self.mean_block(step.day)
            past_h = state["mean_h"] if state.get("mean_block", -1) >= block else 0.0
            hours = past_h + step.hours
            mean = (past_h * state.get("mean_temp_c", 0.0) + step.hours * end.mean_temp_c) / hours
            counters |= {"mean_block": float(block), "mean_h": hours, "mean_temp_c": mean}
        return counters

    def out_of_band(self, state: State) -> bool:
        for quantity in self.tracked:
            low_key, high_key = Band._fields[2 * quantity : 2 * quantity + 2]
            low, high = state.get(low_key, -inf), state.get(high_key, inf)
            if not low - PLAY[quantity] <= state[READINGS[quantity]] <= high + PLAY[quantity]:
                return True
        return False

    def corrected(self, state: State, measured: State, last: Step) -> State:
        return feedback.corrected(self, state, measured, last)

    def correction_k_h(self, state: State) -> float:
        return float(error_after(state, TEMP, 0.0)) / self.capacity_kwh_per_k

    def alike_for_baseline(self, baseline: State, predicted: State, corrected: State) -> State:
        """What the model missed would have happened under a thermostat too, so its error cancels in the saving."""
        alike = baseline | {key: value for key, value in corrected.items() if feedback.is_feedback(key)}
        for key in (READINGS[quantity] for quantity in self.tracked):
            alike[key] += corrected[key] - predicted[key]
        return alike | ({"rh_pct": min(max(alike["rh_pct"], 0.0), 100.0)} if self.tracks_water else {})

    def alarm_delay_s(self, site: Site, key: str, too_high: bool) -> int:
        """Refrigeration with a controller of its own stops to defrost."""
        coolers = (unit for unit in equipment_of(site, self.name) if unit.side == (TEMP, -1))
        if key == "temp_c" and too_high and any(map(differential.is_thermostat, coolers)):
            return DEFROST_S
        return super().alarm_delay_s(site, key, too_high)

    def knows_its_weather(self, step: Step) -> bool:
        """A constant or an estimate from past days foresees no frost."""
        if not isinstance(self.outdoor_temp_c, str) or steering.lacks_weather(step, self):
            return False
        estimated = step.forecast.estimated.get(self.outdoor_temp_c)
        return estimated is None or not estimated[step.index]

    def review(self, trace: Trace) -> Iterable[Violation]:
        from hubctl.climate.shortfalls import shortfalls

        return shortfalls(self, trace)

    def reason(self, trace: Trace, index: int) -> str:
        state = trace.before[index][self.name]
        words = (("temp_c", "{:.1f} °C"), ("rh_pct", "{:.0f} % humidity"), ("co2_ppm", "{:.0f} ppm"))
        return f"{self.name} at " + ", ".join(style.format(state[key]) for key, style in words if key in state)
