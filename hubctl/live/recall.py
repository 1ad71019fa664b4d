"""The controller's state as the log has it, for commands that only look."""

from pathlib import Path

from hubctl.control.memory import Memory
from hubctl.control.storage import from_data
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import by_plan
from hubctl.core.trace import Trace
from hubctl.log.book import Log
from hubctl.log.history import Remembering
from hubctl.log.records import plan_of
from hubctl.planning.request import Request
from hubctl.planning.situation import fitted, horizon

RECENT_S = 3600  # an older state says little about now


def logged_memory(log: Log) -> Memory:
    return from_data(log.recall("control") or {})[0]


def logged_request(site: Site, db: Path, now: int) -> Request | None:
    """A plan's request from the controller's own state, if that is recent."""
    now -= now % 60
    with Log(db, read_only=True) as log:
        memory, row = logged_memory(log), log.latest_plan()
        then, profile = memory.clock.time, memory.profiles.last_good
        if then is None or not 0 <= now - then <= RECENT_S:
            return None
        catalog = Remembering(site.catalog(log.cache), site, log, now)
        forecast = Forecast.sample(site, catalog, horizon(site, now))
        states, holds = fitted(site, forecast, memory.estimate.states), memory.active_holds(site, now)
        stored = plan_of(row, site) if profile and profile.text == site.text else None
        if now > then:
            since = Forecast.sample(site, catalog, site.steps(then, now))
            states = Trace.simulate(site, since, states, by_plan(holds), stored.since(then) if stored else []).after[-1]
    return Request(site, forecast, states, holds, stored.since(now) if stored else [])
