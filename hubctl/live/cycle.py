"""One cycle of `run`: the controller's step, with the hardware, the log and the network around it."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from firmware_bridge import Bridge, Unit
from hubctl.clock import iso
from hubctl.control.alarms import Alarm
from hubctl.control.choice import Planner
from hubctl.control.controller import Controller, Cycle
from hubctl.control.driving import drive
from hubctl.control.timing import Clock, TrialClock, reckon
from hubctl.control.watched import watched_rows
from hubctl.core.device import Commands
from hubctl.core.site import Site
from hubctl.live import books
from hubctl.live.closing import close_cycle
from hubctl.live.forecasts import LiveForecasts
from hubctl.live.handover import hand_over, release_dropped
from hubctl.live.keeper import Keeper
from hubctl.live.last_good import Profile, usable_profile
from hubctl.live.latch import is_latched
from hubctl.live.lock import run_lock
from hubctl.log.book import Entry, Row
from hubctl.log.history import Remembering
from hubctl.log.records import StoredPlan, plan_of, plan_row, profile_row
from hubctl.macro.settings import MqttSettings
from hubctl.planning.request import Request
from hubctl.site.wiring import Wiring

if TYPE_CHECKING:
    from hubctl.macro.link import Link
    from hubctl.planning.planner import Plan

LOCAL_SERVICES = (80, 443, 1883, 8123, 8883)  # a broker or Home Assistant on this computer is real


class Outcome(NamedTuple):
    time: int
    source: str
    replanned: str
    writes: list[Row]
    waiting: dict[str, str]  # why an output is not as it was wished
    alarms: dict[str, Alarm]
    why: dict[str, str]
    commands: Commands
    cycle_s: int
    warnings: list[str]


def _solve_apart(request: Request) -> "Plan":
    from hubctl.planning.planner import make_plan  # most cycles follow their plan, and load no solver

    return make_plan(request)


class Options(NamedTuple):
    dry_run: bool = False
    trust_clock: bool = False
    offline: bool = False  # leaves out everything beyond the hardware: services, brokers and alarm calls
    emulated: bool = False  # the hardware needs none of the pauses that real devices do
    wait_s: float = 5.0  # for another run's lock
    planner: Planner = Planner(_solve_apart)


USUAL = Options()


def run_cycle(
    profile: Path, changes: Sequence[str], db: Path, clock: Clock | Callable[[Site], Clock], options: Options = USUAL
) -> Outcome:
    """A clock that needs the site's time zone is given as a function, so that the profile is read only once."""
    with run_lock(db, options.wait_s), Keeper(db) as keeper:
        usable = usable_profile(profile, changes, keeper)
        clock = clock(usable.site) if callable(clock) else clock
        units = usable.site.hardware.values()
        with Bridge(map(_without_pauses, units) if options.emulated else units) as bridge:
            return _Run(usable, keeper, clock, options).run(bridge)


def _without_pauses(unit: Unit) -> Unit:
    return replace(unit, model=replace(unit.model, pause_s=0.0, connect_s=0.0, boot_s=0.0))


def _may_be_emulated(unit: Unit) -> bool:
    return (
        unit.route.place.startswith("127.") and unit.route.kind != "rtu+tcp" and unit.route.port not in LOCAL_SERVICES
    )


class _NoHardware:
    """For a dry run: every write is taken to land."""

    def write(self, name: str, value: float, *, safe: float | None, hold_s: float | None) -> None:
        return None

    def renew(self, name: str, value: float, *, safe: float, hold_s: float | None) -> None:
        return None

    def idle(self, name: str, *, hold_s: float | None) -> None:
        return None


