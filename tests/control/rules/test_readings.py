"""Wild readings, lost values, alarms on readings, and running blind."""

import pytest

from tests.control.bench import Bench, load
from tests.sites import battery

ROOM = {"kind": "zone", "temp_min_c": 10, "temp_max_c": 28, "outdoor_temp_c": 20, "temp_sensor": "probe.temp"}
ROOM |= {"heat_capacity_kwh_per_k": 1, "envelope_kw_per_k": 0}


def believed(bench, point, *values, key="temp_c", device="room"):
    found = []
    for value in values:
        bench.reading(point, value)
        found.append(bench.last.sensed.measured.get(device, {}).get(key))
    return found


def test_a_sensors_scale_and_offset_are_applied():
    bench = Bench({"room": ROOM | {"temp_sensor": {"point": "probe.temp", "scale": 2, "offset": -15}}})
    assert believed(bench, "probe.temp", 20, 22, 24.1) == [25, 29, None]
    assert bench.last.sensed.latest == {"room": {"temp_c": 29}}


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([20, 24, 20], [20, 24, 20]),
        ([20, 75, 20.5], [20, None, 20.5]),
        ([20, 24.1, 26], [20, None, 26]),
        ([20, 5, 5, 0], [20, None, 5, None]),
        ([20, 75, -40, 21], [20, None, None, 21]),
        ([20, 75, 20, 75], [20, None, 20, None]),
        ([20, 0, 0], [20, None, 0]),
    ],
)
def test_a_leap_waits_for_a_second_reading(readings, expected):
    bench = Bench({"room": ROOM})
    assert believed(bench, "probe.temp", *readings) == expected
    assert not any(event["topic"] == "hardware:probe" for event in bench.events)


def test_a_sensor_that_leaps_about_is_missing():
    bench = Bench({"room": ROOM})
    believed(bench, "probe.temp", 20, 75, -40, 75)
    assert bench.alarms == {"hardware:probe": "probe.temp: leaps about, from -40 to 75"}
    assert bench.last.sensed.blind == {"room"}


@pytest.mark.parametrize(("leap", "expected"), [(7.9, 27.9), (8.1, None)])
def test_more_may_change_in_a_longer_time(leap, expected):
    bench = Bench({"room": ROOM})
    bench.cycle()
    bench.clock.now += 900
    assert believed(bench, "probe.temp", 20 + leap) == [expected]


@pytest.mark.parametrize(
    ("key", "point", "limits", "readings"),
    [("rh_pct", "rh", {"rh_max_pct": 99}, [60, 85, 59.9]), ("co2_ppm", "co2", {"co2_max_ppm": 2000}, [400, 900, 1401])],
)
def test_humidity_and_co2_have_leaps_of_their_own(key, point, limits, readings):
    bench = Bench({"room": ROOM | limits | {"volume_m3": 100, f"{point}_sensor": f"probe.{point}"}})
    assert believed(bench, f"probe.{point}", *readings, key=key) == [*readings[:2], None]


def test_one_wild_reading_trips_no_guard_and_frees_none():
    vent = load("a.relay1", guard={"sensor": "probe.temp", "on_above": 30})
    bench = Bench({"vent": vent, "heater": load("a.relay2", guard={"sensor": "probe.temp", "on_below": 5})})
    bench.plan(vent=0, heater=0)
    assert bench.reading("probe.temp", 3, 75, 3, 40, 40) == [[0, 1], [0, 1], [0, 1], [0, 1], [1, 0]]


def test_a_charge_that_falls_to_exactly_0_is_a_lost_value_for_as_long_as_it_stays_there():
    bench = Bench({"store": battery(setpoint="dials.power", soc_sensor="probe.soc")})
    bench.plan(store={"power_kw": 1})
    assert bench.reading("probe.soc", 50, *[0] * 20, 50) == [[1], *[[0]] * 20, [1]]
    assert [event["kind"] for event in bench.events] == ["alarm", "cleared"]
    assert "from 50 to exactly 0" in bench.events[0]["message"]


@pytest.mark.parametrize(("readings", "expected"), [([8, 0, 0], [8, 0, 0]), ([50, 36, 21], [50, 36, None])])
def test_a_charge_may_move_as_fast_as_its_battery_can(readings, expected):
    bench = Bench({"store": battery(soc_sensor="probe.soc")})
    assert believed(bench, "probe.soc", *readings, key="soc_pct", device="store") == expected


def test_a_wild_meter_sheds_nothing_and_forgets_nothing():
    bench = Bench({"lights": load("a.relay1")}, grid={"import_limit_kw": 10, "meter": "probe.meter"})
    bench.plan(lights=1)
    assert bench.reading("probe.meter", 2, 3, 800) == [[1]] * 3 and bench.memory.estimate.unexplained_kw == 2
    assert bench.reading("probe.meter", 3, 30) == [[1], [0]]
    bench.boards.faults["probe"] = "silent"
    assert bench.run(1) == [[0]] and bench.memory.estimate.unexplained_kw is None


