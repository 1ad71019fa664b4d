import json
import tomllib

import numpy as np
import pytest

from hubctl.clock import Window
from tests.sites import battery, hubctl, toml_value, write_profile

LIGHT = {"kind": "grow_light", "power_kw": 10, "hours_per_day": 12, "timer": "06:00-18:00"}
DAYS = ("--from", "2026-01-30", "--to", "2026-02-03")


def cheap_in(*windows):
    return [0.1 if any(Window.from_toml(w).holds(hour) for w in windows) else 0.3 for hour in range(24)]


def site(folder, prices, **devices):
    return write_profile(
        folder, {"lights": LIGHT} | devices, {"price": prices}, "2026-01-30", plan={"replan_every": "1d"}
    )


def advised(profile, *options):
    result = hubctl("advise", profile, *DAYS, "--json", *options)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def two_months(tmp_path):
    return site(tmp_path, cheap_in("21:00-06:00", "12:00-15:00") * 2 + cheap_in("08:00-20:00") * 2)


def test_each_month_gets_the_timer_that_matches_its_cheap_hours(two_months):
    advice = advised(two_months)
    timers = [(t["month"], t["pattern"], t["start"], t["on"], t["agreement"]) for t in advice["lights"]["lights"]]
    assert timers == [
        (1, "9/6/3/6", "21:00", ["21:00-06:00", "12:00-15:00"], 1),
        (2, "12/12", "08:00", ["08:00-20:00"], 1),
    ]
    costs = {name: totals["cost"] for name, totals in advice["scenarios"].items()}
    assert costs == pytest.approx(
        {"baseline": 2 * 30 + 2 * 16, "best_timers": 48, "best_timers_managed": 48, "optimized": 48}
    )


def test_the_printed_timer_gives_the_stated_result_in_a_profile(two_months):
    text = hubctl("advise", two_months, *DAYS).stdout
    timer = tomllib.loads(text[text.index("timer = [") : text.index("\n]") + 2])["timer"]
    result = hubctl("backtest", two_months, *DAYS, "--json", "--set", f"devices.lights.timer={toml_value(timer)}")
    assert json.loads(result.stdout)["scenarios"]["baseline"]["cost"] == pytest.approx(48)
    assert "saves 44.00 EUR" in text


def test_the_choice_equals_brute_force_and_management_only_helps(tmp_path):
    prices = np.random.default_rng(3).uniform(0, 0.4, (4, 24))
    advice = advised(
        site(tmp_path, prices.ravel(), store=battery(initial_soc_pct=0, grid_export=False)),
        "--set",
        "devices.store.capacity_kwh=0.01",
    )
    masks = [
        np.roll(np.repeat([1, 0] * (len(blocks) // 2), blocks), start)
        for blocks in ([12, 12], [6, 6, 6, 6], [9, 6, 3, 6])
        for start in range(24)
    ]
    for timer, days in zip(advice["lights"]["lights"], (prices[:2], prices[2:]), strict=True):
        chance = (days < np.median(days, axis=1, keepdims=True)).mean(axis=0)
        assert timer["chance"] == pytest.approx(chance)
        assert timer["agreement"] == pytest.approx(max(mask @ chance for mask in masks) / 12, abs=1e-4)
    costs = [advice["scenarios"][name]["cost"] for name in ("optimized", "best_timers_managed", "best_timers")]
    assert costs[0] < costs[1] < costs[2]


@pytest.mark.parametrize("options", [("--set", "devices.lights.min_dark=8h"), ("--pattern", "12/12")])
def test_the_crops_rules_narrow_the_patterns(two_months, options):
    assert {timer["pattern"] for timer in advised(two_months, *options)["lights"]["lights"]} == {"12/12"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--pattern", "16/8"], "gives 16 h, but lights needs 12 h"),
        (["--pattern", "12"], "is no pattern"),
        (["--pattern", "6/6/6/6", "--set", "devices.lights.min_on=7h"], "no pattern keeps"),
        (["--set", "devices.lights.kind=shiftable"], 'no device of kind "grow_light"'),
    ],
)
def test_bad_requests(two_months, options, message):
    result = hubctl("advise", two_months, *DAYS, *options)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output


def test_zeeland_winter_months_agree_with_the_thesis(shared):
    result = hubctl(
        "advise", shared / "cases/zeeland/site.toml", "--from", "2024-01-01", "--to", "2024-04-01", "--json"
    )
    timers = [(timer["pattern"], timer["start"]) for timer in json.loads(result.stdout)["lights"]["lights"]]
    assert timers == [("9/6/3/6", "21:00"), ("9/6/3/6", "21:00"), ("6/6/6/6", "11:00")]  # Roks, Table 4.1
