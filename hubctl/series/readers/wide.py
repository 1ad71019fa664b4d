"""Tables with a column for each hour or slot of the day, or for each day, turned into a row for each value."""

import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.numbers import is_blank, is_number
from hubctl.series.readers.blocks import is_total
from hubctl.series.readers.cells import Row, filled, is_date
from hubctl.series.readers.grid import Grid
from hubctl.series.readers.layout import Column, Layout, Part
from hubctl.series.readers.preamble import subject_of_unit
from hubctl.series.readers.slots import length_of_slots, slot_number
from hubctl.series.readers.stamps import is_serial
from hubctl.series.text import MAX_NAME
from hubctl.series.units import parse_unit, unit_in

_VALUE = "value"
_SLOT_WORDS = (
    "hour|hr|hh|he|h|ending|uur|stunde|heure|hora|ora|period[eo]?|sp|p|slot|interval|int|quarter|qh|q|"
    "value|valor|val|wert|v|kwh|kw|price|t"
)
_CLOCK = r"(?i)(\d\d?)(?::(\d\d)(?::00)?)? ?(?:([ap])m)?"
_RANGE = r"(\d\d?(?::\d\d)?)(?: ?[-–] ?| )(\d\d?(?::\d\d)?)"


class Slots(NamedTuple):
    """The names of a day's slots, spelt as a column of times would have them."""

    title: str
    cells: list[str]
    length_s: int
    stamps: str = ""


def slots_named(names: list[str]) -> Slots | None:
    """None unless the names run through a whole day."""
    if not 23 <= len(names) <= 300:
        return None
    names = [re.sub(r"\s*[\[(].*", "", name[:40].strip()) for name in names]
    if all(re.fullmatch(_RANGE, name) for name in names):
        length_s = length_of_slots(len(set(names)))
        cells = [re.sub(_RANGE, r"\1-\2", name) for name in names]
        return Slots("time", cells, length_s) if length_s else None
    if re.search(r"(?i):|[ap]m", names[0]):
        return _clock_slots(names)
    numbers = [_number_in(name) for name in names]
    if numbers[0] not in (0, 1) or any(after - before not in (0, 1) for before, after in pairwise(numbers)):
        return None
    if not (length_s := length_of_slots(len(set(numbers)))):
        return None
    return Slots("slot", [str(number + 1 - numbers[0]) for number in numbers], length_s)


def _number_in(name: str) -> int:
    """Of "7", "HE07", "Hour 7" or "H2Q3"; negative if there is none, and for "Meter 7"."""
    number = slot_number(name)
    if number is None and (match := re.fullmatch(rf"(?i)(?:(?:{_SLOT_WORDS})[ _.-]*){{1,3}}(\d{{1,3}}[ab*x]?)", name)):
        number = slot_number(match[1])
    return -2 if number is None else number


def _clock_slots(names: list[str]) -> Slots | None:
    seconds = []
    for name in names:
        if not (clock := re.fullmatch(_CLOCK, name)):
            return None
        hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
        seconds.append(hour * HOUR + int(clock[2] or 0) * 60)
    if seconds[0] and not seconds[-1]:
        seconds[-1] = DAY
    if not (length_s := length_of_slots(len(set(seconds)))) or seconds[1] - seconds[0] != length_s:
        return None
    cells = [f"{second // HOUR:02}:{second // 60 % 60:02}" for second in seconds]
    return Slots("time", cells, length_s, "end" if seconds[-1] == DAY and seconds[0] else "")


def read_wide(grid: Grid) -> Part | None:
    for top, names in enumerate(grid.sample[:-1]):
        if len(names) > 23 and not any(map(is_date, names)) and (part := _slots_across(grid, top)):
            return part
        if len(grid.sample) - top > 23 and (part := _days_across(grid, top)):
            return part
    return None


