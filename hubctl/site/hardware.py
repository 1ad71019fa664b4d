"""The [hardware] tables, and the outputs and sensors that devices bind to their points."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from firmware_bridge import MapError, Point, Unit, check_units, load_model
from hubctl.core.control_settings import control_of
from hubctl.core.device import Device
from hubctl.core.site import Site
from hubctl.core.wiring import Output, Sensor
from hubctl.devices import place_of
from hubctl.errors import InputError, nearest
from hubctl.settings import Settings, read_settings, setting, settings_class, walk

STORED_DEADBAND = {"°C": 0.2, "%": 1.0, "ppm": 20.0, "kW": 0.1}


@settings_class
class UnitSettings(Settings):
    """One piece of hardware. Settings left out are the model's factory settings."""

    model: str = setting("A bundled register map, or the path of your own .toml map.")
    link: str = setting('"tcp://HOST:PORT", "rtu+tcp://HOST:PORT", a serial port, or "gpio".')
    unit_id: int | None = setting("The Modbus address.", None, low=0, high=255)
    baud: int | None = setting("Serial speed.", None, above=0)
    parity: Literal["N", "E", "O"] | None = setting("Serial parity.", None)
    stop_bits: int | None = setting("Serial stop bits.", None, low=1, high=2)
    timeout_s: float | None = setting("How long to wait for a reply.", None, above=0, high=10)
    options: dict[str, Any] = setting("Choices that the map offers.", {})


def read_unit(name: str, table: Any, folder: Path) -> Unit:
    settings = read_settings(UnitSettings, table, f"hardware.{name}")
    try:
        model = load_model(settings.model, folder)
    except MapError as error:
        raise InputError(*(f"hardware.{name}.model: {line}" for line in str(error).splitlines())) from None
    try:
        return Unit(name, model, **{key: value for key, value in vars(settings).items() if key != "model"})
    except MapError as error:
        raise InputError(*(f"hardware.{line.replace(': ', '.', 1)}" for line in str(error).splitlines())) from None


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

    @property
    def name(self) -> str:
        return self.output.point

    @property
    def deadband(self) -> float:
        default = STORED_DEADBAND.get(self.point.unit, 0.0) if self.point.stored else 0.0
        return default if self.output.deadband is None else self.output.deadband

    def wire(self, value: float) -> float:
        """To or from the relay's own state."""
        return 1 - value if self.output.invert else value


class Gauge(NamedTuple):
    device: Device
    reads: str
    sensor: Sensor
    vital: bool
    frozen_after_s: float  # 0 for never

    @property
    def name(self) -> str:
        return self.sensor.point


class Wiring:
    """Every bound point of a site, checked against the maps."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.control = control_of(site)
        self.channels: dict[str, Channel] = {}
        self.gauges: list[Gauge] = []
        self._problems = [f"hardware: {problem}" for problem in check_units(site.hardware.values())]
        for name, device in site.devices.items():
            for key, spec, _, value in walk(device, place_of(name)):
                if "command" in spec.metadata:
                    for output in value:
                        self._bind_output(device, key, spec.metadata, output)
                elif "reads" in spec.metadata and value:
                    self._bind_sensor(device, key, spec.metadata, value)
        for channel in self.channels.values():
            self._problems += [f"{channel.key}{problem}" for problem in self._rule_problems(channel)]
        if self._problems:
            raise InputError(*self._problems)

    @property
    def points(self) -> list[str]:
        """Everything that a cycle reads."""
        names = [name for name, channel in self.channels.items() if channel.point.readable]
        for output in (channel.output for channel in self.channels.values()):
            watched = [
                *output.only_with,
                *output.never_with,
                *([output.guard.sensor] if output.guard else []),
            ]
            names += [name for name in watched if name not in self.channels]
        return list(dict.fromkeys(names + [gauge.name for gauge in self.gauges]))

    def of(self, device: Device) -> list[Channel]:
        return [channel for channel in self.channels.values() if channel.device is device]

    def rivals(self, channel: Channel) -> list[str]:
        """The points that are never on with this one, whichever side says so."""
        theirs = [name for name, other in self.channels.items() if channel.name in other.output.never_with]
        return list(dict.fromkeys([*channel.output.never_with, *theirs]))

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
        self.gauges.append(Gauge(device, facts["reads"], sensor, facts["vital"], frozen_s))

    def _bind_output(self, device: Device, key: str, facts: Mapping[str, Any], output: Output) -> None:
        if (point := self._point(key, output.point)) is None:
            return
        if owner := self.channels.get(output.point):
            self._problems.append(f"{key}: {output.point} is already driven by {owner.key}")
        unit = facts["point_unit"]
        fits = point.unit == unit and not point.is_switch if unit else point.is_switch or point.unit == "%"
        if not (point.writable and fits):
            wanted = f"a set point in {unit}" if unit else "a relay, or an output in %"
            self._problems.append(f"{key}: needs {wanted}; {output.point} is not one")
            return
        scale = 100.0 if not unit and not point.is_switch else 1.0
        low, high, safe = (value * scale for value in device.range(facts["command"]))
        low = max(low if output.min is None else output.min, -math.inf if point.minimum is None else point.minimum)
        high = min(high if output.max is None else output.max, math.inf if point.maximum is None else point.maximum)
        if isinstance(output.safe, str):
            safe = high if output.safe == "on" else 0.0
        else:
            safe = min(max(safe, low), high) if output.safe is None else output.safe
        if not low <= safe <= high or (point.is_switch and safe not in (0, 1)):
            self._problems.append(f"{key}: the safe value {safe:g} is not within its limits, {low:g} to {high:g}")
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
        )

    def _rule_problems(self, channel: Channel) -> Iterator[str]:
        output = channel.output
        for key in ("invert", "guard", "only_with", "never_with"):
            is_share = channel.point.is_switch or (channel.scale != 1 and key != "invert")
            if getattr(output, key) and not is_share:
                yield f".{key}: does not apply to {channel.name}, which is not switched on and off"
        for name in (*output.only_with, *output.never_with, *([output.guard.sensor] if output.guard else [])):
            point = self._point(channel.key, name)
            if name == channel.name or (point and not point.readable and name not in self.channels):
                yield f": cannot depend on {name}; name another point, one that can be read"
        if set(output.only_with) & set(self.rivals(channel)):
            yield ": could never be on, since only_with and never_with name the same point"
        if channel.safe:
            for name in (*output.only_with, *output.never_with):
                if (other := self.channels.get(name)) and bool(other.safe) != (name in output.only_with):
                    yield f".safe: breaks the interlock with {name} when both are safe; change one safe state"
        run_time = getattr(channel.device, "run_time", None)
        if run_time and run_time.seconds % self.control.every.seconds:
            yield f": cannot time a run of {run_time} in cycles of {self.control.every}; shorten control.every"
