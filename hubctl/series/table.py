"""Any ordinary table: finds the separator, the header and the rows among titles, notes and blank lines."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Self

from hubctl.errors import InputError
from hubctl.series.numbers import decimal_mark, is_blank, is_number, parse_numbers
from hubctl.series.text import MAX_FILE_BYTES, decode, read_bytes, shown
from hubctl.series.timegrid import Floats
from hubctl.series.units import parse_unit

MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 25_000_000
MAX_NESTING = 32

_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")  # zip and xlsx, gzip, old Excel
_SEPARATORS = "\t;,|"  # a tie goes to the first: commas are also decimal marks
_SAMPLE_ROWS = 150
_NARROW = str.maketrans("\uff08\uff09\uff3b\uff3d\u00a0\n", "()[]  ")
_DATE = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )?(?:\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}(?![\d,])|\d{4}年"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?:[T: ]?\d{2,6}(?:Z|[-+][\d:]+)?)?$|(?:19|20)\d{6}[ T]\d\d?:"
    r"|\d\d?(?:\.|st|nd|rd|th)?[- ][^\W\d]{3,10}\.?[- ]\d\d|[^\W\d]{3,10}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})"
)


@dataclass
class Table:
    label: str
    header: list[str]
    rows: list[list[str]]  # each as long as the header
    lines: list[int]  # the number of each row in the file
    above: list[list[str]] = field(default_factory=list)  # the rows before the header
    separator: str = ""  # empty where numbers were not saved as text
    place: str = "line"

    def where(self, row: int) -> str:
        return f"{self.label}, {self.place} {self.lines[row]}"

    def find(self, *names: str) -> int | None:
        """The first column with one of these names, whatever its case, spaces and punctuation."""
        keys = {plain(name) for name in names}
        return next((index for index, name in enumerate(self.header) if plain(name) in keys), None)

    def cells(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.rows]

    def sample(self, column: int, count: int = 20) -> list[str]:
        """The first cells of a column that are not blank."""
        return list(islice((row[column].strip() for row in self.rows if not is_blank(row[column])), count))

    def numbers(self, column: int, decimal: str | None = None) -> Floats:
        """A column's numbers, NaN for blanks, or an InputError that names the line."""
        cells = self.cells(column)
        return parse_numbers(cells, self.where, decimal or self.decimal_mark(cells))

    def decimal_mark(self, cells: list[str]) -> str | None:
        """What a column shows its decimal mark to be, or else the other columns, or else the separator."""
        if not self.separator:
            return decimal_mark(cell for cell in cells if "," in cell) or "."
        others = (cell for row in self.rows[:_SAMPLE_ROWS] for cell in row if not is_date(cell))
        if mark := decimal_mark(cells) or decimal_mark(others):
            return mark
        if any("," in cell for cell in cells):
            return "," if self.separator == ";" else None
        return "." if self.separator == "," else None

    def keeping(self, rows: list[int]) -> Self:
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])


def read_table(path: Path, sheet: str | None = None) -> Table:
    """The table in a CSV, TSV or xlsx file, with every cell trimmed."""
    content = unpacked(read_bytes(path, MAX_FILE_BYTES), str(path), sheet)
    table = with_header(content if isinstance(content, Table) else split_rows(content, str(path)))
    return replace(table, rows=[[cell.strip() for cell in row] for row in table.rows])


def unpacked(content: bytes, label: str, sheet: str | None) -> str | Table:
    """The text of a file, zipped or not, or the rows of a workbook."""
    if content.startswith(_PACKED):
        from hubctl.series.readers.packed import unpack

        return unpack(content, label, sheet)
    return decode(content, label)


def plain(name: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKC", name[:200]).casefold() if letter.isalnum())


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell.strip()))


def check_size(label: str, rows: int, columns: int) -> None:
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{label}: more than the limit of {limit:,} {what}; export a smaller part")


def split_rows(text: str, label: str) -> Table:
    """The rows that are not blank, as a table that has no header yet."""
    check_size(label, text.count("\n"), 1)
    lines = text.split("\n")
    sample = [line[:2000] for line in islice(filter(str.strip, lines), _SAMPLE_ROWS)]
    if sample and all(re.fullmatch(r'"(?:[^"]|"")*"[,;]*', line) for line in sample if '"' in line):
        # A spreadsheet that expected another separator saves each row as one quoted cell.
        lines = [line.rstrip(",;")[1:-1].replace('""', '"') if '"' in line[:1] else line for line in lines]
        sample = [line[:2000] for line in islice(filter(str.strip, lines), _SAMPLE_ROWS)]
    separator = _separator(sample[:20] + sample[20::10] + sample[-3:])
    check_size(label, 1, max(line.count(separator) for line in lines))
    check_size(label, len(lines), text.count(separator) // len(lines) + 1)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, numbers, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num > line and any(map(_holds_a_row, lines[line : reader.line_num])):
                raise csv.Error
            if "".join(row).strip() and not row[0].startswith("```"):
                rows.append(row)
                numbers.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{label}, line {line}: a quote is never closed, or a cell is too long") from None
    return Table(label, [], rows, numbers, separator=separator)


def _holds_a_row(line: str) -> bool:
    """Whether a line inside a quoted cell is more likely a row of its own."""
    cells = re.split(r'[\t;,|"]', line[:2000])
    return len(cells) > 1 and (any(map(is_date, cells)) or sum(map(is_number, cells)) > 1)


def _separator(sample: list[str]) -> str:
    """The one that parts the lines into most numbers and dates."""

    def score(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator)) for line in sample if separator in line]
        cells = [cell for row in rows if len(row) > 1 for cell in row[:40]]
        return sum(map(_is_value, cells)), len(rows)

    return max(_SEPARATORS, key=score)


