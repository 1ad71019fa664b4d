"""Sites whose answers were computed elsewhere."""

import csv
import json

import highspy
import pytest

from tests.sites import hubctl


def as_json(*arguments):
    result = hubctl(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_every_listed_zeeland_day(shared):
    days = list(csv.DictReader((shared / "cases/zeeland/expected_days.csv").open()))
    assert len(days) == 14
    for day in days:
        change = f"devices.battery.grid_charging={day['grid_charging']}"
        plan = as_json("plan", shared / "cases/zeeland/site.toml", "--start", day["day"], "--set", change)
        assert (plan["status"], len(plan["times"])) == ("optimal", int(day["steps"]))
        assert plan["totals"]["cost"] == pytest.approx(float(day["cost_eur"]), rel=1e-3, abs=0.01), day
        assert plan["totals"]["export_kwh"] == pytest.approx(float(day["export_kwh"]), rel=1e-3, abs=0.01), day
        assert sum(plan["devices"]["lights"]["power_kw"]) == 600


@pytest.mark.parametrize(("day", "cost"), [("2026-06-01", 0.235671), ("2026-06-02", 0.126373)])
def test_home_battery_and_its_exported_model(shared, tmp_path, day, cost):
    plan = as_json("plan", shared / "cases/home-battery/site.toml", "--start", day, "--write-lp", tmp_path / "m.lp")
    assert plan["status"] == "optimal"
    assert plan["totals"]["cost"] == pytest.approx(cost, rel=1e-3)
    assert "battery.charge_kw(95)" in (tmp_path / "m.lp").read_text()
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)  # the first use fixes this for the process, and our engine asks for 1
    highs.readModel(str(tmp_path / "m.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize(("grid_charging", "cost"), [("false", 28_045), ("true", 24_211)])
def test_the_zeeland_year(shared, grid_charging, cost):
    span = "--from", "2023-05-16", "--to", "2024-05-15"
    change = "--set", f"devices.battery.grid_charging={grid_charging}"
    scenarios = as_json("backtest", shared / "cases/zeeland/site.toml", *span, *change)["scenarios"]
    assert scenarios["baseline"]["cost"] == pytest.approx(31_014, rel=0.005)
    assert scenarios["optimized"]["cost"] == pytest.approx(cost, rel=0.005)
