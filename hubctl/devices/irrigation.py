from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import ClassVar

import numpy as np

from hubctl.clock import HOUR, Duration, Window
from hubctl.core.device import Command, Device, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, output
from hubctl.devices import switching
from hubctl.devices.shiftable import QUOTA_PLAY_H, within
from hubctl.milp.expression import Expr
from hubctl.settings import setting, settings_class

GRAVITY = 9.81
RUN_WORTH = 100.0  # against an hour of light at 10: roots dry out faster than leaves starve


@settings_class
class Irrigation(Device):
    """A pump that runs a number of times a day. Power is given, or m g h / (efficiency x time), as in
    Farokhi Soofi and Manshadi. A run starts with a step; one shorter than the step shows as its mean power."""

    main_command = "on"
    shown = ("on", "runs_today")
    daily = ("runs_today",)
    waits = ("since_start_h",)
    drift: ClassVar[Mapping[str, float]] = {"runs_today": 0.5}

    runs_per_day: int = setting("Runs in each local day.", low=1, high=288)
    run_time: Duration = setting("Length of a run.", Duration(15 * 60))
    max_gap: Duration | None = setting("Longest pause between runs, within a window.", None)
    min_gap: Duration = setting("Shortest pause between runs.", Duration(0))
    windows: tuple[Window, ...] = setting('Times of day at which it may run, such as "06:00-22:00".', ())
    power_kw: float | None = setting("The pump's power; or give water and head.", None, above=0)
    water_kg_per_day: float | None = setting("Water lifted in a day; a litre is a kg.", None, above=0)
    head_m: float | None = setting("Height of the lift, pressure losses included.", None, above=0)
    efficiency: float = setting("Of pump and motor together.", 0.6, above=0, high=1)
    dosing_kw: float = setting("The fertiliser dosers of all levels together, which run with the pump.", 0.0, low=0)
    switch: Outputs = output("The relay that runs it.", "on", shed_order=3)

    @property
    def pump_kw(self) -> float:
        """With the dosers."""
        lift_j = (self.water_kg_per_day or 0) * GRAVITY * (self.head_m or 0)
        lift_kw = lift_j / (self.efficiency * self.runs_per_day * self.run_time.seconds) / 1000
        return (self.power_kw or lift_kw) + self.dosing_kw

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.power_kw is None and not (self.water_kg_per_day and self.head_m):
            yield "power_kw", "missing; add it, or both water_kg_per_day and head_m"
        if self.power_kw and (self.water_kg_per_day or self.head_m):
            yield "power_kw", "cannot go with water_kg_per_day and head_m, which compute it; keep one"
        if self.run_time.seconds < 60:
            yield "run_time", 'must be at least "1min"'
        if self.max_gap and self.max_gap.seconds < self.min_gap.seconds:
            yield "max_gap", "must not be shorter than min_gap"
        for relay in self.switch:
            if relay.min_on and relay.min_on > self.run_time:
                yield (
                    "switch",
                    f"has a min_on longer than a run of {self.run_time}, which would flood; shorten it",
                )
            if relay.min_off and self.max_gap and relay.min_off > self.max_gap:
                yield "switch", "has a min_off longer than max_gap; shorten it"

    def doubts(self, site: Site) -> Iterable[tuple[str, str]]:
        if self.runs_per_day > 1 and not (self.max_gap or self.min_gap.seconds):
            yield "max_gap", "is not set, so all the runs may bunch in the cheapest hours"
        if len(self._timer_slots(site)) < self.runs_per_day:
            yield "windows", f"holds fewer than {self.runs_per_day} starts, one to a step; shorten plan.step"

    def parts(self) -> Iterable[Device]:
        """A relay's own min_off is a gap that the plan must keep."""
        gaps = [self.min_gap, *(relay.min_off for relay in self.switch if relay.min_off)]
        return (replace(self, min_gap=max(gaps)),)

    def _timer_slots(self, site: Site) -> frozenset[int]:
        return _even_slots(self.windows, self.runs_per_day, self.run_time.hours, site.plan.step.hours)

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        step = site.plan.step
        spacing_h = -(-(self.run_time.seconds + self.min_gap.seconds) // step.seconds) * step.hours
        if self.runs_per_day * spacing_h > 24:
            yield "runs_per_day", f"do not fit in a day at steps of {step}; lower it, min_gap, min_off or plan.step"
        if self.max_gap and not self.windows and self.runs_per_day * self._period_h(step) < 24:
            yield "max_gap", f"needs more than {self.runs_per_day} runs a day at steps of {step}; raise one"
        if not self._timer_slots(site):
            yield "windows", f"has no room for a run that starts with a step of {step}; widen it"

    def _period_h(self, step: Duration) -> float:
        """The longest time from one start to the next, in whole steps."""
        assert self.max_gap
        return max(1, (self.run_time.seconds + self.max_gap.seconds) // step.seconds) * step.hours

    def initial(self, step: Step) -> State:
        rested_h = max(self.run_time.hours + self.min_gap.hours, step.into_slot_h + 1 / 60)
        return {"on": 0.0, "runs_today": 0.0, "since_start_h": rested_h}

    def formulate(self, hub: Hub) -> None:
        grid, state, run_h = hub.grid, hub.state(self), self.run_time.hours
        elapsed, since = switching.elapsed_h(hub), state["since_start_h"]
        start = hub.binary(self, "start")
        spacing_h = run_h + self.min_gap.hours
        free = elapsed + since >= spacing_h - MOMENT_H
        free[0] &= since > grid.wall[0] % grid.step / HOUR + MOMENT_H  # one start to a step
        hub.confine(self, "windows", start, 0, free & within(self.windows, grid.clock_hour, run_h))
        hub.require(self, "spacing", switching.recent(hub, start, spacing_h) <= 1)
        owed = np.full(grid.day_index[-1] + 1, float(self.runs_per_day))
        owed[0] = max(0.0, owed[0] - state["runs_today"])
        hub.goal(self, "runs_per_day", start.sum_by(grid.day_index) == owed, weight=RUN_WORTH)
        if self.max_gap:
            self._limit_gaps(hub, start, self._period_h(hub.site.plan.step))

        earlier = np.arange(hub.steps)[:, None] - np.arange(int(run_h / hub.site.plan.step.hours) + 2)
        left_h = run_h - (elapsed[:, None] - elapsed[earlier.clip(0)])
        duty = start.gather(earlier, np.clip(left_h / hub.hours[:, None], 0, 1))
        duty += np.clip((run_h - since - elapsed) / hub.hours, 0, 1)
        if hold := hub.holds.get(self.name):
            held = grid.starts < hold.until
            hub.model.restrict(start[held], upper=0)
            duty = duty * ~held + hold.value * held
        hub.command(self, "on", duty)
        hub.command(self, "start", start)
        hub.electricity.draw(self, self.pump_kw * duty)

    def _limit_gaps(self, hub: Hub, start: Expr, period_h: float) -> None:
        """Every stretch of one period that lies in a window holds a start."""
        grid, elapsed, since = hub.grid, switching.elapsed_h(hub), hub.state(self)["since_start_h"]
        stop = np.searchsorted(elapsed, elapsed + period_h - MOMENT_H)
        counts = within(self.windows, grid.clock_hour, period_h) & (grid.starts + period_h * HOUR <= grid.ends[-1])
        covered = start.sum_between(np.arange(hub.steps), stop) >= 1
        hub.goal(self, "max_gap", covered.where(counts), weight=2 * RUN_WORTH)
        due_h = max(0.0, period_h - since)
        if within(self.windows, grid.clock_hour[0] + due_h - period_h, period_h + self.run_time.hours):
            stop_first = np.searchsorted(elapsed, due_h + MOMENT_H)
            if grid.starts[0] + due_h * HOUR < grid.ends[-1]:
                hub.goal(self, "first_gap", start[:stop_first].sum() >= 1, weight=2 * RUN_WORTH)

    def steer(self, step: Step, state: State, command: Command) -> Command:
        since, run_h = state["since_start_h"], self.run_time.hours
        ready = since >= run_h + self.min_gap.hours - MOMENT_H and since > step.into_slot_h + MOMENT_H
        left_h = run_h if command.get("start", 0) > 0.5 and ready else run_h - since
        return command | {"on": min(1.0, left_h / step.hours) if left_h > MOMENT_H else 0.0}

    def advance(self, step: Step, state: State, command: Command) -> State:
        on = command.get("on", 0.0)
        begins = on > 0 and state["since_start_h"] >= self.run_time.hours - MOMENT_H
        step.draw(power := self.pump_kw * on)
        return {
            "power_kw": power,
            "on": on,
            "runs_today": state["runs_today"] + begins,
            "since_start_h": step.hours + (0.0 if begins else state["since_start_h"]),
        }

    def baseline(self, step: Step, state: State) -> Command:
        """Evenly spread over the day or the windows."""
        step_h = step.site.plan.step.hours
        slots = self._timer_slots(step.site)
        due = int(step.clock_hour / step_h + 1e-9) in slots and state["runs_today"] < self.runs_per_day
        return self.steer(step, state, {"start": float(due)})

    def fallback(self, step: Step, state: State) -> Command:
        """The timer, and runs that a lost plan left for later spread over the rest of the day."""
        plan_step, owed = step.site.plan.step, self.runs_per_day - state["runs_today"]
        dry = self.max_gap and state["since_start_h"] >= self._period_h(plan_step) - MOMENT_H
        behind = owed > sum(slot * plan_step.hours > step.clock_hour for slot in self._timer_slots(step.site))
        if behind:
            open_h = within(self.windows, np.arange(step.clock_hour, 24, 1 / 60), self.run_time.hours).sum() / 60
            behind = state["since_start_h"] >= (open_h - plan_step.hours) / owed
        if (dry or behind) and within(self.windows, step.clock_hour, self.run_time.hours):
            return {"start": 1.0}
        return self.baseline(step, state)

    def review(self, trace: Trace) -> Iterable[Violation]:
        grid, idle = trace.grid, trace.column(self.name, "on") == 0

        def cause(steps: slice) -> str:
            chosen = np.zeros(len(grid), bool)
            chosen[steps] = idle[steps]
            return trace.obstacle(self, chosen, self.pump_kw) or "too little time is left for its runs and pauses"

        for day in trace.days():
            if (short := self.runs_per_day - trace.after[day.stop - 1][self.name]["runs_today"]) > 0:
                message = f"misses {short:g} of {self.runs_per_day} runs on {trace.when(day.start, '%Y-%m-%d')}"
                time = int(grid.starts[day.start])
                yield Violation(self.name, time, "runs_per_day", short, "runs", f"{message}: {cause(day)}")
        if self.max_gap:
            period_h = self.run_time.hours + self.max_gap.hours
            late = trace.column(self.name, "since_start_h") - period_h
            counted = within(self.windows, grid.clock_hour - period_h, period_h + grid.hours)
            for spell in trace.spells((late > QUOTA_PLAY_H) & counted):
                hours = float(late[spell].max())
                message = f"waits {hours:.3g} h beyond max_gap from {trace.when(spell.start)}: {cause(spell)}"
                yield Violation(self.name, int(grid.starts[spell.start]), "max_gap", hours, "h", message)

    def reason(self, trace: Trace, index: int) -> str:
        return f"{trace.before[index][self.name]['runs_today']:g} of {self.runs_per_day} runs done today"


@cache
def _even_slots(windows: tuple[Window, ...], runs: int, run_h: float, step_h: float) -> frozenset[int]:
    slots = np.flatnonzero(within(windows, np.arange(0, 24, step_h), run_h))
    return frozenset(slots[np.arange(runs) * len(slots) // runs].tolist() if len(slots) else ())
