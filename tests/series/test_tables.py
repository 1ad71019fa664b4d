"""Ordinary tables: their text, numbers, columns and units."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.errors import InputError
from hubctl.series.table import read_table
from hubctl.series.text import read_text
from tests.series.helpers import read, rows_of, tidy
from tests.series.samples import T10, T11, T12, hours


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_in_any_encoding(tmp_path, encoding, line_end):
    text = 'name = "Café"\n# 20 °C\n'
    (tmp_path / "a").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == text


def test_text_that_cannot_be_had(tmp_path):
    (tmp_path / "big").write_text("x" * 2001)
    for name, message in (("none", "no such file"), (".", "is a folder"), ("big", "limit of 2 kB")):
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, 2000)


def test_a_table_without_times(tmp_path):
    (tmp_path / "a.csv").write_text("Crops;;\nRows;2;\n\n Crop ;Light (mol);Days\nfern; 4,5;90\n\nbasil;12;\n")
    table = read_table(tmp_path / "a.csv")
    assert (table.header, list(table.lines)) == (["Crop", "Light (mol)", "Days"], [5, 7])
    assert table.rows == [["fern", "4,5", "90"], ["basil", "12", ""]]
    assert table.numbers(table.find("light_mol")).tolist() == [4.5, 12]


@pytest.mark.parametrize(
    "text",
    [
        f"Report\nMade on,2026-02-01\n\nTIME , Load (kW) \n{T10}, 1.5\n\n{T11}, 1200\nTotal,1201.5\n,,\n",
        f"sep=;\ntime;load, kW\n{T11};1.200\n{T10};1,5\n",
        f"time\tload\n\tkW\n{T10}\t1,5\n{T11}\t1\u00a0200,0\n",
        f'time,load_kw\n{T10},1.5\ntime,load_kw\n{T10},1.50\n# a note\n{T11},"1,200.0"\n',
        f",load_kw,time\n0,1.5,{T10}\n1,1.2e3,{T11}\n",
        f"{T10}|1.5 kW\n{T11}|1200 kW\n",
        f'"time,""load_kw"""\n"{T10},""1.5"""\n"{T11},""1200"""\n',
        f"time,value,unit\n{T10},1500,W\n{T11},1200000,W\n",
    ],
)
def test_untidy_tables_read_like_tidy_ones(text):
    series = read(text)
    assert (series.unit, rows_of(series)) == ("kW", hours(1.5, 1200))


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
    st.sampled_from(",;\t"),
)
def test_any_number_convention(cents, marks, separator):
    cells = [f"{c / 100:,.2f}".translate(str.maketrans({",": marks[0], ".": marks[1]})) for c in cents]
    rows = "".join(f'2026-01-15T{n:02}:00Z{separator}"{cell}"\n' for n, cell in enumerate(cells))
    assert read(f"time{separator}load_kw\n{rows}").values.tolist() == [c / 100 for c in cents]


