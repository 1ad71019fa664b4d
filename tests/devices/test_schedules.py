"""Lights, shiftable loads and pumps, against enumeration and against rules checked from scratch."""

import itertools

import numpy as np
import pytest

from hubctl.clock import midnight
from hubctl.review.backtest import backtest
from hubctl.site.profile import load_site
from tests.sites import DAY, at, plan, runs_of, write_profile

LIGHT = {"kind": "grow_light", "power_kw": 1}
PUMP = {"kind": "irrigation", "power_kw": 4, "runs_per_day": 4, "run_time": "15min"}


def prices(seed, hours=24):
    return np.random.default_rng(seed).normal(0.1, 0.1, hours).round(3)


def schedules(hours_on):
    fewer = min(hours_on, 24 - hours_on)
    for chosen in itertools.combinations(range(24), fewer):
        yield [(hour in chosen) == (fewer == hours_on) for hour in range(24)]


def closed_loop(tmp_path, device, seed, days=5, step="1h", start=DAY, zone="UTC"):
    settings = {"replan_every": "5h", "step": step, "gap": 0.01}
    series = {"price": prices(seed, 24 * days + 48)}
    site = load_site(write_profile(tmp_path, {"it": device}, series, start, zone=zone, plan=settings))
    first = at(start, zone)
    return backtest(site, site.catalog(), first, midnight(first, site.zone, days)).scenarios["optimized"]


@pytest.mark.parametrize("seed", range(6))
def test_switching_rules_match_enumeration(tmp_path, seed):
    min_on, min_off, starts = 1 + seed % 2, 1 + seed % 3 * 2, 1 + seed // 3
    load = {"kind": "shiftable", "power_kw": 1, "hours_per_day": 4, "windows": "20:00-14:00"}
    load |= {"min_on": f"{min_on}h", "min_off": f"{min_off}h", "max_starts_per_day": starts}

    def legal(on):
        runs = runs_of(on)
        pauses = [length for flag, length in runs[1:-1] if not flag]
        blocks = [length for flag, length in runs if flag]
        return min(blocks) >= min_on and min(pauses, default=99) >= min_off and len(blocks) <= starts

    best = min(prices(seed) @ on for on in schedules(4) if not any(on[14:20]) and legal(on))
    made = plan(write_profile(tmp_path, {"it": load}, {"price": prices(seed)}))
    assert legal(made.trace.column("it", "on"))
    assert made.trace.totals["cost"] == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_the_dark_period_matches_enumeration(tmp_path, seed):
    def legal(on):
        return any(length >= 3 for flag, length in runs_of(on) if not flag)

    made = plan(
        write_profile(tmp_path, {"it": LIGHT | {"hours_per_day": 20, "min_dark": "3h"}}, {"price": prices(seed)})
    )
    assert made.trace.totals["cost"] == pytest.approx(min(prices(seed) @ on for on in schedules(20) if legal(on)))


@pytest.mark.parametrize("seed", range(4))
def test_nights_and_blocks_hold_across_midnights_and_replans(tmp_path, seed):
    trace = closed_loop(tmp_path, LIGHT | {"hours_per_day": 14, "min_dark": "6h", "min_on": "2h"}, seed)
    on = trace.column("it", "on")[:120]
    assert list(on.reshape(5, 24).sum(axis=1)) == [14] * 5
    awake = 0
    for lit, length in runs_of(on)[:-1]:
        assert length >= 2 or not lit
        awake = 0 if not lit and length >= 6 else awake + length
        assert awake <= 18
    assert trace.violations == []


@pytest.mark.parametrize(("start", "hours"), [("2026-03-27", 12), ("2026-10-23", 16)])
def test_nights_hold_when_the_clocks_change(tmp_path, start, hours):
    light = LIGHT | {"hours_per_day": hours, "min_dark": "8h"}
    assert closed_loop(tmp_path, light, 1, start=start, zone="Europe/Amsterdam").violations == []


@pytest.mark.parametrize("pattern", ["12/12", "6/6/6/6", "9/6/3/6"])
def test_the_cheapest_start_of_a_pattern_is_picked(tmp_path, pattern):
    mask = np.concatenate([[1 - index % 2] * int(block) for index, block in enumerate(pattern.split("/"))])
    best = min((np.roll(mask, start) for start in range(24)), key=lambda on: prices(3) @ on)
    made = plan(write_profile(tmp_path, {"it": LIGHT | {"pattern": pattern}}, {"price": prices(3)}))
    assert list(made.trace.column("it", "on")) == list(best)


