"""`backtest`, `risk` and `demo` all run the controller that `run` does."""

import json

import pytest

from hubctl.simulation.points import standing_points
from hubctl.site.profile import load_site, site_from_text
from hubctl.site.wiring import Wiring
from tests.sites import battery, hubctl, write_profile

JANUARY = "--from", "2026-01-10", "--to", "2026-01-11"
QUICK = "--set", "control.every=15min", "--set", "plan.gap=0.01"
FORBIDDEN = "--set", 'devices.heater.switch={point="relays.relay1", guard={sensor="air.temperature", off_above=-30}}'
ROOM = {"kind": "zone", "temp_min_c": 10, "temp_max_c": 30, "outdoor_temp_c": 0, "initial_temp_c": 10.25}
ROOM |= {"heat_capacity_kwh_per_k": 2, "envelope_kw_per_k": 0.5}
HEATED = {"room": ROOM, "heater": {"kind": "heater", "zone": "room", "power_kw": 20}}
ONE_DAY = "--from", "2026-01-05", "--to", "2026-01-06"


def answer(*arguments):
    result = hubctl(*arguments, "--json")
    assert result.exit_code in (0, 3), result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("example", ["fern-farm", "small-greenhouse", "flower-cold-room"])
def test_a_back_test_and_a_demo_agree(example, tmp_path):
    coarse = (*QUICK, "--set", "control.every=30min") if example != "fern-farm" else QUICK
    tested = answer("backtest", example, *JANUARY, *coarse)["scenarios"]
    shown = answer("demo", example, "--start", "2026-01-10", "--days", 1, "--db", tmp_path / "demo.db", *coarse)
    for scenario, totals in tested.items():
        assert shown["scenarios"][scenario] == pytest.approx(totals, rel=1e-6)
    report = answer("report", "--db", tmp_path / "demo.db", "--out", tmp_path / "report.html")
    assert report["cost"] == pytest.approx(tested["optimized"]["cost"], rel=0.01)


def test_a_guard_that_forbids_the_heater_shows_in_a_back_test_and_in_risk():
    few = "--set", "control.every=1h", "--set", "plan.replan_every=1d"
    found = answer("backtest", "small-greenhouse", *JANUARY, *FORBIDDEN, *few)
    assert found["scenarios"]["optimized"]["out_of_band_h"] > 18
    assert "reading:house:temp_c" in [alarm["topic"] for alarm in found["alarms"]]
    assert any("guard: air.temperature reads" in violation["message"] for violation in found["violations"])
    risk = answer("risk", "small-greenhouse", "--start", "2026-01-10", "--trials", 10, "--jobs", 1, *FORBIDDEN, *few)
    assert risk["plans"]["plan"]["goals"]["house.temp_min_c"]["chance"]["value"] == 1


def test_the_plant_can_differ_from_the_profile(tmp_path):
    """A flat day at 10.25 K above outdoors takes 24 h * 10.25 K * the true envelope."""
    profile = write_profile(tmp_path, HEATED, control={"every": "15min"})
    for changes, envelope in (([], 0.5), (["--plant", "devices.room.envelope_kw_per_k=0.8"], 0.8)):
        scenarios = answer("backtest", profile, *ONE_DAY, *changes)["scenarios"]
        assert scenarios["baseline"]["import_kwh"] == pytest.approx(24 * 10.25 * envelope, rel=1e-3)
        assert scenarios["optimized"]["import_kwh"] == pytest.approx(24 * 10 * envelope, rel=0.03)
    text = hubctl("backtest", profile, *ONE_DAY, "--plant", "devices.room.outdoor_temp_c=-5").stdout
    assert "The plant differs from the profile: devices.room.outdoor_temp_c=-5" in text


def test_risk_tries_the_plan_on_another_plant(tmp_path):
    profile = write_profile(tmp_path, HEATED)
    trials = "risk", profile, "--start", "2026-01-05", "--trials", 10, "--jobs", 1
    same, weak = (answer(*trials, *more)["plans"]["plan"] for more in ([], ["--plant", "devices.heater.power_kw=3"]))
    assert (same["misses_a_goal"]["value"], weak["misses_a_goal"]["value"]) == (0, 1)


