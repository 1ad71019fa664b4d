"""The bundled climate profiles on real Dutch weather and prices, and a plan as the controller follows it."""

from types import SimpleNamespace

import numpy as np

from hubctl.climate.bands import READINGS, Band
from hubctl.climate.zone import Zone
from hubctl.clock import parse_instant
from hubctl.control.controller import Controller
from hubctl.control.forecasts import Timeline
from hubctl.control.memory import Estimate, Memory
from hubctl.core.forecast import Forecast
from hubctl.planning.planner import Request
from hubctl.planning.running import RunningPlan
from hubctl.planning.situation import assumed_states, horizon
from hubctl.series.timegrid import TimeGrid
from hubctl.simulation.loop import ClosedLoop
from hubctl.simulation.plant import Plant
from hubctl.site.profile import load_site
from hubctl.site.wiring import Wiring

PROFILES = ("greenhouse", "small-greenhouse", "potato-store", "vertical-farm", "flower-cold-room")
COLUMNS = {
    "outdoor": "outdoor_temp_c",
    "humidity": "outdoor_rh_pct",
    "sun": "irradiance_w_m2",
    "wind": "wind_m_s",
}
ALLOWED = (0.3, 3.0, 50.0)  # K, points of humidity, ppm


def on_real_data(profile, shared, *changes):
    years, used = shared / "data" / "years", load_site(profile).series
    weather = years / "nl_weather_vlissingen_2023_2024.csv"
    sources = [f'series.{name}={{file="{weather}", column="{COLUMNS[name]}"}}' for name in COLUMNS if name in used]
    sources.append(f'series.price={{file="{years / "nl_prices_2023_2024.csv"}"}}')
    return load_site(profile, [*sources, "site.currency=EUR", "site.timezone=Europe/Amsterdam", *changes])


def request_on(site, day):
    catalog, start = site.catalog(), parse_instant(day, site.zone, "day")
    return Request(site, Forecast.sample(site, catalog, horizon(site, start)), assumed_states(site, catalog, start))


def finely(plan):
    """The controller following the plan to its end, and for each of its cycles the plan's step that it is part of."""
    site, coarse, states = plan.request.site, plan.request.forecast, plan.trace.before[0]

    def parents(grid):
        return np.searchsorted(coarse.grid.starts, grid.starts, side="right") - 1

    def sample(grid):
        return Forecast(grid, {name: values[parents(grid)] for name, values in coarse.values.items()})

    wiring = Wiring(site)
    timeline = Timeline(site, wiring.cycle_s, sample)
    memory = Memory(estimate=Estimate(states))
    controller = Controller(wiring, memory, SimpleNamespace(timeline=timeline), None, RunningPlan.of(plan))
    grid = TimeGrid(
        np.arange(coarse.grid.edges[0], coarse.grid.edges[-1] + 1, wiring.cycle_s), site.zone, coarse.grid.step
    )
    return ClosedLoop(controller, Plant(wiring, timeline, states, grid.edges[0]), {}).run(sample(grid)), parents(grid)


def unreported_misses(plan, fine, parent):
    """The worst miss of each quantity, outside the steps that begin or end with a miss that the plan reports."""
    worst = [0.0, 0.0, 0.0]
    for zone in (device for device in fine.site.devices.values() if isinstance(device, Zone)):
        excused = np.zeros(len(plan.trace.grid) + 1, bool)
        for violation in plan.trace.violations:
            if violation.device == zone.name and violation.goal in Band._fields:
                quantity, first = (
                    Band._fields.index(violation.goal) // 2 % 3,
                    plan.trace.grid.index(violation.time),
                )
                lasting = np.append(_miss(plan.trace, zone, quantity)[first:] > 0, False).argmin()
                excused[first : first + lasting + 1] = True
        for quantity in zone.tracked:
            worst[quantity] = max(worst[quantity], _miss(fine, zone, quantity)[~excused[parent]].max(initial=0))
    return worst


def _miss(trace, zone, quantity):
    low, high = (trace.column(zone.name, key) for key in Band._fields[2 * quantity : 2 * quantity + 2])
    values = trace.column(zone.name, READINGS[quantity])
    return np.maximum(low - values, values - high)
