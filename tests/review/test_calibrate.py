import json
import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from hubctl.clock import iso
from tests.control.rig import Rig
from tests.review.farm import PRICES
from tests.sites import at, battery, hubctl, toml_value, write_profile

DAYS = 6
HOURS = np.arange(24 * (DAYS + 3))
WEATHER = {
    "outdoor": 4 + 4 * np.sin((HOURS - 9) / 24 * 2 * np.pi) + 3 * np.sin(HOURS / 17),
    "sun": (500 * np.sin((HOURS - 6) / 24 * 2 * np.pi)).clip(0) * (0.6 + 0.4 * np.sin(HOURS / 11)),
}
ROOM = {
    "kind": "zone",
    "temp_min_c": 15,
    "temp_max_c": 26,
    "outdoor_temp_c": "outdoor",
    "irradiance_w_m2": "sun",
}
ROOM |= {"heat_capacity_kwh_per_k": 2.0, "envelope_kw_per_k": 0.25, "sun_area_m2": 8.0}
HEATER = {"kind": "heater", "zone": "room", "power_kw": 6}
TRUTH = {
    "devices.room.heat_capacity_kwh_per_k": 2.0,
    "devices.room.envelope_kw_per_k": 0.25,
    "devices.room.sun_area_m2": 8.0,
    "devices.tank.volume_l": 300.0,
    "devices.tank.loss_w_per_k": 6.0,
    "devices.store.charge_efficiency": 0.9,
    "devices.store.discharge_efficiency": 0.93,
    "devices.roof.performance_ratio": 0.7,
}
GUESSES = dict(zip(TRUTH, (3.5, 0.15, 4.0, 200.0, 3.0, 0.99, 0.8, 0.9), strict=True))
NOISE = {"temp_c": 0.2, "soc_pct": 1.0, "produced_kw": 0.05}


def settings(values):
    return [word for key, value in values.items() for word in ("--set", f"{key}={value}")]


