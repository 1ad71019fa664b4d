"""One control cycle: read, account, choose a plan, decide, write, log."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from firmware_bridge import Bridge, Reading
from hubctl.clock import iso
from hubctl.control.accounting import live_forecast
from hubctl.control.alarms import Alarm, event
from hubctl.control.catching_up import catch_up, correct
from hubctl.control.choice import Choice, choose
from hubctl.control.closing import close_cycle
from hubctl.control.decision import Decision, all_safe, decide
from hubctl.control.handover import hand_over, release_dropped
from hubctl.control.keeper import Keeper
from hubctl.control.last_good import Profile, usable_profile
from hubctl.control.latch import is_latched
from hubctl.control.lock import run_lock
from hubctl.control.outputs import Observed, observe
from hubctl.control.readings import reading_rows
from hubctl.control.sensing import Sensed, sense
from hubctl.control.switchboard import Switchboard
from hubctl.control.targets import target_of
from hubctl.control.timing import Clock, reckon
from hubctl.control.watch import plan_alarms, point_alarms, stray_readings
from hubctl.core.device import Commands
from hubctl.core.site import Site
from hubctl.log.book import Entry, Row
from hubctl.log.history import Remembering
from hubctl.log.records import commands_at, plan_of, profile_row
from hubctl.macro.settings import MqttSettings
from hubctl.site.hardware import Wiring

if TYPE_CHECKING:
    from hubctl.macro.link import Link


class Outcome(NamedTuple):
    time: int
    source: str
    replanned: str
    writes: list[Row]
    waiting: dict[str, str]  # why an output is not at its target
    alarms: dict[str, Alarm]
    why: dict[str, str]
    commands: Commands
    cycle_s: int
    warnings: list[str]


def run_cycle(
    profile: Path,
    changes: Sequence[str],
    db: Path,
    clock: Clock | Callable[[Site], Clock],
    *,
    dry_run: bool = False,
    trust_clock: bool = False,
    offline: bool = False,
    wait_s: float = 5.0,
) -> Outcome:
    """`offline` leaves out everything beyond the hardware: services, brokers and alarm calls.

    A clock that needs the site's time zone is given as a function, so that the profile is read only once.
    """
    with run_lock(db, wait_s), Keeper(db) as keeper:
        usable = usable_profile(profile, changes, keeper)
        clock = clock(usable.site) if callable(clock) else clock
        with Bridge(usable.site.hardware.values()) as bridge:
            return _Cycle(usable, keeper, bridge, clock, dry_run, trust_clock, offline).run()


class _Cycle:
    def __init__(
        self, profile: Profile, keeper: Keeper, bridge: Bridge, clock: Clock, dry_run: bool, trust: bool, offline: bool
    ):
        self.offline = offline
        self.began = time.monotonic()
        self.profile, self.keeper, self.bridge, self.dry_run = profile, keeper, bridge, dry_run
        self.site, self.memory, self.wiring = profile.site, keeper.memory, Wiring(profile.site)
        self.cycle_s = self.wiring.control.every.seconds
        self.timing = reckon(self.memory, self.site, clock, self.cycle_s, trust)
        self.now = self.timing.now
        self.catalog = Remembering(self.site.catalog(keeper), self.site, keeper.log, self.now)
        self.link = self._link()
        self.entry: Entry = defaultdict(list)
        self.alarms: dict[str, Alarm] = {}
        self.choice = Choice("safe")

    def run(self) -> Outcome:
        memory = self.memory
        self.entry["profiles"].append(profile_row(self.site, self.now))  # the log keeps it only if it differs
        self._alarm("profile", self.profile.mistake)
        self._alarm("clock", self.timing.doubt)
        if self.timing.jump:
            self.entry["events"].append(event(self.now, "note", self.timing.jump))
        self._take_over()
        readings = self.bridge.read(self.wiring.points)
        sensed = sense(self.wiring, readings, memory, self.now)
        observed = observe(self.wiring, readings, memory, self.timing)
        self._log_observed(observed)
        try:
            decision = self._think(sensed, observed)
        except Exception as error:  # a fault of our own must end in the safe state, not in silence
            self.choice, decision = Choice("safe"), all_safe(self.wiring, "safe state", urgent=False)
            self._alarm("safe", f"every output is in its safe state: {type(error).__name__}: {error}")
        memory.time, memory.cycle_s = self.now, self.cycle_s
        board = self._drive(decision, readings, sensed)
        self.alarms |= dict(stray_readings(memory, self.now))
        self.alarms |= dict(point_alarms(sensed.problems | board.problems))
        if decision.step and not self.dry_run:
            seen = [name for name in readings if board.known[name] is not None]
            self.entry["readings"] += reading_rows(self.wiring, decision.step.forecast, memory, seen)
        if self.link and not self.dry_run:
            self._tell(self.link)
        return self._finish(board)

    def _alarm(self, topic: str, message: str, device: str | None = None) -> None:
        if message:
            self.alarms[topic] = Alarm(message, device)

    def _take_over(self) -> None:
        if self.profile.replaces:
            hand_over(Wiring(self.profile.replaces), self.wiring, self.memory)
        for channel, failure in () if self.dry_run else release_dropped(self.wiring, self.memory):
            self._log_write(channel.name, channel.device.name, channel.safe, not failure, "no longer in the profile")
            self._alarm(
                f"dropped:{channel.name}", failure and f"an output that left the profile is not yet safe: {failure}"
            )

    def _log_write(self, point: str, device: str, value: float, ok: bool, reason: str) -> None:
        row = {"time": iso(self.now), "device": device, "point": point, "value": value}
        self.entry["commands"].append(row | {"ok": int(ok), "reason": reason})

    def _log_observed(self, observed: Observed) -> None:
        for name, message in observed.surprises.items():
            device = self.wiring.channels[name].device.name
            self.entry["events"].append(event(self.now, "changed", f"{name} {message}", device))
        for name, value in observed.completed.items():
            device = self.wiring.channels[name].device.name
            self._log_write(name, device, value, True, "an earlier write, confirmed only now")

    def _think(self, sensed: Sensed, observed: Observed) -> Decision:
        site, memory, now = self.site, self.memory, self.now
        latched = is_latched(site.path, self.keeper.db)
        if not (self.timing.doubt or latched or self.offline):
            for name, problem in self.catalog.refresh_in_background(now, self.keeper.db).items():
                self._alarm(f"fetch:{name}", f"series.{name}: {problem}")
            for topic, problem in self.link.listen().items() if self.link else ():
                self._alarm(topic, problem)
        last = plan_of(self.keeper.latest_plan(), site)
        forecast = live_forecast(site, self.catalog, memory, now, [now + self.cycle_s - now % self.cycle_s])
        followed = None if memory.replan else last
        self.entry["ledger"] += catch_up(self.wiring, self.catalog, memory, self.timing, observed, followed)
        correct(self.wiring, forecast, memory, sensed, commands_at(followed, now - 1))
        if latched:
            self._alarm("safe", "every output is held in its safe state; `hubctl safe --release` ends that")
            return all_safe(self.wiring, "held safe", urgent=True)
        self.choice = Choice("baseline")
        if not self.timing.doubt:
            self.choice = choose(site, self.catalog, memory, last, sensed.blind, now, self.dry_run)
        self.entry["plans"] += [self.choice.new_row] if self.choice.new_row else []
        self.alarms |= plan_alarms(self.wiring, self.choice, forecast, self.catalog.made_up)
        planned = commands_at(self.choice.plan, now)
        decision = decide(self.wiring, forecast, memory, planned, self.choice.source, sensed.blind)
        self._alarm("limit", decision.over_limit, "grid")
        for name in decision.flapping:
            self._alarm(f"shed:{name}", f"{name} passes the import limit whenever it starts; check its power_kw", name)
        return decision

    def _drive(self, decision: Decision, readings: dict[str, Reading], sensed: Sensed) -> Switchboard:
        memory, channels = self.memory, self.wiring.channels
        watched = {name: None if name in sensed.problems else reading.value for name, reading in readings.items()}
        memory.commands, memory.why = decision.commands, decision.why
        targets = {n: target_of(c, memory.outputs[n], decision, watched, self.cycle_s) for n, c in channels.items()}
        bridge = None if self.dry_run else self.bridge
        board = Switchboard(self.wiring, bridge, memory, self.timing, watched, lambda: self.keeper.note(self.entry))
        board.rows = self.entry["commands"]
        for output in memory.outputs.values():
            output.touched_at = self.timing.exact()
        if bridge:
            self.keeper.note(self.entry)
        board.drive(targets)
        for name, target in targets.items():
            if memory.outputs[name].forced and not board.known[name] and bridge:
                why = board.waiting.get(name, target.why)
                self._alarm(f"guard:{name}", f"{name}'s guard wants it on, but: {why}", channels[name].device.name)
            if name in board.waiting or target.why != decision.why.get(channels[name].device.name):
                memory.why = memory.why | {channels[name].device.name: board.waiting.get(name, target.why)}
        return board

    def _link(self) -> "Link | None":
        if self.offline or not self.site.section(MqttSettings):
            return None
        from hubctl.macro.link import Link

        return Link(self.site, self.catalog, self.now, self.cycle_s)

    def _tell(self, link: "Link") -> None:
        from hubctl.macro.link import News

        memory, raised = self.memory, [alarm.message for alarm in self.alarms.values()]
        self.keeper.note(self.entry)  # the writes are on record before anything waits for the network
        news = News(self.choice.source, self.choice.plan, memory.states, self.entry["readings"], memory.why, raised)
        for topic, problem in link.tell(news).items():
            self._alarm(topic, problem)

    def _finish(self, board: Switchboard) -> Outcome:
        memory, keeper, new_row = self.memory, self.keeper, self.choice.new_row
        self._alarm("log", keeper.trouble)
        run = {"time": iso(self.now), "dry_run": int(self.dry_run), "source": self.choice.source}
        self.entry["runs"].append(
            run | {"alarms": len(self.alarms), "seconds": round(time.monotonic() - self.began, 3)}
        )
        if self.dry_run:
            keeper.record({table: self.entry[table] for table in ("profiles", "plans", "runs", "commands")})
            warnings = []
        else:
            warnings = close_cycle(keeper, self.site, self.timing, self.entry, self.alarms, self.offline)
        return Outcome(
            self.now, self.choice.source, new_row["reason"] if new_row else "", board.rows, board.waiting,
            self.alarms, memory.why, memory.commands, self.cycle_s, warnings,
        )  # fmt: skip
