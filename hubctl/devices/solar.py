import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from hubctl.core.device import Command, Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.wiring import Outputs, Range, Sensor, output, sensor
from hubctl.devices.grid import grid_of
from hubctl.devices.sun import on_plane
from hubctl.series.timegrid import Floats
from hubctl.settings import Quantity, setting, settings_class


@settings_class
class Solar(Device):
    """Panels whose output is a given series, or follows from irradiance and the site's location."""

    shown = ("curtailed_kw",)

    output_kw: Quantity | None = setting("Output when not curtailed.", None, low=0, unit="kW")
    irradiance_w_m2: Quantity | None = setting("Global horizontal irradiance.", None, low=0, unit="W/m2")
    peak_kw: float | None = setting("Rated power of the panels at 1000 W/m².", None, above=0)
    inverter_kw: float | None = setting("The inverter's rating. Default: peak_kw.", None, above=0)
    tilt_deg: float = setting("0 is flat, 90 upright.", 0.0, low=0, high=90)
    azimuth_deg: float | None = setting(
        "Compass direction that the panels face: 90 east, 180 south. Default: the equator.",
        None,
        low=0,
        high=360,
    )
    performance_ratio: float = setting("Share left after heat, dirt and conversion.", 0.85, above=0, high=1)
    curtailable: bool = setting("Whether its output can be turned down.", False)
    limit: Outputs = output("The inverter's output limit, in % of inverter_kw.", "limit_pct", "%")
    power_sensor: Sensor | None = sensor("The inverter's output.", "produced_kw", "kW")

    @property
    def _rated_kw(self) -> float:
        return self.inverter_kw or self.peak_kw or math.inf

    def problems(self) -> Iterable[tuple[str, str]]:
        if (self.output_kw is None) == (self.irradiance_w_m2 is None):
            yield "output_kw", "give either this, or irradiance_w_m2 with peak_kw"
        if self.peak_kw is None and self.irradiance_w_m2 is not None:
            yield "peak_kw", "missing; output cannot be computed from irradiance without it"
        if self.limit and not (self.curtailable and self._rated_kw < math.inf):
            yield "limit", "needs curtailable = true, and inverter_kw or peak_kw"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        if self.irradiance_w_m2 is not None and self.tilt_deg and site.location is None:
            yield "tilt_deg", "needs the sun's position; add latitude and longitude under [site]"

    def range(self, command: str) -> Range:
        return Range(0, 100, safe=100)

    def available_kw(self, site: Site, forecast: Forecast) -> Floats:
        if self.irradiance_w_m2 is None:
            return np.clip(forecast[self.output_kw or 0.0], 0, self.inverter_kw or math.inf)
        irradiance = np.maximum(forecast[self.irradiance_w_m2], 0)
        if site.location and self.tilt_deg:
            azimuth = 180.0 * (site.location[0] >= 0) if self.azimuth_deg is None else self.azimuth_deg
            irradiance = on_plane(forecast.grid, irradiance, site.location, self.tilt_deg, azimuth)
        return np.minimum((self.peak_kw or 0) * self.performance_ratio * irradiance / 1000, self._rated_kw)

    def formulate(self, hub: Hub) -> None:
        available = hub.forecast.derived(self.name, partial(self.available_kw, hub.site))
        hub.electricity.supply(self, available)
        if self.curtailable:
            curtailed = hub.variable(self, "curtailed_kw", upper=available)
            hub.electricity.supply(self, -curtailed)
            hub.add("tiebreak", 1e-6 * hub.hours * curtailed)
            hub.command(self, "curtailed_kw", curtailed)

    def couple(self, hub: Hub) -> None:
        if self.curtailable and grid_of(hub.site).meter:
            hub.command(self, "meter_kw", hub.electricity.net())

    def steer(self, step: Step, state: State, command: Command) -> Command:
        """An output that the plan does not curtail has no limit at all: the sun may beat its forecast.

        One that is curtailed to hold back export follows the load. One that makes way for paid imports does not.
        """
        curtailed_kw = command.get("curtailed_kw", 0.0)
        if curtailed_kw <= 1e-6:
            return self._limited_to(math.inf)
        limit_kw = self._forecast_kw(step) - curtailed_kw
        if command.get("meter_kw", math.inf) < 1e-6:
            limit_kw += step.surprise_kw
        return self._limited_to(limit_kw)

    def _limited_to(self, limit_kw: float) -> Command:
        if self.limit:
            return {"limit_pct": 100 * min(max(limit_kw, 0.0) / self._rated_kw, 1.0)}
        return {"limit_kw": max(limit_kw, 0.0)} if limit_kw < math.inf else {}

    def _limit_kw(self, command: Command) -> float:
        if command.get("limit_pct", 100) < 100:
            return command["limit_pct"] / 100 * self._rated_kw
        return command.get("limit_kw", math.inf)

    def _forecast_kw(self, step: Step) -> float:
        return step.derived(self.name, partial(self.available_kw, step.site))

    def advance(self, step: Step, state: State, command: Command) -> State:
        available = self._forecast_kw(step)
        if (measured := step.measured.get(self.name, {}).get("produced_kw")) is not None:
            available = max(available, measured) if state.get("curtailed_kw") else measured
        produced = min(available, self._limit_kw(command))
        step.supply(produced)
        return {"power_kw": -produced, "produced_kw": produced, "curtailed_kw": available - produced}

    def settle(self, step: Step) -> None:
        """Turn down to the export limit, as the last resort after storage."""
        limit = grid_of(step.site).limits(step).export_kw
        if self.curtailable and limit < math.inf:
            state = step.states[self.name]
            ceiling = max(0.0, state["produced_kw"] + step.net_kw + limit)
            if ceiling < self._limit_kw(step.commands[self.name]):
                step.commands[self.name] = self._limited_to(ceiling)
                step.supply(-state["produced_kw"])
                step.states[self.name] = self.advance(step, step.before[self.name], step.commands[self.name])
