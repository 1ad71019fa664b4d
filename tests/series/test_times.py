from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.clock import HOUR, from_iso, iso
from hubctl.errors import InputError
from hubctl.series.zones import find_zone, offsets
from tests.series.helpers import AMSTERDAM, read, rows_of

CHANGES = [
    ("Europe/Amsterdam", "2026-03-29T01:00Z"),
    ("Europe/Amsterdam", "2026-10-25T01:00Z"),
    ("America/New_York", "2026-11-01T06:00Z"),
    ("America/Santiago", "2026-09-06T04:00Z"),  # at midnight
    ("Australia/Lord_Howe", "2026-04-04T15:00Z"),  # by half an hour
]


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-07-23T12:30:00.000Z", "2026-07-23 14:30", "2026/7/23 14:30:00", "2026-07-23T08:30-04:00"),
        *(
            "23-07-2026 14:30",
            "23.7.26 14.30",
            "7/23/2026 2:30 PM",
            "7/23/26 2:30:00 p.m.",
            "23/07/2026 14h30",
        ),
        *("23 Jul 2026 14:30", "23-jul-26 14:30", "Thu, 23 Jul 2026 12:30:00 GMT", "July 23rd, 2026, 2:30pm"),
        *(
            "23. Juli 2026 14:30 Uhr",
            "donderdag 23 juli 2026 14:30",
            "2026年7月23日 14:30",
            "2026-07-23 14:30 CEST",
        ),
        *("20260723T123000Z", "202607231430", "20260723:1430", "2026-07-23 18:00:00 +0530"),
        *("1784809800", "1784809800000", "46226.604167", "2026-07-23T12:30Z/2026-07-23T13:30Z"),
    ],
)
def test_spellings(cell):
    assert rows_of(read(f"time;kw\n{cell};1\n", timezone="Europe/Amsterdam")) == [("2026-07-23T12:30", 1)]


@pytest.mark.parametrize(
    "text",
    [
        "date,hour,kw\n2026-07-23,23,1\n2026-07-24,0,2\n",
        "date,hour,kw\n2026-07-23,24,1\n2026-07-24,1,2\n",
        "date,time,kw\n2026-07-23,24:00,1\n2026-07-24,01:00,2\n",
        "date,time,kw\n2026-07-23,23:00-00:00,1\n2026-07-24,00:00-01:00,2\n",
        "date,hours,kw\n2026-07-23,23 - 00,1\n2026-07-24,00 - 01,2\n",
        "date,from,to,kw\n2026-07-23,23:00,00:00,1\n2026-07-24,00:00,01:00,2\n",
        "Year,Month,Day,Hour,Minute,kw\n2026,7,23,23,0,1\n2026,7,24,0,0,2\n",
        "interval end,kw\n2026-07-24 00:00,1\n2026-07-24 01:00,2\n",
        "created,time,kw\n2026-07-01 09:00,2026-07-23 23:00,1\n2026-07-01 09:01,2026-07-24 00:00,2\n",
        "local,time (UTC),kw\n2026-07-24 01:00,2026-07-23 23:00,1\n2026-07-24 02:00,2026-07-24 00:00,2\n",
        "time (UTC-5),kw\n2026-07-23 18:00,1\n2026-07-23 19:00,2\n",
    ],
)
def test_time_columns(text):
    series = read(text, timezone="UTC")
    assert rows_of(series) == [("2026-07-23T23:00", 1), ("2026-07-24T00:00", 2)]
    assert series.steps() == [HOUR]


@given(
    st.sampled_from(CHANGES),
    st.sampled_from([900, 1800]) | st.just(300),
    st.sampled_from(["plain", "newest first", "twice over", "sorted", "with ends", "end stamps"]),
)
def test_local_times_across_a_clock_change(change, step, style):
    zone, starts = ZoneInfo(change[0]), from_iso(change[1]) + np.arange(-3 * HOUR, 3 * HOUR, step)

    def wall(instant):
        return f"{datetime.fromtimestamp(instant, zone):%Y-%m-%d %H:%M}"

    rows = [f"{wall(start + step * (style == 'end stamps'))},{n}" for n, start in enumerate(starts)]
    if style == "with ends":
        rows = [f"{wall(start)} - {wall(start + step)},{n}" for n, start in enumerate(starts)]
    rows = {
        "newest first": rows[::-1],
        "twice over": rows * 2,
        "sorted": sorted(rows, key=lambda r: r[:16]),
    }.get(style, rows)
    series = read("time,kw\n" + "\n".join(rows), timezone=change[0], stamps="end" if style == "end stamps" else None)
    assert (series.starts.tolist(), series.steps()) == (starts.tolist(), [step])
    assert series.values.tolist() == list(range(len(starts)))


def test_daily_energy_is_spread_over_the_hours_that_the_day_has():
    series = read("date,kwh\n2026-03-28,24\n2026-03-29,23\n2026-03-30,24\n", timezone="Europe/Amsterdam")
    assert series.values.tolist() == [1, 1, 1]


