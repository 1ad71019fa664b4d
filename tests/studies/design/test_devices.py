"""CHP, the absorption chiller and thermal loads in ordinary plans and in the live cycle."""

import numpy as np
import pytest

from hubctl.core.device import Hold
from hubctl.errors import InputError
from hubctl.site.profile import load_site
from tests.control.rig import RELAYS, Rig
from tests.sites import at, plan, runs_of, write_profile

GAS = {"price": 0.04}
CHP = {"kind": "chp", "electric_kw": 100, "heat_to_power": 1}  # a kWh costs 0.10, and its heat saves 0.05
BOILER = {"kind": "boiler", "power_kw": 250, "efficiency": 0.8}
SITE = {"base": {"kind": "fixed_load", "power_kw": 100}, "heat": {"kind": "thermal_load", "demand_kw": 100}}
TWO_PEAKS = [0.01] * 6 + [0.3] * 4 + [0.01] * 6 + [0.3] * 4 + [0.01] * 4


def planned(folder, devices, prices=TWO_PEAKS, holds=None, **series):
    result = plan(write_profile(folder, devices, {"price": prices} | series, gas=GAS), holds=holds or {})
    assert result.status == "optimal", result.failure
    return result


def test_chp_runs_when_electricity_is_dear(tmp_path):
    trace = planned(tmp_path, SITE | {"chp": CHP, "boiler": BOILER}).trace
    assert trace.column("chp", "level") == pytest.approx(1.0 * (np.array(TWO_PEAKS) > 0.1))
    assert trace.totals["cost"] == pytest.approx(8 * 10 + 16 * (1 + 5))
    assert not trace.violations


def test_with_one_start_it_idles_between_the_peaks(tmp_path):
    trace = planned(tmp_path, SITE | {"chp": CHP | {"max_starts_per_day": 1}, "boiler": BOILER}).trace
    assert trace.column("chp", "level") == pytest.approx([0] * 6 + [1] * 4 + [0.5] * 6 + [1] * 4 + [0] * 4)


@pytest.mark.parametrize("seed", range(6))
def test_replay_keeps_the_rules_and_needs_no_correction(tmp_path, seed):
    random = np.random.default_rng(seed)
    rules = {
        "ramp_pct_per_h": 20,
        "min_load_pct": 40,
        "min_on": "3h",
        "min_off": "2h",
        "max_starts_per_day": 2,
    }
    devices = SITE | {
        "chp": CHP | rules,
        "boiler": BOILER,
        "tank": {"kind": "thermal_store", "capacity_kwh": 200},
    }
    result = planned(tmp_path, devices, np.repeat(random.uniform(-0.1, 0.2, 8), 3).round(3))
    level = result.trace.column("chp", "level")
    assert level == pytest.approx([step["chp"]["level"] for step in result.commands], abs=1e-6)
    before = np.append(0, level[:-1])
    assert (np.abs(level - before) <= np.where((level > 0) & (before > 0), 0.2, 0.4) + 1e-6).all()
    assert all(length >= (3 if on else 2) for on, length in runs_of(level)[1:-1])
    assert not result.trace.violations


def test_a_tank_lets_the_chp_make_the_nights_heat_by_day(tmp_path):
    devices = SITE | {"heat": SITE["heat"] | {"demand_kw": 25}, "chp": CHP}
    devices["tank"] = {"kind": "thermal_store", "capacity_kwh": 1000, "loss_pct_per_h": 0}
    trace = planned(tmp_path, devices).trace
    assert trace.totals["cost"] == pytest.approx(8 * 10 + 16 * 1)
    assert not trace.violations


