"""What a tariff makes the planner do."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.core.step import Step, by_plan
from hubctl.devices.grid import grid_of
from tests.homes.sites import baseline, hours_on, plan, site_of

SITE = """
[plan]
gap = 0
[series]
load = { made_up = "household_load" }
price = { made_up = "price" }
[devices.load]
kind = "fixed_load"
power_kw = "load"
[devices.pump]
kind = "shiftable"
power_kw = 3
hours_per_day = 2
[grid]
import_price = "price"
"""
LOSSLESS = "charge_efficiency=1,discharge_efficiency=1"
BATTERY = f"devices.battery={{kind='battery',capacity_kwh=20,charge_kw=9,discharge_kw=9,{LOSSLESS}}}"
EVENING = "2026-06-10T20:00", "2026-06-11"
SERIES = {"load": [4, 4, 1, 1], "price": [0.1, 0.1, 0.3, 0.3]}


@pytest.mark.parametrize(
    ("change", "hours", "charge"),
    [
        ("initial_peak_kw=0", [22, 23], 8),
        ("initial_peak_kw=7", [20, 21], 0),
        ("initial_peak_kw=6.9", [20, 21], 0.2),
        ("expected_peak_kw=7", [20, 21], 14),
    ],
)
def test_it_pays_only_for_raising_the_peak(change, hours, charge):
    trace = plan(site_of(SITE, "grid.demand_charge_per_kw=2", f"grid.{change}"), *EVENING, **SERIES).trace
    assert (hours_on(trace, "pump"), trace.totals["demand_charge"]) == (hours, pytest.approx(charge))


def test_the_old_peak_is_used_up_before_the_month_ends():
    site = site_of(
        SITE, "grid.demand_charge_per_kw=5", "grid.initial_peak_kw=9", "devices.pump.hours_per_day=0", BATTERY
    )
    trace = plan(site, "2026-06-30T22:00", "2026-07-01T02:00", load=2, price=[0.3, 0.3, 0.1, 0.1]).trace
    assert trace.column("grid", "import_kw")[2:] == pytest.approx(0)


@settings(max_examples=25)
@given(
    load=st.lists(st.integers(-4, 6), min_size=6, max_size=6),
    price=st.lists(st.integers(-5, 30), min_size=6, max_size=6),
    extra=st.sampled_from([-0.15, 0.2]),
    used=st.integers(0, 12),
    interval=st.sampled_from(["5min", "15min", "30min", "1h"]),
    charge=st.sampled_from([0, 0.1, 2]),
)
def test_the_plan_is_the_cheapest_of_all_schedules_and_its_objective_is_the_bill(
    load, price, extra, used, interval, charge
):
    tariff = [
        f"tiers=[{{above_kwh=10,extra_price={extra}}}]",
        f"initial_month_kwh={used}",
        "export_price=0.04",
    ]
    tariff += [
        f"demand_interval={interval}",
        f"demand_charge_per_kw={charge}",
        "initial_peak_kw=2",
        "tax_pct=20",
    ]
    site = site_of(SITE, "plan.step=20min", "devices.pump.hours_per_day=0.66", *(f"grid.{key}" for key in tariff))
    made = plan(site, "2026-06-10T22:00", "2026-06-11", load=load, price=np.array(price) / 100)
    schedules = ([{"pump": {"on": float(step in on)}} for step in range(6)] for on in combinations(range(6), 2))
    cheapest = min(made.request.replay(schedule).totals["cost"] for schedule in schedules)
    assert (made.trace.totals["cost"], made.answer.reached[-1]) == pytest.approx((cheapest, cheapest), abs=1e-5)


def test_a_replan_counts_what_the_running_quarter_hour_has_used():
    site = site_of(SITE, "plan.step=15min", "grid.demand_charge_per_kw=1", "devices.pump.hours_per_day=0")
    states = baseline(site, "2026-06-10T23:00", "2026-06-10T23:05", load=9, price=0).after[-1]
    made = plan(site, "2026-06-10T23:05", "2026-06-11", states, load=[6, 1, 1, 1], price=0)
    assert (made.answer.reached[-1], made.trace.totals["cost"]) == pytest.approx((7 - 3, 7 - 3))


CAP = 'grid.periods=[{hours="20:00-22:00",import_cap_kw=5}]'


def test_a_cap_outranks_money():
    trace = plan(site_of(SITE, CAP), *EVENING, **SERIES).trace
    assert (hours_on(trace, "pump"), trace.violations) == ([22, 23], [])


def test_a_cap_gives_way_to_a_quota_and_live_control_follows_the_plan_in_that():
    site = site_of(SITE, CAP, "devices.pump.hours_per_day=3")
    made = plan(site, *EVENING, load=[4, 3, 1, 1], price=0.1)
    (missed,) = made.trace.violations
    assert (hours_on(made.trace, "pump"), missed.goal, missed.amount) == (
        [21, 22, 23],
        "import_cap_kw",
        pytest.approx(1),
    )
    steps = [Step(site, made.trace.forecast, index, {}) for index in range(3)]
    assert grid_of(site).limits(steps[1]).import_kw == 5
    for step, commands in zip(steps, made.commands, strict=False):
        step.planned = commands
    assert [grid_of(site).limits(step).import_kw for step in steps] == pytest.approx([5, 6, np.inf])


def test_a_battery_holds_the_planned_peak_when_the_load_is_higher_than_forecast():
    site = site_of(SITE, "grid.demand_charge_per_kw=9", "devices.pump.hours_per_day=0", BATTERY)
    made = plan(site, *EVENING, load=[2, 2, 6, 6], price=0.1)
    step = Step(site, made.trace.forecast.with_values({"load": np.full(4, 5.0)}), 0, {})
    step.planned = made.commands[0]
    assert step.run(by_plan()).net_kw == pytest.approx(4)
