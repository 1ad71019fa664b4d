from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.core.device import Hold
from hubctl.errors import InputError
from hubctl.review.backtest import backtest
from tests.homes.sites import COMMON, at, baseline, hours_on, plan, site_of

WASHER = f"""{COMMON}
[devices.washer]
kind = "appliance"
cycle = [{{ power_kw = 2, for = "30min" }}, {{ power_kw = 0.4, for = "1h" }}]
windows = "08:00-16:00"
"""
LAUNDRY = f"""{WASHER}
[devices.dryer]
kind = "appliance"
cycle = {{ power_kw = 1, for = "2h" }}
after = "washer"
max_gap = "90min"
"""
POOL = f"""{COMMON}
[devices.pool]
kind = "pool_pump"
power_kw = 1
hours_per_day = 5
max_on = "2h"
"""
DAY = "2026-06-10", "2026-06-11"


@settings(max_examples=20)
@given(st.lists(st.integers(-9, 40), min_size=24, max_size=24))
def test_washer_and_dryer_get_the_cheapest_pair_of_starts(prices):
    pairs = [(wash, dry) for wash in range(8, 15) for dry in (wash + 2, wash + 3)]
    best = min(1.2 * prices[wash] + 0.2 * prices[wash + 1] + prices[dry] + prices[dry + 1] for wash, dry in pairs)
    made = plan(site_of(LAUNDRY), *DAY, price=prices)
    assert (made.trace.totals["cost"], made.answer.reached[-1]) == pytest.approx((best, best), abs=1e-6)
    assert (made.trace.totals["import_kwh"], made.trace.violations) == (pytest.approx(3.4), [])


def test_one_run_in_each_window_and_a_dryer_after_each():
    site = site_of(LAUNDRY, 'devices.washer.windows=["06:00-09:00","12:00-16:00"]')
    made = plan(site, *DAY, price=np.arange(24, 0, -1))
    assert (hours_on(made.trace, "washer"), hours_on(made.trace, "dryer")) == (
        [7, 8, 14, 15],
        [10, 11, 17, 18],
    )
    assert hours_on(made.request.baseline, "dryer") == [8, 9, 14, 15]


def test_the_dryers_window_brings_the_washer_forward():
    made = plan(site_of(LAUNDRY, "devices.dryer.windows=08:00-14:00"), *DAY, price=np.arange(24, 0, -1))
    assert (hours_on(made.trace, "washer"), hours_on(made.trace, "dryer")) == ([10, 11], [12, 13])


def test_a_replan_in_mid_cycle_finishes_it_and_does_not_repeat_it():
    site = site_of(LAUNDRY, "plan.step=15min")
    states = baseline(site, "2026-06-10", "2026-06-10T08:20").after[-1]
    made = plan(site, "2026-06-10T08:20", "2026-06-11", states, price=np.arange(63, 0, -1))
    assert made.trace.column("washer", "power_kw") @ made.trace.grid.hours == pytest.approx(2 / 6 + 0.4)
    assert (hours_on(made.trace, "dryer")[0], made.trace.violations) == (11, [])
    assert made.answer.reached[-1] == pytest.approx(made.trace.totals["cost"])


def test_a_night_window_runs_once_a_night_under_rolling_plans_and_a_clock_change():
    site = site_of(LAUNDRY, "devices.washer.windows=22:00-06:00", "plan.replan_every=3h")
    result = backtest(site, site.catalog(), at(site, "2026-10-23T12:00"), at(site, "2026-10-26T12:00"))
    assert [trace.totals["import_kwh"] for trace in result.scenarios.values()] == pytest.approx([3 * 3.4] * 2)
    assert result.scenarios["optimized"].violations == []
    assert result.scenarios["optimized"].totals["cost"] < result.scenarios["baseline"].totals["cost"]


def test_days():
    trace = plan(site_of(WASHER, "devices.washer.days=sat"), "2026-06-12", "2026-06-15", price=0.1).trace
    assert [trace.when(index, "%a") for index in np.flatnonzero(trace.column("washer", "on"))] == [
        "Sat",
        "Sat",
    ]


def test_comfort_starts_as_the_window_opens():
    made = plan(site_of(LAUNDRY, "plan.minimize=['comfort']"), *DAY, price=np.arange(24, 0, -1))
    assert (hours_on(made.trace, "washer"), hours_on(made.trace, "dryer")) == ([8, 9], [10, 11])


def test_a_cycle_that_cannot_run_is_reported_with_its_cause():
    made = plan(site_of(WASHER, "grid.import_limit_kw=1"), *DAY)
    (missed,) = made.trace.violations
    assert (missed.goal, "import_limit_kw" in missed.message, made.trace.totals["import_kwh"]) == (
        "windows",
        True,
        0,
    )


def test_a_dryer_that_is_held_off_runs_late_and_is_reported():
    site = site_of(LAUNDRY)
    made = plan(site, *DAY, holds={"dryer": Hold(0, at(site, "2026-06-10T20:00"))})
    (missed,) = made.trace.violations
    assert (hours_on(made.trace, "dryer"), missed.goal, missed.amount) == ([20, 21], "max_gap", 3)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 40), min_size=9, max_size=9), st.sampled_from([0, 1, 2]))
def test_a_pool_pump_rests_after_its_longest_run(prices, running_h):
    states = {"pool": {"on": float(running_h > 0), "held_h": running_h or 9, "today_h": 0, "starts_today": 0}}
    patterns = (np.array(each) for each in product([0, 1], repeat=9) if sum(each) == 5)
    best = min(each @ prices for each in patterns if "111" not in "1" * running_h + "".join(map(str, each)))
    made = plan(site_of(POOL), "2026-06-10T15:00", "2026-06-11", states, price=prices)
    assert (made.trace.totals["cost"], made.trace.violations) == (pytest.approx(best), [])


def test_a_pool_pumps_baseline_rests_too():
    assert hours_on(baseline(site_of(POOL), *DAY), "pool") == [0, 1, 3, 4, 6]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("washer.windows=08:10-09:50", "holds no whole cycle"),
        ('washer.windows=["08:00-12:00","11:00-15:00"]', "overlap"),
        ("dryer.after=wahser", "did you mean 'washer'"),
        ("washer.after=dryer", "leads back"),
        ("washer.cycle=[]", "cycle: must have phases"),
        ("stove={kind='appliance',cycle={power_kw=1,for='1h'},advice_only=true,switch='a.b'}", "advice_only"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(InputError, match=message):
        site_of(LAUNDRY, f"devices.{change}")
