"""A file or reply, parsed once, from which any number of columns are read as series."""

import re
from dataclasses import replace
from datetime import tzinfo
from functools import reduce

import numpy as np

from hubctl.errors import InputError
from hubctl.series.combine import added
from hubctl.series.data import NoValues, Series
from hubctl.series.numbers import is_number
from hubctl.series.readers.assembly import Assembly, Question, Terms, name_of, unlike_units
from hubctl.series.readers.choice import Offer, by_likelihood, choose, offers_of
from hubctl.series.readers.grid import Grid, split_rows
from hubctl.series.readers.labels import Selection, names_rows
from hubctl.series.readers.layout import Part
from hubctl.series.readers.packed import unpacked
from hubctl.series.readers.publishers import recognise
from hubctl.series.readers.time_columns import TimeColumns, starting_with, time_columns, without_footer
from hubctl.series.readers.timeline import Timeline, read_timeline
from hubctl.series.source import Reading
from hubctl.series.text import Text, fix, listed, shown

_PASTED_BYTES = 2_000_000
_REMEMBERED_ROWS = 200_000  # beyond this, memory counts for more than the time to read the times again


class Document:
    def __init__(self, content: bytes, label: str, sheet: str | None = None, is_rolling: bool = False) -> None:
        self.label, self._is_rolling = label, is_rolling
        self.parts = [part for part in _parts(unpacked(content, label, sheet)) if part.table.row_count]
        if not self.parts:
            raise NoValues(f"{label}: holds no rows of data")
        self._latest: tuple[object, Selection, Timeline] | None = None  # the next column is likely of the same rows

    def series(self, reading: Reading, wanted: str = "", site_zone: tzinfo | None = None) -> Series:
        """`wanted` is the unit that the user of the series needs, which may single out a column."""
        first = self.parts[0].table
        column = reading.column
        if column and not reading.only and first.find(column) is None and names_rows(first, column):
            reading = replace(reading, column=None, only=column)
        question, times = Question(reading, wanted, site_zone, self._is_rolling), self._time_columns(reading)
        offers = offers_of(self.parts, times)
        terms = choose(self.parts, offers, reading.column, wanted)
        numbers = dict.fromkeys(offer.part for _, offer in terms)
        of_tables = (
            self._of_table(n, times[n], [t for t in terms if t[1].part == n], offers, question) for n in numbers
        )
        series = reduce(lambda one, other: self._sum(one, other, terms), of_tables)
        if len(series.values) > _REMEMBERED_ROWS:
            self._latest = None
        return series

    def _of_table(self, part: int, times: TimeColumns, terms: Terms, offers: list[Offer], question: Question) -> Series:
        rows, timeline = self._rows(part, times, question.reading)
        try:
            return Assembly(rows, timeline, self.parts[part].layout, terms, question).series()
        except NoValues as error:
            tried = [offer for _, offer in terms]
            others = [offer for offer in offers if offer.part == part and offer not in tried]
            for offer in by_likelihood(self.parts, others, question.wanted):
                if sum(map(is_number, rows.table.sample(offer.column))) > 1:
                    raise NoValues(f"{error}; {fix('column', offer.spelling)}, or another") from None
            raise

    def _time_columns(self, reading: Reading) -> dict[int, TimeColumns]:
        """Of each table that has times. The setting is for the tables that have such a column."""
        given = reading.time_column
        with_it = [number for number, part in enumerate(self.parts) if given and part.table.find(given) is not None]
        found = {}
        for number, (table, layout) in enumerate(self.parts):
            name = given if number in with_it or not with_it else None
            if columns := time_columns(table, name or starting_with(table, layout.time_column)):
                found[number] = columns
        if not found:
            raise InputError(
                f"{self.label}: no column holds dates and times; there are {listed(self.parts[0].table.header)}. "
                "Write times like 2026-07-02 14:30"
            )
        return found

    def _rows(self, part: int, columns: TimeColumns, reading: Reading) -> tuple[Selection, Timeline]:
        key = (part, reading.only, reading.time_column, reading.date_order, reading.stamps)
        if self._latest is None or self._latest[0] != key:
            self._latest = None
            table, layout = self.parts[part]
            rows = Selection(without_footer(table, columns), reading.labels, columns.all)
            self._latest = key, rows, read_timeline(rows.table, columns, layout, reading)
        return self._latest[1:]

    def _sum(self, one: Series, other: Series, terms: Terms) -> Series:
        """Of columns from different tables, whose times may differ."""
        if one.unit != other.unit:
            raise unlike_units(self.label, terms)
        name, span = name_of(terms), (max(one.span[0], other.span[0]), min(one.span[1], other.span[1]))
        starts, ends, values = added([(1, one.curve()), (1, other.curve())], span)
        if span[0] >= span[1] or np.isnan(values).all():
            raise NoValues(f"{self.label}: the columns of {shown(name, 120)} have no time in common")
        notes = tuple(dict.fromkeys(one.notes + other.notes))
        return Series(
            starts, ends, values, one.unit, format=one.format, column=name, notes=notes, currency=one.currency
        )


def _parts(content: Text | Grid) -> list[Part]:
    if isinstance(content, Grid):
        return recognise(content)
    start = next(content.pieces(), "")
    if start.startswith("```") and content.size_bytes < _PASTED_BYTES:  # from a web page, with its fence
        start = "\n" + "".join(content.pieces()).partition("\n")[2].rstrip().removesuffix("```")
        content = Text(start.encode(errors="replace"), content.label)
    if re.match(r"\s*<", start):
        from hubctl.series.readers.xml_publishers import read_xml

        return read_xml(content)
    if re.match(r'(?:\s*//.*)*+\s*(\{|\[\s*[\[\]{"\d])', start):
        from hubctl.series.readers.json_publishers import read_json

        return read_json(content)
    return recognise(split_rows(content))
