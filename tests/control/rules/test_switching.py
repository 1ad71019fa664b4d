"""Limits, minimum times, shares and timers, judged at the boards."""

from itertools import pairwise

import pytest

from hubctl.control import tracking
from tests.control.bench import Bench, load
from tests.sites import at, battery

FROST = {"sensor": "probe.temp", "on_below": 5}


def test_starts_are_staggered_and_stops_are_not():
    bench = Bench({f"load{n}": load(f"a.relay{n}") for n in (1, 2, 3)}, control={"stagger": "5s"})
    bench.tell(load1=1, load2=1, load3=1)
    bench.tell(load1=0, load2=0, load3=0)
    assert [when - at("00:00") for when, *_ in bench.boards.history] == [0, 5, 10, 300, 300, 300]


def test_stops_go_before_starts():
    bench = Bench({"first": load("a.relay1"), "second": load("a.relay2")})
    bench.tell(first=0, second=1)
    bench.tell(first=1, second=0)
    assert [(point, value) for _, point, value, _ in bench.boards.history[1:]] == [("a.relay2", 0), ("a.relay1", 1)]


@pytest.mark.parametrize(
    ("output", "running", "abandoned"), [({}, 1, 0), ({"invert": True}, 0, 1), ({"safe": "on"}, 1, 1)]
)
def test_the_boards_timer_is_renewed_while_cycles_run_and_reaches_the_safe_state_after(output, running, abandoned):
    bench = Bench({"load": load("a.relay1", **output)})
    bench.plan(load=1)
    bench.run(12)
    assert bench.boards["a.relay1"] == running and len(bench.boards.sent) == (not output.get("invert"))
    bench.clock.now += 3600
    assert bench.boards["a.relay1"] == abandoned


def test_a_lease_of_0_arms_no_timer():
    bench = Bench({"load": load("a.relay1")}, control={"lease": "0s"})
    bench.tell(load=1)
    bench.cycle()
    assert bench.boards.timers == {}


@pytest.mark.parametrize("share", [0.1, 0.35, 0.8])
def test_a_share_becomes_periods_that_keep_their_minimum_times(share):
    bench = Bench({"heater": load("a.relay1", min_on="20min", min_off="10min")})
    bench.plan(heater=share)
    assert sum(on for (on,) in bench.run(120)) / 12 == pytest.approx(10 * share, abs=0.35)
    spells = [(on, until - since) for (since, on), (until, _) in pairwise(bench.changes("a.relay1"))]
    assert len(spells) > 3 and all(minutes >= (20 if on else 10) for on, minutes in spells)


def test_a_quarter_is_one_cycle_in_four():
    bench = Bench({"heater": load("a.relay1")})
    bench.plan(heater=0.25)
    assert [on for (on,) in bench.run(8)] == [0, 1, 0, 0, 0, 1, 0, 0]


def test_no_more_is_owed_than_a_run_and_a_pause():
    bench = Bench({"heater": load("a.relay1", min_on="10min", min_off="5min")})
    bench.plan(heater=0.5)
    bench.boards.faults["a"] = "deaf"
    bench.run(30)
    assert bench.memory.owed_s == {"a.relay1": 1200}
    bench.tell(heater=0)
    assert bench.memory.owed_s == {}


def test_time_under_a_guard_is_neither_owed_nor_paid():
    bench = Bench({"heater": load("a.relay1", guard=FROST)})
    bench.plan(heater=0.5)
    assert bench.reading("probe.temp", 4, 4, 4, 4, 7, 7) == [[1], [1], [1], [1], [1], [0]]


@pytest.mark.parametrize(("wish", "written"), [(4.0, 3), (-9.0, -5), (float("nan"), 0), (1.5, 1.5)])
def test_hard_limits_hold_whatever_is_asked(wish, written):
    bench = Bench({"store": battery(setpoint={"point": "dials.power", "max": 3})})
    bench.boards.set("dials.power", 1)
    assert bench.tell(store={"power_kw": wish}) == [written]


