import pytest

from hubctl.climate.crops import PRESETS
from hubctl.errors import InputError
from tests.climate.rooms import room, site_of, unit
from tests.control.rig import HARDWARE
from tests.sites import plan, write_profile

BARE = {key: value for key, value in room().items() if not key.startswith("temp_")}
CONTROLLER = {"box": HARDWARE["relays"] | {"model": "generic-climate"}}


@pytest.mark.parametrize(
    ("zone", "equipment", "message"),
    [
        (BARE, None, "room.temp_min_c: missing"),
        (room(temp_min_c=25), None, "temp_min_c: 25 must be below temp_max_c (24)"),
        (room(setpoint_c=30), None, "setpoint_c: 30 must lie between"),
        (room(rh_max_pct=0.9), None, "rh_max_pct: must be above 1"),
        (room(rh_max_pct=90), None, "volume_m3: missing"),
        (
            room(periods=[{"during": "06:00-20:00", "temp_min_c": 26}]),
            None,
            "periods[1].temp_min_c: 26 must be below",
        ),
        (room(crop="tomatoe"), None, "did you mean 'tomato'?"),
        (room(crop="potato"), None, 'crop.mass_t: missing; write crop = { preset = "potato", mass_t = 100 }'),
        (room(mean_temp_min_c=30), None, "mean_temp_min_c: cannot be reached"),
        (room(mean_temp_min_c=20, mean_over="36h"), None, "mean_over: must be whole days"),
        (room(warm_above_c=20), None, "give both warm_above_c and warm_hours_per_day"),
        (room(sun_area_m2=10), None, "irradiance_w_m2: missing"),
        (room(contains="lights"), None, "contains: no load is named 'lights'"),
        (
            room(),
            unit("heater", power_kw=1, zone="rom"),
            "unit.zone: no zone is named 'rom'; did you mean 'room'?",
        ),
        (room(), unit("heater", power_kw=1, fuel="gas"), "add a [gas] table"),
        (room(), unit("heater", power_kw=1, setpoint="box.heat_setpoint"), 'needs control = "setpoint"'),
        (room(), unit("heater", power_kw=1, control="setpoint", setpoint="box.heat_setpoint"), "safe = …"),
        (room(), unit("pipes", capacity_kw=1), "nothing makes hot water; add a boiler"),
        (room(), unit("vent"), "air_m3_h: missing"),
        (room(), unit("vent", air_m3_h_per_m_s=10), "give devices.room a wind_m_s"),
        (
            room(rh_max_pct=90, volume_m3=100),
            unit("vent", air_m3_h=10, control="setpoint", setpoint={"point": "box.cool_setpoint", "safe": 24}),
            "humidity_setpoint: missing",
        ),
        (room(), unit("humidifier", water_kg_h=1), "give it rh_min_pct or rh_max_pct"),
        (room(), unit("co2_doser", co2_kg_h=1), "give it co2_min_ppm"),
        (room(), unit("screen", control="setpoint"), "this kind has no set point"),
        (room(), unit("lamp", power_kw=1, ppfd_umol_m2_s=100), "give it dli_mol_m2"),
    ],
)
def test_a_mistake_names_its_key_and_its_fix(tmp_path, zone, equipment, message):
    with pytest.raises(InputError) as error:
        site_of(tmp_path, {"room": zone} | ({"unit": equipment} if equipment else {}), hardware=CONTROLLER)
    assert message in str(error.value)


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_is_enough_to_plan_a_zone_within_its_limits(tmp_path, preset):
    size = {"area_m2": 50} if PRESETS[preset].stored is None else {"mass_t": 5}
    devices = {
        "room": BARE | {"crop": {"preset": preset} | size, "volume_m3": 300, "outdoor_temp_c": 10},
        "heater": unit("heater", power_kw=30),
        "cooler": unit("cooler", power_kw=5),
    }
    if PRESETS[preset].limits.rh_max_pct:
        devices |= {
            "dryer": unit("dehumidifier", water_kg_h=5, power_kw=2),
            "fog": unit("humidifier", water_kg_h=5),
        }
    trace = plan(write_profile(tmp_path, devices)).trace
    assert trace.totals["out_of_band_h"] == 0
    assert trace.after[0]["room"]["temp_min_c"] == PRESETS[preset].limits.temp_min_c


def test_a_zones_own_limits_replace_a_presets_by_day_as_well(tmp_path):
    tomato = BARE | {"crop": {"preset": "tomato", "area_m2": 50}, "volume_m3": 300}
    noon = [
        site_of(tmp_path, {"room": tomato | own}).devices["room"].limits_by_minute[720, :4].tolist()
        for own in ({}, {"temp_min_c": 12}, {"vpd_min_kpa": 0.4})
    ]
    assert noon == [[21, 30, 55, 88], [12, 30, 55, 88], [21, 30, 0, 100]]
