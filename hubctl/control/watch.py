"""What is worth an alarm: in the readings, whichever rule is in control; at the outputs; and in the plan."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hubctl.control.alarms import Alarm
from hubctl.control.choice import Choice
from hubctl.control.memory import Memory
from hubctl.control.meter import FAULTS
from hubctl.control.switchboard import Switchboard
from hubctl.control.tracking import Tracked
from hubctl.control.wear import shortage
from hubctl.core.device import States
from hubctl.core.site import Site

Alarms = Iterator[tuple[str, Alarm]]
"""Each with its topic."""


class _Watched(NamedTuple):
    low_key: str  # of the state, as is the next
    high_key: str
    margin: float  # how far beyond a limit is worth an alarm
    unit: str


_WATCHED = {
    "temp_c": _Watched("temp_min_c", "temp_max_c", 1.0, "°C"),
    "rh_pct": _Watched("rh_min_pct", "rh_max_pct", 7.0, "% RH"),
    "co2_ppm": _Watched("co2_min_ppm", "co2_max_ppm", 300.0, "ppm"),
}


def stray_readings(site: Site, memory: Memory, readings: States, now: int) -> Alarms:
    """An alarm stands from a while well beyond a limit until the reading is half of that way back."""
    strayed_before, memory.strayed = memory.strayed, {}
    holds = memory.active_holds(site, now)
    for name, values in readings.items():
        state = memory.estimate.states.get(name, {})
        for key in [key for key in values if key in _WATCHED]:
            topic, value, watched = f"reading:{name}:{key}", values[key], _WATCHED[key]
            low, high = state.get(watched.low_key, -math.inf), state.get(watched.high_key, math.inf)
            if name in holds and site.devices[name].main_command == key:  # an override may go beyond a limit
                low, high = min(low, holds[name].value), max(high, holds[name].value)
            margin = watched.margin / 2 if topic in memory.alarms else watched.margin
            if low - margin <= value <= high + margin:
                continue
            since = memory.strayed[topic] = min(strayed_before.get(topic, now), now)
            if now - since >= site.devices[name].alarm_delay_s(site, key, too_high=value > high):
                limit = f"below its minimum of {low:g}" if value < low else f"above its maximum of {high:g}"
                yield topic, Alarm(f"{name} measures {value:.4g} {watched.unit}, {limit}; check its equipment", name)


def point_alarms(problems: Mapping[str, str]) -> Alarms:
    """One alarm for a unit, however many of its points it takes with it."""
    by_unit: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, problem in problems.items():
        by_unit[name.partition(".")[0]][problem].append(name)
    for unit, found in by_unit.items():
        yield f"hardware:{unit}", Alarm("; ".join(f"{', '.join(names)}: {why}" for why, names in found.items()))


def output_alarms(board: Switchboard, guards: Mapping[str, float], waiting: Mapping[str, str]) -> Alarms:
    """`guards` has the value that each is forcing, and `waiting` why an output is not as it was wished."""
    channels = board.wiring.channels
    for name, forced in guards.items():
        if forced and not board.known[name]:
            why = waiting.get(name) or board.problems.get(name, "")
            yield f"guard:{name}", Alarm(f"{name}'s guard wants it on, but: {why}", channels[name].device.name)
    for name, channel in channels.items():
        if channel.point.stored and (lack := shortage(channel, board.outputs[name], board.now, board.wiring.site.zone)):
            message = f"{name} {lack}; raise that if its register can take more writes"
            yield f"writes:{name}", Alarm(message, channel.device.name)
    for name, partner in board.abandoned().items():
        message = f"{name} may still be on, though {partner}, which it needs, had to stop; switch it off by hand"
        yield f"interlock:{name}", Alarm(message, channels[name].device.name)


def limit_alarms(tracked: Tracked, meter_fault: str) -> Alarms:
    if meter_fault in FAULTS:
        yield "meter", Alarm(f"grid.meter {FAULTS[meter_fault]}. It is ignored until then", "grid")
    if tracked.over_limit:
        yield "limit", Alarm(tracked.over_limit, "grid")
    for name in tracked.flapping:
        yield f"shed:{name}", Alarm(f"{name} passes the import limit whenever it starts; check its power_kw", name)


def plan_alarms(choice: Choice, estimated: list[str]) -> Alarms:
    """`estimated` names the series that have no data for the present."""
    if choice.failure:
        yield f"plan:{choice.source}", Alarm(choice.failure)
    for missed in reversed(choice.plan.missed_goals if choice.plan else []):  # the earliest has the last word
        yield f"goal:{missed.device}:{missed.goal}", Alarm(f"{missed.device} {missed.message}", missed.device)
    for name in estimated:
        yield f"series:{name}", Alarm(f"series.{name} has no data for now; it is estimated from recent days")
