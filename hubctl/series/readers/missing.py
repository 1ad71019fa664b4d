"""Numbers that stand for "no value"."""

import numpy as np

from hubctl.series.timegrid import Floats

_LOW = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
_HIGH = (999.9, 9999, 9999.9, 99999, 999999, 9999999, 32767, 65535, 2147483647, 4294967295)
_APART = 3  # a usual code is believed if it is this many times as far from zero as any value on its side
_ALONE = 1.2  # and doubted, if this many


def blank_codes(values: Floats, declared: set[float], guess: bool) -> list[str]:
    """Sets codes to NaN, and says which. With `guess`, also usual codes that the file does not declare."""
    codes = [code for code in declared if (values == code).any()]
    if guess and (is_usual := np.isin(values, _LOW + _HIGH)).any():
        others = values[~is_usual & ~np.isnan(values)]
        low, high = _APART * others.min(initial=0), _APART * others.max(initial=0)
        suspects = set(values[is_usual].tolist()) - declared
        codes += [code for code in suspects if code < low or (code > high and len(others) > 1)]
    notes = []
    for code in sorted(codes):
        rows = np.flatnonzero(values == code)
        values[rows] = np.nan
        count = "1 row" if len(rows) == 1 else f"{len(rows):,} rows"
        notes.append(f"{code:.10g} is taken as a code for a missing value, in {count}")
    return notes + (_doubts(values) if guess else [])


def _doubts(values: Floats) -> list[str]:
    """A usual code that stands alone as the highest or lowest value, yet near enough to the others to be true."""
    notes = []
    for extreme in (np.fmax.reduce(values, initial=0), np.fmin.reduce(values, initial=0)):
        if extreme in _LOW + _HIGH:
            shares = values[(values != extreme) & ~np.isnan(values)] / extreme
            if len(shares) and shares.max() * _ALONE < 1:
                notes.append(
                    f"{extreme:.10g} stands apart from all other values, and is taken as true; if it is a code for a "
                    f'missing value, blank it, or write "Missing value: {extreme:.10g}" above the header'
                )
    return notes
