"""From the times that a file shows to UTC, through repeated and skipped clock-change hours."""

from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.readers.layout import Layout
from hubctl.series.readers.stamps import ABBREVIATIONS, NO_OFFSET, SmallInts, Stamps
from hubctl.series.readers.timeline import Timeline
from hubctl.series.text import fix
from hubctl.series.timegrid import Floats, Ints
from hubctl.series.zones import BATCH, find_zone, offsets, readings_of

_ZONES_WITH_SUMMER_TIME = ("Europe/Brussels", "America/New_York", "Australia/Sydney")


class Located(NamedTuple):
    """The rows that stand for a real time, in time order."""

    rows: Ints
    instants: Ints
    ends: Ints | None
    notes: list[str]
    zone: tzinfo | None = None  # of the times that carry no offset


def locate(
    timeline: Timeline, values: Floats, layout: Layout, stamps: str, given: str | None, site: tzinfo | None
) -> Located:
    """`given` is the user's zone for this file, `site` the zone to assume where nothing states one."""
    starts, notes = timeline.starts, list(timeline.notes)
    wall = starts.wall
    is_newest_first = np.count_nonzero(wall[1:] < wall[:-1]) > np.count_nonzero(wall[1:] > wall[:-1])
    order = slice(None, None, -1 if is_newest_first else 1)
    stated = _offsets(timeline, given)
    instants, zone, is_real = wall - stated, None, np.ones(len(wall), bool)
    if (is_local := stated == NO_OFFSET).any():
        zone, assumed = _zone(timeline, layout, given, site, notes)
        first, second = readings_of(zone, wall)
        np.copyto(instants, first, where=is_local)
        twice = np.flatnonzero(is_local & (first < second))[order]
        instants[twice] = np.where(_is_second(wall, values, twice), second[twice], first[twice])
        skipped = np.flatnonzero(is_local & (first > second))
        del first, second  # a file may have two million rows
        if timeline.slots_s is not None:
            moved = _count_from_midnight(starts, timeline.slots_s, zone, instants)
            skipped = np.setdiff1d(skipped, moved)
            is_real[_beyond_their_day(timeline, moved, values, zone)] = False
        if stamps in ("end", "closing") and not timeline.ends:  # an hour may end as the clocks jump
            skipped = skipped[np.isin(instants[skipped], np.delete(instants, skipped))]
        _check_skipped(timeline, skipped[~np.isnan(values[skipped])], zone, assumed, notes)
        is_real[skipped] = False
    del wall
    rows = np.flatnonzero(is_real)[order]
    rows = rows[np.argsort(instants[rows], kind="stable")]
    ends = _ends(timeline, timeline.ends, instants, zone)[rows] if timeline.ends else None
    return Located(rows, instants[rows], ends, notes, zone)


def _offsets(timeline: Timeline, given: str | None) -> SmallInts:
    """ "CET" on a summer's day may be the clock on the wall or standard time all year."""
    stamps = timeline.starts
    if not stamps.winter_name:
        return stamps.offsets
    hours, home = ABBREVIATIONS[stamps.winter_name]
    in_summer = offsets(find_zone(home), stamps.wall - hours * HOUR) != hours * HOUR
    doubtful = np.flatnonzero(in_summer & (stamps.offsets != NO_OFFSET))
    if len(doubtful) and not given:
        raise InputError(
            f"{timeline.table.where(int(doubtful[0]))}: {stamps.winter_name} on a date with summer time; "
            f'{fix("timezone", home)}, or "UTC{hours:+}" if the file ignores summer time'
        )
    return np.full_like(stamps.offsets, NO_OFFSET) if len(doubtful) else stamps.offsets


def _zone(
    timeline: Timeline, layout: Layout, given: str | None, site: tzinfo | None, notes: list[str]
) -> tuple[tzinfo, bool]:
    """The zone of times without an offset, and whether it is only assumed."""
    stated, is_guess = (timeline.zone, timeline.zone_is_guess)
    if not stated:
        stated, is_guess = layout.zone, layout.zone_is_guess
    if stated and not is_guess:
        wall = timeline.starts.wall
        if given and (offsets(find_zone(given), wall) != offsets(stated, wall)).any():
            notes.append(f"this file's times are in {stated}, so the timezone {given} is not used")
        return stated, False
    if given:
        return find_zone(given), False
    if stated:
        return (stated if timeline.zone else site or stated), True
    if site is None:
        raise InputError(
            f"{timeline.table.label}: its times state no time zone; {fix('timezone', 'Europe/Amsterdam')}, "
            'or "UTC", or a fixed offset such as "UTC-5"'
        )
    notes.append(f'the times state no zone and are taken as the site\'s; set timezone = "{site}" to confirm it')
    return site, True


