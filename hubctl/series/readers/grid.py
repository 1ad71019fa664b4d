"""The rows of a text file or a sheet, one after the other, before anything is known about them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from hubctl.errors import InputError
from hubctl.series.numbers import is_number
from hubctl.series.readers.cells import MAX_COLUMNS, SAMPLE_ROWS, Row, Table, check_size, is_date
from hubctl.series.text import Text

_SEPARATORS = "\t;,|"  # a tie goes to the first: commas are also decimal marks
_MOST_LINES_IN_A_CELL = 100


class Grid:
    """The first rows can be looked at freely. The rest can be read once."""

    def __init__(self, label: str, rows: Iterable[Row], separator: str = "", place: str = "line") -> None:
        self.label, self.separator, self.place = label, separator, place
        self._rest = iter(rows)
        self._first = list(islice(self._rest, SAMPLE_ROWS))
        self.sample = [cells for _, cells in self._first]

    def rows(self, start: int = 0) -> Iterator[Row]:
        return chain(self._first[start:], self._rest)

    def peek(self, start: int, count: int) -> list[Row]:
        """Some rows, which may lie beyond the sample."""
        self._first += islice(self._rest, max(start + count - len(self._first), 0))
        return self._first[start : start + count]

    def where(self, line: int) -> str:
        return f"{self.label}, {self.place} {line}"

    def empty_table(self, header: list[str], above: Iterable[list[str]] = ()) -> Table:
        return Table(self.label, header, above=list(above), separator=self.separator, place=self.place)


def split_rows(text: Text) -> Grid:
    """The rows that are not blank."""
    line_count = text.count("\n")
    check_size(text.label, line_count, 1)
    lines, sample = text.lines(), _sample(text.lines())
    quoted = [line for line in sample if '"' in line]
    if quoted and all(re.fullmatch(r'"(?:[^"]|"")*"[,;]*', line) for line in quoted):
        lines, sample = map(_unquoted, lines), _sample(map(_unquoted, text.lines()))
    separator = _separator(sample[:20] + sample[20::10] + sample[-3:])
    check_size(text.label, line_count + 1, text.count(separator) // (line_count + 1) + 1)
    return Grid(text.label, _rows(lines, separator, text.label), separator)


def _sample(lines: Iterable[str]) -> list[str]:
    return [line[:2000] for line in islice(filter(str.strip, lines), SAMPLE_ROWS)]


def _unquoted(line: str) -> str:
    """A spreadsheet that expected another separator saves each row as one quoted cell."""
    return line.rstrip(",;")[1:-1].replace('""', '"') if line.startswith('"') else line


def _rows(lines: Iterable[str], separator: str, label: str) -> Iterator[Row]:
    line = 1  # where the row at hand begins

    def with_line_ends() -> Iterator[str]:
        for number, text in enumerate(lines, 1):
            if number - line > _MOST_LINES_IN_A_CELL:
                raise csv.Error
            yield text + "\n"

    reader = csv.reader(with_line_ends(), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > line and any(_swallows_a_row(cell, separator) for cell in row):
                raise csv.Error
            if len(row) > MAX_COLUMNS:
                check_size(label, 1, len(row))
            if "".join(row).strip() and not row[0].startswith("```"):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{label}, line {line}: a quote is never closed, or a cell is too long") from None


def _swallows_a_row(cell: str, separator: str) -> bool:
    """Whether a line inside a quoted cell is more likely a row of its own."""
    for line in cell.split("\n")[1:]:
        cells = [part.strip(' "') for part in line[:2000].split(separator)]
        has_time = any(is_date(part) and ":" in part for part in cells)
        if sum(map(_is_value, cells)) > 1 or (has_time and not cells[-1]):
            return True
    return False


def _separator(sample: list[str]) -> str:
    """The one that parts the lines into most numbers and dates."""

    def score(separator: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=separator)) for line in sample if separator in line]
        cells = [cell for row in rows if len(row) > 1 for cell in row[:40]]
        return sum(map(_is_value, cells)), len(rows)

    return max(_SEPARATORS, key=score)


def _is_value(cell: str) -> bool:
    return is_number(cell) or (is_date(cell) and not re.search(r"[;\t|]", cell))
