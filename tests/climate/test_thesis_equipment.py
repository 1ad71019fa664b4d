"""Fuel-fired drying, a humidifier's fan, pipes on a store and squared comfort: planned, and through the controller."""

from itertools import product

import numpy as np
import pytest

from hubctl.climate.moist_air import LATENT_KWH_PER_KG
from hubctl.errors import InputError
from hubctl.review.risk import followed
from hubctl.site.profile import load_site
from tests.sites import plan, write_profile

ROOM = {
    "kind": "zone",
    "temp_min_c": 0,
    "temp_max_c": 40,
    "initial_temp_c": 20,
    "heat_capacity_kwh_per_k": 10,
    "envelope_kw_per_k": 2,
    "outdoor_temp_c": 20,
}
MOIST = ROOM | {"volume_m3": 500, "leakage_per_h": 1}
HUMIDIFIER = {"kind": "humidifier", "zone": "room", "water_kg_h": 10, "power_kw": 0.1, "fan": "fan"}
FAN = {"kind": "circulation_fan", "zone": "room", "power_kw": 1}
PIPES = {"kind": "pipes", "zone": "room", "capacity_kw": 20, "store": "tank", "empty_store_pct": 40}
TANK = {"kind": "thermal_store", "capacity_kwh": 100, "loss_pct_per_h": 0}
BOILER = {"kind": "boiler", "power_kw": 50, "fuel": "electricity", "efficiency": 1}


def planned(folder, devices, series=None, hours=4, **tables):
    return plan(
        write_profile(folder, devices, series, **tables | {"plan": {"horizon": f"{hours}h"} | tables.get("plan", {})})
    )


def test_a_fired_dehumidifier_burns_its_fuel_and_warms_the_air(tmp_path):
    room = MOIST | {"rh_max_pct": 60, "initial_rh_pct": 60, "outdoor_rh_pct": 95}
    dryer = {"kind": "dehumidifier", "zone": "room", "water_kg_h": 8, "power_kw": 12, "fuel": "gas", "fan_kw": 0.5}
    trace = planned(tmp_path, {"room": room, "dryer": dryer}, gas={"price": 0.05}).trace
    run_h = trace.column("dryer", "level").sum()
    assert run_h > 0.5 and not trace.violations
    assert (trace.totals["gas_kwh"], trace.totals["import_kwh"]) == pytest.approx((12 * run_h, 0.5 * run_h))
    assert trace.totals["cost"] == pytest.approx(run_h * (12 * 0.05 + 0.5 * 0.2))
    heat_kw = trace.column("dryer", "level")[0] * (12.5 + 8 * LATENT_KWH_PER_KG)
    assert trace.column("room", "temp_c")[0] - 20 == pytest.approx(heat_kw / 10 * 0.9, rel=0.02)  # a tenth is lost


@pytest.mark.parametrize("control", ["modulating", "on_off"])
def test_a_humidifier_runs_only_with_its_fan(tmp_path, control):
    room = MOIST | {"rh_min_pct": 60, "initial_rh_pct": 60, "outdoor_rh_pct": 20}
    made = planned(tmp_path, {"room": room, "mist": HUMIDIFIER, "fan": FAN | {"control": control}})
    for trace in (made.trace, made.request.baseline, followed(made)):
        mist, fan = (trace.column(name, "level") for name in ("mist", "fan"))
        assert mist.sum() > 0.5 and not trace.violations
        assert fan == pytest.approx(mist if control == "modulating" else 1.0 * (mist > 1e-6), abs=0.01)


def test_frost_that_shuts_its_vent_stops_the_humidifier_too(tmp_path):
    room = MOIST | {"rh_min_pct": 60, "initial_rh_pct": 60, "outdoor_rh_pct": 20}
    vent = {"kind": "vent", "zone": "room", "air_m3_h": 100, "shut_below_c": 25}
    made = planned(tmp_path, {"room": room, "mist": HUMIDIFIER, "fan": vent})
    for trace in (made.trace, made.request.baseline):
        assert not trace.column("mist", "level").any() and trace.violations[0].goal == "rh_min_pct"


