from collections.abc import Iterable
from functools import partial

import numpy as np

from hubctl.clock import Window
from hubctl.core.device import Command, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub, Rank
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.wiring import Outputs, most_share, output
from hubctl.devices.activity import Occupied
from hubctl.devices.grid import grid_of
from hubctl.series.timegrid import Floats
from hubctl.settings import Quantity, setting, settings_class
from hubctl.tariffs.calendar import Pieces, Times

DAYLIGHT_LUX_PER_W_M2 = 110


@settings_class
class Lighting(Occupied):
    """The lamps of one zone. They add what daylight lacks, and more when power is cheap.

    That is the household's own habit, so the baseline has it too; a plan dims only to keep a limit or a cap.
    """

    main_command = "level"

    power_kw: float = setting("Power of all its lamps.", above=0)
    full_lux: float = setting("The light that they give.", above=0)
    min_lux: float = setting("The least light wanted while the zone is in use.", low=0)
    hours: tuple[Window, ...] = setting("Times of day at which it is in use. Default: all.", ())
    irradiance_w_m2: Quantity = setting("Global horizontal irradiance.", 0.0, low=0, unit="W/m2")
    daylight_factor_pct: float = setting("Share of the light outdoors that reaches it.", 2.0, low=0, high=100)
    extra_pct: float = setting("How much more than min_lux is wanted when power is cheap.", 0.0, low=0)
    cheap_price: float | None = setting("All of the extra is wanted at this all-in price, or less.", None)
    dear_price: float | None = setting("None of it is wanted at this price, or more.", None)
    dimmer: Outputs = output("The dimmer, as a point in %.", "level")

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.min_lux > self.full_lux:
            yield "min_lux", f"is more than the lamps give (full_lux = {self.full_lux:g})"
        if self.extra_pct and not (self.cheap_price or 0) < (self.dear_price or 0):
            yield "dear_price", "must be given and be above cheap_price, since extra_pct depends on the price"

    def _level(self, forecast: Forecast, site: Site, extra: bool = True) -> Floats:
        lux = forecast[self.min_lux]
        if extra and self.extra_pct:
            prices = [self.cheap_price or 0.0, self.dear_price or 0.0]
            lux = lux * (1 + np.interp(grid_of(site).import_prices(forecast), prices, [self.extra_pct / 100, 0]))
        daylight = forecast[self.irradiance_w_m2] * DAYLIGHT_LUX_PER_W_M2 * self.daylight_factor_pct / 100
        pieces = Pieces(forecast.grid, [times := Times(hours=self.hours)], ())
        in_use = pieces.mean(pieces.during(times)) * np.minimum(self.busyness(forecast), 1)
        return in_use * np.clip((lux - daylight) / self.full_lux, 0, most_share(self.dimmer))

    def formulate(self, hub: Hub) -> None:
        wanted, least = self._level(hub.forecast, hub.site), self._level(hub.forecast, hub.site, extra=False)
        level = hub.variable(self, "level", *((0.0, 1.0) if self.name in hub.holds else (least, wanted)))
        hub.goal(self, "wanted", (level >= wanted).where(hub.model.range(level)[0] < wanted), Rank.RESERVE, 1e-3)
        hub.command(self, "level", level)
        hub.command(self, "dimmed", wanted - level)
        hub.electricity.draw(self, self.power_kw * level)

    def advance(self, step: Step, state: State, command: Command) -> State:
        step.draw(power := self.power_kw * min(max(command.get("level", 0.0), 0.0), 1.0))
        return {"power_kw": power}

    def baseline(self, step: Step, state: State) -> Command:
        return {"level": step.derived((self.name, "wanted"), partial(self._level, site=step.site))}

    def steer(self, step: Step, state: State, command: Command) -> Command:
        """Follow the daylight that there is, less what the plan dims."""
        least = step.derived((self.name, "least"), partial(self._level, site=step.site, extra=False))
        return {"level": max(self.baseline(step, state)["level"] - command.get("dimmed", 0.0), least)}
