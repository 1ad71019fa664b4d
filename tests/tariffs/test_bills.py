"""Bills worked out by hand."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.core.forecast import Forecast
from hubctl.core.step import by_baseline
from hubctl.core.trace import Trace
from hubctl.devices.grid import grid_of
from hubctl.errors import InputError
from hubctl.series.timegrid import TimeGrid
from hubctl.tariffs.calendar import Holiday, easter
from tests.homes.sites import at, baseline, forecast_of, site_of

LOAD = """
[series]
load = { made_up = "household_load" }
spot = { made_up = "price" }
[devices.load]
kind = "fixed_load"
power_kw = "load"
[grid]
"""


def bill(grid, start, end, *changes, load=1.0, **series):
    return baseline(site_of(LOAD + grid, *changes), start, end, load=load, **series)


def test_dynamic_price_with_markup_and_tax_and_separate_feed_in():
    grid = """import_price = "spot"
        import_markup = 0.12
        tax_pct = 21
        export_price = "spot"
        export_markup = -0.02"""
    trace = bill(grid, "2026-06-01T00:00", "2026-06-01T03:00", load=[2, -3, -1], spot=[0.08, 0.10, -0.05])
    assert trace.totals["cost"] == pytest.approx(2 * 0.20 * 1.21 - 3 * 0.08 + 1 * 0.07)
    assert trace.totals["negative_price_export_kwh"] == pytest.approx(1)


TIME_OF_USE = """import_price = 0.10
    holidays = ["12-25", "easter+1"]
    periods = [
      { days = "weekdays", hours = "07:30-22:00", import_price = 0.20 },
      { from = "11-01", until = "03-31", days = "weekdays", hours = "17:00-19:00", import_price = 0.50 },
    ]"""
SUMMER_DAY, WINTER_DAY = 9.5 * 0.1 + 14.5 * 0.2, 9.5 * 0.1 + 12.5 * 0.2 + 2 * 0.5


@pytest.mark.parametrize("step", ["1h", "15min", "20min"])
@pytest.mark.parametrize(
    ("day", "end", "cost"),
    [
        ("2026-07-01", "2026-07-02", SUMMER_DAY),
        ("2026-03-31", "2026-04-02", WINTER_DAY + SUMMER_DAY),
        ("2026-12-31", "2027-01-02", 2 * WINTER_DAY),
        ("2026-07-04", "2026-07-06", 4.8),  # a weekend
        ("2026-12-25", "2026-12-26", 2.4),  # a Friday
        ("2026-04-06", "2026-04-07", 2.4),  # Easter Monday
    ],
)
def test_time_of_use_by_season_weekday_and_holiday(step, day, end, cost):
    assert bill(TIME_OF_USE, day, end, f"plan.step={step}").totals["cost"] == pytest.approx(cost)


@pytest.mark.parametrize(("day", "end", "night_h"), [("2026-03-29", "2026-03-30", 5), ("2026-10-25", "2026-10-26", 7)])
def test_clock_changes(day, end, night_h):
    grid = """import_price = 0.30
        standing_charge_per_day = 1.5
        periods = [{ hours = "00:00-06:00", import_price = 0.10 }]"""
    assert bill(grid, day, end).totals["cost"] == pytest.approx(night_h * 0.1 + 18 * 0.3 + 1.5)


TIERS = """import_price = 0.057
    initial_month_kwh = 590
    tiers = [
      { from = "05-01", until = "10-31", above_kwh = 600, price = 0.066 },
      { from = "11-01", until = "04-30", above_kwh = 1000, price = 0.066 },
    ]"""


def test_a_tier_boundary_within_a_step_and_a_new_month():
    trace = bill(TIERS, "2026-07-31T20:00", "2026-08-01T02:00", load=4)
    assert trace.totals["cost"] == pytest.approx(10 * 0.057 + 6 * 0.066 + 8 * 0.057)
    assert trace.after[-1]["grid"]["month_kwh"] == pytest.approx(8)


def test_winter_has_its_own_threshold():
    assert bill(TIERS, "2026-01-10", "2026-01-11").totals["cost"] == pytest.approx(24 * 0.057)


def test_three_tiers_with_tax():
    grid = """import_price = 0.1
        tax_pct = 10
        tiers = [{ above_kwh = 20, extra_price = -0.02 }, { above_kwh = 5, price = 0.15 }]"""
    assert bill(grid, "2026-01-10", "2026-01-11").totals["cost"] == pytest.approx(1.1 * (0.5 + 15 * 0.15 + 4 * 0.08))


DEMAND = """import_price = 0.1
    demand_charge_per_kw = 7
    initial_peak_kw = 4
    periods = [{ from = "05-01", until = "10-31", demand_charge_per_kw = 8 }]
