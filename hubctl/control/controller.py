"""One step of control:

validate readings -> estimate the state -> plan if due -> track the plan -> arbitrate -> writes
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from firmware_bridge import Reading
from hubctl.control import watch
from hubctl.control.alarms import Alarm
from hubctl.control.arbitration import arbitrate
from hubctl.control.choice import Choice, Planner, choose, discard_plan
from hubctl.control.duty import Duty
from hubctl.control.estimation import correct, predict, refit
from hubctl.control.forecasts import Forecasts
from hubctl.control.guards import guard_wishes
from hubctl.control.inverters import fit_to_inverters
from hubctl.control.memory import Memory
from hubctl.control.outputs import Observed, observe
from hubctl.control.short_runs import time_short_runs
from hubctl.control.switchboard import Switchboard
from hubctl.control.timing import Timing
from hubctl.control.tracking import Tracked, Tracker, all_safe
from hubctl.control.validation import Sensed, validate
from hubctl.control.watched import watched_alarms
from hubctl.control.wishes import Rank, Wish
from hubctl.core.step import Step
from hubctl.planning.running import RunningPlan, commands_at
from hubctl.site.wiring import Wiring

HELD_SAFE = "every output is held in its safe state; `hubctl safe --release` ends that"


@dataclass(eq=False, repr=False)
class Cycle:
    """What one step found and decided."""

    timing: Timing
    sensed: Sensed
    observed: Observed
    duty: Duty
    held_safe: bool
    accounted: list[Step] = field(default_factory=list)  # the time since the last cycle
    choice: Choice = Choice("safe")
    alarms: dict[str, Alarm] = field(default_factory=dict)  # by topic
    waiting: dict[str, str] = field(default_factory=dict)  # why an output is not as a person or a guard wants it
    tracked: Tracked = field(init=False)
    board: Switchboard = field(init=False)


@dataclass(eq=False, repr=False)
class Controller:
    """Call `step`, carry out the writes of the cycle's switchboard, and call `conclude`."""

    wiring: Wiring
    memory: Memory
    forecasts: Forecasts
    planner: Planner | None
    plan: RunningPlan | None = None  # the last that was made
    _fitted = False  # whether the memory's states are known to fit this site

    def step(
        self, readings: Mapping[str, Reading], timing: Timing, held_safe: bool = False, history_lost: bool = False
    ) -> Cycle:
        wiring, memory = self.wiring, self.memory
        sensed = validate(wiring, readings, memory.sensors, timing)
        idle = [name for name, reading in readings.items() if reading.idle]
        observed = observe(wiring, sensed.points, memory.outputs, timing, history_lost, idle)
        cycle = Cycle(timing, sensed, observed, Duty(wiring, memory.owed_s), held_safe)
        if timing.doubt:
            cycle.alarms["clock"] = Alarm(timing.doubt)
        if timing.jumped:
            discard_plan(memory.plan, "the clock jumped")
        guards = guard_wishes(wiring, sensed, memory.guards)
        try:
            self._estimate(cycle)
            if not held_safe:
                cycle.tracked = self._track(cycle, guards)
        except Exception as error:  # a fault of our own must end in the safe state, not in silence
            cycle.choice, cycle.tracked = Choice("safe"), all_safe(wiring, Rank.BASELINE, "safe state")
            cycle.alarms["safe"] = Alarm(f"every output is in its safe state: {type(error).__name__}: {error}")
        if held_safe:
            cycle.tracked = all_safe(wiring, Rank.SAFE, "held safe")
            cycle.alarms["safe"] = Alarm(HELD_SAFE)
        memory.orders = cycle.tracked.orders
        cycle.board = self._arbitrate(cycle, guards)
        return cycle

    def _estimate(self, cycle: Cycle) -> None:
        if not self._fitted:
            refit(self.wiring, self.forecasts, self.memory.estimate, cycle.timing)
            self._fitted = True
        followed = None if self.memory.plan.unfit else self.plan
        cycle.accounted = predict(self.wiring, self.forecasts, self.memory, cycle.timing, cycle.observed, followed)
        correct(self.wiring, self.forecasts, self.memory, cycle.sensed, cycle.timing, followed, cycle.accounted)

    def _track(self, cycle: Cycle, guards: Mapping[str, Wish]) -> Tracked:
        site, now, blind = self.wiring.site, cycle.timing.now, cycle.sensed.blind
        if cycle.timing.doubt:
            cycle.choice = Choice("baseline")
        else:
            cycle.choice = choose(site, self.forecasts, self.planner, self.memory, self.plan, blind, now)
        self.plan = cycle.choice.plan or self.plan
        forecast, index = present = self.forecasts.timeline.cycle(now)
        estimated = [name for name, steps in forecast.estimated.items() if steps[index]]
        estimated = [name for name in estimated if not self.forecasts.catalog.is_old_export(name, now)]
        cycle.alarms.update(watch.plan_alarms(cycle.choice, estimated))

        forced = arbitrate(self.wiring, {name: [wish] for name, wish in guards.items()}, cycle.observed.known)
        tracker = Tracker(self.wiring, self.memory, present, blind, forced, cycle.duty)
        tracked = tracker.track(commands_at(cycle.choice.plan, now), cycle.choice.source)
        time_short_runs(self.wiring, tracked, self.memory.outputs, cycle.duty)
        fit_to_inverters(self.wiring, tracked, blind)
        cycle.alarms.update(watch.limit_alarms(tracked, self.memory.meter.fault))
        return tracked

    def _arbitrate(self, cycle: Cycle, guards: Mapping[str, Wish]) -> Switchboard:
        wishes = cycle.tracked.wishes
        for name, wish in guards.items():
            wishes[name].append(wish)
        settled = arbitrate(self.wiring, wishes, cycle.observed.known)
        for name, wish in settled.items():
            if wish.rank not in (Rank.OVERRIDE, Rank.PLAN, Rank.BASELINE):
                cycle.duty.waive(name)
            for other in wishes[name]:
                is_asked_for = other.rank is Rank.SAFE if cycle.held_safe else other.rank.cuts_a_run
                if is_asked_for and other.value != wish.value:
                    cycle.waiting[name] = wish.why
        return Switchboard(self.wiring, self.memory.outputs, cycle.observed.known, settled, cycle.tracked.cannot_wait)

    def conclude(self, cycle: Cycle) -> None:
        """Take in what came of the writes."""
        memory, board, alarms = self.memory, cycle.board, cycle.alarms
        cycle.duty.count(memory.outputs)
        cycle.waiting |= board.waiting
        for name, wish in board.wishes.items():
            why = board.waiting.get(name, wish.why)
            if why != cycle.tracked.wishes[name][0].why or name in memory.orders.handed_back:
                memory.orders.why[self.wiring.channels[name].device.name] = why
        alarms.update(watch.stray_readings(self.wiring.site, memory, cycle.sensed.latest, cycle.timing.now))
        alarms.update(watched_alarms(self.wiring, memory, cycle.sensed.points, cycle.timing.now))
        alarms.update(watch.point_alarms(cycle.sensed.problems | board.problems))
        alarms.update(watch.output_alarms(board, {} if cycle.held_safe else memory.guards, cycle.waiting))