def calibrated(*arguments):
    result = hubctl("calibrate", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def parameters(found):
    return {key: fit for device in found["devices"].values() for key, fit in device["parameters"].items()}


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    """The control cycle on an emulated site, with noise added to every reading that a sensor gave."""
    folder = tmp_path_factory.mktemp("emulated")
    tank = {"kind": "water_heater", "power_kw": 3, "volume_l": 300, "loss_w_per_k": 6}
    devices = {
        "room": ROOM | {"temp_sensor": "air.temperature"},
        "heater": HEATER | {"switch": "relays.relay1"},
        "tank": tank
        | {
            "draws": [{"hours": "07:00-08:00", "litres": 120}],
            "switch": "relays.relay2",
            "temp_sensor": "probe.temperature",
        },
        "store": battery(discharge_efficiency=0.93, soc_sensor="inverter.soc", setpoint="inverter.setpoint"),
        "roof": {
            "kind": "solar",
            "irradiance_w_m2": "sun",
            "peak_kw": 4,
            "performance_ratio": 0.7,
            "power_sensor": "meter.power",
        },
    }
    probe = {"probe": {"model": "xy-md02", "link": "tcp://127.0.0.1:5020", "unit_id": 5}}
    series = WEATHER | {"price": PRICES * (DAYS + 3)}
    tables = {"plan": {"replan_every": "12h", "gap": 0.05}, "control": {"every": "30min"}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(folder))
        with Rig.small(folder, devices, series, hardware=probe, **tables) as rig:
            rig.until(f"2026-01-{5 + DAYS}T00:01")
    random = np.random.default_rng(1)
    with closing(sqlite3.connect(rig.db)) as db, db:
        db.create_function("noise", 1, lambda name: random.normal(0, NOISE.get(name, 0)))
        db.execute("UPDATE readings SET value = value + noise(name) WHERE measured")
    return rig


def test_recovers_an_emulated_site_within_ten_percent(emulated):
    text = emulated.path.read_text()
    found = calibrated(emulated.path, "--db", emulated.db, *settings(GUESSES))
    assert found["proposal"] == pytest.approx(TRUTH, rel=0.1)
    assert found["proposal"]["devices.store.charge_efficiency"] == pytest.approx(0.9, abs=0.02)
    assert all(device["rms_errors"]["fitted"] < device["rms_errors"]["profile"] for device in found["devices"].values())
    assert emulated.path.read_text() == text


def test_without_the_weather_files_it_uses_the_logged_plans(emulated):
    gone = {"series.sun.file": "gone.csv", "series.outdoor.file": "gone.csv"}
    found = calibrated("--db", emulated.db, "--device", "room", *settings(GUESSES | gone))
    assert found["proposal"] == pytest.approx({key: TRUTH[key] for key in list(TRUTH)[:3]}, rel=0.1)


def test_a_wrong_capacity_is_not_passed_off_as_efficiency(emulated):
    arguments = "--db", emulated.db, "--device", "store", "--set", "devices.store.capacity_kwh=14"
    found = calibrated(*arguments)
    assert parameters(found)["devices.store.charge_efficiency"]["verdict"] == "implausible"
    assert found["proposal"] == {}
    capacity = calibrated(*arguments, "--fit", "devices.store.capacity_kwh")["proposal"]
    assert capacity == pytest.approx({"devices.store.capacity_kwh": 10}, rel=0.02)


def by_hand(folder, heating, devices=None):
    """A file from Euler steps of a minute, which share no code with the zone."""
    temp, random, lines = 18.0, np.random.default_rng(2), ["time,inside_c,heater_pct,fan_pct"]
    for minute in range(DAYS * 1440 + 1):
        level = heating(minute // 60)
        if minute % 30 == 0:
            lines.append(f"{iso(at('00:00') + 60 * minute)},{temp + random.normal(0, 0.1):.2f},{100 * level},0")
        outdoor, sun = (WEATHER[name][minute // 60] for name in ("outdoor", "sun"))
        temp += (6 * level + 8 * sun / 1000 - 0.25 * (temp - outdoor)) / 2 / 60
    (folder / "measured.csv").write_text("\n".join(lines))
    profile = write_profile(folder, {"room": ROOM, "heater": HEATER} | (devices or {}), WEATHER)
    guesses = {key: GUESSES[key] for key in list(TRUTH)[:3]}
    uses = "--use", "room.temp_c=inside_c", "--use", "heater.level=heater_pct"
    return profile, "--file", folder / "measured.csv", *uses, *settings(guesses)


def test_a_file_is_fitted_and_a_fan_that_never_ran_is_left_alone(tmp_path):
    fan = {"fan": {"kind": "vent", "zone": "room", "air_m3_h": 500}}
    arguments = by_hand(tmp_path, lambda hour: hour % 7 < 3, fan)
    assert "no record of fan.level" in hubctl("calibrate", *arguments).stdout
    found = calibrated(*arguments, "--use", "fan.level=fan_pct")
    assert found["proposal"] == pytest.approx({key: TRUTH[key] for key in list(TRUTH)[:3]}, rel=0.02)
    assert parameters(found)["devices.fan.air_m3_h"]["verdict"] == "unidentified"
    text = hubctl("calibrate", *arguments, "--use", "fan.level=fan_pct").stdout
    assert "the data cannot tell" in text
    assert all(f"--set {key}={value:g}" in text for key, value in found["proposal"].items())


def test_without_any_known_heat_only_ratios_can_be_told(tmp_path):
    fits = parameters(calibrated(*by_hand(tmp_path, lambda hour: 0))).values()
    assert sorted((fit["verdict"], fit["rests_on_others"]) for fit in fits) == [
        ("fitted", True),
        ("fitted", True),
        ("unidentified", False),
    ]


def test_the_held_out_days_do_not_touch_the_fit(tmp_path):
    arguments = by_hand(tmp_path, lambda hour: hour % 7 < 3)
    before, lines = calibrated(*arguments), arguments[2].read_text().splitlines()
    spoilt = [line.replace(",100,", ",0,") if line[:20] > before["held_out_from"] else line for line in lines[1:]]
    arguments[2].write_text("\n".join([lines[0], *spoilt]))
    after = calibrated(*arguments)
    assert parameters(after) == parameters(before)
    assert after["devices"]["room"]["rms_errors"]["fitted"] > 10 * before["devices"]["room"]["rms_errors"]["fitted"]


def test_the_scale_of_a_solar_series(tmp_path):
    made = WEATHER["sun"] / 100
    profile = write_profile(tmp_path, {"roof": {"kind": "solar", "output_kw": "pv"}}, {"pv": made, "real": 0.8 * made})
    found = calibrated(profile, "--file", tmp_path / "real.csv", "--use", "roof.produced_kw=value")
    assert found["proposal"] == {"series.pv.scale": 0.8}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--to", "2026-01-06"], "has 1.0 days of measurements"),
        (["--use", "heater.levle=x"], "did you mean 'heater.level'"),
        (["--use", "heater.level=nowhere"], "nowhere"),
        (["--fit", "devices.room.soil_kw_per_k"], "needs a first guess"),
        (["--fit", "devices.room.envelope"], "did you mean 'devices.room.envelope_kw_per_k'"),
        (["--device", "heater"], "cannot calibrate 'heater'"),
    ],
)
def test_bad_requests(tmp_path, options, message):
    result = hubctl("calibrate", *by_hand(tmp_path, lambda hour: 1), *options)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output


def test_a_measured_greenhouse_beats_both_naive_forecasts(shared, tmp_path):
    file = shared / "data/measured/greenhouse_wageningen_2018-09-10_3weeks.csv"
    pipe = {"scale": 0.0167, "offset": -0.333}  # a level of 0 at 20 °C and 1 at 80 °C
    columns = {"outdoor": "outdoor_temp_c", "sun": "irradiance_w_m2", "wind": "wind_m_s"}
    series = {name: {"file": str(file), "column": column} for name, column in columns.items()}
    series |= {name: {"file": str(file), "column": f"pipe_{name}_temp_c"} | pipe for name in ("rail", "crop")}
    house = {"heat_capacity_kwh_per_k": 1, "envelope_kw_per_k": 0.8, "sun_area_m2": 30, "soil_kw_per_k": 0.4}
    devices = {
        "room": ROOM | house | {"soil_temp_c": 21, "wind_m_s": "wind", "dli_mol_m2": 10},
        "rail": HEATER | {"power_kw": 17},
        "crop": HEATER | {"power_kw": 3},
        "lamps": {"kind": "lamp", "zone": "room", "power_kw": 8, "ppfd_umol_m2_s": 180},
        "vent": {"kind": "vent", "zone": "room", "air_m3_h": 3000, "air_m3_h_per_m_s": 1000},
        "screen": {"kind": "screen", "zone": "room"},
    }
    levels = {
        "rail": "rail",
        "crop": "crop",
        "lamps": "lamps_pct",
        "vent": "vent_lee_pct",
        "screen": "energy_screen_pct",
    }
    uses = [word for name, column in levels.items() for word in ("--use", f"{name}.level={column}")]
    profile = write_profile(tmp_path, devices, zone="Europe/Amsterdam")
    found = calibrated(
        profile,
        "--set",
        f"series={toml_value(series)}",
        "--file",
        file,
        "--use",
        "room.temp_c=indoor_temp_c",
        *uses,
    )
    errors = found["devices"]["room"]["rms_errors"]
    assert (found["from"], found["held_out_from"]) == ("2018-09-09T22:00:00Z", "2018-09-23T22:00:00Z")
    assert errors["fitted"] < min(errors["profile"], errors["no_change"], errors["same_as_yesterday"])
    indoor = np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)[::12]
    assert errors["no_change"] == pytest.approx(math.sqrt(np.mean((indoor[342:] - indoor[336:-6]) ** 2)), rel=0.01)
