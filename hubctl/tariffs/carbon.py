"""The carbon of a kWh from what the grid's plants generate, and its forecast from demand (Bozchalui 2011, 2.5.3)."""

from collections.abc import Iterable

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.core.forecast import Forecast
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import Floats, Ints, TimeGrid
from hubctl.settings import Settings, setting, settings_class

DAYS_FITTED = 14


@settings_class
class Source(Settings):
    """One kind of plant on the grid."""

    output: str = setting("The series of what it generates.", unit="kW")
    kg_per_kwh: float = setting("CO2 of a kWh that it generates.", 0.0, low=0, high=2)


@settings_class
class Mix(Settings):
    """The grid's generation. With `demand`, output that is not yet known is forecast from it."""

    sources: tuple[Source, ...] = setting("Each kind of plant; without demand, the clean ones too.")
    demand: str | None = setting(
        "The series of the whole grid's demand, with its forecast if there is one.", None, unit="kW"
    )

    def problems(self) -> Iterable[tuple[str, str]]:
        if not any(source.kg_per_kwh for source in self.sources):
            yield "sources", 'none emits anything; add one such as { output = "gas", kg_per_kwh = 0.51 }'
        elif not self.demand and len(self.sources) == 1:
            yield "demand", "missing; add it, or list the grid's other sources too"

    def intensity(self, forecast: Forecast) -> Floats:
        outputs = np.maximum([forecast[source.output] for source in self.sources], 0)
        whole = forecast[self.demand] if self.demand else outputs.sum(axis=0)
        emitted = np.array([source.kg_per_kwh for source in self.sources]) @ outputs
        intensity: Floats = emitted / np.where(whole > 0, whole, np.inf)
        return intensity

    def foresee(self, forecast: Forecast, catalog: Catalog) -> None:
        """Replace each source's estimates by the regression, where enough history precedes them."""
        if not self.demand or self.demand in forecast.unavailable:
            return
        for name in (source.output for source in self.sources):
            unknown = forecast.estimated.get(name, np.zeros(0, bool))
            if unknown.any() and (past := _history(catalog, self.demand, name, forecast.grid, unknown.argmax())):
                hour = forecast.grid.clock_hour.astype(int)
                fitted = regressed(*past, hour, forecast[self.demand])
                forecast.values[name] = np.where(unknown & np.isfinite(fitted), fitted, forecast[name])


def _history(
    catalog: Catalog, demand: str, output: str, grid: TimeGrid, first: np.intp
) -> tuple[Floats, Floats, Floats] | None:
    """Clock hour, demand and output of the known hours of the last two weeks."""
    spans = [span for name in (demand, output) if (span := catalog.span(name))]
    end = min([int(grid.starts[first]), *(span[1] for span in spans)]) // HOUR * HOUR
    start = max([end - DAYS_FITTED * DAY, *(span[0] for span in spans)])
    if start >= end:
        return None
    hours = TimeGrid.between(start, end, grid.zone, HOUR)
    (demands, guessed), (outputs, also_guessed) = (catalog.sample(name, hours.edges) for name in (demand, output))
    known = ~(guessed | also_guessed)
    return hours.clock_hour[known], demands[known], outputs[known]


def regressed(clock_hours: Floats, demands: Floats, outputs: Floats, hour: Ints, demand: Floats) -> Floats:
    """mean output + slope * (demand - mean demand), by least squares for each hour of the day; NaN without data."""
    group = clock_hours.astype(int)
    count = np.bincount(group, minlength=24)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, values, 24) / np.where(count > 0, count, np.nan))

    usual_demand, usual_output = mean(demands), mean(outputs)
    swing = demands - usual_demand[group]
    spread = mean(swing**2)
    slope = mean(swing * outputs) / np.where(spread > 1e-12 * usual_demand**2, spread, np.inf)
    return np.asarray(np.maximum(usual_output[hour] + slope[hour] * (demand - usual_demand[hour]), 0))
