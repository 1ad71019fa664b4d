"""Turn readings into measured states, and notice the sensors that cannot be believed."""

from collections.abc import Mapping
from typing import NamedTuple

from firmware_bridge import Reading
from hubctl.control.memory import Memory
from hubctl.core.device import States
from hubctl.site.hardware import Wiring


class Sensed(NamedTuple):
    measured: States
    blind: set[str]  # devices that lack a vital reading
    problems: dict[str, str]  # by point


def sense(wiring: Wiring, readings: Mapping[str, Reading], memory: Memory, now: int) -> Sensed:
    sensed = Sensed({}, set(), {name: r.problem for name, r in readings.items() if r.value is None})
    guards = (channel.output.guard for channel in wiring.channels.values())
    patience = [(guard.sensor, guard.frozen_after.seconds) for guard in guards if guard and guard.frozen_after]
    for name, frozen_after_s in patience + [(gauge.name, int(gauge.frozen_after_s)) for gauge in wiring.gauges]:
        if frozen_after_s and (value := readings[name].value) is not None:
            last, since = memory.sensors.get(name, (None, now))
            memory.sensors[name] = value, since if value == last else now
            if value == last and now - since >= frozen_after_s:
                sensed.problems[name] = f"is frozen at {value:g}"
    for gauge in wiring.gauges:
        if (value := readings[gauge.name].value) is not None and gauge.name not in sensed.problems:
            reading = value * gauge.sensor.scale + gauge.sensor.offset
            sensed.measured.setdefault(gauge.device.name, {})[gauge.reads] = reading
        elif gauge.vital:
            sensed.blind.add(gauge.device.name)
    return sensed