"""


def test_each_month_pays_for_its_own_peak():
    states = {"grid": {"month": date(2026, 4, 1).toordinal(), "month_peak_kw": 4, "month_peak_price": 7}}
    trace = baseline(site_of(LOAD + DEMAND), "2026-04-30T21:00", "2026-05-01T03:00", states, load=[3, 6, 5, 2, 3, 1])
    assert trace.totals["demand_charge"] == pytest.approx((6 - 4) * 7 + 3 * 8)
    assert trace.totals["cost"] == pytest.approx(38 + 2.0)


def test_a_peak_given_in_the_profile_has_the_price_of_its_own_season():
    trace = bill(DEMAND, "2026-04-30T21:00", "2026-05-01", load=[3, 6, 5])
    assert trace.totals["demand_charge"] == pytest.approx((6 - 4) * 7)


def test_a_billing_month_may_begin_on_another_day():
    trace = bill(DEMAND, "2026-06-14T23:00", "2026-06-15T01:00", "grid.billing_day=15", load=3)
    assert trace.share("demand_charge").tolist() == [0, 24]


def test_a_month_of_the_autumn_clock_change_with_everything():
    """31 days and an hour at 2 kW, but for 10 kW in the repeated hour; then the first hour of November."""
    grid = """import_price = 0.20
        tax_pct = 5
        standing_charge_per_day = 0.48
        demand_charge_per_kw = 3
        tiers = [{ above_kwh = 1000, extra_price = 0.05 }]
        periods = [{ hours = "23:00-07:00", import_price = 0.10 }]"""
    load = np.full(31 * 24 + 2, 2.0)
    load[24 * 24 + 3] = 10
    night_kwh, day_kwh = 31 * 8 * 2 + 10, 31 * 16 * 2
    october = 0.1 * night_kwh + 0.2 * day_kwh + 0.05 * (night_kwh + day_kwh - 1000) + 31 * 0.48 + 3 * 10
    november = 0.2 + 0.02 + 3 * 2
    trace = bill(grid, "2026-10-01", "2026-11-01T01:00", load=load)
    assert trace.totals["cost"] == pytest.approx(1.05 * (october + november))


def test_only_peaks_in_the_charged_hours_count():
    grid = 'import_price = 0\nperiods = [{ hours = "01:00-03:00", demand_charge_per_kw = 10 }]'
    assert bill(grid, "2026-06-01", "2026-06-01T04:00", load=[9, 2, 3, 9]).totals["cost"] == pytest.approx(30)


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(0, 20)), min_size=1, max_size=12), st.integers(0, 14))
def test_the_billed_peak_is_the_highest_quarter_hour_however_time_is_cut(spells, offset_min):
    site = site_of(LOAD + "import_price = 0\ndemand_charge_per_kw = 1")
    minutes, powers = np.array(spells).T
    edges = at(site, "2026-06-10") + 60 * (offset_min + np.cumsum([0, *minutes]))
    forecast = Forecast(TimeGrid(edges, site.zone, 3600), {"load": powers.astype(float)})
    by_minute = np.concatenate([np.zeros(offset_min), np.repeat(powers, minutes)])
    quarters = np.pad(by_minute, (0, -len(by_minute) % 15)).reshape(-1, 15).mean(axis=1)
    assert Trace.simulate(site, forecast, {}, by_baseline).totals["cost"] == pytest.approx(quarters.max())


def test_a_clock_set_back_does_not_start_the_month_again():
    site = site_of(LOAD + DEMAND)
    july = baseline(site, "2026-07-01", "2026-07-01T01:00", load=6).after[-1]
    assert baseline(site, "2026-06-30T20:00", "2026-07-01T02:00", july, load=5).totals["demand_charge"] == 0


FUEL = """import_price = 0.3
    [gas]
    price = 1.0
    markup = 0.2
    kwh_per_unit = 10
    tax_pct = 25
    standing_charge_per_day = 2.4
    tiers = [{ above_kwh = 4, price = 0.5 }]
    [devices.oil]
    kind = "fuel"
    price = 0.09
    carbon_kg_per_kwh = 0.267
    [devices.tank]
    kind = "water_heater"
    volume_l = 200
    power_kw = 0
    heat_kw = 8
    fuel_kw = 10
    loss_w_per_k = 0
    initial_temp_c = 20
