"""The controller in rooms that it has been told wrong. Their physics is written here, and shares nothing with ours."""

import pytest

from tests.control.bench import Bench

ROOM = {"kind": "zone", "outdoor_temp_c": 0, "temp_sensor": "probe.temp", "heat_capacity_kwh_per_k": 2}
ROOM |= {"temp_min_c": 10, "temp_max_c": 30, "envelope_kw_per_k": 0.2}


def without_plans(devices):
    bench = Bench(devices, obedient=False)
    bench.controller.planner = None
    return bench


@pytest.mark.parametrize("true_kw_per_k", [0.1, 0.6])
def test_the_heat_that_the_model_misses_is_learnt_and_the_limit_kept(true_kw_per_k):
    heater = {"kind": "heater", "zone": "room", "power_kw": 10, "switch": "dials.level"}
    bench, temp_c, seen = without_plans({"room": ROOM, "heater": heater}), 10.5, []
    for _ in range(96):
        bench.reading("probe.temp", round(temp_c, 2))
        for _ in range(10):
            temp_c += (bench.boards["dials.level"] / 10 - true_kw_per_k * temp_c) / 2 / 120
        seen.append(temp_c)
    learnt_kw = bench.memory.estimate.states["room"]["heat_error_kw"]
    assert learnt_kw == pytest.approx((0.2 - true_kw_per_k) * temp_c, rel=0.1)
    assert min(seen) > 10 and seen[-1] == pytest.approx(10.25, abs=0.05)


@pytest.mark.parametrize("stated", [{}, {"differential_k": 2}])
def test_a_cold_rooms_whole_swing_stays_in_band(stated):
    """Its own controller stops at the set point and starts 2 K above it."""
    room = ROOM | {"outdoor_temp_c": 20, "temp_min_c": 1, "temp_max_c": 5, "envelope_kw_per_k": 0.3}
    cooler = {"kind": "cooler", "zone": "room", "power_kw": 4, "cop": 3, "control": "setpoint"} | stated
    cooler["setpoint"] = {"point": "dials.setpoint", "safe": 2, "writes_per_day": 96}
    bench, temp_c, cooling, seen = without_plans({"room": room, "cooler": cooler}), 3.0, False, []
    for _ in range(288):
        bench.reading("probe.temp", round(temp_c, 1))
        for _ in range(10):
            cooling = temp_c > bench.boards["dials.setpoint"] + (0 if cooling else 2)
            temp_c += (0.3 * (20 - temp_c) - 12 * cooling) / 2 / 120
            seen.append(temp_c)
    settled = seen if stated else seen[1440:]
    deadband_k = bench.wiring.channels["dials.setpoint"].deadband  # a set point that is still learnt lags by this
    assert min(settled) > 1 and 4.5 < max(settled) < 5.05 + (0 if stated else deadband_k)


@pytest.mark.parametrize(("more", "learns"), [({}, True), ({"screen": {"kind": "screen", "zone": "room"}}, False)])
def test_warmth_that_was_found_under_a_screen_is_not_counted_on(more, learns):
    heater = {"kind": "heater", "zone": "room", "power_kw": 10, "switch": "dials.level"}
    bench = without_plans({"room": ROOM, "heater": heater} | more)
    bench.reading("probe.temp", 12, 12.5, 13, 13.5)
    assert (bench.memory.estimate.states["room"].get("heat_error_kw", 0) > 1) == learns
