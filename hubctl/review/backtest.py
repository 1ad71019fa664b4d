"""Run the planner in closed loop over past data, beside the baseline."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from hubctl.clock import DAY, HOUR, local, midnight
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import by_baseline
from hubctl.core.trace import Trace
from hubctl.devices.battery import Battery
from hubctl.errors import InputError
from hubctl.planning.deviations import WEATHER, blended, deviated, roles, uncertainty_of
from hubctl.planning.situation import assumed_states
from hubctl.review.closed_loop import ClosedLoop
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import Floats, TimeGrid

LONGEST_DAYS = 3660

Mode = Literal["foresight", "realistic", "offline"]
MODES: dict[Mode, str] = {
    "foresight": "perfect foresight: each plan knew the prices, weather and load to come",
    "realistic": "realistic: prices once published, weather with simulated errors, load from recent days",
    "offline": "offline: prices, weather and load were all estimated from recent days",
}


@dataclass
class Backtest:
    scenarios: dict[str, Trace]
    statuses: list[str] = field(default_factory=list)  # of each plan made
    mode: Mode = "foresight"


def backtest(
    site: Site,
    catalog: Catalog,
    start: int,
    end: int,
    on_progress: Callable[[int], None] = lambda seconds: None,
    *,
    mode: Mode = "foresight",
    seed: int = 0,
) -> Backtest:
    """Only plans are kept in the dark: both scenarios meet the same real prices, weather and load."""
    if not start < end <= midnight(start, site.zone, LONGEST_DAYS):
        raise InputError(f"--to must come after --from, by at most {LONGEST_DAYS} days")
    actual = Forecast.sample(site, catalog, site.steps(start, end))
    _require_data(site, actual)
    states = assumed_states(site, catalog, start)
    baseline = Trace.simulate(site, actual, states, by_baseline)
    knowledge = _Knowledge(site, catalog, actual, mode, seed)
    loop = ClosedLoop(site, actual, knowledge.outlook, knowledge.next_news)
    return Backtest({"baseline": baseline, "optimized": loop.run(states, on_progress)}, loop.statuses, mode)


def without_batteries(baseline: Trace) -> Trace:
    kept = {name: device for name, device in baseline.site.devices.items() if not isinstance(device, Battery)}
    return Trace.simulate(replace(baseline.site, devices=kept), baseline.forecast, baseline.before[0], by_baseline)


class _Knowledge:
    """What a planner could know at each moment of the past."""

    def __init__(self, site: Site, catalog: Catalog, actual: Forecast, mode: Mode, seed: int) -> None:
        self.site, self.catalog, self.grid, self.mode = site, catalog, actual.grid, mode
        self.hidden = {} if mode == "foresight" else roles(site)
        self.weather: dict[str, Floats] = {}
        if mode == "realistic":
            wrong = deviated(site, actual, (seed,), WEATHER)
            self.weather = {name: wrong[name] for name, role in self.hidden.items() if role in WEATHER}
            self.hidden = {name: role for name, role in self.hidden.items() if role not in WEATHER}
        for name, role in self.hidden.items():
            span = catalog.span(name)
            if span and (role != "price" or mode == "offline") and span[0] > self.grid.starts[0] - DAY:
                raise InputError(
                    f"series.{name}: --mode {mode} needs a day of it before --from to estimate from, "
                    f"and it begins at {local(span[0], site.zone)}; start later"
                )

    def _publication(self, now: int) -> int:
        """When today's auction gives tomorrow's prices, counted back from midnight past any clock change."""
        hours_left = 24 - uncertainty_of(self.site).prices_published_h
        return midnight(now, self.site.zone, 1) - round(hours_left * HOUR)

    def outlook(self, grid: TimeGrid) -> Forecast:
        now = int(grid.starts[0])
        published = midnight(now, self.site.zone, 1 + (now >= self._publication(now)))
        prices_until = published if self.mode == "realistic" else now
        cutoffs = {name: prices_until if role == "price" else now for name, role in self.hidden.items()}
        forecast = Forecast.sample(self.site, self.catalog.known_until(cutoffs), grid)
        steps = slice(first := self.grid.index(now), first + len(grid))
        return blended(self.site, forecast, {name: values[steps] for name, values in self.weather.items()})

    def next_news(self, forecast: Forecast) -> float:
        """New prices cause a re-plan, if the plan rests on estimates of them."""
        prices = (name for name, role in self.hidden.items() if role == "price")
        if self.mode != "realistic" or not any(forecast.estimated[name].any() for name in prices):
            return float("inf")
        now = int(forecast.grid.starts[0])
        today = self._publication(now)
        return today if now < today else self._publication(midnight(now, self.site.zone, 1))


def _require_data(site: Site, actual: Forecast) -> None:
    problems = [
        f"series.{name}: has no data for {mask.sum()} steps, "
        f"from {local(actual.grid.starts[mask.argmax()], site.zone)}; choose --from and --to within the data"
        for name, mask in actual.estimated.items()
        if mask.any()
    ]
    if problems:
        raise InputError(*problems)
