"""An emulated site with the real control cycle on it, under a clock that tests can move and upset."""

import contextlib
import sqlite3
from itertools import pairwise

from hubctl.control.timing import TrialClock
from hubctl.live.cycle import Options, run_cycle
from hubctl.simulation.emulation import EmulatedSite
from hubctl.site.profile import load_site
from tests.sites import at, write_profile

RELAYS = {"model": "waveshare-relay-8", "link": "tcp://127.0.0.1:5020", "unit_id": 1}
HARDWARE = {
    "relays": RELAYS,
    "inverter": RELAYS | {"model": "generic-battery", "unit_id": 2},
    "meter": RELAYS | {"model": "sdm630", "unit_id": 3},
    "air": RELAYS | {"model": "xy-md02", "unit_id": 4},
}


class BoardClock(TrialClock):
    """`now` is the true time; the board's wall clock is `error` seconds off."""

    error = 0
    booted = 0

    def ticks(self):
        return self.now - self.booted

    def wall(self):
        return self.now + self.error

    def boot(self):
        return f"boot at {self.booted}"


class Rig(contextlib.ExitStack):
    def __init__(self, profile, start, changes=(), db=None):
        super().__init__()
        site = load_site(profile, changes)
        self.path, self.zone, self.db = site.path, str(site.zone), db or site.path.with_suffix(".db")
        self.cost = 0.0  # the plant's own
        self.clock = BoardClock(at(start, self.zone))
        self.emulated = EmulatedSite(site, lambda: self.clock.now, self._bill)
        self.changes = [*changes, *self.enter_context(self.emulated.serving())]
        self.every = self.emulated.wiring.control.every.seconds

    @classmethod
    def small(cls, folder, devices, series=None, start="00:00", hardware=None, **tables):
        units = {name: unit | {"timeout_s": 0.25} for name, unit in (HARDWARE | (hardware or {})).items()}
        tables["control"] = {"every": "15min"} | tables.get("control", {})
        return cls(write_profile(folder, devices, series, hardware=units, **tables), start)

    def _bill(self, step):
        self.cost += step.totals["cost"]

    def cycle(self, **options):
        """One cycle now, after which the clock stands at the next."""
        self.emulated.catch_up()
        self.outcome = run_cycle(self.path, self.changes, self.db, self.clock, Options(**options))
        self.emulated.plant.advice = self.outcome.commands
        self.clock.now += self.every - self.clock.now % self.every
        return self.outcome

    def until(self, time):
        """Every cycle before a time."""
        return [self.cycle() for _ in range(int(self.clock.now), at(time, self.zone), self.every)]

    def skip_to(self, time):
        self.clock.now = at(time, self.zone)

    def __getitem__(self, point):
        return self.emulated.get(point)

    def __setitem__(self, point, value):
        unit, _, name = point.partition(".")
        self.emulated.units[unit].set(name, value)

    def history(self, point):
        unit, _, name = point.partition(".")
        return [(when, value) for when, changed, value in self.emulated.units[unit].history if changed == name]

    def hours_on(self, point, start, end):
        changes = [*self.history(point), (float("inf"), 0)]
        first, last = at(start, self.zone), at(end, self.zone)
        spells = ((when, until) for (when, on), (until, _) in pairwise(changes) if on)
        return sum(max(0, min(until, last) - max(when, first)) for when, until in spells) / 3600

    def rows(self, sql, *parameters):
        with contextlib.closing(sqlite3.connect(self.db)) as connection:
            return connection.execute(sql, parameters).fetchall()

    def events(self, topic):
        return [kind for (kind,) in self.rows("SELECT kind FROM events WHERE topic = ? ORDER BY id", topic)]
