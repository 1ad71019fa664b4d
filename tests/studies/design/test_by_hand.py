"""Cases whose answers are worked out in the test."""

import numpy as np
import pytest

from hubctl.studies.design.equipment import Asset
from tests.studies.design.studies import BATTERY, BOILER, CHP, GAS, SOLAR, design, write_study

FARM = {"farm": {"electricity_kw": 10, "roof_m2": 5000}}


def sizes(point, site="farm"):
    return point["sites"][site]["sizes"]


@pytest.mark.parametrize(("years", "printed"), [(15, 0.103), (30, 0.073)])
def test_recovery_factors_at_six_percent_are_those_of_jing_et_al(years, printed):
    assert Asset(life_years=years).recovery(6) == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize("solver", ["glpk", "highs"])
def test_a_cheap_battery_carries_the_whole_night(tmp_path, solver):
    """A kWh each night takes 1/0.9 kWh of battery (33 a year) and 1/0.81/4 kW of panels (31), and saves 110."""
    path = write_study(tmp_path, FARM, equipment={"solar": SOLAR, "battery": BATTERY})
    answer = design(path, "--solver", solver)
    (point,), solar, battery = answer["front"], 10 + 200 / 0.81 / 4, 200 / 0.9
    assert sizes(point) == pytest.approx({"solar_kw": solar, "battery_kwh": battery})
    assert (point["cost"], point["co2_kg"]) == pytest.approx((100 * solar + 30 * battery, 0), abs=1e-3)
    assert answer["reference"]["cost"] == pytest.approx(87_600 * 0.3)
    assert point["payback_years"] == pytest.approx((1000 * solar + 300 * battery) / (87_600 * 0.3))


def test_a_dear_battery_makes_a_straight_front(tmp_path):
    path = write_study(tmp_path, FARM, equipment={"solar": SOLAR, "battery": BATTERY | {"cost_per_kwh": 800}})
    front, stored = design(path, points=5)["front"], np.linspace(0, 200, 5)
    bought = 365 * (200 - stored)
    assert [point["co2_kg"] for point in front] == pytest.approx(0.5 * bought, abs=1e-3)
    costs = 100 * (10 + stored / 0.81 / 4) + 80 * stored / 0.9 + 0.3 * bought
    assert [point["cost"] for point in front] == pytest.approx(costs)


def test_where_the_cheapest_is_also_the_cleanest_the_front_is_one_point(tmp_path):
    answer = design(write_study(tmp_path, FARM, equipment={"solar": SOLAR, "battery": BATTERY}), points=4)
    assert len(answer["front"]) == 1
    assert "1 of the 4 points" in answer["warnings"][0]


def test_existing_panels_are_not_paid_for_and_limits_hold(tmp_path):
    farm = FARM["farm"] | {"existing": {"solar_kw": 30}, "largest": {"solar_kw": 30}, "export_limit_kw": 5}
    path = write_study(tmp_path, {"farm": farm}, equipment={"solar": SOLAR}, grid={"export_price": 0.1})
    assert design(path)["front"][0]["cost"] == pytest.approx(365 * (200 * 0.3 - 4 * 5 * 0.1))


def test_a_battery_shaves_a_charged_peak(tmp_path):
    """30 kW for one hour on a base of 6 kW is a flat 7 kW with 23 kWh of lossless storage."""
    site = {"farm": {"electricity_kw": [30] + [6] * 23}}
    battery = BATTERY | {"efficiency": 1, "kw_per_kwh": 1}
    path = write_study(tmp_path, site, equipment={"battery": battery}, grid={"demand_charge_per_kw_year": 100})
    assert design(path)["front"][0]["cost"] == pytest.approx(23 * 30 + 7 * 100 + 7 * 8760 * 0.3)


def test_a_feed_in_above_the_import_price_is_not_earned_by_buying(tmp_path):
    site = {"farm": {"electricity_kw": 10, "roof_m2": 300}}
    path = write_study(tmp_path, site, equipment={"solar": SOLAR}, grid={"export_price": 0.4})
    assert design(path)["front"][0]["cost"] == pytest.approx(3000 + 365 * (200 * 0.3 - 4 * 20 * 0.4))


def test_chp_is_sized_to_the_load_and_replaces_the_boiler(tmp_path):
    site = {"farm": {"electricity_kw": 100, "heat_kw": 150}}
    (point,) = design(write_study(tmp_path, site, gas=GAS, equipment={"chp": CHP, "boiler": BOILER}))["front"]
    assert sizes(point) == pytest.approx({"chp_kw": 100, "boiler_kw": 50})
    gas = 8760 * (100 / 0.4 + 50 / 0.8)
    assert (point["cost"], point["co2_kg"]) == pytest.approx((10_000 + 500 + 0.04 * gas, 0.2 * gas))


