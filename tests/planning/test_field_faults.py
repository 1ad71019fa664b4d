"""Situations in which users of similar controllers were let down."""

import numpy as np
import pytest

from hubctl.core.device import Hold
from hubctl.log.records import StoredPlan, plan_row
from tests.sites import at, battery, break_solver, plan, write_profile

BASE = {"kind": "fixed_load", "power_kw": 1}
PUMP = {"kind": "shiftable", "power_kw": 2, "hours_per_day": 4}


def running(on, held_h, today_h, starts=1):
    return {"pump": {"on": on, "held_h": held_h, "today_h": today_h, "starts_today": starts}}


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_clock_changes_are_planned_and_read_back(tmp_path, day, hours):
    series = {"price": np.arange(30) / 100}
    made = plan(write_profile(tmp_path, {"base": BASE, "pump": PUMP}, series, day, zone="Europe/Berlin"), day)
    assert made.trace.totals["import_kwh"] == pytest.approx(hours + 8)
    stored = StoredPlan(plan_row(made, "test"), made.trace.site)
    assert list(stored.grid.edges) == list(made.trace.grid.edges)
    assert [command["pump"]["on"] for command in stored.commands] == [1] * 4 + [0] * (hours - 4)


@pytest.mark.parametrize(("series_step", "plan_step"), [(900, "1h"), (3600, "15min")])
def test_other_resolutions_conserve_energy_and_cost(tmp_path, series_step, plan_step):
    values = np.random.default_rng(0).uniform(0.1, 0.9, 86400 // series_step)
    devices, more = (
        {"base": BASE | {"power_kw": "load"}},
        {"series_step": series_step, "plan": {"step": plan_step}},
    )
    energy = plan(write_profile(tmp_path, devices, {"load": values}, **more)).trace.totals["import_kwh"]
    cost = plan(write_profile(tmp_path, {"base": BASE}, {"price": values}, **more)).trace.totals["cost"]
    assert energy == cost == pytest.approx(24 * values.mean())


@pytest.mark.parametrize(("curtailable", "exported"), [(True, 0), (False, 96)])
def test_a_full_battery_at_a_negative_export_price(tmp_path, curtailable, exported):
    roof = {"kind": "solar", "output_kw": 5, "curtailable": curtailable}
    devices = {"base": BASE, "roof": roof, "store": battery(initial_soc_pct=100, final_soc_pct=100)}
    made = plan(write_profile(tmp_path, devices, grid={"export_price": -0.1}))
    assert made.trace.totals["export_kwh"] == pytest.approx(exported)
    assert made.answer.reached[-1] == pytest.approx(made.trace.totals["cost"], abs=1e-3)  # no burning, on paper either


def test_an_export_price_above_the_import_price_is_no_money_pump(tmp_path):
    devices = {"base": BASE, "pump": PUMP, "roof": {"kind": "solar", "output_kw": 2}}
    made = plan(write_profile(tmp_path, devices, grid={"import_price": 0.1, "export_price": 0.3}))
    assert made.answer.reached[-1] == pytest.approx(4 * 0.1 - 20 * 0.3)
    assert made.trace.totals["cost"] == pytest.approx(4 * 0.1 - 20 * 0.3)


def test_a_battery_below_its_minimum_recovers_at_once_whatever_the_price(tmp_path):
    store = battery(min_soc_pct=15, initial_soc_pct=5, charge_kw=0.5, charge_efficiency=1)
    made = plan(write_profile(tmp_path, {"base": BASE, "store": store}, {"price": [0.9] * 3 + [0.01] * 21}))
    soc = made.trace.column("store", "soc_pct")
    assert soc[:2] == pytest.approx([10, 15])
    assert soc[2:].min() >= 15 - 1e-6
    assert [(v.device, v.goal) for v in made.trace.violations] == [("store", "min_soc_pct")]


def test_an_unreachable_final_charge_names_its_shortfall(tmp_path):
    store = battery(initial_soc_pct=0, final_soc_pct=100, charge_kw=0.25, charge_efficiency=1)
    (missed,) = plan(write_profile(tmp_path, {"store": store})).trace.violations
    assert (missed.device, missed.time, missed.amount) == ("store", at("2026-01-06"), pytest.approx(40))
    assert "charge_kw" in missed.message


def test_a_load_that_does_not_fit_is_never_planned_at_a_fraction(tmp_path):
    series = {"load": [1] * 3 + [2.5] * 21}
    devices = {"base": BASE | {"power_kw": "load"}, "pump": PUMP}
    made = plan(write_profile(tmp_path, devices, series, grid={"import_limit_kw": 4}))
    assert list(made.trace.column("pump", "power_kw")) == [2] * 3 + [0] * 21
    (missed,) = made.trace.violations
    assert (missed.device, missed.amount) == ("pump", 1)
    assert "import_limit_kw" in missed.message


def test_a_fixed_load_above_the_connection_still_gets_a_plan(tmp_path):
    devices = {"base": BASE | {"power_kw": "load"}, "pump": PUMP}
    made = plan(write_profile(tmp_path, devices, {"load": [1] * 23 + [7]}, grid={"import_limit_kw": 4}))
    (missed,) = made.trace.violations
    assert (made.status, missed.device, missed.time, missed.amount) == ("optimal", "grid", at("23:00"), 3)
    assert "base" in missed.message


def test_a_running_block_continues_through_a_dear_hour(tmp_path):
    profile = write_profile(tmp_path, {"pump": PUMP | {"min_on": "3h"}}, {"price": [0.9] * 20 + [0.1] * 28})
    assert list(plan(profile, "10:00", running(1, 1, 1)).trace.column("pump", "on")[:3]) == [1, 1, 0]


def test_starts_already_made_count(tmp_path):
    profile = write_profile(tmp_path, {"pump": PUMP | {"max_starts_per_day": 2}}, {"price": [0.1, 0.9] * 24})
    today = plan(profile, "10:00", running(0, 2, 1)).trace.column("pump", "on")[:14]
    assert (today.sum(), (np.diff(today, prepend=0) > 0).sum()) == (3, 1)


def test_delivered_runtime_is_neither_repeated_nor_pushed_to_a_cheaper_tomorrow(tmp_path):
    profile = write_profile(tmp_path, {"pump": PUMP}, {"price": [0.9] * 24 + [-0.1] * 24})
    on = plan(profile, "12:00", running(0, 2, 3)).trace.column("pump", "on")
    assert (len(on), on[:12].sum(), on[12:].sum()) == (36, 1, 4)


@pytest.mark.parametrize(("cheaper", "stays"), [(0.1999, True), (0.15, False)])
def test_the_running_schedule_stays_unless_another_is_clearly_better(tmp_path, cheaper, stays):
    profile = write_profile(tmp_path, {"pump": PUMP}, {"price": [0.2] * 12 + [cheaper] * 12})
    old = [{"pump": {"on": float(2 <= hour < 6)}} for hour in range(24)]
    assert (plan(profile, running=old).commands == old) == stays


def test_the_planner_works_around_an_override_that_breaks_the_rules(tmp_path):
    pump = PUMP | {"windows": "12:00-20:00", "min_on": "2h"}
    made = plan(write_profile(tmp_path, {"pump": pump}), holds={"pump": Hold(1, at("01:00"))})
    on = made.trace.column("pump", "on")
    assert (on[0], on.sum(), made.trace.violations) == (1, 4, [])


def test_a_solver_that_dies_leaves_the_fallback_rules(tmp_path, monkeypatch):
    break_solver(monkeypatch)
    made = plan(write_profile(tmp_path, {"pump": PUMP | {"timer": "08:00-12:00"}}))
    assert (made.status, made.gap) == ("fallback", None)
    assert "SIGKILL" in made.failure
    assert list(np.flatnonzero(made.trace.column("pump", "on"))) == [8, 9, 10, 11]
