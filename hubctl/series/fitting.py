"""Brings a series into the unit that its key asks for, and holds it to what is possible on the site."""

from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from hubctl.errors import InputError
from hubctl.series import checks
from hubctl.series.data import MULTIPLIER_UNUSED, Series
from hubctl.series.source import SeriesSource
from hubctl.series.timegrid import Floats
from hubctl.series.unit_advice import mean, other_units
from hubctl.series.units import currency_of, may_be

CONVERTED = ("kW", "price", "kg/kWh", "°C", "%", "W/m2", "m/s", "ppm")
_OTHER_UNITS = {"°C": ("°F",), "m/s": ("km/h", "mph"), "kg/kWh": ("g/kWh",)}
_WRONG_UNIT = 3  # times the site's limit: a mean that no overload explains
_IMPOSSIBLE = 10  # times the site's limit: a single value that none does


class Limits(NamedTuple):
    """What the rest of a profile says about a series."""

    low: float = -np.inf  # the range of the keys that use it
    high: float = np.inf
    most_kw: float = np.inf  # that the equipment can carry
    most_by: str = ""  # the keys that say so
    is_load: bool = False  # use that goes on week after week, and is never negative
    is_per_kwh: bool = True  # unlike a fuel's price per tonne


class Use(NamedTuple):
    """What a site asks of a series."""

    wanted: str
    limits: Limits
    currency: str
    zone: tzinfo


def fitted(series: Series, source: SeriesSource, use: Use, origin: str) -> Series:
    what = f"{origin}: {series.column!r}"
    is_assumed = not series.unit and not source.unit and bool(use.wanted)
    converted = _converted(_converted_once(series, source), source, use, what)
    if source.made_up:
        return converted
    if not series.unit and use.wanted and use.limits.is_per_kwh and (reason := _wrong_unit(converted, use.limits)):
        raise InputError(f"{what} states no unit, and {reason}; {_set_unit(converted, use, source)}")
    notes = [_assumption(converted, use, source)] if is_assumed else []
    values = converted.values
    if use.wanted:
        values = _possible_values(converted, use, what, notes)
        notes += _doubts(replace(converted, values=values), use)
    of_file = [note for note in converted.notes if source.scale == 1 or not note.startswith(MULTIPLIER_UNUSED)]
    return replace(converted, values=values, notes=(*of_file, *notes))


def _converted_once(series: Series, source: SeriesSource) -> Series:
    """Whoever sees no unit in a column may convert it with `scale`, perhaps with a tax in the same figure."""
    factor, shift = series.hidden_conversion
    if 0.6 < factor < 1.6 or not 0.9 < abs(source.scale) / factor < 1.4:
        return series
    note = (
        f"the file states its unit, but scale = {source.scale:g} seems meant to convert it, so only scale is used; "
        "set unit to have hubctl convert it first"
    )
    return replace(series, values=(series.values - shift) / factor, notes=(*series.notes, note))


def _converted(series: Series, source: SeriesSource, use: Use, what: str) -> Series:
    wanted, currency = use.wanted, use.currency
    target = f"{currency}/kWh" if wanted == "price" else wanted
    unit = series.unit or ("W/m2" if source.peak_kw and not source.unit else target)
    factor = source.scale * (source.exchange_rate or 1.0)
    if wanted == "price" and series.currency:
        unit = f"{series.currency}/kWh"
    if source.peak_kw and unit == "W/m2":
        unit, factor = "kW", factor * source.peak_kw / 1000
    if stated := currency_of(unit):
        if not (may_be(stated, currency) or source.exchange_rate):
            raise InputError(
                f"{what} is in {stated}, but the site's currency is {currency}; "
                f"set exchange_rate to the {currency} that one {stated} costs"
            )
        unit = currency + unit.removeprefix(stated)
    if wanted in CONVERTED and unit != target:
        hint = "; for solar panels, set peak_kw" if (unit, target) == ("W/m2", "kW") else ""
        if wanted == "price" and currency_of(unit):
            hint = f'; set unit = "{target}", and scale to the {unit.split("/")[1]} that hold one kWh'
        raise InputError(f"{what} is in {unit}, but is used where {target} is needed{hint}")
    typical = series.typical if source.typical_year is None else source.typical_year
    return replace(series, values=series.values * factor + source.offset, unit=unit, typical=typical)


