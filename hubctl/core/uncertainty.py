"""The [uncertainty] table."""

from collections.abc import Iterable

from hubctl.clock import DAY, HOUR, Duration
from hubctl.settings import Settings, setting, settings_class


@settings_class
class Uncertainty(Settings):
    """What plans guard against, and how wrong `risk` and `backtest` take forecasts to be."""

    price_budget_h: float = setting(
        "Plan for the worst case in which prices go against the site for this many hours.", 0.0, low=0
    )
    price_swing_pct: float = setting("How far a price series may move in those hours.", 25.0, low=0, high=1000)
    firm_prices: bool = setting("Published prices are final, so only estimated ones can be wrong.", False)
    low_sun_pct: float = setting("Keep a reserve for this much less sun than forecast.", 0.0, low=0, high=100)
    high_load_pct: float = setting("Keep a reserve for this much more fixed load.", 0.0, low=0, high=1000)
    reserve_for: Duration = setting("How long the batteries' reserve must last.", Duration(2 * HOUR))
    prices_published_h: float = setting("The local hour from which tomorrow's prices are known.", 13.0, low=0, high=24)
    price_error_pct: float = setting("Standard error of prices, against their mean size.", 15.0, low=0, high=1000)
    sun_error_pct: float = setting("Standard error of a day-ahead forecast of sun.", 30.0, low=0, high=100)
    load_error_pct: float = setting("Standard error of a day-ahead forecast of load.", 20.0, low=0, high=100)
    temp_error_k: float = setting("Standard error of a day-ahead outdoor temperature.", 1.5, low=0, high=20)
    error_lasts: Duration = setting("Errors this far apart have a correlation of 1/e.", Duration(6 * HOUR))

    @property
    def hedges(self) -> bool:
        return bool(self.price_budget_h or self.low_sun_pct or self.high_load_pct)

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.reserve_for.seconds > DAY:
            yield "reserve_for", 'must be at most "24h"'
        if not self.error_lasts.seconds:
            yield "error_lasts", 'must be longer than "0s"'
