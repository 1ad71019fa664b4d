"""Once the outputs are written: log the cycle, pass on its alarms, and tidy the log."""

import contextlib
from collections import defaultdict

from hubctl.clock import DAY
from hubctl.control.alarms import Alarm, update_alarms
from hubctl.control.timing import Timing
from hubctl.core.site import Site
from hubctl.live.keeper import Keeper
from hubctl.live.notify import queue, send_queued
from hubctl.log.book import Entry, LogError


def close_cycle(
    keeper: Keeper, site: Site, timing: Timing, entry: Entry, alarms: dict[str, Alarm], offline: bool
) -> list[str]:
    """Adds the log's own trouble to `alarms`. Returns a warning for each way in which they could not be sent."""
    memory, warnings = keeper.memory, []

    def save(entry: Entry) -> None:
        events = update_alarms(memory.alarms, alarms, timing.now)
        entry["events"] += events
        queue(memory.unsent, site, events)
        keeper.save(entry)

    if not timing.doubt:
        memory.holds = memory.active_holds(site, timing.now)
    if keeper.unlogged and "log" in memory.alarms and not keeper.trouble:
        alarms["log"] = Alarm(memory.alarms["log"].message)  # until a write has shown it to be well again
    save(entry)
    if keeper.trouble and "log" not in alarms:
        alarms["log"] = Alarm(keeper.trouble)
        save(defaultdict(list))
    if memory.unsent and not offline:
        warnings = send_queued(memory.unsent, site)
        keeper.save({})
    _tidy(keeper, timing)
    return warnings


def _tidy(keeper: Keeper, timing: Timing) -> None:
    """Not within a day of a leap of the clock, which could make all history look old."""
    day, memory = timing.now // DAY, keeper.memory
    if keeper.log and day != memory.keeping.tidied_day and not timing.doubt and not memory.clock.leap:
        from hubctl.log.retention import tidy

        with contextlib.suppress(LogError):
            tidy(keeper.log, timing.now)
        memory.keeping.tidied_day = day
        keeper.save({})