def _wrong_unit(series: Series, limits: Limits) -> str | None:
    if series.unit == "kW" and (usual := checks.usual_size(series)) > _WRONG_UNIT * limits.most_kw:
        return f"a usual value of {usual:.4g} kW is far above the {limits.most_kw:g} kW of {limits.most_by}"
    return checks.wrong_scale(series)


def _set_unit(series: Series, use: Use, source: SeriesSource) -> str:
    """Names the units in which values that are too high would be ordinary."""
    usual = checks.usual_size(series)
    if not source.peak_kw and (others := other_units(series, use.limits.most_kw)):
        return f"set unit = {' or '.join(others)}, whichever it is in"
    likely = {"kg/kWh": "g/kWh", "m/s": "km/h", "W/m2": "J/m2", "%": "0.1 %"}
    likely["°C"] = "K" if 230 < usual < 330 else "0.1 °C"
    unit = likely.get("W/m2" if source.peak_kw else use.wanted)
    return f'set unit = "{unit}", or whatever it is in' if unit else "set scale to convert it"


def _assumption(series: Series, use: Use, source: SeriesSource) -> str:
    unit = "W/m2" if source.peak_kw else series.unit
    figure = f", which makes {24 * mean(series):,.1f} kWh a day" if series.unit == "kW" else ""
    others = [f'"{other}"' for other in _OTHER_UNITS.get(unit, ())]
    others += [] if source.peak_kw else other_units(series, use.limits.most_kw)
    instead = f", or set unit = {' or '.join(others)}" if others else ""
    confirming = unit if use.wanted in CONVERTED else "none"
    return f'no unit is stated, so {unit} is assumed{figure}; set unit = "{confirming}" to confirm it{instead}'


def _possible_values(series: Series, use: Use, what: str, notes: list[str]) -> Floats:
    """Impossible values become gaps. Where most are, it is the unit that is wrong."""
    limits = use.limits
    low, high = checks.conceivable(series.unit) if limits.is_per_kwh else (-np.inf, np.inf)
    if series.unit == "kW":
        low, high = -_IMPOSSIBLE * limits.most_kw, _IMPOSSIBLE * limits.most_kw
    elif np.isfinite(margin := (limits.high - limits.low) / 10):
        low, high = max(low, limits.low - margin), min(high, limits.high + margin)
    is_impossible = (series.values < low) | (series.values > high)
    if not is_impossible.any():
        return series.values
    found = checks.some_values(series, is_impossible, "impossible", use.zone)
    if 2 * np.count_nonzero(is_impossible) > np.count_nonzero(~np.isnan(series.values)):
        beyond = f" with the {limits.most_kw:g} kW of {limits.most_by}" if series.unit == "kW" else ""
        raise InputError(f"{what}: {found}, which is most of them{beyond}; correct its unit, or set scale")
    notes.append(f"{found}; plans take that as a gap")
    return np.where(is_impossible, np.nan, series.values)


def _doubts(series: Series, use: Use) -> list[str]:
    limits, doubts = use.limits, []
    if series.unit == "kW" and (mean_kw := mean(series)) > limits.most_kw:
        doubts.append(
            f"its mean of {mean_kw:.4g} kW is above the {limits.most_kw:g} kW of {limits.most_by}; check the unit"
        )
    if limits.is_load and (is_negative := series.values < -1e-6).any():
        doubts.append(
            f"{checks.some_values(series, is_negative, 'negative', use.zone)}; a load is what the site uses, "
            'so where a meter also sees solar panels, add their output: sum = "meter + solar"'
        )
    return doubts