def test_noise_is_seeded_and_reaches_only_the_controller(tmp_path):
    profile = write_profile(tmp_path, HEATED, control={"every": "30min"})
    noisy = [("--noise", "temp_c=0.5", "--seed", seed) for seed in (0, 0, 1)]
    clean, first, again, other = (answer("backtest", profile, *ONE_DAY, *more)["scenarios"] for more in ((), *noisy))
    assert first == again and first["baseline"] == other["baseline"] == clean["baseline"]
    assert len({each["optimized"]["cost"] for each in (clean, first, other)}) == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--noise", "temp_c"], "as in temp_c=0.3"),
        (["--noise", "temp_c=nan"], "as in temp_c=0.3"),
        (["--noise", "temp=1"], "did you mean 'temp_c'"),
        (["--plant", "plan.step=15min"], "use --set"),
        (["--plant", "devices.room.envelope=1"], "--plant: "),
        (["--plant", "devices.rom.envelope_kw_per_k=1"], "no device rom; did you mean 'room'"),
        (["--plant", 'devices.heater={kind="cooler", zone="room", power_kw=1}'], "heater must stay what it is"),
    ],
)
def test_a_bad_difference_is_named(tmp_path, words, message):
    result = hubctl("backtest", write_profile(tmp_path, HEATED), *ONE_DAY, *words)
    assert result.exit_code == 2 and message in result.stderr


def test_the_plant_cannot_have_other_wiring():
    result = hubctl("backtest", "small-greenhouse", *JANUARY, "--plant", "devices.heater.switch.safe=off")
    assert result.exit_code == 2 and "heater's sensors and outputs are the controller's" in result.stderr


@pytest.mark.parametrize(
    ("edges", "value"),
    [("on_below=5", 6), ("off_above=-5", -6), ("on_below=5, off_above=25", 15), ("off_above=5", 0)],
)
def test_a_guard_whose_sensor_nothing_moves_forces_nothing(edges, value):
    guard = f'devices.lights.switch={{point="relays.relay1", guard={{sensor="own.level", {edges}}}}}'
    point = 'title = "Mine"\nevidence = "none"\n[points.level]\naddress = 0\ntype = "s16"\nunit = "%"'
    changes = guard, 'hardware.own={model="own.toml", link="tcp://127.0.0.1:5020", unit_id=9}'
    farm = load_site("fern-farm")
    site = site_from_text(farm.text, farm.path, changes, maps={"own.toml": point})
    assert standing_points(Wiring(site))["own.level"] == value


def test_a_battery_on_a_register_that_wears_is_there_for_the_dearest_hour(tmp_path):
    point = 'address = 0\ntype = "s16"\nscale = 0.01\nunit = "kW"\naccess = "read-write"\nminimum = -9\nmaximum = 9'
    (tmp_path / "own.toml").write_text(f'title = "Mine"\nevidence = "none"\n[points.power]\n{point}')
    devices = {"house": {"kind": "fixed_load", "power_kw": "load"}, "store": battery(setpoint="own.power")}
    series = {"price": ([0.1] * 16 + [0.3] * 56 + [0.9] * 4 + [0.3] * 20) * 2, "load": [1, 1.3, 1.6, 1.2] * 48}
    hardware = {"own": {"model": "own.toml", "link": "tcp://127.0.0.1:5020"}}
    profile = write_profile(tmp_path, devices, series, series_step=900, hardware=hardware, plan={"step": "15min"})
    planned = answer("plan", profile, "--start", "2026-01-05")["devices"]["store"]["power_kw"]
    assert all(len(set(planned[hour : hour + 4])) == 1 for hour in range(0, 96, 4)) and planned[72] == -1
    found = answer("backtest", profile, *ONE_DAY)
    assert found["alarms"] == []
    assert found["scenarios"]["optimized"]["cost"] < found["scenarios"]["baseline"]["cost"] - 0.9
    assert "plans hold it steady for 1h" in hubctl("check", profile).stderr


def test_points_that_nothing_moves_are_named_and_interlocks_on_them_are_met(tmp_path):
    rules = '{point="relays.relay1", only_with="relays.relay7", never_with="relays.relay8"}'
    arguments = "backtest", "fern-farm", *JANUARY, *QUICK
    assert answer(*arguments, f"--set=devices.lights.switch={rules}")["scenarios"] == answer(*arguments)["scenarios"]
    assert "relays.relay7, so it reads 1" in hubctl(*arguments, f"--set=devices.lights.switch={rules}").stdout


def test_a_set_point_that_is_not_wired_is_taken_to_be_set_as_advised(tmp_path):
    heater = HEATED["heater"] | {"control": "setpoint"}
    profile = write_profile(tmp_path, HEATED | {"heater": heater}, {"price": ([0.05] * 12 + [0.9] * 12) * 2})
    planned = answer("plan", profile, "--start", "2026-01-05")["totals"]["cost"]
    scenarios = answer("backtest", profile, *ONE_DAY)["scenarios"]
    assert scenarios["optimized"]["cost"] == pytest.approx(planned, rel=0.02)
    assert planned < 0.8 * scenarios["baseline"]["cost"]
