import json
import math
from itertools import combinations, pairwise

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.cli import cli
from hubctl.core.forecast import Forecast
from hubctl.planning.deviations import deviated, roles, wandering
from hubctl.planning.planner import Request, make_plan
from hubctl.review.backtest import backtest
from hubctl.review.risk import Trials, chance, mean, percentile, summary
from hubctl.simulation import loop
from hubctl.site.profile import load_site
from tests.homes.sites import at, forecast_of, hours_on, plan, site_of, write_series

PUMP = """
[plan]
gap = 0
[series]
price = { made_up = "price" }
load = { made_up = "household_load" }
sun = { made_up = "irradiance", peak_kw = 5 }
[grid]
import_price = "price"
export_price = "price"
[devices.load]
kind = "fixed_load"
power_kw = "load"
[devices.roof]
kind = "solar"
output_kw = "sun"
[devices.pump]
kind = "shiftable"
power_kw = 3
hours_per_day = 2
"""
LOSSLESS = "charge_efficiency=1,discharge_efficiency=1,min_soc_pct=0,initial_soc_pct=50,final_soc_pct=0"
BATTERY = f"devices.battery={{kind='battery',capacity_kwh=10,charge_kw=5,discharge_kw=5,{LOSSLESS}}}"
EVENING = "2026-06-10T18:00", "2026-06-11"
WEEK = "--from", "2026-06-08", "--to", "2026-06-11"


def six(low, high):
    return st.lists(st.integers(low, high), min_size=6, max_size=6).map(np.array)


