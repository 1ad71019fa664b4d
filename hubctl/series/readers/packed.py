"""Workbooks and compressed files, unpacked no further than the limit on file size."""

import io
import warnings
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, TYPE_CHECKING, Any

from hubctl.errors import InputError
from hubctl.series.compact import OBJECT_BYTES, Compact
from hubctl.series.readers.cells import Row, check_size, plain
from hubctl.series.readers.grid import Grid
from hubctl.series.text import MAX_FILE_BYTES, Text, fix, listed, shown, size_text

if TYPE_CHECKING:
    import zipfile

_MAX_WORKBOOK_BYTES = 3 * MAX_FILE_BYTES  # its XML is far wordier than CSV
_MAX_TEXTS_BYTES = 25_000_000  # a workbook's texts and styles are held in memory whole
_MAX_STYLES_BYTES = 3_000_000
_PIECE_BYTES = 1 << 20


def unpacked(content: bytes, label: str, sheet: str | None) -> Text | Grid:
    """The text of a file, zipped or not, or the rows of a workbook."""
    if content.startswith(b"\x1f\x8b"):
        return Text(_gunzip(content, label), label)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label}: is an old or password-protected Excel file; save it as CSV or xlsx")
    if not content.startswith(b"PK\x03\x04"):
        return Text(content, label)
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _from_archive(archive, content, label, sheet)
    except InputError:
        raise
    except Exception as error:  # zipfile and openpyxl raise many kinds on a damaged file
        raise InputError(f"{label}: is damaged ({type(error).__name__}); download or save it again") from None


def _gunzip(content: bytes, label: str) -> bytes:
    import gzip

    try:
        return _read_out(gzip.GzipFile(fileobj=io.BytesIO(content)), label)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{label}: is damaged or cut short; download it again") from None


def _read_out(packed: IO[bytes] | io.BufferedIOBase, label: str) -> bytes:
    inner = io.BytesIO()
    while piece := packed.read(_PIECE_BYTES):
        inner.write(piece)
        _check_unpacked(inner.tell(), MAX_FILE_BYTES, label)
    return inner.getvalue()


def _check_unpacked(size_bytes: int, limit_bytes: int, label: str) -> None:
    if size_bytes > limit_bytes:
        raise InputError(f"{label}: unpacks to more than the limit of {size_text(limit_bytes)}")


def _from_archive(archive: "zipfile.ZipFile", content: bytes, label: str, sheet: str | None) -> Text | Grid:
    members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
    names = [member.filename for member in members]
    if "xl/workbook.xml" in names:
        _check_unpacked(sum(member.file_size for member in members), _MAX_WORKBOOK_BYTES, label)
        for member in members:
            if member.filename.endswith((".xml", ".rels")):
                _check_part(archive, member, label)
        return _workbook(content, label, sheet)
    if "content.xml" in names:
        raise InputError(f"{label}: is an OpenDocument file; save it as CSV or xlsx")
    if len(members) != 1:
        raise InputError(f"{label}: holds {len(names)} files ({listed(names, 5)}); unzip it and name one")
    _check_unpacked(members[0].file_size, MAX_FILE_BYTES, label)
    with archive.open(members[0]) as part:
        return Text(_read_out(part, label), label)


def _check_part(archive: "zipfile.ZipFile", member: "zipfile.ZipInfo", label: str) -> None:
    name = member.filename.lower()
    if "sharedstrings" in name:
        _check_unpacked(member.file_size, _MAX_TEXTS_BYTES, f"{label}: its list of texts")
    elif name.endswith(("styles.xml", "workbook.xml", "types].xml", ".rels")):
        _check_unpacked(member.file_size, _MAX_STYLES_BYTES, f"{label}: its {name.rpartition('/')[2][:30]}")
    with archive.open(member) as part:
        tail = b""
        while piece := part.read(_PIECE_BYTES):
            if b"<!DOCTYPE" in (tail + piece).replace(b"\0", b""):
                raise InputError(f"{label}: declares XML entities, which are not read")
            tail = piece[-40:]


def _workbook(content: bytes, label: str, sheet: str | None) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{label}: reading xlsx needs openpyxl, hubctl's xlsx extra; or save it as CSV") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets if not sheet or plain(page.title) == plain(sheet)}
        pages = {sheet: pages[sheet]} if sheet in pages else pages
        sheets = {title: rows for title, page in pages.items() if (rows := Compact.of_sized(_rows(page, label)))}
    if len(sheets) > 1:  # a sheet of notes holds no numbers
        sheets = {title: rows for title, rows in sheets.items() if _has_numbers(rows)} or sheets
    if not sheets and sheet:
        names = listed(book.sheetnames)
        raise InputError(f"{label}: no sheet {shown(sheet)} holds data, of {names}; remove the setting sheet (--sheet)")
    if not sheets:
        raise InputError(f"{label}: is empty")
    if len(sheets) > 1:
        longest = max(sheets, key=lambda title: len(sheets[title]))
        raise InputError(f"{label}: several sheets hold data; {fix('sheet', longest)}, or another of {listed(sheets)}")
    rows = next(iter(sheets.values()))
    width = max(len(cells) for _, cells in rows)
    check_size(label, len(rows), width)
    return Grid(label, ((number, cells + [""] * (width - len(cells))) for number, cells in rows), place="row")


def _has_numbers(rows: Compact[Row]) -> bool:
    return sum(any(cell.lstrip("-")[:1].isdigit() for cell in cells) for _, cells in islice(rows, 100)) > 1


def _rows(page: Any, label: str) -> Iterator[tuple[Row, int]]:
    """The rows that are not blank, each with its size in memory."""
    page.reset_dimensions()  # the stated size of a sheet is often wrong
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        check_size(label, number, len(values))
        cells = [_text(value) for value in values]
        if text := "".join(cells).strip():
            yield (number, cells), len(text) + OBJECT_BYTES * (len(cells) + 2)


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
