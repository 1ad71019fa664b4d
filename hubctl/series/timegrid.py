"""The steps of a plan: UTC edges that know their local day and time."""

from datetime import date, datetime
from functools import cached_property
from itertools import pairwise
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hubctl.clock import DAY, HOUR, midnight

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_EPOCH_DAY = date(1970, 1, 1).toordinal()


class TimeGrid:
    """Steps of `step` seconds counted from each local midnight. The first and last may be shorter."""

    def __init__(self, edges: ArrayLike, zone: ZoneInfo, step: int) -> None:
        self.edges: Ints = np.asarray(edges, dtype=np.int64)
        self.zone = zone
        self.step = step
        self.starts: Ints = self.edges[:-1]
        self.ends: Ints = self.edges[1:]
        self.hours: Floats = np.diff(self.edges) / HOUR

    @classmethod
    def between(cls, start: int, end: int, zone: ZoneInfo, step: int) -> Self:
        midnights = [midnight(start, zone)]
        while midnights[-1] < end:
            midnights.append(midnight(midnights[-1], zone, 1))
        days = [np.arange(first, last, step) for first, last in pairwise(midnights)]
        marks = np.concatenate([[start], *days])
        return cls([start, *marks[(marks > start) & (marks < end)], end], zone, step)

    def __len__(self) -> int:
        return len(self.starts)

    def index(self, instant: float) -> int:
        """The step that holds an instant: -1 before the first, len(self) after the last."""
        return int(np.searchsorted(self.edges, instant, side="right")) - 1

    @cached_property
    def wall(self) -> Ints:
        """Each edge as a wall clock shows it, in seconds."""
        offsets = [datetime.fromtimestamp(edge, self.zone).utcoffset() for edge in self.edges.tolist()]
        return self.edges + np.array([offset.total_seconds() if offset else 0 for offset in offsets], np.int64)

    @cached_property
    def day(self) -> Ints:
        """The local date of each step, as `date.toordinal` gives it."""
        return self.wall[:-1] // DAY + _EPOCH_DAY

    @cached_property
    def clock_hour(self) -> Floats:
        """The local time of day at which each step starts."""
        return self.wall[:-1] % DAY / HOUR

    @cached_property
    def day_index(self) -> Ints:
        """0 for the steps of the first local day, 1 for the next, and so on."""
        return np.cumsum(np.diff(self.day, prepend=self.day[0]) > 0)

    @cached_property
    def ends_day(self) -> Mask:
        """True for steps that end at local midnight."""
        return np.diff(self.wall // DAY) > 0