def test_a_repeated_hour_that_is_missing_is_a_gap():
    series = read("time,kw\n" + "".join(f"2026-10-25 0{h}:00,{h}\n" for h in range(6)), timezone="Europe/Amsterdam")
    assert [tuple(map(iso, gap)) for gap in series.gaps()] == [("2026-10-25T01:00:00Z", "2026-10-25T02:00:00Z")]


@pytest.mark.parametrize(("day", "count", "first"), [("2026-03-29", 23, "03-28T23"), ("2026-10-25", 25, "10-24T22")])
def test_hours_numbered_through_a_short_or_long_day(day, count, first):
    text = "date,hour,kw\n" + "".join(f"{day},{h},{h}\n" for h in range(1, count + 1))
    series = read(text, timezone="Europe/Rome", stamps="end")
    assert series.starts.tolist() == [from_iso(f"2026-{first}:00Z") + HOUR * h for h in range(count)]
    assert series.values.tolist() == list(range(1, count + 1))


def test_a_value_in_the_skipped_hour_shows_a_wrong_zone():
    text = "time,kw\n" + "".join(f"2026-03-29 0{h}:00,{h}\n" for h in range(5))
    with pytest.raises(InputError, match="line 4: the clocks skip 2026-03-29 02:00"):
        read(text, site_zone=AMSTERDAM)
    series = read(text, timezone="Europe/Amsterdam")
    assert series.values.tolist() == [0, 1, 3, 4]
    assert "is the zone right?" in series.notes[0]


def test_the_site_zone_is_assumed_aloud_and_a_stated_zone_wins():
    assumed = read("time,kw\n2026-07-23 12:00,1\n", site_zone=AMSTERDAM)
    assert rows_of(assumed) == [("2026-07-23T10:00", 1)]
    assert 'set timezone = "Europe/Amsterdam"' in assumed.notes[0]
    stated = read("time_utc,kw\n2026-07-23 12:00,1\n", timezone="Europe/Amsterdam")
    assert rows_of(stated) == [("2026-07-23T12:00", 1)]
    assert "is not used" in stated.notes[0]


@pytest.mark.parametrize(
    ("text", "message", "settings", "first"),
    [
        (
            "time,kw\n2026-07-23 12:00,1\n",
            "no time zone; set timezone",
            {"timezone": "UTC+2"},
            "2026-07-23T10:00",
        ),
        (
            "time,kw\n01/02/2026 12:00Z,1\n",
            "line 2: .* ambiguous.*set date_order",
            {"date_order": "mdy"},
            "2026-01-02T12:00",
        ),
        ("time,kw\n26-07-23 12:00Z,1\n", "year first or last", {"date_order": "ymd"}, "2026-07-23T12:00"),
        (
            "time,kw\n2026-07-23 12:00 CET,1\n",
            "CET on a date with summer time",
            {"timezone": "UTC+1"},
            "2026-07-23T11:00",
        ),
        (
            "date_utc,hour,kw\n2026-07-23,5,1\n",
            "may start or end.*set stamps",
            {"stamps": "end"},
            "2026-07-23T04:00",
        ),
        (
            "a,b,kw\n2026-07-23 01:00Z,2026-07-23 02:00Z,1\n",
            "set time_column",
            {"time_column": "b"},
            "2026-07-23T02:00",
        ),
    ],
)
def test_an_open_question_is_asked_and_its_setting_answers_it(text, message, settings, first):
    with pytest.raises(InputError, match=message):
        read(text)
    assert rows_of(read(text, **settings)) == [(first, 1)]


@pytest.mark.parametrize(
    "cell", ["2026-02-30 00:00Z", "2026-07-23 25:00Z", "soon", "", "2026-07-23 01:00 XYZ", "0001-01-01"]
)
@pytest.mark.parametrize("line", [2, 3])
def test_a_bad_time_is_named_by_its_line(cell, line):
    rows = ["time,kw", "2026-07-23 00:00Z,1", "2026-07-23 02:00Z,1", "2026-07-23 03:00Z,1"]
    rows.insert(line - 1, f"{cell},1")
    with pytest.raises(InputError, match=f"line {line}: "):
        read("\n".join(rows))


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 60, 120, 135, 150, 165], [60, 60, 15, 15, 15, 15]),
        ([0, 15, 30, 45, 60, 120, 180], [15, 15, 15, 15, 60, 60, 60]),
        ([0, 15, 30, 90, 105], [15] * 5),  # a gap, not a longer step
        ([0, 7, 50, 62, 1000, 1021], [7, 43, 12, 180, 21, 21]),  # events
    ],
)
def test_step_lengths(minutes, lengths):
    series = read("time,kw\n" + "".join(f"{iso(1784809800 + 60 * m)},1\n" for m in minutes))
    assert ((series.ends - series.starts) // 60).tolist() == lengths


@given(st.sampled_from(CHANGES), st.lists(st.integers(-(10**8), 10**8) | st.integers(-2, 2), min_size=1))
def test_offsets_agree_with_zoneinfo(change, seconds):
    zone, instants = find_zone(change[0]), from_iso(change[1]) + np.array(seconds)
    expected = [datetime.fromtimestamp(instant, zone).utcoffset().total_seconds() for instant in instants.tolist()]
    assert offsets(zone, instants).tolist() == expected