@pytest.mark.parametrize(
    ("header", "value", "unit", "expected"),
    [
        ("Price [EUR/MWh]", 85.4, "EUR/kWh", 0.0854),
        ("prijs (€/kWh)", 0.2, "EUR/kWh", 0.2),
        ("price_ct_kwh", 25, "currency/kWh", 0.25),
        ("price_per_mwh", 90, "currency/kWh", 0.09),
        ("Rate p/kWh", 15, "GBP/kWh", 0.15),
        ("pris öre/kWh", 50, "SEK/kWh", 0.5),
        ("price_eur_per_mwh_excl_vat", 90, "EUR/kWh", 0.09),
        ("pv_mw_total", 1, "kW", 1000),
        ("demand_mw", 2, "kW", 2000),
        ("Temp (°F)", 212, "°C", 100),
        ("air_temp_k", 273.15, "°C", 0),
        ("wind_km_h", 36, "m/s", 10),
        ("wind (mph)", 100, "m/s", 44.704),
        ("sun [MJ/m²]", 1.8, "W/m2", 500),
        ("irradiance_w_m2", 7, "W/m2", 7),
        ("gCO2eq/kWh", 250, "kg/kWh", 0.25),
        ("indoor_co2_ppm", 800, "ppm", 800),
        ("load phase C", 3, "", 3),
    ],
)
def test_units_in_headers(header, value, unit, expected):
    series = read(tidy(T10, [value], header))
    assert (series.unit, series.values[0]) == (unit, expected)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (f"time,a_kw,b_kw\n{T10},1,2\n", {}, r"several columns could be meant: 'a_kw', 'b_kw'; set column"),
        (f"time,base_load_kw\n{T10},1\n", {"column": "load"}, "no column is called 'load'"),
        (f"time,kw,kw\n{T10},1,2\n", {"column": "kw"}, 'set column = "column 2"'),
        (f"time,a_kw,b_c\n{T10},1,2\n", {"column": "a + b"}, "different units"),
        (f"time,load [furlongs]\n{T10},1\n", {}, "unknown unit 'furlongs'.*set unit"),
        (f"time,load (kVA)\n{T10},1\n", {}, "unknown unit 'kVA'"),
        (f"time,price [EUR/MWh]\n{T10},90\n", {"unit": "EUR/kWh"}, "the file says EUR/MWh"),
        (f"time,price [EUR/MWh]\n{T10},90\n", {"unit": "USD/MWh"}, "the file says EUR/MWh"),
        (f"time;load_kw\n{T10};1.234\n", {}, "line 2: '1.234' may have.*set decimal"),
        (
            f"time;load_kw\n{T10};1,5\n{T11};2.5\n",
            {},
            "line 3: cannot read '2.5' as a number with a decimal comma",
        ),
        (f"time,load_kw\n{T10},1,5\n", {}, "line 2: .* more cells than the header"),
        (f"time,load_kw\n{T10},1\n{T11},inf\n", {}, "line 3: cannot read 'inf'"),
        (f"time,load_kw\n{T10},1\n{T10},2\n", {}, "line 3: .* has the value 2 here and 1 at line 2"),
        (f"time,sensor,kw\n{T10},a,1\n{T11},b,2\n{T12},a,3\n", {}, 'several series.*set only = "a"'),
        (f"entity_id,state,last_changed\na,1,{T10}\n", {"wanted": "kW"}, "states no unit; set unit"),
        (tidy(T10, [1, 2, 4], "use_kwh"), {}, "set counter = true"),
    ],
)
def test_nothing_is_guessed(text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_the_settings_settle_it():
    assert read(f"time;kw\n{T10};1.234\n", decimal=",").values[0] == 1234
    assert read(f"time,kw,kw\n{T10},1,2\n", column="column 3").values[0] == 2
    assert read(f"time,load [hp]\n{T10},3\n", unit="none").values[0] == 3
    assert read(f"time,price_eur_per_kwh,load_w\n{T10},1,2000\n", wanted="kW").values[0] == 2
    assert read(f"time,sensor,kw\n{T10},a,1\n{T11},b,2\n{T12},a,3\n", only="a").values.tolist() == [1, 3]
    assert read(tidy(T10, [1, 2, 4], "use_kwh"), counter=True).values.tolist() == [1, 2]
    assert read(tidy(T10, [1, 2, 4], "use_kwh", 900), counter=False).values.tolist() == [4, 8, 16]


def test_energy_is_told_from_meter_readings():
    assert read(tidy(T10, [0.5, 0.25, 0.5], "use_kwh", 900)).values.tolist() == [2, 1, 2]
    assert read(tidy(T10, [5000, 5000.5, None, 5001.5], "use_kwh", 900)).values.tolist() == [2, 2]


def test_a_meter_that_drops_out_or_is_replaced_gives_no_spike():
    series = read(tidy(T10, [900, 901, 0, 0, 904, 905, 2, 3], "use_kwh"), counter=True)
    assert series.curve().mean(series.starts[:1], series.ends[-1:])[0] == 1
    assert "falls back" in series.notes[0]
