import numpy as np
import pytest

from hubctl.clock import DAY, HOUR
from hubctl.core.forecast import Forecast
from hubctl.devices.grid import grid_of
from hubctl.errors import InputError
from hubctl.tariffs.carbon import regressed
from tests.homes.sites import at, baseline, hours_on, plan, site_of, write_series

MIX = """
[series]
demand = { file = "mix.csv", column = "demand_mw" }
gas = { file = "mix.csv", column = "gas_mw" }
wind = { file = "mix.csv", column = "wind_mw" }
[devices.load]
kind = "fixed_load"
power_kw = 10
[grid]
import_price = 0.1
carbon_mix.sources = [{ output = "gas", kg_per_kwh = 0.5 }, { output = "wind" }]
"""
SHIFT = """
[plan]
gap = 0
[series]
price = { made_up = "price" }
carbon = { made_up = "carbon" }
[devices.pump]
kind = "shiftable"
power_kw = 10
hours_per_day = 1
[grid]
import_price = "price"
carbon_kg_per_kwh = "carbon"
"""
LATE = "2026-06-10T21:00", "2026-06-11"


@pytest.mark.parametrize(("changes", "co2_kg"), [((), 1.25), (["grid.carbon_mix.demand=demand"], 1.0)])
def test_intensity_from_a_mix(tmp_path, changes, co2_kg):
    site = site_of(MIX, *changes, folder=tmp_path)
    write_series(tmp_path / "mix.csv", at(site, "2026-06-01"), demand_mw=[500] * 3, gas_mw=[100] * 3, wind_mw=[300] * 3)
    assert baseline(site, "2026-06-01", "2026-06-01T01:00").totals["co2_kg"] == pytest.approx(co2_kg)


def test_the_regression_is_least_squares_for_each_hour():
    random = np.random.default_rng(0)
    demands, outputs, ahead = (
        random.uniform(50, 90, (14, 24)),
        random.uniform(20, 30, (14, 24)),
        random.uniform(50, 90, 24),
    )
    lines = [np.polyval(np.polyfit(demands[:, hour], outputs[:, hour], 1), ahead[hour]) for hour in range(24)]
    assert regressed(
        np.tile(np.arange(24), 14), demands.ravel(), outputs.ravel(), np.arange(24), ahead
    ) == pytest.approx(lines)


def test_tomorrows_output_is_forecast_from_demand_without_a_look_at_it(tmp_path):
    site = site_of(MIX, "grid.carbon_mix.demand=demand", folder=tmp_path)
    demand = np.random.default_rng(1).uniform(400, 900, 21 * 24)
    gas = 0.6 * demand - 200 + np.tile(np.arange(24), 21)
    true = 0.5 * gas[-24:] / demand[-24:]
    gas[-24:], gas[: 6 * 24] = 0, 5  # neither the day itself nor what is older than two weeks may count
    write_series(tmp_path / "mix.csv", at(site, "2026-06-01"), demand_mw=demand, gas_mw=gas, wind_mw=demand - gas)
    now = at(site, "2026-06-21")
    forecast = Forecast.sample(site, site.catalog().known_until({"gas": now}), site.steps(now, now + DAY))
    assert grid_of(site).carbon_intensity(forecast) == pytest.approx(true, rel=1e-5)


@pytest.mark.parametrize("hidden", [["gas"], ["gas", "demand"]])
def test_a_share_that_drifts_whatever_the_demand_is_taken_from_yesterday(tmp_path, hidden):
    site = site_of(MIX, "grid.carbon_mix.demand=demand", folder=tmp_path)
    demand = np.random.default_rng(2).uniform(400, 900, 21 * 24)
    share = np.linspace(0.1, 0.7, 21 * 24)
    write_series(tmp_path / "mix.csv", at(site, "2026-06-01"), demand_mw=demand, gas_mw=share * demand, wind_mw=demand)
    now = at(site, "2026-06-21")
    catalog = site.catalog().known_until(dict.fromkeys(hidden, now))
    intensity = grid_of(site).carbon_intensity(Forecast.sample(site, catalog, site.steps(now, now + 2 * DAY)))
    assert intensity == pytest.approx(0.5 * np.tile(share[-48:-24], 2), rel=1e-5)


