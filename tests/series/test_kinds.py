"""Units, stamps, codes and layouts of publishers that hubctl does not know by name."""

import csv
import io
import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.clock import HOUR, from_iso, iso
from hubctl.errors import InputError
from hubctl.series.data import ENDS_ASSUMED
from hubctl.series.readers.document import Document
from hubctl.series.source import Reading
from hubctl.series.text import decode
from tests.series.cases import CASES, FOLDER
from tests.series.helpers import AMSTERDAM, read, rows_of, tidy
from tests.series.samples import T10, T11, T12, UNIX10, hours
from tests.series.test_formats import workbook


def check(series, case):
    first = from_iso(f"2026-{case.first}:00Z")
    assert series.starts.tolist() == [first + 60 * case.minutes * n for n in range(case.count)]
    assert (series.steps(), series.unit) == ([60 * case.minutes], case.unit)
    assert np.nanmean(series.values) == pytest.approx(case.mean)


@pytest.mark.parametrize("name", CASES)
def test_each_kind(name):
    check(read((FOLDER / name).read_bytes(), **CASES[name].settings), CASES[name])


def test_the_kinds_are_the_shared_ones(shared):
    theirs = {path.name: path.read_bytes() for path in (shared / "cases/files").iterdir() if path.suffix != ".md"}
    assert {path.name: path.read_bytes() for path in FOLDER.glob("[a-z]*")}.items() <= theirs.items()


def saved(rows, separator, encoding, quoting=csv.QUOTE_MINIMAL):
    out, width = io.StringIO(), max(map(len, rows))
    csv.writer(out, delimiter=separator, quoting=quoting).writerows(row + [""] * (width - len(row)) for row in rows)
    return out.getvalue().encode(encoding)


RESAVES = {
    "semicolons": lambda rows: saved(rows, ";", "utf-8-sig"),
    "commas, all quoted": lambda rows: saved(rows, ",", "utf-8", csv.QUOTE_ALL),
    "Unicode text, with a title": lambda rows: saved([["My export"], [], *rows], "\t", "utf-16"),
    "workbook": lambda rows: workbook(data=[[cell.removeprefix("=") for cell in row] for row in rows]),
}


@pytest.mark.parametrize("how", RESAVES)
@pytest.mark.parametrize("name", [name for name in CASES if name.endswith((".csv", ".txt"))])
def test_resaving_changes_nothing(name, how):
    text = decode((FOLDER / name).read_bytes(), name)
    rows = list(csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ","))
    if how in ("workbook", "commas, all quoted"):  # which hold numbers with a point
        rows = [[cell.replace(",", ".") if cell[:1].isdigit() else cell for cell in row] for row in rows]
    check(read(RESAVES[how](rows), **CASES[name].settings), CASES[name])


ROWS = f"{T10},1500\n{T11},2500\n"
POINTS = [{"time": T10, "value": 1500}, {"time": T11, "value": 2500}]


@pytest.mark.parametrize(
    "content",
    [
        f"Meter,17\nUnit,W\n\ntime,load\n{ROWS}",
        f"# Einheit: W\ntime,load\n{ROWS}",
        f"Meter,Kind,Unit\n17,load curve,W\ntime,load\n{ROWS}",
        f",W\ntime,load\n{ROWS}",
        f"Rated power (kW): 5\nload = mean power taken (W)\ntime,load\n{ROWS}",
        f"time,load\n{ROWS}\nload: mean power (in watts)\n",
        f"Connection of 9 kW\nAll values in W\ntime,load\n{ROWS}",
        f"time,load,kind\n{T10},1500,Active import (W)\n{T11},2500,Active import (W)\n",
        f"time,load,loadUnit\n{T10},1500,W\n{T11},2500,w\n",
        {"meta": {"source": {"unit": "W"}}, "data": POINTS},
        {"unit": "kW", "meter": {"uom": "W", "values": POINTS}},
        {"units": {"time": "s", "load": "W", "voltage": "V"}, "data": {"time": [T10, T11], "load": [1500, 2500]}},
        {"parameters": {"P": {"units": "W"}, "T": {"units": "C"}}, "data": {"P": {T10: 1500, T11: 2500}}},
        {"fields": [{"name": "load", "unit": "W"}], "rows": [{"t": T10, "load": 1500}, {"t": T11, "load": 2500}]},
        [{"name": "house", "unit": "W", "points": [[T10, 1500], [T11, 2500]]}],
    ],
    ids=lambda content: ascii(content)[:40],
)
@pytest.mark.parametrize("wanted", ["", "kW"])
def test_a_unit_stated_anywhere(content, wanted):
    series = read(content if isinstance(content, str) else json.dumps(content), wanted)
    assert (series.unit, rows_of(series)) == ("kW", hours(1.5, 2.5))


