"""What each device is told, at which rank and for what reason, and when no write may wait."""

import pytest

from hubctl.control.memory import OutputMemory
from hubctl.control.wear import ration, shortage
from hubctl.control.wishes import Rank, Wish
from hubctl.core.trace import Violation
from tests.control.bench import Bench, load
from tests.control.rules.test_limits import flash, powers
from tests.control.rules.test_readings import ROOM
from tests.sites import battery

LIGHTS = {"kind": "grow_light", "power_kw": 4, "hours_per_day": 12, "dimmable": True, "dimmer": "dials.dimmer"}


def test_each_device_names_the_rule_that_it_is_under():
    devices = {"planned": load("a.relay1"), "left": load("a.relay2"), "held": load("a.relay3")}
    bench = Bench(devices, "12:00", site={"timezone": "Asia/Tokyo"})
    bench.override("held", 1, seconds=3600)
    bench.tell(planned=1)
    why = [bench.memory.orders.why[name] for name in devices]
    assert why == ["plan", "baseline rule", "override until 2026-01-05 13:00"]
    assert bench.last.board.wishes["a.relay1"].rank is Rank.PLAN
    bench.held_safe = True
    bench.cycle()
    assert [bench.memory.orders.why[name] for name in devices] == ["held safe"] * 3


def test_without_a_planner_wishes_have_the_baselines_rank():
    bench = Bench({"lights": load("a.relay1")})
    bench.controller.planner = None
    assert bench.cycle().board.wishes["a.relay1"].rank is Rank.BASELINE


@pytest.mark.parametrize(("meter_kw", "written"), [(6.05, False), (6.07, True), (-3.02, False), (-3.04, True)])
def test_a_meter_one_per_cent_past_a_limit_lets_no_write_wait(meter_kw, written):
    bench = flash(1, grid={"import_limit_kw": 6, "export_limit_kw": 3, "meter": "probe.meter"})
    powers(bench, 1)
    bench.boards.values["probe.meter"] = meter_kw
    wish = 0.5 if meter_kw > 0 else 2
    assert powers(bench, wish) == [wish if written else 1]


@pytest.mark.parametrize(("limit_kw", "written"), [(8.9, True), (9, False)])
@pytest.mark.parametrize("order", [1, -1])
def test_registers_that_wear_make_room_together_before_the_meter_shows_the_need(limit_kw, written, order):
    devices = dict([("lights", LIGHTS), ("store", battery(setpoint="dials.flash"))][::order])
    bench = Bench(devices | {"heater": load("a.relay1", 2)}, grid={"import_limit_kw": limit_kw, "meter": "probe.meter"})
    bench.tell(lights={"on": 1, "level": 1}, store={"power_kw": 3}, heater=0)
    bench.boards.values["probe.meter"] = 7
    bench.tell(lights={"on": 1, "level": 0.9}, store={"power_kw": 2.6}, heater=1)
    assert [bench.boards["dials.dimmer"], bench.boards["dials.flash"]] == ([90, 2.6] if written else [100, 3])


def test_a_site_that_is_over_its_limit_for_other_reasons_spends_no_writes_on_it():
    devices = {"house": {"kind": "fixed_load", "power_kw": 9}, "store": battery(setpoint="dials.flash")}
    bench = Bench(devices | {"other": battery(setpoint="dials.power")}, grid={"import_limit_kw": 6})
    bench.tell(store={"power_kw": -2}, other={"power_kw": 2})
    bench.tell(store={"power_kw": -1}, other={"power_kw": 1})
    assert [bench.boards["dials.flash"], bench.boards["dials.power"]] == [-2, 1]


def test_a_heater_on_a_relay_is_steered_as_whole_cycles_that_add_up_to_its_share():
    room = ROOM | {"heat_capacity_kwh_per_k": 1000, "temp_sensor": None}
    room = {key: value for key, value in room.items() if value is not None}
    bench = Bench({"room": room, "heater": {"kind": "heater", "zone": "room", "power_kw": 1, "switch": "a.relay1"}})
    bench.plan(room={"temp_c": 19}, heater={"level": 0.25})
    assert [on for (on,) in bench.run(8)] == [0, 1, 0, 0, 0, 1, 0, 0]


def test_a_load_that_must_go_on_running_counts_once_at_its_own_power():
    bench = Bench({"pump": load("a.relay1", 3, min_on="1h")})
    bench.tell(pump=1)
    bench.tell(pump=0)
    assert bench.last.tracked.step.net_kw == 3


def test_a_battery_whose_sensor_is_lost_gives_its_safe_power():
    bench = Bench({"store": battery(setpoint={"point": "dials.power", "safe": 1}, soc_sensor="probe.soc")})
    bench.boards.faults["probe"] = "silent"
    assert bench.tell(store={"power_kw": 4}) == [1] and bench.last.tracked.step.net_kw == 1


