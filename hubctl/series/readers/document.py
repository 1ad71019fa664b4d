"""A file or reply, parsed once, from which any number of columns are read as series."""

import re
from dataclasses import replace
from datetime import tzinfo
from functools import reduce

import numpy as np

from hubctl.errors import InputError
from hubctl.series.combine import added, overlaid
from hubctl.series.data import NoValues, Series
from hubctl.series.numbers import is_number
from hubctl.series.readers.assembly import Assembly, Question, Terms, name_of, unlike_units
from hubctl.series.readers.choice import Offer, by_likelihood, choose, offers_of
from hubctl.series.readers.grid import Grid, split_rows
from hubctl.series.readers.labels import Selection, names_rows
from hubctl.series.readers.layout import Part
from hubctl.series.readers.packed import unpacked
from hubctl.series.readers.publishers import recognise
from hubctl.series.readers.sequels import sequels_of
from hubctl.series.readers.time_columns import TimeColumns, starting_with, time_columns, without_footer
from hubctl.series.readers.timeline import Timeline, read_timeline
from hubctl.series.source import Reading
from hubctl.series.text import Text, fix, listed, shown

_PASTED_BYTES = 2_000_000
_REMEMBERED_ROWS = 200_000  # beyond this, memory counts for more than the time to read the times again
_LEFT_OUT = "the file goes on in another unit or zone, which is left out; to join it, name the column without its table"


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
        offers = every = offers_of(self.parts, times)
        sequels = sequels_of(self.parts, every, lambda part: self._rows(part, times[part], reading)[1].starts.wall)
        # A column that is named by its own table is read from that alone.
        own = {offer.spelling for offer in every if offer.part in sequels or offer.spelling != offer.name}
        is_apart = reading.column in own or bool(re.search(r"table \d+ column", reading.column or ""))
        if sequels and not is_apart:
            offers = offers_of(self.parts, {part: columns for part, columns in times.items() if part not in sequels})
        terms = choose(self.parts, offers, reading.column, wanted)

        def with_sequels(part: int) -> Series:
            ours = [term for term in terms if term[1].part == part]
            series = self._of_table(part, times[part], ours, offers, question)
            if is_apart and part in (*sequels, *sequels.values()):
                return replace(series, notes=(*series.notes, _LEFT_OUT))
            for later in (later for later, earlier in sequels.items() if earlier == part):
                theirs = {offer.column: offer for offer in every if offer.part == later}
                same = [(sign, theirs.get(offer.column, offer)) for sign, offer in ours]
                series = self._continued(series, self._of_table(later, times[later], same, every, question), same)
            return series

        numbers = dict.fromkeys(offer.part for _, offer in terms)
        series = reduce(lambda one, other: self._sum(one, other, terms), map(with_sequels, numbers))
        if len(series.values) > _REMEMBERED_ROWS:
            self._latest = None
        return series

    def _continued(self, series: Series, sequel: Series, terms: Terms) -> Series:
        if series.unit != sequel.unit:
            raise InputError(
                f"{self.label}: its blocks are in units that cannot be joined; "
                f"{fix('column', terms[0][1].spelling)} to read one of them"
            )
        notes = tuple(dict.fromkeys(series.notes + sequel.notes))
        return replace(overlaid(sequel, series), notes=notes)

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
