"""A simulated plant behind real Modbus TCP devices on loopback."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from firmware_bridge.emulator import EmulatedUnit, Emulator
from hubctl.control.forecasts import Timeline
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.errors import InputError
from hubctl.planning.situation import assumed_states
from hubctl.simulation.plant import Plant
from hubctl.simulation.points import as_reported, standing_points, unscaled
from hubctl.site.wiring import Wiring


class EmulatedSite:
    """Time moves when a request comes in. `on_step` hears of each step that the plant takes."""

    def __init__(
        self, site: Site, clock: Callable[[], float], on_step: Callable[[Step], None] = lambda step: None
    ) -> None:
        self.site, self.clock, self.wiring, self._on_step = site, clock, Wiring(site), on_step
        if others := [name for name, unit in site.hardware.items() if unit.model.protocol != "modbus"]:
            raise InputError(f"hardware.{others[0]}: only Modbus hardware can be emulated; use --set to swap its model")
        self.units = {
            name: EmulatedUnit(replace(unit, link="tcp://127.0.0.1:502", unit_id=number), clock)
            for number, (name, unit) in enumerate(site.hardware.items(), 1)
        }
        catalog = site.catalog()
        timeline = Timeline(site, self.wiring.cycle_s, partial(Forecast.sample, site, catalog))
        self.plant = Plant(self.wiring, timeline, assumed_states(site, catalog, int(clock())), clock())
        self.dead: set[str] = set()  # points that the physics no longer feeds
        self._heard = dict.fromkeys(self.units, 0)  # how much of each unit's history the plant has had
        for name, channel in self.wiring.channels.items():
            self._set(name, channel.wire(channel.safe))
        for name, value in standing_points(self.wiring).items():
            self._set(name, value)
        self.catch_up()

    @contextlib.contextmanager
    def serving(self, port: int = 0) -> Iterator[list[str]]:
        """Yields the --set changes that point the profile at this emulator."""
        with Emulator(self.units.values(), port) as emulator:
            emulator.before_request = self.catch_up
            changes = []
            for name, emulated in self.units.items():
                unit = self.site.hardware[name]
                if unit.link != emulator.link:
                    changes.append(f"hardware.{name}.link={emulator.link}")
                if unit.unit_id != emulated.unit.unit_id:
                    changes.append(f"hardware.{name}.unit_id={emulated.unit.unit_id}")
            yield changes

    def get(self, name: str) -> float:
        unit, _, point = name.partition(".")
        return self.units[unit].get(point)

    def _set(self, name: str, value: float) -> None:
        unit, _, point = name.partition(".")
        self.units[unit].set(point, as_reported(self.wiring.point(name), value))

    def catch_up(self) -> None:
        for unit_name, unit in self.units.items():
            history = unit.history
            for when, point, value in history[self._heard[unit_name] :]:
                if channel := self.wiring.channels.get(f"{unit_name}.{point}"):
                    self.plant.switch(channel.name, channel.wire(value), when)
            self._heard[unit_name] = len(history)
        for step in self.plant.advance(self.clock()):
            self._on_step(step)
        for number, truth in self.plant.truths():
            gauge = self.wiring.gauges[number]
            if gauge.name not in self.dead:
                self._set(gauge.name, unscaled(gauge, truth))
