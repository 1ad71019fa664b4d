"""The search on the example home and its variants."""

import pytest

import hubctl
from hubctl.milp.highs import Highs
from hubctl.milp.problem import Effort
from hubctl.milp.solve import solve
from hubctl.planning.objectives import ranked_objectives
from hubctl.site.profile import load_site
from tests.homes.sites import plan

SUMMER = "2026-07-14", "2026-07-15"


@pytest.fixture(scope="module")
def summer():
    return plan(load_site("home"), *SUMMER)


def test_the_home_keeps_every_goal_in_whole_steps_and_the_replay_is_the_model(summer):
    trace = summer.trace
    assert (len(trace.grid), trace.violations) == (96, [])
    assert trace.totals["cost"] == pytest.approx(summer.answer.reached[-1], rel=1e-3)
    for name in ("fridge", "water_heater", "air_conditioner"):
        assert set(trace.column(name, "on")) == {0, 1}
    used = {
        name: trace.column(name, "power_kw").sum() / 4 for name in ("stove", "dishwasher", "washer", "dryer", "pool")
    }
    assert list(used.values()) == pytest.approx([4.5, 2.8, 0.9, 2.2, 7.5])  # Bozchalui (2011), Table 3.3


def test_the_home_is_within_a_percent_of_what_highs_finds_in_a_minute(summer):
    """Its bounds and best plans are from `scripts/bench_home.py search --highs 60`."""
    winter = plan(load_site("home"), "2026-01-14", "2026-01-15")
    assert 7.050 <= summer.trace.totals["cost"] <= 1.01 * 8.610
    assert 13.801 <= winter.trace.totals["cost"] <= 1.01 * 13.802


def test_the_home_halves_the_peak_of_its_thermostats_and_timers(summer):
    assert summer.trace.totals["peak_kw"] < summer.request.baseline.totals["peak_kw"] / 2


def test_the_same_inputs_give_the_same_plan(summer):
    assert plan(load_site("home"), *SUMMER).commands == summer.commands


def test_the_home_is_within_a_percent_of_highs_where_that_can_prove_it():
    made = plan(load_site("home", ["grid.initial_peak_kw=9"]), "2026-08-04", "2026-08-05")
    hub = made.request.hub()
    objective = ranked_objectives(hub)[-1]
    for goal in hub.goals().values():
        hub.model.forbid(goal)
    problem = hub.model.compile(objective)
    reference = Highs().solve(problem, Effort(gap=0.01))
    assert reference.bound - 1e-6 <= made.trace.totals["cost"] <= 1.01 * problem.objective(reference.values)


@pytest.mark.parametrize(
    "change",
    [
        "grid.demand_interval=1h",
        "devices.battery.grid_charging=true",
        "devices.air_conditioner.min_on=30min",
        "devices.air_conditioner.control=modulating",
        'devices.car={kind="vehicle", capacity_kwh=60, charge_kw=7, trips={away="08:00-17:30", kwh=3}}',
    ],
)
def test_a_variant_of_the_home_keeps_every_goal_and_halves_its_demand_charge(change):
    made = plan(load_site("home", [change]), "2026-01-14", "2026-01-15")
    assert made.trace.violations == []
    assert made.trace.totals["cost"] == pytest.approx(made.answer.reached[-1], rel=0.01)
    assert made.trace.totals["demand_charge"] < made.request.baseline.totals["demand_charge"] / 2


def test_a_quota_that_no_longer_fits_the_day_is_missed_by_the_least():
    """From 13:15, 43 steps are left. Runs of at most 16 with pauses of 2 fill 39 of them, and 40 are wanted."""
    made = plan(load_site("home"), "2026-01-14T13:15", "2026-01-15")
    assert [missed.device for missed in made.trace.violations] == ["pool"]
    assert made.trace.column("pool", "on").sum() == 39


def test_a_lumpy_load_keeps_under_an_import_limit():
    trace = plan(load_site("home", ["grid.import_limit_kw=3", "grid.initial_peak_kw=9"]), *SUMMER).trace
    assert (trace.violations, trace.totals["peak_kw"] <= 3 + 1e-6) == ([], True)


def test_one_missed_goal_spoils_no_other(summer):
    trace = plan(load_site("home", ["devices.water_heater.initial_temp_c=30"]), *SUMMER).trace
    assert [(missed.device, missed.time) for missed in trace.violations] == [("water_heater", trace.grid.starts[0])]
    assert trace.totals["peak_kw"] < summer.request.baseline.totals["peak_kw"] / 2


def test_the_three_cases_of_the_thesis_point_its_way(summer):
    paid = "grid.initial_peak_kw=99"
    comfort = plan(load_site("home", ["plan.minimize=['comfort']", paid]), *SUMMER).trace.totals
    weighed = ["plan.minimize=[{cost=1,energy=1,carbon=1}]", "plan.scale_weights=true", paid]
    frugal, flat = plan(load_site("home", weighed), *SUMMER).trace.totals, summer.trace.totals
    assert frugal["cost"] < flat["cost"] - flat["demand_charge"] < comfort["cost"]
    assert frugal["co2_kg"] < comfort["co2_kg"]
    assert flat["peak_kw"] < min(comfort["peak_kw"], frugal["peak_kw"])


def test_a_deadline_that_has_passed_ends_the_search(summer):
    hub = summer.request.hub()
    assert solve(hub.model, ranked_objectives(hub), goals=list(hub.goals().values()), seconds=0).status == "failed"


def test_one_unavoidable_miss_does_not_spoil_the_rest_of_the_plan():
    plan = hubctl.plan("home", "2026-01-14", ["devices.house.initial_temp_c=17", "plan.time_limit=5min"])
    assert {violation["device"] for violation in plan["violations"]} == {"house"}
    assert not any(plan["devices"]["air_conditioner"]["power_kw"])
