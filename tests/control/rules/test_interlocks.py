"""only_with and never_with, and which wish wins across them."""

import pytest

from tests.control.bench import Bench, load

FROST = {"sensor": "probe.temp", "on_below": 5}
HOT = {"sensor": "probe.temp", "off_above": 22}


def rivals(heater=None, fan=None):
    return Bench(
        {"heater": load("a.relay1", never_with="b.relay1", **heater or {}), "fan": load("b.relay1", **fan or {})}
    )


def dosing(board="b", doser=None, pump=None):
    """A doser that runs only with a pump on another board."""
    return Bench(
        {"pump": load("a.relay1", **pump or {}), "doser": load(f"{board}.relay1", only_with="a.relay1", **doser or {})}
    )


def test_of_two_rivals_that_the_plan_wants_the_running_one_stays():
    bench = rivals()
    assert bench.tell(heater=0, fan=1) == bench.tell(heater=1, fan=1) == [0, 1]
    assert bench.memory.orders.why["heater"] == "interlock: b.relay1 is to be on"
    assert bench.tell(heater=1, fan=0) == bench.tell(heater=1, fan=1) == [1, 0]


@pytest.mark.parametrize("fault", ["deaf", "silent"])
def test_a_rival_must_be_seen_to_be_off(fault):
    bench = rivals()
    bench.tell(heater=0, fan=1)
    bench.boards.faults["b"] = fault
    assert bench.tell(heater=1, fan=0) == [0, 1]
    assert bench.last.waiting["a.relay1"] == "interlock: b.relay1 is not known to be off"
    bench.boards.faults.clear()
    assert bench.run(1) == [[1, 0]]


def test_a_rival_that_is_started_by_hand_is_stopped_whatever_its_min_on():
    bench = rivals(fan={"min_on": "1h"})
    bench.tell(heater=1, fan=0)
    bench.boards.set("b.relay1", 1)
    assert bench.run(1) == [[1, 0]]


def test_beside_a_rival_that_will_not_stop_the_other_stops_with_its_dependants():
    devices = {"heater": load("a.relay1", never_with="b.relay1", min_on="1h"), "fan": load("b.relay1")}
    bench = Bench(devices | {"valve": load("a.relay2", only_with="a.relay1")})
    bench.tell(heater=1, fan=0, valve=1)
    bench.boards.set("b.relay1", 1)
    bench.boards.faults["b"] = "deaf"
    assert bench.run(1) == [[0, 1, 0]]


def test_a_rival_that_cannot_be_read_stops_nothing():
    bench = rivals()
    bench.tell(heater=1, fan=0)
    bench.boards.faults["b"] = "silent"
    assert bench.run(2)[-1] == [1, 0]


def test_a_frost_guard_outranks_an_override_of_its_rival():
    bench = rivals(heater={"guard": FROST}, fan={"min_on": "3h"})
    bench.plan(heater=0, fan=0)
    bench.override("fan", 1)
    assert bench.reading("probe.temp", 7, 4, 4, 7) == [[0, 1], [1, 0], [1, 0], [0, 1]]


def test_an_override_that_a_guard_overrules_is_told_why():
    bench = rivals(heater={"guard": FROST})
    bench.override("fan", 1)
    bench.reading("probe.temp", 4)
    assert bench.last.waiting == {"b.relay1": "interlock: a.relay1 is to be on"}


def test_an_override_stops_its_planned_rival_and_starts_its_partner():
    devices = {"heater": load("a.relay1", never_with="a.relay2", only_with="a.relay3")}
    bench = Bench(devices | {"vent": load("a.relay2", min_on="3h"), "fan": load("a.relay3")})
    assert bench.tell(heater=0, vent=1, fan=0) == [0, 1, 0]
    bench.override("heater", 1)
    assert bench.run(1) == [[1, 0, 1]] and bench.memory.orders.why["fan"] == "for a.relay1"


def test_a_guard_starts_a_chain_of_partners_and_stops_their_rivals():
    devices = {
        "heater": load("a.relay1", only_with="a.relay2", guard=FROST),
        "pump": load("a.relay2", only_with="a.relay3"),
    }
    bench = Bench(devices | {"valve": load("a.relay3"), "drain": load("a.relay4", never_with="a.relay3", min_on="3h")})
    bench.plan(heater=0, pump=0, valve=0, drain=1)
    bench.override("pump", 0)
    assert bench.reading("probe.temp", 7, 4) == [[0, 0, 0, 1], [1, 1, 1, 0]]
    assert [point for _, point, *_ in bench.boards.history[-4:]] == ["a.relay4", "a.relay3", "a.relay2", "a.relay1"]


