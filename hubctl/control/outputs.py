"""What is known of each output: from its read-back since the last cycle, and from our own writes in this one."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hubctl.control.memory import OutputMemory
from hubctl.control.timing import Timing
from hubctl.site.wiring import Channel, Wiring

LONGEST_WAIT_S = 45  # a minimum time that has only this long to run is waited out, not left to the next cycle
TIMER_PLAY_S = 5  # by which a board's timer may differ from ours


class Change(NamedTuple):
    """An output was `before` until `time`, and has had its present value since."""

    before: float
    time: int


@dataclass
class Observed:
    """All by point."""

    known: dict[str, float | None]  # each output's value and each reading; None where it cannot be vouched for
    changes: dict[str, Change] = field(default_factory=dict)
    surprises: dict[str, str] = field(default_factory=dict)  # changes that were not ours
    completed: dict[str, float] = field(default_factory=dict)  # our writes that landed, though no cycle saw them land


def observe(
    wiring: Wiring,
    points: Mapping[str, float | None],
    outputs: dict[str, OutputMemory],
    timing: Timing,
    history_lost: bool,
    idle: Container[str] = (),
) -> Observed:
    """Update each output's memory from its read-back. `idle` has the points that read as a held 0."""
    _shift(outputs, timing)
    observed = Observed(dict(points))
    for name, channel in wiring.channels.items():
        output = outputs.setdefault(name, OutputMemory())
        reading = points.get(name)
        found = None if reading is None else channel.wire(reading)
        if output.value is None:
            output.value = found
            output.changed_at = timing.exact if history_lost or found else 0.0  # what runs may only just have started
            output.unplanned = bool(found) and not history_lost
        _follow_short_run(channel, output, found, timing.exact, observed)
        _resolve_attempt(channel, output, found, timing.exact, observed)
        if output.value is not None:
            _notice_change(wiring, channel, output, found, timing, observed)
        if channel.hands_back:
            _notice_hold(channel, output, found, name in idle, timing.exact, observed)
        is_known = found is not None or not channel.point.readable
        observed.known[name] = output.value if is_known else None
    return observed


def _shift(outputs: dict[str, OutputMemory], timing: Timing) -> None:
    """Neither time that the clock skipped, nor time before this boot, counts towards a minimum time."""
    if abs(timing.skipped_s) + timing.unproven_s <= 1:
        return
    for output in outputs.values():
        output.changed_at += timing.skipped_s + timing.unproven_s
        output.touched_at += timing.skipped_s + timing.unproven_s
        output.attempted_at += timing.skipped_s + timing.unproven_s
        output.writes = [written + timing.skipped_s for written in output.writes]
        if output.renewed_at is not None:
            output.renewed_at += timing.skipped_s
        if output.run_ends_at is not None:
            output.run_ends_at += timing.skipped_s
        if output.stuck_at is not None:
            output.stuck_at += timing.skipped_s
        if output.stop_put_off_at is not None:
            output.stop_put_off_at += timing.skipped_s


