"""What a file says around its table, and files that change their ways midway."""

import json

import pytest

from hubctl.errors import InputError
from tests.series.helpers import catalog, read, rows_of

ROWS = "time,kw\n2026-01-12 06:00,1\n2026-01-12 07:00,2\n"
POINTS = [{"t": "2026-01-12 06:00", "value": 1}, {"t": "2026-01-12 07:00", "value": 2}]


def local(content, **reading):
    return read(
        content if isinstance(content, str) else json.dumps(content),
        timezone="Europe/Amsterdam",
        counter=False,
        **reading,
    )


def from_hour(hour, *values):
    return [(f"2026-01-12T{hour + n:02}:00", value) for n, value in enumerate(values or (1, 2))]


@pytest.mark.parametrize(
    ("beside", "first"),
    [
        ({"battery": {"capacity": 10, "unit": "Wh"}}, 1),
        ({"battery": {"unit": "Wh"}}, 1),
        ({"total": {"value": 3, "unit": "MWh"}}, 1),
        ({"energy": {"value": 3, "unit": "MWh"}}, 1),
        ({"capacity_unit": "W"}, 1),
        ({"power_unit": "W"}, 0.001),
        ({"units": {"roof": "W", "battery": "kWh"}}, 0.001),
        ({"meta": {"unit": "W", "interval": 60}, "total": {"value": 3, "unit": "MWh"}}, 0.001),
    ],
    ids=str,
)
def test_the_unit_of_another_quantity_is_not_taken(beside, first):
    series = local(beside | {"roof": POINTS})
    assert (series.values[0], series.unit) == (first, "" if first == 1 else "kW")


@pytest.mark.parametrize(
    ("note", "hour"),
    [
        ("Time zone: UTC", 6),
        ("Timezone,UTC-5", 11),
        ("Zeitzone,Europe/Helsinki", 4),
        ("# All times are in UTC.", 6),
        ("Time zone: Europe/London (UTC+0)", 6),
        ("Time zone: (UTC+03:00) Helsinki", 5),
        ("Time zone: local", 5),
        ("Exported at 12:00 UTC", 5),
        ("Timestamps mark the end of each interval", 4),
        ("Timestamp,Interval ending", 4),
        ("Timestamp,Interval ending,checked", 4),
        ("Values are hour-ending", 4),
        ("Timestamps mark the start of the interval and not the end of the interval", 5),
        ("Period ending: 31 December 2026", 5),
        ("Period ending,December 31 2026", 5),
        ("End time: 07:00", 5),
    ],
)
def test_what_a_note_says_of_the_times(note, hour):
    assert rows_of(local(f"{note}\n\n{ROWS}")) == from_hour(hour)


def test_what_a_key_says_of_the_times():
    assert rows_of(local({"timezone": "UTC", "data": POINTS})) == from_hour(6)
    assert rows_of(local([{"timeZone": "UTC", "data": POINTS}])) == from_hour(6)
    assert rows_of(local({"meta": {"timestamp_convention": "end"}, "data": POINTS})) == from_hour(4)
    assert rows_of(local(f"Timestamp,Interval ending\n{ROWS}", stamps="start")) == from_hour(5)


@pytest.mark.parametrize(("peak", "is_doubted"), [(4000, True), (9900, False)])
def test_all_nines_that_stand_alone(peak, is_doubted):
    text = "time,load_w\n" + "".join(f"2026-01-12T0{n}:00Z,{w}\n" for n, w in enumerate((500, 9999, peak)))
    assert ('write "Missing value: 9999"' in "".join(read(text).notes)) == is_doubted
    assert read(f"Missing value: 9999\n{text}").notes == ("9999 is taken as a code for a missing value, in 1 row",)


@pytest.mark.parametrize("note", ["Meter multiplier,40", "CT ratio: 200/5"])
def test_a_multiplier_is_pointed_out_until_scale_is_set(tmp_path, note):
    (tmp_path / "a.csv").write_text(f"{note}\nTime zone: UTC\n{ROWS}")
    site = catalog(tmp_path, "kW", a="a.csv", b={"file": "a.csv", "scale": 40})
    assert "set scale = 40" in site.warnings("a")[0]
    assert (site.warnings("b"), site.series("b").values.tolist()) == ([], [40, 80])


FIRST, SECOND = "2026-01-12 06:00,1{0}\n2026-01-12 07:00,2{0}\n", "2026-01-12 08:00,3000{0}\n2026-01-12 09:00,4000{0}\n"


@pytest.mark.parametrize(
    "text",
    [
        f"Unit: kWh\ntime,value\n{FIRST.format('')}\nUnit: Wh\ntime,value\n{SECOND.format('')}",
        f"time,use (kWh)\n{FIRST.format('')}\ntime,use (W)\n{SECOND.format('')}",
        f"time,use,unit\n{FIRST.format(',kWh')}{SECOND.format(',Wh')}",
    ],
)
def test_a_unit_that_changes_midway(text):
    assert rows_of(local(f"Time zone: UTC\n{text}")) == from_hour(6, 1, 2, 3, 4)


def test_blocks_in_two_units_are_joined_only_if_they_share_no_time():
    one, other = f"Unit: kWh\ntime,value\n{FIRST.format('')}\n", "Unit: Wh\ntime,value\n"
    assert "is left out" in local(one + other + SECOND.format(""), column="table 1 column 2").notes[0]
    with pytest.raises(InputError, match="several columns could be meant"):
        local(one + other + FIRST.format(""))


def test_a_nem12_channel_that_changes_its_unit():
    days = (("kWh", 12, "0.25,"), ("WH", 13, "500,"))
    text = "".join(f"200,N1,E1,E1,E1,N1,M1,{unit},30,\n300,202601{day},{each * 48}A\n" for unit, day, each in days)
    assert read(f"100,NEM12\n{text}900\n").values.tolist() == [0.5] * 48 + [1] * 48


@pytest.mark.parametrize("title", ["{}", "Date: {}", "Datum,{}", "Readings for Monday {}"])
@pytest.mark.parametrize("clocks", [("06:00", "07:00"), ("06:00-07:00", "07:00-08:00")])
def test_a_block_for_each_day(title, clocks):
    block = "{}\ntime,kWh\n{},1\n{},2\nTotal,3\n\n"
    series = local("".join(block.format(title.format(day), *clocks) for day in ("2026-01-12", "2026-01-19")))
    assert rows_of(series) == [*from_hour(5), ("2026-01-19T05:00", 1), ("2026-01-19T06:00", 2)]


def test_the_date_of_an_export_is_not_that_of_its_rows():
    with pytest.raises(InputError):
        local("Exported: 2026-01-20\ntime,kWh\n06:00,1\n07:00,2\n")


def test_a_unit_after_the_hours_or_in_a_footer():
    wide = "date," + "".join(f"{hour:02}:00," for hour in range(24)) + "Unit\n2026-01-12," + "500," * 24 + "Wh\n"
    assert local(wide).values.tolist() == [0.5] * 24
    bare = ROWS.replace("kw", "use")
    for footer in ("Note: all values in W", "Unit: W"):
        assert local(f"{bare}\n{footer}\n").values.tolist() == [0.001, 0.002]
    assert local(f"{bare}Total (MWh),0.003\n").unit == ""


def test_numbers_taken_as_hours_name_a_fix_that_works():
    text = "date,period,kWh\n" + "".join(f"2026-01-12,{n},1\n" for n in range(1, 25))
    assert 'call the column "hour"' in local(text).notes[0]
    renamed = local(text.replace("period", "hour"))
    assert (rows_of(renamed), renamed.notes) == (rows_of(local(text)), ())
