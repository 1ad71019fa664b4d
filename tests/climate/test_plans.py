import itertools
import math
import time

import numpy as np
import pytest

from hubctl.core.device import Hold
from hubctl.milp.problem import relative_gap
from hubctl.planning.bound import proven_gap
from hubctl.planning.objectives import ranked_objectives
from hubctl.planning.planner import lp_of
from tests.climate.rooms import levels, room, run, unit
from tests.sites import at, plan, request, runs_of, write_profile

HEATER, COOLER = unit("heater", power_kw=30), unit("cooler", power_kw=5, follows_weather=False)
FAST = {"heat_capacity_kwh_per_k": 1}  # too quick to borrow heat from beyond the horizon


def cheapest(site, choices, hours):
    """Brute force through the true physics, over schedules that stay in band."""
    costs = []
    for schedule in itertools.product(choices, repeat=hours):
        trace = run(site, hours, told=lambda step, schedule=schedule: levels(**schedule[step.index]))
        temps = trace.column("room", "temp_c")
        costs += [trace.totals["cost"]] if temps.min() >= 18 and temps.max() <= 24 else []
    return min(costs)


def test_a_room_is_heated_ahead_of_a_dear_hour_by_just_enough(tmp_path):
    devices = {"room": room(initial_temp_c=18), "heater": HEATER}
    made = plan(write_profile(tmp_path, devices, {"price": [0.1, 1.0]}, plan={"horizon": "2h"}))
    kept = math.exp(-0.25)
    assert made.trace.column("room", "temp_c") == pytest.approx([18 / kept, 18])
    assert made.trace.totals["cost"] == pytest.approx(0.1 * 0.5 * (18 / kept - 18 * kept) / (1 - kept))
    assert (made.status, made.gap) == ("optimal", 0)


@pytest.mark.parametrize("seed", range(4))
def test_an_on_off_heater_matches_brute_force(tmp_path, seed):
    prices = {"price": np.random.default_rng(seed).uniform(0.05, 0.4, 8)}
    devices = {
        "room": room(initial_temp_c=21, heat_capacity_kwh_per_k=2.9),
        "heater": unit("heater", power_kw=13, control="on_off"),
    }
    made = plan(write_profile(tmp_path, devices, prices, plan={"horizon": "8h"}))
    assert made.trace.totals["cost"] == pytest.approx(cheapest(made.request.site, [{"heater": 0}, {"heater": 1}], 8))


def vented(folder, seed, control, hours):
    generator = np.random.default_rng(seed)
    series = {"price": generator.uniform(0.05, 0.4, hours), "outdoor": generator.uniform(10, 18, hours)}
    devices = {
        "room": room(outdoor_temp_c="outdoor", gains_kw=9, initial_temp_c=22),
        "vent": unit("vent", air_m3_h=5000, power_kw=2, control=control),
    }
    return plan(write_profile(folder, devices, series, plan={"horizon": f"{hours}h"}))


@pytest.mark.parametrize("seed", range(4))
def test_an_on_off_vent_matches_brute_force(tmp_path, seed):
    made = vented(tmp_path, seed, "on_off", 7)
    best = cheapest(made.request.site, [{"vent": 0}, {"vent": 1}], 7)
    assert made.trace.totals["cost"] == pytest.approx(best)
    assert best > 0 and not made.trace.violations


@pytest.mark.parametrize("seed", [0, 2])  # with 1 the envelope is tight from the start
def test_a_modulating_vent_beats_a_grid_search_and_branching_closes_its_gap(tmp_path, seed):
    made = vented(tmp_path, seed, "modulating", 3)
    cost = made.trace.totals["cost"]
    assert 0 < cost <= 1.002 * cheapest(made.request.site, [{"vent": share} for share in np.linspace(0, 0.7, 8)], 3)
    assert made.trace.column("room", "temp_c").max() < 24.02

    def gap(work):
        hub = made.request.hub(around=made.trace, relaxed=True)
        return proven_gap(hub, ranked_objectives(hub), [cost], time.monotonic() + 600, work)

    assert gap(1e5) < min(0.01, gap(0) / 3)
    assert made.gap < 0.02


def test_the_bound_is_below_a_plan_with_water_and_co2_and_a_worse_plan_has_a_wider_gap(tmp_path):
    zone = room(
        volume_m3=1000,
        rh_max_pct=80,
        co2_min_ppm=500,
        crop={"area_m2": 200},
        outdoor_temp_c=10,
        irradiance_w_m2=100,
    )
    devices = {
        "room": zone,
        "heater": HEATER,
        "vent": unit("vent", air_m3_h=4000),
        "co2": unit("co2_doser", co2_kg_h=2, price_per_kg=0.2),
    }
    made = plan(write_profile(tmp_path, devices, {"price": [0.1, 0.3, 0.1, 0.4]}, plan={"horizon": "4h"}))
    cost = made.trace.totals["cost"]
    assert 0 < made.gap < 0.25 and not made.trace.violations
    assert made.answer.reached[-1] == pytest.approx(cost, rel=0.01)
    assert relative_gap(made.request.baseline.totals["cost"], cost / (1 + made.gap)) > made.gap
    assert "room.water" in lp_of(made)


