"""Invented demands, for examples and for a first look before there are measurements."""

from typing import Literal, NamedTuple

import numpy as np

from hubctl.clock import DAY
from hubctl.series.made_up import invent
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.settings import Settings, setting, settings_class


class _Habit(NamedTuple):
    opens: float
    closes: float
    closed: float  # use outside those hours, as a share of use within them
    weekend: float  # how busy a weekend is beside a weekday
    process: float  # heat and cooling that are needed in any weather, beside 1 per standard deviation


_HABITS = {
    "office": _Habit(8, 18, 0.15, 0.1, 0.05),
    "shop": _Habit(9, 22, 0.15, 1.1, 0.1),
    "hotel": _Habit(6, 23, 0.55, 1.1, 0.3),
    "two_shifts": _Habit(6, 22, 0.2, 0.5, 0.4),
    "continuous": _Habit(7, 19, 0.8, 0.8, 0.6),
    "farm": _Habit(5, 21, 0.35, 1.0, 0.1),
}


@settings_class
class MadeUpDemand(Settings):
    """A plausible demand from opening hours and, for heat and cooling, made-up weather."""

    made_up: Literal["office", "shop", "hotel", "two_shifts", "continuous", "farm"] = setting("Its pattern.")
    kwh_per_year: float = setting("Its total.", low=0)

    def sample(self, carrier: str, grid: TimeGrid, location: tuple[float, float] | None) -> Floats:
        habit, hour = _HABITS[self.made_up], grid.clock_hour + 0.5
        busy = np.clip(np.minimum(hour - habit.opens, habit.closes - hour) / 2 + 0.5, 0, 1)
        busy *= np.where((grid.day - 1) % 7 >= 5, habit.weekend, 1) * (1 + 0.1 * np.sin((hour - 8) / 4))
        weather = invent("outdoor_temp", int(grid.edges[0]), int(grid.edges[-1]) + DAY, grid.zone, location)
        outdoors = weather.curve().mean(grid.starts, grid.ends)[0]
        warmth = (outdoors - outdoors.mean()) / outdoors.std()
        need = {
            "electricity": 1 + 0.04 * np.abs(warmth),
            "heat": habit.process + np.maximum(-warmth, 0),
            "cooling": habit.process + np.maximum(warmth, 0),
        }[carrier]
        shape: Floats = (habit.closed + (1 - habit.closed) * busy) * need
        return shape * (self.kwh_per_year / 8760 / float(shape.mean()))