class _Run:
    def __init__(self, profile: Profile, keeper: Keeper, clock: Clock, options: Options) -> None:
        self.began = time.monotonic()
        self.profile, self.keeper, self.clock, self.options = profile, keeper, clock, options
        self.site, self.memory, self.wiring = profile.site, keeper.memory, Wiring(profile.site)
        self.last_cycle = self.memory.clock.time
        self.timing = reckon(self.memory.clock, clock, self.wiring.cycle_s, options.trust_clock)
        self.now = self.timing.now
        self.catalog = Remembering(self.site.catalog(keeper), self.site, keeper.log, self.now)
        self.link = self._link()
        self.entry: Entry = defaultdict(list)
        self.alarms: dict[str, Alarm] = {}

    def run(self, bridge: Bridge) -> Outcome:
        memory = self.memory
        self.entry["profiles"].append(profile_row(self.site, self.now))  # the log keeps it only if it differs
        self._alarm("profile", self.profile.mistake)
        self._take_over()
        held_safe = is_latched(self.site.path, self.keeper.db)
        if not (held_safe or self.timing.doubt or self.options.offline):
            self._hear()

        forecasts = LiveForecasts(self.site, self.catalog, self.wiring.cycle_s, memory.usual)
        stored = plan_of(self.keeper.latest_plan(), self.site)
        controller = Controller(self.wiring, memory, forecasts, self.options.planner, stored)
        readings = bridge.read(self.wiring.points)
        timing = self.timing._replace(exact=self.timing.by(self.clock))
        cycle = controller.step(readings, timing, held_safe, memory.keeping.history_lost)
        memory.keeping.history_lost = False

        self._keep_books(cycle)
        writes = self._drive(cycle, bridge)
        controller.conclude(cycle)
        self.alarms |= cycle.alarms
        self._check_made_up(cycle)
        if not self.options.dry_run:
            self._enter("readings", lambda: list(books.reading_rows(self.wiring, memory, cycle)))
            self._enter("readings", lambda: list(watched_rows(self.wiring, cycle.sensed.points, self.now)))
            self._tell(cycle, stored)
        return self._finish(cycle, writes)

    def _alarm(self, topic: str, message: str, device: str | None = None) -> None:
        if message:
            self.alarms[topic] = Alarm(message, device)

    def _take_over(self) -> None:
        if self.profile.replaces:
            hand_over(Wiring(self.profile.replaces), self.wiring, self.memory)
        if self.options.dry_run:
            return
        for channel, failure in release_dropped(self.wiring, self.memory.profiles.dropped):
            row = books.command_row(self.now, channel, channel.safe, not failure, "no longer in the profile")
            self.entry["commands"].append(row)
            if failure:
                self._alarm(f"dropped:{channel.name}", f"an output that left the profile is not yet safe: {failure}")

    def _hear(self) -> None:
        """Take in new prices, weather and signals."""
        try:
            for name, problem in self.catalog.refresh_in_background(self.now, self.keeper.db).items():
                self._alarm(f"fetch:{name}", f"series.{name}: {problem}")
        except Exception as error:  # control goes on with what there is
            self._alarm("fetch", f"nothing could be fetched: {type(error).__name__}: {error}")
        for topic, problem in self.link.listen().items() if self.link else ():
            self._alarm(topic, problem)

    def _keep_books(self, cycle: Cycle) -> None:
        self.entry["events"] += books.event_rows(self.wiring, cycle, self.last_cycle)
        self.entry["commands"] += books.late_rows(self.wiring, cycle)
        self._enter("ledger", lambda: books.ledger(self.wiring, self.memory, cycle))
        if (made := cycle.choice.made) and cycle.choice.reason:
            self._enter("plans", lambda: [plan_row(made, cycle.choice.reason, self.options.dry_run)])

    def _enter(self, table: str, rows: Callable[[], list[Row]]) -> None:
        """A fault in the books must not keep the outputs from being written, or the cycle from being saved."""
        try:
            self.entry[table] += rows()
        except Exception as error:
            self._alarm(f"books:{table}", f"this cycle's {table} are not logged: {type(error).__name__}: {error}")

    def _drive(self, cycle: Cycle, bridge: Bridge) -> list[Row]:
        """Returns the cycle's rows of commands."""
        earlier, dry_run = self.entry["commands"], self.options.dry_run

        def enter_writes() -> None:
            self.entry["commands"] = [*earlier, *(books.written_row(each, dry_run) for each in cycle.board.written)]

        def remember() -> None:
            enter_writes()
            self.keeper.note(self.entry)

        if dry_run:
            drive(cycle.board, _NoHardware(), TrialClock(self.clock.ticks()), self.timing)
        else:
            drive(cycle.board, bridge, self.clock, self.timing, remember)
        enter_writes()
        return self.entry["commands"]

    def _check_made_up(self, cycle: Cycle) -> None:
        units = (self.site.hardware[name.partition(".")[0]] for name in self.wiring.channels)
        if self.catalog.made_up and not cycle.held_safe and not all(map(_may_be_emulated, units)):
            self._alarm("made_up", f"real outputs follow made-up series: replace {', '.join(self.catalog.made_up)}")

    def _link(self) -> "Link | None":
        if self.options.offline or not self.site.section(MqttSettings):
            return None
        from hubctl.macro.link import Link

        return Link(self.site, self.catalog, self.now, self.wiring.cycle_s)

    def _tell(self, cycle: Cycle, stored: StoredPlan | None) -> None:
        if not self.link:
            return
        from hubctl.macro.link import News

        self.keeper.note(self.entry)  # the writes are on record before anything waits for the network
        if self.entry["plans"]:
            stored = StoredPlan(self.entry["plans"][-1], self.site)
        followed = stored if cycle.choice.plan else None
        raised = [alarm.message for alarm in self.alarms.values()]
        states, why = self.memory.estimate.states, self.memory.orders.why
        news = News(cycle.choice.source, followed, states, self.entry["readings"], why, raised)
        for topic, problem in self.link.tell(news).items():
            self._alarm(topic, problem)

    def _finish(self, cycle: Cycle, writes: list[Row]) -> Outcome:
        keeper, orders, choice = self.keeper, self.memory.orders, cycle.choice
        self._alarm("log", keeper.trouble)
        run = {"time": iso(self.now), "dry_run": int(self.options.dry_run), "source": choice.source}
        run |= {"alarms": len(self.alarms), "seconds": round(time.monotonic() - self.began, 3)}
        self.entry["runs"].append(run)
        if self.options.dry_run:
            keeper.record({table: self.entry[table] for table in ("profiles", "plans", "runs", "commands")})
            warnings = []
        else:
            warnings = close_cycle(keeper, self.site, self.timing, self.entry, self.alarms, self.options.offline)
        return Outcome(
            self.now, choice.source, choice.reason, writes, cycle.waiting,
            self.alarms, orders.why, orders.commands, self.wiring.cycle_s, warnings,
        )  # fmt: skip
