"""Series as a profile uses them: several files, sums, old loads, and the site's own limits."""

import json
import os
from datetime import datetime

import numpy as np
import pytest

from hubctl.clock import DAY, HOUR, from_iso
from hubctl.errors import InputError
from hubctl.series.catalog import SeriesUnavailable
from hubctl.series.data import ENDS_ASSUMED
from hubctl.site.profile import load_site
from tests.series.cases import FOLDER
from tests.series.helpers import AMSTERDAM, catalog, edges, tidy
from tests.series.test_commands import hubctl

MONDAY = "2026-01-12T00:00Z"
PROFILE = """[site]
name = "{name}"
timezone = "Europe/Amsterdam"
[series]
{series}
[grid]
import_price = 0.2
{grid}
[devices.base]
kind = "fixed_load"
power_kw = "load"
"""


@pytest.fixture
def write(tmp_path):
    def files(**contents):
        for name, content in contents.items():
            (tmp_path / f"{name}.csv").write_text(content, encoding="utf-8")
        return tmp_path

    return files


@pytest.fixture
def home(tmp_path):
    def profile(series='load = "a.csv"', grid="import_limit_kw = 9", name="Home", encoding="utf-8"):
        (path := tmp_path / "site.toml").write_text(PROFILE.format(series=series, grid=grid, name=name), encoding)
        return path

    return profile


@pytest.mark.parametrize("file", ["m?.csv", "m*.csv", ["m2.csv", "m1.csv", "m3.csv"]])
def test_several_files_are_one_series(write, file):
    folder = write(m1=tidy(MONDAY, [1, 2], "kw"), m2=tidy("2026-01-12T01:00Z", [2000, 3000], "load_w"), m3="time,kw\n")
    site = catalog(folder, "kW", a={"file": file})
    assert site.sample("a", edges(MONDAY, 3))[0].tolist() == [1, 2, 3]
    assert any("m3.csv: holds no rows" in warning for warning in site.warnings("a"))


def test_a_new_or_changed_file_is_noticed(write):
    def values(**files):
        return catalog(write(**files), "kW", a="m*.csv").series("a").values.tolist()

    assert values(m1=tidy(MONDAY, [1], "kw"), m2=tidy("2026-01-12T01:00Z", [2], "kw")) == values() == [1, 2]
    assert values(m1=tidy(MONDAY, [5], "kw")) == [5, 2]
    assert values(m3=tidy("2026-01-12T02:00Z", [3], "kw")) == [5, 2, 3]


def test_files_that_disagree(write):
    folder = write(a=tidy(MONDAY, [1, 2], "kw"), b=tidy(MONDAY, [None, 5], "kw"), c=tidy(MONDAY, [1], "temp_c"))
    site = catalog(folder, "", ab={"file": ["a.csv", "b.csv"]}, ac={"file": ["a.csv", "c.csv"]}, none="x*.csv")
    assert site.series("ab").values.tolist() == [1, 5]
    assert "b.csv replaces 1 different values" in site.warnings("ab")[0]
    for name, message in (("ac", r"c\.csv: is in °C, but the files before it are in kW"), ("none", "no file matches")):
        with pytest.raises(InputError, match=message):
            site.series(name)


def test_a_part_of_a_day_is_stamped_like_the_files_beside_it(write, monkeypatch):
    whole, part = tidy("2026-01-12T01:00Z", [1] * 24, "kw"), tidy("2026-01-13T01:00Z", [2] * 5, "kw")
    monkeypatch.chdir(write(**{"m [1]": whole, "m [2]": part}))
    data = json.loads(hubctl("series", "m [?].csv", "--json").stdout)
    assert (data["values"], data["gaps"], data["warnings"]) == ([1] * 24 + [2] * 5, [], [ENDS_ASSUMED])


def test_a_homes_load_is_import_less_export_plus_solar(write, home):
    write(
        p1=tidy(MONDAY, ["1,0", "0,2", "0,1", "3,0"], "import_kw,export_kw", 1800),
        pv=tidy(MONDAY, [2500, 1500, 9], "pv_w"),
    )
    terms = "\n".join(f'{name} = {{ file = "p1.csv", column = "{name}" }}' for name in ("import", "export"))
    path = home(f'{terms}\nroof-pv = "pv.csv"\nload = {{ sum = "import - export + roof-pv" }}')
    series = load_site(path).catalog().series("load")
    assert (series.values.tolist(), series.unit, series.steps()) == ([3.5, 0.5, 0.5, 4.5], "kW", [1800])
    checked = json.loads(hubctl("check", path, "--now", MONDAY, "--json").stdout)
    assert checked["warnings"] == [] and "import - export" in checked["series"]["load"]["description"]


