"""What the controller concludes about an output from its read-back: when it changed, why, and what it was before."""

import pytest

from hubctl.control.memory import OutputMemory
from hubctl.control.outputs import observe
from hubctl.control.timing import Timing
from tests.control.bench import Bench, load
from tests.control.rules.test_chargers import garage
from tests.control.rules.test_inverters import POINT, calls, home
from tests.control.rules.test_short_runs import PUMP, START, tunnel
from tests.sites import at, battery

NOON = at("12:00")
FIVE_MINUTES_ON = Timing(NOON, 300, NOON)


def seen(bench, found, timing=FIVE_MINUTES_ON, **remembered):
    """The only output's memory after one read-back, and what was observed."""
    (name,) = bench.wiring.channels
    output = OutputMemory(**remembered)
    return output, observe(bench.wiring, {name: found}, {name: output}, timing, history_lost=False)


def relay(point="a.relay1", **output):
    return Bench({"pump": load(point, **output)})


def test_a_jump_of_the_clock_moves_every_remembered_time_and_a_boot_restarts_minimum_times():
    times = {"changed_at": 1, "touched_at": 2, "attempted_at": 3, "renewed_at": NOON, "stop_put_off_at": 5}
    times |= {"run_ends_at": NOON + 6, "stuck_at": 7}
    jump = FIVE_MINUTES_ON._replace(skipped_s=1000, unproven_s=50)
    output, _ = seen(relay(), 1, jump, value=1, writes=[8], **times)
    assert [getattr(output, key) - time for key, time in times.items()] == [1050] * 3 + [1000] * 4
    assert output.writes == [1008]


@pytest.mark.parametrize(("skipped_s", "moved_s"), [(1, 0), (-1.5, -1.5)])
def test_a_seconds_jitter_moves_nothing(skipped_s, moved_s):
    output, _ = seen(relay(), 1, FIVE_MINUTES_ON._replace(skipped_s=skipped_s), value=1, changed_at=100)
    assert (output.changed_at, output.renewed_at) == (100 + moved_s, None)


@pytest.mark.parametrize(("point", "found"), [("a.relay1", 1), ("usb.relay1", None)])
def test_a_write_without_an_answer_that_landed_counts_from_the_minute_it_was_sent(point, found):
    output, observed = seen(relay(point), found, value=0, attempted=1, attempted_at=NOON - 290)
    assert observed.changes == {point: (0, NOON - 300)} and observed.completed == {point: 1}
    assert (output.value, output.changed_at, observed.surprises) == (1, NOON - 290, {})


def test_one_that_did_not_land_is_no_change():
    output, observed = seen(relay(), 0, value=0, attempted=1, attempted_at=NOON - 290)
    assert (observed.changes, observed.completed, output.value, output.changed_at) == ({}, {}, 0, NOON)


@pytest.mark.parametrize(("was", "ago_s"), [(1, 3450), (0, 150)])
def test_after_a_gap_a_stop_by_hand_is_dated_early_and_a_start_late(was, ago_s):
    _, observed = seen(relay("plain.relay1"), 1 - was, Timing(NOON, 3600, NOON), value=was)
    assert observed.changes == {"plain.relay1": (was, NOON - ago_s)}
    assert observed.surprises["plain.relay1"].endswith(": switched by hand, or its board restarted")


@pytest.mark.parametrize(("touched_ago_s", "stopped_ago_s"), [(3000, 1980), (2000, 980), (900, 0)])
def test_a_timer_may_have_run_from_a_renewal_that_got_no_answer(touched_ago_s, stopped_ago_s):
    output, observed = seen(relay(), 0, value=1, renewed_at=NOON - 3000, touched_at=NOON - touched_ago_s)
    assert observed.changes == {"a.relay1": (1, NOON - 2040)} and output.changed_at == NOON - stopped_ago_s


@pytest.mark.parametrize(("renewed_ago_s", "value"), [(959, 1), (960, 0)])
def test_a_silent_inverted_relay_is_presumed_safe_once_its_lease_is_over(renewed_ago_s, value):
    assert seen(relay(invert=True), None, value=1, renewed_at=NOON - renewed_ago_s)[0].value == value


def test_only_an_output_with_a_timeout_that_we_do_not_set_has_that_blamed():
    assert "timeout" not in str(seen(relay(), 0, value=1, renewed_at=NOON - 300)[1].surprises)
    assert "its own timeout ran out" in str(seen(garage(), 6, value=10)[1].surprises)


@pytest.mark.parametrize(("idle", "renewed_ago_s", "still"), [(True, 300, True), (True, 999, False), (False, 9, False)])
def test_a_silent_battery_is_held_for_as_long_as_its_timer_runs(idle, renewed_ago_s, still):
    assert seen(home(), None, value=0, idle=idle, renewed_at=NOON - renewed_ago_s)[0].idle is still


def test_a_hold_that_ends_early_is_not_blamed_on_the_timer():
    bench = home()
    calls(bench, 0)
    assert bench.last.board.written[0].read_back == 0
    assert "inverter timed out" in seen(bench, 0, value=0, idle=True, renewed_at=NOON - 300)[1].surprises[POINT]


