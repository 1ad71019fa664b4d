"""How busy a household is, learned from its meter (Bozchalui 2011, 3.2.2)."""

import numpy as np

from hubctl.core.device import Device
from hubctl.core.forecast import Forecast
from hubctl.series.catalog import Catalog, SeriesUnavailable
from hubctl.series.timegrid import Floats
from hubctl.settings import setting, settings_class
from hubctl.tariffs.calendar import midnights

ASLEEP = 0.5  # an activity level below this is standby use, with nobody about


@settings_class
class Occupied(Device):
    """A device whose need follows what people do."""

    activity: str | None = setting(
        "The series of the household's metered use, which shows when people are about.", None, unit="kW"
    )

    def foresee(self, forecast: Forecast, catalog: Catalog) -> None:
        if self.activity and f"{self.activity}.daily_mean" not in forecast.values:
            try:
                means, _ = catalog.sample(self.activity, midnights(forecast.grid))
            except SeriesUnavailable:  # the forecast has dealt with that already
                return
            forecast.values[f"{self.activity}.daily_mean"] = means[forecast.grid.day_index]

    def busyness(self, forecast: Forecast) -> Floats:
        """0 while use is at standby, and 1 at the day's mean use; always 1 without a history."""
        usual = forecast.values.get(f"{self.activity}.daily_mean")
        if self.activity is None or usual is None:
            return np.ones(len(forecast.grid))
        level = np.divide(forecast[self.activity], usual, out=np.ones(len(usual)), where=usual > 0)
        return np.maximum(level - ASLEEP, 0) / (1 - ASLEEP)