def test_real_meter_data_adds_up_to_the_homes_use(shared):
    grid = shared / "data/measured/household_nl_2024_grid_15min.csv"
    sources = {way: {"file": str(grid), "column": f"grid_{way}"} for way in ("import", "export")}
    site = catalog(
        grid.parent, "kW", **sources, pv="household_nl_2024_pv_hourly.csv", load={"sum": "import - export + pv"}
    )
    load = site.series("load")
    assert (load.values * (load.ends - load.starts)).sum() / HOUR == pytest.approx(2203 - 950 + 1341, abs=2)


def test_sums_with_endless_terms(write):
    sources = {"spot": {"made_up": "price"}, "fee": "a.csv", "both": {"sum": "spot + fee"}, "less": {"sum": "-spot"}}
    site = catalog(write(a=tidy(MONDAY, [0.1, 0.2])), **sources)
    spot, later = site.sample("spot", edges(MONDAY, 2))[0], edges("2031-05-01T00:00Z", 3)
    assert site.sample("both", edges(MONDAY, 2))[0] == pytest.approx(spot + np.array([0.1, 0.2]))
    assert site.span("less") is None and site.sample("less", later)[0] == pytest.approx(-site.sample("spot", later)[0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + c", "holds itself"),
        ("a + bb", "unknown series 'bb'; did you mean 'b'"),
        ("a + b", "no time in common: a covers 2026-01-12"),
        ("a + t", "a is in kW, t is in °C"),
        ("a +", "names of series with"),
    ],
)
def test_sums_that_cannot_be_made(write, formula, message):
    folder = write(a=tidy(MONDAY, [1], "kw"), b=tidy("2026-02-01T00:00Z", [1], "kw"), t=tidy(MONDAY, [1], "temp_c"))
    with pytest.raises(InputError, match=message):
        catalog(folder, "", a="a.csv", b="b.csv", t="t.csv", c={"sum": formula}).series("c")


def test_an_old_meter_export_gives_a_typical_week_of_the_season(write, home):
    def use(instant):
        moment = datetime.fromtimestamp(instant, AMSTERDAM)
        return moment.weekday() + moment.hour / 100 + (moment.month in (5, 6, 7, 8, 9))

    write(a=tidy("2023-01-01T00:00Z", map(use, edges("2023-01-01T00:00Z", 8759).tolist()), "kw"))
    site = load_site(home()).catalog()
    for first in ("2026-01-12T00:00Z", "2026-07-13T00:00Z"):
        week = edges(first, 168)
        values, estimated = site.sample("load", week)
        assert estimated.all() and values == pytest.approx(list(map(use, week[:-1].tolist())), abs=0.03)
    with pytest.raises(SeriesUnavailable):
        site.sample("load", edges("2022-06-01T00:00Z", 24))
    assert "a typical week stands in" in hubctl("check", home(), "--now", MONDAY).stderr


def test_a_day_of_old_data_stands_for_every_day(write, home):
    write(a=tidy(MONDAY, [hour / 10 for hour in range(24)], "kw"))
    values, _ = load_site(home()).catalog().sample("load", edges("2026-03-04T00:00Z", 24))
    assert values == pytest.approx(np.arange(24) / 10)


def test_a_flats_meter_export_is_planned_in_watts(home):
    path = home(f'load = "{FOLDER / "enedis_end_stamps_unit_above.csv"}"')
    planned = hubctl("plan", path, "--start", "2026-06-20", "--json")
    assert json.loads(planned.stdout)["totals"]["import_kwh"] == pytest.approx(3.6) and not planned.stderr


