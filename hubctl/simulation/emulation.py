"""A simulated plant behind emulated devices on loopback, each in its own protocol."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from firmware_bridge.emulator import EmulatedUnit, Emulator
from hubctl.control.forecasts import Timeline
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.planning.situation import assumed_states
from hubctl.simulation.plant import Plant
from hubctl.simulation.points import as_reported, standing_points, unscaled
from hubctl.simulation.stand_ins import changes_for, stand_in
from hubctl.site.wiring import Wiring


class EmulatedSite:
    """Time moves when a request comes in, or on `catch_up`: a kernel sensor is read without a request.

    `on_step` hears of each step that the plant takes.
    """

    def __init__(
        self, site: Site, clock: Callable[[], float], on_step: Callable[[Step], None] = lambda step: None
    ) -> None:
        self.site, self.clock, self.wiring, self._on_step = site, clock, Wiring(site), on_step
        self.units = {
            name: EmulatedUnit(stand_in(unit, number), clock)
            for number, (name, unit) in enumerate(site.hardware.items(), 1)
        }
        catalog = site.catalog()
        timeline = Timeline(site, self.wiring.cycle_s, partial(Forecast.sample, site, catalog))
        self.plant = Plant(self.wiring, timeline, assumed_states(site, catalog, int(clock())), clock())
        self.dead: set[str] = set()  # points that the physics no longer feeds
        self._heard = dict.fromkeys(self.units, 0)  # how many of each unit's changes the plant has had
        self._catching_up = threading.Lock()
        for name, channel in self.wiring.channels.items():
            self._set(name, channel.wire(channel.safe))
        for name, value in standing_points(self.wiring).items():
            self._set(name, value)
        self.catch_up()

    @contextlib.contextmanager
    def serving(self, port: int = 0) -> Iterator[list[str]]:
        """Yields the --set changes that point the profile at this emulator. `port` is for Modbus."""
        with TemporaryDirectory(prefix="hubctl-emulated-") as folder, Emulator(self.units.values(), port) as emulator:
            emulator.before_request = self.catch_up
            changes: list[str] = []
            for name, emulated in self.units.items():
                changes += changes_for(self.site.hardware[name], emulated.unit, emulator.links[name], Path(folder))
            yield changes

    def get(self, name: str) -> float:
        unit, _, point = name.partition(".")
        return self.units[unit].get(point)

    def shown(self, name: str) -> str:
        """An output as it stands, in words."""
        channel = self.wiring.channels[name]
        value = channel.wire(self.get(name))
        if channel.hands_back and value == 0:
            return "held idle" if name in self.plant.idle else "left to its inverter"
        return channel.shown(value)

    def _set(self, name: str, value: float) -> None:
        unit, _, point = name.partition(".")
        self.units[unit].set(point, as_reported(self.wiring, name, value))

    def catch_up(self) -> None:
        with self._catching_up:
            for unit_name, unit in self.units.items():
                for when, point, value, idle in unit.changes(self._heard[unit_name]):
                    self._heard[unit_name] += 1
                    if channel := self.wiring.channels.get(f"{unit_name}.{point}"):
                        self.plant.switch(channel.name, channel.wire(value), when, idle)
            for step in self.plant.advance(self.clock()):
                self._on_step(step)
            for number, truth in self.plant.truths():
                gauge = self.wiring.gauges[number]
                if gauge.name not in self.dead:
                    self._set(gauge.name, unscaled(gauge, truth))
