"""A table of cells as they are written, and its limits."""

import re
import unicodedata
from array import array
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, islice, repeat, zip_longest
from typing import Self

from hubctl.errors import InputError
from hubctl.series.compact import BATCH_BYTES, OBJECT_BYTES, Compact
from hubctl.series.numbers import decimal_mark, is_blank, parse_numbers
from hubctl.series.text import MAX_NAME
from hubctl.series.timegrid import Floats, Mask

MAX_ROWS = 2_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 25_000_000
MAX_NESTING = 32
MAX_TABLES = 200
SAMPLE_ROWS = 150

_DATE = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )?(?:\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}(?![\d,])|\d{4}年"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?:[T: ]?\d{2,6}(?:Z|[-+][\d:]+)?)?$|(?:19|20)\d{6}[ T]\d\d?:"
    r"|\d\d?(?:\.|st|nd|rd|th)?[- ][^\W\d]{3,10}\.?[- ]\d\d|[^\W\d]{3,10}\.? \d\d?(?:st|nd|rd|th)?,? \d{4})"
)


Row = tuple[int, list[str]]
"""A row's number in its file, and its cells."""


@dataclass
class Table:
    label: str
    header: list[str]
    columns: list[Compact[str]] = field(default_factory=list)  # of trimmed cells
    lines: Sequence[int] = ()  # the number of each row in the file
    above: list[list[str]] = field(default_factory=list)  # the rows before the header
    below: list[list[str]] = field(default_factory=list)  # the rows after the data
    separator: str = ""  # empty where numbers were not saved as text
    place: str = "line"

    @property
    def row_count(self) -> int:
        return len(self.lines)

    @cached_property
    def rows(self) -> list[list[str]]:
        """All cells at once, which only a small table can afford."""
        return list(self.each_row())

    def each_row(self) -> Iterator[list[str]]:
        return map(list, zip(*self.columns, strict=True))

    def where(self, row: int) -> str:
        return f"{self.label}, {self.place} {self.lines[row]}"

    def find(self, *names: str) -> int | None:
        """The first column with one of these names, whatever its case, spaces and punctuation."""
        keys = {plain(name) for name in names}
        return next((index for index, name in enumerate(self.header) if plain(name) in keys), None)

    def cells(self, column: int) -> Compact[str]:
        return self.columns[column]

    def sample(self, column: int, count: int = 20) -> list[str]:
        """The first cells of a column that are not blank."""
        return list(islice((cell for cell in self.columns[column] if not is_blank(cell)), count))

    def numbers(self, column: int, decimal: str | None = None) -> Floats:
        """A column's numbers, NaN for blanks, or an InputError that names the line."""
        cells = self.cells(column)
        return parse_numbers(cells, self.where, decimal or self.decimal_mark(cells))

    def decimal_mark(self, cells: Sequence[str]) -> str | None:
        """What a column shows its decimal mark to be, or else the other columns, or else the separator."""
        if not self.separator:
            return decimal_mark(cell for cell in cells if "," in cell) or "."
        others = (cell for row in islice(self.each_row(), SAMPLE_ROWS) for cell in row if not is_date(cell))
        if mark := decimal_mark(cells) or decimal_mark(others):
            return mark
        if any("," in cell for cell in cells):
            return "," if self.separator == ";" else None
        return "." if self.separator == "," else None

    def keeping(self, kept: Mask) -> Self:
        columns = []
        for column in self.columns:
            columns.append(Compact[str]())
            flags = iter(kept.tobytes())
            for batch in column.batches():
                columns[-1].add_batch(list(compress(batch, islice(flags, len(batch)))))
        return replace(self, columns=columns, lines=array("i", compress(self.lines, kept.tobytes())))


class Tables:
    """Fills tables row by row. Rows with the same key share a table, whose header may grow meanwhile."""

    def __init__(self) -> None:
        self._tables: dict[Hashable, Table] = {}
        self._lines: dict[Hashable, array[int]] = {}
        self._waiting: dict[Hashable, list[list[str]]] = {}
        self._waiting_bytes = 0

    def begin(self, key: Hashable, empty: Table) -> None:
        """Does nothing if the key has a table already."""
        if key not in self._tables:
            if len(self._tables) == MAX_TABLES:
                raise InputError(f"{empty.label}: more than the limit of {MAX_TABLES} tables or lists")
            self._lines[key], self._waiting[key] = array("i"), []
            self._tables[key] = replace(empty, columns=[], lines=self._lines[key])

    def add(self, key: Hashable, cells: list[str], line: int = 0) -> None:
        """A short row is filled up with blanks. Without `line`, rows are numbered in turn."""
        lines = self._lines[key]
        lines.append(line or len(lines) + 1)
        self._waiting[key].append(cells)
        self._waiting_bytes += len("".join(cells)) + OBJECT_BYTES * (len(cells) + 1)
        if self._waiting_bytes > BATCH_BYTES * (1 + len(cells) // 150):  # so that a wide table's batches are not tiny
            self._pack()

    def finish(self) -> dict[Hashable, Table]:
        self._pack()
        return self._tables

    def _pack(self) -> None:
        row_count = sum(map(len, self._lines.values()))
        for key, table in self._tables.items():
            rows, width = self._waiting[key], len(table.header)
            check_size(table.label, row_count, 1)
            check_size(table.label, table.row_count, width)
            while len(table.columns) < width:
                table.columns.append(Compact(repeat("", table.row_count - len(rows))))
            for column, cells in zip_longest(table.columns, islice(zip_longest(*rows, fillvalue=""), width)):
                column.add_batch(list(map(str.strip, cells)) if cells else [""] * len(rows))
            rows.clear()
        self._waiting_bytes = 0


def filled(empty: Table, rows: Iterable[Row]) -> Table:
    """One table, with these rows. Its header may grow while they are made."""
    tables = Tables()
    tables.begin(0, empty)
    for line, cells in rows:
        tables.add(0, cells, line)
    return tables.finish()[0]


def plain(name: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKC", name[:MAX_NAME]).casefold() if letter.isalnum())


def words(name: str) -> set[str]:
    """Also of "startTime" and "INTERVALENDTIME"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:MAX_NAME]).lower()
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(start|end)(?=time|date)", r" \1 ", spaced)))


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