@pytest.mark.parametrize(
    ("found", "since_end_s", "value", "under_way", "surprise"),
    [(0, -6, 0, False, True), (0, -5, 0, False, False), (1, 5, 1, True, False), (1, 6, 1, False, True),
     (None, 5, 1, True, False), (None, 6, 0, False, False)],
)  # fmt: skip
def test_a_boards_timer_may_be_five_seconds_out(found, since_end_s, value, under_way, surprise):
    output, observed = seen(tunnel(), found, value=1, run_ends_at=NOON - since_end_s)
    assert (output.value, output.run_ends_at is not None, bool(observed.surprises)) == (value, under_way, surprise)


def test_a_short_run_is_counted_to_the_minute_and_its_pause_from_its_latest_end():
    output, observed = seen(tunnel(), 0, value=1, run_ends_at=NOON - 170)
    assert observed.changes == {"a.relay1": (1, NOON - 180)} and output.changed_at == NOON - 165


def test_a_short_run_is_timed_whatever_stands_before_it_and_never_beyond_its_max():
    bench = Bench({"fan": load("a.relay2"), "pump": PUMP | {"switch": "a.relay1"}})
    bench.tell(pump=START, fan=0)
    assert ("write", "a.relay1", 1, 120) in bench.boards.calls
    assert tunnel(max=0).tell(pump=START) == [0]


def test_a_battery_is_held_whatever_stands_before_it():
    bench = Bench({"fan": load("a.relay2"), "store": battery(setpoint=POINT)})
    assert ("idle", 0) in calls(bench, 0)


def test_a_set_point_that_an_override_changes_keeps_no_mark_of_having_started_it():
    bench = garage()
    bench.tell(car={"power_kw": 6.9})
    bench.override("car", 11)
    bench.cycle()
    assert not bench.memory.outputs["alfen.current_limit"].unplanned


def test_a_short_run_is_remembered_before_it_is_started():
    bench, remembered = tunnel(), []
    bench.remember = lambda: remembered.append(bench.memory.outputs["a.relay1"].run_ends_at)
    bench.tell(pump=START)
    assert remembered == [None, at("00:02")]


def test_a_short_run_that_an_override_takes_over_is_logged():
    bench = tunnel()
    bench.tell(pump=START)
    bench.clock.now -= 240
    bench.override("pump", 1)
    assert [each.wish.rank.name for each in bench.cycle().board.written] == ["OVERRIDE"]


def test_a_renewal_moves_the_time_at_which_a_silent_relay_is_presumed_safe():
    bench = relay()
    bench.tell(pump=1)
    bench.run(3)
    bench.boards.faults["a"] = "silent"
    assert [bench.cycle() and bench.memory.outputs["a.relay1"].value for _ in range(4)] == [1, 1, 1, 0]


def test_a_write_that_is_not_followed_is_named_with_its_value():
    bench = relay()
    bench.boards.faults["a"] = "deaf"
    bench.tell(pump=1)
    assert bench.alarms == {"hardware:a": "a.relay1: was told on, acknowledged it, and did not follow"}


def test_an_inverted_relay_without_read_back_is_taken_to_obey():
    bench = relay("usb.relay1", invert=True)
    assert bench.tell(pump=1) == [1] and bench.memory.outputs["usb.relay1"].value == 1


def test_a_wait_is_named_in_minutes():
    bench = relay(min_on="2h")
    bench.tell(pump=1)
    bench.tell(pump=0)
    assert bench.last.waiting == {"a.relay1": "its minimum on time has 115 min to run"}
    assert bench.memory.orders.why["pump"] == "its minimum on time has 115 min to run"


def test_starts_are_staggered_to_the_second_and_a_set_point_takes_no_turn():
    devices = {"one": load("a.relay1"), "two": load("a.relay2"), "store": battery(setpoint="dials.power")}
    bench = Bench(devices, control={"stagger": "1s"})
    bench.tell(one=1, two=1, store={"power_kw": 1})
    assert [when - at("00:00") for when, _, _ in bench.boards.sent] == [0, 1, 1]
    logged = [(each.time - at("00:00"), each.channel.name, each.wish.value) for each in bench.last.board.written]
    assert logged == [(0, "a.relay1", 1), (1, "a.relay2", 1), (1, "dials.power", 1)]


def test_a_held_battery_that_ignores_a_new_power_is_still_held():
    bench = home()
    calls(bench, 0)
    bench.boards.faults["hybrid"] = "deaf"
    calls(bench, 3)
    assert bench.memory.outputs[POINT].idle


@pytest.mark.parametrize(("output", "expected"), [({"min_on": "10min"}, [[1], [1], [0]]), ({}, [[0]] * 3)])
def test_a_relay_that_is_on_at_the_very_first_cycle_gets_its_own_minimum_time(output, expected):
    bench = Bench({"pump": load("a.relay1", **output) | {"min_on": "2h"}})
    bench.boards.values["a.relay1"] = 1.0
    bench.plan(pump=0)
    assert bench.run(3) == expected
