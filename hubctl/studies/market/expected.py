"""What a saved market result says that hubs will make of its tariff."""

from typing import Any, NamedTuple, Self


class Expected(NamedTuple):
    high_band_kwh: float
    fixed_high_band_kwh: float
    margin: float
    saving_pct: float

    @classmethod
    def read(cls, result: Any) -> Self | None:
        """None for a result that does not say."""
        try:
            chosen, fixed = result["chosen"], result["hub_tariffs"][0]
            figures = chosen["high_band_kwh"], fixed["high_band_kwh"], chosen["margin"], chosen["saving_pct"]
            return cls(*map(float, figures))
        except (LookupError, TypeError, ValueError, OverflowError):
            return None

    @property
    def backfires(self) -> bool:
        return round(self.high_band_kwh - self.fixed_high_band_kwh, 2) > 0 or round(self.margin, 2) < 0

    def text(self, currency: str) -> str:
        return (
            f"The study's hubs answer with {self.high_band_kwh:,.2f} kWh in the high band "
            f"({self.fixed_high_band_kwh:,.2f} on the fixed tariff) and a bill {abs(self.saving_pct):.1f} % "
            f"{'lower' if self.saving_pct >= 0 else 'higher'}; the margin is {self.margin:,.2f} {currency}."
        )
