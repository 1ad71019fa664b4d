"""From a device's command to the value that each of its outputs should have."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hubctl.clock import DAY, HOUR
from hubctl.control.decision import Decision
from hubctl.control.memory import OutputMemory
from hubctl.control.outputs import same
from hubctl.site.hardware import Channel

BUDGET_WINDOW_S = 4 * HOUR  # a day's writes are spread out, so that a set point is never stuck for long


@dataclass(eq=False, repr=False)
class Target:
    """The value that an output should have."""

    value: float
    why: str
    urgent: bool = False  # it need not wait out a minimum on time
    exempt: bool = False  # from the dead band and the budget of writes
    duty: float | None = None


def target_of(
    channel: Channel, output: OutputMemory, decision: Decision, watched: Mapping[str, float | None], cycle_s: int
) -> Target:
    name = channel.device.name
    wanted = decision.commands.get(name, {}).get(channel.command, math.nan) * channel.scale
    target = Target(wanted, decision.why.get(name, ""), urgent=name in decision.urgent)
    if not math.isfinite(wanted):
        target.value = channel.safe
    elif channel.point.is_switch:
        if 1e-6 < wanted < 1 - 1e-6:  # on whenever that brings the time given nearer to the time owed
            target.duty, wanted = wanted, wanted + output.owed_s / cycle_s
        target.value = float(wanted >= 0.5)
    held_safe = name in decision.urgent and name not in decision.commands
    if channel.output.guard and not held_safe:
        _guard(channel, output, watched.get(channel.output.guard.sensor), target)
    target.value = min(max(target.value, channel.low), channel.high)
    target.exempt = target.urgent or decision.meter_over or output.forced is not None or target.value == channel.safe
    return target


def _guard(channel: Channel, output: OutputMemory, reading: float | None, target: Target) -> None:
    guard = channel.output.guard
    assert guard
    if reading is None:
        output.forced, target.urgent = None, True
        target.value, target.why, target.duty = (channel.safe, f"no reading from its guard, {guard.sensor}", None)
        return
    forced = None
    for value, below, above in (
        (channel.high, guard.on_below, guard.on_above),
        (0.0, guard.off_below, guard.off_above),
    ):
        play = guard.hysteresis if output.forced == value else 0.0
        if (below is not None and reading < below + play) or (above is not None and reading > above - play):
            forced = value
    output.forced = forced
    if forced is not None:
        target.value, target.why = forced, f"guard: {guard.sensor} reads {reading:g}"
        target.urgent, target.duty = True, None


def rationed(channel: Channel, output: OutputMemory, target: Target, now: float) -> Target | None:
    """The write to make, if any. Spares registers that wear: no repeats, no small steps, and a budget."""
    if output.value is None:
        return target
    if same(channel, output.value, target.value) or output.asked == target.value:
        return None
    starts_or_stops = channel.scale != 1 and not (output.value and target.value)
    if channel.point.is_switch or target.exempt or starts_or_stops or not channel.low <= output.value <= channel.high:
        return target
    if abs(target.value - output.value) < channel.deadband:
        return None
    budget = channel.output.writes_per_day
    output.writes = [written for written in output.writes if written > now - DAY]
    recent = sum(written > now - BUDGET_WINDOW_S for written in output.writes)
    if not channel.point.stored or (len(output.writes) < budget and recent < budget * BUDGET_WINDOW_S / DAY):
        return target
    if channel.low < channel.safe < channel.high:  # a set point meant for one hour must not stick for four
        return rationed(channel, output, Target(channel.safe, "safe value: writes_per_day is spent", exempt=True), now)
    return None
