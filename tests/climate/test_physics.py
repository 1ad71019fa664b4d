import math
from dataclasses import replace

import numpy as np
import psychrolib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.climate import moist_air
from tests.climate.rooms import levels, room, run, site_of, unit

psychrolib.SetUnitSystem(psychrolib.SI)
AIR_T, LATENT, CO2_KG = 1.2, 2450 / 3600, 44.01 / 28.966 * 1e-3  # 1,000 m³
EQUIPMENT = {
    "heater": unit("heater", power_kw=30),
    "cooler": unit("cooler", power_kw=4, cop=3, follows_weather=False),
    "vent": unit("vent", air_m3_h=10000),
    "fog": unit("humidifier", water_kg_h=10),
    "dryer": unit("dehumidifier", water_kg_h=8, power_kw=3),
    "co2": unit("co2_doser", co2_kg_h=1),
}
GROWING = room(
    volume_m3=1000, rh_max_pct=90, co2_min_ppm=400, crop={"area_m2": 200}, irradiance_w_m2=200, sun_area_m2=50,
    leakage_per_h=0.5, outdoor_temp_c=8, outdoor_rh_pct=70, initial_temp_c=20, initial_rh_pct=70, initial_co2_ppm=900,
)  # fmt: skip
shares = st.fixed_dictionaries(dict.fromkeys(EQUIPMENT, st.floats(0, 1)))
steps = st.sampled_from([300, 900, 1800, 3600])


@pytest.fixture(scope="module")
def growing(tmp_path_factory):
    return site_of(tmp_path_factory.mktemp("growing"), {"room": GROWING} | EQUIPMENT)


def water(state):
    return moist_air.water_g_kg(state["temp_c"], state["rh_pct"], 101.325)


@given(st.lists(shares, min_size=2, max_size=4), steps)
def test_a_sealed_zone_conserves_heat_water_and_co2(growing, schedule, step_s):
    sealed = replace(growing.devices["room"], envelope_kw_per_k=0, leakage_per_h=0, heat_capacity_kwh_per_k=8)
    sealed = replace(sealed, crop=replace(sealed.crop, respiration_g_m2_h=0), initial_co2_ppm=3000)
    site = replace(growing, devices=growing.devices | {"room": sealed})
    hours = step_s / 3600
    trace = run(site, len(schedule) * hours, step_s, lambda step: levels(**schedule[step.index] | {"vent": 0}))
    first, last = trace.before[0]["room"], trace.after[-1]["room"]
    ran = {name: hours * sum(each[name] for each in schedule) for name in EQUIPMENT}
    evaporated = hours * trace.column("room", "evaporated_kg_h").sum()
    gained_kg = AIR_T * (water(last) - water(first))
    assert gained_kg == pytest.approx(evaporated + 10 * ran["fog"] - 8 * ran["dryer"], abs=1e-6)
    energy_in = 30 * ran["heater"] - 12 * ran["cooler"] + 3 * ran["dryer"] + 10 * len(schedule) * hours
    assert 8 * (last["temp_c"] - first["temp_c"]) + LATENT * gained_kg == pytest.approx(energy_in, abs=0.01)
    fixed_kg = 200 * (200 * 0.7 * 2.06 * 3600e-6) * len(schedule) * hours / 1000
    assert AIR_T * CO2_KG * (last["co2_ppm"] - 3000) == pytest.approx(ran["co2"] - fixed_kg, abs=1e-9)


@given(shares, steps)
def test_any_step_is_stable_and_settles_on_the_same_balance(growing, told, step_s):
    """At rest, what the one air flow carries off equals what is put in, for all three."""
    told = told | {"vent": max(told["vent"], 0.2), "dryer": told["dryer"] / 4}
    end = run(growing, 24, step_s, levels(**told)).after[-1]["room"]
    air_t_h = 12 * told["vent"] + 0.6
    added_kg_h = end["evaporated_kg_h"] + 10 * told["fog"] - 8 * told["dryer"]
    assert air_t_h * (water(end) - moist_air.water_g_kg(8, 70, 101.325)) == pytest.approx(added_kg_h, abs=0.01)
    heat_kw = 30 * told["heater"] - 12 * told["cooler"] + 3 * told["dryer"] + 10 - LATENT * added_kg_h
    assert (0.5 + air_t_h * 1.006 / 3.6) * (end["temp_c"] - 8) == pytest.approx(heat_kw, abs=0.02)
    crop_kg_h = 0.02 * (1 + (end["temp_c"] - 20) * 0.05 / 0.73) - 0.2 * 200 * 0.7 * 2.06 * 3600e-6
    assert air_t_h * CO2_KG * (end["co2_ppm"] - 420) == pytest.approx(told["co2"] + crop_kg_h, abs=1e-4)
    assert 0 <= end["rh_pct"] <= 100 + 1e-9