def test_a_pattern_moves_by_at_most_its_shift_a_day(tmp_path):
    on = closed_loop(tmp_path, LIGHT | {"pattern": "12/12", "pattern_shift": "2h"}, 2).column("it", "on")[:120]
    lengths = [length for _, length in runs_of(on)[1:-1]]
    assert list(on.reshape(5, 24).sum(axis=1)) == [12] * 5
    assert 10 <= min(lengths) <= max(lengths) <= 14
    assert set(lengths) != {12}


@pytest.mark.parametrize(("dimmable", "kwh"), [(True, 12.5), (False, 13)])
def test_a_daily_light_integral(tmp_path, dimmable, kwh):
    light = LIGHT | {"dli_mol_m2": 9, "ppfd_umol_m2_s": 200, "dimmable": dimmable}  # 0.72 mol an hour
    made = plan(write_profile(tmp_path, {"it": light}, {"price": np.arange(24) / 100}))
    assert list(made.trace.column("it", "power_kw")) == pytest.approx([1] * 12 + [kwh - 12] + [0] * 11)
    assert made.trace.violations == []


def test_dimming_keeps_the_day_length_and_the_integral(tmp_path):
    light = LIGHT | {
        "dli_mol_m2": 7.2,
        "ppfd_umol_m2_s": 200,
        "dimmable": True,
        "hours_per_day": 16,
        "min_level_pct": 25,
    }
    power = plan(write_profile(tmp_path, {"it": light}, {"price": np.arange(24) / 100})).trace.column("it", "power_kw")
    assert list(power) == pytest.approx([1] * 8 + [0.25] * 8 + [0] * 8)


def test_racks_take_turns_under_a_small_connection(tmp_path):
    racks = {"rack": LIGHT | {"hours_per_day": 8, "racks": 3}}
    trace = plan(write_profile(tmp_path, racks, {"price": prices(0)}, grid={"import_limit_kw": 1})).trace
    assert [trace.column(f"rack_{n}", "on").sum() for n in (1, 2, 3)] == [8, 8, 8]
    assert trace.totals["peak_kw"] == 1


def test_pump_energy_is_the_lift_over_the_efficiency(tmp_path):
    pump = {
        "kind": "irrigation",
        "water_kg_per_day": 3600,
        "head_m": 10,
        "efficiency": 0.5,
        "runs_per_day": 3,
    }
    totals = plan(write_profile(tmp_path, {"it": pump})).trace.totals
    assert totals["import_kwh"] == pytest.approx(3600 * 9.81 * 10 / 0.5 / 3.6e6)


@pytest.mark.parametrize("seed", range(3))
def test_watering_times_match_enumeration(tmp_path, seed):
    def legal(hours):  # the first pause began when the day did
        return all(2 <= gap <= 7 for gap in np.diff(hours)) and hours[0] <= 5 and hours[-1] >= 17

    best = min(prices(seed)[list(hours)].sum() for hours in itertools.combinations(range(24), 4) if legal(hours))
    pump = PUMP | {"max_gap": "7h", "min_gap": "1h"}
    assert plan(write_profile(tmp_path, {"it": pump}, {"price": prices(seed)})).trace.totals["cost"] == pytest.approx(
        best
    )


@pytest.mark.parametrize(("step", "run_time", "run_h"), [("1h", "15min", 0.25), ("30min", "45min", 0.75)])
def test_gaps_hold_across_midnights_and_replans(tmp_path, step, run_time, run_h):
    trace = closed_loop(tmp_path, PUMP | {"max_gap": "7h", "run_time": run_time}, 5, days=3, step=step)
    began = trace.column("it", "since_start_h") <= trace.grid.hours
    hours = (trace.grid.starts[began] - at(DAY)) / 3600
    assert list(np.bincount((hours // 24).astype(int))[:3]) == [4, 4, 4]
    assert np.diff(hours).max() - run_h <= 7
    assert trace.violations == []


def test_a_gap_does_not_count_outside_the_windows(tmp_path):
    pump = PUMP | {"max_gap": "4h", "windows": "06:00-20:00"}
    trace = closed_loop(tmp_path, pump, 1, days=2)
    hours = trace.grid.clock_hour[trace.column("it", "on") > 0]
    assert (len(hours), trace.violations) == (8, [])
    assert 6 <= hours.min() <= hours.max() < 20


def test_seasonal_timers_wrap_round_the_year(tmp_path):
    timer = [{"from": "04-15", "on": "09:00-21:00"}, {"from": "10-15", "on": "21:00-09:00"}]
    profile = write_profile(tmp_path, {"it": LIGHT | {"hours_per_day": 12, "timer": timer}})
    noon = [plan(profile, f"2026-{day}").request.baseline.column("it", "on")[12] for day in ("01-05", "04-15", "10-15")]
    assert noon == [0, 1, 0]
