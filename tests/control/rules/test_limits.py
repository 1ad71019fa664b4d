"""The fuse and caps, and registers that wear."""

import pytest

from tests.control.bench import Bench, load
from tests.sites import at, battery

FUSE = {"import_limit_kw": 6, "meter": "probe.meter"}
CAP = {"import_cap_kw": 6, "meter": "probe.meter"}


def with_others(bench, *extra_kw):
    """The outputs after a cycle with each of some loads that only the meter sees."""
    found = []
    for kw in extra_kw:
        channels = bench.wiring.channels.values()
        kw += sum(bench.boards[each.name] * getattr(each.device, "power_kw", 1) for each in channels)
        found += bench.reading("probe.meter", kw)
    return found


def two_loads(grid, first=None, second=None):
    devices = {"second": load("a.relay1", 2, shed_order=2, **second or {}), "first": load("a.relay2", 3, **first or {})}
    bench = Bench(devices, grid=grid)
    bench.plan(first=1, second=1)
    return bench


@pytest.mark.parametrize(("grid", "word"), [(FUSE, "limit"), (CAP, "cap")])
def test_loads_are_shed_in_order_and_return_when_they_fit(grid, word):
    bench = two_loads(grid)
    assert with_others(bench, 0, 1, 1.1, 4, 4.1, 6.1) == [[1, 1], [1, 1], [1, 0], [1, 0], [0, 0], [0, 0]]
    assert (bench.alarms, bench.memory.orders.why["first"]) == ({}, f"shed to hold the import {word}")
    with_others(bench, 6.2)
    assert bench.alarms == {"limit": "import is 6.2 kW against a limit of 6 kW, and nothing more can give way"}
    assert with_others(bench, 0) == [[1, 1]]


def test_an_export_that_nothing_can_stop_is_an_alarm():
    bench = Bench({"lights": load("a.relay1")}, grid={"export_limit_kw": 2, "meter": "probe.meter"})
    with_others(bench, -3)
    assert bench.alarms == {"limit": "export is 3 kW against a limit of 2 kW, and nothing more can give way"}


def test_a_load_that_is_off_anyway_is_not_shed():
    bench = two_loads(FUSE)
    bench.plan(first=0)
    assert with_others(bench, 5) == [[0, 0]] and bench.memory.orders.why["first"] == "plan"


@pytest.mark.parametrize(("grid", "expected"), [(FUSE, [0, 0]), (CAP, [0, 1])])
def test_an_override_goes_last_and_only_for_the_fuse(grid, expected):
    bench = two_loads(grid)
    bench.override("first", 1)
    assert with_others(bench, 0, 2, 4) == [[1, 1], [0, 1], expected]


def test_a_load_that_its_guard_holds_on_is_not_shed_and_others_make_room_for_it():
    bench = two_loads(FUSE, first={"guard": {"sensor": "probe.temp", "on_below": 30}})
    bench.plan(first=0)
    assert with_others(bench, 2, 5) == [[0, 1], [0, 1]]


def test_shedding_waits_out_min_on_and_takes_the_next_load_meanwhile():
    bench = two_loads(FUSE, first={"min_on": "10min"})
    assert with_others(bench, 0, 2, 2) == [[1, 1], [0, 1], [1, 0]]


@pytest.mark.parametrize(("held_off", "expected"), [(False, [0, 1]), (True, [1, 0])])
def test_a_planned_stop_that_must_wait_frees_no_room(held_off, expected):
    bench = two_loads(FUSE, first={"min_on": "1h"})
    with_others(bench, 0)
    bench.plan(first=0)
    if held_off:
        bench.override("first", 0)
    assert with_others(bench, 2) == [expected]


