import json

import pytest

from hubctl.planning.planner import make_plan
from hubctl.site.profile import load_site
from tests.climate.real import ALLOWED, PROFILES, finely, on_real_data, request_on, unreported_misses
from tests.sites import hubctl

PATIENT = "plan.time_limit=10min"


@pytest.mark.parametrize("profile", PROFILES)
def test_each_profile_plans_and_back_tests_on_made_up_weather(profile):
    short = ("--set", PATIENT, "--set", "plan.horizon=1d")
    planned = hubctl("plan", profile, "--start", "2026-03-10", *short)
    assert planned.exit_code == 0
    assert "Made-up data" in planned.stdout and "h out of band" in planned.stdout and "(limits " in planned.stdout
    tested = json.loads(
        hubctl("backtest", profile, "--from", "2026-03-10", "--to", "2026-03-11", "--json", *short).stdout
    )
    baseline, optimized = (tested["scenarios"][name] for name in ("baseline", "optimized"))
    assert optimized["cost"] < baseline["cost"] and optimized["out_of_band_h"] == 0


@pytest.mark.parametrize("day", ["2023-07-10", "2023-10-16", "2024-01-15", "2024-04-15"])
@pytest.mark.parametrize("profile", PROFILES)
def test_a_fine_replay_on_real_weather_stays_in_band(shared, profile, day):
    plan = make_plan(request_on(on_real_data(profile, shared, PATIENT), day))
    fine, parent = finely(plan)
    assert plan.status != "fallback" and not plan.trace.violations
    assert all(miss <= most for miss, most in zip(unreported_misses(plan, fine, parent), ALLOWED, strict=True))
    assert plan.trace.totals["cost"] < plan.request.baseline.totals["cost"]


@pytest.mark.parametrize(
    ("day", "offset", "goal", "words"),
    [
        ("2026-07-15", 20, "temp_max_c", ("is too warm", "at full output")),
        ("2026-01-15", -32, "temp_min_c", ("is too cold", "heating is getting all that boiler can give")),
    ],
)
def test_a_heat_wave_and_a_hard_frost_give_a_plan_and_an_explanation(day, offset, goal, words):
    site = load_site("greenhouse", [f"series.outdoor.offset={offset}", "plan.gap=0.2", PATIENT])
    plan = make_plan(request_on(site, day))
    worst = max((miss for miss in plan.trace.violations if miss.goal == goal), key=lambda miss: miss.amount)
    assert plan.status == "feasible" and plan.gap is None
    assert all(phrase in worst.message for phrase in words)
    assert worst.amount <= max(miss.amount for miss in plan.request.baseline.violations if miss.goal == goal) + 0.1
