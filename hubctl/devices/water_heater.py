from collections.abc import Iterable

import numpy as np

from hubctl.clock import Window
from hubctl.core.device import Command, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.devices.fuel import Fuel
from hubctl.devices.grid import grid_of
from hubctl.devices.shiftable import within
from hubctl.devices.thermostat import Thermostat
from hubctl.milp.expression import Expr, Floats
from hubctl.settings import Quantity, setting, settings_class
from hubctl.tariffs.calendar import Pieces, Times

WATER_KWH_PER_L_K = 4.186 / 3600


@settings_class
class Draw(Times):
    """Hot water that is used evenly over some hours."""

    litres: float = setting("In each day that it applies to, at tap_temp_c.", above=0)


@settings_class
class WaterHeater(Thermostat):
    """A well-mixed tank, heated by an element, a heat pump or a burner."""

    temp_min_c: float = setting("Lowest temperature.", 50.0, low=0, high=100)
    temp_max_c: float = setting("Highest temperature.", 70.0, low=0, high=95)
    volume_l: float = setting("Water in the tank.", low=1)
    heat_kw: float | None = setting("Heat into the water when on. Default: power_kw.", None, above=0)
    fuel_kw: float = setting("Fuel burnt when on.", 0.0, low=0)
    fuel: str = setting("The fuel's table: gas, or the name of a device of kind fuel.", "gas")
    loss_w_per_k: float = setting("Heat lost for each kelvin above its surroundings.", 1.5, low=0)
    room_c: Quantity = setting("Temperature around the tank.", 18.0, unit="°C")
    draws: tuple[Draw, ...] = setting('Use by the clock, such as { hours = "07:00-08:00", litres = 80 }.', ())
    hot_water_l_per_h: Quantity = setting("Further use, at tap_temp_c.", 0.0, low=0, unit="l/h")
    tap_temp_c: float = setting("Temperature of the water as it is used, mixed with cold.", 45.0, high=100)
    cold_temp_c: float = setting("Temperature of the water that replaces it.", 10.0, low=0)
    ready: tuple[Window, ...] = setting("Times of day at which temp_min_c applies. Default: all.", ())
    idle_temp_c: float = setting("Lowest temperature at other times.", 20.0, low=0)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.heat_kw is None and (self.fuel_kw or not self.power_kw):
            yield "heat_kw", "missing; add the heat that reaches the water"
        if self.tap_temp_c <= self.cold_temp_c:
            yield "tap_temp_c", f"must be above cold_temp_c ({self.cold_temp_c:g})"
        if self.ready and self.idle_temp_c >= self.temp_min_c:
            yield "idle_temp_c", f"must be below temp_min_c ({self.temp_min_c:g})"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from super().conflicts(site)
        if self.fuel_kw and not isinstance(site.devices.get(self.fuel), Fuel):
            yield (
                "fuel",
                f'{self.fuel!r} has no price; add a [gas] table, or a device of kind "fuel" by that name',
            )

    @property
    def _kwh_per_k(self) -> float:
        return self.volume_l * WATER_KWH_PER_L_K

    @property
    def push_k_per_h(self) -> float:
        return (self.heat_kw or self.power_kw) / self._kwh_per_k

    @property
    def leak_per_h(self) -> float:
        return self.loss_w_per_k / 1000 / self._kwh_per_k

    def pull_k_per_h(self, site: Site, forecast: Forecast) -> Floats:
        pieces, litres = (
            Pieces(forecast.grid, self.draws, grid_of(site).holidays),
            forecast[self.hot_water_l_per_h],
        )
        for draw in self.draws:
            hours = sum(window.hours for window in draw.hours) or 24
            litres = litres + draw.litres / hours * pieces.mean(pieces.during(draw))
        used = litres * (self.tap_temp_c - self.cold_temp_c) / self.volume_l
        return self.leak_per_h * forecast[self.room_c] - used

    def lowest_c(self, forecast: Forecast) -> Floats:
        begins = forecast.grid.clock_hour
        in_use = within(self.ready, begins) | within(self.ready, begins + forecast.grid.hours)
        for window in self.ready:  # one that is shorter than a step
            in_use |= (window.opens - begins) % 24 < forecast.grid.hours
        return np.where(in_use, self.temp_min_c, self.idle_temp_c)

    def _plan_use(self, hub: Hub, on: Expr) -> None:
        super()._plan_use(hub, on)
        if self.fuel_kw:
            hub.balances[self.fuel].draw(self, self.fuel_kw * on)

    def _use(self, step: Step, share: float) -> None:
        super()._use(step, share)
        if self.fuel_kw:
            step.draw(self.fuel_kw * share, self.fuel)

    def advance(self, step: Step, state: State, command: Command) -> State:
        after = super().advance(step, state, command)
        coldest = min(self.cold_temp_c, step.value(self.room_c), state["temp_c"])
        return after | {"temp_c": max(after["temp_c"], coldest)}


@settings_class
class HotTub(WaterHeater):
    """A water heater with a tub's band. Give the times of use as `ready`, and the outdoor air as `room_c`."""

    temp_min_c: float = setting("Lowest temperature.", 36.0, low=0, high=100)
    temp_max_c: float = setting("Highest temperature.", 39.0, low=0, high=40)
    loss_w_per_k: float = setting("Heat lost for each kelvin above its surroundings.", 6.0, low=0)
