"""One series from several: their sum, or one after the other."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo

import numpy as np

from hubctl.clock import iso
from hubctl.errors import InputError
from hubctl.series.curve import Curve
from hubctl.series.data import Series
from hubctl.series.timegrid import Floats, Ints

MAX_VALUES = 2_000_000


def added(terms: Sequence[tuple[int, Curve]], span: tuple[int, int]) -> tuple[Ints, Ints, Floats]:
    """Starts, ends and values of a signed sum, in the finest steps of any term. NaN where one is unknown."""
    edges = np.array(span)
    for _, curve in terms:
        edges = np.union1d(edges, curve.edges[(curve.edges > span[0]) & (curve.edges < span[1])])
    starts, ends, values = edges[:-1], edges[1:], np.zeros(len(edges) - 1)
    for sign, curve in terms:
        for first in range(0, len(values), 100_000):  # a mean takes twenty arrays as long as its spans
            some = slice(first, first + 100_000)
            means, seconds = curve.mean(starts[some], ends[some])
            values[some] += np.where(seconds > 0, sign * means, np.nan)
    return starts, ends, np.round(values, 10) + 0.0


def overlaid(old: Series, new: Series) -> Series:
    """The values of `new`, and those of `old` wherever there is no new one."""
    known = ~np.isnan(new.values)
    starts, ends, values = new.starts[known], new.ends[known], new.values[known]
    later = np.minimum(ends.searchsorted(old.starts, side="right"), len(ends) - 1)
    kept = ~((starts[later] < old.ends) & (ends[later] > old.starts))
    order = np.argsort(np.concatenate([old.starts[kept], starts]), kind="stable")
    return replace(
        new,
        starts=np.concatenate([old.starts[kept], starts])[order],
        ends=np.concatenate([old.ends[kept], ends])[order],
        values=np.concatenate([old.values[kept], values])[order],
    )


def joined(so_far: Series, series: Series, label: str, zone: tzinfo | None) -> Series:
    """A further file's series added to those of the files before it. Where they overlap, it prevails."""
    if bool(so_far.unit) != bool(series.unit):
        raise InputError(
            f"{label}: states {'a' if series.unit else 'no'} unit, unlike the files before it; "
            "if all are in the one that is stated, set unit (--unit) to it, or else leave this file out"
        )
    if (so_far.unit, so_far.currency) != (series.unit, series.currency):
        ours, theirs = (each.unit or each.currency or "no stated unit" for each in (series, so_far))
        raise InputError(
            f"{label}: is in {ours}, but the files before it are in {theirs}, once converted; "
            "leave it out, or give their unit"
        )
    if len(so_far.values) + len(series.values) > MAX_VALUES:
        raise InputError(f"{label}: with it, the files have more than the limit of {MAX_VALUES:,} values")
    notes = [*so_far.notes, *series.notes]
    if so_far.column.casefold() != series.column.casefold():
        notes.append(f"{label} gives the column {series.column!r}, and the file before it {so_far.column!r}")
    same = np.minimum(so_far.starts.searchsorted(series.starts), len(so_far.starts) - 1)
    differs = (so_far.starts[same] == series.starts) & (np.abs(so_far.values[same] - series.values) > 1e-9)
    if count := np.count_nonzero(differs):
        first = int(series.starts[differs][0])
        when = f"{datetime.fromtimestamp(first, zone):%Y-%m-%d %H:%M}" if zone else iso(first)
        notes.append(f"{label} replaces {count} different values of an earlier file, the first at {when}")
    is_last = series.starts[-1] >= so_far.starts[-1]
    open_ended = series.open_ended if is_last else so_far.open_ended
    return replace(overlaid(so_far, series), notes=tuple(dict.fromkeys(notes)), open_ended=open_ended)
