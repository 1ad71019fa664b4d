"""Alarms and log rows for the points that are only watched. Nothing here bears on an output."""

from collections.abc import Iterator, Mapping
from typing import Any

from hubctl.clock import iso
from hubctl.control.alarms import Alarm
from hubctl.control.memory import Memory
from hubctl.core.watched import LOGGED_AS
from hubctl.site.wiring import Wiring


def watched_alarms(wiring: Wiring, memory: Memory, points: Mapping[str, float | None], now: int) -> dict[str, Alarm]:
    """An alarm begins, and ends, once the readings have said so for the whole delay. A missing one changes nothing."""
    turning_before, memory.turning = memory.turning, {}
    alarms = {}
    for name, watch in wiring.watches.items():
        topic, value = f"watch:{name}", points[watch.point]
        standing = memory.alarms.get(topic)
        stands = standing is not None
        fault = "" if value is None else watch.fault(value)
        if value is None and name in turning_before:
            memory.turning[name] = turning_before[name]
        elif value is not None and bool(fault) != stands:
            since = min(turning_before.get(name, now), now)
            if now - since >= watch.delay_s:
                stands = not stands
            else:
                memory.turning[name] = since
        if stands and fault:
            reading = f"{value:g} {wiring.point(watch.point).unit}".rstrip()
            alarms[topic] = Alarm(f"{name} ({watch.point}) reads {reading}, {fault}")
        elif stands and standing:
            alarms[topic] = Alarm(standing.message)
    return alarms


def watched_rows(wiring: Wiring, points: Mapping[str, float | None], now: int) -> Iterator[dict[str, Any]]:
    """Rows of the log's readings, with the watch's name for a device."""
    for name, watch in wiring.watches.items():
        if (value := points[watch.point]) is not None:
            key = LOGGED_AS.get(wiring.point(watch.point).unit, "value")
            yield {"time": iso(now), "device": name, "name": key, "value": round(value, 4), "measured": 1}