@pytest.mark.parametrize(
    ("readings", "message"),
    [([9, 8.9], "8.9 °C, below its minimum of 10"), ([29, 29.1], "29.1 °C, above its maximum of 28")],
)
def test_a_reading_well_beyond_a_limit_for_ten_minutes_is_an_alarm_until_it_is_half_way_back(readings, message):
    bench, (edge, beyond) = Bench({"room": ROOM}), readings
    inward = 1 if edge < 20 else -1
    raised = []
    for value in (edge, edge, edge, edge, beyond, beyond, beyond, 75, edge + 0.4 * inward, edge + 0.5 * inward):
        bench.reading("probe.temp", value)
        raised.append(bool(bench.alarms))
    assert raised == [False] * 6 + [True] * 3 + [False]
    assert bench.events[0]["message"] == f"room measures {message}; check its equipment"


@pytest.mark.parametrize(
    ("key", "limit", "fine", "alarming"),
    [("rh", {"rh_max_pct": 80}, 87, 87.5), ("co2", {"co2_max_ppm": 900}, 1200, 1201)],
)
def test_humidity_and_co2_have_margins_of_their_own(key, limit, fine, alarming):
    bench = Bench({"room": ROOM | limit | {"volume_m3": 100, f"{key}_sensor": f"probe.{key}"}})
    bench.reading(f"probe.{key}", *[fine] * 4)
    assert bench.alarms == {}
    bench.reading(f"probe.{key}", *[alarming] * 3)
    assert len(bench.alarms) == 1


@pytest.mark.parametrize(("held_c", "temp_c", "alarmed"), [(15, 8, True), (7, 8, False), (7, 5, True), (31, 31, False)])
def test_a_zones_override_widens_its_alarm_limits_but_does_not_mute_them(held_c, temp_c, alarmed):
    bench = Bench({"room": ROOM})
    bench.override("room", held_c)
    bench.reading("probe.temp", *[temp_c] * 4)
    assert bool(bench.alarms) == alarmed


def test_a_freezer_that_is_held_off_still_raises_its_alarm():
    freezer = {"kind": "freezer", "power_kw": 0.2, "cooling_k_per_h": 11, "warming_k_per_h": 2}
    bench = Bench({"freezer": freezer | {"switch": "a.relay1", "temp_sensor": "probe.temp"}})
    bench.override("freezer", 0)
    bench.reading("probe.temp", *[-10] * 4)
    assert list(bench.alarms) == ["reading:freezer:temp_c"]


def blind_for_min(seen_h, error_k_h=0.0, outdoor="outdoor", safe="on"):
    """How long a heater that the model does not need stays off once its sensor dies."""
    room = ROOM | {"outdoor_temp_c": outdoor, "temp_sensor": {"point": "probe.temp", "frozen_after": "0s"}}
    switch = {"point": "a.relay1"} | ({"safe": safe} if safe else {})
    heater = {"kind": "heater", "zone": "room", "power_kw": 9, "switch": switch}
    bench = Bench(
        {"room": room | {"temp_max_c": 60}, "heater": heater}, series={"outdoor": {"made_up": "outdoor_temp"}}
    )
    bench.reading("probe.temp", *(20 + error_k_h * cycle / 12 for cycle in range(round(12 * seen_h) + 1)))
    bench.boards.faults["probe"] = "silent"
    states = [on for (on,) in bench.run(80)]
    return bench, 5 * states.index(1) if 1 in states else None


@pytest.mark.parametrize(
    ("seen_h", "error_k_h", "minutes"), [(0, 0, 0), (4.1, 0, 55), (26, 0, 355), (12, 1.9, 25), (12, 0.49, 120)]
)
def test_the_model_stands_in_for_a_sensor_as_long_as_it_has_earned(seen_h, error_k_h, minutes):
    bench, found = blind_for_min(seen_h, error_k_h)
    assert found == pytest.approx(minutes, abs=5)
    assert bench.memory.orders.why["heater"] == "safe state: no reading from room's sensor"


def test_a_model_that_cannot_see_the_weather_earns_nothing():
    assert blind_for_min(12, outdoor=8)[1] == 0


def test_without_a_stated_safe_state_the_model_stays_in_control():
    bench, _ = blind_for_min(1, safe=None)
    bench.memory.estimate.states["room"]["temp_c"] = 9
    assert bench.run(1) == [[1]] and bench.memory.orders.why["heater"] == "no reading from room's sensor"


def test_a_heater_that_is_handed_back_does_not_warm_the_model_until_the_vents_open():
    bench, _ = blind_for_min(0)
    assert bench.memory.estimate.states["room"]["temp_c"] == pytest.approx(20)


