"""What time it is, on a board whose clock may be wrong at boot and jump later."""

import math
import time
from pathlib import Path
from typing import Any, NamedTuple

from hubctl.clock import DAY, HOUR, iso
from hubctl.control.memory import Memory
from hubctl.core.site import Site
from hubctl.core.step import CALENDAR

PLAY_S = 120  # clocks may disagree by this much
LONGEST_ACCOUNTED_S = 2 * DAY
SUSPECT_GAP_S = 12 * HOUR


class Clock:
    """The machine's clocks."""

    def wall(self) -> float:
        return time.time()

    def ticks(self) -> float:
        """Seconds that never jump, since `boot`."""
        return time.monotonic()

    def boot(self) -> str:
        """Names the present boot; empty where ticks cannot be compared between runs."""
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            return ""

    def synchronised(self) -> bool:
        return Path("/run/systemd/timesync/synchronized").exists()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class TrialClock(Clock):
    """Stands still but for sleeps, which take no real time."""

    def __init__(self, now: float) -> None:
        self.now = now

    def wall(self) -> float:
        return self.now

    def ticks(self) -> float:
        return self.now

    def boot(self) -> str:
        return ""

    def synchronised(self) -> bool:
        return False

    def sleep(self, seconds: float) -> None:
        self.now += seconds


class Timing(NamedTuple):
    clock: Clock
    now: int  # on the minute, so that cron's jitter never shows in a quota
    ran_s: int  # how long the outputs have stood since the last cycle
    offset: float  # from the clock's ticks to our time
    doubt: str = ""  # why the clock is not believed
    jump: str = ""

    def exact(self) -> float:
        return self.clock.ticks() + self.offset


def reckon(memory: Memory, site: Site, clock: Clock, cycle_s: int, trust: bool = False) -> Timing:
    """Judge the clock against the memory, and move the memory's own times across any jump."""
    wall, ticks, boot, last = clock.wall(), clock.ticks(), clock.boot(), memory.clock
    memory.clock = {"wall": wall, "ticks": ticks, "boot": boot, "exact": wall, "trusted": wall}
    if memory.time is None:
        return Timing(clock, int(wall // 60 * 60), 0, wall - ticks)
    passed, leap = _passed(last, wall, ticks, boot, cycle_s), last.get("before_leap")
    came_back = leap is not None and _undoes(leap, wall, last["exact"] + passed)
    believed = wall >= last["trusted"] - PLAY_S or came_back or trust or clock.synchronised()
    exact = wall if believed else last["exact"] + passed
    skipped = exact - last["exact"] - passed
    now, ran_s, jump, doubt = int(exact // 60 * 60), round(passed / 60) * 60, "", ""
    if abs(skipped) > PLAY_S:
        jump, memory.replan = f"the clock jumped by {skipped / 60:+.0f} minutes", "the clock jumped"
    else:
        now = max(now, memory.time)
        ran_s = now - memory.time
    unproven_s = max(0.0, passed - ticks) if boot and boot != last["boot"] else 0.0
    _shift_outputs(memory, skipped, unproven_s)
    for name in site.devices.keys() & memory.states.keys() if skipped > PLAY_S else ():
        state = memory.states[name]
        memory.states[name] = state | {key: state.get(key, 0) + skipped / HOUR for key in site.devices[name].waits}
    if skipped < -PLAY_S:
        _go_back(memory, site, now, leap if came_back else None)
        leap = None
    elif believed and (jump or unproven_s > cycle_s + PLAY_S or passed > SUSPECT_GAP_S):
        leap = (leap or {"time": memory.time, "states": memory.states}) | {"to": now, "by": skipped + unproven_s}
    if leap and exact < leap["to"] + DAY:
        memory.clock["before_leap"] = leap
    if not believed:
        memory.clock |= {"exact": exact, "trusted": last["trusted"]}
        doubt = f"the clock says {iso(wall)}, but a cycle ran at {iso(last['trusted'])}: baseline rules run by "
        doubt += "elapsed time until it is set; if it is right, run once with --trust-clock"
    return Timing(clock, now, min(ran_s, LONGEST_ACCOUNTED_S), exact - ticks, doubt, jump)


def _passed(last: dict[str, Any], wall: float, ticks: float, boot: str, cycle_s: int) -> float:
    """Seconds since the last cycle, by the best witness that there is."""
    if boot and boot == last["boot"]:
        return float(ticks - last["ticks"])
    by_wall: float = wall - last["wall"]
    was_believed = last["trusted"] == last["wall"]
    return by_wall if 0 <= by_wall <= (math.inf if was_believed else HOUR) else cycle_s


def _undoes(leap: dict[str, Any], wall: float, expected: float) -> bool:
    """Whether the clock is back where it would be had it not leapt ahead."""
    return bool(leap["time"] - PLAY_S <= wall < leap["to"] - PLAY_S or abs(expected - leap["by"] - wall) < 5 * PLAY_S)


def _shift_outputs(memory: Memory, skipped_s: float, unproven_s: float) -> None:
    """Neither time that the clock skipped, nor time before this boot, counts towards a minimum time."""
    for output in memory.outputs.values() if abs(skipped_s) + unproven_s > 1 else ():
        output.changed_at += skipped_s + unproven_s
        output.touched_at += skipped_s + unproven_s
        output.writes = [written + skipped_s for written in output.writes]
        if output.renewed_at is not None:
            output.renewed_at += skipped_s
        if output.attempt:
            output.attempt = output.attempt[0], output.attempt[1] + skipped_s + unproven_s


def _go_back(memory: Memory, site: Site, now: int, leap: dict[str, Any] | None) -> None:
    """Keep today's counters; add those from before a leap into the future, if that was today too."""
    today = int(site.steps(now, now + 1).day[0])
    earlier = leap["states"] if leap else {}
    if earlier.get(CALENDAR, {}).get("day") == today < memory.states.get(CALENDAR, {}).get("day", today):
        for name in site.devices.keys() & earlier.keys() & memory.states.keys():
            state = memory.states[name]
            memory.states[name] = state | {
                k: state.get(k, 0) + earlier[name].get(k, 0) for k in site.devices[name].daily
            }
    for states in (memory.states, memory.baseline_states):
        if states.get(CALENDAR, {}).get("day", today) > today + bool(not leap):
            states[CALENDAR] = {"day": today}
    memory.sensors = {}
