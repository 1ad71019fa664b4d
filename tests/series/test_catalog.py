import os
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.clock import DAY, HOUR, from_iso
from hubctl.errors import InputError
from hubctl.series.catalog import SeriesUnavailable
from hubctl.series.data import Series
from hubctl.series.made_up import invent
from hubctl.series.readers.document import Document
from hubctl.series.timegrid import TimeGrid
from tests.series.helpers import AMSTERDAM, catalog, edges, tidy

MONDAY = "2026-01-12T00:00Z"


@pytest.fixture
def site(tmp_path):
    def with_file(text, wanted="price", currency="EUR", **keys):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return catalog(tmp_path, wanted, currency=currency, a={"file": "a.csv", **keys})

    return with_file


def test_quarter_hours_to_hours_and_back(site):
    quarters = site(tidy(MONDAY, [0.1, 0.2, 0.3, 0.6], step=900))
    assert quarters.sample("a", edges(MONDAY, 1))[0] == pytest.approx([0.3])
    assert site(tidy(MONDAY, [0.1, 0.7])).sample("a", edges(MONDAY, 4, 1800))[0].tolist() == [
        0.1,
        0.1,
        0.7,
        0.7,
    ]


@given(
    st.lists(st.tuples(st.integers(1, 60), st.integers(-50, 50)), min_size=1, max_size=12),
    st.sets(st.integers(0, 720), min_size=2),
    st.sampled_from(["mean", "instant", "closing"]),
)
def test_means_equal_a_second_by_second_sum(periods, cuts, kind):
    lengths, values = np.array(periods).T
    ends, cuts = np.cumsum(lengths), np.array(sorted(cuts))
    each_second = {
        "mean": np.repeat(values, lengths),
        "instant": np.interp(np.arange(ends[-1]) + 0.5, ends - lengths, values),
        "closing": np.interp(np.arange(ends[-1]) + 0.5, ends, values),
    }[kind]
    means, seconds = Series(ends - lengths, ends, values * 1.0, kind=kind).curve().mean(cuts[:-1], cuts[1:])
    parts = np.split(each_second, cuts)[1:-1]
    assert seconds.tolist() == [len(part) for part in parts]
    assert means * seconds == pytest.approx([part.sum() for part in parts], abs=1e-8)


def test_short_gaps_are_filled_and_long_ones_estimated(site):
    day = [hour / 100 for hour in range(24)]
    prices = site(tidy(MONDAY, [*day[:3], None, *day[4:], *day[:6], *[None] * 4, *day[10:]]))
    values, estimated = prices.sample("a", edges(MONDAY, 48))
    assert values == pytest.approx(day * 2)
    assert np.flatnonzero(estimated).tolist() == [30, 31, 32, 33]
    assert prices.warnings("a") == [
        "no data from 2026-01-13 07:00 to 2026-01-13 11:00; plans use estimates there",
        "1 short gap is filled from the values on either side, 2026-01-12 04:00 to 2026-01-12 05:00",
    ]


def test_tomorrow_is_estimated_from_recent_days_the_latest_most(site):
    values, estimated = site(tidy(MONDAY, [0.1] * 24 + [0.2] * 24)).sample("a", edges("2026-01-13T23:30Z", 2))
    guess = (0.2 + 0.7 * 0.1) / 1.7
    assert estimated.tolist() == [True, True]
    assert values[1] == pytest.approx(guess)
    assert guess < values[0] < 0.2  # half of that step is known


def test_estimates_keep_to_local_time_across_a_clock_change(site):
    loads = site(tidy("2026-03-25T00:00Z", [float(hour % 24 == 17) for hour in range(96)], "load_kw"), "kW")
    grid = TimeGrid.between(from_iso("2026-03-29T22:00Z"), from_iso("2026-03-30T22:00Z"), AMSTERDAM, HOUR)
    assert loads.sample("a", grid.edges)[0].tolist() == [float(hour == 18) for hour in range(24)]


def test_a_view_hides_the_future_and_leaves_the_catalog_alone(site):
    prices, tuesday = site(tidy(MONDAY, [0.1] * 24 + [0.9] * 24)), edges("2026-01-13T00:00Z", 24)
    values, estimated = prices.known_until({"a": int(tuesday[0])}).sample("a", tuesday)
    assert estimated.all() and values == pytest.approx([0.1] * 24)
    assert prices.sample("a", tuesday)[0].tolist() == [0.9] * 24


@pytest.mark.parametrize("first", ["2026-01-11T23:00Z", "2026-01-27T01:00Z"])
def test_nothing_is_estimated_before_the_data_or_long_after_it(site, first):
    prices = site(tidy(MONDAY, [0.1] * 24))
    with pytest.raises(SeriesUnavailable, match=r"series\.a: .*a\.csv covers 2026-01-12 01:00 to 2026-01-13 01:00"):
        prices.sample("a", edges(first, 24))
    assert prices.sample("a", edges("2026-01-26T23:00Z", 48))[0] == pytest.approx([0.1] * 48)