def test_an_override_and_a_sensor_that_returns_both_end_the_hand_back():
    bench, _ = blind_for_min(0)
    bench.override("heater", 0, seconds=300)
    assert bench.run(2) == [[0], [1]]
    bench.boards.faults.clear()
    assert bench.run(1) == [[0]]


@pytest.mark.parametrize("key", ["import_limit_kw", "import_cap_kw"])
def test_what_was_shed_stays_shed_for_two_hours_after_the_meter_falls_silent(key):
    bench = Bench({"lights": load("a.relay1", 3)}, grid={key: 10, "meter": "probe.meter"})
    bench.plan(lights=1)
    assert bench.reading("probe.meter", 8, 8) == [[0], [0]]
    bench.boards.faults["probe"] = "silent"
    outputs = bench.run(26)
    assert outputs[:23] == [[0]] * 23 and outputs[-1] == [1]


@pytest.mark.parametrize("readings", [[20, 85, 85, 85, 20], [85, 85, 85, 20, 20]])
def test_a_probe_that_gives_its_power_on_value_is_missing_for_as_long_as_it_does(readings):
    bench = Bench({"room": ROOM})
    found = believed(bench, "probe.temp", *readings)
    assert 85 not in found and found[-1] == 20 and "lacks power" in bench.events[0]["message"]


def test_a_tank_may_really_reach_85_degrees():
    assert believed(Bench({"room": ROOM}), "probe.temp", 83, 85, 85) == [83, 85, 85]


@pytest.mark.parametrize(
    ("guard", "planned", "expected"),
    [({"off_above": 1500}, 1, [1, 0, 1]), ({"on_above": 1500}, 0, [0, 0, 0]), ({"off_above": 2500}, 1, [1, 1, 1])],
)
def test_a_leap_in_co2_stops_a_guarded_load_at_once_but_starts_none(guard, planned, expected):
    bench = Bench({"doser": load("a.relay1", guard={"sensor": "probe.co2"} | guard)})
    bench.plan(doser=planned)
    assert [on for (on,) in bench.reading("probe.co2", 800, 2000, 800)] == expected


def test_a_leap_down_stops_a_guarded_load_at_once_too():
    bench = Bench({"pump": load("a.relay1", guard={"sensor": "probe.soc", "off_below": 10})})
    bench.plan(pump=1)
    assert bench.reading("probe.soc", 50, 10.2, 50, 5) == [[1], [1], [1], [0]]


def test_a_leap_is_judged_after_the_sensors_scale_and_in_its_keys_unit():
    bench = Bench({"room": ROOM | {"temp_sensor": {"point": "probe.soc", "scale": 40}}})
    bench.boards.set("probe.soc", 0.5)
    assert believed(bench, "probe.soc", 0.5, 0.75, 0.75) == [20, None, 30]


def test_two_leaps_in_a_row_are_no_alarm_and_three_are():
    bench = Bench({"room": ROOM})
    believed(bench, "probe.temp", 20, 75, -40)
    assert bench.alarms == {}
    assert believed(bench, "probe.temp", 75) == [None] and list(bench.alarms) == ["hardware:probe"]


@pytest.mark.parametrize(("point", "usual", "wild"), [("probe.temp", 20, 75), ("probe.co2", 400, 1490)])
def test_a_wild_temperature_stops_no_guarded_load_nor_does_a_leap_that_stays_short_of_the_guard(point, usual, wild):
    guard = {"sensor": point, "off_above": 30 if usual == 20 else 1500, "hysteresis": 20 if usual == 400 else 1}
    bench = Bench({"heater": load("a.relay1", guard=guard)})
    bench.plan(heater=1)
    assert bench.reading(point, usual, wild) == [[1], [1]]


@pytest.mark.parametrize(("temp_c", "cycles"), [(7, 10), (-1, 3)])
def test_a_cold_room_may_be_too_warm_for_a_defrost_but_not_too_cold(temp_c, cycles):
    room = ROOM | {"temp_min_c": 1, "temp_max_c": 5}
    cooler = {"kind": "cooler", "zone": "room", "power_kw": 4, "control": "setpoint"}
    bench = Bench({"room": room, "cooler": cooler | {"setpoint": {"point": "dials.setpoint", "safe": 2}}})
    bench.reading("probe.temp", 3, *[temp_c] * (cycles - 1))
    assert bench.alarms == {}
    assert bench.cycle().alarms["reading:room:temp_c"].device == "room"


def test_a_guard_that_a_deaf_board_thwarts_says_so():
    bench = Bench({"heater": load("a.relay1", guard={"sensor": "probe.temp", "on_below": 30})})
    bench.boards.faults["a"] = "deaf"
    alarm = bench.cycle().alarms["guard:a.relay1"]
    assert alarm.message.endswith("did not follow") and alarm.device == "heater"
