"""The outputs and sensors that a site's devices bind to points of its hardware."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from firmware_bridge import Point, check_units
from hubctl.clock import Duration
from hubctl.core.control_settings import control_of
from hubctl.core.device import Commands, Device
from hubctl.core.site import Site
from hubctl.core.watched import watches_of
from hubctl.core.wiring import Output, Sensor
from hubctl.core.write_budget import is_planned_in_turns, turn_s
from hubctl.devices import place_of
from hubctl.errors import InputError, nearest
from hubctl.settings import walk

STORED_DEADBAND = {"°C": 0.2, "%": 1.0, "ppm": 20.0, "kW": 0.1}


class Channel(NamedTuple):
    """An output with its defaults filled in. Values are in the point's unit, and 1 means that the load runs."""

    device: Device
    key: str
    command: str
    output: Output
    point: Point
    scale: float  # from the command's unit to the point's
    low: float
    high: float
    safe: float
    min_on_s: int
    min_off_s: int
    shed_order: int
    lease_s: int  # control.lease, or as much of it as the point's timer can count; 0 for none
    run_s: int  # of a run shorter than a cycle, which the point's timer ends; otherwise 0
    turn_s: int  # how long one of its writes_per_day has to last
    planned_in_turns: bool

    @property
    def name(self) -> str:
        return self.output.point

    @property
    def is_share(self) -> bool:
        """Whether it is a relay or an output in %, which is on or off, rather than a set point."""
        return self.point.is_switch or (self.point.unit == "%" and self.scale != 1)

    @property
    def has_timer(self) -> bool:
        """Whether the hardware is sure to reach the safe state by itself when the lease runs out."""
        return self.point.protects(self.wire(self.safe), self.lease_s)

    @property
    def lapses(self) -> bool:
        """Whether the hardware may drop a value that is not renewed, be it to the safe state or to one of its own."""
        return self.point.keep_alive or self.point.timer_fits(self.wire(self.safe), self.lease_s)

    @property
    def hands_back(self) -> bool:
        """Whether a plain 0 leaves a battery to its inverter, which then follows the load."""
        return self.command == "power_kw" and self.point.hands_back

    @property
    def deadband(self) -> float:
        default = STORED_DEADBAND.get(self.point.unit, 0.0) if self.point.stored else 0.0
        return default if self.output.deadband is None else self.output.deadband

    def wire(self, value: float) -> float:
        """To or from the relay's own state."""
        return 1 - value if self.output.invert else value

    def limited(self, value: float) -> float:
        """A current is rounded down to the charger's own steps, and one too small to charge on is 0."""
        if self.output.phases:
            value = _rounded_down(value, self.point)
        value = min(max(value, self.low), self.high)
        return 0.0 if 0 < value < self.point.least_on else value

    def same(self, first: float, second: float) -> bool:
        """Whether the point can tell no difference."""
        return abs(first - second) < self.point.resolution / 2 + 1e-9

    def shown(self, value: float) -> str:
        if self.point.is_switch:
            return "on" if value else "off"
        return f"{round(value, 3) + 0.0:g} {self.point.unit}"


class Gauge(NamedTuple):
    device: Device
    reads: str
    unit: str  # after the sensor's scale
    sensor: Sensor
    vital: bool
    frozen_after_s: float  # 0 for never

    @property
    def name(self) -> str:
        return self.sensor.point