@pytest.mark.parametrize(
    ("name", "value", "wanted", "keys", "expected"),
    [
        ("price", 0.2, "price", {}, 0.2),
        ("price", 200, "price", {"unit": "EUR/MWh", "scale": 1.21, "offset": 0.1}, 0.342),
        ("price (p/kWh)", 10, "price", {"exchange_rate": 1.2}, 0.12),
        ("sun_w_m2", 500, "kW", {"peak_kw": 8}, 4),
        ("gas [EUR/m3]", 1, "price", {"unit": "EUR/kWh", "scale": 0.1}, 0.1),
        ("flow", 7, "m3/h", {}, 7),
    ],
)
def test_conversions(site, name, value, wanted, keys, expected):
    assert site(tidy(MONDAY, [value], name), wanted, **keys).sample("a", edges(MONDAY, 1))[0] == pytest.approx(
        [expected]
    )


@pytest.mark.parametrize(
    ("name", "value", "wanted", "message"),
    [
        ("price", 85, "price", 'states no unit.*implausibly high; set unit = "EUR/MWh"'),
        ("price_gbp_per_kwh", 0.1, "price", "in GBP, but the site's currency is EUR; set exchange_rate"),
        ("price ($/kWh)", 0.1, "price", "set exchange_rate"),
        ("price", "£0.10", "price", "in GBP"),
        ("price,currency", "0.1,SEK", "price", "in SEK"),
        ("price_usd", 0.1, "price", "in USD"),
        ("load_kw", 0.1, "price", "is in kW, but is used where EUR/kWh is needed"),
        ("sun_w_m2", 100, "kW", "set peak_kw"),
        ("temp", 290, "°C", 'implausibly high; set unit = "K"'),
        ("price_eur_per_kwh", 85, "price", "impossible.*most of them"),
    ],
)
def test_what_does_not_suit_its_key_is_refused(site, name, value, wanted, message):
    with pytest.raises(InputError, match=rf"series\.a: .*{message}"):
        site(tidy(MONDAY, [value], name), wanted).span("a")


@pytest.mark.parametrize(
    ("name", "values", "wanted", "warning"),
    [
        ("price_eur_per_kwh", [8.5, 9], "price", "implausibly high"),
        ("price_eur_per_mwh", [0.085, 0.09], "price", "implausibly low"),
        (
            "price_eur_per_kwh",
            [0.1, 9, 0.1],
            "price",
            "1 value is implausible: 9 EUR/kWh at 2026-01-12 02:00",
        ),
        ("temp_c", [68, 75], "°C", "Fahrenheit"),
        ("rh_pct", [0.6, 0.7], "%", "fractions"),
        ("load", [450, 900], "kW", 'set unit = "W"'),
    ],
)
def test_implausible_values_draw_a_warning(site, name, values, wanted, warning):
    (found,) = site(tidy(MONDAY, values, name), wanted).warnings("a")
    assert warning in found


def test_a_typical_year_stands_in_for_any(site):
    days = [datetime.fromtimestamp(from_iso("2021-01-01T00:00Z") + DAY * n, UTC) for n in range(365)]
    weather = site(tidy("2021-01-01T05:00Z", [d.month + d.day / 100 for d in days], "x", DAY), "", typical_year=True)
    assert weather.span("a") is None
    assert weather.sample("a", edges("2028-02-28T05:00Z", 3, DAY))[0] == pytest.approx([2.28, 2.28, 3.01])
    values, estimated = weather.sample("a", edges("2030-12-31T05:00Z", 2, DAY))
    assert values.tolist() == [12.31, 1.01] and not estimated.any()


def test_a_whole_epw_matches_its_tidy_copy_in_another_year(shared):
    both = catalog(
        shared / "data/years",
        "W/m2",
        raw="raw_CAN_ON_Toronto.716240_CWEC.epw",
        tidy="ontario_weather_toronto_typical_year.csv",
    )
    year = edges("2022-01-01T05:00Z", 8760)
    assert both.sample("raw", year)[0].tolist() == both.sample("tidy", year)[0].tolist()
    assert both.warnings("raw") == []