def test_hours_with_and_without_a_demand_forecast_are_scored_apart(tmp_path):
    """Demand rises day by day, and output follows it exactly: only a stale demand spoils the regression."""
    site = site_of(MIX, "grid.carbon_mix.demand=demand", folder=tmp_path)
    demand = np.repeat(np.linspace(400, 900, 21), 24)
    gas = 0.6 * demand - 200
    write_series(tmp_path / "mix.csv", at(site, "2026-06-01"), demand_mw=demand, gas_mw=gas, wind_mw=demand - gas)
    now, true = at(site, "2026-06-21"), 0.5 * gas / demand
    catalog = site.catalog().known_until({"gas": now, "demand": now + 12 * HOUR})
    intensity = grid_of(site).carbon_intensity(Forecast.sample(site, catalog, site.steps(now, now + DAY)))
    assert intensity == pytest.approx([true[-1]] * 12 + [true[-25]] * 12, rel=1e-5)


def test_on_the_ontario_year_it_beats_same_as_yesterday(shared):
    keys = 'file = "ontario_demand_generation_2022.csv", column'
    text = f"""[series]
        demand = {{ {keys} = "demand_mw" }}
        gas = {{ {keys} = "gas_mw" }}
        [grid]
        import_price = 0
        carbon_mix = {{ demand = "demand", sources = [{{ output = "gas", kg_per_kwh = 0.5148 }}] }}"""
    site = site_of(text, folder=shared / "data/years", zone="Etc/GMT+5")
    catalog, intensity, errors = site.catalog(), grid_of(site).carbon_intensity, []
    for now in range(at(site, "2022-01-15"), at(site, "2022-12-31") - HOUR, 5 * DAY):
        yesterday, true = intensity(Forecast.sample(site, catalog, site.steps(now - DAY, now + DAY))).reshape(2, 24)
        foreseen = Forecast.sample(site, catalog.known_until({"gas": now}), site.steps(now, now + DAY))
        errors.append([intensity(foreseen) - true, yesterday - true])
    regression, persistence = np.abs(errors).mean(axis=(0, 2))
    assert 0 < regression < persistence


@pytest.mark.parametrize(("per_t", "hour", "cost"), [(0, 21, 1.0), (100, 22, 1.1), (1000, 23, 2.0)])
def test_a_carbon_price_moves_load_but_is_not_billed(per_t, hour, cost):
    site = site_of(SHIFT, f"plan.carbon_price_per_t={per_t}")
    trace = plan(site, *LATE, price=[0.10, 0.11, 0.20], carbon=[0.5, 0.3, 0.1]).trace
    assert (hours_on(trace, "pump"), trace.totals["cost"]) == ([hour], pytest.approx(cost))


@pytest.mark.parametrize(("scaled", "hour"), [("false", 23), ("true", 22)])
def test_scaled_weights_make_objectives_comparable(scaled, hour):
    """Over its own best, the three hours score 1 + 2, 1.2 + 1.2 and 2 + 1."""
    site = site_of(SHIFT, "plan.minimize=[{cost=1,carbon=1}]", f"plan.scale_weights={scaled}")
    made = plan(site, *LATE, price=[0.010, 0.012, 0.020], carbon=[0.8, 0.48, 0.4])
    assert hours_on(made.trace, "pump") == [hour]
    assert made.answer.reached[-1] == pytest.approx(0.1 * 2.4 if hour == 22 else 4.2)


def test_an_objective_whose_best_is_zero_is_scaled_by_its_range():
    site = site_of(SHIFT, "plan.minimize=[{cost=1,carbon=1}]", "plan.scale_weights=true")
    assert hours_on(plan(site, *LATE, price=[0.10, 0.12, 0.20], carbon=[0.8, 0.2, 0]).trace, "pump") == [22]


def test_counting_carbon_needs_an_intensity():
    with pytest.raises(InputError, match=r"grid\.carbon_kg_per_kwh: missing"):
        site_of("[grid]\nimport_price = 0.1", "plan.carbon_price_per_t=80")
