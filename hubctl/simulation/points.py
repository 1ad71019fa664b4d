"""What a simulated site's points read."""

import contextlib
import math

from firmware_bridge import BridgeError
from firmware_bridge.point import Point, decode, encode, live_scale
from hubctl.core.watched import Watch
from hubctl.core.wiring import Guard
from hubctl.site.wiring import Gauge, Wiring


def as_reported(wiring: Wiring, name: str, value: float) -> float:
    """A value as the point's registers can hold it, with the scale factors that an emulated device has."""
    point, others = wiring.point(name), wiring.site.hardware[name.partition(".")[0]].all_points
    low = -math.inf if point.minimum is None else point.minimum
    high = math.inf if point.maximum is None else point.maximum
    value = min(max(value, low), high)
    if point.commands:
        return round(round(value / point.resolution) * point.resolution, 9)
    with contextlib.suppress(BridgeError):
        scale = live_scale(point, {other: others[other].initial for other in point.needs})
        return decode(point, encode(point, value, scale), scale)
    return value


def unscaled(gauge: Gauge, truth: float) -> float:
    """What the point must read for the profile's scale and offset to give the truth."""
    return (truth - gauge.sensor.offset) / (gauge.sensor.scale or 1)


def standing_points(wiring: Wiring) -> dict[str, float]:
    """The points that are read and no physics moves. Interlocks on them are met, and no guard trips if it can be so."""
    standing = {watch.point: _unalarming(watch, wiring.point(watch.point).initial) for watch in wiring.watches.values()}
    guards = [channel.output.guard for channel in wiring.channels.values() if channel.output.guard]
    for name in wiring.sensors.keys() - {gauge.name for gauge in wiring.gauges}:
        standing[name] = _unforcing([guard for guard in guards if guard.sensor == name], wiring.point(name))
    for channel in wiring.channels.values():
        standing |= dict.fromkeys(channel.output.never_with, 0.0) | dict.fromkeys(channel.output.only_with, 1.0)
    moved = {*wiring.channels, *(gauge.name for gauge in wiring.gauges)}
    return {name: value for name, value in sorted(standing.items()) if name not in moved}


def _unforcing(guards: list[Guard], point: Point) -> float:
    """The map's `initial`, if it gives one; or else a value at which the guards force nothing."""
    lows = [edge for guard in guards for edge in (guard.on_below, guard.off_below) if edge is not None]
    highs = [edge for guard in guards for edge in (guard.on_above, guard.off_above) if edge is not None]
    low, high = max(lows, default=-math.inf), min(highs, default=math.inf)
    if point.initial or low <= 0 <= high:
        return point.initial
    if lows and highs:
        return (low + high) / 2
    return float(bool(lows)) if point.is_switch else low + 1 if lows else high - 1


def _unalarming(watch: Watch, initial: float) -> float:
    """The map's first value; or, if that would be an alarm, one that is not."""
    if not watch.fault(initial):
        return initial
    if watch.alarm_below is not None and watch.alarm_above is not None:
        return (watch.alarm_below + watch.alarm_above) / 2
    if watch.alarm_below is not None:
        return watch.alarm_below + 1
    return float(not initial) if watch.alarm_above is None else watch.alarm_above - 1