def _follow_short_run(
    channel: Channel, output: OutputMemory, found: float | None, now: float, observed: Observed
) -> None:
    """Its end is no surprise. A start that got no answer counts as a run, so that no run is ever given twice."""
    ends_at = output.run_ends_at
    if ends_at is None:
        return
    if found == 0 and now < ends_at - TIMER_PLAY_S:  # it was cut short, or never began
        output.run_ends_at = None
    elif found == 1 and now > ends_at + TIMER_PLAY_S:
        output.run_ends_at = None
        observed.surprises[channel.name] = "is on after its run: its timer failed, or it was switched by hand"
    elif found == 0 or now > ends_at + TIMER_PLAY_S:
        if output.attempted:
            observed.surprises[channel.name] = "did not confirm its start; the run is counted, but may not have been"
        observed.changes[channel.name] = Change(1.0, int(ends_at // 60 * 60))
        output.value, output.changed_at = 0.0, min(ends_at + TIMER_PLAY_S, now)
        output.run_ends_at = output.attempted = output.asked = None


def _resolve_attempt(
    channel: Channel, output: OutputMemory, found: float | None, now: float, observed: Observed
) -> None:
    """Find out what came of a write that got no answer, or that a cycle did not live to see through."""
    value, when = output.attempted, output.attempted_at
    if value is None or (found is None and channel.point.readable):
        return
    output.attempted = None
    if found is None or channel.same(found, value):
        if output.value is not None:
            observed.changes[channel.name] = Change(output.value, int(when // 60 * 60))
        output.value, output.changed_at, output.renewed_at = value, when, when
        observed.completed[channel.name] = value
    elif value:  # the start may have landed after all, and been undone since by a restart or a timer
        output.changed_at = now


def _timer_ran_out_at(channel: Channel, output: OutputMemory, now: float) -> float | None:
    if output.renewed_at is None or not channel.has_timer:
        return None
    expiry = output.renewed_at + channel.lease_s
    return expiry if expiry <= now else None


def _notice_change(
    wiring: Wiring, channel: Channel, output: OutputMemory, found: float | None, timing: Timing, observed: Observed
) -> None:
    assert output.value is not None
    expiry, was_presumed = _timer_ran_out_at(channel, output, timing.exact), output.presumed
    output.presumed = found is None and expiry is not None and (was_presumed or output.value != channel.safe)
    if was_presumed:  # it may have run until just now
        output.changed_at = timing.exact
    if found is None:
        found = output.value if expiry is None else channel.safe
    if channel.same(found, output.value):
        return
    if expiry is not None and channel.same(found, channel.safe):
        when, cause = expiry, "its own timer ran out"
        latest_expiry = output.touched_at + channel.lease_s + 60  # a renewal may have landed without an answer
        output.changed_at = min(timing.exact, max(expiry, latest_expiry))
    else:
        # A stop is likely a power cut, soon after the last cycle; for minimum times, assume it was just now.
        half_s = min(timing.ran_s, wiring.cycle_s) / 2
        is_stop = abs(found) < abs(output.value)
        when = timing.now - timing.ran_s + half_s if is_stop else timing.now - half_s
        output.changed_at, cause = timing.exact, "switched by hand, or its board restarted"
        if channel.lapses and not channel.has_timer:
            cause = "its own timeout ran out, or it was switched by hand"
    observed.changes[channel.name] = Change(output.value, int(when))
    observed.surprises[channel.name] = f"went from {channel.shown(output.value)} to {channel.shown(found)}: {cause}"
    output.value, output.asked, output.unplanned = found, None, not was_presumed


def _notice_hold(
    channel: Channel, output: OutputMemory, found: float | None, is_idle: bool, now: float, observed: Observed
) -> None:
    """A battery that is held and one that is handed back both read 0."""
    timer_ran_out = _timer_ran_out_at(channel, output, now) is not None
    if found is None:
        is_idle = output.idle and not timer_ran_out
    if output.idle and not is_idle and channel.name not in observed.completed:
        cause = "its own timer ran out" if timer_ran_out else "its inverter timed out, restarted or was told otherwise"
        observed.surprises.setdefault(channel.name, f"is no longer held idle: {cause}")
    output.idle = is_idle


def run_left_s(channel: Channel, output: OutputMemory, now: float) -> float:
    """What is left of a running output's min_on."""
    if not output.value:
        return 0.0
    if output.unplanned and channel.output.min_on is None:
        return 0.0  # the device's minimum is about planned runs; only the relay's own protects equipment
    return min(channel.min_on_s, output.changed_at + channel.min_on_s - now)


def pause_left_s(channel: Channel, output: OutputMemory, now: float) -> float:
    """What is left of a resting output's min_off."""
    if output.value != 0:
        return 0.0
    return min(channel.min_off_s, output.changed_at + channel.min_off_s - now)


def note_attempt(output: OutputMemory, value: float, now: float, unplanned: bool) -> None:
    """A write is about to go out. Until it is answered, it may or may not have landed."""
    output.attempted, output.attempted_at = value, now
    output.asked = None
    if value and not output.value:
        output.unplanned = unplanned


def note_answer(output: OutputMemory, found: float | None, asked: float | None, now: float) -> None:
    """A write was answered, and the output now reads `found`. `asked` is None if that is not what it was told."""
    if bool(found) != bool(output.value):
        output.changed_at = now
    output.value, output.attempted, output.asked, output.renewed_at = found, None, asked, now
