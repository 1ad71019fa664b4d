"""The commands as a user calls them."""

import json
import shlex
import subprocess
import sys

import pytest

from hubctl.clock import iso
from hubctl.site.document import examples
from tests.control.rig import Rig
from tests.control.test_cycle import CHEAP_MORNING, LIGHTS, STORE
from tests.sites import DAY, at, battery, hubctl, write_profile


@pytest.fixture
def farm(tmp_path):
    """Calls a command on an emulated farm, at the rig's time."""
    with Rig.small(tmp_path, {"lights": LIGHTS, "store": STORE}, CHEAP_MORNING) as rig:

        def call(command, *arguments):
            options = [word for change in rig.changes for word in ("--set", change)]
            now = [] if command == "probe" else ["--now", iso(rig.clock.now)]
            return hubctl(command, rig.path, *arguments, "--db", rig.db, *options, *now)

        call.rig = rig
        yield call


@pytest.mark.parametrize("example", examples())
def test_init_check_and_plan_work_for_every_example(tmp_path, example):
    path = tmp_path / "my site.toml"
    assert hubctl("init", example, path).exit_code == 0
    assert hubctl("check", path).exit_code == 0
    planned = hubctl("plan", path, "--start", "2026-04-14")
    assert planned.exit_code == 0, planned.output
    assert "Made-up data" in planned.stdout
    assert "baseline" in planned.stdout


def test_init_never_overwrites(tmp_path):
    (path := tmp_path / "site.toml").write_text("mine")
    assert (hubctl("init", "fern-farm", path).exit_code, path.read_text()) == (2, "mine")


@pytest.mark.parametrize(("example", "then"), [("valley", "feeder --load-flow"), ("flower-market", "market")])
def test_init_copies_a_study_with_the_files_that_it_names(tmp_path, example, then):
    files = json.loads(hubctl("init", example, study := tmp_path / "mine.toml", "--json").stdout)["files"]
    assert sorted(files) == sorted(str(path) for path in tmp_path.rglob("*.*"))
    assert (
        hubctl(
            *then.split(), study, *["--set", "room.shifts_k=1", "--set", "search_rounds=1"] * (then == "market")
        ).exit_code
        == 0
    )
    again = hubctl("init", example, tmp_path / "other.toml")
    assert (again.exit_code, (tmp_path / "other.toml").exists()) == ((2, False) if len(files) > 1 else (0, True))


def test_a_backtest_does_not_ratchet_a_battery_up(tmp_path):
    """The surplus of noon covers the evening, though each later plan starts with a fuller battery."""
    devices = {
        "load": {"kind": "fixed_load", "power_kw": "load"},
        "roof": {"kind": "solar", "output_kw": "sun"},
        "store": battery(charge_efficiency=1, initial_soc_pct=20),
    }
    series = {"sun": [0] * 12 + [4] + [0] * 11, "load": [0] * 20 + [1] * 4}
    found = hubctl("backtest", write_profile(tmp_path, devices, series), "--from", DAY, "--to", "2026-01-06", "--json")
    assert json.loads(found.stdout)["scenarios"]["optimized"]["cost"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "command", ["plan --start", "risk --trials 10 --jobs 1 --start", "backtest --to 2026-01-06 --from"]
)
def test_charge_that_the_baseline_spends_is_valued(tmp_path, command):
    profile = write_profile(tmp_path, {"load": {"kind": "fixed_load", "power_kw": 1}, "store": battery()})
    assert "5.00 kWh more in store, or 1.00 EUR" in hubctl(*command.split(), DAY, profile).stdout


def test_the_plans_json_keeps_its_contract():
    plan = json.loads(hubctl("plan", "fern-farm", "--start", "2026-03-29", "--json").stdout)
    assert (plan["status"], plan["violations"], plan["times"][0]) == ("optimal", [], "2026-03-28T23:00:00Z")
    assert {"cost", "import_kwh", "export_kwh", "peak_kw"} <= plan["totals"].keys()
    columns = [plan["grid"]["import_kw"], plan["grid"]["export_kw"], plan["devices"]["battery"]["soc_pct"]]
    assert {len(column) for column in (plan["times"], *columns)} == {23}
    assert max(plan["devices"]["roof"]["power_kw"]) <= 0 < max(plan["devices"]["lights"]["power_kw"])


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["plan", "fern-farn"], 2, "did you mean 'fern-farm'"),
        (["plan", "fern-farm", "--start", "tomorrow"], 2, "--start"),
        (["plan", "fern-farm", "--start", "2026-10-25T02:30"], 2, "add the offset"),
        (["plan", "fern-farm", "--set", "grid.import_limit_kw=20", "--start", "2026-01-05"], 3, "MISSED"),
        (["plan", "fern-farm", "--write-lp", "/nowhere/at/all.lp"], 2, "no folder"),
        (["backtest", "fern-farm", "--from", "2026-01-05", "--to", "2026-01-04"], 2, "--to must come after"),
        (["status", "fern-farm"], 2, "no log"),
        (["run", "missing.toml"], 2, "no such file"),
    ],
)
def test_exit_statuses_and_no_tracebacks(arguments, status, words):
    result = hubctl(*arguments)
    assert (result.exit_code, type(result.exception)) == (status, SystemExit)
    assert words in result.output


def test_run_is_silent_and_status_tells_the_story(farm):
    assert (farm("run").output, farm.rig["relays.relay1"]) == ("", 1)
    status = farm("status")
    (lights,) = [line for line in status.stdout.splitlines() if line.startswith("lights")]
    assert status.exit_code == 0
    assert all(words in lights for words in ("on 2.00 kW", "price 0.05 is low", "off Mon 06:00"))
    farm.rig.skip_to("02:00")
    assert (farm("status").exit_code, "is cron" in farm("status").stdout) == (3, True)