class Wiring:
    """Every bound point of a site, checked against the maps."""

    def __init__(self, site: Site, assumed_sensors: Iterable[Gauge] = ()) -> None:
        """`assumed_sensors` are on no hardware. They let a profile that has none be tried with feedback."""
        self.site = site
        self.control = control_of(site)
        self.cycle_s, self.lease_s = self.control.every.seconds, self.control.lease_s
        self.channels: dict[str, Channel] = {}
        self.gauges = list(assumed_sensors)
        self._problems = [f"hardware: {problem}" for problem in check_units(site.hardware.values())]
        for name, device in site.devices.items():
            for key, spec, _, value in walk(device, place_of(name)):
                if "command" in spec.metadata:
                    for output in value:
                        self._bind_output(device, key, spec.metadata, output)
                elif "reads" in spec.metadata and value:
                    self._bind_sensor(device, key, spec.metadata, value)
        self._by_device: dict[str, list[Channel]] = {name: [] for name in site.devices}
        for channel in self.channels.values():
            self._by_device[channel.device.name].append(channel)
        self.relays = [channel for channel in self.channels.values() if channel.point.is_switch]
        self._inverters = [channel for channel in self.channels.values() if channel.hands_back]
        self.on_relays = frozenset(relay.device.name for relay in self.relays)
        self.rivals = {name: self._rivals(name) for name in self.channels}
        self.all_partners = {name: self._all_partners(name) for name in self.channels}
        self.all_dependants = {
            name: [other for other, partners in self.all_partners.items() if name in partners] for name in self.channels
        }
        self.sensors = self._sensors()
        self.watches = watches_of(site)
        for name, watch in self.watches.items():
            if (point := self._point(f"watch.{name}", watch.point)) and not point.readable:
                self._problems.append(f"watch.{name}: {watch.point} cannot be read; name another point")
        for channel in self.channels.values():
            self._problems += [f"{channel.key}{problem}" for problem in self._rule_problems(channel)]
        if self._problems:
            raise InputError(*self._problems)

    @property
    def points(self) -> list[str]:
        """Everything that a cycle reads."""
        names = [name for name, channel in self.channels.items() if channel.point.readable]
        for channel in self.channels.values():
            names += [
                name for name in (*channel.output.only_with, *channel.output.never_with) if name not in self.channels
            ]
        return list(dict.fromkeys([*names, *self.sensors, *(watch.point for watch in self.watches.values())]))

    def point(self, name: str) -> Point:
        unit, _, key = name.partition(".")
        found: Point = self.site.hardware[unit].points[key]
        return found

    def of(self, device: str) -> list[Channel]:
        return self._by_device[device]

    def as_wired(self, commands: Commands, values: Mapping[str, float | None], idle: Container[str] = ()) -> Commands:
        """The commands of the devices that have an output with a value, each key as its outputs have it.

        `idle` has the outputs that hold a battery at 0. One that is handed back keeps the meter at 0 instead.
        """
        found: dict[tuple[str, str], list[float]] = defaultdict(list)
        for name, value in values.items():
            if value is not None and (channel := self.channels.get(name)):
                found[channel.device.name, channel.command].append(value / channel.scale)
        wired = {device: dict(commands.get(device, {})) for device, _ in found}
        for (device, key), each in found.items():
            wired[device][key] = sum(each) / len(each)
        for channel in self._inverters:
            if values.get(channel.name) == 0 and channel.name not in idle:
                wired[channel.device.name] = {"grid_kw": 0.0}
        return wired

    def _rivals(self, name: str) -> list[str]:
        """The points that are never on with an output, whichever side says so."""
        theirs = [other for other, channel in self.channels.items() if name in channel.output.never_with]
        return list(dict.fromkeys([*self.channels[name].output.never_with, *theirs]))

    def _all_partners(self, name: str) -> list[str]:
        """The points that an output runs only with, and theirs in turn."""
        found = [name]
        for each in found:  # it grows as it goes
            partners = self.channels[each].output.only_with if each in self.channels else ()
            found += [partner for partner in dict.fromkeys(partners) if partner not in found]
        return found[1:]

    def _sensors(self) -> dict[str, float]:
        """Each point that a guard or a device reads, and the seconds after which it counts as frozen; 0 for never."""
        guards = [channel.output.guard for channel in self.channels.values() if channel.output.guard]
        uses = [(guard.sensor, guard.frozen_after.seconds if guard.frozen_after else 0.0) for guard in guards]
        uses += [(gauge.name, gauge.frozen_after_s) for gauge in self.gauges]
        return {
            name: min((seconds for other, seconds in uses if other == name and seconds), default=0.0)
            for name, _ in uses
        }

    def _point(self, key: str, name: str) -> Point | None:
        unit, _, point = name.partition(".")
        if unit not in self.site.hardware:
            self._problems.append(f"{key}: no [hardware.{unit}] for {name!r}; {nearest(unit, self.site.hardware)}")
        elif point not in (points := self.site.hardware[unit].points):
            self._problems.append(f"{key}: {unit} has no point {point!r}; {nearest(point, points)}")
        else:
            found: Point = points[point]
            return found
        return None

    def _bind_sensor(self, device: Device, key: str, facts: Mapping[str, Any], sensor: Sensor) -> None:
        if (point := self._point(key, sensor.point)) is None:
            return
        if not point.readable or (point.unit not in ("", facts["point_unit"]) and abs(sensor.scale) == 1):
            self._problems.append(f"{key}: needs a reading in {facts['point_unit']}; {sensor.point} is not one")
        frozen_s = facts["frozen_hours"] * 3600 if sensor.frozen_after is None else sensor.frozen_after.seconds
        self.gauges.append(Gauge(device, facts["reads"], facts["point_unit"], sensor, facts["vital"], frozen_s))

    def _bind_output(self, device: Device, key: str, facts: Mapping[str, Any], output: Output) -> None:
        if (point := self._point(key, output.point)) is None:
            return
        if owner := self.channels.get(output.point):
            self._problems.append(f"{key}: {output.point} is already driven by {owner.key}")
        in_amps = facts["or_amps"] and point.unit == "A"
        if in_amps and not output.phases:
            fix = f'write {{ point = "{output.point}", phases = 3 }}, or 1'
            self._problems.append(
                f"{key}: {output.point} is in amps, so it needs the phases that are charged on; {fix}"
            )
            return
        if output.phases and not in_amps:
            self._problems.append(f"{key}.phases: is only for a vehicle's charger with a limit in amps; remove it")
        unit = "A" if in_amps else facts["point_unit"]
        fits = point.unit == unit and not point.is_switch if unit else point.is_switch or point.unit == "%"
        if not (point.writable and fits):
            wanted = f"a set point in {unit}" if unit else "a relay, or an output in %"
            self._problems.append(f"{key}: needs {wanted}; {output.point} is not one")
            return
        scale = 100.0 if not unit and not point.is_switch else 1 / output.kw_per_unit
        low, high, safe = (round(value * scale, 9) for value in device.range(facts["command"]))
        low = max(low if output.min is None else output.min, -math.inf if point.minimum is None else point.minimum)
        high = min(high if output.max is None else output.max, math.inf if point.maximum is None else point.maximum)
        if in_amps:
            high = _rounded_down(high, point)
        if isinstance(output.safe, str):
            safe = high if output.safe == "on" else 0.0
        else:
            safe = min(max(safe, low), high) if output.safe is None else output.safe
        if not low <= safe <= high or (point.is_switch and safe not in (0, 1)):
            self._problems.append(f"{key}: the safe value {safe:g} is not within its limits, {low:g} to {high:g}")
        if any(0 < value < point.least_on for value in (low, high, safe)):
            self._problems.append(f"{key}: {output.point} takes {point.span}; so must its min, max and safe value be")
        run_s = _run_s(device)
        min_on, min_off = (getattr(output, name) or getattr(device, name, None) for name in ("min_on", "min_off"))
        self.channels[output.point] = Channel(
            device,
            key,
            facts["command"],
            output,
            point,
            scale,
            low,
            high,
            safe,
            min_on_s=min_on.seconds if min_on and point.is_switch else 0,
            min_off_s=min_off.seconds if min_off and point.is_switch else 0,
            shed_order=facts["shed_order"] if output.shed_order is None else output.shed_order,
            lease_s=self._lease_s(point),
            run_s=run_s if run_s < self.cycle_s and facts["command"] == "on" else 0,
            turn_s=turn_s(self.site, output),
            planned_in_turns=is_planned_in_turns(self.site, facts["command"], output),
        )

    def _lease_s(self, point: Point) -> int:
        """A timer that cannot count the whole lease is still used, if it outlasts a cycle by a minute."""
        longest_s = int(point.timer.max_s) if point.timer else 0
        return longest_s if self.cycle_s + 60 <= longest_s < self.lease_s else self.lease_s

    def _rule_problems(self, channel: Channel) -> Iterator[str]:
        output = channel.output
        for key in ("invert", "guard", "only_with", "never_with"):
            applies = channel.point.is_switch if key == "invert" else channel.is_share
            if getattr(output, key) and not applies:
                yield f".{key}: does not apply to {channel.name}, which is not switched on and off"
        for name in (*output.only_with, *output.never_with, *([output.guard.sensor] if output.guard else [])):
            point = self._point(channel.key, name)
            if name == channel.name or (point and not point.readable and name not in self.channels):
                yield f": cannot depend on {name}; name another point, one that can be read"
        if set(output.only_with) & set(self.rivals[channel.name]):
            yield ": could never be on, since only_with and never_with name the same point"
        if channel.safe:
            for name in (*output.only_with, *output.never_with):
                if (other := self.channels.get(name)) and bool(other.safe) != (name in output.only_with):
                    yield f".safe: breaks the interlock with {name} when both are safe; change one safe state"
        yield from self._run_problems(channel)

    def _run_problems(self, channel: Channel) -> Iterator[str]:
        run_s = _run_s(channel.device)
        cannot = f": cannot time a run of {Duration(run_s)} in cycles of {self.control.every}"
        if not channel.run_s:
            if run_s % self.cycle_s:
                yield f"{cannot}; shorten control.every"
            return
        if run_s % 60:
            yield f"{cannot}; make run_time whole minutes"
        if not (channel.point.is_switch and channel.point.protects(channel.wire(0.0), run_s)):
            yield f"{cannot}, as {channel.name} has no timer to end it; shorten control.every, or use a relay with one"
        if channel.safe:
            yield f"{cannot} with a safe state of on; shorten control.every"
        for dependant in self.all_dependants[channel.name]:
            yield f"{cannot}, as {dependant} needs it and would run on without it; shorten control.every"


def _rounded_down(value: float, point: Point) -> float:
    return round(math.floor(round(value / point.resolution, 3)) * point.resolution, 6)


def _run_s(device: Device) -> int:
    """The length of each of its runs, where that is fixed; otherwise 0."""
    run_time: Duration | None = getattr(device, "run_time", None)
    return run_time.seconds if run_time else 0
