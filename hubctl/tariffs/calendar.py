"""Seasons, kinds of day, holidays and billing months."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from functools import reduce
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from hubctl.clock import DayOfYear, Window, midnight
from hubctl.series.timegrid import Floats, Ints, Mask, TimeGrid
from hubctl.settings import Settings, setting, settings_class

Days = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "weekdays", "weekends", "holidays"]
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Date(NamedTuple):
    """A yearly date such as "04-15", or a single one such as "2026-04-15"."""

    year: int | None
    month: int
    day: int

    @classmethod
    def from_toml(cls, value: Any) -> Self:
        try:
            if re.match(r"\d{4}", str(value)):
                return cls(*date.fromisoformat(str(value)).timetuple()[:3])
            return cls(None, *DayOfYear.from_toml(value))
        except ValueError:
            raise ValueError(
                f'cannot read {str(value)!r} as a date; 15 April is "04-15", or "2026-04-15" in one year only'
            ) from None

    def compared(self, day: date) -> int:
        """Positive for a later day, negative for an earlier one."""
        years = day.year - (self.year or day.year)
        return (years * 12 + day.month - self.month) * 31 + day.day - self.day

    def __str__(self) -> str:
        return f"{self.year or ''}-{self.month:02}-{self.day:02}".lstrip("-")


class Holiday(NamedTuple):
    """A date, "easter+1", or the first such weekday on or after a date: "mon from 09-01"."""

    on: Date | None  # None is Easter Sunday
    days_later: int = 0
    weekday: int | None = None

    @classmethod
    def from_toml(cls, value: Any) -> Self:
        text = str(value).lower().strip()
        if match := re.fullmatch(r"easter([+-]\d\d?)?", text.replace(" ", "")):
            return cls(None, int(match[1] or 0))
        match = re.fullmatch(rf"(?:({'|'.join(WEEKDAYS)})[a-z]* +from +)?(.*)", text, re.DOTALL)
        assert match
        try:
            return cls(Date.from_toml(match[2]), 0, WEEKDAYS.index(match[1]) if match[1] else None)
        except ValueError:
            raise ValueError(
                f'cannot read {str(value)!r} as a holiday; write "12-25", "2026-04-27", "easter+1" or "mon from 09-01"'
            ) from None

    def falls_on(self, day: date) -> bool:
        if self.on is None:
            return day == easter(day.year) + timedelta(self.days_later)
        if self.weekday is None:
            return self.on.compared(day) == 0
        week = (day - timedelta(back) for back in range(7))
        return day.weekday() == self.weekday and any(self.on.compared(earlier) == 0 for earlier in week)


def easter(year: int) -> date:
    """Western Easter Sunday, by Gauss's rule with Lichtenberg's correction."""
    century, golden = year // 100, year % 19
    leap_days = (3 * century + 3) // 4
    moon = (19 * golden + 15 + leap_days - (8 * century + 13) // 25) % 30
    full_moon = date(year, 3, 21) + timedelta(moon - (moon + golden // 11) // 29)
    return full_moon + timedelta(7 - full_moon.isoweekday() % 7)


@settings_class
class Season(Settings):
    since: Date | None = setting('The first day: "05-01" in every year, or "2026-05-01".', None, key="from")
    until: Date | None = setting("The last day, itself included.", None)

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.since and self.until:
            if (self.since.year is None) != (self.until.year is None):
                yield "until", "give a year in both from and until, or in neither"
            elif self.since.year and self.since > self.until:
                yield "until", f"must not be before from ({self.since})"

    def in_season(self, day: date) -> bool:
        begun = self.since is None or self.since.compared(day) >= 0
        lasts = self.until is None or self.until.compared(day) <= 0
        over_new_year = self.since and self.until and self.since > self.until
        return begun or lasts if over_new_year else begun and lasts


@settings_class
class Dates(Season):
    days: tuple[Days, ...] = setting(
        'Such as "weekdays" or ["sat", "holidays"]. One of grid.holidays counts as a Sunday. Default: all.',
        (),
    )

    def includes(self, day: date, holidays: Sequence[Holiday]) -> bool:
        if not self.days:
            return self.in_season(day)
        holiday = any(holiday.falls_on(day) for holiday in holidays)
        weekday = 6 if holiday else day.weekday()
        names = {WEEKDAYS[weekday], "weekdays" if weekday < 5 else "weekends", "holidays" if holiday else ""}
        return self.in_season(day) and not names.isdisjoint(self.days)


@settings_class
class Times(Dates):
    hours: tuple[Window, ...] = setting('Times of day, such as "07:00-11:00". Default: all day.', ())


class Pieces:
    """Each step cut wherever one of some times begins or ends. Arrays are steps by pieces."""

    def __init__(self, grid: TimeGrid, times: Iterable[Times], holidays: Sequence[Holiday]) -> None:
        marks = sorted({0.0, 48.0, *(hour for each in times for window in each.hours for hour in window)})
        begins = grid.clock_hour[:, None]
        cuts = np.minimum(np.maximum(marks, begins), begins + grid.hours[:, None])
        self.share: Floats = ((cuts[:, 1:] - cuts[:, :-1]) / grid.hours[:, None]).round(12)
        self._middle = (cuts[:, 1:] + cuts[:, :-1]) / 2
        first, last = int(grid.day.min()), int(grid.day.max())
        self._dates = [date.fromordinal(day) for day in range(first, last + 1)]
        self._date_of, self._holidays = grid.day[:, None] - first, holidays

    def during(self, times: Times) -> Mask:
        days = [times.includes(day, self._holidays) for day in self._dates]
        if not any(days):
            return np.zeros(self.share.shape, bool)
        inside: Mask = np.array(days)[self._date_of] & (self.share > 0)
        if times.hours:
            inside &= reduce(np.logical_or, (window.holds(self._middle) for window in times.hours))
        return inside

    def mean(self, values: Floats | Mask) -> Floats:
        means: Floats = (self.share * values).sum(axis=1)
        return means


def occurrences(grid: TimeGrid, window: Window, dates: Dates, holidays: Sequence[Holiday], days_on: int = 0) -> Floats:
    """Rows of (opening, closing) instants, for the days from the one before a grid to some days past it."""
    spans = []
    for day in map(date.fromordinal, range(int(grid.day[0]) - 1, int(grid.day[-1]) + days_on + 1)):
        if dates.includes(day, holidays):
            opens = datetime.combine(day, time(), grid.zone) + timedelta(hours=window.opens)
            spans.append((opens.timestamp(), (opens + timedelta(hours=window.hours)).timestamp()))
    return np.round(np.reshape(spans, (-1, 2)))


def overlap(first: Window, second: Window) -> bool:
    return bool(first.holds(second.opens) or second.holds(first.opens))


def midnights(grid: TimeGrid) -> Ints:
    """The edges of the local days that a grid touches."""
    first = int(grid.starts[0])
    return np.array([midnight(first, grid.zone, day) for day in range(grid.day_index[-1] + 2)], np.int64)


def billing_month(day: int, billing_day: int) -> int:
    """The first day of the billing month that holds a day; both are ordinals."""
    today = date.fromordinal(day)
    if today.day < billing_day:
        today -= timedelta(today.day)
    return today.replace(day=billing_day).toordinal()


def billing_months(grid: TimeGrid, billing_day: int) -> Ints:
    days, index = np.unique(grid.day, return_inverse=True)
    return np.array([billing_month(day, billing_day) for day in days.tolist()], np.int64)[index]