def test_negative_prices_do_not_make_heater_and_cooler_fight(tmp_path):
    devices = {"room": room(), "heater": HEATER, "cooler": COOLER}
    made = plan(write_profile(tmp_path, devices, {"price": [-0.2] * 6}, plan={"horizon": "6h"}))
    assert all(min(step["heater"]["level"], step["cooler"]["level"]) < 1e-6 for step in made.commands)
    assert made.trace.totals["cost"] < 0


def test_the_mean_remembers_the_hours_already_past(tmp_path):
    profile = write_profile(tmp_path, {"room": room(mean_temp_min_c=20, **FAST), "heater": HEATER})
    block = request(profile).site.devices["room"].mean_block(request(profile).forecast.grid.day[0])
    spent = {}
    for morning_c in (18.5, 22.0):
        past = {"temp_c": 20.0, "mean_block": float(block), "mean_h": 12.0, "mean_temp_c": morning_c}
        trace = plan(profile, "12:00", {"room": past}).trace
        assert trace.after[11]["room"]["mean_temp_c"] == pytest.approx(max(20, (morning_c + 18) / 2), abs=0.06)
        spent[morning_c] = trace.share("import_kwh")[:12].sum()
    assert spent[18.5] > spent[22.0] + 15


def test_time_spent_warm_goes_to_the_dear_hours_and_no_further(tmp_path):
    cold = room(
        temp_min_c=2,
        temp_max_c=6,
        warm_above_c=3,
        warm_hours_per_day=5,
        outdoor_temp_c=10,
        initial_temp_c=2.5,
        **FAST,
    )
    made = plan(
        write_profile(tmp_path, {"room": cold, "cooler": COOLER}, {"price": [0.1] * 16 + [0.5] * 4 + [0.1] * 4})
    )
    temps = made.trace.column("room", "temp_c")
    assert 4 <= made.trace.after[-1]["room"]["warm_h"] <= 5
    assert temps[19] == pytest.approx(6) and temps[:15].max() < 3.01 and not made.trace.violations


def test_lamps_add_only_what_the_sun_leaves_and_keep_their_times(tmp_path):
    series = {"sun": [0] * 10 + [250] * 4 + [0] * 10, "price": [0.1 + 0.01 * hour for hour in range(24)]}
    lamp = unit("lamp", power_kw=1, ppfd_umol_m2_s=250, min_on="2h", min_off="2h", max_on="4h", off_above_w_m2=200)
    profile = write_profile(
        tmp_path, {"room": room(irradiance_w_m2="sun", dli_mol_m2=14, gains_kw=10), "lamp": lamp}, series
    )
    on = plan(profile).trace.column("lamp", "on")
    assert on.sum() == math.ceil((14 - 4 * 250 * 0.7 * 2.06 * 0.0036) / 0.9) == 10
    assert runs_of(on)[:5] == [[True, 4], [False, 2], [True, 4], [False, 4], [True, 2]]
    lit_already = plan(profile, states={"lamp": {"on": 1.0, "held_h": 3.0, "level": 1.0}})
    assert runs_of(step["lamp"]["level"] for step in lit_already.commands)[0] == [True, 1]


def test_comfort_tracks_the_set_point_at_a_cost(tmp_path):
    devices = {"room": room(setpoint_c=21, initial_temp_c=21), "heater": HEATER}
    cheap, snug = (
        plan(write_profile(tmp_path, devices, plan={"minimize": [aim]})).trace.totals for aim in ("cost", "comfort")
    )
    assert (snug["comfort"], snug["import_kwh"]) == pytest.approx((0, 24 * 10.5), abs=1e-3)
    assert cheap["comfort"] == pytest.approx(72) and cheap["cost"] < snug["cost"]


def test_a_slow_zone_does_not_pass_off_its_stored_heat_as_a_saving(tmp_path):
    made = plan(write_profile(tmp_path, {"room": room(heat_capacity_kwh_per_k=200, setpoint_c=22), "heater": HEATER}))
    assert made.trace.after[-1]["room"]["temp_c"] == pytest.approx(21.75)
    assert made.trace.totals["cost"] > 0.97 * made.request.baseline.totals["cost"]


def test_zones_on_one_meter_take_turns_to_lower_the_peak(tmp_path):
    heater = unit("heater", power_kw=22, control="on_off")
    zone = room(heat_capacity_kwh_per_k=2.9, initial_temp_c=22, envelope_kw_per_k=0.5, temp_min_c=16, temp_max_c=26)
    devices = {"room": zone, "heater": heater, "hall": zone, "stove": heater | {"zone": "hall"}}
    made = plan(write_profile(tmp_path, devices, plan={"minimize": ["peak"], "horizon": "8h"}))
    assert (made.trace.totals["peak_kw"], made.request.baseline.totals["peak_kw"]) == (22, 44)
    assert not made.trace.violations


