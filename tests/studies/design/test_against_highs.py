"""HiGHS gets the whole model at once, with none of the rounding or the held-back rows."""

from itertools import pairwise, product

import numpy as np
import pytest

from hubctl.milp.highs import Highs
from hubctl.milp.problem import Effort
from hubctl.studies.design import optimiser
from hubctl.studies.design.days import reduce_days
from hubctl.studies.design.history import read_history
from hubctl.studies.design.optimiser import running_hours
from hubctl.studies.design.park import Goal, Park
from hubctl.studies.design.study import EXAMPLES, load_study
from tests.studies.design.studies import BATTERY, BOILER, CHP, GAS, SOLAR, design, write_study


def whole_problem(path, cap=np.inf):
    study = load_study(path)
    return Park(study, reduce_days(study, read_history(study))).problem(Goal(cap, 1e4))


def assert_agrees(path, point, gap, cap=np.inf):
    """Neither solver's design may be cheaper than the other's bound."""
    problem = whole_problem(path, cap)
    outcome = Highs().solve(problem, Effort(gap=gap))
    assert outcome.status == "optimal"
    assert point["cost"] >= outcome.bound - 0.01
    assert point["cost"] <= problem.objective(outcome.values) * (1 + point["gap"]) + 0.01


def test_the_example_is_within_its_gap_of_the_bound_from_highs():
    answer = design(path := EXAMPLES / "rooftop-park.toml")
    (point,) = answer["front"]
    assert answer["status"] == "optimal" and point["gap"] <= 0.02
    assert "sites.hotel.heat_kw" in answer["made_up"]
    bound = Highs().solve(whole_problem(path).relaxed(), Effort()).bound
    assert point["cost"] == pytest.approx(bound * (1 + point["gap"]), rel=1e-6)


def random_study(folder, seed):
    """Prices may be negative, and export may pay more than import costs."""
    random = np.random.default_rng(seed)

    def day(low, high):
        return np.repeat(random.uniform(low, high, 6), 4).round(2).tolist()

    def site(east):
        demands = {"electricity_kw": day(5, 100), "heat_kw": day(0, 150), "cooling_kw": day(0, 80)}
        return demands | {
            "position_m": [east, 0],
            "roof_m2": 400,
            "export_limit_kw": 20,
            "import_limit_kw": 250,
        }

    equipment = {"solar": SOLAR, "battery": BATTERY, "chp": CHP | {"min_load_pct": 50}, "boiler": BOILER}
    for kind, cop in (("heat_pump", 3), ("chiller", 4), ("absorption_chiller", 0.8)):
        equipment[kind] = {"cost_per_kw": int(random.integers(100, 600)), "cop": cop, "upkeep_per_kwh": 0.002}
    equipment["chilled_tank"] = {
        "cost_per_kwh": 40,
        "efficiency": 0.9,
        "loss_pct_per_h": 2,
        "usable_pct": 80,
    }
    grid = {"import_price": day(-0.03 if seed % 2 else 0.06, 0.25), "export_price": day(-0.02, 0.08)}
    pipe = {"cost_per_m": int(random.integers(20, 300)), "capacity_kw": 100}
    tables = {
        "grid": grid,
        "gas": GAS | {"chp_price": 0.035},
        "pipes": {"heat": pipe, "cooling": pipe},
        "farms": {},
    }
    about = {"gap": 0.02, "interest_pct": 5}
    return write_study(folder, {"a": site(0), "b": site(100)}, study=about, equipment=equipment, **tables)


@pytest.mark.parametrize("seed", range(2))
def test_random_parks(tmp_path, seed):
    path = random_study(tmp_path, seed)
    front = design(path, points=3, exits=(0, 3))["front"]
    assert len(front) == 3
    assert all(a["cost"] < b["cost"] and a["co2_kg"] > b["co2_kg"] for a, b in pairwise(front))
    assert_agrees(path, front[0], 0.01)
    assert_agrees(path, front[1], 0.01, cap=front[1]["co2_kg"] + 1e-3)


def test_the_cleanest_design_buys_nothing_for_a_saving_within_its_gap(tmp_path, monkeypatch):
    """Without branching, as on a large park. By HiGHS's bound, nothing as clean is much cheaper."""
    monkeypatch.setattr(optimiser, "GLPK_BRANCHES_UP_TO", 0)
    path = random_study(tmp_path, 0)
    cleanest = design(path, "--set", "study.gap=0.1", points=2)["front"][-1]
    problem = whole_problem(path, cleanest["co2_kg"] + 1e-3)
    assert cleanest["gap"] <= 0.1 and cleanest["cost"] <= 1.02 * Highs().solve(problem.relaxed(), Effort()).bound


def test_the_answer_does_not_depend_on_the_number_of_jobs(tmp_path):
    path = random_study(tmp_path, 0)
    alone, together = (design(path, "--jobs", jobs, "--set", "study.gap=0.5", points=4) for jobs in (1, 3))
    assert alone == together


def test_highs_can_take_the_place_of_glpk(tmp_path):
    path = random_study(tmp_path, 2)
    assert_agrees(path, design(path, "--solver", "highs")["front"][0], 0.01)


@pytest.mark.parametrize("starts", [1, 2])
def test_running_hours_keep_the_starts_and_all_that_is_allowed(starts):
    for signs in product((-1.0, 1.0), repeat=8):
        worth = np.array(signs) * np.arange(1, 9)
        wished, on = worth > 0, running_hours(worth, starts)
        assert (on & ~np.roll(on, 1)).sum() <= starts
        assert (on == wished).all() or (wished & ~np.roll(wished, 1)).sum() > starts