def run(*arguments, status=0):
    result = CliRunner().invoke(cli, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.output


def robust_cost(budget, *changes, **series):
    site = site_of(PUMP, f"uncertainty.price_budget_h={budget}", "uncertainty.price_swing_pct=50", *changes)
    return plan(site, *EVENING, **series).answer.reached[-1]


@settings(max_examples=20)
@given(six(-10, 30), six(0, 4), six(0, 6), st.integers(0, 7))
def test_robust_cost_is_the_least_worst_case_by_brute_force(price, load, sun, budget):
    worst_cases = []
    for on in combinations(range(6), 2):
        net = load - sun + 3 * np.isin(range(6), on)
        moves = [
            sum(abs(0.5 * price[hour] * net[hour]) for hour in hours)
            for hours in combinations(range(6), min(budget, 6))
        ]
        worst_cases.append(price @ net + max(moves))
    assert robust_cost(budget, price=price, load=load, sun=sun) == pytest.approx(min(worst_cases), abs=1e-6)


@settings(max_examples=6)
@given(six(-10, 30), six(0, 4), six(0, 6))
def test_robust_cost_is_nominal_at_budget_0_and_never_falls(price, load, sun):
    series = {"price": price, "load": load, "sun": sun}
    costs = [robust_cost(budget, BATTERY, **series) for budget in (0, 1e-9, 0.5, 1, 2.5, 6, 24)]
    nominal = plan(site_of(PUMP, BATTERY), *EVENING, **series).trace.totals["cost"]
    assert costs[:2] == pytest.approx([nominal] * 2, abs=1e-5)
    assert all(later >= earlier - 1e-6 for earlier, later in pairwise(costs))


def test_only_the_market_part_of_a_price_swings():
    cost = robust_cost(6, "grid.import_markup=0.2", "grid.tax_pct=10", price=0.1, load=1, sun=0)
    assert cost == pytest.approx(12 * 1.1 * (0.15 + 0.2))


def test_firm_prices_make_a_published_hour_worth_more_than_an_estimated_one():
    site = site_of(PUMP, "uncertainty={price_budget_h=6,firm_prices=true}")
    forecast = forecast_of(site, *EVENING, price=[0.2, 0.11, 0.11, 0.1, 0.1, 0.2], load=0, sun=0)
    forecast.estimated["price"] = np.arange(6) >= 3
    assert hours_on(make_plan(Request(site, forecast, {})).trace, "pump") == [19, 20]


def test_the_reserve_covers_the_shortfall_of_the_hours_ahead():
    site = site_of(PUMP, BATTERY, "devices.pump.hours_per_day=0", "uncertainty={low_sun_pct=50,high_load_pct=25}")
    trace = plan(site, *EVENING, price=[0.6, 0.5, 0.4, 0.3, 0.2, 0.1], load=8, sun=[0, 0, 2, 0, 0, 0]).trace
    assert trace.column("battery", "soc_pct") == pytest.approx([50, 50, 40, 40, 20, 0])


@pytest.mark.parametrize(("low_sun", "hours"), [(0, [18, 19]), (40, [20, 21])])
def test_room_is_kept_under_the_limit_for_low_sun(low_sun, hours):
    site = site_of(PUMP, "grid.import_limit_kw=4", f"uncertainty.low_sun_pct={low_sun}")
    series = {"price": np.arange(1, 7), "load": [4, 4, 0, 0, 0, 0], "sun": [4, 4, 0, 0, 0, 0]}
    assert hours_on(plan(site, *EVENING, **series).trace, "pump") == hours


def test_errors_have_the_size_and_memory_that_the_profile_gives():
    site = site_of(PUMP, "uncertainty={sun_error_pct=25,error_lasts='3h'}")
    forecast = forecast_of(site, "2026-01-01", "2029-01-01", sun=2, load=1, price=0.1)
    wrong = deviated(site, forecast, (0,), ["sun"])
    assert (wrong["sun"].mean(), wrong["sun"].std(), wrong["load"].std()) == pytest.approx((2, 0.5, 0), abs=0.02)
    noise = wandering(np.random.default_rng(0), forecast.grid, 3)
    assert np.corrcoef(noise[3:], noise[:-3])[0, 1] == pytest.approx(1 / math.e, abs=0.03)


def test_schedules_are_not_forecasts():
    site = load_site("home", ["series.cap={made_up='household_load'}", "grid.import_cap_kw=cap"])
    assert roles(site) == {"use": "load", "sun": "sun", "outdoor": "temperature", "carbon": "carbon"}


@pytest.mark.parametrize("mode", ["realistic", "offline"])
def test_a_plan_never_depends_on_what_it_could_not_know(tmp_path, monkeypatch, mode):
    """Two worlds part at midnight. Their forecasts must agree until the prices are out, or until then."""
    seen = []
    monkeypatch.setattr(loop, "make_trial_plan", lambda request: seen.append(request.forecast) or make_plan(request))
    sources = [
        f"series.{name}={{file='past.csv',column='{name}_{unit}'}}"
        for name, unit in (("price", "eur_per_kwh"), ("load", "kw"))
    ]
    site, worlds = site_of(PUMP, *sources, "plan.replan_every=6h", folder=tmp_path), []
    for shift in (0, 0.05):
        price, load = np.random.default_rng(0).uniform(0.1, 0.3, (2, 120)) + shift * (np.arange(120) >= 72)
        write_series(tmp_path / "past.csv", at(site, "2026-06-01"), price_eur_per_kwh=price, load_kw=load)
        backtest(site, site.catalog(), at(site, "2026-06-03"), at(site, "2026-06-06"), mode=mode)
        worlds.append(seen[:])
        seen.clear()
    differs = {
        name: next(one.grid.starts[0] for one, other in zip(*worlds, strict=True) if (one[name] != other[name]).any())
        for name in ("price", "load")
    }
    price_known = "2026-06-03T13:00" if mode == "realistic" else "2026-06-04T06:00"
    assert differs == {"price": at(site, price_known), "load": at(site, "2026-06-04T06:00")}


def test_backtest_says_its_mode_and_sets_foresight_beside_it():
    assert "Mode: perfect foresight" in run("backtest", "fern-farm", *WEEK)
    foresight, realistic = (
        run("backtest", "fern-farm", *WEEK, "--mode", mode, "--json") for mode in ("foresight", "realistic")
    )
    assert (foresight["mode"], realistic["mode"]) == ("foresight", "realistic")
    assert realistic["scenarios"]["perfect_foresight"] == foresight["scenarios"]["optimized"]
    assert realistic["scenarios"]["baseline"] == foresight["scenarios"]["baseline"]
    assert realistic["scenarios"]["optimized"] != foresight["scenarios"]["optimized"]


def test_realistic_mode_needs_a_past(tmp_path):
    site = site_of(PUMP, "series.load=past.csv", folder=tmp_path)
    (tmp_path / "site.toml").write_text(site.text)
    write_series(tmp_path / "past.csv", at(site, "2026-06-08"), load_kw=[1] * 99)
    assert "start later" in run(
        "backtest", tmp_path, *WEEK, "--set", "series.load=past.csv", "--mode", "realistic", status=2
    )


def test_a_what_if_is_the_same_as_a_changed_profile():
    changes = ["devices.battery.capacity_kwh=450", "grid.import_markup=0.1"]
    side_by_side = run("backtest", "fern-farm", *WEEK, *(f"--what-if=big:{each}" for each in changes), "--json")
    changed = run("backtest", "fern-farm", *WEEK, *(f"--set={each}" for each in changes), "--json")
    assert side_by_side["what_ifs"]["big"]["scenarios"] == changed["scenarios"] != side_by_side["scenarios"]


@pytest.mark.parametrize(
    ("what_if", "message"),
    [
        ("big", "write LABEL:KEY=VALUE"),
        ("a:grid.prize=1", "--what-if a: "),
        ("baseline:plan.gap=0", "is taken"),
        ("site.currency=USD", "currency"),
    ],
)
def test_a_bad_what_if(what_if, message):
    assert message in run("backtest", "fern-farm", *WEEK, "--what-if", what_if, status=2)


def test_all_scenarios_on_real_data(shared):
    days = "--from", "2023-07-01", "--to", "2023-07-08"
    scenarios = run("backtest", shared / "cases/zeeland", *days, "--all-scenarios", "--json")["scenarios"]
    assert list(scenarios) == ["no_battery", "baseline", "best_timers", "best_timers_managed", "optimized"]
    for key in ("cost", "negative_price_export_kwh"):
        assert scenarios["no_battery"][key] > scenarios["baseline"][key] > scenarios["optimized"][key]


def test_risk_is_the_same_on_any_number_of_cores_and_differs_by_seed():
    base = "risk", "fern-farm", "--start", "2026-06-21", "--trials", "20", "--json"
    one, two, reseeded = (
        run(*base, "--jobs", 1),
        run(*base, "--jobs", 2),
        run(*base, "--jobs", 1, "--seed", 1),
    )
    assert one["plans"] == two["plans"] != reseeded["plans"]
    saving = one["plans"]["plan"]["saving"]
    assert saving["p5"]["value"] < saving["mean"]["low"] < saving["mean"]["high"] < saving["p95"]["value"]


@pytest.mark.parametrize("replan", [False, True])
def test_without_errors_every_trial_is_the_plan(replan):
    site = site_of(PUMP, BATTERY, "uncertainty={price_error_pct=0,sun_error_pct=0,load_error_pct=0}")
    made = plan(site, *EVENING)
    trials = Trials({"plan": made}, replan=replan).run(2)["plan"]
    assert [trial.cost for trial in trials] == pytest.approx([made.trace.totals["cost"]] * 2)


def test_risk_finds_the_chance_that_a_limit_is_passed_and_a_reserve_lowers_it():
    """At 22:00 the load's error is all but fully grown, and one standard error fills the limit: 15.9 %."""
    series = {"price": [3, 3, 3, 3, 1, 9], "load": [0, 0, 0, 0, 5, 0], "sun": 0}
    changes = "grid.import_limit_kw=9", "uncertainty={load_error_pct=20,error_lasts='1h'}"
    plans = {
        pct: plan(site_of(PUMP, *changes, f"uncertainty.high_load_pct={pct}"), *EVENING, **series) for pct in (0, 30)
    }
    bare, hedged = (summary(trials) for trials in Trials(plans).run(600).values())
    missed = bare["goals"]["grid.import_limit_kw"]["chance"]
    assert missed["low"] < 0.159 < missed["high"]
    assert hedged["misses_a_goal"]["value"] == 0
    assert hedged["cost"]["mean"]["value"] > bare["cost"]["mean"]["value"]


def test_risk_shows_a_hedged_plan_beside_an_unhedged_one():
    text = run("risk", "fern-farm", "--start", "2026-06-21", "--trials", 10, "--set", "uncertainty.price_budget_h=4")
    assert all(word in text for word in ("unhedged", "mean saving", "confidence", "Made-up"))


def test_intervals_against_tables():
    assert list(chance(0, 20).values()) == pytest.approx([0, 0, 0.1611], abs=1e-4)
    assert list(chance(81, 263).values()) == pytest.approx([0.308, 0.2553, 0.3662], abs=1e-4)
    samples = np.arange(1.0, 11)
    assert mean(samples)["high"] == pytest.approx(5.5 + 2.262 * samples.std(ddof=1) / 10**0.5, abs=0.005)
    assert list(percentile(np.arange(1.0, 101), 50).values()) == [50.5, 40, 61]
    assert percentile(samples, 5)["low"] is None


def test_a_forecast_is_not_changed_by_a_trial():
    site = site_of(PUMP)
    forecast = forecast_of(site, *EVENING)
    kept = Forecast(forecast.grid, {name: values.copy() for name, values in forecast.values.items()})
    Trials({"plan": make_plan(Request(site, forecast, {}))}, replan=True).run(2)
    assert all((forecast[name] == kept[name]).all() for name in kept.values)
