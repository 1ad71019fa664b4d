"""Small zones whose answers can be worked out by hand."""

from hubctl.core.forecast import Forecast
from hubctl.core.step import by_baseline
from hubctl.core.trace import Trace
from hubctl.series.timegrid import TimeGrid
from hubctl.site.profile import load_site
from tests.sites import DAY, at, write_profile


def room(**keys):
    """With 0 °C outdoors, 20 °C takes 10 kW. The time constant is 4 hours."""
    shell = {"heat_capacity_kwh_per_k": 2, "envelope_kw_per_k": 0.5, "outdoor_temp_c": 0}
    return {"kind": "zone", "temp_min_c": 18, "temp_max_c": 24} | shell | keys


def unit(kind, **keys):
    return {"kind": kind, "zone": "room"} | keys


def site_of(folder, devices, series=None, **tables):
    return load_site(write_profile(folder, devices, series, **tables))


def run(site, hours, step_s=3600, told=None, states=None):
    """With `told`, a command per device or a function of the step that gives them; otherwise the baseline."""

    def obey(device, step, state):
        return (told(step) if callable(told) else told).get(device.name, {})

    grid = TimeGrid(range(at(DAY), at(DAY) + round(hours * 3600) + 1, step_s), site.zone, 3600)
    forecast = Forecast.sample(site, site.catalog(), grid)
    return Trace.simulate(site, forecast, states or {}, by_baseline if told is None else obey)


def levels(**shares):
    return {name: {"level": share} for name, share in shares.items()}
