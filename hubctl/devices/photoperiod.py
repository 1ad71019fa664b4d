"""The two rules about darkness that a grow light can be held to."""

from typing import Any, NamedTuple, Self

import numpy as np

from hubctl.clock import HOUR, Window
from hubctl.core.device import Device, State
from hubctl.core.hub import Hub
from hubctl.core.step import MOMENT_H
from hubctl.devices import switching
from hubctl.milp.expression import Expr

DARKNESS_WORTH = 1000.0  # a broken night can undo a crop; an hour's light only delays it


class Pattern(NamedTuple):
    """Hours of light and dark in turn, such as "9/6/3/6"."""

    blocks: tuple[float, ...]

    @classmethod
    def from_toml(cls, value: Any) -> Self:
        try:
            blocks = tuple(float(block) for block in str(value).split("/"))
        except ValueError:
            blocks = ()
        if len(blocks) % 2 or not all(block > 0 for block in blocks) or abs(sum(blocks) - 24) > MOMENT_H:
            raise ValueError(f'{value!r} is no pattern; give hours of light and dark that add up to 24: "9/6/3/6"')
        return cls(blocks)

    @property
    def lit_h(self) -> float:
        return sum(self.blocks[::2])

    def lit(self, clock_hour: Any, start_hour: Any) -> Any:
        edges = np.cumsum([0, *self.blocks]).reshape(-1)[:-1].reshape(-1, 2)
        return sum(Window(opens, closes).holds(clock_hour - start_hour) for opens, closes in edges) > 0

    def __str__(self) -> str:
        return "/".join(f"{block:g}" for block in self.blocks)


def follow_pattern(hub: Hub, device: Device, on: Expr, pattern: Pattern, shift_h: float) -> None:
    """Pick one start per local day, at most `shift_h` round the clock from the day before's."""
    state, day, step_h = hub.state(device), hub.grid.day_index, hub.site.plan.step.hours
    hours, days = np.arange(0, 24, step_h), int(day[-1]) + 1
    pick = hub.binary(device, "pattern_start", days * len(hours), stage=-1)
    table = np.arange(len(pick)).reshape(days, len(hours))
    hub.require(device, "one_start", pick.gather(table) == 1)

    def apart(first: Any, second: Any) -> Any:
        return np.abs((first - second + 12) % 24 - 12)

    if "pattern_start_h" in state:
        distance = apart(hours, state["pattern_start_h"])
        reach = max(0 if state["pattern_fixed"] else shift_h, distance.min())
        hub.model.restrict(pick[table[0]], upper=distance <= reach + MOMENT_H)
    near = np.argsort(apart(hours[:, None], hours), axis=1)[:, : int((apart(hours, 0) <= shift_h + MOMENT_H).sum())]
    yesterday = table[:-1][:, near].reshape(-1, near.shape[1])
    hub.require(device, "pattern_shift", pick[table[1:].ravel()] <= pick.gather(yesterday))
    lit = pick.gather(table[day], pattern.lit(hub.grid.clock_hour[:, None], hours))
    hub.rule(device, "pattern_dark", on <= lit)
    hub.goal(device, "pattern", on >= lit, weight=10 * hub.hours)
    hub.command(device, "pattern_start_h", pick.gather(table[day], hours))


def keep_dark_period(hub: Hub, device: Device, on: Expr, dark_h: float) -> None:
    """A night is `dark_h` or more of unbroken darkness; the next begins within 24 - `dark_h` of its end.

    So `night` is a switch of its own, with a minimum on time and a maximum off time.
    """
    state, elapsed = hub.state(device), switching.elapsed_h(hub)
    dark_so_far = 0.0 if state["on"] else state["dark_h"]
    night = hub.binary(device, "night")
    was_night = hub.variable(device, "was_night", upper=float(dark_so_far > 0), size=1, integer=True)
    begins = switching.starts_of(hub, device, "night", night, was_night)
    unfinished = elapsed < dark_h - dark_so_far - MOMENT_H
    hub.require(device, "night_lasts", switching.recent(hub, begins, dark_h) + unfinished * was_night <= night)
    hub.require(device, "night_is_new", begins <= 1 - night.previous(was_night))
    hub.require(device, "night_is_dark", on + night <= 1)

    # By the wall clock, so that a timer's own rhythm passes on the 25-hour day too.
    wall_h = np.maximum.accumulate(hub.grid.wall - hub.grid.wall[0]) / HOUR
    first_due = np.searchsorted(wall_h, max(0, 24 - dark_h - state["since_night_h"]) + MOMENT_H)
    if wall_h[-1] > 24 - dark_h - state["since_night_h"] + MOMENT_H:
        hub.goal(device, "min_dark", was_night + begins[:first_due].sum() >= 1, weight=DARKNESS_WORTH)
    due = np.searchsorted(wall_h, wall_h[:-1] + 24 - dark_h + MOMENT_H)
    in_time = night + begins.sum_between(np.arange(hub.steps) + 1, due) >= 1
    hub.goal(device, "min_dark", in_time.where(due <= hub.steps), weight=DARKNESS_WORTH)
    if state["since_night_h"] > 24 - dark_h:  # overdue already: end it now rather than a day later
        hub.goal(device, "overdue_night", night[0] >= 1, weight=DARKNESS_WORTH)


def darkness_after(state: State, on: float, hours: float, dark_h: float) -> State:
    """`dark_h`, the darkness now running, and `since_night_h`, the time since a whole night."""
    dark_so_far = 0.0 if on else min(state["dark_h"] + hours, switching.LONG_AGO_H)
    rested = dark_so_far >= dark_h - MOMENT_H
    return {"dark_h": dark_so_far, "since_night_h": 0.0 if rested else state["since_night_h"] + hours}