def test_the_partner_of_a_load_that_must_run_is_not_counted_as_shed():
    devices = {"pump": load("a.relay1", 3), "doser": load("a.relay2", 0.1, only_with="a.relay1", min_on="1h")}
    bench = Bench(devices | {"lights": load("a.relay3", 2, shed_order=2)}, grid=FUSE)
    bench.plan(pump=1, doser=1, lights=1)
    assert with_others(bench, 0, 2) == [[1, 1, 1], [1, 1, 0]]


def test_a_freezer_is_never_shed_unless_the_profile_says_so():
    freezer = {
        "kind": "freezer",
        "power_kw": 1,
        "cooling_k_per_h": 11,
        "warming_k_per_h": 2,
        "temp_sensor": "probe.temp",
    }
    for order, expected in (({}, [1, 0]), ({"shed_order": 1}, [0, 1])):
        devices = {"freezer": freezer | {"switch": {"point": "a.relay1"} | order}}
        bench = Bench(devices | {"lights": load("a.relay2", 2, shed_order=2)}, grid=FUSE)
        bench.plan(lights=1)
        assert with_others(bench, 3.5) == [expected]


@pytest.mark.parametrize(("grid", "expected"), [(FUSE, [[5], [2], [-5]]), (CAP, [[5], [5], [5]])])
def test_a_battery_that_is_held_charging_gives_way_to_the_fuse(grid, expected):
    bench = Bench({"store": battery(setpoint="dials.power", capacity_kwh=100)}, grid=grid)
    bench.override("store", 5)
    assert with_others(bench, 0, 4, 20) == expected


def test_a_load_that_draws_more_than_it_says_rests_ever_longer_with_an_alarm():
    bench = Bench({"lights": load("a.relay1", 5)}, grid=FUSE)
    bench.plan(lights=1)
    for _ in range(120):
        with_others(bench, 2 * bench.boards["a.relay1"])
    starts = [minute for minute, on in bench.changes("a.relay1") if on]
    assert starts == [0, 10, 35, 80, 165, 290, 415, 540]
    assert [(event["kind"], event["topic"]) for event in bench.events] == [("alarm", "shed:lights")]
    with_others(bench, *[0] * 20)
    assert bench.alarms == {} and bench.memory.shed == {}


@pytest.mark.parametrize(("grid", "expected"), [(FUSE, [0]), (CAP, [1])])
def test_an_override_ends_a_rest_for_a_cap_but_not_for_the_fuse(grid, expected):
    bench = Bench({"lights": load("a.relay1", 5)}, grid=grid)
    bench.plan(lights=1)
    with_others(bench, 0, 2, 0, 2)
    bench.override("lights", 1)
    assert with_others(bench, 0) == [expected]


def flash(budget, start="00:00", **tables):
    return Bench({"store": battery(setpoint={"point": "dials.flash", "writes_per_day": budget})}, start, **tables)


def powers(bench, *wishes):
    return [bench.tell(store={"power_kw": wish})[0] for wish in wishes]


def test_a_stored_register_is_spared_repeats_and_small_steps():
    bench = flash(1000)
    assert powers(bench, 1.04, 1.04, 1.08, 1.2, 0.05, 0) == [1, 1, 1, 1.2, 0.1, 0]
    assert len(bench.boards.sent) == 4


def test_a_set_point_that_the_device_rounds_is_not_written_again():
    bench = Bench({"store": battery(setpoint="dials.power")})
    bench.wiring.channels["dials.power"] = (channel := bench.wiring.channels["dials.power"])._replace(
        point=type(channel.point)(**vars(channel.point) | {"resolution": 0.001})
    )
    assert powers(bench, 1.04, 1.04) == [1, 1] and len(bench.boards.sent) == 1


def test_a_register_that_does_not_wear_has_no_budget():
    bench = Bench({"store": battery(setpoint={"point": "dials.power", "writes_per_day": 1})})
    assert powers(bench, 1, 2, 3) == [1, 2, 3] and bench.memory.outputs["dials.power"].writes == []


