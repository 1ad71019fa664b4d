"""Many inverters log nothing while it is dark."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.series.data import SHORT_GAP, Series
from hubctl.series.zones import offsets

_DUSK = 0.2  # of the peak: the most that a usual day begins and ends with


def with_dark_nights(series: Series, zone: tzinfo) -> Series:
    """Zero at night, if no value is for the dead of night and the days fade in and out. Longer gaps stay."""
    known = series.some(~np.isnan(series.values))
    starts, ends, values = known.starts, known.ends, known.values
    apart = starts[1:] - ends[:-1]
    dawns = np.flatnonzero((apart > SHORT_GAP) & (apart < DAY)) + 1
    if not len(dawns):
        return series
    first, last = ((each + offsets(zone, each) - HOUR) // DAY for each in (starts - 1, ends - 1))  # days from 01:00
    dawns = dawns[first[dawns] > last[dawns - 1]]
    if (first != last).any() or not len(dawns):
        return series
    if max(np.median(np.abs(values[rows])) for rows in (dawns, dawns - 1)) > _DUSK * values.max():
        return series
    return replace(
        series,
        starts=np.insert(starts, dawns, ends[dawns - 1]),
        ends=np.insert(ends, dawns, starts[dawns]),
        values=np.insert(values, dawns, 0.0),
        dark_nights=True,
        notes=(*series.notes, "the nights have no values, and are taken as zero, as for solar panels"),
    )
