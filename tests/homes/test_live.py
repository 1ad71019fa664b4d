"""Home devices and the bill under the real control cycle, on emulated hardware."""

import pytest

from tests.control.rig import Rig

NIGHT_RATE = {"import_price": 0.3, "periods": [{"hours": "03:00-06:00", "import_price": 0.1}]}
FIVE_MINUTES = {
    "control": {"every": "5min"},
    "plan": {"step": "15min", "horizon": "12h", "replan_every": "2h"},
}


def test_washer_dryer_and_car_run_once_in_the_cheap_hours(tmp_path):
    washer = {"kind": "appliance", "cycle": {"power_kw": 2, "for": "70min"}, "windows": "00:00-07:00"}
    dryer = {"kind": "appliance", "cycle": {"power_kw": 1, "for": "1h"}, "after": "washer"}
    car = {"kind": "vehicle", "capacity_kwh": 50, "charge_kw": 10, "efficiency": 1, "initial_soc_pct": 20}
    devices = {
        "washer": washer | {"switch": "relays.relay1"},
        "dryer": dryer | {"switch": "relays.relay2"},
        "car": car | {"switch": "relays.relay3", "trips": {"away": "07:00-17:00", "kwh": 15}},
    }
    with Rig.small(tmp_path, devices, start="02:00", grid=NIGHT_RATE, **FIVE_MINUTES) as rig:
        outcomes = rig.until("07:30")
        for span in (("00:00", "07:30"), ("03:00", "06:00")):
            hours = [rig.hours_on(f"relays.relay{number}", *span) for number in (1, 2, 3)]
            assert hours == pytest.approx([70 / 60, 1, 1.5], abs=5 / 3600)  # starts are staggered
    assert not any(outcome.alarms for outcome in outcomes)


def test_a_fridge_stays_in_its_band(tmp_path):
    fridge = {"kind": "fridge", "power_kw": 0.1, "cooling_k_per_h": 6, "warming_k_per_h": 2}
    fridge |= {"switch": "relays.relay1", "temp_sensor": "air.temperature"}
    with Rig.small(tmp_path, {"fridge": fridge}, start="01:00", grid=NIGHT_RATE, **FIVE_MINUTES) as rig:
        temps = [rig.cycle() and rig["air.temperature"] for _ in range(62)]
    assert (min(temps), max(temps)) == pytest.approx((2, 6), abs=0.35)
    assert temps[-2] < 2.5 < 5.5 < temps[24]


def test_the_months_peak_is_a_quarter_hour_mean_that_outlives_the_cycle(tmp_path):
    kettle = {"kind": "appliance", "cycle": {"power_kw": 3, "for": "5min"}, "windows": "01:00-01:15"}
    devices = {"kettle": kettle | {"switch": "relays.relay1"}, "base": {"kind": "fixed_load", "power_kw": 1}}
    grid = {"import_price": 0, "demand_charge_per_kw": 10, "meter": "meter.power"}
    with Rig.small(tmp_path, devices, start="00:30", grid=grid, **FIVE_MINUTES) as rig:
        rig.until("02:00")
        query = "SELECT sum(amount) FROM ledger WHERE scenario = 'actual' AND quantity = 'demand_charge'"
        assert rig.rows(query) == [(pytest.approx(10 * (1 + 3 / 3), abs=0.05),)]
