"""Finds the columns of a table that tell the time, and reads them."""

import re
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.readers.layout import Layout
from hubctl.series.readers.stamps import (
    ABBREVIATIONS,
    NO_OFFSET,
    SPREADSHEET_EPOCH,
    Stamps,
    is_serial,
    parse_stamps,
)
from hubctl.series.source import Reading
from hubctl.series.table import Table, is_date, plain
from hubctl.series.text import fix, listed, shown
from hubctl.series.zones import find_zone

_START = {"start", "starts", "from", "von", "van", "begin", "beginning", "début", "debut", "fra"}
_END = {"end", "ends", "ending", "to", "till", "until", "bis", "tot", "eind", "einde", "ende", "fin", "he"}
_ASIDE = {"created", "updated", "issued", "published", "reported", "fetched", "modified"}
_TIME = {"time", "timestamp", "date", "datetime", "datum", "tijd", "zeit", "unix", "epoch", "ts", "t", "dt"}
_HOUR = {"hour", "hours", "hr", "hh", "he", "uur", "stunde", "heure", "hora", "ora", "hourending"}
_CALENDAR = (("year", "yyyy", "jaar", "jahr"), ("month", "mo", "maand", "monat"), ("day", "dy", "dag", "tag"))
_RANGE = r" (?:-|–|to|bis|tot) |(?<=\dZ)/(?=\d)|(?<=:\d\d)/(?=\d{4})"


class TimeColumns(NamedTuple):
    dates: tuple[int, ...]  # one column, or year, month and day
    clock: int | None = None
    minute: int | None = None
    end: int | None = None
    spare: tuple[int, ...] = ()  # they also hold times, and so are no values

    @property
    def all(self) -> set[int | None]:
        return {*self.dates, self.clock, self.minute, self.end, *self.spare}


@dataclass
class Timeline:
    """The times of a table's rows as they are written, before any zone is applied."""

    table: Table
    starts: Stamps
    ends: Stamps | None
    stamps: str  # "end" if the file shows that it has them, else empty
    zone: tzinfo | None  # as the header states it
    zone_is_guess: bool
    counts_hours: bool  # hours are numbered from 1 within each day


def words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower()))


def time_columns(table: Table, wanted: str | None = None) -> TimeColumns | None:
    """None for a table without times."""
    samples = [[row[column].strip() for row in table.rows[:20]] for column in range(len(table.header))]
    names = [words(name) for name in table.header]
    dated = [n for n, cells in enumerate(samples) if any(map(is_date, cells))]
    dated = [n for n in dated if not samples[n][0].isdigit() or names[n] & _TIME] or dated
    serial = [n for n, cells in enumerate(samples) if cells and is_serial(cells[0]) and n not in dated]
    named = [n for n in serial if names[n] & (_TIME | _START | _END)]
    dated += [n for n in named if not dated or len(samples[n][0].split(".")[0]) > 8]
    clocks = [n for n, cells in enumerate(samples) if cells and re.match(r"\d\d?[:h]\d\d|\d\d? ?- ?\d", cells[0])]
    clocks = [n for n in clocks if n not in dated]
    calendar = tuple(n for part in _CALENDAR if (n := table.find(*part)) is not None)
    if wanted:
        if (chosen := table.find(wanted)) is None:
            raise InputError(f"{table.label}: no time column {shown(wanted)}; there are {listed(table.header)}")
        dates: tuple[int, ...] = (chosen,)
    elif dated:
        dates = (_best(table, dated, samples),)
    elif len(calendar) == 3:
        dates = calendar
    elif unix := [n for n in serial if len(samples[n][0].split(".")[0]) > 8]:
        dates = (unix[0],)
    else:
        return None
    hours = [n for n, name in enumerate(names) if _is_hour(name, samples[n]) and n not in (*dated, *clocks)]
    minute, clock = table.find("minute", "min", "minuut"), None
    if all(len(dates) == 3 or re.fullmatch(r"[^:]{0,30}|.*[ T]0?0:00(:00)?", cell) for cell in samples[dates[0]]):
        timed = len(dates) == 1 and re.fullmatch(r"\d{9,}.*|\d{5}[.,]\d+", samples[dates[0]][0])
        clock = None if timed else _best(table, clocks, samples) if clocks else next(iter(hours), None)
    start = dates[0] if clock is None else clock
    ends = [n for n in (dated if clock is None else clocks) if n != start and names[n] & _END]
    ends.sort(key=lambda n: ("utc" in names[n]) != ("utc" in names[start]))
    end = ends[0] if ends and not names[start] & _END else None
    return TimeColumns(dates, clock, minute, end, (*dated, *clocks, *calendar, *hours))


