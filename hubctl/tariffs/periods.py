"""Prices, charges and caps that change with the season, the day and the hour."""

from collections.abc import Iterable, Sequence

import numpy as np

from hubctl.core.forecast import Forecast
from hubctl.series.timegrid import Floats
from hubctl.settings import Quantity, setting, settings_class
from hubctl.tariffs.calendar import Holiday, Pieces, Times

_KEYS = ("import_price", "export_price", "import_markup", "demand_charge_per_kw", "import_cap_kw")


@settings_class
class Period(Times):
    """Times at which some of the grid's keys have other values. Where two overlap, the later one wins."""

    import_price: Quantity | None = setting("Price of a kWh taken.", None, unit="price")
    export_price: Quantity | None = setting("Payment for a kWh sent.", None, unit="price")
    import_markup: float | None = setting("Added to each kWh taken, such as a peak network fee.", None)
    demand_charge_per_kw: float | None = setting("Price of the month's peak, if it falls here.", None, low=0)
    import_cap_kw: Quantity | None = setting("Stay under this, crop and comfort allowing.", None, low=0, unit="kW")

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if all(getattr(self, key) is None for key in _KEYS):
            yield "import_price", f"missing; a period sets at least one of {', '.join(_KEYS)}"


def scheduled(
    forecast: Forecast,
    usual: Quantity,
    changes: Sequence[tuple[Times, Quantity]],
    holidays: Sequence[Holiday],
    *,
    lowest: bool = False,
) -> Floats:
    """A value for each step: its mean over the step, or its lowest in it."""
    if not changes:
        return forecast[usual]
    pieces = Pieces(forecast.grid, (times for times, _ in changes), holidays)
    values = forecast[usual][:, None]
    for times, value in changes:
        values = np.where(pieces.during(times), forecast[value][:, None], values)
    if lowest:
        least: Floats = np.where(pieces.share > 0, values, np.inf).min(axis=1)
        return least
    return pieces.mean(values)
