"""Values for times that the data does not cover, from the same local time on recent days."""

from datetime import tzinfo

import numpy as np

from hubctl.clock import DAY
from hubctl.series.curve import Curve
from hubctl.series.timegrid import Floats, Ints
from hubctl.series.zones import offsets

DAYS_USED = 7
WEEKS_USED = 53
FADING = 0.7  # the weight of a day, against that of the day after it

_WEEK = 7 * DAY
_WEEKS_A_YEAR = 365.25 / 7


def estimate(
    history: Curve, starts: Ints, ends: Ints, zone: tzinfo, until: int | None = None, weekly: bool = False
) -> Floats:
    """A mean for each span from the last week of history before it; NaN where no history precedes it.

    `Curve(edges, values)` makes a history of any values. `until` hides its later part. With `weekly`,
    for what follows the working week, weekdays and weekends are mostly told from their own kind.
    """
    latest = history.known_before(ends if until is None else np.minimum(ends, until))
    days_back = np.maximum((starts - latest) // DAY, 0) + 1 + np.arange(DAYS_USED)[:, None]
    wall = starts + offsets(zone, starts)
    then = starts - days_back * DAY
    then = np.maximum(wall - days_back * DAY - offsets(zone, np.maximum(then, 0)), 0)
    means, seconds = history.mean(then, np.minimum(then + (ends - starts), latest))
    weights = seconds * FADING ** np.arange(DAYS_USED)[:, None]
    if weekly:
        weights *= np.where(_is_weekend(wall - days_back * DAY) == _is_weekend(wall), 1.0, 0.2)
    total = weights.sum(axis=0)
    values: Floats = (means * weights).sum(axis=0) / np.where(total > 0, total, 1)
    if not total.all():  # under a day of history: its mean is all there is to go by
        level, seconds = history.mean(latest - DAY, latest)
        values = np.where(total > 0, values, np.where(seconds > 0, level, np.nan))
    return values


def typical_week(history: Curve, starts: Ints, ends: Ints, zone: tzinfo, until: int) -> Floats:
    """A mean for each span from the same weekday and local time in a history that ended at `until`, long ago.

    The weeks nearest to the same time of year weigh most. A history of under a week gives its days instead.
    """
    wall = starts + offsets(zone, starts)
    weeks_back = (starts - until) // _WEEK + 1 + np.arange(WEEKS_USED)[:, None]
    then = np.maximum(starts - weeks_back * _WEEK, 0)
    then = np.maximum(wall - weeks_back * _WEEK - offsets(zone, then), 0)
    means, seconds = history.mean(then, np.minimum(then + (ends - starts), until))
    weeks_off_season = np.abs((weeks_back + _WEEKS_A_YEAR / 2) % _WEEKS_A_YEAR - _WEEKS_A_YEAR / 2)
    weights = seconds * FADING**weeks_off_season
    total = weights.sum(axis=0)
    values: Floats = (means * weights).sum(axis=0) / np.where(total > 0, total, 1)
    return values if total.all() else np.where(total > 0, values, estimate(history, starts, ends, zone, until, True))


def _is_weekend(wall: Ints) -> Ints:
    return (wall // DAY + 3) % 7 // 5  # 1 January 1970 was a Thursday