def _is_hour(name: set[str], cells: list[str]) -> bool:
    allowed = _HOUR | _START | _END | {"time", "of", "day", "delivery", "utc", "local", "est"}
    is_whole = bool(cells) and _bare_hour(cells[0]) is not None
    return bool(name & (_HOUR | {"time"})) and name <= allowed and is_whole


def _best(table: Table, columns: list[int], samples: list[list[str]]) -> int:
    """Of several columns with times, the one with the starts; in UTC if there is a choice."""

    def merit(column: int) -> tuple[bool, ...]:
        name, cell = words(table.header[column]), samples[column][0]
        is_absolute = bool(name & {"utc", "gmt"} or re.search(r"(Z|:\d\d[-+]\d\d:?\d\d|^\d{10,})$", cell))
        varies = len(set(samples[column])) > 1
        return (
            bool(cell),
            not name & _ASIDE,
            not name & _END,
            varies,
            is_absolute,
            ":" in cell,
            bool(name & _START),
        )

    best = [column for column in columns if merit(column) == max(map(merit, columns))]
    if any(samples[column] != samples[best[0]] for column in best):
        names = [table.header[column] for column in best]
        raise InputError(
            f"{table.label}: several columns hold times ({listed(names)}); {fix('time_column', names[0])} to one"
        )
    return best[0]


def read_timeline(table: Table, columns: TimeColumns, layout: Layout, reading: Reading) -> Timeline:
    title = " ".join(table.header[n] for n in (*columns.dates, columns.clock) if n is not None)
    marks_end = bool(words(title) & _END and not words(title) & _START)
    cells, end_cells, hours = _joined(table, columns)
    hint = re.search(r"(d)d?[-/.]mm?[-/.]y|(m)m?[-/.]dd?[-/.]y", title.lower())
    usual_order = ("dmy" if hint[1] else "mdy") if hint else layout.date_order
    starts = parse_stamps(cells, table.where, reading.date_order, usual_order)
    ends = parse_stamps(end_cells, table.where, reading.date_order, usual_order) if end_cells else None
    if layout.typical:
        starts, ends = _on_first_year(starts), ends and _on_first_year(ends)
    counts_hours = False
    if hours:
        numbers = np.array(hours)
        counts_hours = _counts_from_one(table, numbers, reading.stamps or layout.stamps, marks_end)
        starts = starts._replace(seconds=starts.seconds + (numbers - counts_hours) * HOUR)
        ends = starts._replace(seconds=starts.seconds + HOUR) if counts_hours and columns.minute is None else None
        marks_end = False
    elif (starts.seconds == DAY).any() and not (starts.seconds == 0).any():
        marks_end = True
    zone, is_guess = _stated_zone(title) if (starts.offsets == NO_OFFSET).any() else (None, False)
    return Timeline(table, starts, ends, "end" if marks_end else "", zone, is_guess, counts_hours)


def without_footer(table: Table, columns: TimeColumns) -> Table:
    """Totals, legends and credits follow the data in many exports."""
    count = len(table.rows)
    while count and not (is_date(cell := table.rows[count - 1][columns.dates[0]].strip()) or cell[:1].isdigit()):
        if not cell and columns.clock is not None and table.rows[count - 1][columns.clock].strip()[:1].isdigit():
            break
        count -= 1
    if not count:
        raise InputError(f"{table.label}: holds no rows with a time")
    return table if count == len(table.rows) else table.keeping(list(range(count)))