def test_an_assumed_unit_is_said_aloud_and_held_to_the_sites_limits(write, home):
    write(a=tidy(MONDAY, [100, 200] * 12, "load"))
    refused = hubctl("plan", home(), "--start", "2026-01-12T01:00")
    assert refused.exit_code == 2 and 'far above the 9 kW of grid.import_limit_kw; set unit = "W"' in refused.stderr
    planned = hubctl("plan", home(grid=""), "--start", "2026-01-12T01:00")
    assert "kW is assumed, which makes 3,600.0 kWh a day" in planned.stderr
    assert load_site(home('load = { file = "a.csv", unit = "W" }')).catalog().warnings("load") == []


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        ([1, -0.5, 1], "1 value is negative: -0.5 kW at 2026-01-12 02:00; a load is what the site uses"),
        ([12, 12, 12], "its mean of 12 kW is above the 9 kW of grid.import_limit_kw"),
        ([1, 4000, 1], "1 value is impossible: 4000 kW at 2026-01-12 02:00; plans take that as a gap"),
    ],
)
def test_doubtful_loads(write, home, values, warning):
    write(a=tidy(MONDAY, values, "kw"))
    assert warning in load_site(home()).catalog().warnings("load")[0]


@pytest.mark.parametrize(
    ("header", "wanted", "usual", "impossible"),
    [
        ("temp_c", "°C", 10, -99),
        ("rh_pct", "%", 80, 999),
        ("wind_m_s", "m/s", 4, -9),
        ("eur_per_kwh", "price", 0.1, 99),
    ],
)
def test_an_impossible_value_never_reaches_a_plan(write, header, wanted, usual, impossible):
    site = catalog(write(a=tidy(MONDAY, [usual, impossible, usual], header)), wanted, a="a.csv")
    assert site.sample("a", edges(MONDAY, 3))[0].tolist() == [usual] * 3
    assert "is impossible" in site.warnings("a")[0]


@pytest.mark.parametrize(
    ("unit", "value", "wanted", "keys", "expected"),
    [
        ("W", 1500, "kW", {"scale": 0.001}, 1.5),
        ("W", 1500, "kW", {"scale": 2}, 3),
        ("W", 1500, "kW", {"scale": 0.001, "unit": "W"}, 0.0015),
        ("kWh", 0.5, "kW", {"scale": 4}, 2),
        ("EUR/MWh", 100, "price", {"scale": 0.00121}, 0.121),
        ("°F", 50, "°C", {"scale": 5 / 9, "offset": -160 / 9}, 10),
    ],
)
def test_a_unit_above_the_header_is_not_converted_a_second_time_by_scale(write, unit, value, wanted, keys, expected):
    folder = write(a=f"Unit,{unit}\n" + tidy(MONDAY, [value] * 2, "value", 900))
    assert catalog(folder, wanted, a={"file": "a.csv", **keys}).series("a").values == pytest.approx(expected)


def test_irradiance_without_a_unit_still_goes_through_the_panels(write):
    site = catalog(write(a=tidy(MONDAY, [500], "sun")), "kW", a={"file": "a.csv", "peak_kw": 8})
    assert site.series("a").values.tolist() == [4] and "W/m2 is assumed" in site.warnings("a")[0]


def test_a_saved_octopus_rate_without_an_end_holds(write):
    rates = {"results": [{"value_inc_vat": 25, "valid_from": MONDAY, "valid_to": None}]}
    site = catalog(write(a=json.dumps(rates)), currency="GBP", a="a.csv")
    values, estimated = site.sample("a", from_iso(MONDAY) + 400 * DAY + np.array([0, HOUR]))
    assert values.tolist() == [0.25] and not estimated.any()


@pytest.mark.parametrize(("name", "encoding"), [("Теплица", "cp1251"), ("Łódź", "cp1250"), ("Café", "cp1252")])
def test_a_profile_in_a_code_page_says_that_names_may_be_garbled(home, name, encoding):
    load = 'load = { made_up = "household_load" }  # 20 °C'
    checked = hubctl("check", home(load, name=name, encoding=encoding))
    assert checked.exit_code == 0 and "line 2: the file is not UTF-8" in checked.stderr
    for quiet in (home(load, name=name), home(load, encoding=encoding)):
        assert "UTF-8" not in hubctl("check", quiet).stderr


@pytest.mark.parametrize(
    "command",
    [
        ("plan", "--start", "2026-01-12T01:00"),
        ("run", "--dry-run", "--now", MONDAY),
        ("backtest", "--from", "2026-01-13", "--to", "2026-01-13T02:00", "--mode", "realistic"),
        ("risk", "--start", "2026-01-13", "--trials", 10, "--jobs", 1, "--what-if", "a:grid.import_limit_kw=8"),
    ],
    ids=lambda command: command[0],
)
def test_every_command_says_once_what_is_assumed(write, home, command):
    folder = write(a=tidy(MONDAY, [1] * 96, "load"))
    said = hubctl(command[0], home(), *command[1:], "--db", folder / "log.db").stderr
    assert said.count("warning: series.load: no unit is stated") == 1


