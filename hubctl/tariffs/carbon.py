"""The carbon of a kWh from what the grid's plants generate, and its forecast from demand (Bozchalui 2011, 2.5.3)."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.core.forecast import Forecast
from hubctl.series.catalog import Catalog
from hubctl.series.curve import Curve
from hubctl.series.estimate import estimate
from hubctl.series.timegrid import Floats, Ints, Mask, TimeGrid
from hubctl.settings import Settings, setting, settings_class

DAYS_FITTED = 14
DAYS_SCORED = 7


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
        """Replace each source's estimates by the regression, or by yesterday's share where that has done better."""
        if not self.demand or self.demand in forecast.unavailable:
            return
        grid, demand = forecast.grid, forecast[self.demand]
        hour, guessed = grid.clock_hour.astype(int), forecast.estimated.get(self.demand, np.zeros(len(grid), bool))
        for name in (source.output for source in self.sources):
            unknown = forecast.estimated.get(name, np.zeros(0, bool))
            if not unknown.any() or not (past := History.before(catalog, self.demand, name, grid, unknown.argmax())):
                continue
            foreseen = past.by_regression(hour, demand)
            for steps, demand_known in ((unknown & ~guessed, True), (unknown & guessed, False)):
                if steps.any() and past.favours_yesterday(demand_known):
                    foreseen = np.where(steps, past.as_yesterday(hour, demand), foreseen)
            forecast.values[name] = np.where(unknown & np.isfinite(foreseen), foreseen, forecast[name])


class History(NamedTuple):
    """The grid's demand and one source's output, hour by hour. Forecasts from it are NaN for an hour without data."""

    hours: TimeGrid
    demands: Floats
    outputs: Floats
    known: Mask

    @classmethod
    def before(cls, catalog: Catalog, demand: str, output: str, grid: TimeGrid, first: np.intp) -> Self | None:
        """The two weeks up to a step, or up to the data's end."""
        spans = [span for name in (demand, output) if (span := catalog.span(name))]
        end = min([int(grid.starts[first]), *(span[1] for span in spans)]) // HOUR * HOUR
        start = max([end - DAYS_FITTED * DAY, *(span[0] for span in spans)])
        if start >= end:
            return None
        hours = TimeGrid.between(start, end, grid.zone, HOUR)
        (demands, guessed), (outputs, also_guessed) = (catalog.sample(name, hours.edges) for name in (demand, output))
        return cls(hours, demands, outputs, ~(guessed | also_guessed) & (demands > 0))

    def by_regression(self, hour: Ints, demand: Floats) -> Floats:
        known = self.known
        return regressed(self.hours.clock_hour[known], self.demands[known], self.outputs[known], hour, demand)

    def as_yesterday(self, hour: Ints, demand: Floats) -> Floats:
        """The same share of the demand as at that hour of the last day that has it."""
        latest = np.full(24, -1)
        np.maximum.at(latest, self.hours.clock_hour[self.known].astype(int), np.flatnonzero(self.known))
        share = np.where(latest >= 0, self.outputs[latest] / np.where(latest >= 0, self.demands[latest], 1), np.nan)
        output: Floats = share[hour] * demand
        return output

    def favours_yesterday(self, demand_known: bool) -> bool:
        """Whether that had the smaller error in the source's share, each recent day forecast from those before it."""
        hours, errors = self.hours, np.zeros(2)
        curve = Curve(hours.edges, np.where(self.known, self.demands, np.nan))
        for start in (int(hours.edges[-1]) - days * DAY for days in range(1, DAYS_SCORED + 1)):
            day = self.known & (hours.starts >= start) & (hours.starts < start + DAY)
            earlier = self._replace(known=self.known & (hours.starts < start))
            if not (day.any() and earlier.known.any()):
                continue
            hour, demand = hours.clock_hour[day].astype(int), self.demands[day]
            if not demand_known:
                demand = estimate(curve, hours.starts[day], hours.ends[day], hours.zone, until=start)
            shares = np.array([earlier.as_yesterday(hour, demand), earlier.by_regression(hour, demand)]) / demand
            errors += np.nansum(np.abs(shares - self.outputs[day] / self.demands[day]), axis=1)
        return bool(errors[0] < errors[1])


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
