"""From stamps to periods, and from amounts and meter readings to rates."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.data import SHORT_GAP
from hubctl.series.timegrid import Floats, Ints, Mask


def lengths_after(instants: Ints, unbroken: bool) -> Ints:
    """How long each row lasts: until the next, unless rows are missing there. Steps may change midway."""
    apart = np.diff(instants)
    if not len(apart):
        return np.array([HOUR])
    if apart.min() == apart.max():
        return np.broadcast_to(apart[0], len(instants))
    ordered = np.sort(apart)
    if unbroken:
        return np.append(apart, ordered[(len(apart) - 1) // 2])
    steps, counts = np.unique(apart, return_counts=True)
    usual = DAY if DAY in steps and abs(steps - DAY).max() <= HOUR else steps[counts.argmax()]
    middle = ordered[len(apart) // 2]
    del ordered  # a file may have two million rows
    # The margin takes in jitter, days of 23 or 25 hours, and months.
    is_usual = np.abs(apart - usual) <= 0.12 * usual
    is_step = is_usual | _recur(apart)
    if is_step.mean() < 0.5:  # a log of events
        return np.append(np.minimum(apart, max(SHORT_GAP, 3 * middle)), middle)
    latest = np.maximum.accumulate(np.where(is_step, np.arange(len(apart)), is_step.argmax()))
    step = np.where(is_usual, usual, apart)[latest]
    return np.append(np.where(is_step, apart, np.minimum(apart, step)), step[-1])


def _recur(apart: Ints) -> Mask:
    """Which spacings come twice in a row, or three times if they are longer than an hour."""
    run = np.cumsum(np.diff(apart, prepend=0) != 0, dtype=np.int32)
    repeats = np.bincount(run)[run]
    return np.asarray((repeats >= 3) | ((repeats == 2) & (apart <= HOUR)))


def whole_periods(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Periods written as 00:00 to 00:59, to 00:59:59, or as 00:01 to 01:00, last the full hour."""
    for tick, grain in ((1, 60), (60, 300)):
        is_short = (ends - starts + tick) % grain == 0
        if is_short.mean() > 0.5:
            begins_late = is_short & (starts % grain == tick) & np.append(True, np.diff(starts) > tick)
            return starts - tick * begins_late, ends + tick * (is_short & ~begins_late)
    return starts, ends


def whole_ends(ends: Ints) -> Ints:
    """Stamps that all lie a minute or a second before the hour, or before its quarters, end there."""
    for tick, grain in ((1, 60), (60, 300)):
        if len(ends) > 1 and not ((ends + tick) % grain).any():
            return ends + tick
    return ends


def runs_to_midnight(wall: Ints, longest_step_s: int) -> bool:
    """Whether times run from one step after midnight to midnight, as those of the periods' ends do."""
    wall = whole_ends(wall)
    first, last = int(wall.min()), int(wall.max())
    step = first % DAY
    if last % DAY or not 0 < step <= longest_step_s or DAY % step:
        return False
    apart = np.diff(np.unique(wall))
    return len(apart) > 1 and bool((apart == step).mean() > 0.5)


def is_counter(values: Floats, name: str, label: str) -> bool:
    """Whether energy values are a meter's running total rather than the amount of each period."""
    values = values[~np.isnan(values)]
    changes = np.diff(values)
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    if not values.any() or (falls and falls >= 0.25 * rises):
        return False
    towers = rises and np.median(values) > 50 * np.median(changes[changes > 0])
    is_named = re.search(r"counter|cumul|reading|stand\b|register|index", name, re.IGNORECASE)
    if falls <= 0.02 * rises and (towers or is_named or rises >= 24):
        return True
    if not rises and len(values) > 1 and values[0] < 50:  # a steady load; a resting meter reads higher
        return False
    settings = ["counter = true (--counter)", "counter = false (--no-counter)"]
    if not rises or falls > 0.05 * rises:
        settings.reverse()
    raise InputError(
        f"{label}: {name!r} may be meter readings that count up, or the energy of each period; "
        f"set {settings[0]}, which is likelier, or {settings[1]}"
    )


def counted(instants: Ints, meters: Callable[[], Iterable[tuple[int, Floats]]]) -> tuple[Ints, Floats, int]:
    """The sound instants, the sum of the amounts between them, and how many readings fell back.

    `meters` gives each meter's sign and readings, anew on each call, so that they are never all in memory.
    """
    known = np.ones(len(instants), bool)
    for _, readings in meters():
        known &= ~np.isnan(readings)
    sound = known.copy()
    for _, readings in meters():
        sound[known] &= ~_is_dropout(readings[known])
    amounts = np.zeros(max(int(sound.sum()) - 1, 0))
    for sign, readings in meters():
        rises = np.diff(readings[sound])
        amounts += np.where(rises < 0, np.nan, sign * rises)
    return instants[sound], amounts, int(np.isnan(amounts).sum() + known.sum() - sound.sum())


def _is_dropout(readings: Floats) -> Mask:
    """A meter that loses its link reports one low value for a while, then goes on from where it was."""
    run = np.cumsum(np.diff(readings, prepend=np.inf) != 0) - 1
    levels = readings[np.diff(run, prepend=-1) != 0]
    dips = np.zeros(len(levels), bool)
    dips[1:-1] = (levels[1:-1] < levels[:-2]) & (levels[2:] >= levels[:-2])
    return np.asarray(dips[run])
