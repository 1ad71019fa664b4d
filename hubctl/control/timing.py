"""What time it is, on a board whose clock may be wrong at boot and jump later."""

from typing import NamedTuple, Protocol

from hubctl.clock import DAY, HOUR, iso
from hubctl.control.memory import ClockMemory, Leap

TOLERANCE_S = 120  # clocks may disagree by this much
LONGEST_ACCOUNTED_S = 2 * DAY
SUSPECT_GAP_S = 12 * HOUR


class Clock(Protocol):
    def wall(self) -> float: ...

    def ticks(self) -> float:
        """Seconds that never jump, since `boot`."""

    def boot(self) -> str:
        """Names the present boot; empty where ticks cannot be compared between runs."""

    def synchronised(self) -> bool: ...

    def sleep(self, seconds: float) -> None: ...


class TrialClock:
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
    """A cycle's time, and what has become of the clock since the last."""

    now: int  # on the minute, so that cron's jitter never shows in a quota
    ran_s: int  # how long the outputs have stood since the last cycle
    exact: float
    offset: float = 0.0  # from the clock's ticks to our time
    doubt: str = ""  # why the clock is not believed
    skipped_s: float = 0.0  # by a jump of the clock; negative if it went back
    unproven_s: float = 0.0  # that the clock says have passed before this boot
    leap_began: bool = False
    leap_undone: bool = False

    @property
    def jumped(self) -> bool:
        return abs(self.skipped_s) > TOLERANCE_S

    def by(self, clock: Clock) -> float:
        """Our time at this moment."""
        return clock.ticks() + self.offset


def reckon(memory: ClockMemory, clock: Clock, cycle_s: int, trust: bool = False) -> Timing:
    """Judge the clock against the last cycle's, and remember it for the next."""
    wall, ticks, boot = clock.wall(), clock.ticks(), clock.boot()
    if memory.time is None:
        timing = Timing(_minute(wall), 0, wall, wall - ticks)
    else:
        timing = _since(memory, wall, ticks, boot, cycle_s, vouched_for=trust or clock.synchronised())
        memory.leap = _open_leap(memory, timing)
    memory.time, memory.cycle_s, memory.exact = timing.now, cycle_s, timing.exact
    memory.wall, memory.ticks, memory.boot = wall, ticks, boot
    if not timing.doubt:
        memory.trusted = wall
    return timing


def _minute(instant: float) -> int:
    return int(instant // 60 * 60)


def _since(last: ClockMemory, wall: float, ticks: float, boot: str, cycle_s: int, vouched_for: bool) -> Timing:
    assert last.time is not None
    passed_s = _passed_s(last, wall, ticks, boot, cycle_s)
    expected = last.exact + passed_s
    leap_undone = last.leap is not None and _undoes(last.leap, wall, expected)
    believed = wall >= last.trusted - TOLERANCE_S or leap_undone or vouched_for
    exact = wall if believed else expected
    skipped_s = exact - expected
    rebooted = bool(boot) and boot != last.boot
    unproven_s = max(0.0, passed_s - ticks) if rebooted else 0.0

    if abs(skipped_s) > TOLERANCE_S:
        now, ran_s = _minute(exact), round(passed_s / 60) * 60
    else:
        now = max(_minute(exact), last.time)
        ran_s = now - last.time
    suspect = skipped_s > TOLERANCE_S or unproven_s > cycle_s + TOLERANCE_S or passed_s > SUSPECT_GAP_S
    doubt = ""
    if not believed:
        doubt = f"the clock says {iso(wall)}, but a cycle ran at {iso(last.trusted)}: baseline rules run by "
        doubt += "elapsed time until it is set; if it is right, run once with --trust-clock"
    leap_began = believed and suspect and skipped_s >= -TOLERANCE_S
    ran_s = min(ran_s, LONGEST_ACCOUNTED_S)
    return Timing(now, ran_s, exact, exact - ticks, doubt, skipped_s, unproven_s, leap_began, leap_undone)


def _passed_s(last: ClockMemory, wall: float, ticks: float, boot: str, cycle_s: int) -> float:
    """Seconds since the last cycle, by the best witness that there is."""
    if boot and boot == last.boot:
        return ticks - last.ticks
    by_wall_s = wall - last.wall
    was_believed = last.trusted == last.wall
    if by_wall_s >= 0 and (was_believed or by_wall_s <= HOUR):
        return by_wall_s
    return cycle_s


def _undoes(leap: Leap, wall: float, expected: float) -> bool:
    """Whether the clock is back where it would be had it not leapt ahead."""
    within_the_leap = leap.time - TOLERANCE_S <= wall < leap.to - TOLERANCE_S
    return within_the_leap or abs(expected - leap.by - wall) < 5 * TOLERANCE_S


def _open_leap(last: ClockMemory, timing: Timing) -> Leap | None:
    """A leap stays open for a day, or until the clock goes back."""
    assert last.time is not None
    if timing.leap_began:
        began = last.leap.time if last.leap else last.time
        return Leap(began, timing.now, timing.skipped_s + timing.unproven_s)
    if last.leap and timing.skipped_s >= -TOLERANCE_S and timing.exact < last.leap.to + DAY:
        return last.leap
    return None