def _is_second(wall: Ints, values: Floats, rows: Ints) -> list[bool]:
    """For rows in the hour that comes twice, in the order written: which belong to the second time round."""
    seen: dict[int, list[int]] = {}
    for row in rows.tolist():
        seen.setdefault(int(wall[row]), []).append(row)
    second, previous, gone_back = [], 0, False
    for row in rows.tolist():
        time, same = int(wall[row]), seen[int(wall[row])]
        gone_back = abs(time - previous) < DAY and (gone_back or time < previous)
        if len(same) == 1:
            second.append(gone_back)
        else:  # a mere copy of the first row stays with it
            differs = not np.array_equal(values[row], values[same[0]], equal_nan=True)
            second.append(differs or (row == same[-1] and len(set(values[same[:50]].tolist())) == 1))
        previous = time
    return second


def _count_from_midnight(starts: Stamps, slots_s: Ints, zone: tzinfo, instants: Ints) -> Ints:
    """Markets number the slots of a clock-change day straight through, as 1 to 23 or 1 to 50. Returns the rows moved.

    Others skip or repeat a number, as the clock does, and so end on that of any other day.
    """
    days = np.unique(starts.days).astype(np.int64)
    midnights = readings_of(zone, days * DAY)[0]
    lengths = readings_of(zone, (days + 1) * DAY)[0] - midnights
    moved = np.zeros(len(instants), bool)
    for day, midnight, length in zip(*(each[lengths != DAY] for each in (days, midnights, lengths)), strict=True):
        rows = np.flatnonzero(starts.days == day)
        slot_s = int(slots_s[rows[0]])
        slots = np.unique(starts.seconds[rows] // slot_s)
        reach = (slots[-1] + 1) * slot_s
        is_whole = len(slots) * slot_s == reach == length
        if reach <= length and (is_whole or reach > DAY or (slot_s < HOUR and reach != DAY)):
            instants[rows], moved[rows] = midnight + starts.seconds[rows], True
    return np.flatnonzero(moved)


def _beyond_their_day(timeline: Timeline, moved: Ints, values: Floats, zone: tzinfo) -> Ints:
    """A 25th hour on an ordinary day is mere padding, unless it has a value."""
    rows = np.setdiff1d(np.flatnonzero(timeline.starts.seconds >= DAY), moved)
    if len(with_values := rows[np.abs(values[rows]) > 0]):
        day = int(timeline.starts.days[with_values[0]]) * DAY
        noons = np.array([day - DAY // 2, day + DAY + DAY // 2])
        longer = [name for name in _ZONES_WITH_SUMMER_TIME if np.diff(offsets(find_zone(name), noons))[0] < 0]
        advice = f"{fix('timezone', longer[0])}, or wherever it has" if longer else "remove that value"
        raise InputError(
            f"{timeline.table.where(int(with_values[0]))}: has a value for a 25th hour, but "
            f"{datetime.fromtimestamp(day, UTC):%Y-%m-%d} has none in {zone}; {advice}"
        )
    return rows


def _check_skipped(timeline: Timeline, rows: Ints, zone: tzinfo, assumed: bool, notes: list[str]) -> None:
    if not len(rows):
        return
    when = f"{datetime.fromtimestamp(int(timeline.starts.wall[rows[0]]), UTC):%Y-%m-%d %H:%M}"
    if assumed:
        raise InputError(
            f"{timeline.table.where(int(rows[0]))}: the clocks skip {when} in {zone}, so the file may be in "
            f'another zone; {fix("timezone", "UTC")}, or a fixed offset such as "UTC+1", or "{zone}"'
        )
    notes.append(f"the value at {when} is left out: the clocks skip that time in {zone}; is the zone right?")


def _ends(timeline: Timeline, ends: Stamps, instants: Ints, zone: tzinfo | None) -> Ints:
    if timeline.slots_s is not None:
        return instants + timeline.slots_s
    found = instants.copy()
    for first in range(0, len(found), BATCH):
        rows = slice(first, first + BATCH)
        found[rows] += _lengths(timeline.starts.some(rows), ends.some(rows), instants[rows], zone)
    if timeline.endless is not None:
        found[timeline.endless] = instants[timeline.endless]
    return found


def _lengths(starts: Stamps, ends: Stamps, instants: Ints, zone: tzinfo | None) -> Ints:
    """At a clock change publishers write the end by either clock; the shortest reading is the true one."""
    wall = ends.wall
    on_the_clock = wall - starts.wall
    wraps = (on_the_clock < -2 * HOUR) & (ends.days == starts.days)  # "23:00 - 00:00"
    wall, on_the_clock = wall + wraps * DAY, on_the_clock + wraps * DAY
    lengths = [np.where(on_the_clock < 6 * HOUR, on_the_clock, 0)]
    lengths += [reading - instants for reading in readings_of(zone, wall)] if zone else [on_the_clock]
    possible = np.array(lengths)
    shortest = np.where(possible > 0, possible, 400 * DAY).min(axis=0) % (400 * DAY)
    is_exact = (ends.offsets != NO_OFFSET) & (not ends.winter_name or zone is None)
    return np.asarray(np.where(is_exact, wall - ends.offsets - instants, shortest))
