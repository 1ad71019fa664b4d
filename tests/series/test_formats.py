import csv
import gzip
import io
import json
import re
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pytest

from hubctl.errors import InputError
from hubctl.series.files import Files
from hubctl.series.source import Reading
from hubctl.series.text import MAX_FILE_BYTES
from tests.series.helpers import read, rows_of, tidy
from tests.series.samples import SAMPLES, T10, T11, TABLES, UNIX10, a44, auction, hours
from tests.series.test_real_formats import listed_readings, read_listed


@pytest.mark.parametrize("name", SAMPLES)
def test_each_publisher(name):
    content, settings, unit, rows = SAMPLES[name]
    series = read(content, **settings)
    assert (series.format, series.unit, rows_of(series)) == (name, unit, rows)


def resaved(text, separator, decimal, dates):
    """As a spreadsheet saves it: its own separator, decimal mark and dates, and rows of equal length."""
    theirs = ";" if ";" in text.partition("\n")[0] and "Datum" in text.title()[:9] else ","
    rows = list(csv.reader(io.StringIO(text), delimiter=theirs))

    def shown(cell):
        if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d(:00)?", cell):
            return datetime.fromisoformat(cell).strftime(dates)
        plain = cell.replace(".", "").replace(",", ".") if theirs == ";" else cell.strip()
        is_number = re.fullmatch(r"-?\d+(\.\d+)?", plain) and (theirs == "," or "," in cell)
        return f"{float(plain):.15g}".replace(".", decimal) if is_number else cell

    out, width = io.StringIO(), max(map(len, rows))
    csv.writer(out, delimiter=separator).writerows([*map(shown, row), *[""] * (width - len(row))] for row in rows)
    return out.getvalue()


RESAVES = {
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel in German": lambda text: resaved(text, ";", ",", "%d.%m.%Y %H:%M").encode("cp1252", "replace"),
    "Unicode text": lambda text: resaved(text, "\t", ".", "%d %b %Y %I:%M %p").encode("utf-16"),
}


@pytest.mark.parametrize("how", RESAVES)
@pytest.mark.parametrize("name", sorted(TABLES.keys() - {"SMARD CSV"}))  # whose 1.000 is there to be ambiguous
def test_resaving_changes_nothing(name, how):
    content, settings, unit, rows = TABLES[name]
    series = read(RESAVES[how](content), **settings)
    assert (series.unit, rows_of(series)) == (unit, rows)


@pytest.mark.parametrize("how", RESAVES)
def test_resaving_real_files_changes_nothing(shared, tmp_path, how):
    for file, (_, name, *_, unit, _, _) in {cells[0]: cells for cells in listed_readings(shared)}.items():
        path, is_table = shared / "data/formats" / file, not file.endswith((".json", ".xml"))
        text = path.read_text("utf-8-sig")
        (tmp_path / file).write_bytes(RESAVES[how](text) if is_table or how == "Notepad" else text.encode("utf-16"))
        before, after = read_listed(path, name, unit), read_listed(tmp_path / file, name, unit)
        assert (after.unit, after.kind, after.starts.tolist()) == (
            before.unit,
            before.kind,
            before.starts.tolist(),
        )
        np.testing.assert_allclose(after.values, before.values, 1e-12, err_msg=file)


@pytest.mark.parametrize(
    "document",
    [
        [{"time": T10, "load_kw": 1}, {"time": T11, "load_kw": "2"}],
        {"unit": "kW", "rows": [[T10, 1], [T11, 2]]},
        {"t": [UNIX10, UNIX10 + 3600], "load_w": [1000, 2000], "tags": ["a"]},
        {"load_kw": {T10: 1, T11: 2}},
        {"load_kw": {str(UNIX10 * 1000): 1, str(UNIX10 * 1000 + 3600000): 2}},
        {"columns": ["load_kw"], "index": [T10, T11], "data": [[1], [2]]},
        [{"day": "2026-01-15", "hours": [{"start": t, "load": {"kw": v}}]} for t, v in ((T10, 1), (T11, 2))],
        [
            [
                {"state": v, "last_changed": t, "attributes": {"unit_of_measurement": "kW"}}
                for t, v in ((T10, 1), (T11, 2))
            ]
        ],
    ],
)
def test_any_shape_of_json(document):
    series = read(json.dumps(document))
    assert (series.unit, rows_of(series)) == ("kW", hours(1, 2))


