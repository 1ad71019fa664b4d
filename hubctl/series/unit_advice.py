"""The units that values without one may be in, and what each would mean."""

from math import log

import numpy as np

from hubctl.clock import HOUR
from hubctl.series import checks
from hubctl.series.data import Series
from hubctl.series.units import currency_of

_USUAL_PRICE = 0.14  # EUR/kWh, between a market's and a household's
_USUAL_SHARE = 0.05  # of the site's limit, as a mean
_USUAL_KW = 0.5  # where no limit is known
_SPREAD = 50  # times more or less than usual, beyond which a unit is not worth naming


def mean(series: Series) -> float:
    known = ~np.isnan(series.values)
    return float(np.average(series.values[known], weights=(series.ends - series.starts)[known]))


def other_units(series: Series, most_kw: float) -> list[str]:
    """For values taken as kW or as a price per kWh: the other plausible units, likeliest first."""
    if series.unit == "kW":
        size, per_hour = abs(mean(series)), HOUR / series.steps()[0]
        usual = _USUAL_SHARE * most_kw if 0 < most_kw < np.inf else _USUAL_KW
        sizes = {"W": size / 1000, "Wh": size / 1000 * per_hour, "kWh": size * per_hour}
        sizes = {unit: kw for unit, kw in sizes.items() if kw <= most_kw} or sizes
        meanings = {unit: f"{24 * kw:,.1f} kWh a day" for unit, kw in sizes.items()}
    elif (currency := currency_of(series.unit)) and series.unit.endswith("/kWh"):
        size, usual = checks.usual_size(series), _USUAL_PRICE * (checks.per_euro(currency) or 1)
        sizes = {"ct/kWh": size / 100, f"{currency}/MWh": size / 1000}
        meanings = {unit: f"usually {price:.3g} {series.unit}" for unit, price in sizes.items()}
    else:
        return []
    oddness = {unit: abs(log(max(each, 1e-12) / usual)) for unit, each in sizes.items()}
    ranked = sorted(oddness, key=oddness.__getitem__)
    plausible = [unit for unit in ranked if oddness[unit] < log(_SPREAD)] or ranked
    return [f'"{unit}" ({meanings[unit]})' for unit in plausible]