def test_a_partner_in_per_cent_keeps_its_own_level_or_is_started_at_its_most():
    fan = load(point="dials.level", max=80)
    bench = Bench({"heater": load("a.relay1", only_with="dials.level", guard=FROST), "fan": fan})
    bench.boards.set("probe.temp", 4)
    assert bench.tell(heater=0, fan=0) == [1, 80]
    assert bench.tell(fan=0.4) == [1, 40]


@pytest.mark.parametrize(
    ("heater", "fan", "why"),
    [
        ({"only_with": "probe.contact"}, {}, "probe.contact is not on"),
        ({"only_with": "a.relay2"}, {"guard": {"sensor": "probe.temp", "off_below": 5}}, "a.relay2 is to be off"),
        ({"only_with": "a.relay2"}, {"max": 0}, "a.relay2 has a max of 0"),
        ({"never_with": "a.relay8"}, {}, "a.relay8 is on"),
    ],
)
def test_a_guard_that_cannot_get_its_way_stops_no_rival_and_is_an_alarm(heater, fan, why):
    devices = {"heater": load("a.relay1", guard=FROST, **heater), "fan": load("a.relay2", **fan)}
    bench = Bench(devices | {"vent": load("a.relay3", never_with="a.relay1")})
    bench.boards.values |= {"probe.temp": 4, "a.relay8": 1}
    assert bench.tell(heater=0, fan=0, vent=1) == [0, 0, 1]
    assert bench.alarms == {"guard:a.relay1": f"a.relay1's guard wants it on, but: interlock: {why}"}


def test_partners_that_are_each_others_rivals_start_nothing():
    devices = {
        "mixer": load("a.relay1", only_with=["a.relay2", "a.relay3"]),
        "hot": load("a.relay2", never_with="a.relay3"),
    }
    bench = Bench(devices | {"cold": load("a.relay3")})
    bench.override("mixer", 1)
    assert bench.tell(mixer=0, hot=0, cold=0) == [0, 0, 0]


def test_a_partner_starts_first_and_stops_last():
    bench = dosing(doser={"min_on": "10min"})
    wishes = [(0, 1), (1, 1), (0, 1), (0, 1)]
    assert [bench.tell(pump=pump, doser=doser) for pump, doser in wishes] == [[0, 0], [1, 1], [1, 1], [0, 0]]
    order = [(point, value) for _, point, value, _ in bench.boards.history]
    assert order == [("a.relay1", 1), ("b.relay1", 1), ("b.relay1", 0), ("a.relay1", 0)]


def test_a_dependant_waits_for_its_partners_pause():
    bench = dosing(pump={"min_off": "10min"})
    assert [bench.tell(pump=on, doser=on) for on in (1, 0, 1)][-1] == [0, 0]
    assert bench.last.waiting["b.relay1"] == "interlock: a.relay1 is not on"


def test_a_guard_that_stops_a_partner_cuts_its_dependants_run_too():
    bench = dosing(doser={"min_on": "3h"}, pump={"guard": HOT})
    bench.plan(pump=1, doser=1)
    assert bench.reading("probe.temp", 20, 23) == [[1, 1], [0, 0]]


@pytest.mark.parametrize(("rule", "before"), [("only_with", 1), ("never_with", 0)])
def test_an_outside_point_stops_a_load_at_once_even_against_its_guard(rule, before):
    bench = Bench({"pump": load("a.relay1", min_on="3h", guard=FROST, **{rule: "probe.contact"})})
    bench.boards.set("probe.temp", 4)
    assert bench.reading("probe.contact", before, 1 - before) == [[1], [0]]


def test_a_partner_that_cannot_be_read_stops_its_dependant():
    bench = dosing(doser={"min_on": "3h"})
    bench.tell(pump=1, doser=1)
    bench.boards.faults["a"] = "silent"
    assert bench.run(1) == [[1, 0]]


def test_a_partner_whose_write_gets_no_answer_stops_its_dependant_in_the_same_cycle():
    fan = load("dials.level")
    bench = Bench({"heater": load("a.relay1", only_with="dials.level"), "fan": fan})
    bench.tell(heater=1, fan=0.4)
    bench.boards.faults["dials"] = "lossy"
    assert bench.tell(fan=0.6) == [0, 60]


def test_a_pump_stops_on_time_when_the_board_of_an_idle_dependant_fails():
    bench = dosing()
    bench.tell(pump=1, doser=0)
    bench.boards.faults["b"] = "silent"
    assert bench.tell(pump=0) == [0, 0] and list(bench.alarms) == ["hardware:b"]