def test_made_up_series_are_plausible_consistent_and_repeatable():
    names = ("price", "irradiance", "outdoor_temp", "outdoor_rh", "wind", "carbon", "household_load")
    world, again = (catalog(Path(), "", **{name: {"made_up": name} for name in names}) for _ in range(2))
    year = edges("2031-01-01T00:00Z", 8760)
    price, sun, temp, humidity, wind, carbon, load = (world.sample(name, year)[0] for name in names)
    assert world.made_up == list(names) and world.span("price") is None
    assert again.sample("price", year[4000:4025])[0] == pytest.approx(price[4000:4024], abs=1e-9)
    assert 900 < sun.sum() / 1000 < 1200 and 9 < temp.mean() < 12 and 2500 < load.sum() < 4000
    assert humidity.min() > 25 and humidity.max() < 100 and wind.min() > 0 and carbon.min() > 0
    assert 0.002 < (price < 0).mean() < 0.05
    summer = price.reshape(365, 24)[150:240].mean(axis=0)
    assert summer.argmin() in (10, 11, 12) and summer.argmax() in (17, 18)  # hours of UTC
    assert np.corrcoef(price, carbon)[0, 1] > 0.8 and np.corrcoef(sun, humidity)[0, 1] < -0.5


@pytest.mark.parametrize(("zone", "place"), [("Europe/Amsterdam", (51.4, 3.6)), ("Australia/Sydney", (-33.9, 151.2))])
def test_the_made_up_sun_keeps_to_the_real_one(zone, place):
    from pandas import to_datetime
    from pvlib.solarposition import get_solarposition

    sun = invent("irradiance", from_iso("2031-06-20T00:00Z"), from_iso("2031-06-22T00:00Z"), ZoneInfo(zone), place)
    height = get_solarposition(to_datetime(sun.starts + 450, unit="s", utc=True), *place)["elevation"].to_numpy()
    assert (sun.values[height > 2] > 0).all() and (sun.values[height < -2] == 0).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "give one of file, service, url, made_up or sum"),
        ({"file": "a", "made_up": "price"}, "cannot be combined"),
        ({"file": "a", "timezone": "Amsterdam"}, "did you mean 'Europe/Amsterdam'"),
        ({"file": "a", "unit": "horses"}, "unknown unit"),
        ({"service": "entsoe", "area": "NL"}, "token: missing"),
        ({"service": "entsoe", "area": "NL", "token": "0f3c9a7e"}, "token: would be logged"),
        ({"service": "octopus", "area": "C"}, "product: missing"),
        ({"url": "file:///a"}, "must begin with https"),
    ],
)
def test_bad_sources(table, message):
    with pytest.raises(InputError, match=message):
        catalog(Path(), a=table)


class TestLargeFiles:
    @pytest.fixture
    def parsed(self, tmp_path, monkeypatch):
        """The files that were parsed."""
        (tmp_path / "a.csv").write_text(tidy(MONDAY, ["0.1,5"] * 7000, "price_eur_per_kwh,load_kw"))
        labels, parse = [], Document.__init__
        monkeypatch.setattr(Document, "__init__", lambda self, *given: labels.append(given[1]) or parse(self, *given))
        return labels

    def first_values(self, folder, **keys):
        both = catalog(folder, {"p": "price", "q": "kW"}, p={"file": "a.csv", **keys}, q="a.csv")
        return [both.sample(name, edges(MONDAY, 1))[0][0] for name in "pq"]

    def test_are_parsed_once_for_all_columns_and_runs(self, tmp_path, parsed):
        assert self.first_values(tmp_path) == self.first_values(tmp_path) == [0.1, 5]
        assert self.first_values(tmp_path, scale=2) == [0.2, 5]
        assert len(parsed) == 1

    def test_are_parsed_again_after_an_edit_that_keeps_size_and_date(self, tmp_path, parsed):
        path = tmp_path / "a.csv"
        self.first_values(tmp_path)
        facts = path.stat()
        path.write_text(path.read_text().replace("0.1,5", "0.3,6", 1))
        os.utime(path, ns=(facts.st_atime_ns, facts.st_mtime_ns))
        assert self.first_values(tmp_path) == [0.3, 6]

    def test_outlive_a_damaged_or_unusable_cache(self, tmp_path, parsed, monkeypatch):
        self.first_values(tmp_path)
        one, other = Path(os.environ["XDG_CACHE_HOME"], "hubctl/series").iterdir()
        one.write_bytes(other.read_bytes())
        other.write_bytes(other.read_bytes()[:-9])
        assert self.first_values(tmp_path) == [0.1, 5]
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a.csv"))
        assert self.first_values(tmp_path) == [0.1, 5]
        assert len(parsed) == 3


def test_a_tidy_file_loads_no_network_xml_or_workbook_code(tmp_path):
    (tmp_path / "a.csv").write_text(tidy(MONDAY, [0.1]))
    script = (
        "import sys, pathlib; from tests.series.helpers import *\n"
        f"c = catalog(pathlib.Path({str(tmp_path)!r}), a='a.csv'); c.refresh(0, 1); c.span('a')\n"
        "print(*[m for m in sys.modules if m.startswith(('http', 'ssl', 'xml', 'openpyxl', 'hubctl.series.services'))])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "")
