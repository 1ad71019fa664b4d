"""Finds the columns of a table that tell the time."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.readers.cells import SAMPLE_ROWS, Table, is_date, plain, words
from hubctl.series.readers.slots import slot_number
from hubctl.series.readers.stamps import NO_OFFSET, is_serial, parse_stamps
from hubctl.series.text import fix, listed, shown

START = {"start", "starts", "from", "von", "van", "begin", "beginning", "début", "debut", "fra", "inicio", "desde"}
END = {"end", "ends", "ending", "to", "till", "until", "bis", "tot", "eind", "einde", "ende", "fin", "he", "hasta"}
_ASIDE = {"created", "updated", "issued", "published", "reported", "fetched", "modified"}
_TIME = {"time", "timestamp", "date", "datetime", "datum", "tijd", "zeit", "unix", "epoch", "ts", "t", "dt"}
_HOUR = {"hour", "hours", "hr", "hh", "he", "uur", "stunde", "heure", "hora", "ora", "hourending"}
_CALENDAR = (("year", "yyyy", "jaar", "jahr"), ("month", "mo", "maand", "monat"), ("day", "dy", "dag", "tag"))
_SLOT = {"slot", "period", "periode", "periodo", "interval", "quarter", "kwartier", "viertelstunde", "sp", "isp", "ptu"}
_CLOCK = r"\d\d?[:h]\d\d|\d\d? ?- ?\d\d?(?![\d:]*[-.])"
_SLOT_ROWS = 700  # more than two days of five-minute slots


class TimeColumns(NamedTuple):
    dates: tuple[int, ...]  # one column, or year, month and day
    clock: int | None = None  # a time of day, or the number of an hour or a slot
    minute: int | None = None
    end: int | None = None
    spare: tuple[int, ...] = ()  # they also hold times, and so are no values
    part: int | None = None  # the number of a slot within its hour

    @property
    def all(self) -> set[int | None]:
        return {*self.dates, self.clock, self.minute, self.end, *self.spare, self.part}


class SeveralTimes(InputError):
    """Only the user can say which column is meant."""


def has_times(table: Table) -> bool:
    try:
        return time_columns(table) is not None
    except SeveralTimes:
        return True


def time_columns(table: Table, wanted: str | None = None) -> TimeColumns | None:
    """None for a table without times. `wanted` names the column of dates, or that of times of day."""
    if not table.row_count:
        return None
    found = _Candidates(table)
    chosen = _named(table, wanted, [*found.dated, *found.unix]) if wanted else None
    if not (dates := found.dates(chosen)):
        return None
    clock = found.clock(dates, chosen)
    if chosen not in (None, clock, *dates):
        raise _no_such_column(table, f"the times cannot be taken from {shown(wanted)}", found.dated)
    names, start = found.names, dates[0] if clock is None else clock
    ends = [n for n in (found.dated if clock is None else found.clocks) if n != start and names[n] & END]
    ends = [n for n in ends if not found.is_of_whole_file(n, start)]
    ends.sort(key=lambda n: ("utc" in names[n]) != ("utc" in names[start]))
    end = ends[0] if ends and not names[start] & END else None
    if clock not in found.hours:
        return TimeColumns(dates, clock, None, end, found.all)
    part = _part_of_hour(table, found.all) if found.minute is None else None
    return TimeColumns(dates, clock, found.minute, end, found.all, part)


class _Candidates:
    """The columns that hold each kind of time."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._samples = samples = [column[:20] for column in table.columns]
        self.names = names = [words(name) for name in table.header]
        dated = [n for n, cells in enumerate(samples) if any(map(is_date, cells))]
        dated = [n for n in dated if not samples[n][0].isdigit() or names[n] & _TIME] or dated
        self._serial = [n for n, cells in enumerate(samples) if is_serial(cells[0]) and n not in dated]
        self.unix = [n for n in self._serial if len(samples[n][0].split(".")[0]) > 8]
        named = [n for n in self._serial if names[n] & (_TIME | START | END)]
        self.dated = dated + [n for n in named if not dated or n in self.unix]
        others = [n for n in range(len(samples)) if n not in self.dated]
        self.clocks = [n for n in others if re.match(_CLOCK, samples[n][0])]
        self.hours = [n for n in others if _is_hour(names[n], samples[n]) and n not in self.clocks]
        self.minute = table.find("minute", "minuut", *([] if table.find("max") else ["min"]))
        self._calendar = tuple(n for part in _CALENDAR if (n := table.find(*part)) is not None)
        minutes = [] if self.minute is None else [self.minute]
        self.all = (*self.dated, *self.clocks, *self._calendar, *self.hours, *minutes)

    def is_of_whole_file(self, column: int, start: int) -> bool:
        """Some exports repeat their own last day in every row."""
        ends, starts = (set(self._table.cells(each)[:SAMPLE_ROWS]) for each in (column, start))
        return len(ends) == 1 and len(starts) > 4

    def dates(self, chosen: int | None) -> tuple[int, ...]:
        if chosen is not None and chosen in (*self.dated, *self._serial):
            return (chosen,)
        if self.dated and chosen is not None:  # a time of day goes with the date before it
            return (max((n for n in self.dated if n < chosen), default=self.dated[0]),)
        if self.dated:
            return (_best(self._table, self.dated, self._samples),)
        if len(self._calendar) == 3:
            return self._calendar
        return tuple(self.unix[:1]) or (() if chosen is None else (chosen,))

    def clock(self, dates: tuple[int, ...], chosen: int | None) -> int | None:
        if len(dates) == 1 and not _are_days(self._samples[dates[0]]):
            return None
        if chosen in (*self.clocks, *self.hours):
            return chosen
        if chosen is not None and chosen + 1 in self.clocks and len(self.dated) > 1:
            return chosen + 1
        if self.clocks:
            return _best(self._table, self.clocks, self._samples)
        return self.hours[0] if self.hours else _slots(self._table, dates, self.all)