def test_a_cycle_from_cron_repeats_no_warning(write, home):
    folder = write(a=tidy(MONDAY, [1] * 96, "load"))
    ran = hubctl("run", home(), "--now", MONDAY, "--db", folder / "log.db")
    assert (ran.exit_code, ran.stderr) == (0, "")


def test_advice_names_the_likeliest_unit_first(write, home):
    folder = write(a=tidy(MONDAY, [125] * 8, "load", 900), p=tidy(MONDAY, [10, 25, 40], "price"))
    with pytest.raises(InputError, match=r'"Wh" \(12.0 kWh a day\) or "W" \(3.0 kWh a day\)'):
        load_site(home()).catalog().series("load")
    with pytest.raises(InputError, match=r'"ct/kWh" \(usually 0.25 EUR/kWh\) or "EUR/MWh" \(usually 0.025 EUR/kWh\)'):
        catalog(folder, p="p.csv").series("p")


@pytest.mark.parametrize(("by_day", "is_solar"), [([0, 1, 3, 1, 0], True), ([3] * 5, False)])
def test_a_sum_with_a_file_that_leaves_out_the_nights(write, by_day, is_solar):
    rows = [f"2026-01-{day}T{9 + n:02}:00Z,{kw}\n" for day in (12, 13) for n, kw in enumerate(by_day)]
    folder = write(m=tidy(MONDAY, [1] * 48, "kw"), s="time,kw\n" + "".join(rows))
    site = catalog(folder, "kW", m="m.csv", s="s.csv", load={"sum": "m + s"})
    warnings = site.warnings("load")
    if is_solar:
        values, estimated = site.sample("load", edges(MONDAY, 48))
        assert values.tolist() == ([1] * 10 + [2, 4, 2] + [1] * 11) * 2 and not estimated.any()
        assert len(warnings) == 1 and "nights have no values" in warnings[0]
    else:
        assert len(warnings) == 2 and "s: no data from" in warnings[0] and "write 0" in warnings[1]


@pytest.mark.parametrize(("saved", "is_chosen"), [("2026-02-01T00:00Z", True), (MONDAY, False)])
def test_an_old_export_is_no_alarm_but_a_file_that_ran_out_is(write, home, saved, is_chosen):
    folder = write(a=tidy(MONDAY, [1] * 168, "kw"))
    os.utime(folder / "a.csv", (from_iso(saved),) * 2)
    ran = hubctl("run", home(), "--now", "2026-06-01T12:00Z", "--db", folder / "log.db")
    assert (ran.exit_code, "series.load has no data" in ran.stderr) == ((0, False) if is_chosen else (3, True))
    assert ("load is a typical week" in hubctl("plan", home(), "--start", "2026-06-01").stdout) == is_chosen
    assert not load_site(home()).catalog().is_old_export("load", from_iso("2026-01-20T00:00Z"))


def test_one_file_settles_the_order_of_day_and_month_for_all(write):
    folder = write(**{f"d{day}": f"time,kw\n01/{day}/2026 06:00Z,{day}\n" for day in (9, 12, 13)})
    site = catalog(folder, "kW", all="d*.csv", open={"file": ["d9.csv", "d12.csv"]})
    assert site.series("all").starts.tolist() == [from_iso(f"2026-01-{day:02}T06:00Z") for day in (9, 12, 13)]
    with pytest.raises(InputError, match="is ambiguous"):
        site.series("open")


def test_numbered_files_come_in_order_and_a_missing_unit_is_named(write):
    files = {"k9": tidy(MONDAY, [1], "kw"), "k10": tidy(MONDAY, [2], "kw"), "u": tidy(MONDAY, [2], "use")}
    site = catalog(write(**files), "kW", k="k*.csv", u={"file": ["k9.csv", "u.csv"]})
    assert site.series("k").values.tolist() == [2] and site.warnings("k")[0].endswith("at 2026-01-12 01:00")
    with pytest.raises(InputError, match=r"u\.csv: states no unit, unlike the files before it"):
        site.series("u")