def test_every_hour_has_its_write_however_many_are_wished_for():
    bench = flash(24)
    assert powers(bench, *(1 + cycle % 7 / 2 for cycle in range(576)))[-1]
    assert [when for when, *_ in bench.boards.sent] == list(range(at("00:00"), at("2026-01-07"), 3600))
    assert bench.events == [] and len(bench.memory.outputs["dials.flash"].writes) <= 26
    assert bench.memory.orders.why["store"] == "writes_per_day allows no write before 00:00"


def test_saved_writes_are_spent_no_faster_than_a_sixth_of_the_budget_in_four_hours():
    bench = flash(24, "12:00")
    assert powers(bench, 1, 2, 3, 4, 5) == [1, 2, 3, 4, 4]
    bench.clock.now = at("13:00")
    assert powers(bench, 1, 2) == [1, 1]
    bench.clock.now = at("16:20")
    assert powers(bench, 2, 3, 4, 5) == [2, 3, 4, 4]


def test_a_budget_of_several_writes_a_step_is_all_there_to_use():
    assert powers(flash(72), 1, 2, 3, 4) == [1, 2, 3, 3]


@pytest.mark.parametrize("way", ["safe value", "override", "meter", "out of limits"])
def test_safety_writes_are_exempt(way):
    bench = flash(1, grid=FUSE)
    assert powers(bench, 1, 2) == [1, 1]
    if way == "override":
        bench.override("store", 2)
    bench.boards.values |= {"meter": {"probe.meter": 6.1}, "out of limits": {"dials.flash": 9}}.get(way, {})
    wish = 0 if way == "safe value" else -2 if way == "meter" else 2
    assert powers(bench, wish) == [wish]


def test_an_override_leaves_no_set_point_standing_and_costs_the_next_hour_nothing():
    bench = flash(24)
    bench.override("store", 1, seconds=300)
    assert powers(bench, 2, 2, 3) == [1, 2, 2]
    bench.clock.now = at("01:00")
    assert powers(bench, 3) == [3] and bench.alarms == {}


def test_safety_writes_beyond_the_budget_are_one_alarm_until_the_day_ends():
    bench = flash(4)
    for power_kw in (1, 2, 3, 4):
        bench.override("store", power_kw)
        bench.cycle()
    assert bench.alarms == {}
    bench.override("store", 5)
    bench.run(288)
    assert [(event["kind"], event["time"]) for event in bench.events] == [
        ("alarm", "2026-01-05T00:20:00Z"),
        ("cleared", "2026-01-06T00:00:00Z"),
    ]
    assert "has spent its 4 writes_per_day" in bench.events[0]["message"]


def test_a_day_of_25_hours_has_25_writes_without_an_alarm():
    bench = flash(24, "2026-10-25T00:00", site={"timezone": "Europe/Amsterdam"})
    powers(bench, *(1 + cycle % 7 / 2 for cycle in range(300)))
    assert len(bench.boards.sent) == 25 and bench.events == []


@pytest.mark.parametrize(("limit_kw", "expected"), [(6, [1, 1]), (7, [5, 1])])
def test_a_load_starts_only_with_the_write_that_makes_room_for_it(limit_kw, expected):
    store = battery(setpoint={"point": "dials.flash", "writes_per_day": 24})
    bench = Bench({"heater": load("a.relay1", 2), "store": store}, grid={"import_limit_kw": limit_kw})
    bench.tell(store={"power_kw": 5}, heater=0)
    bench.tell(store={"power_kw": 1}, heater=1)
    assert [bench.boards["dials.flash"], bench.boards["a.relay1"]] == expected


@pytest.mark.parametrize(("limit_kw", "level"), [(5.9, 50), (6, 100)])
def test_a_dimmer_that_is_out_of_writes_still_makes_room(limit_kw, level):
    lights = {"kind": "grow_light", "power_kw": 4, "hours_per_day": 12, "dimmable": True, "dimmer": "dials.dimmer"}
    bench = Bench({"heater": load("a.relay1", 2), "lights": lights}, grid={"import_limit_kw": limit_kw})
    bench.tell(lights={"on": 1, "level": 1}, heater=0)
    bench.tell(lights={"on": 1, "level": 0.5}, heater=1)
    assert [bench.boards["dials.dimmer"], bench.boards["a.relay1"]] == [level, 1]


