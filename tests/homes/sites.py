"""Small sites of our own, and the ways in which tests run them."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from hubctl.clock import Duration, iso
from hubctl.core.forecast import Forecast
from hubctl.core.step import by_baseline
from hubctl.core.trace import Trace
from hubctl.planning.planner import Request, make_plan
from hubctl.site.profile import site_from_text

COMMON = """
[plan]
gap = 0
[series]
price = { made_up = "price" }
load = { made_up = "household_load" }
sun = { made_up = "irradiance" }
[grid]
import_price = "price"
"""


def site_of(text, *changes, folder=Path(), zone="Europe/Amsterdam"):
    return site_from_text(f'[site]\ntimezone = "{zone}"\n{text}', folder / "site.toml", changes)


def at(site, text):
    moment = datetime.fromisoformat(text)
    return int((moment if moment.tzinfo else moment.replace(tzinfo=site.zone)).timestamp())


def forecast_of(site, start, end, **series):
    """Series that are named here replace the profile's."""
    grid = site.steps(at(site, start), at(site, end))
    if series:
        return Forecast(grid, {name: np.resize(values, len(grid)).astype(float) for name, values in series.items()})
    return Forecast.sample(site, site.catalog(), grid)


def baseline(site, start, end, states=None, **series):
    return Trace.simulate(site, forecast_of(site, start, end, **series), states or {}, by_baseline)


def plan(site, start, end, states=None, holds=None, **series):
    site = replace(site, plan=replace(site.plan, time_limit=Duration(3600)))  # whatever the machine's speed
    made = make_plan(Request(site, forecast_of(site, start, end, **series), states or {}, holds or {}))
    assert made.status != "fallback", made.failure
    return made


def hours_on(trace, device):
    """The clock hours at which the steps start in which a device draws power."""
    return trace.grid.clock_hour[trace.column(device, "power_kw") > 1e-6].tolist()


def write_series(path, start, step_s=3600, **columns):
    rows = [",".join(["time", *columns])]
    for index, values in enumerate(zip(*columns.values(), strict=True)):
        rows.append(",".join([iso(start + index * step_s), *(f"{value:.6f}" for value in values)]))
    path.write_text("\n".join(rows) + "\n")
