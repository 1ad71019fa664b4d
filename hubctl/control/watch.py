"""Alarms from what the sensors say, whatever the plan expects and whichever rule is in control."""

import math
from collections.abc import Iterator

from hubctl.control.alarms import Alarm
from hubctl.control.memory import Memory

PATIENCE_S = 600
# A reading, the state keys of its limits, how far beyond them is worth an alarm, and its unit.
_WATCHED = (
    ("temp_c", "temp_min_c", "temp_max_c", 1.0, "°C"),
    ("rh_pct", "rh_min_pct", "rh_max_pct", 7.0, "% RH"),
    ("co2_ppm", "co2_min_ppm", "co2_max_ppm", 300.0, "ppm"),
)


def stray_readings(memory: Memory, now: int) -> Iterator[tuple[str, Alarm]]:
    """An alarm stands from ten minutes well beyond a limit until the reading is half of that way back."""
    before, memory.strayed = memory.strayed, {}
    for name, measured in memory.measured.items():
        state = memory.states.get(name, {})
        for key, low_key, high_key, play, unit in (watched for watched in _WATCHED if watched[0] in measured):
            topic, value = f"reading:{name}:{key}", measured[key]
            low, high = state.get(low_key, -math.inf), state.get(high_key, math.inf)
            if name not in memory.holds and max(low - value, value - high) > play / (1 + (topic in memory.alarms)):
                since = memory.strayed[topic] = min(before.get(topic, now), now)
                if now - since >= PATIENCE_S:
                    limit = f"below its minimum of {low:g}" if value < low else f"above its maximum of {high:g}"
                    yield (topic, Alarm(f"{name} measures {value:.4g} {unit}, {limit}; check its equipment", name))
