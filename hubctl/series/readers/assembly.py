"""Makes a series of one table's times and of the sum of some of its columns."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from hubctl.clock import DAY, HOUR, iso
from hubctl.errors import InputError
from hubctl.series.data import ENDS_ASSUMED, Kind, NoValues, Series
from hubctl.series.readers.choice import Offer
from hubctl.series.readers.instants import Located, locate
from hubctl.series.readers.labels import Selection
from hubctl.series.readers.layout import Layout
from hubctl.series.readers.periods import (
    counted,
    is_counter,
    lengths_after,
    runs_to_midnight,
    whole_ends,
    whole_periods,
)
from hubctl.series.readers.timeline import Timeline
from hubctl.series.readers.values import read_values
from hubctl.series.source import Reading
from hubctl.series.text import fix, shown
from hubctl.series.timegrid import Floats, Ints
from hubctl.series.units import PER_HOUR, Unit
from hubctl.series.zones import find_zone, offsets

_KINDS: dict[str, Kind] = {"instant": "instant", "closing": "closing"}

Terms = list[tuple[int, Offer]]
"""Columns to add up, each with its sign."""


class Question(NamedTuple):
    reading: Reading
    wanted: str  # the unit that the user of the series needs
    site_zone: tzinfo | None
    is_rolling: bool  # the content covers other times whenever it is fetched, so its first and last tell nothing


def name_of(terms: Terms) -> str:
    return " ".join(f"{'+-'[sign < 0]} {term.name}" for sign, term in terms).removeprefix("+ ")


def unlike_units(label: str, terms: Terms) -> InputError:
    return InputError(
        f"{label}: the columns of {shown(name_of(terms), 120)} are in different units, and cannot be added; "
        f"{fix('column', terms[0][1].spelling)}, or a sum of others"
    )


class Assembly:
    def __init__(self, rows: Selection, timeline: Timeline, layout: Layout, terms: Terms, question: Question) -> None:
        self._rows, self._timeline, self._layout, self._terms, self._question = rows, timeline, layout, terms, question
        self._label, self._name, self._facts = rows.table.label, name_of(terms), terms[0][1].facts
        self._first = read_values(rows, terms[0][1], layout, question.reading, question.wanted)
        self._notes = [*rows.notes(), *self._first.notes]

    def series(self) -> Series:
        reading, layout, unit = self._question.reading, self._layout, self._first.unit
        values = self._total(signed=True)
        if np.isnan(values).all():
            raise NoValues(f"{self._label}: the column {shown(self._name)} holds no values")
        if layout.needs_unit and (wanted := self._question.wanted) and not unit.name and not reading.unit:
            example = {"kW": "W", "price": "currency/kWh"}.get(wanted, wanted)
            raise InputError(f"{self._label}: {layout.name} states no unit; {fix('unit', example)}, or the sensor's")
        stamps = reading.stamps or self._facts.stamps or layout.stamps or self._timeline.stamps
        seem_ends = not stamps and layout.is_general and _seem_ends(self._timeline, self._question)
        stamps = stamps or ("end" if seem_ends else "start")
        located = locate(self._timeline, values, layout, stamps, reading.timezone, self._question.site_zone)
        located = _without_repeats(located, values, self._rows, {term.column for _, term in self._terms}, stamps)
        self._notes += located.notes
        series = _from_stamps(located, values[located.rows], layout, stamps)
        if counts_up := self._counts_up(located.rows, stamps):  # a row with a period gives the reading at its end
            series = self._from_meters(located.instants if located.ends is None else series.ends, located.rows)
        elif seem_ends:
            self._notes.append(ENDS_ASSUMED)
        if np.isnan(series.values).all():
            raise NoValues(f"{self._label}: the column {shown(self._name)} has too few values to make a series")
        return replace(
            _converted(series, unit, counts_up),
            column=self._name,
            currency="" if unit.name else self._first.currency,
            format=layout.name,
            typical=layout.typical,
            hidden_conversion=_conversion(series, unit) if self._first.is_unit_hidden and not counts_up else (1, 0),
            notes=tuple(dict.fromkeys(self._notes)),
        )

    def _columns(self) -> Iterator[tuple[int, Floats]]:
        """In the unit of the first. The others are read anew each time, so that they are never all in memory."""
        unit = self._first.unit
        yield self._terms[0][0], self._first.numbers
        for sign, offer in self._terms[1:]:
            other = read_values(self._rows, offer, self._layout, self._question.reading, self._question.wanted)
            if (other.unit.name, other.unit.shift) != (unit.name, unit.shift):
                raise unlike_units(self._label, self._terms)
            self._notes += other.notes
            yield sign, other.numbers * (other.unit.factor / unit.factor)

    def _total(self, signed: bool) -> Floats:
        if len(self._terms) == 1 and self._terms[0][0] == 1:
            return self._first.numbers
        total = np.zeros(len(self._first.numbers))
        for sign, numbers in self._columns():
            total += sign * numbers if signed else numbers
        return total

    def _counts_up(self, rows: Ints, stamps: str) -> bool:
        given = self._question.reading.counter
        if (known := self._facts.counter if given is None else given) is not None:
            return known
        if self._first.unit.name != "kWh":
            return False
        # The states of an energy sensor are running totals.
        return stamps == "change" or is_counter(self._total(signed=False)[rows], self._name, self._label)

    def _from_meters(self, read_at: Ints, rows: Ints) -> Series:
        instants, amounts, falls = counted(read_at, lambda: ((sign, each[rows]) for sign, each in self._columns()))
        if falls:
            self._notes.append(f"the meter falls back at {falls} of its readings, which are not counted")
        return Series(instants[:-1], instants[1:], amounts)


def _seem_ends(timeline: Timeline, question: Question) -> bool:
    """By the clock that the times are written in, or for times in UTC by the user's."""
    if timeline.ends or timeline.slots_s is not None or question.is_rolling:
        return False
    stamps, given = timeline.starts, question.reading.timezone
    if runs_to_midnight(stamps.wall, 6 * HOUR):
        return True
    zone = find_zone(given) if given else question.site_zone
    if zone is None or stamps.offsets.any():
        return False
    # Not with hours: a day of UTC runs from 01:00 to midnight in much of Europe.
    return runs_to_midnight(stamps.wall + offsets(zone, stamps.wall), HOUR // 2)


def _without_repeats(located: Located, values: Floats, selection: Selection, columns: set[int], stamps: str) -> Located:
    """Of rows with the same time the last one with a value stays; they must agree, unless they are events."""
    rows, instants, ends, table = located.rows, located.instants, located.ends, selection.table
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
        in_zone = f", or give the right timezone (--timezone) if it is not {located.zone}" if located.zone else ""
        raise selection.clash(rows, instants, (first, second), columns) or InputError(
            f"{table.where(second)}: {iso(instants[clashes[0]])} has the value {values[second]:g} here and "
            f"{values[first]:g} at {table.place} {table.lines[first]}; remove one of the two{in_zone}"
        )
    keep = np.append(~repeated, True)
    return located._replace(rows=rows[keep], instants=instants[keep], ends=None if ends is None else ends[order][keep])


def _from_stamps(located: Located, values: Floats, layout: Layout, stamps: str) -> Series:
    starts, ends = located.instants, located.ends
    lag, unbroken, open_ended = 0, stamps == "change" or layout.daylight_only, False
    if layout.open_ends:
        ends = starts if ends is None else ends
        open_ended = bool(ends[-1] <= starts[-1])
        ends = np.where(ends > starts, ends, np.append(starts[1:], starts[-1] + DAY))
    if ends is not None and stamps != "instant":
        starts, ends = whole_periods(starts, ends)
        if (ends <= starts).any():
            ends = np.where(ends > starts, ends, starts + lengths_after(starts, unbroken))
        ends = np.minimum(ends, np.append(starts[1:], ends[-1]))
    elif stamps in ("end", "closing"):
        ends = whole_ends(starts)
        starts = ends - lengths_after(-ends[::-1], unbroken)[::-1]
    else:
        if layout.whole_hours and np.ptp(starts % HOUR) == 0:
            lag = int(starts[0] % HOUR)
            starts = starts - lag
        ends = starts + lengths_after(starts, unbroken)
    kind = _KINDS.get(stamps, "mean")
    return Series(
        starts, ends, values, "", kind, stamp_lag=lag, dark_nights=layout.daylight_only, open_ended=open_ended
    )


def _conversion(series: Series, unit: Unit) -> tuple[float, float]:
    return unit.factor * (HOUR / series.steps()[0] if unit.name in PER_HOUR else 1), unit.shift


def _converted(series: Series, unit: Unit, counter: bool) -> Series:
    """Works in place, on values that are the series' own."""
    values = series.values
    values *= unit.factor
    values += unit.shift
    if unit.name in PER_HOUR or counter:
        values *= HOUR
        values /= series.ends - series.starts
        series = replace(series, kind="mean")
    if unit[1:] != (1, 0) or counter:  # so that 101.56 per MWh is the very number that 0.10156 is
        np.copyto(values, np.round(values, 10), where=np.abs(values) < 1e5)
    values += 0.0  # no negative zero
    return replace(series, unit=PER_HOUR.get(unit.name, unit.name))
