import json
import os
import signal

import numpy as np
import pytest
from click.testing import CliRunner

from hubctl.cli import cli
from hubctl.studies.feeder import run
from hubctl.studies.feeder.study import EXAMPLES
from tests.studies.feeder import small


def feeder(*arguments, changes=()):
    sets = [word for change in changes for word in ("--set", change)]
    return CliRunner().invoke(cli, ["feeder", *map(str, arguments), *sets])


def answer(*arguments, changes=(), status=0):
    result = feeder(*arguments, "--json", changes=changes)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def test_load_flow_of_a_case(shared):
    data = answer("--load-flow", shared / "data/feeders/case33bw.m")
    assert (data["loss_kw"], data["min_voltage_pu"]) == pytest.approx((202.677, 0.91309), rel=1e-5)


def test_load_flow_of_tables_equals_that_of_their_study(tmp_path):
    study = small.write(tmp_path)
    changes = [f"network.loads={tmp_path / 'loads.csv'}", "network.voltage_kv=10"]
    data = answer("--load-flow", tmp_path / "lines.csv", changes=changes)
    assert data == answer("--load-flow", study)
    assert data["import_kw"] == pytest.approx(540 + data["loss_kw"])
    shown = feeder("--load-flow", study, "--out", tmp_path / "flow.html").stdout
    assert f"Loss: {data['loss_kw']:.2f} kW" in shown and "<svg" in (tmp_path / "flow.html").read_text()


def test_the_bundled_example_needs_no_data():
    data = answer("valley", "--start", "2026-06-21")
    scenarios, feeder_kw = data["scenarios"], {key: np.array(kw) for key, kw in data["feeder"].items()}
    assert scenarios["no_farms"]["co2_kg"] < scenarios["flexible"]["co2_kg"] < scenarios["fixed_farms"]["co2_kg"]
    assert data["violations"] == [] and "carbon" in data["made_up"]
    hubs = sum(np.array(hub["power_kw"]) for hub in data["hubs"].values())
    sun = sum(np.array(unit["output_kw"]) for unit in data["solar"].values())
    used = feeder_kw["demand_kw"] - feeder_kw["lost_load_kw"] + feeder_kw["loss_kw"] + hubs
    assert feeder_kw["import_kw"] - feeder_kw["export_kw"] + sun == pytest.approx(used, abs=1e-3)
    for name, hub in data["hubs"].items():
        signals = data["signals"][name]
        assert (signals["times"], signals["end"]) == (data["times"], data["end"])
        assert (np.array(signals["import_cap_kw"]) >= np.array(hub["power_kw"]) / hub["scale"] - 1e-5).all()


def test_the_california_day(shared):
    files = {
        "network.file": "feeders/case33bw.m",
        "series.carbon.file": "years/caiso_carbon_intensity_2022.csv",
        "series.sun.file": "years/caiso_generation_mix_2022H2.csv",
    }
    data = answer(EXAMPLES / "california", changes=[f"{key}={shared / 'data' / file}" for key, file in files.items()])
    assert (len(data["voltage_pu"]), len(data["hubs"]), len(data["solar"])) == (33, 4 + 12, 7)
    assert data["gap"] < 0.005 and data["relaxation"]["inexact_times"] == []
    assert min(min(voltages) for voltages in data["voltage_pu"].values()) >= 0.9 - 1e-5
    assert data["totals"]["objective"] < data["scenarios"]["fixed_farms"]["objective"]


def test_a_greenhouse_is_scheduled_and_its_replay_keeps_the_crop_safe():
    changes = ['hubs={ house = { profile = "small-greenhouse", buses = "lake", scale = 20 } }']
    data = answer("valley", "--start", "2026-03-10", changes=changes)
    assert data["violations"] == [] and list(data["scenarios"]) == ["timers", "flexible"]
    assert data["totals"]["co2_kg"] < data["scenarios"]["timers"]["co2_kg"]


def test_everything_at_once_in_words_and_on_a_page(tmp_path):
    page, study = tmp_path / "report.html", small.write(tmp_path)
    result = feeder(study, "--robust", "--compare-sizes", "--out", page, changes=["site.name=<b>Hill</b>"])
    assert result.exit_code == 0, result.output
    html = page.read_text()
    for text in ("The worst case is proven", "robust, worst day", "75 % flexible", "Fixed farms fit"):
        assert text in result.stdout and text in html
    assert "<b>Hill" not in html and "&lt;b&gt;Hill" in html


def test_json_has_the_bounds_levels_and_hosting(tmp_path):
    data = answer(small.write(tmp_path), "--robust", "--compare-sizes", changes=["uncertainty.budget_pct=50"])
    assert (data["robust"]["worst_case"], data["status"]) == ("searched", "feasible")
    assert data["robust"]["lower_bound"] <= data["robust"]["upper_bound"] <= data["robust"]["unguarded"]
    assert [level["flexible"]["farms_kwh"] for level in data["penetration"]] == [75, 150, 225, 300]
    assert data["hosting"]["fixed_farms"]["size"] < data["hosting"]["flexible"]["size"]


def test_lost_load_is_degraded(tmp_path):
    result = feeder(small.write(tmp_path), changes=["grid.import_limit_kw=400"])
    assert result.exit_code == 3 and "LOST LOAD" in result.stdout


def test_a_feeder_without_hubs_or_sun_runs(tmp_path):
    data = answer(small.write(tmp_path), "--robust", changes=["hubs={}", "solar={}"])
    assert data["totals"]["import_kwh"] == pytest.approx(540 * small.SHAPE.sum() + data["totals"]["loss_kwh"])


def test_a_solver_that_dies_ends_in_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "schedule", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    result = feeder(small.write(tmp_path))
    assert result.exit_code == 1 and "the solver died (SIGKILL)" in result.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("hubs.farm.buses=farr", "hubs.farm.buses: the network has no bus 'farr'; did you mean 'far'?"),
        ("hubs.farm.profile=vertical-fram", "did you mean 'vertical-farm'?"),
        ("hubs.farm.device_power_factor.light=0.9", "no device 'light'; did you mean 'lights'?"),
        ("hubs.farm.set=devices.lights.power_kw=-1", "devices.lights.power_kw: must be above 0"),
        ("plan.minimize=cost", "grid.import_price: missing"),
        ("plan.lost_load_price=0.3", "shedding load would pay"),
        ("plan.start=2027-03-02", "no data for"),
        ("grid.carbon_kg_per_kwh=carbn", "no series 'carbn'"),
        ("network.load_shape=[1, 2]", "give 24"),
        ("network.file=case.m", "network.loads: does not go with a MATPOWER case"),
        ("uncertainty.budget=5", "did you mean 'budget_pct'?"),
    ],
)
def test_bad_input_names_the_key_and_the_fix(tmp_path, change, message):
    result = feeder(small.write(tmp_path), changes=[change])
    assert result.exit_code == 2 and message in result.stderr, result.output


def test_the_wrong_kind_of_file_is_explained(tmp_path):
    study = small.write(tmp_path)
    assert "add --load-flow" in feeder(tmp_path / "lines.csv").stderr
    assert "is no feeder study" in feeder(tmp_path / "farm.toml").stderr
    assert "network.voltage_kv: missing" in feeder("--load-flow", tmp_path / "lines.csv").stderr
    assert "needs a farm" in feeder(study, "--compare-sizes", changes=["hubs.farm.food_kg_per_day=0"]).stderr
