"""The search for many on/off schedules, against brute force and HiGHS."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hubctl
from hubctl.milp.chain import Chain
from hubctl.milp.glpk import Glpk
from hubctl.milp.highs import Highs
from hubctl.milp.model import Model
from hubctl.milp.problem import Effort
from hubctl.milp.reduction import reduced
from hubctl.milp.solve import solve
from hubctl.planning.objectives import ranked_objectives
from hubctl.site.profile import load_site
from tests.homes.sites import plan

SUMMER = "2026-07-14", "2026-07-15"


@given(st.integers(0, 10_000), st.sampled_from([0, 0.7]))
def test_a_chain_finds_the_cheapest_pattern(seed, discomfort):
    """Without a leak no two states merge unless they are equal, so the answer is exact."""
    random, model = np.random.default_rng(seed), Model()
    prices, pull = random.uniform(-1, 3, (2, 6)), random.uniform(-1.5, 1.5, 6)
    heat, cool, temp = model.binary("heat", 6), model.binary("cool", 6), model.variable("temp", 6, -1.5, 1.5)
    model.require("air", temp == temp.previous(0.3) + 2 * heat - cool + pull)
    away = model.soften("ideal", temp == 0.5) if discomfort else 0 * temp
    problem = model.compile((prices[0] * heat + prices[1] * cool + discomfort * away).sum())
    moves = np.array(list(product([0, 2, -1], repeat=6)))
    temps = 0.3 + np.cumsum(moves + pull, axis=1)
    costs = (moves == 2) @ prices[0] + (moves == -1) @ prices[1] + discomfort * np.abs(temps - 0.5).sum(axis=1)
    switches = Chain.find(problem, np.arange(model.size) // 6).cheapest(problem)
    found = Glpk().solve(problem.relaxed().fixing(problem.integer, switches[problem.integer]), Effort())
    assert found.bound == pytest.approx(costs[np.abs(temps).max(axis=1) <= 1.5].min())


@given(st.integers(0, 10_000))
def test_a_reduced_problem_has_the_same_optimum(seed):
    random, model = np.random.default_rng(seed), Model()
    inside = random.integers(0, 4, 8)
    lower, upper = inside - random.choice([0, 0, 2], 8), inside + random.choice([0, 3], 8)
    columns = model.variable("x", 8, lower, upper, integer=bool(seed % 2))
    for weights in random.normal(size=(10, 8)) * (random.random((10, 8)) < 0.3):
        row, room = (columns * weights).sum() - weights @ inside, random.choice([0, 0.5, 50])
        model.require("row", row <= room if room else row == 0)
    problem = model.compile((columns * random.normal(size=8)).sum())
    small = reduced(problem)
    values = Highs().solve(small.problem, Effort()).values if len(small.columns) else np.empty(0)
    assert problem.admits(small.expanded(values))
    assert small.problem.objective(values) == pytest.approx(Highs().solve(problem, Effort()).bound, abs=1e-5)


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