@pytest.mark.parametrize(("starts", "idling_kwh"), [(2, 0), (1, 2 * 30)])
def test_with_one_start_a_chp_idles_at_its_minimum_between_two_shifts(tmp_path, starts, idling_kwh):
    site = {"farm": {"electricity_kw": [0] * 6 + [100] * 5 + [0] * 2 + [100] * 5 + [0] * 6}}
    chp = CHP | {"ramp_pct_per_h": 100, "max_starts_per_day": starts}
    (point,) = design(write_study(tmp_path, site, gas=GAS, equipment={"chp": chp}))["front"]
    assert point["cost"] == pytest.approx(10_000 + 365 * (1000 + idling_kwh) * 0.04 / 0.4)


def test_a_chp_that_pays_without_end_is_reported(tmp_path):
    path = write_study(tmp_path, FARM, gas=GAS, equipment={"chp": CHP}, grid={"export_price": 0.25})
    assert "sites.farm.largest.chp_kw" in design(path)["warnings"][0]


def test_absorption_cools_with_spare_heat_and_a_store_halves_the_chiller(tmp_path):
    machines = {
        "chp": CHP,
        "absorption_chiller": {"cost_per_kw": 500, "life_years": 10, "cop": 0.5},
        "chiller": {"cost_per_kw": 500, "life_years": 10, "cop": 4},
        "chilled_tank": {"cost_per_kwh": 10, "life_years": 10, "efficiency": 1},
    }
    site = {"farm": {"electricity_kw": 100, "cooling_kw": [0] * 12 + [100] * 12}}
    (point,) = design(write_study(tmp_path, site, gas=GAS, equipment=machines))["front"]
    expected = {"chp_kw": 100, "absorption_chiller_kw": 50, "chiller_kw": 0, "chilled_tank_kwh": 600}
    assert sizes(point) == pytest.approx(expected)


@pytest.mark.parametrize(("metres", "laid"), [(4000, True), (4100, False)])
def test_a_pipe_is_laid_only_while_it_pays(tmp_path, metres, laid):
    """90 of 100 spare kW arrive, and save 90 * (8760 * 0.04 / 0.8 + 10) = 40,320 a year."""
    sites = {
        "works": {"electricity_kw": 100, "position_m": [0, 0]},
        "glasshouse": {"heat_kw": 90, "position_m": [0, metres], "largest": {"chp_kw": 0}},
    }
    pipes = {"heat": {"cost_per_m": 300, "capacity_kw": 5000, "loss_pct": 10}}
    path = write_study(tmp_path, sites, gas=GAS, equipment={"chp": CHP, "boiler": BOILER}, pipes=pipes)
    (point,) = design(path)["front"]
    assert len(point["pipes"]) == laid
    assert point["cost"] == pytest.approx(10_000 + 87_600 + min(40_320, 10 * metres))


def test_roofs_are_compared_at_both_ends(tmp_path):
    """A hectare over 1 MW of heat: each 1 % of insulation saves 4,480 and 21.9 t a year."""
    site = {"farm": {"heat_kw": 1000, "electricity_kw": 10, "roof_m2": 10_000}}
    path = write_study(tmp_path, site, gas=GAS, farms={}, equipment={"boiler": BOILER, "solar": SOLAR})
    roofs = design(path, "--compare-roofs")["roofs"]
    bare, lettuce, tomato = roofs["bare"]["cheapest"], roofs["farm"]["cheapest"], roofs["farm"]["cleanest"]
    assert lettuce["sites"]["farm"]["crop"]["name"] == "lettuce"
    crop = 450_000 / 15 + 35_760 + 1_324 + 9_450 + 105_714 - 254_125 * 0.62
    assert lettuce["cost"] - bare["cost"] == pytest.approx(crop - 6 * 4480)
    assert tomato["sites"]["farm"]["crop"]["condition"] == "greenhouse 20 C 550 ppm"
    assert tomato["co2_kg"] - bare["co2_kg"] == pytest.approx(-9_405 - 6 * 21_900)
    assert roofs["solar"]["cheapest"]["cost"] - bare["cost"] == pytest.approx(1000 - 14_600 * 0.3)


def test_of_equally_cheap_designs_the_cleanest_is_taken(tmp_path):
    """The battery that shaves the peak may charge in either half of the night, and one half is cleaner."""
    site = {"farm": {"electricity_kw": [0] * 12 + [10] * 11 + [30]}}
    equipment = {"battery": BATTERY | {"efficiency": 1, "kw_per_kwh": 1, "cost_per_kwh": 900}}
    for carbon in ([0.1] * 6 + [0.4] * 6, [0.4] * 6 + [0.1] * 6):
        grid = {"demand_charge_per_kw_year": 100, "carbon_kg_per_kwh": carbon + [0.5] * 12}
        (point,) = design(write_study(tmp_path, site, equipment=equipment, grid=grid))["front"]
        assert sizes(point) == pytest.approx({"battery_kwh": 20})
        assert point["co2_kg"] == pytest.approx(365 * (20 * 0.1 + 120 * 0.5))
