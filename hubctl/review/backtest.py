"""Run the controller over past data, beside the baseline."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from hubctl.clock import DAY, HOUR, local, midnight
from hubctl.control.alarms import Event
from hubctl.control.controller import Controller
from hubctl.control.forecasts import Timeline
from hubctl.control.memory import Memory
from hubctl.core.control_settings import control_of
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.trace import Trace
from hubctl.devices.battery import Battery
from hubctl.errors import InputError
from hubctl.planning.deviations import WEATHER, blended, deviated, roles, uncertainty_of
from hubctl.planning.running import RunningPlan
from hubctl.planning.situation import assumed_states
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.simulation.loop import ClosedLoop, trial_planner
from hubctl.simulation.plant import Plant, under_baseline
from hubctl.simulation.reality import Reality, paced
from hubctl.simulation.recording import Recording
from hubctl.site.wiring import Wiring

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
    alarms: list[Event] = field(default_factory=list)  # the first of each topic, but for goals that plans gave up


def backtest(
    site: Site,
    catalog: Catalog,
    start: int,
    end: int,
    on_progress: Callable[[int], None] = lambda seconds: None,
    *,
    mode: Mode = "foresight",
    seed: int = 0,
    reality: Reality | None = None,
) -> Backtest:
    """Only plans are kept in the dark: both scenarios meet the same plant, prices, weather and load."""
    if not start < end <= midnight(start, site.zone, LONGEST_DAYS):
        raise InputError(f"--to must come after --from, by at most {LONGEST_DAYS} days")
    site, reality = paced(site), reality or Reality()
    true_site = reality.plant_of(site)
    true_catalog = catalog if true_site is site else true_site.catalog(catalog.store)
    actual = Forecast.sample(true_site, true_catalog, site.steps(start, end))
    _require_data(site, actual)
    states = assumed_states(true_site, true_catalog, start)
    wiring, truth = reality.wiring_of(site, states), _timeline(true_site, true_catalog)
    baseline = Recording(true_site, actual).of(under_baseline(wiring, truth, states, start, end))

    knowledge = _Knowledge(site, catalog, actual.grid, mode, seed)
    controller = Controller(wiring, Memory(), knowledge, trial_planner(site, states, end))
    loop = ClosedLoop(controller, Plant(wiring, truth, states, start), reality.noise, (seed, 1))
    scenarios = {"baseline": baseline, "optimized": loop.run(actual, on_progress)}
    raised = [event for event in loop.events if event["kind"] == "alarm" and not event["topic"].startswith("goal:")]
    firsts = {event["topic"]: event for event in reversed(raised)}
    return Backtest(scenarios, loop.statuses, mode, sorted(firsts.values(), key=lambda event: event["time"]))


def _timeline(site: Site, catalog: Catalog) -> Timeline:
    return Timeline(site, control_of(site).every.seconds, partial(Forecast.sample, site, catalog))


def without_batteries(baseline: Trace, catalog: Catalog) -> Trace:
    kept = {name: device for name, device in baseline.site.devices.items() if not isinstance(device, Battery)}
    site, edges = replace(baseline.site, devices=kept), baseline.grid.edges.tolist()
    timeline = _timeline(site, site.catalog(catalog.store))
    steps = under_baseline(Wiring(baseline.site), timeline, baseline.before[0], edges[0], edges[-1])
    return Recording(site, baseline.forecast).of(steps)


class _Knowledge:
    """What the controller could know at each moment of the past. It always knows the cycle that it is in."""

    def __init__(self, site: Site, catalog: Catalog, grid: TimeGrid, mode: Mode, seed: int) -> None:
        self.site, self.catalog, self.grid, self.mode = site, catalog, grid, mode
        self.timeline = _timeline(site, catalog)
        self.hidden = {} if mode == "foresight" else roles(site)
        self.weather: dict[str, Floats] = {}
        if mode == "realistic":
            wrong = deviated(site, Forecast.sample(site, catalog, grid), (seed,), WEATHER)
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

    def ahead(self, grid: TimeGrid) -> Forecast:
        now = int(grid.starts[0])
        published = midnight(now, self.site.zone, 1 + (now >= self._publication(now)))
        prices_until = published if self.mode == "realistic" else now
        cutoffs = {name: prices_until if role == "price" else now for name, role in self.hidden.items()}
        forecast = Forecast.sample(self.site, self.catalog.known_until(cutoffs), grid)
        steps = slice(first := self.grid.index(now), first + len(grid))
        return blended(self.site, forecast, {name: values[steps] for name, values in self.weather.items()})

    def news(self, plan: RunningPlan, now: int) -> str:
        """New prices, if the plan rests on estimates of them."""
        if self.mode != "realistic":
            return ""
        published = self._publication(plan.start)
        if published <= plan.start:
            published = self._publication(midnight(plan.start, self.site.zone, 1))
        prices = [name for name, role in self.hidden.items() if role == "price" and now >= published]
        return next((name for name in prices if plan.forecast.estimated[name].any()), "")


def _require_data(site: Site, actual: Forecast) -> None:
    problems = [
        f"series.{name}: has no data for {mask.sum()} steps, "
        f"from {local(actual.grid.starts[mask.argmax()], site.zone)}; choose --from and --to within the data"
        for name, mask in actual.estimated.items()
        if mask.any()
    ]
    if problems:
        raise InputError(*problems)
