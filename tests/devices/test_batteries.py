"""Several batteries behind one meter."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.devices.battery import Battery
from hubctl.milp.highs import Highs
from hubctl.milp.problem import Effort
from hubctl.planning.objectives import ranked_objectives
from tests.sites import battery, request, write_profile


def optima(profile):
    """Of the model and of its relaxation, by HiGHS."""
    hub = request(profile).hub()
    for goal in hub.goals().values():
        hub.model.forbid(goal)
    problem = hub.model.compile(ranked_objectives(hub)[-1])
    return [Highs().solve(each, Effort()).bound for each in (problem, problem.relaxed())]


def site(folder, prices, sun, rules):
    devices = {"base": {"kind": "fixed_load", "power_kw": 2}, "roof": {"kind": "solar", "output_kw": "sun"}}
    for number, (charging, export) in enumerate(rules):
        devices[f"store_{number}"] = battery(grid_charging=charging, grid_export=export, final_soc_pct=0)
    tables = {"plan": {"horizon": "6h"}, "grid": {"export_price": "price"}}
    return write_profile(folder, devices, {"price": prices, "sun": sun}, **tables)


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.lists(st.tuples(st.booleans(), st.booleans()), min_size=2, max_size=3))
def test_pooling_their_grid_rules_cuts_off_no_plan(tmp_path_factory, seed, rules):
    random = np.random.default_rng(seed)
    profile = site(tmp_path_factory.mktemp("site"), random.uniform(-0.1, 0.4, 6), random.uniform(0, 5, 6), rules)
    with patch.object(Battery, "_pool_rule"):
        expected, _ = optima(profile)
    assert optima(profile)[0] == pytest.approx(expected, abs=1e-4)


def test_batteries_that_may_not_export_cannot_in_the_relaxation_either(tmp_path):
    """They hold 10 kWh. It covers the 2 kW load in the five dearest hours, and only the first is bought."""
    profile = site(tmp_path, [0.1, 0.2, 0.2, 0.2, 0.2, 0.9], np.zeros(6), [(True, False)] * 2)
    assert optima(profile) == pytest.approx([0.2, 0.2])