def test_minimum_times_hold_to_the_cycle():
    bench = Bench({"load": load("a.relay1", min_on="15min", min_off="20min")})
    assert [bench.tell(load=on)[0] for on in (1, 0, 0, 0, 1, 1, 1, 1)] == [1, 1, 1, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(("least", "stopped_at"), [("345s", 5.75), ("346s", 10)])
def test_a_minimum_time_that_is_nearly_over_is_waited_out(least, stopped_at):
    bench = Bench({"load": load("a.relay1", min_on=least)})
    for on in (1, 0, 0):
        bench.tell(load=on)
    assert bench.changes("a.relay1") == [(0, 1), (stopped_at, 0)]


@pytest.mark.parametrize("by", ["guard", "override", "safe"])
def test_nothing_cuts_a_pause_short(by):
    bench = Bench({"heater": load("a.relay1", min_off="20min", guard=FROST, safe="on")})
    bench.boards.set("probe.temp", 7)
    bench.tell(heater=1)
    bench.tell(heater=0)
    bench.held_safe = by == "safe"
    bench.boards.set("probe.temp", 4 if by == "guard" else 7)
    if by == "override":
        bench.override("heater", 1)
    assert bench.run(1) == [[0]] and bench.last.waiting == {"a.relay1": "its minimum off time has 15 min to run"}
    assert bench.run(3) == [[0], [0], [1]] and bench.last.waiting == {}


@pytest.mark.parametrize("by", ["guard", "override", "safe"])
def test_safety_cuts_a_run_short(by):
    bench = Bench({"heater": load("a.relay1", min_on="3h", guard={"sensor": "probe.temp", "off_above": 22})})
    bench.tell(heater=1)
    bench.held_safe = by == "safe"
    bench.boards.set("probe.temp", 23 if by == "guard" else 20)
    if by == "override":
        bench.override("heater", 0)
    assert bench.run(1) == [[0]]


@pytest.mark.parametrize("by", ["hand", "override"])
@pytest.mark.parametrize(("own", "expected"), [({}, 0), ({"min_on": "1h"}, 1)])
def test_an_unplanned_run_owes_only_the_relays_own_minimum(by, own, expected):
    bench = Bench({"lights": load("plain.relay1", **own) | {"min_on": "3h"}})
    bench.tell(lights=0)
    bench.boards.set("plain.relay1", by == "hand")
    if by == "override":
        bench.override("lights", 1, seconds=300)
        assert bench.run(1) == [[1]]
    assert bench.run(1) == [[expected]]


def test_a_planned_run_owes_the_devices_minimum_even_after_an_unplanned_one():
    bench = Bench({"lights": load("plain.relay1") | {"min_on": "10min"}})
    bench.tell(lights=0)
    bench.boards.set("plain.relay1", 1)
    assert [bench.tell(lights=on)[0] for on in (0, 1, 0, 0)] == [0, 1, 1, 0]


@pytest.mark.parametrize(("lost", "expected"), [(False, [[0], [0], [0]]), (True, [[1], [1], [0]])])
def test_a_load_found_running_has_its_devices_minimum_only_if_history_was_lost(lost, expected):
    bench = Bench({"load": load("plain.relay1") | {"min_on": "10min"}})
    bench.boards.set("plain.relay1", 1)
    bench.history_lost = lost
    bench.plan(load=0)
    assert bench.run(3) == expected


def test_a_start_of_unknown_outcome_is_followed_by_a_whole_pause():
    bench = Bench({"load": load("a.relay1", min_off="10min")})
    bench.boards.faults["a"] = "lossy"
    assert bench.tell(load=1) == [1]
    bench.boards.faults.clear()
    bench.boards.reboot("a")
    assert bench.run(3) == [[0], [0], [1]]


def test_a_write_that_got_no_answer_counts_from_when_it_was_sent():
    bench = Bench({"load": load("a.relay1", min_on="10min")})
    bench.boards.faults["a"] = "lossy"
    bench.tell(load=1)
    assert bench.alarms == {"hardware:a": "a.relay1: no reply"} and not bench.last.board.written[0].ok
    bench.boards.faults.clear()
    assert bench.tell(load=0) == [1]
    assert (bench.last.observed.completed, bench.last.observed.surprises) == ({"a.relay1": 1}, {})
    assert bench.memory.estimate.states["load"]["today_h"] == pytest.approx(5 / 60)
    assert bench.run(1) == [[0]]


def test_a_value_that_was_asked_for_before_is_written_again_after_an_unanswered_write():
    bench = Bench({"load": load("plain.relay1")})
    bench.tell(load=1)
    bench.boards.faults["plain"] = "lossy"
    bench.tell(load=0)
    bench.boards.faults.clear()
    assert bench.tell(load=1) == [1]


def test_a_write_that_is_not_followed_is_an_alarm_and_is_tried_again():
    bench = Bench({"load": load("a.relay1", invert=True)})
    bench.boards.faults["a"] = "deaf"
    bench.tell(load=0)
    assert bench.alarms == {"hardware:a": "a.relay1: was told off, acknowledged it, and did not follow"}
    assert [(each.ok, each.read_back) for each in bench.last.board.written] == [(False, 1)]
    bench.boards.faults.clear()
    assert bench.run(1) == [[0]] and [(each.ok, each.read_back) for each in bench.last.board.written] == [(True, 0)]


def test_a_relay_that_cannot_be_read_is_stopped_but_not_started_nor_renewed():
    bench = Bench({"on": load("a.relay1"), "off": load("a.relay2"), "stays": load("a.relay3")})
    bench.tell(on=0, off=1, stays=1)
    bench.boards.faults["a"] = "mute"
    assert bench.tell(on=1, off=0) == [0, 0, 1] and bench.last.waiting["a.relay1"] == "its state cannot be read"
    assert bench.run(3)[-1] == [0, 0, 0]


def test_a_board_without_read_back_is_told_again_in_every_cycle():
    bench = Bench({"load": load("usb.relay1", min_on="10min")})
    assert bench.tell(load=1) == [1] and len(bench.last.board.written) == 1
    bench.boards.reboot("usb")
    assert bench.run(1) == [[1]] and bench.last.board.written == [] and bench.alarms == {}
    assert bench.tell(load=0) == [0]


@pytest.mark.parametrize(("before", "given_min"), [(1, 12.5), (0, 2.5)])
def test_a_switch_by_hand_counts_from_halfway_through_the_cycle(before, given_min):
    bench = Bench({"load": load("plain.relay1")})
    bench.plan(load=before)
    bench.run(3)
    bench.boards.set("plain.relay1", 1 - before)
    bench.cycle()
    assert bench.memory.estimate.states["load"]["today_h"] * 60 == pytest.approx(given_min)
    assert "switched by hand" in bench.last.observed.surprises["plain.relay1"]


@pytest.mark.parametrize("silent", [False, True])
def test_a_timer_that_ran_out_ends_the_run_then_and_begins_a_pause(silent):
    bench = Bench({"load": load("a.relay1", min_off="20min")})
    bench.tell(load=1)
    bench.clock.now = at("00:30")
    bench.boards.faults = {"a": "silent"} if silent else {}
    bench.cycle()
    assert bench.memory.estimate.states["load"]["today_h"] * 60 == pytest.approx(16)
    assert bench.last.observed.surprises == {"a.relay1": "went from on to off: its own timer ran out"}
    bench.boards.faults.clear()
    bench.run(6)
    assert bench.changes("a.relay1") == [(0, 1), (16, 0), (55 if silent else 40, 1)]


def test_a_fault_of_our_own_ends_in_the_safe_state_but_keeps_min_on_and_guards(monkeypatch):
    devices = {"lights": load("a.relay1", min_on="10min"), "pump": load("a.relay2", safe="on")}
    bench = Bench(devices | {"heater": load("a.relay3", guard=FROST)})
    bench.boards.set("probe.temp", 4)
    bench.tell(lights=1, pump=0, heater=0)
    bench.may_fail = True
    monkeypatch.setattr(tracking.Tracker, "track", lambda *_: 1 / 0)
    assert bench.run(2) == [[1, 1, 1], [0, 1, 1]]
    assert bench.last.choice.source == "safe" and "ZeroDivisionError" in bench.alarms["safe"]


def test_a_whole_share_owes_nothing_and_a_part_owes_exactly_the_rest():
    bench = Bench({"heater": load("a.relay1", min_off="10min")})
    assert [bench.tell(heater=share) for share in (0.4, 0.05, 0.06)] == [[0], [0], [1]]
    assert bench.memory.owed_s == {"a.relay1": pytest.approx(-147)}
    assert [bench.tell(heater=share) for share in (0, 1)] == [[0], [0]] and bench.memory.owed_s == {}
    assert bench.tell(heater=0.499) == [0]