def test_follows_an_independent_integration_in_seconds(growing):
    told = {"heater": 0.6, "vent": 0.3, "co2": 0.5}
    temp, ratio, air_t_h = 20.0, 1000 * psychrolib.GetHumRatioFromRelHum(20, 0.7, 101325), 4.2
    outdoors = 1000 * psychrolib.GetHumRatioFromRelHum(8, 0.7, 101325)
    for _ in range(3600):
        deficit_kpa = (1000 * psychrolib.GetSatHumRatio(temp, 101325) - ratio) * 101.325 / 621.945
        evaporated = 0.2 * (70 * 200 * 0.7 * 2.06 * 3600e-6 + 40 * deficit_kpa)
        temp += (18 + 10 - LATENT * evaporated - (0.5 + air_t_h * 0.27944) * (temp - 8)) / 2 / 3600
        ratio += (evaporated - air_t_h * (ratio - outdoors)) / AIR_T / 3600
    for step_s, play in ((300, 0.03), (3600, 0.2)):
        end = run(growing, 1, step_s, levels(**told)).after[-1]["room"]
        assert (end["temp_c"], water(end)) == pytest.approx((temp, ratio), abs=play)


@pytest.mark.parametrize("step_s", [60, 300, 3600])
def test_a_heated_room_follows_its_exponential_exactly(tmp_path, step_s):
    shell = room(initial_temp_c=5, soil_kw_per_k=0.25, soil_temp_c=12, gains_kw=2)
    trace = run(site_of(tmp_path, {"room": shell, "heater": unit("heater", power_kw=10)}), 3, step_s, levels(heater=1))
    resting = (10 + 2 + 0.25 * 12) / 0.75
    assert trace.after[-1]["room"]["temp_c"] == pytest.approx(resting + (5 - resting) * math.exp(-3 * 0.75 / 2))


def test_stored_potatoes_breathe_and_lose_water_as_table_b1_says(tmp_path):
    store = room(crop={"preset": "potato", "mass_t": 1666}, volume_m3=1763, envelope_kw_per_k=0, pressure_kpa=96.5)
    store |= {"temp_min_c": 4.5, "temp_max_c": 5.5, "initial_temp_c": 5, "initial_rh_pct": 90}
    dryer = unit("dehumidifier", water_kg_h=19.5, power_kw=27.7, heat_share=0)
    end = run(site_of(tmp_path, {"room": store, "dryer": dryer}), 10, told=levels(dryer=0.5)).after[-1]["room"]
    per_g_kg = 0.14 * 50 * 1666e3 / 670 / 1000
    assert end["rh_pct"] == pytest.approx(100 * (1 - 9.75 / per_g_kg / 5.68), abs=0.3)
    assert end["temp_c"] == pytest.approx(5 + 10 * (19.5e-3 * 1666e3 / 3600 - 9.75 * LATENT) / 1668, abs=0.001)


def test_a_screen_and_the_wind_change_the_losses(tmp_path):
    devices = {
        "room": room(wind_m_s=4, gains_kw=10),
        "screen": unit("screen", saving=0.4),
        "vent": unit("vent", air_m3_h=100, air_m3_h_per_m_s=225),
    }
    end = run(site_of(tmp_path, devices), 72, told=levels(screen=1, vent=0.5)).after[-1]["room"]
    assert end["temp_c"] == pytest.approx(10 / (0.3 + 500 * 1.2 * 1.006 / 3600), abs=0.01)


def test_a_grow_light_inside_warms_the_air_and_counts_as_light(tmp_path):
    light = {"kind": "grow_light", "power_kw": 10, "hours_per_day": 24, "ppfd_umol_m2_s": 200}
    trace = run(site_of(tmp_path, {"room": room(contains="light", dli_mol_m2=10), "light": light}), 72)
    assert trace.after[-1]["room"]["temp_c"] == pytest.approx(20, abs=0.01)
    assert trace.after[-1]["room"]["light_mol_m2"] == pytest.approx(200 * 0.0864)


@pytest.mark.parametrize(
    ("kind", "outdoor_c", "cop"),
    [("heat_pump", 7, 4), ("heat_pump", -10, 4 * 43 / 60), ("cooler", 32, 3), ("cooler", 20, 3 * 42 / 30)],
)
def test_the_cop_follows_the_weather(tmp_path, kind, outdoor_c, cop):
    sealed = room(envelope_kw_per_k=0, outdoor_temp_c=outdoor_c, initial_temp_c=20)
    trace = run(site_of(tmp_path, {"room": sealed, "unit": unit(kind, power_kw=1)}), 1, told=levels(unit=1))
    assert 2 * abs(trace.after[0]["room"]["temp_c"] - 20) == pytest.approx(cop)
    assert trace.totals["import_kwh"] == pytest.approx(1)


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=6, max_size=6))
def test_pipes_give_only_the_heat_that_was_made_or_stored(tmp_path_factory, schedule):
    devices = {
        "room": room(envelope_kw_per_k=0, initial_temp_c=0),
        "pipes": unit("pipes", capacity_kw=30),
        "boiler": {"kind": "boiler", "power_kw": 10, "efficiency": 0.8},
        "tank": {"kind": "thermal_store", "capacity_kwh": 20, "loss_pct_per_h": 0},
    }
    site = site_of(tmp_path_factory.mktemp("pipes"), devices, gas={"price": 0.05})
    trace = run(site, 6, told=lambda step: levels(pipes=schedule[step.index][0], boiler=schedule[step.index][1]))
    charge = trace.column("tank", "charge_pct")
    assert 2 * trace.after[-1]["room"]["temp_c"] == pytest.approx(
        0.8 * trace.totals["gas_kwh"] + (50 - charge[-1]) / 5, abs=1e-6
    )
    assert np.all((charge > -1e-9) & (charge < 100 + 1e-9))
    assert trace.column("boiler", "level").max() <= 1 + 1e-9
