"""Where things go along a chart's sides, and what is written there."""

import math
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from hubctl.clock import DAY, HOUR, local
from hubctl.review.html.markup import number
from hubctl.series.timegrid import Floats

MOST_TICKS = 12
Ticks = list[tuple[float, str]]


class Axis(NamedTuple):
    """Slots from left to right. Places run from 0 to 1."""

    edges: Floats
    names: list[str]  # of each slot, for the hover
    ticks: Ticks
    title: str = ""

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2


def category_axis(names: Sequence[object], title: str = "") -> Axis:
    """Slots of equal width: months, buses, scenarios."""
    texts, every = [str(name) for name in names], math.ceil(len(names) / MOST_TICKS) or 1
    ticks = [((i + 0.5) / len(texts), texts[i]) for i in range(0, len(texts), every)]
    return Axis(np.linspace(0, 1, len(texts) + 1), texts, ticks, title)


def day_axis(days: Sequence[date]) -> Axis:
    axis = category_axis([f"{day.day} {day:%b}" for day in days])
    if len(days) > 90:
        style = "%b" if len(days) < 400 else "%b %y"
        ticks = [(i / len(days), f"{day:{style}}") for i, day in enumerate(days) if day.day == 1]
        axis = axis._replace(ticks=ticks[:: math.ceil(len(ticks) / MOST_TICKS) or 1])
    return axis._replace(names=[f"{day:%a} {day.day} {day:%b %Y}" for day in days])


def time_axis(edges: ArrayLike, zone: ZoneInfo) -> Axis:
    """Steps between instants, labelled in local time."""
    instants = np.asarray(edges, dtype=float)
    start, span = float(instants[0]), float(instants[-1] - instants[0])
    hours = next((h for h in (1, 2, 3, 6, 12) if span <= h * HOUR * MOST_TICKS), 24)
    ticks = []
    for instant in range(math.ceil(start / 900) * 900, int(start + span), 900):
        clock = datetime.fromtimestamp(instant, zone)
        if clock.minute == 0 and clock.hour % hours == 0:
            day = f"{clock:%a} {clock.day}" if span <= 14 * DAY else f"{clock.day} {clock:%b}"
            ticks.append(((instant - start) / span, f"{clock:%H:%M}" if clock.hour else day))
    names = [local(instant, zone, "%a %d %b %H:%M") for instant in instants[:-1].tolist()]
    return Axis((instants - start) / span, names, ticks[:: math.ceil(len(ticks) / MOST_TICKS) or 1])


class Scale(NamedTuple):
    """A range of values that ends on round numbers."""

    low: float
    high: float
    step: float

    @classmethod
    def around(cls, values: Floats) -> Self:
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        if high - low <= 1e-6 * max(1.0, abs(high)):
            high = low + max(1.0, abs(low) / 10)
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = next(power * n for n in (1, 2, 5, 10) if power * n * 5.001 >= high - low)
        return cls(math.floor(low / step + 0.03) * step, math.ceil(high / step - 0.03) * step, step)

    def place(self, values: ArrayLike) -> Floats:
        floats: Floats = np.asarray(values, dtype=float)
        return (floats - self.low) / (self.high - self.low)

    @property
    def decimals(self) -> int:
        return max(0, -math.floor(math.log10(self.step) + 1e-9))

    @property
    def ticks(self) -> Ticks:
        count = round((self.high - self.low) / self.step)
        return [(i / count, number(self.low + i * self.step, self.decimals)) for i in range(count + 1)]
