import json
from itertools import combinations

import numpy as np
import pytest

from hubctl.planning.worst_case import worst_case_cost
from tests.sites import DAY, hubctl, plan, write_profile

PUMP = {"kind": "shiftable", "power_kw": 3, "hours_per_day": 2, "windows": "00:00-06:00"}


@pytest.mark.parametrize("seed", range(4))
def test_it_is_the_worst_of_every_choice_of_hours_and_what_the_plan_minimised(tmp_path, seed):
    random = np.random.default_rng(seed)
    series = {"price": random.uniform(-0.1, 0.4, 24), "sun": random.uniform(0, 2, 24)}
    devices = {"pump": PUMP, "roof": {"kind": "solar", "output_kw": "sun"}}
    doubt = {"price_budget_h": 1 + seed % 3, "price_swing_pct": 40}
    made = plan(write_profile(tmp_path, devices, series, grid={"export_price": "price"}, uncertainty=doubt))
    bills = series["price"] * made.trace.column("grid", "power_kw")
    worst = max(0.4 * np.abs(bills[list(hours)]).sum() for hours in combinations(range(24), doubt["price_budget_h"]))
    assert worst_case_cost(made.trace) == pytest.approx(bills.sum() + worst)
    assert worst_case_cost(made.trace) == pytest.approx(made.answer.reached[-1], abs=1e-4)


def test_plan_shows_it_beside_the_baselines(tmp_path):
    """The plan runs at 0.1 and 0.2, the timer at 0.4 and 0.3. The dearer hour goes wrong, and half the other."""
    series = {"price": [0.4, 0.3, 0.2, 0.1] + [0.5] * 20}
    options = ("plan", write_profile(tmp_path, {"pump": PUMP}, series, plan={"step": "30min"}), "--start", DAY)
    guarded = (*options, "--set", "uncertainty={ price_budget_h = 1.5, price_swing_pct = 20 }")
    expected = {"cost": 3 * (0.3 + 0.2 * 0.25), "baseline_cost": 3 * (0.7 + 0.2 * 0.55)}
    assert json.loads(hubctl(*guarded, "--json").stdout)["worst_case"] == pytest.approx(expected)
    assert "costs at most 1.05 EUR, and the baseline 2.43" in hubctl(*guarded).stdout
    assert json.loads(hubctl(*options, "--json").stdout)["worst_case"] is None