def test_the_baseline_follows_the_heat_and_never_strands_a_site_without_a_boiler(tmp_path):
    heat = [80] * 8 + [0] * 8 + [30] * 8
    devices = SITE | {"heat": SITE["heat"] | {"demand_kw": "heat"}, "chp": CHP | {"max_starts_per_day": 1}}
    alone = planned(tmp_path, devices, heat=heat).request.baseline
    assert alone.column("chp", "level") == pytest.approx([0.8] * 8 + [0.5] * 16)
    helped = planned(tmp_path, devices | {"boiler": BOILER}, heat=heat).request.baseline
    assert helped.column("chp", "level") == pytest.approx([0.8] * 8 + [0] * 16)
    assert not alone.violations and not helped.violations


def test_heat_that_an_override_withholds_is_reported(tmp_path):
    trace = planned(tmp_path, SITE | {"chp": CHP}, holds={"chp": Hold(0, at("03:00"))}).trace
    (violation,) = trace.violations
    assert (violation.device, violation.amount) == ("heat", 100)
    assert "00:00 to 2026-01-05 03:00" in violation.message


def test_absorption_cools_only_while_the_chp_has_heat_to_spare(tmp_path):
    devices = {
        "base": {"kind": "fixed_load", "power_kw": 100},
        "cold": {"kind": "thermal_load", "water": "chilled", "demand_kw": 100},
        "chp": CHP,
        "absorber": {"kind": "absorption_chiller", "cooling_kw": 100, "cop": 0.7},
        "chiller": {"kind": "chiller", "power_kw": 50, "cop": 3},
    }
    trace = planned(tmp_path, devices).trace
    assert trace.column("absorber", "output_kw") == pytest.approx(70 * (np.array(TWO_PEAKS) > 0.1))
    assert trace.totals["cost"] == pytest.approx(8 * (10 + 10 * 0.3) + 16 * (100 + 100 / 3) * 0.01)
    assert not trace.violations


def test_a_chp_heats_a_zone_through_its_pipes(tmp_path):
    house = {"kind": "zone", "outdoor_temp_c": 0, "heat_capacity_kwh_per_k": 50, "envelope_kw_per_k": 4}
    devices = {
        "house": house | {"temp_min_c": 18, "initial_temp_c": 18},
        "pipes": {"kind": "pipes", "zone": "house", "capacity_kw": 100},
        "chp": CHP,
    }
    result = planned(tmp_path, devices)
    for trace in (result.trace, result.request.baseline):
        assert not trace.violations
        assert trace.column("chp", "output_kw").sum() >= 0.99 * 24 * 4 * 18


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"chp": CHP | {"fuel": "biogas"}}, "devices.chp.fuel"),
        ({"chp": CHP | {"heat_to_power": 3}}, "more than the fuel leaves"),
        ({"chp": CHP | {"switch": "relays.relay1"}}, "min_load_pct = 100"),
        ({"absorber": {"kind": "absorption_chiller", "cooling_kw": 5}}, "add a chp or a boiler"),
        (SITE, "no source of hot water"),
    ],
)
def test_mistakes_are_named(tmp_path, devices, message):
    with pytest.raises(InputError, match=message):
        load_site(write_profile(tmp_path, devices, gas=GAS))


def test_run_switches_both_on_emulated_relays(tmp_path):
    devices = {
        "base": {"kind": "fixed_load", "power_kw": 100},
        "cold": {"kind": "thermal_load", "water": "chilled", "demand_kw": 70},
        "chp": CHP | {"min_load_pct": 100, "switch": "relays.relay1"},
        "absorber": {"kind": "absorption_chiller", "cooling_kw": 70, "switch": "relays.relay2"},
        "chiller": {"kind": "chiller", "power_kw": 50},
    }
    tables = {"gas": GAS, "control": {"every": "30min"}, "plan": {"replan_every": "1d"}}
    with Rig.small(tmp_path, devices, {"price": TWO_PEAKS * 3}, hardware={"relays": RELAYS}, **tables) as rig:
        assert not any(outcome.alarms for outcome in rig.until("12:00"))
        for relay in ("relays.relay1", "relays.relay2"):
            hours = rig.hours_on(relay, "06:00", "10:00"), rig.hours_on(relay, "00:00", "12:00")
            assert hours == pytest.approx((4, 4), abs=0.01)
