"""Wrong clocks, and the cycles on either side of a jump."""

import pytest

from hubctl.control.memory import ClockMemory, Leap
from hubctl.control.timing import reckon
from tests.control.bench import Bench, load
from tests.control.rig import BoardClock
from tests.sites import at

NOON, HOUR, DAY = at("12:00"), 3600, 86400


def after(seconds, error=0, rebooted=False, memory=None, clock=None, **more):
    """The timing of a cycle some true seconds after one at noon, or after the last one on the same memory."""
    if memory is None:
        memory, clock = ClockMemory(), BoardClock(NOON)
        assert reckon(memory, clock, 300)[:3] == (NOON, 0, NOON)
    clock.now, clock.error = clock.now + seconds, error
    clock.booted = clock.now - 60 if rebooted else clock.booted
    return reckon(memory, clock, 300, **more), {"memory": memory, "clock": clock}


def test_jitter_shows_in_no_quota():
    timing, same = after(347)
    assert (timing.now, timing.ran_s, timing.exact, timing.jumped, timing.leap_began) == (
        NOON + 300,
        300,
        NOON + 347,
        False,
        False,
    )
    assert timing.by(same["clock"]) == NOON + 347 and same["memory"].cycle_s == 300


@pytest.mark.parametrize("error", [-120, 120])
def test_a_small_correction_is_no_jump_and_time_never_runs_backwards(error):
    timing, _ = after(30, error)
    assert (timing.jumped, timing.doubt, timing.now) == (False, "", max(NOON, NOON + error))


def test_a_jump_ahead_counts_only_the_time_that_passed_and_stays_open_for_a_day():
    timing, same = after(300, 121)
    assert (timing.ran_s, timing.skipped_s, timing.jumped, timing.leap_began) == (300, 121, True, True)
    assert same["memory"].leap == Leap(NOON, NOON + 420, 121)
    for _ in range(2):
        assert not after(11 * HOUR, 121, **same)[0].leap_began and same["memory"].leap
    assert not after(2 * HOUR, 121, **same)[0].leap_began and same["memory"].leap is None


def test_a_second_leap_keeps_the_time_from_before_the_first():
    _, same = after(300, HOUR)
    after(300, 3 * HOUR, **same)
    assert same["memory"].leap == Leap(NOON, NOON + 3 * HOUR + 600, 2 * HOUR)


@pytest.mark.parametrize("later_s", [300, 11 * HOUR])
def test_a_clock_that_comes_back_from_a_leap_is_believed(later_s):
    _, same = after(300, 5 * HOUR)
    after(later_s, 5 * HOUR, **same)
    timing, _ = after(300, 0, **same)
    assert (timing.doubt, timing.leap_undone, timing.leap_began, timing.skipped_s) == ("", True, False, -5 * HOUR)
    assert same["memory"].leap is None


@pytest.mark.parametrize(("error", "believed"), [(2 * HOUR, True), (-HOUR, False)])
def test_any_time_within_a_leap_is_believed_but_none_from_before_it(error, believed):
    _, same = after(300, 5 * HOUR)
    assert bool(after(300, error, **same)[0].doubt) != believed


def test_a_clock_in_the_past_is_doubted_and_time_goes_by_the_ticks():
    timing, same = after(900, -DAY, rebooted=True)
    assert (timing.now, timing.ran_s, timing.jumped) == (NOON + 300, 300, False) and "--trust-clock" in timing.doubt
    assert after(600, -DAY, **same)[0][:2] == (NOON + 900, 600)
    assert after(1800, -DAY, rebooted=True, **same)[0][:2] == (NOON + 2700, 1800)
    assert after(2 * HOUR, -DAY, rebooted=True, **same)[0][:2] == (NOON + 3000, 300)
    timing, _ = after(300, -DAY, trust=True, **same)
    assert (timing.doubt, timing.now) == ("", same["clock"].wall())


def test_a_synchronised_clock_is_believed():
    _, same = after(300)
    same["clock"].synchronised = lambda: True
    assert after(300, -DAY, **same)[0].doubt == ""


@pytest.mark.parametrize(("off_s", "suspect"), [(480, False), (481, True)])
def test_time_before_this_boot_is_unproven(off_s, suspect):
    timing, same = after(off_s, rebooted=True)
    assert (timing.unproven_s, timing.leap_began) == (off_s - 60, suspect)
    assert not suspect or same["memory"].leap.by == off_s - 60


def test_a_long_gap_is_suspect_and_two_days_of_it_are_accounted():
    assert not after(12 * HOUR)[0].leap_began
    timing, _ = after(9 * DAY)
    assert (timing.leap_began, timing.ran_s) == (True, 2 * DAY)


def on_board_clock(devices, **tables):
    bench = Bench(devices, **tables)
    bench.clock = bench.boards.clock = BoardClock(bench.clock.now)
    return bench


@pytest.mark.parametrize("error", [5 * HOUR, -5 * HOUR])
def test_a_jump_neither_shortens_nor_stretches_a_minimum_time_and_causes_a_plan(error):
    bench = on_board_clock({"load": load("a.relay1", min_on="20min")}, start="10:00")
    bench.clock.synchronised = lambda: True
    bench.tell(load=1)
    bench.tell(load=0)
    bench.clock.error = error
    assert bench.cycle().choice.reason == "the clock jumped"
    assert bench.run(2) == [[1], [0]] and bench.last.observed.surprises == {}


def test_a_reboot_proves_no_pause():
    bench = on_board_clock({"load": load("plain.relay1", min_off="20min")})
    bench.tell(load=1)
    bench.tell(load=0)
    bench.clock.now += HOUR
    bench.clock.booted = bench.clock.now - 300
    bench.plan(load=1)
    assert bench.run(4) == [[0], [0], [0], [1]]


def test_a_jump_freezes_no_sensor_and_excuses_no_wild_reading():
    guard = {"sensor": "probe.temp", "on_above": 30, "frozen_after": "1h"}
    bench = on_board_clock({"vent": load("a.relay1", guard=guard)})
    bench.tell(vent=0)
    bench.clock.error = 9 * HOUR
    assert bench.cycle().sensed.problems == {}
    bench.clock.error = 18 * HOUR
    assert bench.reading("probe.temp", 40) == [[0]]


def test_a_doubted_clock_leaves_the_baseline_in_control():
    bench = on_board_clock({"load": load("a.relay1")})
    bench.tell(load=1)
    bench.clock.error = -DAY
    assert (bench.run(1), bench.last.choice.source, list(bench.alarms)) == ([[0]], "baseline", ["clock"])