def test_json_lines_and_several_lists():
    assert rows_of(read(f'{{"time": "{T10}", "kw": 1}}\n{{"time": "{T11}", "kw": 2}}\n')) == hours(1, 2)
    both = json.dumps({side: [{"time": T10, "price": v, "unit": "ct/kWh"}] for side, v in (("buy", 30), ("sell", 5))})
    assert rows_of(read(both, column="sell.price")) == hours(0.05)
    with pytest.raises(InputError, match=r"'buy\.price', 'sell\.price'"):
        read(both)


@pytest.mark.parametrize(("year", "expected"), [(2024, [0.05]), (2026, [0.01] * 4)])
def test_of_two_resolutions_the_coupled_auction_is_kept(year, expected):
    span = f"{year}-01-15T10:00Z", f"{year}-01-15T11:00Z"
    document = a44(auction(*span, "PT15M", [(1, 10)], "A03"), auction(*span, "PT60M", [(1, 50)]))
    assert read(document).values.tolist() == expected


def test_a_position_left_out_of_a_full_curve_is_blank():
    series = read(a44(auction("2026-01-15T10:00Z", "2026-01-15T13:00Z", "PT60M", [(1, 10), (3, 30)])))
    assert np.isnan(series.values).tolist() == [False, True, False]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(content)
    return content.getvalue()


def test_workbooks():
    day = datetime.fromisoformat("2026-01-15")
    rows = [
        ["Meter export"],
        [],
        ["Date", "Time", "Load (kW)"],
        [day, time(10), 1.234],
        [day, time(10, 59, 59, 999000), 2],
    ]
    assert rows_of(read(workbook(notes=[["hello"]], data=rows), timezone="UTC")) == hours(1.234, 2)
    with pytest.raises(InputError, match=r"several sheets.*'a', 'b'"):
        read(workbook(a=rows, b=rows))
    assert rows_of(read(workbook(a=rows[:-1], b=rows), timezone="UTC", sheet="B")) == hours(1.234, 2)


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_compressed_files():
    text = tidy(T10, [1, 2])
    assert rows_of(read(zipped(a=text))) == rows_of(read(gzip.compress(text.encode()))) == hours(1, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,price\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "save it as CSV or xlsx"),
        (zipped(a="1", b="2"), "unzip it"),
        (zipped(a="1")[:40], "damaged"),
        (zipped(**{"xl/workbook.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "entities"),
        (
            '<!DOCTYPE a [<!ENTITY b "c">]><Publication_MarketDocument>&b;</Publication_MarketDocument>',
            "entities",
        ),
        ("<!DOCTYPE html><html>Please log in", "a web page"),
        ("<a>" * 40, "limit of 32 levels"),
        ("[" * 40 + "]" * 40, "limit of 32 levels"),
        ("[" * 100_000, "limit of 32 levels"),
        ('{"a": [1, 2', "line 1: broken JSON"),
        ('{"a": 1}', "no list of times"),
        ("\n" * 2_000_001, "limit of 2,000,000 rows"),
        ("a," * 1001, "limit of 1,000 columns"),
        (
            a44(auction("1971-01-01T00:00Z", "2100-01-01T00:00Z", "PT1M", [(1, 1)], "A03")),
            "limit of 2,000,000",
        ),
        (f'time,kw,note\n{T10},1,"oops\n{T11},2,\n', "line 2: a quote is never closed"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_huge_file_is_refused_unread_and_so_is_one_that_unpacks_to_it(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        Files().read(tmp_path / "huge.csv", Reading())
    monkeypatch.setattr("hubctl.series.readers.packed.MAX_FILE_BYTES", 1000)
    for content in (gzip.compress(bytes(2000)), zipped(a="0" * 2000)):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(content)
