"""The controller's forecasts, from the site's files, its feeds and its log."""

import numpy as np

from hubctl.control.forecasts import Timeline
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.planning.running import RunningPlan
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import TimeGrid


class LiveForecasts:
    def __init__(self, site: Site, catalog: Catalog, cycle_s: int, usual: dict[str, dict[str, float]]) -> None:
        """`usual` has each series' last value by hour of day, and is kept up to date."""
        self.site, self.catalog, self._usual = site, catalog, usual
        self.timeline = Timeline(site, cycle_s, self._present)
        for name in usual.keys() - site.series_units.keys():
            del usual[name]

    def _present(self, grid: TimeGrid) -> Forecast:
        """A series that has gone altogether repeats what it last said of each hour: a frost must not read as 0 °C."""
        forecast = Forecast.sample(self.site, self.catalog, grid, lenient=True)
        hours = [str(int(hour)) for hour in grid.clock_hour]
        for name in self.site.series_units:
            usual = self._usual.setdefault(name, {})
            if name not in forecast.unavailable:
                usual.update(zip(hours, forecast.values[name].round(4).tolist(), strict=True))
            elif usual:
                known_hours = [int(hour) for hour in usual]
                forecast.values[name] = np.interp(grid.clock_hour // 1, known_hours, list(usual.values()), period=24)
                forecast.estimated[name] = np.ones(len(grid), bool)
                del forecast.unavailable[name]
        return forecast

    def ahead(self, grid: TimeGrid) -> Forecast:
        return Forecast.sample(self.site, self.catalog, grid)

    def news(self, plan: RunningPlan, now: int) -> str:
        to_come = slice(plan.index(now), None)
        for name, values in self.ahead(plan.forecast.grid).values.items():
            if not np.allclose(values[to_come], plan.forecast.values[name][to_come], rtol=1e-6, atol=1e-8):
                return name
        return ""