"""


@pytest.mark.parametrize(
    ("fuel", "cost", "co2_kg"), [("gas", 1.25 * (0.4 * 1.2 + 0.6 * 0.7), 2.02), ("oil", 0.9, 2.67)]
)
def test_fuel_by_the_cubic_metre_and_another_fuel(fuel, cost, co2_kg):
    totals = bill(FUEL, "2026-06-01", "2026-06-01T01:00", f"devices.tank.fuel={fuel}", load=0).totals
    assert (totals["cost"], totals["co2_kg"], totals[f"{fuel}_kwh"]) == pytest.approx((cost + 0.125, co2_kg, 10))


def test_a_cap_is_the_lowest_within_a_step_and_an_event_happens_once():
    event = '{ from = 2026-07-14, until = "2026-07-14", hours = "17:30-19:00", import_cap_kw = 2 }'
    site = site_of(f"{LOAD}import_price = 0\nimport_cap_kw = 9\nperiods = [{event}]")
    caps = grid_of(site).import_caps(forecast_of(site, "2026-07-14T16:00", "2026-07-16"))
    assert caps.tolist() == [9, 2, 2, *[9] * 29]
    assert (grid_of(site).import_caps(forecast_of(site, "2027-07-14", "2027-07-15")) == 9).all()
    assert (replace(grid_of(site), periods=()).import_caps(forecast_of(site, "2026-07-14", "2026-07-15")) == 9).all()


def test_easter():
    known = ["1981-04-19", "2000-04-23", "2008-03-23", "2024-03-31", "2026-04-05", "2038-04-25", "2049-04-18"]
    assert [easter(int(day[:4])).isoformat() for day in known] == known


@pytest.mark.parametrize(
    ("holiday", "day"),
    [("Monday from 09-01", "2026-09-07"), ("thu from 11-22", "2026-11-26"), ("easter - 2", "2026-04-03")],
)
def test_movable_holidays(holiday, day):
    year = map(date.fromordinal, range(date(2026, 1, 1).toordinal(), date(2027, 1, 1).toordinal()))
    assert [each.isoformat() for each in year if Holiday.from_toml(holiday).falls_on(each)] == [day]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("tax_pct=0.21", "grid.tax_pct: is a percentage"),
        ("demand_interval=7min", "grid.demand_interval: 7min does not divide"),
        ('holidays=["christmas"]', r"grid.holidays\[1\]: cannot read 'christmas'"),
        ('periods=[{hours="07:00-09:00"}]', r"periods\[1\].import_price: missing"),
        ('periods=[{from="25-12",import_price=1}]', r"periods\[1\].from: cannot read '25-12'"),
        ('periods=[{days="weekday",import_price=1}]', "did you mean 'weekdays'"),
        ('periods=[{from="2026-05-01",until="06-01",import_price=1}]', "year in both"),
        ('periods=[{import_price="nowhere"}]', "no series 'nowhere'"),
        ("tiers=[{above_kwh=5,price=1}]", r"tiers\[1\].price: cannot replace a price that varies"),
        ("tiers=[{above_kwh=5}]", "either this or extra_price"),
    ],
)
def test_mistakes_name_their_key(change, message):
    with pytest.raises(InputError, match=message):
        site_of(LOAD + 'import_price = "spot"', f"grid.{change}")
