"""What a user should know about a series before trusting it."""

from datetime import datetime, tzinfo

import numpy as np

from hubctl.clock import DAY, Duration, iso
from hubctl.series.data import SHORT_GAP, Series
from hubctl.series.timegrid import Mask
from hubctl.series.units import currency_of

_POSSIBLE = {
    "°C": (-60, 120),
    "%": (0, 105),
    "W/m2": (-300, 1500),
    "m/s": (0, 75),
    "kg/kWh": (0, 1.5),
    "ppm": (150, 20000),
}
_CONCEIVABLE = {  # beyond these, no sensor is right
    "°C": (-95, 200),
    "%": (-10, 120),
    "W/m2": (-400, 2000),
    "m/s": (-1, 120),
    "kg/kWh": (-1, 3),
    "ppm": (0, 100_000),
}
_PER_EURO = {  # the order of magnitude is all that matters
    **dict.fromkeys(("EUR", "GBP", "USD", "CAD", "AUD", "NZD", "CHF", "SGD", "BGN", "$", "currency"), 1),
    **dict.fromkeys(("PLN", "RON", "BRL", "ILS", "CNY", "DKK"), 5),
    **dict.fromkeys(("SEK", "NOK", "MAD", "kr"), 11),
    **dict.fromkeys(("CZK", "ZAR", "MXN", "TRY", "THB", "TWD", "UAH"), 30),
    **dict.fromkeys(("JPY", "INR", "ISK", "RSD", "KES", "PHP", "HUF"), 150),
}
_GAPS_NAMED = 5
ESTIMATED = "plans use estimates there"


def per_euro(currency: str) -> int | None:
    return _PER_EURO.get(currency)


def span_text(first: int, last: int, zone: tzinfo) -> str:
    return " to ".join(f"{datetime.fromtimestamp(instant, zone):%Y-%m-%d %H:%M}" for instant in (first, last))


def step_text(series: Series) -> str:
    steps = series.steps()
    return " and ".join(str(Duration(step)) for step in steps) if len(steps) <= 3 else "irregular"


def warnings(series: Series, zone: tzinfo) -> list[str]:
    return [*series.notes, *_gap_warnings(series, zone), *_value_warnings(series, zone)]


def possible(unit: str) -> tuple[float, float]:
    """The range of values in a unit that needs no explaining."""
    if unit.endswith("/kWh") and (worth := per_euro(currency_of(unit) or "")):
        return -1.0 * worth, 5.0 * worth
    return _POSSIBLE.get(unit, (-np.inf, np.inf))


def conceivable(unit: str) -> tuple[float, float]:
    """The range outside which a value cannot be true. Australian prices do reach 25 dollars per kWh."""
    if unit.endswith("/kWh") and (worth := per_euro(currency_of(unit) or "")):
        return -30.0 * worth, 30.0 * worth
    return _CONCEIVABLE.get(unit, (-np.inf, np.inf))


def some_values(series: Series, which: Mask, quality: str, zone: tzinfo) -> str:
    first, count = int(which.argmax()), np.count_nonzero(which)
    when = f"{datetime.fromtimestamp(int(series.starts[first]), zone):%Y-%m-%d %H:%M}"
    counted = f"1 value is {quality}:" if count == 1 else f"{count:,} values are {quality}, the first"
    return f"{counted} {series.values[first]:g} {series.unit} at {when}"


def usual_size(series: Series) -> float:
    """The median of the values' sizes, without zeros, which are the same in any unit."""
    sizes = np.sort(np.abs(series.values[np.abs(series.values) > 0]))
    return float(sizes[len(sizes) // 2]) if len(sizes) else 0.0


def _gap_warnings(series: Series, zone: tzinfo) -> list[str]:
    gaps = series.gaps()
    lengths = gaps[:, 1] - gaps[:, 0]
    if series.typical:  # it needs no 29 February
        for gap in np.flatnonzero(lengths == DAY):
            lengths[gap] *= "-02-29T" not in iso(int(gaps[gap, 0]) + DAY // 2)
    short, long = gaps[(lengths > 0) & (lengths <= SHORT_GAP)], gaps[lengths > SHORT_GAP]
    warnings = [f"no data from {span_text(a, b, zone)}; {ESTIMATED}" for a, b in long[:_GAPS_NAMED].tolist()]
    if len(long) > _GAPS_NAMED:
        warnings.append(f"and {len(long) - _GAPS_NAMED} more gaps longer than {Duration(SHORT_GAP)}")
    if len(short):
        count = "1 short gap is" if len(short) == 1 else f"{len(short)} short gaps are"
        first = "" if len(short) == 1 else "the first "
        when = span_text(int(short[0, 0]), int(short[0, 1]), zone)
        warnings.append(f"{count} filled from the values on either side, {first}{when}")
    return warnings


def wrong_scale(series: Series) -> str | None:
    """Why the values as a whole cannot be in their unit."""
    sizes = np.sort(np.abs(series.values[~np.isnan(series.values)]))
    usual = float(sizes[len(sizes) // 2])
    if usual > possible(series.unit)[1] / (2 if currency_of(series.unit) else 1):
        return f"a usual value of {usual:.4g} {series.unit} is implausibly high"
    return None


def _value_warnings(series: Series, zone: tzinfo) -> list[str]:
    if reason := wrong_scale(series):
        return [f"{reason}; check the unit"]
    values = series.values
    low, high = possible(series.unit)
    largest = float(np.nanmax(np.abs(values)))
    if currency_of(series.unit) and 0 < largest < high / 2500 < np.inf:
        return [f"no price exceeds {largest:.2g} {series.unit}, which is implausibly low; check the unit"]
    if series.unit == "%" and 0 < largest <= 1:
        return ["no value exceeds 1 %; if these are fractions, set scale = 100"]
    if series.unit == "°C" and np.nanmean(values) > 42 and largest < 120:
        return [f"the mean is {np.nanmean(values):.0f} °C; if the values are Fahrenheit, set the unit to °F"]
    is_odd = (values < low) | (values > high)
    return [some_values(series, is_odd, "implausible", zone)] if is_odd.any() else []
