"""Workbooks and compressed files, unpacked no further than the limit on file size."""

import gzip
import io
import warnings
import zipfile
import zlib
from datetime import datetime, time, timedelta
from typing import Any

from hubctl.errors import InputError
from hubctl.series.table import Table, check_size, plain
from hubctl.series.text import MAX_FILE_BYTES, decode, fix, listed, size_text

_MAX_WORKBOOK_BYTES = 3 * MAX_FILE_BYTES  # its XML is far wordier than CSV


def unpack(content: bytes, label: str, sheet: str | None) -> str | Table:
    if content.startswith(b"\x1f\x8b"):
        return decode(_gunzip(content, label), label)
    if not content.startswith(b"PK"):
        raise InputError(f"{label}: is an old or password-protected Excel file; save it as CSV or xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _from_archive(archive, content, label, sheet)
    except InputError:
        raise
    except Exception as error:  # zipfile and openpyxl raise many kinds on a damaged file
        raise InputError(f"{label}: is damaged ({type(error).__name__}); download or save it again") from None


def _gunzip(content: bytes, label: str) -> bytes:
    try:
        inner = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{label}: is damaged or cut short; download it again") from None
    _check_unpacked(len(inner), MAX_FILE_BYTES, label)
    return inner


def _check_unpacked(size_bytes: int, limit_bytes: int, label: str) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"{label}: unpacks to more than the limit of {size_text(limit_bytes)}")


def _from_archive(archive: zipfile.ZipFile, content: bytes, label: str, sheet: str | None) -> str | Table:
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
    names = [member.filename for member in members]
    if "xl/workbook.xml" in names:
        _check_unpacked(sum(member.file_size for member in members), _MAX_WORKBOOK_BYTES, label)
        for member in members:
            if member.filename.endswith((".xml", ".rels")):
                with archive.open(member) as part:
                    if b"<!DOCTYPE" in part.read(member.file_size).replace(b"\0", b""):
                        raise InputError(f"{label}: declares XML entities, which are not read")
        return _workbook(content, label, sheet)
    if "content.xml" in names:
        raise InputError(f"{label}: is an OpenDocument file; save it as CSV or xlsx")
    if len(members) != 1:
        raise InputError(f"{label}: holds {len(names)} files ({listed(names, 5)}); unzip it and name one")
    _check_unpacked(members[0].file_size, MAX_FILE_BYTES, label)
    with archive.open(members[0]) as part:
        return decode(part.read(members[0].file_size), label)


def _workbook(content: bytes, label: str, sheet: str | None) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{label}: reading xlsx needs openpyxl, hubctl's xlsx extra; or save it as CSV") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets if not sheet or plain(page.title) == plain(sheet)}
        tables = {title: table for title, page in pages.items() if (table := _rows(page, label)).rows}
    if len(tables) > 1:  # a sheet of notes holds no numbers
        tables = {title: table for title, table in tables.items() if _has_numbers(table)} or tables
    if len(tables) != 1:
        names = list(tables) or book.sheetnames
        what = "several sheets hold data" if tables else "the sheet is missing or empty"
        raise InputError(f"{label}: {what}; {fix('sheet', names[0])} to one of {listed(names)}")
    return next(iter(tables.values()))


def _has_numbers(table: Table) -> bool:
    return sum(any(cell.lstrip("-")[:1].isdigit() for cell in row) for row in table.rows[:100]) > 1


def _rows(page: Any, label: str) -> Table:
    table = Table(label, [], [], [], place="row")
    page.reset_dimensions()  # the stated size of a sheet is often wrong
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        check_size(label, number, len(values))
        row = [_text(value) for value in values]
        if "".join(row).strip():
            table.rows.append(row)
            table.lines.append(number)
    width = max(map(len, table.rows), default=0)
    check_size(label, len(table.rows), width)
    for row in table.rows:
        row += [""] * (width - len(row))
    return table


def _text(value: object) -> str:
    """Times are fractions of a day in a workbook, so they are rounded to the second."""
    if isinstance(value, datetime):
        return f"{value + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6)
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None else str(value)