@pytest.mark.parametrize("fault", ["silent", "deaf"])
@pytest.mark.parametrize(("board", "stopped_at", "alarmed"), [("plain", 10, True), ("b", 20, False)])
def test_a_pump_waits_for_a_stuck_dependants_timer_or_one_cycle_and_then_stops(fault, board, stopped_at, alarmed):
    bench = dosing(board)
    bench.tell(pump=1, doser=1)
    bench.boards.faults[board] = fault
    bench.plan(pump=0, doser=0)
    bench.run(8)
    assert bench.changes("a.relay1") == [(0, 1), (stopped_at, 0)]
    assert (f"interlock:{board}.relay1" in bench.alarms) == alarmed


def test_a_stuck_dependant_whose_timer_fails_too_holds_its_partner_for_one_lease():
    bench = dosing()
    bench.tell(pump=1, doser=1)
    bench.boards.faults["b"], bench.boards.timers = "deaf", {}
    bench.plan(pump=0, doser=0)
    bench.run(8)
    assert bench.changes("a.relay1") == [(0, 1), (25, 0)]


def test_each_stop_gets_its_own_wait():
    bench = dosing("plain")
    bench.tell(pump=1, doser=1)
    bench.boards.faults["plain"] = "deaf"
    assert [bench.tell(pump=on, doser=on)[0] for on in (0, 1, 1, 0, 0)] == [1, 1, 1, 1, 0]


def test_a_dependant_whose_start_got_no_answer_may_be_on():
    bench = dosing("plain")
    bench.boards.faults["plain"] = "lossy"
    bench.tell(pump=1, doser=1)
    bench.boards.faults["plain"] = "silent"
    assert bench.tell(pump=0, doser=0) == [1, 1]
    assert bench.last.waiting == {"a.relay1": "interlock: plain.relay1 may still be on"}


@pytest.mark.parametrize("by", ["guard", "override", "safe"])
def test_safety_does_not_wait_for_a_stuck_dependant(by):
    bench = dosing(pump={"guard": HOT})
    bench.tell(pump=1, doser=1)
    bench.boards.faults["b"] = "silent"
    bench.held_safe = by == "safe"
    bench.boards.set("probe.temp", 23 if by == "guard" else 20)
    if by == "override":
        bench.override("pump", 0)
    assert bench.run(1) == [[0, 1]] and "switch it off by hand" in bench.alarms["interlock:b.relay1"]


def test_two_that_need_each_other_can_still_be_stopped():
    bench = Bench({"left": load("a.relay1", only_with="a.relay2"), "right": load("a.relay2", only_with="a.relay1")})
    bench.boards.values |= {"a.relay1": 1, "a.relay2": 1}
    assert bench.tell(left=0, right=0) == [0, 0]


def test_an_interlock_outranks_safe():
    bench = Bench({"pump": load("a.relay1", safe="on", only_with="probe.contact")})
    bench.held_safe = True
    assert bench.run(1) == [[0]] and bench.last.waiting == {"a.relay1": "interlock: probe.contact is not on"}


def test_a_failed_partner_stops_its_dependant_at_once_and_the_other_writes_still_go_out():
    devices = {"idle": load("a.relay4"), "pump": load("b.relay1"), "doser": load("a.relay1", only_with="b.relay1")}
    bench = Bench(devices | {"fan": load("a.relay2")})
    bench.tell(idle=0, pump=1, doser=1, fan=0)
    bench.boards.faults["b"] = "silent"
    assert bench.tell(fan=1) == [0, 1, 0, 1]


def test_every_partner_is_looked_at_and_not_only_the_first():
    devices = {"doser": load("a.relay1", only_with=["a.relay8", "b.relay1"]), "pump": load("b.relay1", max=0)}
    bench = Bench(devices)
    bench.boards.values["a.relay8"] = 1.0
    bench.override("doser", 1)
    assert bench.run(1) == [[0, 0]] and bench.memory.orders.why["doser"] == "interlock: b.relay1 has a max of 0"


def test_a_rival_that_will_not_stop_ends_the_others_run_in_the_same_cycle_whatever_else_is_due():
    devices = {"idle": load("a.relay4"), "heater": load("a.relay1", never_with="b.relay1"), "fan": load("b.relay1")}
    bench = Bench(devices | {"lamp": load("a.relay2")})
    bench.tell(idle=0, heater=1, fan=0, lamp=0)
    bench.override("heater", 1)
    bench.boards.set("b.relay1", 1.0)
    bench.boards.faults["b"] = "deaf"
    assert bench.tell(lamp=1) == [0, 0, 1, 1]
