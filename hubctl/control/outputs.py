"""What the outputs did since the last cycle, going by their read-back."""

from collections.abc import Mapping
from typing import NamedTuple

from firmware_bridge import Reading
from hubctl.control.accounting import Change
from hubctl.control.memory import Memory, OutputMemory
from hubctl.control.timing import Timing
from hubctl.site.hardware import Channel, Wiring


class Observed(NamedTuple):
    changes: dict[str, Change]
    surprises: dict[str, str]  # by point: changes that were not ours
    completed: dict[str, float]  # by point: our writes that landed, though no cycle saw them land


def same(channel: Channel, first: float, second: float) -> bool:
    return abs(first - second) < channel.point.resolution / 2 + 1e-9


def observe(wiring: Wiring, readings: Mapping[str, Reading], memory: Memory, timing: Timing) -> Observed:
    """Update each output's memory from its reading."""
    observed = Observed({}, {}, {})
    for name, channel in wiring.channels.items():
        output = memory.outputs.setdefault(name, OutputMemory())
        reading = readings[name].value if name in readings else None
        found = None if reading is None else channel.wire(reading)
        if output.value is None:
            output.value = found
            output.changed_at = timing.exact() if memory.history_lost else 0.0
        _resolve_attempt(channel, output, found, timing.exact(), observed)
        if output.value is not None:
            _notice_change(wiring, channel, output, found, timing, observed)
    memory.history_lost = False
    return observed


def _resolve_attempt(
    channel: Channel, output: OutputMemory, found: float | None, now: float, observed: Observed
) -> None:
    if output.attempt is None or (found is None and channel.point.readable):
        return
    (value, when), output.attempt = output.attempt, None
    if found is None or same(channel, found, value):
        if output.value is not None:
            observed.changes[channel.name] = Change(output.value, int(when // 60 * 60))
        output.value, output.changed_at, output.renewed_at = value, when, when
        observed.completed[channel.name] = value
    elif value:  # the start may have landed after all, and been undone since by a restart or a timer
        output.changed_at = now


def _notice_change(
    wiring: Wiring, channel: Channel, output: OutputMemory, found: float | None, timing: Timing, observed: Observed
) -> None:
    assert output.value is not None
    lease_s, expiry = wiring.control.lease_s, None
    if output.renewed_at is not None and channel.point.protects(channel.wire(channel.safe), lease_s):
        expiry = output.renewed_at + lease_s if output.renewed_at + lease_s <= timing.exact() else None
    was_presumed = output.presumed
    output.presumed = found is None and expiry is not None and (was_presumed or output.value != channel.safe)
    if was_presumed:  # it may have run until just now
        output.changed_at = timing.exact()
    if found is None:
        found = output.value if expiry is None else channel.safe
    if same(channel, found, output.value):
        return
    if expiry is not None and same(channel, found, channel.safe):
        when, cause = expiry, "its own timer ran out"
        output.changed_at = min(timing.exact(), max(expiry, output.touched_at + lease_s + 60))
    else:
        # A stop is likely a power cut, soon after the last cycle; for minimum times, assume it was just now.
        half_s = min(timing.ran_s, wiring.control.every.seconds) / 2
        when = timing.now - timing.ran_s + half_s if abs(found) < abs(output.value) else timing.now - half_s
        output.changed_at, cause = timing.exact(), "switched by hand, or its board restarted"
    observed.changes[channel.name] = Change(output.value, int(when))
    observed.surprises[channel.name] = f"went from {shown(channel, output.value)} to {shown(channel, found)}: {cause}"
    output.value, output.asked, output.unplanned = found, None, not was_presumed


def shown(channel: Channel, value: float) -> str:
    if channel.point.is_switch:
        return "on" if value else "off"
    return f"{round(value, 3) + 0.0:g} {channel.point.unit}"
