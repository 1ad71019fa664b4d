"""Turn readings into measured states, and notice the sensors that cannot be believed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from firmware_bridge import Reading
from hubctl.control.memory import Memory
from hubctl.core.device import States
from hubctl.site.hardware import Gauge


@dataclass
class Sensed:
    measured: States = field(default_factory=dict)
    blind: set[str] = field(default_factory=set)  # devices that lack a vital reading
    problems: dict[str, str] = field(default_factory=dict)  # by point


def sense(gauges: Iterable[Gauge], readings: Mapping[str, Reading], memory: Memory, now: int) -> Sensed:
    sensed = Sensed(problems={name: r.problem for name, r in readings.items() if r.value is None})
    for gauge in gauges:
        value = readings[gauge.name].value
        if value is not None and gauge.frozen_after_s:
            last, since = memory.sensors.get(gauge.name, (None, now))
            memory.sensors[gauge.name] = value, since if value == last else now
            if value == last and now - since >= gauge.frozen_after_s:
                sensed.problems[gauge.name], value = f"is frozen at {value:g}", None
        if value is not None:
            reading = value * gauge.sensor.scale + gauge.sensor.offset
            sensed.measured.setdefault(gauge.device.name, {})[gauge.reads] = reading
        elif gauge.vital:
            sensed.blind.add(gauge.device.name)
    return sensed