def _named(table: Table, wanted: str, with_times: list[int]) -> int:
    numbered = {f"column{column + 1}": column for column in range(len(table.header))}
    if wanted in table.header:
        return table.header.index(wanted)
    if (column := table.find(wanted)) is None and (column := numbered.get(plain(wanted))) is None:
        raise _no_such_column(table, f"no time column {shown(wanted)}", with_times)
    return column


def _no_such_column(table: Table, what: str, with_times: list[int]) -> InputError:
    advice = fix("time_column", _spelling(table, with_times[0])) if with_times else "remove the setting time_column"
    return InputError(f"{table.label}: {what}; {advice}. There are {listed(table.header)}")


def _spelling(table: Table, column: int) -> str:
    name = table.header[column]
    return name if name and table.header.count(name) == 1 else f"column {column + 1}"


def _are_days(cells: list[str]) -> bool:
    """Whether dates have no time of day."""
    is_timed = re.fullmatch(r"\d{9,}.*|\d{5}[.,]\d+", cells[0])
    return not is_timed and all(re.fullmatch(r"[^:]{0,30}|.*[ T]0?0:00(:00)?", cell) for cell in cells)


def names_hours(name: set[str]) -> bool:
    allowed = _HOUR | START | END | {"time", "of", "day", "delivery", "utc", "local", "est"}
    return bool(name & (_HOUR | {"time"})) and name <= allowed


def _is_hour(name: set[str], cells: list[str]) -> bool:
    return names_hours(name) and slot_number(cells[0]) is not None


def _slots(table: Table, dates: tuple[int, ...], taken: tuple[int, ...]) -> int | None:
    """The column that numbers the rows within each day, whatever it is called."""
    days = list(islice(zip(*(table.cells(column) for column in dates), strict=True), _SLOT_ROWS))
    if len(set(days)) == len(days) and table.find("slot") is None:
        return None
    found = []
    for column in sorted(set(range(len(table.header))) - set(taken)):
        cells = table.cells(column)[:_SLOT_ROWS]
        numbers = [number for cell in cells if (number := slot_number(cell)) is not None]
        if len(numbers) < len(cells) - 5:  # which may be a footer
            continue
        moves = Counter(abs(after - before) for before, after in pairwise(numbers) if after != before)
        is_named, different = bool(words(table.header[column]) & _SLOT), len(set(numbers))
        begins_anew = len({day for day in days[: len(numbers)] if any(day)}) == 1 or different < len(numbers)
        counts_on = moves[1] > 0.8 * moves.total() and different >= (2 if is_named else 20) and begins_anew
        if counts_on or (is_named and different >= 20) or table.header[column] == "slot":
            found.append((not is_named, column))
    return min(found)[1] if found else None


def _part_of_hour(table: Table, taken: tuple[int, ...]) -> int | None:
    """A column that numbers the quarters of each hour, or its five minutes."""
    for column, name in enumerate(table.header):
        if column not in taken and words(name) & _SLOT:
            numbers = set(map(slot_number, table.cells(column)[:SAMPLE_ROWS])) - {None}
            if any(numbers == set(range(1, count + 1)) for count in (2, 4, 12)):
                return column
    return None


def _best(table: Table, columns: list[int], samples: list[list[str]]) -> int:
    """Of several columns with times, the one with the starts; in UTC if there is a choice."""

    def merit(column: int) -> tuple[bool, ...]:
        name, cell = words(table.header[column]), samples[column][0]
        is_absolute = bool(name & {"utc", "gmt"} or re.search(r"(Z|:\d\d[-+]\d\d:?\d\d|^\d{10,})$", cell))
        varies = len(set(samples[column])) > 1
        return (
            bool(cell),
            not name & _ASIDE,
            not name & END,
            varies,
            is_absolute,
            ":" in cell,
            bool(name & START),
        )

    best = [column for column in columns if merit(column) == max(map(merit, columns))]
    if any(_times_of(samples[column]) != _times_of(samples[best[0]]) for column in best[1:]):
        names = [table.header[column] for column in best]
        raise SeveralTimes(
            f"{table.label}: several columns hold times ({listed(names)}); "
            f"{fix('time_column', _spelling(table, best[0]))}, or another"
        )
    return best[0]


def _times_of(cells: list[str]) -> object:
    """Equal for columns that only spell the same times differently."""
    try:
        stamps = parse_stamps(Compact(cells), str, None)
    except InputError:
        return cells
    return (stamps.wall - np.where(stamps.offsets == NO_OFFSET, 1, stamps.offsets)).tolist()


def without_footer(table: Table, columns: TimeColumns) -> Table:
    """Totals, legends and credits follow the data in many exports."""
    count = table.row_count
    clocks = reversed(table.cells(columns.dates[0] if columns.clock is None else columns.clock))
    for cell, clock in zip(reversed(table.cells(columns.dates[0])), clocks, strict=True):
        if is_date(cell) or (cell or clock)[:1].isdigit():
            break
        count -= 1
    if not count:
        raise InputError(f"{table.label}: holds no rows with a time")
    if count == table.row_count:
        return table
    below = list(islice(table.each_row(), count, count + SAMPLE_ROWS))
    return replace(table.keeping(np.arange(table.row_count) < count), below=below)


def starting_with(table: Table, begins: str) -> str | None:
    """The name of the first column that begins so."""
    return next((name for name in table.header if begins and plain(name).startswith(plain(begins))), None)
