"""Whoever does literally what each message says ends up with a reading."""

import json
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.errors import InputError
from tests.series.cases import CASES, FOLDER
from tests.series.helpers import read
from tests.series.samples import SAMPLES, T10, T11
from tests.series.test_formats import workbook

TEXT = r'"(?:[^"\\]|\\.)*"'
ADVICE = re.compile(rf"set (\w+ = (?:{TEXT}|\[{TEXT}(?:, {TEXT})*\]|true|false))|remove the setting (\w+)")


def follow(content, **given):
    """The series, and the settings that it took."""
    for _ in range(12):
        try:
            return read(content, **given), given
        except InputError as error:
            advice = ADVICE.search(str(error))
            assert advice, f"no advice, with {given}: {error}"
            before = dict(given)
            for key, value in tomllib.loads(advice[1] or "").items():
                given[key] = tuple(value) if isinstance(value, list) else value
            given.pop(advice[2], None)
            assert given != before, f"asks for what was given: {error}"
    raise AssertionError(f"goes round in circles: {given}")


MISTAKES = st.fixed_dictionaries(
    {},
    optional={
        "column": st.sampled_from(["nonsense", "price", "column 1", "column 99", "load + temp"]),
        "only": st.sampled_from(["nonsense", "north", ("north", "south"), ("1", "a+"), "De Bild"]),
        "time_column": st.sampled_from(["nonsense", "load", "b", "column 2"]),
        "unit": st.sampled_from(["W", "EUR/kWh"]),
    },
)


@settings(max_examples=100)
@given(
    st.sampled_from([(FOLDER / name).read_bytes() for name in CASES] + [each[0] for each in SAMPLES.values()]), MISTAKES
)
def test_for_every_kind_of_file(content, mistakes):
    assert len(follow(content, **mistakes)[0].values)


TIMES = [
    {"time": lambda h: f"2026-01-15T{h:02}:00Z"},
    {"a": lambda h: f"01/02/2026 {h}:00", "b": lambda h: f"01/02/2026 {h + 1}:30"},
    {"time": lambda h: f"2026-07-15 {h}:00 CET", "time ": lambda h: f"2026-07-16 {h}:00 CET"},
    {"date": lambda h: "26-01-15", "a": lambda h: f"{h}:00", "b": lambda h: f"{h}:30"},
    {"x": lambda h: "2026-01-15", "a": lambda h: f"{h}:00", "y": lambda h: "2026-01-16", "b": lambda h: f"{h}:30"},
    {"date": lambda h: "2026-01-15", "hour": lambda h: str(h)},
]
LABELS = {
    "area": ["north", "NORTH ", "south"],
    "to": ["north", "south"],
    "register": ["A+", "A-", 'the "other" \\ one'],
    "geo_id": ["1", "2"],
    "unit": ["kWh", "kVArh"],
}
VALUES = ["load", "load", "temp (°C)", "use [kWh]", "power (kVA)", "min price", "meter number", "A + B", "", "empty"]


@st.composite
def tables(draw):
    times = draw(st.sampled_from(TIMES))
    labels = draw(st.lists(st.sampled_from(sorted(LABELS)), max_size=3, unique=True))
    values = [draw(st.sampled_from(VALUES[:-1])), *draw(st.lists(st.sampled_from(VALUES), max_size=2))]
    groups = [[]]
    for name in labels:
        groups = [[*group, label] for group in groups for label in LABELS[name]]
    number = {}
    rows = [[*times, *labels, *values]]
    for hour in range(1, 5):
        for group in groups:
            base = number.setdefault(tuple(label.strip().lower() for label in group), len(number) + 1)
            cells = ["" if name == "empty" else f"{base + hour}.{n}50" for n, name in enumerate(values)]
            rows.append([*(time(hour) for time in times.values()), *group, *cells])
    shape = draw(st.sampled_from(["csv", "json"]))
    if shape == "json":
        return json.dumps({"data": [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]})
    return "\n".join(";".join('"' + cell.replace('"', '""') + '"' for cell in row) for row in rows)


@settings(max_examples=80)
@given(tables(), MISTAKES)
def test_for_tables_that_leave_everything_open(content, mistakes):
    assert len(follow(content, **mistakes)[0].values) in (3, 4)


def test_for_a_workbook():
    rows = [["time", "kw"], [T10, 1], [T11, 2]]
    assert follow(workbook(short=rows[:2] * 2, long=rows * 2), sheet="none")[1] == {"sheet": "long"}


@pytest.mark.parametrize(
    ("header", "cells", "wanted", "likeliest"),
    [
        ("min,max,price", ("1,3,2", "2,4,3"), "price", "price"),
        ("MinPrice,MaxPrice,AveragePrice", ("1,3,2", "2,4,3"), "", "AveragePrice"),
        ("Tariff,Voltage,Consumption", ("1,230,2", "1,231,3"), "kW", "Consumption"),
        ("Export (kW),Import (kW)", ("1,3", "2,4"), "kW", "Import (kW)"),
        ("pressure,air_temp", ("1000,3", "1001,4"), "°C", "air_temp"),
    ],
)
def test_the_likeliest_column_is_suggested(header, cells, wanted, likeliest):
    assert follow(f"time,{header}\n{T10},{cells[0]}\n{T11},{cells[1]}\n", wanted=wanted)[0].column == likeliest


@pytest.mark.parametrize("name", ["esb_id_first.csv", "fluvius_day_night.csv", "sce_two_blocks.csv"])
def test_advice_alone_leads_to_the_right_meter_reading(name):
    series, _ = follow((FOLDER / name).read_bytes())
    assert (len(series.values), series.values.mean()) == (CASES[name].count, pytest.approx(CASES[name].mean))
