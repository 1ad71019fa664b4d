import numpy as np
import pytest

from hubctl.core.step import by_plan
from hubctl.core.trace import Trace
from hubctl.errors import InputError
from hubctl.review.backtest import backtest
from tests.homes.sites import COMMON, at, baseline, hours_on, plan, site_of

CAR = f"""{COMMON}
[devices.car]
kind = "vehicle"
capacity_kwh = 50
charge_kw = 10
efficiency = 0.8
initial_soc_pct = 20
trips = {{ days = "weekdays", away = "07:30-17:00", kwh = 10 }}
"""
BATTERY = f"""{COMMON}
[devices.load]
kind = "fixed_load"
power_kw = "load"
[devices.battery]
kind = "battery"
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
charge_efficiency = 1
discharge_efficiency = 1
min_soc_pct = 10
initial_soc_pct = 10
"""
LAMPS = f"""{COMMON}
[devices.lamps]
kind = "lighting"
power_kw = 1
full_lux = 1000
min_lux = 300
hours = "00:00-04:30"
irradiance_w_m2 = "sun"
extra_pct = 100
cheap_price = 0.1
dear_price = 0.3
"""
DAY = "2026-06-10", "2026-06-11"
FALLING = np.arange(24, 0, -1) / 100


@pytest.mark.parametrize("count", [1, 12])
def test_a_car_takes_just_its_trip_in_the_cheapest_hours_before_it_leaves(count):
    trace = plan(site_of(CAR, f"devices.car.count={count}"), *DAY, price=FALLING).trace
    assert trace.column("car", "power_kw") == pytest.approx(count * np.array([0] * 5 + [2.5, 10] + [0] * 17))
    assert (trace.column("car", "soc_pct")[[6, 16]].tolist(), trace.violations) == (
        pytest.approx([40, 20]),
        [],
    )


def test_a_charger_has_a_least_power():
    made = plan(site_of(CAR, "devices.car.min_charge_kw=4"), *DAY, price=FALLING)
    assert made.trace.column("car", "power_kw")[4:8] == pytest.approx([0, 4, 8.5, 0])


def test_a_deadline_just_past_the_horizon_counts():
    site = site_of(CAR, "devices.car.depart_soc_pct=84", "devices.car.charge_kw=5")
    trace = plan(site, "2026-06-10T20:00", "2026-06-11", price=FALLING).trace
    assert trace.after[-1]["car"]["soc_pct"] == pytest.approx(84 - 7 * 8)


def test_a_deadline_that_cannot_be_met_is_reported():
    site = site_of(CAR, "devices.car.depart_soc_pct=80")
    (missed,) = plan(site, "2026-06-10T05:00", "2026-06-10T12:00").trace.violations
    assert (missed.amount, "all that charge_kw gives" in missed.message) == (pytest.approx(80 - 52), True)


def test_a_week_of_rolling_plans_meets_every_trip_for_less():
    site = site_of(CAR, "plan.replan_every=6h", "devices.car.max_soc_pct=60", "devices.car.depart_soc_pct=60")
    result = backtest(site, site.catalog(), at(site, "2026-06-08"), at(site, "2026-06-15T08:00"))
    theirs, ours = (trace.totals for trace in result.scenarios.values())
    assert ours["import_kwh"] == pytest.approx((20 + 5 * 10) / 0.8) == theirs["import_kwh"]
    assert (ours["cost"] < theirs["cost"], result.scenarios["optimized"].violations) == (True, [])


def test_a_car_that_is_not_plugged_in_is_not_counted_on():
    hardware = 'hardware.io={model="hubctl-relay",link="tcp://127.0.0.1:5020"}'
    site = site_of(CAR, hardware, "devices.car.plugged_sensor=io.relay1")
    trace = plan(site, *DAY, {"car": {"soc_pct": 20, "plugged": 0}}, price=FALLING[::-1]).trace
    assert hours_on(trace, "car") == [1, 2]


def test_a_trip_too_long_for_the_battery_is_refused():
    with pytest.raises(InputError, match=r"trips\[1\]: needs 120 %"):
        site_of(CAR, "devices.car.capacity_kwh=10")


@pytest.mark.parametrize("step", ["1h", "10min"])
def test_self_discharge(step):
    changes = ["self_discharge_pct_per_day=10", "initial_soc_pct=90"]
    site = site_of(BATTERY, f"plan.step={step}", *(f"devices.battery.{change}" for change in changes))
    trace = baseline(site, "2026-06-10", "2026-06-12", load=0, price=0)
    assert trace.after[-1]["battery"]["soc_pct"] == pytest.approx(10 + 80 * 0.81)


def test_the_planner_charges_late_and_for_what_leaks():
    site = site_of(BATTERY, "devices.battery.self_discharge_pct_per_day=50")
    made = plan(site, *DAY, load=[0] * 23 + [1], price=[0.1] * 12 + [0.5] * 12)
    assert hours_on(made.trace, "battery") == [11]
    assert made.trace.totals["cost"] == pytest.approx(0.1 * 2**0.5) == made.answer.reached[-1]


@pytest.mark.parametrize(("wear", "cost"), [(0.15, 0.2 + 0.3), (0.25, 0.6)])
def test_a_battery_cycles_only_for_more_than_its_wear(wear, cost):
    site = site_of(BATTERY, f"devices.battery.wear_cost_per_kwh={wear}")
    made = plan(site, "2026-06-10", "2026-06-10T02:00", load=[0, 2], price=[0.1, 0.3])
    assert made.trace.totals["cost"] == pytest.approx(cost)


def test_a_battery_takes_up_an_error_that_would_turn_the_meter():
    made = plan(site_of(BATTERY), "2026-06-10", "2026-06-10T03:00", load=[1, -2, 2], price=[0.1, 0.2, 0.3])
    real = made.trace.forecast.with_values({"load": np.array([-1, -3, 3.5])})
    trace = Trace.simulate(made.trace.site, real, {}, by_plan(), made.commands)
    assert trace.column("battery", "power_kw") == pytest.approx([1, 3, -3.5])


def test_lamps_add_to_daylight_and_follow_the_price():
    series = {"price": [0.05, 0.2, 0.4, 0.4, 0.4, 0.4], "sun": [0, 0, 100, 500, 0, 0]}
    made = plan(site_of(LAMPS), "2026-06-10", "2026-06-10T06:00", **series)
    for trace in (made.trace, made.request.baseline):
        assert trace.column("lamps", "power_kw") == pytest.approx([0.6, 0.45, 0.08, 0, 0.15, 0])


@pytest.mark.parametrize(("cap", "power"), [(0.4, 0.4), (0.1, 0.3)])
def test_a_cap_dims_them_but_never_below_the_least(cap, power):
    trace = plan(site_of(LAMPS, f"grid.import_cap_kw={cap}"), "2026-06-10", "2026-06-10T01:00", price=0, sun=0).trace
    assert trace.totals["import_kwh"] == pytest.approx(power)