@pytest.mark.parametrize(
    "above",
    [
        "Rated power (kW): 5",
        "Solar panels of 5 kW",
        "Unit,4B",
        "Unit,C",
        "Site in Kent",
        "temp: outdoors (°C)",
        "In (W) or (kW)\nIn (kW)",
    ],
)
def test_what_only_looks_like_the_unit(above):
    assert read(f"{above}\n\ntime,load,temp\n{T10},1,2\n{T11},3,4\n", column="load").unit == ""


def test_a_unit_from_a_title_is_said_aloud_and_gives_way_to_the_setting():
    text = f"Meter export (W)\ntime,load,temp\n{T10},1500,20\n"
    assert "W is taken from a title" in read(text, column="load").notes[0]
    assert read(text, "°C", column="temp").unit == ""
    overruled = read(text, column="load", unit="kW")
    assert overruled.values[0] == 1500 and "the file names the unit W" in overruled.notes[0]


def test_each_list_of_json_has_its_own_unit():
    sensors = [{"name": name, "unit": unit, "values": POINTS} for name, unit in (("small", "W"), ("large", "kW"))]
    assert [read(json.dumps(sensors), only=name).values[0] for name in ("small", "large")] == [1.5, 1500]
    prices = {"currency": "SEK", "meta": {"unit": "MWh"}, "data": [{"time": T10, "price": 500}]}
    assert (read(json.dumps(prices)).unit, rows_of(read(json.dumps(prices)))) == ("SEK/kWh", hours(0.5))


def test_a_cost_is_not_in_the_unit_of_the_use_beside_it():
    assert read((FOLDER / "greenbutton_inclusive_end.csv").read_bytes(), column="COST", timezone="UTC").unit == ""


DAYS = ["2026-03-28", "2026-06-20", "2026-10-24"]


def day_edges(first, step, days=2):
    begin = datetime.fromisoformat(first).replace(tzinfo=AMSTERDAM)
    return np.arange(int(begin.timestamp()), int(begin.replace(day=begin.day + days).timestamp()) + 1, step)


def wall(instant, style="%Y-%m-%d %H:%M"):
    return datetime.fromtimestamp(instant, AMSTERDAM).strftime(style)


STAMPED = {
    "ends": lambda start, end: wall(end),
    "ends with an offset": lambda start, end: wall(end, "%Y-%m-%dT%H:%M%z"),
    "last minutes": lambda start, end: wall(end - 60),
    "inclusive minutes": lambda start, end: f"{wall(start)} - {wall(end - 60)}",
    "inclusive seconds": lambda start, end: f"{iso(start)}/{iso(end - 1)}",
    "a second late": lambda start, end: f"{iso(start + 1)}/{iso(end)}",
    "starts": lambda start, end: wall(start),
}


@pytest.mark.parametrize("style", STAMPED)
@pytest.mark.parametrize("first", DAYS)
@pytest.mark.parametrize("step", [900, HOUR])
def test_periods_however_they_are_stamped(style, first, step):
    edges = day_edges(first, step).tolist()
    rows = [f"{STAMPED[style](start, start + step)},{n}\n" for n, start in enumerate(edges[:-1])]
    series = read("time,kw\n" + "".join(rows), timezone="Europe/Amsterdam")
    assert (series.starts.tolist(), series.ends.tolist()) == (edges[:-1], edges[1:])
    assert series.values.tolist() == list(range(len(rows)))
    assert (ENDS_ASSUMED in series.notes) == style.startswith(("ends", "last"))


