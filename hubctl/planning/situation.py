"""Where a plan starts from, and how far it looks."""

from hubctl.clock import DAY, midnight
from hubctl.core.device import States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step, by_baseline
from hubctl.core.trace import Trace
from hubctl.planning.request import Request
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import TimeGrid


def horizon(site: Site, start: int) -> TimeGrid:
    end = site.plan.horizon.after(start, site.zone)
    if any(device.needs_whole_days for device in site.devices.values()):
        end = midnight(end - 1, site.zone, 1)
    return site.steps(start, end - (end - midnight(end, site.zone)) % -site.plan.step.seconds)


def assumed_states(site: Site, catalog: Catalog, now: int) -> States:
    """States without a history. A device with a timer is taken to have followed it since midnight."""
    grid = site.steps(midnight(now, site.zone), now + 1)
    forecast = Forecast.sample(site, catalog, grid, lenient=True)
    states = Step(site, forecast, len(grid) - 1, {}).before
    habitual = [name for name, device in site.devices.items() if device.known_habit]
    if habitual and now > grid.starts[0]:
        morning = Forecast.sample(site, catalog, site.steps(int(grid.starts[0]), now), lenient=True)
        reached = Trace.simulate(site, morning, {}, by_baseline).after[-1]
        states |= {name: reached[name] for name in habitual}
    return states


def fitted(site: Site, forecast: Forecast, states: States, index: int = 0) -> States:
    """Remembered states with whatever an edited profile's devices lack filled in."""
    fresh = Step(site, forecast, index, {}).before
    return {name: state | states.get(name, {}) for name, state in fresh.items()}


def fresh_request(site: Site, catalog: Catalog, start: int) -> Request:
    """For a site without a history."""
    return Request(site, Forecast.sample(site, catalog, horizon(site, start)), assumed_states(site, catalog, start))


def next_replan(site: Site, planned_at: int) -> int:
    """Re-plans keep to the clock: counted from local midnight, which is always one of them."""
    every, day = site.plan.replan_every, midnight(planned_at, site.zone)
    if every.seconds >= DAY:
        return every.after(day, site.zone)
    return min(planned_at + every.seconds - (planned_at - day) % every.seconds, midnight(day, site.zone, 1))
