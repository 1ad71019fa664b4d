import json
import os

import numpy as np
import pytest

from hubctl.errors import HubctlError, InputError
from hubctl.studies.design.parallel import in_forks
from tests.sites import hubctl
from tests.studies.design.studies import BOILER, CHP, GAS, SOLAR, design, refusal, write_study
from tests.studies.design.test_against_highs import random_study
from tests.studies.design.test_days import write_meter

QUICK = "--points", 1, "--set", "days.per_season=1"


def test_the_one_site_question_takes_one_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_meter(tmp_path / 'my "meter".csv', np.full((365, 24), 10.0))
    result = hubctl("design", "farm-solar", "--demand", 'my "meter".csv', "--set", "grid.import_price=0.3", *QUICK)
    assert result.exit_code == 0, result.output
    assert "26,280" in next(line for line in result.stdout.splitlines() if line.startswith("reference"))
    assert "battery kWh" in result.stdout and "less than the reference" in result.stdout
    assert "MADE-UP DATA: equipment.solar.irradiance_w_m2." in result.stdout


def test_an_example_can_be_copied_but_not_over_a_file(tmp_path):
    copy = tmp_path / "mine.toml"
    assert hubctl("init", "farm-solar", copy).exit_code == 0
    assert json.loads(hubctl("design", copy, "--json", *QUICK).stdout)["front"][0]["cost"] > 0
    before = copy.read_text()
    for option in ("--write-profile", "--out"):
        assert str(copy) in refusal("rooftop-park", option, copy)
    assert copy.read_text() == before


def test_the_report_shows_everything_and_keeps_names_as_text(tmp_path):
    sites = {
        "<script>works": {"electricity_kw": 100, "position_m": [0, 0], "roof_m2": 100},
        "glasshouse": {"heat_kw": 90, "position_m": [0, 50], "largest": {"chp_kw": 0}},
    }
    tables = {
        "equipment": {"chp": CHP, "boiler": BOILER},
        "pipes": {"heat": {"cost_per_m": 1, "capacity_kw": 500}},
    }
    path = write_study(tmp_path, sites, gas=GAS, farms={}, **tables)
    result = hubctl("design", path, "--compare-roofs", "--points", 2, "--out", tmp_path / "park.html")
    assert result.exit_code == 0, result.output
    page = (tmp_path / "park.html").read_text()
    assert all(text in page for text in ("Cost against CO2", "Sizes and roofs", "Heat pipes", "tomato", "vs bare"))
    assert "&lt;script&gt;works" in page and "<script>works" not in page


@pytest.mark.parametrize("site", ["a", "b"])
def test_a_written_profile_checks_and_plans_without_a_miss(tmp_path, site):
    path, profile = random_study(tmp_path, 0), tmp_path / "site.toml"
    design(path, "--set", "study.gap=0.5", "--write-profile", profile, "--site", site)
    checked = hubctl("check", profile)
    assert checked.exit_code == 0, checked.output
    planned = hubctl("plan", profile, "--start", "2031-03-30", "--set", "site.timezone=UTC", "--json")
    assert planned.exit_code == 0, planned.output


def test_a_plan_of_the_written_profile_costs_what_the_design_said(tmp_path):
    site = {"farm": {"electricity_kw": [60] * 8 + [100] * 16, "heat_kw": 150, "roof_m2": 200}}
    equipment = {"chp": CHP | {"upkeep_per_kwh": 0.01}, "boiler": BOILER, "solar": SOLAR}
    path = write_study(tmp_path, site, gas=GAS, equipment=equipment, study={"timezone": "Europe/Amsterdam"})
    (point,) = design(path, "--write-profile", tmp_path / "farm.toml")["front"]
    running = sum(cost for item, cost in point["costs"].items() if not item.endswith("capital"))
    for day in ("2027-01-10", "2027-07-10"):
        plan = json.loads(hubctl("plan", tmp_path / "farm.toml", "--start", day, "--json").stdout)
        assert plan["totals"]["cost"] == pytest.approx(running / 365, rel=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sites.farm.heat_kw=5", "sites.farm.heat_kw: nothing on offer makes it"),
        ("sites.farm.electricity_kw=mter", "no series 'mter'"),
        ("grid.import_price=[1, 2]", "each of the 24 hours, not 2"),
        ("equipment.batery.cost_per_kwh=1", "did you mean 'battery'"),
        ("sites.farm.largest.battery=5", "did you mean 'battery_kwh'"),
        ("equipment.boiler.cost_per_kw=50", "gas: missing"),
        ("farms.life_years=10", "farms.exchange_rate: missing"),
        ("farms={ exchange_rate = 1, crops = ['tomatoe'] }", "did you mean 'tomato'"),
        ("days.seasons={ summer = [6, 7] }", "exactly one season"),
        ("study.roof=farm", "needs a [farms] table"),
        ("series.sun={ file = 'absent.csv' }", "absent.csv"),
    ],
)
def test_mistakes_are_named(change, message):
    assert message in refusal("farm-solar", "--set", change)


def test_options_are_checked_before_solving(tmp_path):
    assert "--site: missing; choose from" in refusal("rooftop-park", "--write-profile", tmp_path / "a.toml")
    assert "no folder" in refusal("rooftop-park", "--out", tmp_path / "nowhere/a.html")
    assert "raise --points" in refusal("rooftop-park", "--pick", 9)


def test_a_demand_that_cannot_be_met_is_named_with_its_hour(tmp_path):
    site = {"farm": {"electricity_kw": [5] * 7 + [12] + [5] * 16, "import_limit_kw": 10}}
    message = refusal(write_study(tmp_path, site))
    assert "sites.farm: electricity is 2 kW short" in message and "07:00" in message


def test_forks_return_in_order_and_pass_on_failures():
    def refuse():
        raise InputError("no")

    assert in_forks([lambda n=n: n * n for n in range(5)], 2, lambda: None) == [0, 1, 4, 9, 16]
    with pytest.raises(InputError, match="no"):
        in_forks([refuse], 2, lambda: None)
    with pytest.raises(HubctlError, match="died"):
        in_forks([lambda: os._exit(1)], 2, lambda: None)