def test_ends_are_not_assumed_against_evidence():
    text = tidy("2026-01-15T01:00Z", range(24), "kw")
    assert iso(read(text).starts[0]) == "2026-01-15T00:00:00Z"
    as_starts = (
        read(text, stamps="start"),
        read(text.replace("time", "start")),
        Document(text.encode(), "the reply", is_rolling=True).series(Reading()),
    )
    assert [iso(series.starts[0]) for series in as_starts] == ["2026-01-15T01:00:00Z"] * 3
    assert read(tidy("2026-01-15T00:00Z", range(24), "kw"), site_zone=AMSTERDAM).notes == ()
    assert ENDS_ASSUMED in read(tidy("2026-01-14T23:15Z", range(96), "kw", 900), site_zone=AMSTERDAM).notes


def by_day(edges):
    days = {}
    for number, start in enumerate(edges[:-1].tolist()):
        days.setdefault(wall(start, "%Y-%m-%d"), []).append(number)
    return days


@given(
    st.sampled_from(DAYS),
    st.sampled_from([300, 900, 1800, HOUR]),
    st.sampled_from(["Settlement Period", "nr", "コマ", "Hora"]),
    st.sampled_from([0, 1]),
    st.sampled_from(["rows", "newest first", "columns"]),
)
def test_numbered_slots_through_clock_changes(first, step, name, base, shape):
    base = 1 if (name, step) == ("Hora", HOUR) else base  # hours from 0 are times on the clock
    edges = day_edges(first, step)
    rows = [f"{day},{slot},{n}\n" for day, numbers in by_day(edges).items() for slot, n in enumerate(numbers, base)]
    text = f"date,{name},kw\n" + "".join(rows[::-1] if shape == "newest first" else rows)
    if shape == "columns":
        header = ",".join(f"P{slot + base}" for slot in range(25 * HOUR // step))
        text = f"date,{header}\n" + "".join(f"{day},{str(numbers)[1:-1]}\n" for day, numbers in by_day(edges).items())
    series = read(text, timezone="Europe/Amsterdam", unit="kW")
    assert (series.starts.tolist(), series.steps()) == (edges[:-1].tolist(), [step])
    assert series.values.tolist() == list(range(len(rows)))


def test_slots_that_change_their_length_or_lie_within_hours():
    counts = {"2026-01-10": 24, "2026-01-11": 24, "2026-01-12": 96}
    text = "date,period,kw\n" + "".join(f"{day},{n + 1},1\n" for day, count in counts.items() for n in range(count))
    series = read(text, timezone="UTC")
    assert (series.ends - series.starts).tolist() == [HOUR] * 48 + [900] * 96 and not len(series.gaps())
    rows = "".join(f"01/15/2026,{n // 4 + 1},{n % 4 + 1},{n}\n" for n in range(96))
    series = read("Delivery Date,Delivery Hour,Delivery Interval,kw\n" + rows, timezone="UTC")
    assert series.starts.tolist() == [from_iso("2026-01-15T00:00Z") + 900 * n for n in range(96)]


def test_slots_that_cannot_be_placed_are_refused():
    def day(date, count):
        return "date,period,kw\n" + "".join(f"{date},{n},1\n" for n in range(1, count + 1))

    with pytest.raises(InputError, match="go up to 30, which fills no day"):
        read(day("2026-01-15", 30), timezone="UTC")
    with pytest.raises(InputError, match=r'25th hour.*set timezone = "Europe/Brussels"'):
        read(day("2026-10-25", 50), timezone="UTC")


HOUR_NAMES = {
    "numbers": [str(hour + 1) for hour in range(24)],
    "from zero": [f"Hour {hour}" for hour in range(24)],
    "hour ending": [f"HE{hour + 1:02}" for hour in range(24)],
    "starts": [f"{hour:02}:00" for hour in range(24)],
    "ends": [f"{(hour + 1) % 24}:00" for hour in range(24)],
    "ranges": [f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)],
    "short ranges": [f"{hour}-{hour + 1}" for hour in range(24)],
    "am and pm": [f"{(hour - 1) % 12 + 1}:00 {'AP'[hour > 11]}M" for hour in range(24)],
}


@pytest.mark.parametrize("names", HOUR_NAMES)
@pytest.mark.parametrize("days_across", [False, True])
def test_a_column_for_each_hour_or_day(names, days_across):
    rows = [["date", *HOUR_NAMES[names], "Total"]]
    rows += [[f"2026-01-{15 + day}", *(str(24 * day + hour) for hour in range(24)), "999"] for day in range(2)]
    rows = list(map(list, zip(*rows, strict=True))) if days_across else rows
    series = read(saved([["Unit", "kW"], *rows], ",", "utf-8"), timezone="UTC")
    assert series.starts.tolist() == [from_iso("2026-01-15T00:00Z") + HOUR * n for n in range(48)]
    assert (series.unit, series.values.tolist()) == ("kW", list(range(48)))


def test_hour_columns_with_labels_and_padding():
    header = "node,date," + ",".join(f"H{hour}" for hour in range(1, 26))
    rows = "".join(f"{node},2026-01-15,{f'{value},' * 24}0\n" for node, value in (("north", 1), ("south", 2)))
    assert read(f"{header}\n{rows}", timezone="UTC", only="south").values.tolist() == [2] * 24


@pytest.mark.parametrize(
    ("above", "values", "expected"),
    [
        ("", [15, -999, 16], [15, None, 16]),
        ("", [15, -9999.0, 65535, 16], [15, None, None, 16]),
        ("Missing values are -1\n", [15, -1, 16], [15, None, 16]),
        ("Times in UTC -5; missing: -1\n", [-5, -1, 16], [-5, None, 16]),
        ("", [-800, -999, -1200], [-800, -999, -1200]),
        ("", [9000, 9999, 8000], [9000, 9999, 8000]),
        ("Missing values: 16\n", [15, 16, 17], [15, 16, 17]),
    ],
)
def test_codes_for_missing_values(above, values, expected):
    series = read(above + tidy(T10, values, "kw"))
    assert [None if np.isnan(value) else value for value in series.values] == expected
    assert len(series.notes) == expected.count(None)


def test_a_code_is_found_before_units_are_converted_and_meters_differenced():
    assert rows_of(read(tidy(T10, [900, 901, -999, 903], "meter_kwh"), counter=True)) == hours(1, 1)
    filled = {"header": {"fill_value": -1}, "data": {"wind_km_h": {T10: 36, T11: -1, T12: 72}}}
    assert np.isnan(read(json.dumps(filled)).values).tolist() == [False, True, False]


def block(title, header, *values, first=T10):
    return f"{title}\n" + tidy(first, values, header) + "Total,99\n\n"


def test_blocks():
    by_header = block("Taken", "import_kw", 3, 4) + block("Sent", "export_kw", 1, 1, 1)
    assert rows_of(read(by_header, column="export")) == hours(1, 1, 1)
    assert rows_of(read(by_header, column="import - export")) == hours(2, 3)
    by_title = block("Export", "kw", 1, 2) + block("Import", "kw", 3, 4)
    assert rows_of(read(by_title, only="Export")) == hours(1, 2)
    with pytest.raises(InputError, match='set only = "Import"'):
        read(by_title)
    in_turn = block("Morning", "kw", 1, 2) + block("Noon", "kw", 3, first=T12)
    assert rows_of(read(in_turn)) == hours(1, 2, 3)
    by_unit = block("Unit,W", "value", 1000, 2000) + block("Unit,°C", "value", 20, 21)
    assert [rows_of(read(by_unit, wanted)) for wanted in ("kW", "°C")] == [hours(1, 2), hours(20, 21)]


def test_a_line_break_in_a_cell_is_told_from_a_stray_quote():
    text = f'time,"load\n(kW)",note\n{T10},1,"seen on\n2026-01-15, by ""us"""\n{T11},2,\n'
    assert (read(text).unit, rows_of(read(text))) == ("kW", hours(1, 2))
    with pytest.raises(InputError, match="line 2: a quote is never closed"):
        read(f'time,kw,note\n{T10},1,"oops\n{T11},2,\n{T12},3,"oops\n')


def nem12(*channels):
    lines = ["100,NEM12,202606220000,MDP,RETAILER"]
    for suffix, unit, minutes, value, *quality in channels:
        lines.append(f"200,NMI0000000,E1B1,1,{suffix},N1,METER0,{unit},{minutes},")
        lines.append(f"300,20260620,{f'{value},' * (1440 // minutes)}{'V' if quality else 'A'},,,20260622000000,")
        lines += quality
    return "\n".join([*lines, "900"])


def test_nem12_channels_and_quality():
    text = nem12(("B1", "Wh", 15, 100), ("E1", "KWH", 30, 1, "400,1,40,A,,", "400,41,48,N,,"), ("Q1", "kVArh", 30, 9))
    assert read(text).values[:40].tolist() == [2] * 40 and np.isnan(read(text).values[40:]).all()
    net = read(text, column="E1 - B1")
    assert (net.steps(), net.values.tolist()) == ([900], [1.6] * 80)
    with pytest.raises(InputError, match="line 3: is not a whole day"):
        read(text.replace("100,100,", "100,", 1))
    with pytest.raises(InputError, match="several columns could be meant"):  # a controlled load is use too
        read(nem12(("E1", "kWh", 30, 1), ("E2", "kWh", 30, 1)))


def test_omie_in_quarter_hours_and_without_a_header():
    slots = ";".join(f"H{n // 4 + 1}Q{n % 4 + 1}" for n in range(100))
    prices = (
        f"Precio marginal en el sistema {who} (EUR/MWh);{f'{p};' * 100}"
        for who, p in (("español", 50), ("portugués", 60))
    )
    report = f"OMIE - Mercado;Fecha Emisión :24/10/2026 - 13:00;;25/10/2026;Precio\n\n;{slots};\n" + "\n".join(prices)
    bare = "MARGINALPDBC;\n" + "".join(f"2026;10;25;{n};60;50;\n" for n in range(1, 101)) + "*\n"
    for text in (report, bare):
        series = read(text, column="PT")
        assert series.starts.tolist() == [from_iso("2026-10-24T22:00Z") + 900 * n for n in range(100)]
        assert (series.unit, set(series.values), set(read(text, column="Spain").values)) == ("EUR/kWh", {0.06}, {0.05})


def test_green_button_follows_its_links():
    def entry(content, **links):
        tags = "".join(f'<link rel="{rel}" href="https://example.com/resource/{to}"/>' for rel, to in links.items())
        return f"<entry><content>{content}</content>{tags}</entry>"

    def kind(flow, power):
        fields = {"flowDirection": flow, "powerOfTenMultiplier": power, "uom": 72}
        return f"<e:ReadingType>{''.join(f'<e:{k}>{v}</e:{k}>' for k, v in fields.items())}</e:ReadingType>"

    def readings(value):
        period = f"<e:timePeriod><e:duration>1800</e:duration><e:start>{UNIX10}</e:start></e:timePeriod>"
        reading = f"<e:IntervalReading>{period}<e:value>{value}</e:value></e:IntervalReading>"
        return f"<e:IntervalBlock>{reading}</e:IntervalBlock>"

    entries = [entry(readings(value), up=f"MeterReading/{n}/IntervalBlock") for n, value in ((1, 250_000), (2, 2))]
    entries += [entry("<e:MeterReading/>", self=f"MeterReading/{n}", related=f"ReadingType/{n}") for n in (1, 2)]
    entries += [entry(kind(1, 3), self="ReadingType/2"), entry(kind(19, -3), self="ReadingType/1")]
    feed = f'<feed xmlns:e="http://naesb.org/espi">{"".join(entries)}</feed>'
    assert [read(feed, column=c).values.tolist() for c in (None, "Received", "Delivered - Received")] == [
        [4],
        [0.5],
        [3.5],
    ]


def test_labels():
    rows = [("a", "A+", 1), ("a", "A-", 2), ("b", "A+", 3), ("b", "A-", 4)]
    text = "time,meter,register,kw\n" + "".join(f"{t},{m},{r},{v}\n" for t in (T10, T11) for m, r, v in rows)
    assert read(text, only=("b", "A-")).values.tolist() == [4, 4]
    fluvius, zone = (FOLDER / "fluvius_day_night.csv").read_bytes(), ZoneInfo("Europe/Brussels")
    assert len(read(fluvius, site_zone=zone, only="afname").values) == 8
    assert 'set only = ["Afname Dag", "Afname Nacht"]' in read(fluvius, site_zone=zone, only="Afname Dag").notes[0]


def test_the_last_day_of_an_export_is_not_the_end_of_each_row():
    rows = "".join(f"2026-01-01;2026-02-01;W;{iso(UNIX10 + 1800 * n)};500\n" for n in range(1, 7))
    series = read("Date de début;Date de fin;Unité;Horodate;Valeur\n" + rows)
    assert (series.span, series.steps(), series.unit) == ((UNIX10, UNIX10 + 3 * HOUR), [1800], "kW")


def test_a_column_of_units_in_any_language_and_a_last_block_without_numbers():
    text = f"tid;mængde;måleenhed\n{T10};2;KW\n{T11};3;KW\nperiode;tarif\nDu 2026-01-15T00:00 au;Base\n"
    assert (read(text).unit, rows_of(read(text))) == ("kW", hours(2, 3))


def test_hour_columns_under_a_title_with_the_date():
    header = "Node," + ",".join(f"HE {hour}" for hour in range(1, 25))
    series = read(f"Prices\n01/15/2026\n{header}\nA{',1' * 24}\nB{',2' * 24}\n", timezone="UTC", only="B")
    assert rows_of(series) == hours(*[2] * 24, first=0)


def test_a_campbell_logger_and_the_nsrdb():
    head = (
        '"TOA5","Field"\n"TIMESTAMP","RECORD","AirT_Avg","Wind"\n"TS","RN","Deg C","meters/second"\n"","","Avg","Smp"\n'
    )
    logger = head + '"2026-01-15 11:00:00",0,3,5\n"2026-01-15 12:00:00",1,4,"NAN"\n'
    assert rows_of(read(logger, "°C", timezone="UTC")) == hours(3, 4)
    assert read(logger, "m/s", timezone="UTC").kind == "instant"
    solar = read("Source,Location ID,Time Zone\nNSRDB,1,-7\nYear,Month,Day,Hour,Minute,GHI\n2026,1,15,3,30,80\n")
    assert (rows_of(solar), solar.unit, solar.kind) == ([("2026-01-15T10:30", 80)], "W/m2", "instant")


@pytest.mark.parametrize(("name", "times"), [("Meter {}", ("2026-01-15", "2026-01-16")), ("{}", (T10, T11))])
def test_numbered_meters_are_no_hours(name, times):
    header = ",".join(name.format(number) for number in range(1, 25))
    text = f"time,{header}\n" + "".join(f"{time},{str(list(range(24)))[1:-1]}\n" for time in times)
    assert read(text, column=name.format(3), timezone="UTC").values.tolist() == [2, 2]


def test_blocks_whose_headers_differ_only_in_case_are_one_table():
    assert rows_of(read(block("Morning", "load_kw", 1, 2) + block("Noon", "Load kW", 3, first=T12))) == hours(1, 2, 3)
