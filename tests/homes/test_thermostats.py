import math
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.core.device import Hold
from hubctl.core.trace import Trace
from hubctl.errors import InputError
from hubctl.milp.solve import solve
from hubctl.planning.objectives import ranked_objectives
from tests.homes.sites import COMMON, at, baseline, forecast_of, hours_on, plan, site_of, write_series

TANK = f"""{COMMON}
[devices.tank]
kind = "water_heater"
volume_l = 200
power_kw = 2
loss_w_per_k = 2
room_c = 20
"""
FRIDGE = f"""{COMMON}
[devices.fridge]
kind = "fridge"
power_kw = 0.1
cooling_k_per_h = 3
warming_k_per_h = 0.5
door_k_per_h = 0.5
"""
KWH_PER_K = 200 * 4.186 / 3600
DAY = "2026-06-10", "2026-06-11"


def told(site, start, end, on):
    forecast = forecast_of(site, start, end, price=0.1)
    return Trace.simulate(site, forecast, {}, lambda device, step, state: {"on": on})


@pytest.mark.parametrize("step", ["1h", "5min"])
def test_a_tank_cools_exponentially(step):
    trace = told(site_of(TANK, f"plan.step={step}"), *DAY, on=0)
    assert trace.after[-1]["tank"]["temp_c"] == pytest.approx(20 + 40 * math.exp(-24 * 0.002 / KWH_PER_K))


def test_a_day_of_hot_water_takes_the_heat_that_the_water_needs():
    draws = '[{hours="06:30-08:00",litres=60},{days="weekends",litres=500},{hours="18:00-19:00",litres=40}]'
    site = site_of(
        TANK,
        f"devices.tank.draws={draws}",
        "devices.tank.hot_water_l_per_h=1",
        "devices.tank.loss_w_per_k=0",
        "devices.tank.heat_kw=6",
    )
    assert baseline(site, *DAY).totals["import_kwh"] == pytest.approx(124 * 35 * 4.186 / 3600 / 3)


def test_its_own_thermostat_ends_a_run_that_a_relay_would_not():
    assert told(site_of(FRIDGE), *DAY, on=1).column("fridge", "temp_c").min() == pytest.approx(0)


@settings(max_examples=15)
@given(st.lists(st.integers(-5, 40), min_size=8, max_size=8), st.sampled_from([2.0, 3.3, 6.0]))
def test_whole_steps_are_the_cheapest_of_all_patterns(prices, start_c):
    site = site_of(FRIDGE, "devices.fridge.whole_steps=true", f"devices.fridge.initial_temp_c={start_c}")
    costs = []
    for pattern in map(np.array, product([0, 1], repeat=8)):
        temps = start_c + np.cumsum(1 - 3 * pattern)
        if temps.min() >= 2 - 1e-9 and temps.max() <= 6 + 1e-9 and temps[-1] <= 5.5:
            costs.append(0.1 * pattern @ prices)
    made = plan(site, "2026-06-10", "2026-06-10T08:00", price=prices)
    assert (made.trace.totals["cost"], made.trace.violations) == (pytest.approx(min(costs), abs=1e-6), [])


def test_the_model_and_the_physics_agree_across_a_clock_change():
    site = site_of(TANK, 'devices.tank.draws={hours="01:30-07:10",litres=200}')
    made = plan(site, "2026-10-24T22:20", "2026-10-25T12:00")
    hub = made.request.hub()
    solution = solve(hub.model, ranked_objectives(hub), goals=list(hub.goals().values()))
    assert made.trace.column("tank", "temp_c") == pytest.approx(solution(hub.variables["tank", "temp_c"]), abs=1e-5)
    assert made.trace.after[-1]["tank"]["temp_c"] == pytest.approx(60, abs=1e-5)


def test_comfort_holds_the_set_point_whatever_the_price():
    site = site_of(TANK, "plan.minimize=['comfort']", "devices.tank.setpoint_c=55")
    assert plan(site, *DAY).trace.column("tank", "temp_c") == pytest.approx(55, abs=1e-3)


def test_a_cold_tank_recovers_at_full_power_and_says_so():
    made = plan(site_of(TANK, "devices.tank.initial_temp_c=20"), *DAY)
    (missed,) = made.trace.violations
    assert made.trace.column("tank", "on")[:3] == pytest.approx(1)
    assert (missed.goal, "without a pause" in missed.message) == ("temp_min_c", True)


def test_an_override_is_named_as_the_cause():
    site = site_of(FRIDGE)
    made = plan(site, *DAY, holds={"fridge": Hold(0, at(site, "2026-06-10T04:00"))})
    assert ["override" in missed.message for missed in made.trace.violations] == [True]


def test_a_hot_tub_is_warm_only_when_wanted():
    keys = ["kind=hot_tub", "ready=19:00-21:00", "loss_w_per_k=20"]
    trace = plan(site_of(TANK, *(f"devices.tank.{key}" for key in keys)), *DAY, price=0.1).trace
    temp = trace.column("tank", "temp_c")
    assert (temp[18:21] >= 36 - 1e-6).all()
    assert (temp[15] < 25, hours_on(trace, "tank")[-1], trace.violations) == (True, 20, [])


def test_a_plan_is_overruled_where_the_band_would_be_left():
    request = plan(site_of(FRIDGE), *DAY).request
    for on, edge in ((0.0, 6), (1.0, 2)):
        assert request.replay([{"fridge": {"on": on}}] * 24).after[-1]["fridge"]["temp_c"] == pytest.approx(edge)


def test_minimum_times_hold():
    keys = ["whole_steps=true", "min_on=30min", "min_off=1h"]
    site = site_of(FRIDGE, "plan.step=15min", *(f"devices.fridge.{key}" for key in keys))
    trace = plan(site, "2026-06-10", "2026-06-10T06:00", price=[0.1, 0.3]).trace
    runs = list(trace.spells(trace.column("fridge", "on") > 0))
    assert len(runs) > 1
    assert all(run.stop - run.start >= 2 or run.stop == 24 for run in runs)
    assert all(later.start - run.stop >= 4 for run, later in pairwise(runs))


def test_activity_is_learned_from_the_meter_history(tmp_path):
    """Half the day at standby and half at 1.5 times the mean: the door warms it twice as fast, for half the time."""
    site = site_of(FRIDGE, "series.use=meter.csv", "devices.fridge.activity=use", folder=tmp_path)
    write_series(tmp_path / "meter.csv", at(site, "2026-06-01"), use_kw=([0.2] * 12 + [0.6] * 12) * 8)
    assert baseline(site, *DAY).column("fridge", "on") == pytest.approx([0.5 / 3] * 12 + [1.5 / 3] * 12)


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        (FRIDGE, "fridge.temp_min_c=9", "temp_min_c: must be below"),
        (FRIDGE, "fridge.warming_k_per_h=4", "never gets cold"),
        (FRIDGE, "fridge.switch=relays.relay1", "temp_sensor: missing"),
        (TANK + "heat_kw = 9\n", "tank.whole_steps=true", "more than its band is wide"),
        (TANK, "tank.fuel_kw=9", "heat_kw: missing"),
        (TANK + "heat_kw = 3\n", "tank.fuel_kw=9", r"add a \[gas\] table"),
    ],
)
def test_mistakes(text, change, message):
    with pytest.raises(InputError, match=message):
        site_of(text, f"devices.{change}")
