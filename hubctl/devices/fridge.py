from collections.abc import Iterable

from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.wiring import Outputs, Range, output
from hubctl.devices.activity import Occupied
from hubctl.devices.thermostat import Thermostat
from hubctl.series.timegrid import Floats
from hubctl.settings import setting, settings_class


@settings_class
class Fridge(Thermostat, Occupied):
    """A fridge, described by rates that a thermometer shows. Its safe state is on, under its own thermostat."""

    temp_min_c: float = setting("Lowest temperature.", 2.0, low=-60, high=100)
    temp_max_c: float = setting("Highest temperature.", 6.0, low=-60, high=100)
    cooling_k_per_h: float = setting("How much faster it cools when on than when off.", above=0, high=1000)
    warming_k_per_h: float = setting("How fast it warms when off and shut.", low=0)
    door_k_per_h: float = setting("The further warming by use, at the day's mean activity.", 0.0, low=0)
    switch: Outputs = output("The relay, in series with the appliance's own thermostat.", "on")

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.cooling_k_per_h <= self.warming_k_per_h + self.door_k_per_h:
            yield (
                "cooling_k_per_h",
                "must exceed warming_k_per_h and door_k_per_h together, or it never gets cold",
            )

    @property
    def push_k_per_h(self) -> float:
        return -self.cooling_k_per_h

    def pull_k_per_h(self, site: Site, forecast: Forecast) -> Floats:
        return self.warming_k_per_h + self.door_k_per_h * self.busyness(forecast)

    def range(self, command: str) -> Range:
        return Range(safe=1.0)


@settings_class
class Freezer(Fridge):
    """A fridge with a freezer's band."""

    temp_min_c: float = setting("Lowest temperature.", -24.0, low=-60, high=100)
    temp_max_c: float = setting("Highest temperature.", -18.0, low=-60, high=100)