def _is_value(cell: str) -> bool:
    return is_number(cell) or (is_date(cell) and not re.search(r"[;\t|]", cell))


def with_header(grid: Table) -> Table:
    """Part the rows into what is above the header, the header and the data."""
    rows = grid.rows
    if not rows:
        raise InputError(f"{grid.label}: is empty")
    first = _first_data_row(rows[:_SAMPLE_ROWS])
    if first == len(rows) and len(rows[-1]) < 2:
        raise InputError(f"{grid.label}: holds no table")
    if first == len(rows):
        return replace(grid, header=rows[-1], rows=[], lines=[], above=rows[:-1])
    top = next((row for row in reversed(range(first)) if _is_header(rows[row], rows[first])), None)
    if top is None and first and _filled(rows[first - 1]) >= _filled(rows[first]):
        top = 0 if any(map(is_date, rows[first - 1])) else first - 1  # some of its names are numbers
        top = None if any(map(is_date, rows[top])) else top
    if top is None:
        first = next((row for row in range(first) if _filled(rows[row]) > 1), first)
        names, top, start = [""] * max(map(len, rows)), first, first
    else:
        names, start = [name.strip().lstrip("#").strip().translate(_NARROW) for name in rows[top]], top + 1
        if top and _is_units(names, rows[top - 1], rows[first]):
            top -= 1
            names = [_with_unit(*pair) for pair in zip(rows[top], names + [""] * len(rows[top]), strict=False)]
    header = [name or f"column {number}" for number, name in enumerate(names, 1)]
    check_size(grid.label, len(rows), len(header))
    table = replace(grid, header=header, rows=rows[start:], lines=grid.lines[start:], above=rows[:top])
    data = [n for n, row in enumerate(table.rows) if not row[0].startswith("# ") and row != rows[top]]
    if len(data) < len(table.rows) and top < start:
        table = table.keeping(data)
    _even_out(table)
    return table


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _first_data_row(sample: list[list[str]]) -> int:
    """The first row of the commonest shape. Rows with a date count for more than rows of mere numbers."""
    shapes, weights = [], Counter[object]()
    for row in sample:
        dated = next((index for index, cell in enumerate(row[:40]) if is_date(cell)), None)
        if dated is None:
            shape: object = tuple(index for index, cell in enumerate(row[:40]) if is_number(cell))
        else:
            shape = (dated, re.sub(r"[^\W_]+", "9", row[dated].strip()[:30]), len(row) > 1)
        shapes.append(shape)
        if shape:
            weights[shape] += _filled(row) * (1 if dated is None else 3 if _filled(row) > 1 else 2)
    if weights:
        usual = weights.most_common(1)[0][0]
        # Details above a table may have its shape, but not a header as wide as its own.
        widths = [_filled(row) * (not shape) for row, shape in zip(sample, shapes, strict=True)]
        top = widths.index(max(widths))
        is_dated = any(map(is_date, sample[shapes.index(usual)]))
        return shapes.index(usual, top if usual in shapes[top:] and not is_dated else 0)
    widest = max(map(_filled, sample))
    return next(index for index, row in enumerate(sample) if _filled(row) == widest) + 1


def _is_header(row: list[str], data: list[str]) -> bool:
    spans = len(row) > 1 or len(data) == 1
    return spans and not any(is_number(cell) or is_date(cell) for cell in row)


def _is_units(names: list[str], above: list[str], data: list[str]) -> bool:
    """Whether a supposed header is a row of units under the real one."""
    units = [name for name, cell in zip(names, data, strict=False) if is_number(cell) and not is_blank(name)]
    looks = r"[\[(].*|\S*/\S*" + (r"|.{1,3}" if _filled(above) > _filled(names) else "")
    stated = [bool(parse_unit(unit) or re.fullmatch(looks, unit)) for unit in units]
    return _is_header(above, data) and _filled(above) >= max(2, _filled(names)) and sum(stated) * 2 >= len(units)


def _with_unit(name: str, unit: str) -> str:
    return name.strip() if is_blank(unit) else f"{name.strip()} [{unit.strip('[]()')}]"


def _even_out(table: Table) -> None:
    width = len(table.header)
    for index, row in enumerate(table.rows):
        if len(row) != width:
            if any(map(is_number, row[width:])):
                raise InputError(
                    f"{table.where(index)}: {shown(table.separator.join(row), 60)} has more cells than the "
                    "header; name every column, and quote numbers that hold the separator"
                )
            row[:] = row[:width] + [""] * (width - len(row))
