"""Finds a table's header among titles, notes and rows of units."""

import re
from collections import Counter
from typing import NamedTuple

from hubctl.errors import InputError
from hubctl.series.numbers import is_blank, is_number
from hubctl.series.readers.cells import is_date, words
from hubctl.series.readers.time_notes import is_about_times
from hubctl.series.text import MAX_NAME
from hubctl.series.units import parse_unit

_TIME_NAMES = {"time", "timestamp", "date", "datetime", "datum", "tijd", "zeit", "start", "end"}
_NARROW = str.maketrans("\uff08\uff09\uff3b\uff3d\u00a0\n", "()[]  ")


class Heading(NamedTuple):
    names: list[str]
    above: list[list[str]]
    written: list[list[str]]  # the header's own rows

    @property
    def row_count(self) -> int:
        return len(self.above) + len(self.written)


def find_heading(rows: list[list[str]], label: str) -> Heading:
    """Of the first rows of a file."""
    if not rows:
        raise InputError(f"{label}: is empty")
    first = _first_data_row(rows)
    if first == len(rows) and len(rows[-1]) < 2:
        raise InputError(f"{label}: holds no table")
    if first == len(rows):
        return Heading(_names(rows[-1]), rows[:-1], rows[-1:])
    if heading := heading_above(rows[:first], rows[first]):
        return heading
    if first and filled_count(rows[first - 1]) >= filled_count(rows[first]):
        top = 0 if any(map(is_date, rows[first - 1])) else first - 1  # some of its names are numbers
        if not any(map(is_date, rows[top])):
            return _heading_at(top, rows, rows[first])
    first = next((row for row in range(first) if filled_count(rows[row]) > 1), first)
    return Heading(_names([""] * max(map(len, rows))), rows[:first], [])


def heading_above(rows: list[list[str]], data: list[str]) -> Heading | None:
    """The last header among the rows before a row of data."""
    top = next((row for row in reversed(range(len(rows))) if _is_header(rows[row], data)), None)
    return None if top is None else _heading_at(top, rows, data)


def _heading_at(top: int, rows: list[list[str]], data: list[str]) -> Heading:
    names = list(map(_trimmed, rows[top]))
    if top and _is_units(names, rows[top - 1], data):
        pairs = zip(rows[top - 1], names + [""] * len(rows[top - 1]), strict=False)
        return Heading(_names([_with_unit(*pair) for pair in pairs]), rows[: top - 1], rows[top - 1 : top + 1])
    return Heading(_names(names), rows[:top], [rows[top]])


def _trimmed(name: str) -> str:
    return name.strip().lstrip("#").strip().translate(_NARROW)[:MAX_NAME]


def _names(cells: list[str]) -> list[str]:
    return [_trimmed(cell) or f"column {number}" for number, cell in enumerate(cells, 1)]


def filled_count(row: list[str]) -> int:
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
            weights[shape] += filled_count(row) * (1 if dated is None else 3 if filled_count(row) > 1 else 2)
    if weights:
        usual = weights.most_common(1)[0][0]
        # Details above a table may have its shape, but not a header as wide as its own.
        widths = [filled_count(row) * (not shape) for row, shape in zip(sample, shapes, strict=True)]
        top = widths.index(max(widths))
        is_dated = any(map(is_date, sample[shapes.index(usual)]))
        return shapes.index(usual, top if usual in shapes[top:] and not is_dated else 0)
    widest = max(map(filled_count, sample))
    return next(index for index, row in enumerate(sample) if filled_count(row) == widest) + 1


def _is_header(row: list[str], data: list[str]) -> bool:
    spans = len(row) > 1 or len(data) == 1
    return spans and not any(is_number(cell) or is_date(cell) for cell in row)


def _is_units(names: list[str], above: list[str], data: list[str]) -> bool:
    """Whether a supposed header is a row of units under the real one."""
    if words(names[0]) & _TIME_NAMES and is_about_times(above):  # as "Time zone,UTC" is above "Time,kWh"
        return False
    units = [name for name, cell in zip(names, data, strict=False) if is_number(cell) and not is_blank(name)]
    looks = r"[\[(].*|\S*/\S*" + (r"|.{1,3}" if filled_count(above) > filled_count(names) else "")
    stated = [bool(parse_unit(unit) or re.fullmatch(looks, unit)) for unit in units]
    return (
        _is_header(above, data) and filled_count(above) >= max(2, filled_count(names)) and sum(stated) * 2 >= len(units)
    )


def _with_unit(name: str, unit: str) -> str:
    return name.strip() if is_blank(unit) else f"{name.strip()} [{unit.strip('[]()')}]"