def test_a_tank_moves_the_heat_pump_out_of_dear_hours(tmp_path):
    devices = {
        "room": room(temp_min_c=20, temp_max_c=20.001, initial_temp_c=20, **FAST),
        "pipes": unit("pipes", capacity_kw=20),
        "pump": {"kind": "central_heat_pump", "power_kw": 10, "cop": 4},
        "tank": {"kind": "thermal_store", "capacity_kwh": 40, "loss_pct_per_h": 0, "usual_charge_pct": 0},
    }
    made = plan(write_profile(tmp_path, devices, {"price": [0.1] + [0.5] * 4}, plan={"horizon": "5h"}))
    assert made.trace.totals["cost"] == pytest.approx(10 * 0.1 + 2.5 * 0.5, abs=1e-3)


@pytest.mark.parametrize("control", ["modulating", "setpoint"])
def test_the_connection_outranks_the_crop_and_is_named(tmp_path, control):
    trace = plan(
        write_profile(tmp_path, {"room": room(), "heater": HEATER | {"control": control}}, grid={"import_limit_kw": 7})
    ).trace
    assert trace.totals["peak_kw"] == pytest.approx(7, abs=1e-3)
    assert [(miss.goal, "grid.import_limit_kw" in miss.message) for miss in trace.violations] == [("temp_min_c", True)]


@pytest.mark.parametrize("control", ["modulating", "setpoint"])
def test_an_override_holds_a_zone_outside_its_band_and_then_lets_go(tmp_path, control):
    profile = write_profile(tmp_path, {"room": room(), "heater": HEATER | {"control": control}})
    trace = plan(profile, holds={"room": Hold(16.0, at("06:00"))}).trace
    assert trace.column("room", "temp_c")[:7] == pytest.approx([16] * 6 + [18])
    assert "an override" in trace.violations[0].message


def test_another_heater_stands_in_for_one_that_is_held_off(tmp_path):
    devices = {"room": room(), "first": HEATER, "second": HEATER | {"efficiency": 0.5}}
    trace = plan(write_profile(tmp_path, devices), holds={"first": Hold(0.0, at("06:00"))}).trace
    assert (trace.column("second", "level") > 0).tolist() == [True] * 6 + [False] * 18
    assert not trace.violations


def test_a_zone_that_starts_cold_recovers_at_full_power(tmp_path):
    trace = plan(write_profile(tmp_path, {"room": room(initial_temp_c=5), "heater": unit("heater", power_kw=14)})).trace
    assert trace.column("heater", "level")[:3] == pytest.approx(1)
    assert [miss.message.partition(": ")[2] for miss in trace.violations] == [
        "it started out of band; heater is at full output (outdoors 0 °C)"
    ]


def test_a_zone_without_a_humidity_limit_may_fog_and_still_plans_true(tmp_path):
    zone = room(volume_m3=500, crop={"area_m2": 200}, irradiance_w_m2=300, leakage_per_h=0.5)
    made = plan(write_profile(tmp_path, {"room": zone, "heater": HEATER}, plan={"horizon": "6h"}))
    assert made.trace.column("room", "rh_pct") == pytest.approx(100)
    assert made.answer.reached[-1] == pytest.approx(made.trace.totals["cost"], rel=0.02)
    assert not made.trace.violations


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_periods_keep_to_the_local_clock_when_it_changes(tmp_path, day, hours):
    zone = room(temp_min_c=15, periods=[{"during": "07:00-22:00", "temp_min_c": 20}], **FAST)
    trace = plan(write_profile(tmp_path, {"room": zone, "heater": HEATER}, zone="Europe/Amsterdam"), day).trace
    warm = np.flatnonzero(trace.column("room", "temp_c") > 19.99)
    assert (len(trace.grid), trace.when(warm[0] + 1, "%H"), trace.when(warm[-1] + 1, "%H")) == (
        hours,
        "07",
        "22",
    )


def test_a_cooler_can_precool_to_the_lower_limit_past_an_idle_heaters_set_point(tmp_path):
    own = {"control": "setpoint"}
    devices = {
        "room": room(outdoor_temp_c=30, initial_temp_c=20),
        "heater": HEATER | own,
        "cooler": COOLER | own,
    }
    trace = plan(write_profile(tmp_path, devices, {"price": [0.01] + [1] * 4}, plan={"horizon": "5h"})).trace
    assert trace.after[0]["room"]["temp_c"] == pytest.approx(18)
    assert trace.commands[0]["heater"]["setpoint_c"] < trace.commands[0]["cooler"]["setpoint_c"]
