"""The bundled climate profiles on real Dutch weather and prices, and a plan's replay in fine steps."""

import numpy as np

from hubctl.climate.bands import READINGS, Band
from hubctl.climate.zone import Zone
from hubctl.clock import parse_instant
from hubctl.core.forecast import Forecast
from hubctl.core.step import by_plan
from hubctl.core.trace import Trace
from hubctl.planning.planner import Request
from hubctl.planning.situation import assumed_states, horizon
from hubctl.series.timegrid import TimeGrid
from hubctl.site.profile import load_site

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


def finely(plan, step_s=300):
    """The replay, and for each of its steps the plan's step that it is part of."""
    site, coarse = plan.request.site, plan.request.forecast
    edges = np.arange(coarse.grid.edges[0], coarse.grid.edges[-1] + 1, step_s)
    grid = TimeGrid(edges, site.zone, coarse.grid.step)
    parent = np.searchsorted(coarse.grid.edges, grid.starts, side="right") - 1
    forecast = Forecast(grid, {name: values[parent] for name, values in coarse.values.items()})
    planned = [plan.commands[index] for index in parent]
    return Trace.simulate(site, forecast, plan.request.states, by_plan(), planned), parent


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
