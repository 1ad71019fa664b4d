"""A charge on the month's highest mean import over a metering interval."""

import numpy as np

from hubctl.clock import HOUR
from hubctl.core.device import Device, State
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.milp.expression import Expr, Floats, Ints


def metered(step: Step, state: State, import_kw: float, interval_s: int) -> tuple[float, State]:
    """The highest interval mean that a step makes certain, and the count of the interval that it ends in."""
    end = step.start + round(step.hours * HOUR)
    closes = step.start + interval_s - round(step.clock_hour * HOUR) % interval_s
    so_far = state.get("interval_kwh", 0.0) if state.get("interval_end") == closes else 0.0
    kwh = so_far + import_kw * (min(end, closes) - step.start) / HOUR
    highest = kwh
    if end > closes:
        highest = max(kwh, import_kw * min(end - closes, interval_s) / HOUR)
        closes += -((closes - end) // interval_s) * interval_s
        kwh = import_kw * (end - closes + interval_s) / HOUR
    return highest * HOUR / interval_s, {"interval_kwh": kwh, "interval_end": float(closes)}


def interval_means(hub: Hub, state: State, imported: Expr, interval_s: int) -> tuple[Expr, Ints]:
    """The mean import of each metering interval that could be the highest, and the step that it ends in."""
    grid = hub.grid
    opens = np.arange(grid.starts[0] - grid.wall[0] % interval_s, grid.ends[-1], interval_s)
    first = np.searchsorted(grid.edges, opens, side="right") - 1
    last = np.searchsorted(grid.edges, opens + interval_s) - 1
    repeats = (first == last) & (np.diff(first, prepend=-2) == 0)
    opens, first, last = opens[~repeats], np.maximum(first[~repeats], 0), last[~repeats]
    index = first[:, None] + np.arange((last - first).max() + 1)
    held = np.minimum(index, hub.steps - 1)
    overlap = np.minimum(grid.ends[held], opens[:, None] + interval_s) - np.maximum(grid.starts[held], opens[:, None])
    so_far = (opens + interval_s == state.get("interval_end")) * state.get("interval_kwh", 0.0)
    means = imported.gather(index, np.maximum(overlap, 0) / interval_s) + so_far * HOUR / interval_s
    return means, np.minimum(last, hub.steps - 1)


def planned_peak(
    hub: Hub,
    meter: Device,
    means: Expr,
    steps: Ints,
    price: Floats,
    months: Ints,
    paid: float,
    free_kw: float,
) -> tuple[Expr, Expr]:
    """The rise in each month's charge, and for each step the import that this charge pays for.

    dearest price of the month * peak[month] >= price[t] * mean[t], and >= what is paid already
    """
    _, month = np.unique(months, return_inverse=True)
    dearest = np.zeros(month[-1] + 1)
    np.maximum.at(dearest, month, price)
    floor = np.full(len(dearest), free_kw)
    if dearest[0]:
        floor[0] = max(free_kw, paid / dearest[0])
    peak = hub.variable(meter, "billed_peak_kw", lower=floor, size=len(floor))
    hub.model.mark_ceiling(peak)
    paid_for = peak[month] * (dearest[month] / np.where(price > 0, price, np.inf))
    hub.require(meter, "billed_peak", (means <= paid_for[steps]).where(price[steps] > 0))
    return dearest * (peak - floor), paid_for