def test_pipes_give_less_as_their_store_cools(tmp_path):
    """The room wants all the heat it can get, and nothing refills the tank: 20 kW times 0.4 + 0.6 of the charge."""
    room = ROOM | {"temp_min_c": 35}
    trace = planned(tmp_path, {"room": room, "pipes": PIPES, "tank": TANK | {"usual_charge_pct": 80}}).request.baseline
    charge, charges = 80.0, []
    for _ in range(4):
        charge -= 20 * (0.4 + 0.6 * charge / 100)
        charges.append(charge)
    assert trace.column("tank", "charge_pct") == pytest.approx(charges)


@pytest.mark.parametrize(("keys", "lowest_pct"), [({}, 50), ({"empty_store_pct": 100}, 0)])
def test_a_plan_keeps_the_store_warm_enough_for_the_pipes(tmp_path, keys, lowest_pct):
    """The room loses 14 kW, which is 70 % of the pipes' capacity, so the tank must stay half full in the dear hours."""
    room = ROOM | {"temp_min_c": 20, "temp_max_c": 20.01, "outdoor_temp_c": 13}
    devices = {"room": room, "pipes": PIPES | keys, "tank": TANK, "boiler": BOILER}
    made = planned(tmp_path, devices, {"price": [0.9] * 4 + [0.1] * 2}, hours=6)
    for trace in (made.trace, followed(made)):
        assert trace.column("tank", "charge_pct").min() == pytest.approx(lowest_pct, abs=0.5) and not trace.violations
        assert trace.column("room", "temp_c") == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize("boiler_kw", [30, 500])
def test_a_miss_is_put_down_to_the_low_store_whatever_the_boiler(tmp_path, boiler_kw):
    """The room loses 16 kW, and at a charge of 20 % the pipes give 10.4."""
    room = ROOM | {"temp_min_c": 20, "outdoor_temp_c": 12, "heat_capacity_kwh_per_k": 1}
    devices = {"room": room, "pipes": PIPES, "tank": TANK | {"usual_charge_pct": 20}}
    made = planned(tmp_path, devices | {"boiler": BOILER | {"power_kw": boiler_kw}})
    for trace in (made.trace, made.request.baseline):
        assert "pipes are giving all that the charge of tank allows" in trace.violations[0].message


def test_squared_comfort_is_near_the_best_of_a_grid_search(tmp_path):
    """Each kWh is weighed against K²·h, so the room settles part of the way to its set point."""
    room = ROOM | {"setpoint_c": 24, "comfort_squared": True}
    devices = {"room": room, "heater": {"kind": "heater", "zone": "room", "power_kw": 40}}
    aim = {"minimize": [{"cost": 1, "comfort": 1}]}
    trace = planned(tmp_path, devices, {"price": [0.3, 0.2]}, hours=2, plan=aim).trace

    def objective(first_kw, second_kw):
        kept = np.exp(-0.2)
        first = 20 + first_kw / 2 * (1 - kept)
        second = 20 + (first - 20) * kept + second_kw / 2 * (1 - kept)
        return 0.3 * first_kw + 0.2 * second_kw + (first - 24) ** 2 + (second - 24) ** 2

    best = min(objective(*kw) for kw in product(np.arange(0, 40.1, 0.25), repeat=2))
    assert objective(*trace.column("heater", "power_kw")) == pytest.approx(best, abs=0.125)  # the chords' own error
    devices["room"] = room | {"comfort_squared": False}
    linear = planned(tmp_path, devices, {"price": [0.3, 0.2]}, hours=2, plan=aim).trace
    assert objective(*linear.column("heater", "power_kw")) > best + 5


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"mist": HUMIDIFIER, "fans": FAN}, "devices.mist.fan: .*did you mean 'fans'"),
        ({"mist": HUMIDIFIER | {"control": "setpoint"}, "fan": FAN}, "needs hubctl to switch both"),
        ({"pipes": PIPES, "tank": TANK | {"water": "chilled"}, "boiler": BOILER}, "no store of hot water"),
        ({"pipes": PIPES | {"control": "on_off"}, "tank": TANK}, "cannot be .on_off. with a store"),
        ({"pipes": {"kind": "pipes", "zone": "room", "capacity_kw": 1, "store": "tank"}, "tank": TANK}, "go together"),
        (
            {"dryer": {"kind": "dehumidifier", "zone": "room", "water_kg_h": 1, "power_kw": 1, "fuel": "gas"}},
            "no price",
        ),
    ],
)
def test_what_does_not_fit_is_named(tmp_path, devices, message):
    with pytest.raises(InputError, match=message):
        load_site(write_profile(tmp_path, {"room": MOIST | {"rh_min_pct": 60}} | devices))
