"""Reads the columns of a table that tell the time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta, tzinfo

import numpy as np

from hubctl.clock import DAY
from hubctl.series.compact import Compact
from hubctl.series.numbers import without_decimals
from hubctl.series.readers.cells import Table, is_date, words
from hubctl.series.readers.layout import Layout
from hubctl.series.readers.slots import hours_of, is_hour_range, slot_number, slots_of
from hubctl.series.readers.stamps import (
    ABBREVIATIONS,
    NO_OFFSET,
    SPREADSHEET_EPOCH,
    Stamps,
    is_serial,
    parse_stamps,
)
from hubctl.series.readers.time_columns import END, START, TimeColumns, names_hours
from hubctl.series.readers.time_notes import is_abbreviation, stamps_named, zone_named
from hubctl.series.source import Reading
from hubctl.series.timegrid import Ints, Mask
from hubctl.series.zones import find_zone

_RANGE = r"\s(?:-|–|to|bis|tot)\s|(?<=\dZ)/(?=\d)|(?<=:\d\d)/(?=\d{4})"


@dataclass
class Timeline:
    """The times of a table's rows as they are written, before any zone is applied."""

    table: Table
    starts: Stamps
    ends: Stamps | None = None
    stamps: str = ""  # "start" or "end" if the file shows which it has
    zone: tzinfo | None = None  # as the header or a note states it
    zone_is_guess: bool = False
    slots_s: Ints | None = None  # the length of each row's slot, where slots are numbered within each day
    endless: Mask | None = None  # the rows whose end is left blank
    notes: tuple[str, ...] = ()


def read_timeline(table: Table, columns: TimeColumns, layout: Layout, reading: Reading) -> Timeline:
    title = " ".join(table.header[n] for n in (*columns.dates, columns.clock) if n is not None)
    marks = "start" if words(title) & START else "end" if words(title) & END else ""
    around = [*table.above, *table.below]
    declared = stamps_named(around)
    hint = re.search(r"(d)d?[-/.]mm?[-/.]y|(m)m?[-/.]dd?[-/.]y", title.lower())
    usual_order = ("dmy" if hint[1] else "mdy") if hint else layout.date_order

    def parsed(cells: Compact[str]) -> Stamps:
        stamps = parse_stamps(cells, table.where, reading.date_order, usual_order)
        return _on_first_year(stamps) if layout.typical else stamps

    if columns.clock is not None and _is_numbered(table.cells(columns.clock)):
        days = parsed(Compact(_days_and_minutes(table, columns)))
        is_hours, slots = names_hours(words(table.header[columns.clock])), None
        if is_hours or is_hour_range(table.cells(columns.clock)[0]):
            stamps = reading.stamps or layout.stamps or declared
            slots = hours_of(table, columns.clock, columns.part, stamps, marks == "end")
        slots = slots or slots_of(table, columns.clock, days.days, layout.slot_s)
        starts = days._replace(seconds=days.seconds + slots.seconds)
        timeline = Timeline(table, starts, slots_s=slots.lengths_s, notes=slots.notes)
        if slots.lengths_s is not None and columns.minute is None:
            timeline.ends = starts._replace(seconds=starts.seconds + slots.lengths_s)
    else:
        cells, end_cells = _joined(table, columns)
        marks = marks or (declared if end_cells is None else "")
        timeline = Timeline(table, parsed(cells), stamps=marks)
        if end_cells is not None and any(end_cells):
            if not all(end_cells):
                timeline.endless = np.fromiter((not cell for cell in end_cells), bool, len(cells))
                end_cells = Compact(end or start for start, end in zip(cells, end_cells, strict=True))
            timeline.ends = parsed(end_cells)
        if (timeline.starts.seconds == DAY).any() and not (timeline.starts.seconds == 0).any() and not marks:
            timeline.stamps = "end"
    if (timeline.starts.offsets == NO_OFFSET).any():
        timeline.zone, timeline.zone_is_guess = _stated_zone(title)
        if not (timeline.zone or layout.zone) and (name := zone_named(around)):
            stated = _stated_zone(name) if is_abbreviation(name) else (find_zone(name), False)
            timeline.zone, timeline.zone_is_guess = stated
    return timeline


def _is_numbered(clocks: Compact[str]) -> bool:
    return slot_number(clocks[0]) is not None or all(map(is_hour_range, clocks))


def _dates(table: Table, columns: TimeColumns) -> Compact[str]:
    if len(columns.dates) == 1:
        return table.cells(columns.dates[0])
    fields = zip(*map(table.cells, columns.dates), strict=True)
    return Compact("-".join(map(without_decimals, day)) for day in fields)


def _days_and_minutes(table: Table, columns: TimeColumns) -> Iterator[str]:
    days = _days_alone(_dates(table, columns))
    if columns.minute is None:
        return days
    return (f"{day} 0:{minute:0>2}" for day, minute in zip(days, table.cells(columns.minute), strict=True))


def _joined(table: Table, columns: TimeColumns) -> tuple[Compact[str], Compact[str] | None]:
    """Each row's start and end as one text each."""
    cells = _dates(table, columns)
    ends = None if columns.end is None else table.cells(columns.end)
    if columns.clock is not None:
        clocks: Iterable[str] = table.cells(columns.clock)
        if re.fullmatch(r"\d\d?(:\d\d)? ?[-–] ?\d\d?(:\d\d)?", table.cells(columns.clock)[0]):
            clocks = (re.sub(" ?[-–] ?", " - ", clock) for clock in clocks)
        cells = _on_days(cells, clocks)
    if re.search(_RANGE, cells[0][11:]):
        split, ranges = re.compile(_RANGE).split, cells
        cells, ends = Compact[str](), Compact[str]()
        for batch in ranges.batches():
            pairs = [[*split(cell, maxsplit=1), ""] for cell in batch]
            cells.add_batch([pair[0] for pair in pairs])
            ends.add_batch([pair[1] for pair in pairs])
    first_end = next(filter(None, ends or ()), "")
    if ends and not (is_date(first_end) or is_serial(first_end)):  # only a time of day
        ends = _on_days(cells, ends)
    return cells, ends


def _on_days(dates: Iterable[str], clocks: Iterable[str]) -> Compact[str]:
    pairs = zip(_days_alone(dates), clocks, strict=True)
    return Compact(f"{day} {clock[:60]}" if clock else "" for day, clock in pairs)


def _days_alone(cells: Iterable[str]) -> Iterator[str]:
    """Without a time of day; a blank repeats the date above, as merged cells leave it."""
    day, clock = "", re.compile(r"[ T]\d\d?:\d\d.*| \d\d?$")
    for cell in cells:
        if len(cell) == 5 and is_serial(cell):
            cell = str(SPREADSHEET_EPOCH + timedelta(int(cell)))
        day = clock.sub("", cell[:60]) or day
        yield day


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