def _slots_across(grid: Grid, top: int) -> Part | None:
    names = [name.strip() for name in grid.sample[top]]
    if not (found := _run_of_slots(names)):
        return None
    run, slots = found
    below = grid.sample[top + 1 : top + 4]
    # What stands after the slots is a total or the like, unless it is the unit or the dates are there.
    others, after = list(range(min(run))), list(range(max(run) + 1, len(names)))
    if not any(cell.strip() for cells in below for cell in cells[: min(run)]):
        others = after
    else:
        others += [column for column in after if subject_of_unit(names[column]) == set()]
    header = [names[column][:MAX_NAME] or f"column {column + 1}" for column in others]

    def lead(cells: list[str]) -> list[str]:
        return [cells[column].strip() if column < len(cells) else "" for column in others]

    if any(re.search(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d", cell) for cells in below for cell in lead(cells)):
        return None  # rows with a time of day are no days
    day: list[str] = []  # of the whole file, where its rows are places and its title has the date
    if not any(_has_day(lead(cells)) for cells in below):
        day = list({cell.strip() for row in grid.sample[:top] for cell in row if is_date(cell)})
        if len(day) != 1 or any(map(is_date, below[0])):
            return None
        header.append("date")

    def rows() -> Iterator[Row]:
        for line, cells in grid.rows(top + 1):
            values = [cells[column] if column < len(cells) else "" for column in run]
            is_sum = is_total(" ".join(lead(cells))) and not _has_day(lead(cells))
            if cells == grid.sample[top] or is_sum or not any(map(is_number, values)):
                continue
            if any(map(is_number, cells[len(names) :])):
                raise InputError(f"{grid.where(line)}: has more cells than the header; name every column")
            before = lead(cells) + day
            pairs = zip(slots.cells, values, strict=True)
            yield from ((line, [*before, slot, value]) for slot, value in pairs if not is_blank(value))

    table = filled(grid.empty_table([*header, slots.title, _VALUE], grid.sample[:top]), rows())
    under_header = "".join(below[0][run[0] : run[0] + 1]).strip(" []()")
    return Part(table, _layout("a column for each time of day", slots, unit_in(names[run[0]]) or under_header))


def _run_of_slots(names: list[str]) -> tuple[list[int], Slots] | None:
    """The columns, in the order of their slots."""
    for _, alike in groupby(range(len(names)), lambda column: _shape(names[column])):
        run = list(alike)
        for columns in (run, run[::-1]):
            if slots := slots_named([names[column] for column in columns]):
                return columns, slots
    return None


def _shape(name: str) -> str:
    return re.sub(r"(?i)[ap]m|\s", "", re.sub(r"(?i)[\d.,]+(?:[ab*x](?!m))?", "9", name[:40]))


def _has_day(cells: list[str]) -> bool:
    """In a cell of its own, or as year, month and day."""
    in_parts = re.search(r"\b\d{4} \d\d? \d\d?\b", " ".join(cells))
    return bool(in_parts) or any(is_date(cell) or (is_serial(cell) and len(cell) == 5) for cell in cells)


def _days_across(grid: Grid, top: int) -> Part | None:
    names = [name.strip() for name in grid.sample[top]]
    days = [column for column, name in enumerate(names) if is_date(name)]
    if len(days) < 2 or days[0] != 1 or any(map(is_number, names[days[-1] + 1 :])) or is_number(names[0]):
        return None
    rows = [(line, cells) for line, cells in grid.peek(top + 1, 310) if any(map(str.isdigit, cells[0][:20]))]
    if not (slots := slots_named([cells[0] for _, cells in rows])):
        return None
    values = (
        (line, [names[day], slot, cells[day]])
        for day in days
        for slot, (line, cells) in zip(slots.cells, rows, strict=True)
        if day < len(cells) and not is_blank(cells[day])
    )
    table = filled(grid.empty_table(["date", slots.title, _VALUE], grid.sample[:top]), values)
    return Part(table, _layout("a column for each day", slots, unit_in(names[0])))


def _layout(name: str, slots: Slots, unit: str) -> Layout:
    columns = {_VALUE: Column(unit if parse_unit(unit) else "", usual=True)}
    return Layout(name, columns, default=_VALUE, stamps=slots.stamps, slot_s=slots.length_s)