def _joined(table: Table, columns: TimeColumns) -> tuple[list[str], list[str], list[int]]:
    """Each row's start and end as one text each, and its hour if that is a bare number."""
    parts = [table.cells(column) for column in columns.dates]
    cells = parts[0] if len(parts) == 1 else ["-".join(fields) for fields in zip(*parts, strict=True)]
    ends = [] if columns.end is None else table.cells(columns.end)
    if columns.clock is not None:
        dates, clocks = _dates_alone(cells), table.cells(columns.clock)
        if _bare_hour(clocks[0]) is not None:
            if columns.minute is not None:
                dates = [
                    f"{day} 0:{minute:0>2}" for day, minute in zip(dates, table.cells(columns.minute), strict=True)
                ]
            return dates, [], [_hour(table, row, clock) for row, clock in enumerate(clocks)]
        if re.fullmatch(r"\d\d?(:\d\d)? ?[-–] ?\d\d?(:\d\d)?", clocks[0]):
            clocks = [re.sub(" ?[-–] ?", " - ", clock) for clock in clocks]
        cells = [f"{day} {clock}" if clock else "" for day, clock in zip(dates, clocks, strict=True)]
    if re.search(_RANGE, cells[0][11:]):
        split = re.compile(_RANGE).split
        pairs = [[*split(cell, maxsplit=1), ""] for cell in cells]
        cells, ends = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    if ends and not (is_date(ends[0]) or is_serial(ends[0])):  # only a time of day
        ends = [f"{day} {end}" if end else "" for day, end in zip(_dates_alone(cells), ends, strict=True)]
    return cells, ends if all(ends) else [], []


def _dates_alone(cells: list[str]) -> list[str]:
    """Without a time of day; a blank repeats the date above, as merged cells leave it."""
    dates, clock = [""], re.compile(r"[ T]\d\d?:\d\d.*| \d\d?$")
    for cell in cells:
        if len(cell) == 5 and is_serial(cell):
            cell = str(SPREADSHEET_EPOCH + timedelta(int(cell)))
        dates.append(clock.sub("", cell) or dates[-1])
    return dates[1:]


def _hour(table: Table, row: int, cell: str) -> int:
    if (hour := _bare_hour(cell)) is None:
        raise InputError(f"{table.where(row)}: cannot read {shown(cell)} as an hour of the day")
    return hour


@lru_cache(maxsize=256)
def _bare_hour(cell: str) -> int | None:
    """From 0 to 25, however a spreadsheet shows it. A letter may mark the hour that comes twice."""
    match = re.fullmatch(r"(\d\d?(?:[.,]\d{1,20})?(?:[eE]\+?0?[01])?)[ABab*X]?", cell)
    hour = float(match[1].replace(",", ".")) if match else -1.0
    return int(hour) if hour.is_integer() and 0 <= hour <= 25 else None


def _counts_from_one(table: Table, hours: np.ndarray, stamps: str, marks_end: bool) -> bool:
    if hours.min() == 0:
        return marks_end or stamps == "end"
    if stamps or marks_end or hours.max() >= 24:
        return stamps in ("", "end") or (stamps == "start" and hours.max() >= 24)
    raise InputError(
        f"{table.label}: with neither an hour 0 nor an hour 24, hour {hours[0]} may start or end at "
        f'{hours[0]}:00; {fix("stamps", "start")} or "end"'
    )


def _on_first_year(stamps: Stamps) -> Stamps:
    """A typical year takes each month from another year."""
    days = stamps.days.astype("M8[D]")
    months = days.astype("M8[M]")
    month = months.astype(np.int64) % 12
    if (np.diff(month) < 0).any():  # a run of real years
        return stamps
    laid = (months[0] - month[0] + month).astype("M8[D]") + (days - months.astype("M8[D]"))
    overflows = laid.astype("M8[M]").astype(np.int64) % 12 != month
    return stamps if overflows.any() else stamps._replace(days=laid.astype(np.int64))


def _stated_zone(title: str) -> tuple[tzinfo | None, bool]:
    """The zone that a header names, and whether it may be meant otherwise, as a lone "CET" may."""
    names = {word.upper() for word in words(title)}
    for name in re.findall(r"(?i:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?|[A-Z][a-z]+/[A-Z][A-Za-z_]+", title):
        try:
            return find_zone(name), False
        except ValueError:
            continue
    if names & {"UTC", "GMT"} and "BST" not in names:
        return find_zone("UTC"), False
    for name in sorted(names & {"CET", "MEZ", "EET", "WET"}):
        return find_zone(ABBREVIATIONS[name][1]), len(names & set(ABBREVIATIONS)) == 1
    return None, False


def starting_with(table: Table, begins: str) -> str | None:
    """The name of the first column that begins so."""
    return next((name for name in table.header if begins and plain(name).startswith(plain(begins))), None)
