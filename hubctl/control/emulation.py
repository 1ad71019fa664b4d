"""A whole site behind real Modbus TCP devices on loopback, moved by the devices' true physics."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from firmware_bridge.emulator import EmulatedUnit, Emulator
from hubctl.control.accounting import as_wired, given
from hubctl.core.device import Commands
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step, by_baseline, by_plan
from hubctl.errors import InputError
from hubctl.planning.situation import assumed_states
from hubctl.series.timegrid import TimeGrid
from hubctl.site.hardware import Wiring

FINEST_S = 300


class EmulatedSite:
    """Time moves when a request comes in. Devices that have no output run their baseline, or `advice`."""

    def __init__(self, site: Site, clock: Callable[[], float]) -> None:
        self.site, self.clock, self.wiring, self.catalog = site, clock, Wiring(site), site.catalog()
        if others := [name for name, unit in site.hardware.items() if unit.model.protocol != "modbus"]:
            raise InputError(f"hardware.{others[0]}: only Modbus hardware can be emulated; use --set to swap its model")
        self.units = {
            name: EmulatedUnit(replace(unit, link="tcp://127.0.0.1:502", unit_id=number), clock)
            for number, (name, unit) in enumerate(site.hardware.items(), 1)
        }
        self.time = int(clock())
        self.states = assumed_states(site, self.catalog, self.time)
        self.advice: Commands = {}
        self.extra_kw = 0.0  # a load that the profile does not know of
        self.dead: set[str] = set()  # points that the physics no longer feeds
        self.totals: dict[str, float] = {}
        for name, channel in self.wiring.channels.items():
            self._set(name, channel.wire(channel.safe))
        self.catch_up()

    @contextlib.contextmanager
    def serving(self, port: int = 0) -> Iterator[list[str]]:
        """Yields the --set changes that point the profile at this emulator."""
        with Emulator(self.units.values(), port) as emulator:
            emulator.before_request = self.catch_up
            changes = []
            for name, emulated in self.units.items():
                unit = self.site.hardware[name]
                changes += [f"hardware.{name}.link={emulator.link}"] if unit.link != emulator.link else []
                number = emulated.unit.unit_id
                changes += [f"hardware.{name}.unit_id={number}"] if unit.unit_id != number else []
            yield changes

    def get(self, name: str) -> float:
        unit, _, point = name.partition(".")
        return self.units[unit].get(point)

    def _set(self, name: str, value: float) -> None:
        unit, _, key = name.partition(".")
        point = self.site.hardware[unit].points[key]
        low, high = (-math.inf if point.minimum is None else point.minimum), point.maximum
        self.units[unit].set(key, min(max(value, low), math.inf if high is None else high))

    def catch_up(self) -> None:
        now = int(self.clock())
        if now > self.time:
            switched = (int(when) for unit in self.units.values() for when, _, _ in unit.history[-50:])
            edges = {*self.site.steps(self.time, now).edges.tolist(), *range(self.time, now, FINEST_S)}
            edges |= {when for when in switched if self.time < when < now}
            for step in self._run(sorted(edges)):
                self.states = step.states
                for name, amount in step.totals.items():
                    self.totals[name] = self.totals.get(name, 0.0) + amount
        self.time = now
        present = next(self._run([now, now + 1]))
        for gauge in self.wiring.gauges:
            if gauge.name not in self.dead:
                value = present.states[gauge.device.name][gauge.reads]
                self._set(gauge.name, (value - gauge.sensor.offset) / gauge.sensor.scale)

    def _run(self, edges: list[int]) -> Iterator[Step]:
        grid = TimeGrid(edges, self.site.zone, self.site.plan.step.seconds)
        forecast, states = Forecast.sample(self.site, self.catalog, grid), self.states
        for index, moment in enumerate(edges[:-1]):
            step = Step(self.site, forecast, index, states)
            step.draw(self.extra_kw)
            step.planned = self.advice
            wired = as_wired(self.wiring, {}, lambda name, at=moment: self._value_at(name, at))  # type: ignore[misc]
            states = step.run(given(wired, by_plan() if self.advice else by_baseline), settle=False).states
            yield step

    def _value_at(self, name: str, moment: int) -> float:
        """An output as it stood then, which a timer may have changed since."""
        unit, _, point = name.partition(".")
        changes = [(when, value) for when, changed, value in self.units[unit].history[-50:] if changed == point]
        earlier = [value for when, value in changes if int(when) <= moment]
        return self.wiring.channels[name].wire(earlier[-1] if earlier else self.get(name))