def test_a_humidifier_whose_sensor_is_lost_gives_its_safe_level():
    room = ROOM | {"rh_min_pct": 70, "volume_m3": 100, "rh_sensor": "probe.rh"}
    mist = {"kind": "humidifier", "zone": "room", "water_kg_h": 1, "switch": {"point": "dials.level", "safe": 30}}
    bench = Bench({"room": room, "mist": mist | {"power_kw": 1}})
    bench.reading("probe.rh", 60, 0)
    assert bench.outputs == [30]


def test_a_guard_on_one_of_two_outputs_leaves_the_others_level_in_the_sum():
    guarded = {"point": "a.relay1", "guard": {"sensor": "probe.temp", "on_below": 30}}
    bench = Bench({"lights": LIGHTS | {"switch": guarded}}, "12:00")
    bench.tell(lights={"on": 1, "level": 0.5})
    assert bench.last.tracked.step.net_kw == 2


def test_one_missing_sensor_leaves_the_next_to_be_judged():
    bench = Bench({"first": ROOM | {"temp_sensor": "danfoss.temperature"}, "room": ROOM})
    bench.boards.faults["danfoss"] = "silent"
    bench.reading("probe.temp", 20, 75)
    assert bench.last.sensed.doubted == {"probe.temp": 75}


def test_every_alarm_about_a_device_names_it():
    devices = {"store": battery(setpoint={"point": "dials.flash", "writes_per_day": 1}), "pump": load("a.relay1", 5)}
    devices["doser"] = load("b.relay1", 0.1, only_with="a.relay1", shed_order=0)
    bench, named = Bench(devices, grid={"import_limit_kw": 6, "meter": "probe.meter"}), {}
    bench.plan(pump=1, doser=1)
    for cycle in range(8):
        bench.override("store", -0.1 * cycle)
        bench.reading("probe.meter", 20 * bench.boards["a.relay1"])
        named |= {topic: alarm.device for topic, alarm in bench.last.alarms.items()}
    assert named == {"writes:dials.flash": "store", "limit": "grid", "shed:pump": "pump"}


def test_a_missed_goal_is_an_alarm_about_its_device():
    bench = Bench({"pump": load("a.relay1")})
    solve, missed = bench.solve, Violation("pump", 0, "hours_per_day", 1.0, "h", "runs an hour short")
    bench.solve = lambda request: (plan := solve(request), plan.trace.violations.append(missed))[0]
    assert bench.cycle().alarms["goal:pump:hours_per_day"] == ("pump runs an hour short", "pump")


@pytest.mark.parametrize(("safe", "rests_at"), [(15, 15), (12, 12.5)])
def test_a_set_point_that_is_stuck_says_until_when_and_is_an_alarm_for_a_day(safe, rests_at):
    bench = flash(4, site={"timezone": "Asia/Tokyo"})
    channel = bench.wiring.channels["dials.flash"]._replace(planned_in_turns=False, low=12, high=20, safe=safe)
    now, zone = bench.clock.now + 600, bench.site.zone
    output = OutputMemory(value=12.5, writes=[now - 300])
    rationed = ration(channel, output, Wish(18, Rank.PLAN, "plan"), False, now, zone)
    assert (rationed.write.value if rationed.write else 12.5) == rests_at
    assert rationed.stuck and rationed.waits == "writes_per_day allows no write before 06:00"
    output.stuck_at = now
    assert shortage(channel, output, now + 86399, zone) and not shortage(channel, output, now + 86400, zone)


def test_a_charger_is_turned_down_by_the_kw_that_are_too_many():
    car = {"kind": "vehicle", "capacity_kwh": 60, "charge_kw": 11, "setpoint": {"point": "dials.power"}}
    car |= {"trips": [{"away": "08:00-17:00", "kwh": 25}]}
    assert Bench({"car": car}, grid={"import_limit_kw": 5}).tell(car={"power_kw": 11}) == [5]


def test_a_blind_humidity_sensor_hands_no_heater_back():
    room = ROOM | {"rh_max_pct": 99, "volume_m3": 100, "rh_sensor": "probe.rh"}
    heater = {"kind": "heater", "zone": "room", "power_kw": 1, "switch": {"point": "a.relay1", "safe": "on"}}
    bench = Bench({"room": room, "heater": heater})
    assert bench.reading("probe.rh", 60, 0) == [[0], [0]] and bench.last.sensed.blind == {"room"}


def test_a_partner_waits_for_each_of_its_dependants():
    devices = {"pump": load("a.relay1"), "deaf": load("b.relay1", only_with="a.relay1")}
    bench = Bench(devices | {"slow": load("a.relay2", only_with="a.relay1")})
    bench.tell(pump=1, deaf=1, slow=1)
    bench.boards.faults["b"] = "deaf"
    bench.override("pump", 0)
    bench.cycle()
    assert [point for _, point, value, _ in bench.boards.history if not value] == ["a.relay2", "a.relay1"]
    assert bench.last.alarms["interlock:b.relay1"].device == "deaf"
