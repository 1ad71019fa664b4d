"""Which readings to believe. A sensor may be silent or frozen, and any one reading may be wild."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from firmware_bridge import Reading
from hubctl.clock import HOUR
from hubctl.control.memory import SensorMemory
from hubctl.control.timing import Timing
from hubctl.core.device import States
from hubctl.site.wiring import Gauge, Wiring

# What air does not do in five minutes. The allowance grows with the root of the time since the last reading.
LEAP_IN_FIVE_MINUTES = {"°C": 4.0, "%": 25.0, "ppm": 500.0}
MOST_DOUBTED = 2  # readings in a row; a sensor that is wilder than this counts as missing
LOST_AS_ZERO = ("%", "ppm")  # some equipment sends 0 for a value that it has lost
AFTER_RESET_C = 85.0  # what a DS18B20 gives after a power dip, whatever passes its reading on


@dataclass
class Sensed:
    """This cycle's readings, judged."""

    points: dict[str, float | None]  # None if missing; for one in doubt, the last that was believed
    problems: dict[str, str]  # why each missing one is
    doubted: dict[str, float] = field(default_factory=dict)  # readings that wait for a second one
    measured: States = field(default_factory=dict)  # by device: what was believed
    latest: States = field(default_factory=dict)  # the same, and the last believed of those in doubt
    blind: set[str] = field(default_factory=set)  # devices that lack a vital reading


def validate(
    wiring: Wiring, readings: Mapping[str, Reading], sensors: dict[str, SensorMemory], timing: Timing
) -> Sensed:
    if timing.jumped:
        for sensor in sensors.values():
            sensor.unchanged_since += round(timing.skipped_s)
            sensor.believed_at += round(timing.skipped_s)
    sensed = Sensed(
        points={name: reading.value for name, reading in readings.items()},
        problems={name: reading.problem for name, reading in readings.items() if reading.value is None},
    )
    for name, frozen_after_s in wiring.sensors.items():
        value = readings[name].value
        if value is None:
            continue
        first = SensorMemory(value, timing.now, value, timing.now, doubted=int(value == AFTER_RESET_C))
        sensor = sensors.setdefault(name, first)
        problem = _judge(wiring, name, sensor, value, timing.now)
        if frozen_after_s and timing.now - sensor.unchanged_since >= frozen_after_s:
            problem = problem or f"is frozen at {value:g}"
        if problem:
            sensed.points[name], sensed.problems[name] = None, problem
        elif sensor.doubted:
            sensed.points[name], sensed.doubted[name] = sensor.believed, value
    for gauge in wiring.gauges:
        _give_to_device(gauge, sensed)
    return sensed


def _judge(wiring: Wiring, name: str, sensor: SensorMemory, value: float, now: int) -> str:
    """Believe a reading or doubt it. Returns why it counts as missing, if it does."""
    previous, sensor.value = sensor.value, value
    if value != previous:
        sensor.unchanged_since = now
    gauge = next((gauge for gauge in wiring.gauges if gauge.name == name), None)
    unit = gauge.unit if gauge else wiring.point(name).unit
    leap = _largest_leap(gauge, unit, max(now - sensor.believed_at, wiring.cycle_s))
    is_leap = abs(value - sensor.believed) > leap

    stays_doubted = sensor.doubted > 0 and value == previous
    if gauge and unit in LOST_AS_ZERO and value == 0 and (is_leap or stays_doubted):
        sensor.doubted = MOST_DOUBTED
        return f"fell from {sensor.believed:g} to exactly 0, which is taken as a lost value"
    if unit == "°C" and value == AFTER_RESET_C and stays_doubted:
        return "stays at exactly 85 °C, which is what a probe gives when it lacks power"
    same_way = (value - sensor.believed) * (previous - sensor.believed) > 0
    if not is_leap or (sensor.doubted and same_way):
        sensor.believed, sensor.believed_at, sensor.doubted = value, now, 0
        return ""
    sensor.doubted += 1
    return f"leaps about, from {previous:g} to {value:g}" if sensor.doubted > MOST_DOUBTED else ""


def _largest_leap(gauge: Gauge | None, unit: str, seconds: int) -> float:
    """In the point's own terms, before a sensor's scale."""
    leap = gauge.device.largest_leap(gauge.reads, seconds / HOUR) if gauge else None
    if leap is None:
        leap = LEAP_IN_FIVE_MINUTES.get(unit, math.inf) * math.sqrt(max(seconds / 300, 1))
    return leap / abs(gauge.sensor.scale or 1) if gauge else leap


def _give_to_device(gauge: Gauge, sensed: Sensed) -> None:
    device, raw = gauge.device.name, sensed.points[gauge.name]
    if raw is None:
        if gauge.vital:
            sensed.blind.add(device)
        return
    value = raw * gauge.sensor.scale + gauge.sensor.offset
    sensed.latest.setdefault(device, {})[gauge.reads] = value
    if gauge.name not in sensed.doubted:
        sensed.measured.setdefault(device, {})[gauge.reads] = value
