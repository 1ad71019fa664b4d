"""A plan promises nothing that an output's own limits would refuse."""

import numpy as np
import pytest

from hubctl.errors import InputError
from hubctl.site.profile import load_site
from tests.climate.rooms import room, unit
from tests.control.rig import HARDWARE, RELAYS
from tests.sites import plan, runs_of, write_profile

UNITS = HARDWARE | {"analog": RELAYS | {"model": "waveshare-analog-8", "unit_id": 5}}
RISING = {"price": 0.1 + np.arange(48) / 100}
FRIDGE = {"kind": "fridge", "power_kw": 0.1, "cooling_k_per_h": 6, "warming_k_per_h": 2}
FRIDGE |= {"temp_sensor": "air.temperature"}
CHP = {"kind": "chp", "electric_kw": 100, "heat_to_power": 1}


def planned(folder, devices, series=RISING, **tables):
    return plan(write_profile(folder, devices, series, hardware=UNITS, **tables)).trace


def percent(most, channel=1):
    return {"point": f"analog.channel{channel}", "max": most}


def test_a_pump_waits_out_its_relays_pause(tmp_path):
    pump = {"kind": "irrigation", "power_kw": 1, "runs_per_day": 3}
    trace = planned(tmp_path, {"pump": pump | {"switch": {"point": "relays.relay1", "min_off": "2h"}}})
    assert np.flatnonzero(trace.column("pump", "on")).tolist() == [0, 3, 6]  # the cheapest, 2 h 15 min apart or more
    assert not trace.violations


def test_runs_that_the_relays_pause_leaves_no_room_for_are_refused(tmp_path):
    pump = {"kind": "irrigation", "power_kw": 1, "runs_per_day": 12}
    with pytest.raises(InputError, match=r"runs_per_day: do not fit.*min_off"):
        planned(tmp_path, {"pump": pump | {"switch": {"point": "relays.relay1", "min_off": "2h"}}})


def test_an_on_off_heater_keeps_its_relays_pause(tmp_path):
    relay = {"point": "relays.relay1", "min_off": "3h", "min_on": "2h"}
    heater = unit("heater", power_kw=30, control="on_off", switch=relay)
    trace = planned(tmp_path, {"room": room(heat_capacity_kwh_per_k=12), "heater": heater})
    inner = runs_of(trace.column("heater", "on"))[1:-1]
    assert len(inner) > 1 and all(hours >= (2 if on else 3) for on, hours in inner)


@pytest.mark.parametrize("device", [CHP | {"min_load_pct": 100}, FRIDGE])
def test_other_kinds_take_on_their_relays_times(tmp_path, device):
    devices = {"it": device | {"switch": {"point": "relays.relay1", "min_off": "2h"}}}
    site = load_site(write_profile(tmp_path, devices, hardware=UNITS, gas={"price": 0.05}))
    assert site.devices["it"].min_off.hours == 2


def test_a_second_heater_makes_up_for_one_that_is_turned_down(tmp_path):
    first = unit("heater", power_kw=30, switch=percent(20))  # 6 kW of the 9 that 18 °C takes
    second = unit("heater", power_kw=20, efficiency=0.5)
    trace = planned(tmp_path, {"room": room(initial_temp_c=18), "first": first, "second": second}, {})
    assert trace.column("first", "level") == pytest.approx(0.2)
    assert trace.column("second", "power_kw") == pytest.approx(3 / 0.5, abs=0.1)
    assert not trace.violations


def test_a_heater_that_is_turned_down_too_far_is_reported(tmp_path):
    trace = planned(tmp_path, {"room": room(), "heater": unit("heater", power_kw=30, switch=percent(20))})
    assert trace.column("heater", "level").max() == pytest.approx(0.2)
    assert "temp_min_c" in {violation.goal for violation in trace.violations}


def test_a_relays_max_of_1_is_no_limit(tmp_path):
    heater = unit("heater", power_kw=30, switch={"point": "relays.relay1", "max": 1})
    assert not planned(tmp_path, {"room": room(), "heater": heater}).violations


def test_an_engine_and_a_dimmer_stay_under_their_max(tmp_path):
    lamps = {"kind": "lighting", "power_kw": 200, "full_lux": 500, "min_lux": 500, "dimmer": percent(70, 2)}
    trace = planned(tmp_path, {"chp": CHP | {"setpoint": percent(60)}, "lamps": lamps}, gas={"price": 0.01})
    assert trace.column("chp", "level") == pytest.approx(0.6)
    assert trace.column("lamps", "power_kw").max() == pytest.approx(140)
    with pytest.raises(InputError, match="max below min_load_pct"):
        planned(tmp_path, {"chp": CHP | {"setpoint": percent(40)}}, gas={"price": 0.01})


def test_a_slowed_charger_starts_in_time(tmp_path):
    car = {"kind": "vehicle", "capacity_kwh": 50, "charge_kw": 10, "efficiency": 1, "initial_soc_pct": 20}
    car |= {"trips": [{"away": "08:00-23:00", "kwh": 10}], "setpoint": {"point": "inverter.setpoint", "max": 2}}
    trace = planned(tmp_path, {"car": car}, {"price": RISING["price"][::-1]})
    assert trace.column("car", "power_kw")[:8] == pytest.approx([0] * 3 + [2] * 5)


def test_a_battery_is_planned_within_its_set_points_range(tmp_path):
    battery = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
    battery |= {"setpoint": {"point": "inverter.setpoint", "min": -2, "max": 3}, "soc_sensor": "inverter.soc"}
    trace = planned(
        tmp_path,
        {"battery": battery, "base": {"kind": "fixed_load", "power_kw": 5}},
        {"price": np.resize([0.1, 0.5], 48)},
    )
    power = trace.column("battery", "power_kw")
    assert (power.min(), power.max()) == pytest.approx((-2, 3))
