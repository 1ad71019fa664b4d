"""The thermostat baseline, the guard on a plan, equipment's own controllers, and running blind."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hubctl.core.forecast import Forecast
from hubctl.core.step import Step, by_plan
from hubctl.core.trace import Trace
from hubctl.planning.planner import make_plan
from hubctl.review.backtest import backtest
from hubctl.simulation.reality import Reality
from hubctl.site.profile import load_site
from tests.climate.real import finely, request_on
from tests.climate.rooms import room, run, site_of, unit
from tests.sites import at, plan, runs_of, write_profile

HEATER, COOLER = unit("heater", power_kw=30), unit("cooler", power_kw=5, follows_weather=False)
DAMP = room(volume_m3=1000, rh_max_pct=80, crop={"area_m2": 200}, outdoor_temp_c=10)


@pytest.mark.parametrize(("keys", "held_c"), [({}, 18.25), ({"setpoint_c": 21}, 20.75), ({"mean_temp_min_c": 20}, 20)])
def test_the_thermostat_holds_the_cheapest_temperature_that_meets_the_goals(tmp_path, keys, held_c):
    trace = run(site_of(tmp_path, {"room": room(**keys), "heater": HEATER, "cooler": COOLER}), 24)
    assert trace.column("room", "temp_c") == pytest.approx(held_c)
    assert trace.totals["import_kwh"] == pytest.approx(24 * 0.5 * held_c)
    assert not trace.violations


def test_the_thermostat_starts_early_on_a_period_whose_band_does_not_touch_the_nights(tmp_path):
    day = {"during": "07:00-22:00", "temp_min_c": 20, "temp_max_c": 24}
    trace = run(
        site_of(tmp_path, {"room": room(temp_min_c=15, temp_max_c=19, periods=[day]), "heater": HEATER}),
        24,
        300,
    )
    assert trace.after[7 * 12 - 1]["room"]["temp_c"] >= 20
    assert trace.after[5 * 12]["room"]["temp_c"] == pytest.approx(15.25)
    assert trace.totals["out_of_band_h"] == 0


def test_an_on_off_thermostat_cycles_over_its_differential_and_keeps_its_pauses(tmp_path):
    heater = HEATER | {"control": "on_off", "differential_k": 1, "min_off": "20min"}
    trace = run(site_of(tmp_path, {"room": room(), "heater": heater}), 6, 60)
    spells = runs_of(trace.column("heater", "on"))
    assert min(length for on, length in spells[1:-1] if not on) == 20
    assert 19.25 <= trace.column("room", "temp_c").max() <= 19.45


@pytest.mark.parametrize(("outdoor_c", "vented"), [(10, True), (30, False)])
def test_cool_outdoor_air_is_used_before_the_compressor(tmp_path, outdoor_c, vented):
    devices = {
        "room": room(outdoor_temp_c=outdoor_c, gains_kw=10),
        "cooler": COOLER,
        "vent": unit("vent", air_m3_h=5000),
    }
    end = run(site_of(tmp_path, devices), 24).after[-1]
    assert (end["vent"]["level"] > 0, end["cooler"]["level"] > 0) == (vented, not vented)
    assert end["room"]["temp_c"] == pytest.approx(23.75, abs=0.02)


def test_frost_keeps_the_vent_shut_and_the_message_says_so(tmp_path):
    devices = {
        "room": DAMP | {"outdoor_temp_c": -8},
        "heater": HEATER,
        "vent": unit("vent", air_m3_h=5000, shut_below_c=-3),
    }
    made = plan(write_profile(tmp_path, devices))
    for trace in (made.trace, made.request.baseline):
        assert not trace.column("vent", "level").any()
        assert (
            "too humid" in trace.violations[0].message and "vent is locked out by frost" in trace.violations[0].message
        )


def test_wet_outdoor_air_is_not_let_in_to_dry_a_zone(tmp_path):
    muggy = DAMP | {"outdoor_temp_c": 22, "outdoor_rh_pct": 90, "initial_temp_c": 22, "initial_rh_pct": 95}
    dryer = unit("dehumidifier", water_kg_h=20, power_kw=8, heat_share=0)
    trace = run(site_of(tmp_path, {"room": muggy, "vent": unit("vent", air_m3_h=5000), "dryer": dryer}), 3)
    assert not trace.column("vent", "level").any()
    assert trace.column("room", "rh_pct") == pytest.approx(79.75, abs=0.11)


def test_a_limit_on_the_deficit_is_kept_as_such(tmp_path):
    zone = {key: value for key, value in DAMP.items() if key != "rh_max_pct"} | {"vpd_min_kpa": 0.5}
    made = plan(write_profile(tmp_path, {"room": zone, "heater": HEATER, "vent": unit("vent", air_m3_h=5000)}))
    for trace in (made.trace, made.request.baseline):
        assert trace.column("room", "vpd_kpa")[2:] == pytest.approx(0.505, abs=0.02)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    devices = {
        "room": DAMP | {"rh_min_pct": 60, "co2_min_ppm": 600},
        "heater": HEATER,
        "cooler": COOLER | {"control": "setpoint"},
        "fog": unit("humidifier", water_kg_h=10),
        "dryer": unit("dehumidifier", water_kg_h=20, power_kw=8),
        "vent": unit("vent", air_m3_h=5000),
        "co2": unit("co2_doser", co2_kg_h=1),
        "fan": unit("circulation_fan", power_kw=0.5),
    }
    return site_of(tmp_path_factory.mktemp("crowded"), devices)


@example(0.0, 10.0, 30.0, 30.0, 300)  # the fan's own heat changes the dose
@given(
    st.floats(-15, 40),
    st.floats(10, 100),
    st.floats(10, 32),
    st.floats(30, 100),
    st.sampled_from([300, 3600]),
)
def test_opposed_equipment_never_runs_together_and_co2_never_without_the_fan(
    crowded, outdoor_c, outdoor_rh, temp, rh, step_s
):
    zone = replace(
        crowded.devices["room"],
        outdoor_temp_c=outdoor_c,
        outdoor_rh_pct=outdoor_rh,
        initial_temp_c=temp,
        initial_rh_pct=rh,
    )
    trace = run(replace(crowded, devices=crowded.devices | {"room": zone}), 3 * step_s / 3600, step_s)
    level = {name: trace.column(name, "level") for name in crowded.devices}
    assert np.minimum(level["heater"], level["cooler"]).max() < 1e-6
    assert np.minimum(level["fog"], level["dryer"]).max() < 1e-6
    assert (level["fan"] >= level["co2"] - 1e-9).all()


@pytest.mark.parametrize("control", ["modulating", "setpoint"])
@pytest.mark.parametrize(("forecast_c", "actual_c"), [(0, -20), (-60, 0)])
def test_the_limits_hold_when_the_forecast_is_wrong_either_way(tmp_path, control, forecast_c, actual_c):
    """At -60 °C the plan expects to fall short, which is no reason to."""
    devices = {"room": room(outdoor_temp_c="outdoor"), "heater": HEATER | {"control": control}}
    made = plan(write_profile(tmp_path, devices, {"outdoor": [forecast_c] * 24}))
    actual = Forecast(made.trace.grid, {"outdoor": np.full(24, float(actual_c))})
    trace = Trace.simulate(made.request.site, actual, {}, by_plan(), made.commands)
    assert 17.99 < trace.column("room", "temp_c").min() <= trace.column("room", "temp_c").max() < 24.01


def test_a_model_that_is_far_off_leaves_no_lasting_offset(tmp_path):
    believed = site_of(tmp_path, {"room": room(), "heater": HEATER}, control={"every": "5min"})
    reality = Reality(("devices.room.envelope_kw_per_k=1.2",))
    trace = backtest(believed, believed.catalog(), at("00:00"), at("04:00"), reality=reality).scenarios["optimized"]
    assert trace.after[-1]["room"]["temp_c"] == pytest.approx(18, abs=0.1)  # 0.5 K lower if nothing were learnt


def test_of_two_own_controllers_each_keeps_to_its_own_set_point(tmp_path):
    own = {"control": "setpoint"}
    devices = {
        "room": room(initial_temp_c=21),
        "backup": HEATER | own,
        "main": unit("heater", power_kw=9) | own,
    }
    trace = run(site_of(tmp_path, devices), 24, told={"backup": {"setpoint_c": 19}, "main": {"setpoint_c": 21}})
    assert trace.after[0]["backup"]["level"] == 0
    assert (trace.after[-1]["room"]["temp_c"], trace.after[-1]["backup"]["power_kw"]) == pytest.approx((19, 0.5))


def test_the_lamps_timer_counts_the_sun_to_come_and_the_dull_rule_adds_to_it(tmp_path):
    sun = {"sun": [0] * 8 + [300] * 3 + [50] * 3 + [300] * 2 + [0] * 8}
    zone, lamp = (
        room(irradiance_w_m2="sun", dli_mol_m2=12, gains_kw=9),
        unit("lamp", power_kw=1, ppfd_umol_m2_s=250),
    )
    assert np.flatnonzero(
        run(site_of(tmp_path, {"room": zone, "lamp": lamp}, sun), 24).column("lamp", "on")
    ).tolist() == [0, 1, 2, 3]
    lamp["dull"] = {"below_w_m2": 100, "during": "09:00-16:00"}
    made = plan(write_profile(tmp_path, {"room": zone, "lamp": lamp}, sun | {"price": [0.1] * 9 + [0.5] * 15}))
    for trace in (made.trace, made.request.baseline):
        assert trace.column("lamp", "on")[9:16].tolist() == [0, 0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize("weather", [True, False])
def test_blind_equipment_guesses_only_where_that_is_safer_than_stopping(weather):
    request = request_on(load_site("small-greenhouse", ["devices.house.rh_min_pct=85"]), "2026-01-15")
    request.forecast.unavailable = {} if weather else {"outdoor": "no data"}
    step = Step(request.site, request.forecast, 0, request.states | {"house": {"temp_c": 12.0, "rh_pct": 30.0}})
    heater, fog = (request.site.devices[name] for name in ("heater", "fog"))
    assert (fog.baseline(step, step.before["fog"])["level"] > 0) == weather
    assert fog.blind(step, step.before["fog"]) == {}
    assert (heater.blind(step, step.before["heater"]).get("level", 0) > 0) == weather


def test_within_a_control_cycle_a_relay_is_on_or_off_and_the_air_stays_in_band():
    made = make_plan(request_on(load_site("small-greenhouse"), "2026-03-10"))
    fine, _ = finely(made)
    for name in ("heater", "small_fan"):
        assert set(fine.column(name, "level")) == {0, 1}
        assert ((made.trace.column(name, "level") % 1) > 0).any()
    assert fine.totals["out_of_band_h"] == 0
