from datetime import UTC, date, datetime, timedelta
from itertools import combinations

import numpy as np
import pytest

from hubctl.studies.design.days import k_medoids, reduce_days
from hubctl.studies.design.history import read_history
from hubctl.studies.design.study import load_study
from tests.studies.design.studies import BATTERY, SOLAR, design, refusal, write_study

KEY = "sites.a.electricity_kw"


def write_meter(path, days, year=2023):
    """NaN leaves the row out."""
    first, hours = datetime(year, 1, 1, tzinfo=UTC), enumerate(np.ravel(days))
    rows = (f"{first + timedelta(hours=h):%Y-%m-%dT%H:%M}Z,{kw}\n" for h, kw in hours if kw == kw)
    path.write_text("time,use [kW]\n" + "".join(rows))


def metered(folder, meters, **tables):
    for name, days in meters.items():
        write_meter(folder / f"{name}.csv", days)
    sites = {name: {"electricity_kw": name} for name in meters}
    return write_study(folder, sites, series={name: f"{name}.csv" for name in meters}, **tables)


def reduced(path):
    study = load_study(path)
    return reduce_days(study, read_history(study))


@pytest.mark.parametrize("seed", range(10))
def test_medoids_of_clear_clusters_match_brute_force(seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(12, 2)) + 10 * np.repeat(np.eye(3, 2), 4, axis=0)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    best = min(distances[list(three)].min(axis=0).sum() for three in combinations(range(12), 3))
    assert distances[k_medoids(distances, 3)].min(axis=0).sum() == pytest.approx(best)


def test_a_year_of_two_kinds_of_day_and_one_peak_loses_nothing(tmp_path):
    year = np.where((np.arange(365) % 7 < 5)[:, None], np.arange(24.0), 3.0)
    year[100, 12] = 99
    days = reduced(metered(tmp_path, {"a": year}, days={"per_season": 5}))
    assert sorted((day.weight, day.peak_of) for day in days.days) == [
        (1, ("electricity",)),
        (104, ()),
        (260, ()),
    ]
    assert [day.date for day in days.days if day.peak_of] == [date(2023, 4, 11)]
    assert days.losses[KEY] == pytest.approx((0, 0, 0, 0, 0), abs=1e-9)


def test_every_site_keeps_its_peak_and_its_total_and_the_error_is_as_reported(tmp_path):
    random = np.random.default_rng(1)
    meters = {name: (random.gamma(2, 5, (365, 1)) + random.uniform(0, 5, (365, 24))).round(2) for name in "ab"}
    days = reduced(metered(tmp_path, meters, days={"seasons": {"x": [1, 2, 3], "y": list(range(4, 13))}}))
    assert sum(day.weight for day in days.days if day.season == "x") == pytest.approx(90)
    for name, real in meters.items():
        chosen = days.values[key := f"sites.{name}.electricity_kw"]
        assert (chosen.max(), days.hours @ chosen) == pytest.approx((real.max(), real.sum()))
        rebuilt = chosen.reshape(-1, 24)[list(days.stand_in.values())]
        assert days.losses[key].hourly_pct == pytest.approx(100 * np.sqrt(((rebuilt - real) ** 2).mean()) / real.max())


def test_short_gaps_are_bridged_long_ones_left_out_and_clock_changes_do_no_harm(tmp_path):
    year = np.full((365, 24), 4.0)
    year[10, 3:5] = year[40:70] = np.nan
    answer = design(metered(tmp_path, {"a": year}, study={"timezone": "Europe/Amsterdam"}))
    assert answer["front"][0]["cost"] == pytest.approx(4 * 8760 * 0.3)
    assert "30 days with under 20 hours of data are left out" in answer["warnings"]


def test_a_season_without_data_is_named(tmp_path):
    seasons = {"winter": [1, 2, 3, 10, 11, 12], "summer": [4, 5, 6, 7, 8, 9]}
    assert "no day in summer" in refusal(metered(tmp_path, {"a": np.ones((30, 24))}, days={"seasons": seasons}))


def test_files_of_different_years_are_named(tmp_path):
    path = metered(tmp_path, {"a": np.ones((3, 24)), "b": np.ones((3, 24))})
    write_meter(tmp_path / "b.csv", np.ones((3, 24)), 2020)
    assert "share no time" in refusal(path)


def test_typical_days_of_real_sun_cost_what_the_whole_year_does(tmp_path, shared):
    """The design's bill is checked by running its sizes through every hour, storing each surplus at once."""
    series = {"sun": {"file": str(shared / "data/years/nl_weather_vlissingen_2023_2024.csv")}}
    sites = {"a": {"electricity_kw": {"made_up": "farm", "kwh_per_year": 1e5}, "roof_m2": 5000}}
    equipment = {"solar": SOLAR | {"irradiance_w_m2": "sun"}, "battery": BATTERY}
    seasons = {str(n): [3 * n + 1, 3 * n + 2, 3 * n + 3] for n in range(4)}
    tables = {"days": {"per_season": 8, "seasons": seasons}, "study": {"timezone": "Europe/Amsterdam"}}
    path = write_study(tmp_path, sites, series=series, equipment=equipment, **tables)
    (point,), year = design(path)["front"], read_history(load_study(path)).values
    solar, battery = point["sites"]["a"]["sizes"].values()
    stored = bought = 0.0
    for net in (year[KEY] - solar * year["solar_kw_per_kw"]).ravel():
        flow = min(max(net, -battery / 2, (stored - battery) / 0.9), battery / 2, stored * 0.9)
        stored -= flow / 0.9 if flow > 0 else flow * 0.9
        bought += max(net - flow, 0)
    assert battery > 0
    assert point["cost"] == pytest.approx(100 * solar + 30 * battery + 0.3 * bought, rel=0.05)