def test_a_power_that_is_planned_in_turns_stands_through_a_long_one():
    bench = flash(4)
    assert powers(bench, 1, 2) == [1, 1] and bench.alarms == {}


@pytest.mark.parametrize(("budget", "expected", "alarms"), [(24, 12.2, []), (4, 15, ["writes:dials.setpoint"])])
def test_a_thermostats_set_point_stands_for_an_hour_at_most_before_it_rests(budget, expected, alarms):
    room = {"kind": "zone", "temp_min_c": 12, "temp_max_c": 30, "outdoor_temp_c": 5, "thermostat_lead": "0s"}
    room |= {
        "heat_capacity_kwh_per_k": 1,
        "envelope_kw_per_k": 0.1,
        "periods": {"during": "00:20-12:00", "temp_min_c": 18},
    }
    setpoint = {"point": "dials.setpoint", "safe": 15, "writes_per_day": budget}
    heater = {"kind": "heater", "zone": "room", "power_kw": 5, "control": "setpoint", "setpoint": setpoint}
    bench = Bench({"room": room, "heater": heater})
    assert bench.run(8)[-1] == [expected] and list(bench.alarms) == alarms
    bench.run(280)
    assert [event["topic"] for event in bench.events if "writes" in event["topic"]] == alarms


def test_a_dimmer_that_is_out_of_writes_keeps_its_level_but_still_starts_and_stops():
    dimmer = {"point": "dials.dimmer", "writes_per_day": 12, "deadband": 3}
    bench = Bench(
        {"lights": {"kind": "grow_light", "power_kw": 1, "hours_per_day": 12, "dimmable": True, "dimmer": dimmer}},
        "12:00",
    )
    seen = [bench.tell(lights={"on": float(level > 0), "level": level})[0] for level in (0.5, 0.52, 0.53, 0.7, 0, 0.8)]
    assert seen == [50, 50, 53, 53, 0, 80]


@pytest.mark.parametrize(("grid", "word"), [(FUSE, "limit"), (CAP, "cap")])
def test_loads_rest_side_by_side_for_the_reason_that_they_were_shed_with_an_alarm_at_the_second_time(grid, word):
    bench = two_loads(grid)
    with_others(bench, 0, 3, 0)
    assert bench.alarms == {}
    with_others(bench, 3)
    assert list(bench.alarms) == ["shed:first"]
    with_others(bench, 5)
    assert bench.memory.orders.why["first"] == f"shed to hold the import {word}"
    assert list(bench.memory.shed) == ["first", "second"] and bench.memory.shed["second"].until == at("00:20")


def test_a_load_that_fits_the_fuse_exactly_keeps_its_override_against_a_cap():
    bench = two_loads(FUSE | {"import_cap_kw": 4})
    bench.override("first", 1)
    assert with_others(bench, 0, 3) == [[0, 1], [0, 1]]


def test_turns_begin_at_local_midnight():
    bench = flash(4, "05:50", site={"timezone": "Asia/Kolkata"})
    assert powers(bench, 1, 2, 2) == [1, 1, 2]


@pytest.mark.parametrize(("others_kw", "expected"), [(1, [1, 1]), (3, [0, 0])])
def test_the_partner_that_an_override_brings_on_counts_against_the_fuse(others_kw, expected):
    bench = Bench({"pump": load("a.relay1", 2), "doser": load("a.relay2", 3, only_with="a.relay1")}, grid=FUSE)
    bench.plan(pump=0, doser=0)
    bench.override("doser", 1)
    assert with_others(bench, 0, others_kw) == [[1, 1], expected]
