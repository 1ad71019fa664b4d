"""A file or reply, parsed once, from which any number of columns are read as series."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from hubctl.clock import HOUR, iso
from hubctl.errors import InputError
from hubctl.series.data import Kind, Series
from hubctl.series.readers.choice import Offer, choose, names_rows, offers_of, one_series
from hubctl.series.readers.instants import Located, locate
from hubctl.series.readers.layout import Layout, Part
from hubctl.series.readers.periods import counted, is_counter, lengths_after
from hubctl.series.readers.publishers import recognise
from hubctl.series.readers.timeline import (
    TimeColumns,
    Timeline,
    read_timeline,
    starting_with,
    time_columns,
    without_footer,
)
from hubctl.series.readers.values import read_values, stated_currency
from hubctl.series.source import Reading
from hubctl.series.table import Table, split_rows, unpacked
from hubctl.series.text import fix, listed, shown
from hubctl.series.timegrid import Floats, Ints
from hubctl.series.units import PER_HOUR, Unit

_KINDS: dict[str, Kind] = {"instant": "instant", "closing": "closing"}


class NoValues(InputError):
    """The content is well formed, but holds no value."""


class Document:
    def __init__(self, content: bytes, label: str, sheet: str | None = None) -> None:
        self.label = label
        self.parts = _parts(unpacked(content, label, sheet), label)
        if not any(part.table.rows for part in self.parts):
            raise NoValues(f"{label}: holds no rows of data")
        self._timelines: dict[object, Timeline] = {}

    def series(self, reading: Reading, wanted: str = "", site_zone: tzinfo | None = None) -> Series:
        """`wanted` is the unit that the user of the series needs, which may single out a column."""
        terms, timeline = self._select(reading, wanted)
        offer, layout = terms[0][1], self.parts[terms[0][1].part].layout
        name = " ".join(f"{'+-'[sign < 0]} {term.name}" for sign, term in terms).removeprefix("+ ")
        columns, unit = self._columns(timeline.table, [term for _, term in terms], layout, reading)
        signs = np.array([[sign] for sign, _ in terms])
        values = (signs * columns).sum(axis=0)
        if np.isnan(values).all():
            raise NoValues(f"{self.label}: the column {shown(name)} holds no values")
        if wanted and layout.needs_unit and not unit.name and not reading.unit:
            raise InputError(f"{self.label}: {layout.name} states no unit; {fix('unit', 'W')} to the sensor's")
        stamps = reading.stamps or offer.facts.stamps or layout.stamps or timeline.stamps or "start"
        located = locate(timeline, values, layout, stamps, reading.timezone, site_zone)
        located = _without_repeats(located, values, timeline.table, stamps)
        counter = offer.facts.counter if reading.counter is None else reading.counter
        if counter is None and unit.name == "kWh":  # the states of an energy sensor are running totals
            counter = stamps == "change" or is_counter(columns.sum(axis=0)[located.rows], name, self.label)
        series = _from_stamps(located, values[located.rows], layout, stamps)
        if counter:  # a row with a period gives the reading at its end
            read_at = located.instants if located.ends is None else series.ends
            series = _from_meters(read_at, columns[:, located.rows], signs, series.notes)
        if np.isnan(series.values).all():
            raise NoValues(f"{self.label}: the column {shown(name)} has too few values to make a series")
        series = _converted(series, unit, bool(counter))
        currency = "" if series.unit else stated_currency(timeline.table, offer)
        return replace(series, column=name, currency=currency, format=layout.name, typical=layout.typical)

    def _select(self, reading: Reading, wanted: str) -> tuple[list[tuple[int, Offer]], Timeline]:
        """The columns meant, each with its sign, and the rows meant, with their times."""
        column, only = reading.column, reading.only
        if column and not only and self.parts[0].table.find(column) is None:
            column, only = (None, column) if names_rows(self.parts[0].table, column) else (column, None)
        times = [self._time_columns(part, reading) for part in self.parts]
        terms = choose(self.parts, offers_of(self.parts, times), column, wanted)
        part = terms[0][1].part
        key = (part, only, reading.time_column, reading.date_order, reading.stamps)
        if key not in self._timelines:
            table, layout = self.parts[part]
            rows = one_series(without_footer(table, times[part]), only)
            self._timelines[key] = read_timeline(rows, times[part], layout, reading)
        return terms, self._timelines[key]

    def _time_columns(self, part: Part, reading: Reading) -> TimeColumns:
        table = part.table
        columns = time_columns(table, reading.time_column or starting_with(table, part.layout.time_column))
        if columns is None:
            raise InputError(
                f"{self.label}: no column holds dates and times; there are {listed(table.header)}. "
                "Write times like 2026-07-02 14:30"
            )
        return columns

    def _columns(self, table: Table, offers: list[Offer], layout: Layout, reading: Reading) -> tuple[Floats, Unit]:
        """The values of each column, in the unit of the first."""
        columns = [read_values(table, offer, layout, reading) for offer in offers]
        unit = columns[0][1]
        if any(other.name != unit.name or other.shift != unit.shift for _, other in columns):
            names = [offer.name for offer in offers]
            raise InputError(f"{self.label}: {listed(names)} are in different units, and cannot be added")
        return np.array([values * (each.factor / unit.factor) for values, each in columns]), unit


def _parts(content: str | Table, label: str) -> list[Part]:
    if isinstance(content, Table):
        return [recognise(content)]
    if content.startswith("```"):  # pasted from a web page with its fence
        content = "\n" + content.partition("\n")[2].rstrip().removesuffix("```")
    if comments := re.match(r"(?:\s*//.*)++(?=\s*[\[{])", content):
        content = "\n" * comments[0].count("\n") + content[comments.end() :]
    if re.match(r"\s*<", content):
        from hubctl.series.readers.entsoe_xml import read_xml

        return read_xml(content, label)
    if re.match(r'\s*(\{|\[\s*[\[\]{"\d])', content):
        from hubctl.series.readers.json_publishers import read_json

        return read_json(content, label)
    return [recognise(split_rows(content, label))]


def _without_repeats(located: Located, values: Floats, table: Table, stamps: str) -> Located:
    """Of rows with the same time the last one with a value stays; they must agree, unless they are events."""
    rows, instants, ends, notes = located
    if not len(rows):
        raise NoValues(f"{table.label}: holds no rows at a time that exists")
    if np.diff(instants).all():
        return located
    order = np.lexsort((~np.isnan(values[rows]), instants))
    rows, instants = rows[order], instants[order]
    repeated = np.diff(instants) == 0
    clashes = np.flatnonzero(repeated & (np.abs(np.diff(values[rows])) > 1e-9))
    if len(clashes) and stamps != "change":
        first, second = (int(row) for row in rows[clashes[0] : clashes[0] + 2])
        raise InputError(
            f"{table.where(second)}: {iso(instants[clashes[0]])} has the value {values[second]:g} here and "
            f"{values[first]:g} at {table.place} {table.lines[first]}; remove one row, or set timezone (--timezone) "
            "if the clocks change then, or only (--only) if the rows belong to several series"
        )
    keep = np.append(~repeated, True)
    return Located(rows[keep], instants[keep], None if ends is None else ends[order][keep], notes)


def _from_meters(read_at: Ints, readings: Floats, signs: Ints, notes: tuple[str, ...]) -> Series:
    instants, amounts, falls = counted(read_at, readings)
    if falls:
        notes += (f"the meter falls back at {falls} of its readings, which are not counted",)
    return Series(instants[:-1], instants[1:], (signs * amounts).sum(axis=0), notes=notes)


def _from_stamps(located: Located, values: Floats, layout: Layout, stamps: str) -> Series:
    _, starts, ends, notes = located
    lag, unbroken = 0, stamps == "change" or layout.daylight_only
    if ends is not None and stamps != "instant":
        ends = np.where(ends > starts, ends, starts + lengths_after(starts, unbroken))
        ends = np.minimum(ends, np.append(starts[1:], ends[-1]))
    elif stamps in ("end", "closing"):
        starts, ends = starts - lengths_after(-starts[::-1], unbroken)[::-1], starts
    else:
        if layout.whole_hours and len(set((starts % HOUR).tolist())) == 1:
            lag = int(starts[0] % HOUR)
        starts, ends = starts - lag, starts - lag + lengths_after(starts, unbroken)
    kind = _KINDS.get(stamps, "mean")
    return Series(starts, ends, values, "", kind, notes=tuple(notes), stamp_lag=lag, dark_nights=layout.daylight_only)


def _converted(series: Series, unit: Unit, counter: bool) -> Series:
    values = series.values * unit.factor + unit.shift
    if unit.name in PER_HOUR or counter:
        seconds: Ints = series.ends - series.starts
        values, series = values * HOUR / seconds, replace(series, kind="mean")
    if unit[1:] != (1, 0) or counter:  # so that 101.56 per MWh is the very number that 0.10156 is
        values = np.where(np.abs(values) < 1e5, np.round(values, 10), values)
    return replace(series, values=values + 0.0, unit=PER_HOUR.get(unit.name, unit.name))