def test_plan_starts_from_the_logged_state(farm):
    farm.rig.until("04:00")
    result = hubctl("plan", farm.rig.path, "--db", farm.rig.db, "--start", iso(at("04:00")), "--json")
    assert sum(json.loads(result.stdout)["devices"]["lights"]["on"][:20]) == 2


def test_a_dead_device_is_status_3_with_a_reason(farm):
    farm.rig.emulated.units["relays"].fault = "exception"
    result = farm("run")
    assert (result.exit_code, result.stdout) == (3, "")
    assert "relays.relay1" in result.stderr


def test_an_override_acts_at_once_and_the_quota_is_made_up(farm):
    farm.rig.until("01:00")
    assert farm("override", "lights", "off", "--until", "3:00").exit_code == 0
    assert farm.rig["relays.relay1"] == 0
    assert "override until" in farm("status").stdout
    farm.rig.until("2026-01-06")  # from the battery, any hour of the day costs the same
    assert farm.rig.hours_on("relays.relay1", "01:00", "03:00") == 0
    assert farm.rig.hours_on("relays.relay1", "00:00", "2026-01-06") == 6
    assert farm("override", "store", "-1.5", "--for", "1h").exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["light", "on", "--for", "1h"], "did you mean 'lights'"),
        (["lights", "50%", "--for", "1h"], "on or off"),
        (["store", "99", "--for", "1h"], "-5 to 5"),
        (["store", "nan", "--for", "1h"], "-5 to 5"),
        (["lights", "on"], "--until"),
        (["lights", "on", "--until", "2020-01-01"], "within the coming year"),
    ],
)
def test_bad_overrides(farm, arguments, words):
    result = farm("override", *arguments)
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_safe_holds_until_released_even_with_a_broken_profile(farm):
    farm.rig.until("01:00")
    farm.rig.path.write_text("broken")
    assert (farm("safe").exit_code, farm.rig["relays.relay1"], farm.rig["inverter.setpoint"]) == (0, 0, 0)
    assert {outcome.source for outcome in farm.rig.until("02:00")} == {"safe"}
    farm("safe", "--release")
    farm.rig.cycle()
    assert farm.rig["relays.relay1"] == 1


def test_probe_reads_everything_and_writes_nothing(farm):
    farm.rig["air.temperature"] = -3.5
    assert json.loads(farm("probe", "--json").stdout)["points"]["air.temperature"]["value"] == -3.5
    link = farm.rig.changes[0].partition("=")[2]
    assert json.loads(hubctl("probe", "--scan", link, "--unit-ids", "3-6", "--json").stdout) == {"unit_ids": [3, 4]}
    assert not any(any(unit.writes.values()) for unit in farm.rig.emulated.units.values())


def test_check_names_the_outputs_that_nothing_protects():
    usb = ["hardware.relays={model='lcus', link='/dev/null'}"]
    for changes, count in (([], 0), (usb, 2), (["control.lease=0s"], 3), (["control.every=15min"], 0)):
        result = hubctl("check", "fern-farm", *(word for change in changes for word in ("--set", change)))
        assert (result.exit_code, result.stderr.count("stays as it is")) == (0, count), result.output


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (["devices.heater.switch=relays.relay1"], "the crop can freeze"),
        (["devices.small_fan={kind='fixed_load', power_kw=0}"], "changes the air 3.3 times"),
        (["devices.house.min_temp_c=8"], "did you mean 'temp_min_c'"),
    ],
)
def test_check_names_what_would_harm_a_crop(changes, words):
    assert words not in hubctl("check", "small-greenhouse").stderr
    assert words in hubctl("check", "small-greenhouse", *(f"--set={change}" for change in changes)).stderr


def test_demo_beats_the_timer_and_spares_a_real_log(tmp_path, farm):
    result = hubctl("demo", "--days", 1, "--start", "2026-06-20", "--db", tmp_path / "demo.db", "--json")
    demo = json.loads(result.stdout)
    assert demo["scenarios"]["optimized"]["cost"] < demo["scenarios"]["baseline"]["cost"]
    assert (demo["alarms"], demo["made_up"]) == ([], ["price", "sun", "carbon"])
    assert hubctl("status", "--db", tmp_path / "demo.db").exit_code == 0
    assert "<html" in (tmp_path / "demo.html").read_text()
    farm("run")
    assert hubctl("demo", "--db", farm.rig.db).exit_code == 2


def test_emulate_serves_a_resident_run_in_another_process(tmp_path):
    start = [sys.executable, "-u", "-m", "hubctl"]
    always_on = [
        "--set",
        "devices.lights={kind='grow_light', power_kw=5, hours_per_day=24, switch='relays.relay1'}",
    ]
    emulate = [*start, "emulate", "fern-farm", "--port", "0", *always_on]
    with subprocess.Popen(emulate, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            suggestion = next(line for line in emulator.stdout if "hubctl run" in line)
            assert suggestion.rstrip().endswith("fern-farm-emulated.db")
            with subprocess.Popen([*start, *shlex.split(suggestion)[1:], "--loop", "--db", tmp_path / "x.db"]) as run:
                try:
                    assert any("lights (relays.relay1): on" in line for line in emulator.stdout)
                finally:
                    run.terminate()
        finally:
            emulator.terminate()
    assert (run.returncode, emulator.returncode) == (0, 0)


def test_an_override_says_when_it_really_ends(farm):
    assert "the first cycle after that, at 00:15" in farm("override", "lights", "on", "--for", "1min").stderr
    result = farm("override", "store", "2", "--for", "1h")
    assert "held at 2 kW until" in result.stdout and "first cycle" not in result.stderr
