"""Time zones by name, and their offsets for whole arrays of instants."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.series.timegrid import Ints

BATCH = 50_000  # times that are worked on at once, where that takes many arrays
_BLOCK = 364 * DAY
_PROBE = 7 * DAY  # no zone changes its clocks twice within a week


def find_zone(name: str) -> tzinfo:
    """A zone such as "Europe/Amsterdam", "UTC" or "UTC-5". Raises ValueError."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if fixed := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name.upper()):
        return fixed_zone(int(fixed[1] + "1") * (int(fixed[2]) * HOUR + int(fixed[3] or 0) * 60))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        from difflib import get_close_matches
        from zoneinfo import available_timezones

        known = {form: zone for zone in available_timezones() for form in (zone, zone.split("/")[-1])}
        close = get_close_matches(name[:60].title(), known, n=1)
        hint = f"did you mean {known[close[0]]!r}?" if close else 'write "Europe/Amsterdam", "UTC" or "UTC-5"'
        raise ValueError(f"unknown time zone {name[:60]!r}; {hint}") from None


def fixed_zone(offset_s: float) -> tzinfo:
    return timezone(timedelta(seconds=round(offset_s)))


def offsets(zone: tzinfo, instants: Ints) -> Ints:
    """Seconds by which the zone's clocks are ahead of UTC."""
    if not len(instants):
        return instants
    blocks = range(int(instants.min()) // _BLOCK, int(instants.max()) // _BLOCK + 1)
    changes = np.array([change for block in blocks for change in _changes(zone, block)], np.int64)
    return np.asarray(changes[np.searchsorted(changes[:, 0], instants, side="right") - 1, 1])


def readings_of(zone: tzinfo, wall: Ints) -> tuple[Ints, Ints]:
    """The instant of each wall-clock time by the offset in force before it, and after it.

    The two are equal except at a clock change: the first is earlier for a time that comes twice,
    and later for one that is skipped.
    """
    first, second = np.empty_like(wall), np.empty_like(wall)
    for start in range(0, len(wall), BATCH):
        rows = slice(start, start + BATCH)
        first[rows], second[rows] = _readings_of(zone, wall[rows])
    return first, second


def _readings_of(zone: tzinfo, wall: Ints) -> tuple[Ints, Ints]:
    before, after = wall - offsets(zone, wall - DAY), wall - offsets(zone, wall + DAY)
    before_fits, after_fits = (instants + offsets(zone, instants) == wall for instants in (before, after))
    only_after, only_before = after_fits & ~before_fits, before_fits & ~after_fits
    return np.where(only_after, after, before), np.where(only_before, before, after)


@lru_cache(maxsize=1024)
def _changes(zone: tzinfo, block: int) -> list[tuple[int, int]]:
    """(instant, offset) at the start of a block of time and at each change within it."""

    def offset(instant: int) -> int:
        return int((datetime.fromtimestamp(instant, zone).utcoffset() or timedelta()).total_seconds())

    changes = [(block * _BLOCK, offset(block * _BLOCK))]
    for low in range(block * _BLOCK, (block + 1) * _BLOCK, _PROBE):
        high = low + _PROBE
        if offset(high) != changes[-1][1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == changes[-1][1] else (low, middle)
            changes.append((high, offset(high)))
    return changes
