"""What time it is, on a board whose clock may be wrong at boot and jump later."""

import time
from pathlib import Path
from typing import NamedTuple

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
    if memory.time is None:
        memory.clock = {"wall": wall, "ticks": ticks, "boot": boot, "exact": wall, "trusted": wall}
        return Timing(clock, int(wall // 60 * 60), 0, wall - ticks)
    leap = last.get("before_leap")
    came_back = leap is not None and leap["time"] - PLAY_S <= wall < leap["to"] - PLAY_S
    believed = wall >= last["trusted"] - PLAY_S or came_back or trust or clock.synchronised()
    if boot and boot == last["boot"]:
        passed = ticks - last["ticks"]
    elif believed and wall >= last["exact"] and last["trusted"] == last["wall"]:
        passed = wall - last["exact"]
    else:
        passed = wall - last["wall"] if 0 <= wall - last["wall"] <= HOUR else cycle_s
    exact = wall if believed else last["exact"] + passed
    skipped = exact - last["exact"] - passed
    now, jump = int(exact // 60 * 60), ""
    if abs(skipped) > PLAY_S:
        jump = f"the clock jumped by {skipped / 60:+.0f} minutes"
        memory.replan = "the clock jumped"
        ran_s = round(passed / 60) * 60
    else:
        now = max(now, memory.time)
        ran_s = now - memory.time
    _shift_outputs(memory, skipped)
    if skipped < -PLAY_S:
        _go_back(memory, site, now, leap if came_back else None)
        leap = None
    elif believed and (jump or now - memory.time > SUSPECT_GAP_S):
        leap = {"time": memory.time, "to": now, "states": memory.states}
    memory.clock = {"wall": wall, "ticks": ticks, "boot": boot, "exact": exact}
    memory.clock["trusted"] = wall if believed else last["trusted"]
    if leap and exact < leap["to"] + DAY:
        memory.clock["before_leap"] = leap
    doubt = ""
    if not believed:
        doubt = (
            f"the clock says {iso(wall)}, but a cycle ran at {iso(last['trusted'])}: baseline rules run by "
        )
        doubt += "elapsed time until it is set; if it is right, run once with --trust-clock"
    return Timing(clock, now, min(ran_s, LONGEST_ACCOUNTED_S), exact - ticks, doubt, jump)


def _shift_outputs(memory: Memory, seconds: float) -> None:
    """Time that the clock skipped does not count towards a minimum time."""
    for output in memory.outputs.values() if abs(seconds) > 1 else ():
        output.changed_at += seconds
        output.writes = [written + seconds for written in output.writes]
        if output.renewed_at is not None:
            output.renewed_at += seconds
        if output.attempt:
            output.attempt = output.attempt[0], output.attempt[1] + seconds


def _go_back(memory: Memory, site: Site, now: int, leap: dict[str, object] | None) -> None:
    """Keep today's counters; add those from before a leap into the future, if that was today too."""
    today = int(site.steps(now, now + 1).day[0])
    earlier = leap["states"] if leap else {}
    assert isinstance(earlier, dict)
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
