import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any, ClassVar

import numpy as np

from hubctl.clock import DayOfYear, Duration, Window
from hubctl.core.device import Command, Device, State
from hubctl.core.hub import Hub, Rank
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, output
from hubctl.devices import switching
from hubctl.milp.expression import Expr
from hubctl.settings import Settings, setting, settings_class

QUOTA_PLAY_H = 1 / 30  # a quota counts as met within two minutes


@settings_class
class Season(Settings):
    """One setting of a timer."""

    shorthand = "on"

    since: DayOfYear = setting("The first day of this setting.", DayOfYear(1, 1), key="from")
    on: tuple[Window, ...] = setting("The times at which the timer is on.")


def within(windows: tuple[Window, ...], clock_hour: Any, hours: Any = 0.0) -> Any:
    """Whether a stretch of time lies in one of the windows; with none, all times do."""
    return sum(window.holds(clock_hour, hours) for window in windows or [Window(0, 24)]) > 0


@settings_class
class Shiftable(Device):
    """An on/off load that needs some hours each day, at any time: a boiler, a pool pump."""

    main_command = "on"
    shown: ClassVar[tuple[str, ...]] = ("on", "today_h")
    daily: ClassVar[tuple[str, ...]] = ("today_h", "starts_today")
    drift: ClassVar[Mapping[str, float]] = {"today_h": 0.05}
    ramps = ("today_h", "full_today_h")
    worth: ClassVar[float] = 1.0  # of an hour, when not every quota can be met
    habitual_start: ClassVar[float] = 0.0

    power_kw: float = setting("Power when on.", above=0)
    hours_per_day: float | None = setting("Hours to run in each local day.", None, low=0, high=24)
    windows: tuple[Window, ...] = setting('Times of day at which it may run, such as "22:00-06:00".', ())
    min_on: Duration = setting("Shortest unbroken run.", Duration(0))
    min_off: Duration = setting("Shortest pause.", Duration(0))
    max_starts_per_day: int | None = setting("Most starts in a local day.", None, low=1)
    timer: tuple[Season, ...] = setting(
        'How it runs without a plan, for the baseline and the fallback: "09:00-21:00", or a list of '
        "{ from, on } by season. Default: one run a day, from the first window's opening.",
        (),
    )
    switch: Outputs = output("The relay that runs it.", "on", shed_order=1)

    @property
    def quota_h(self) -> float | None:
        return self.hours_per_day

    @property
    def known_habit(self) -> bool:
        return bool(self.timer)

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.hours_per_day is None:
            yield "hours_per_day", "missing; add the hours to run in each day"
        yield from self._timing_problems()

    def _timing_problems(self) -> Iterable[tuple[str, str]]:
        if self.quota_h and self.min_on.hours > self.quota_h + QUOTA_PLAY_H:
            yield "min_on", f"is longer than the {self.quota_h:g} h to run in a day; shorten it"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        step_h = site.plan.step.hours
        if self.quota_h and not within(self.windows, np.arange(0, 24, step_h), step_h).any():
            yield "windows", f"holds no whole step of {site.plan.step}; widen it or shorten plan.step"

    def doubts(self, site: Site) -> Iterable[tuple[str, str]]:
        step_h, minutes = site.plan.step.hours, np.arange(1 / 120, 24, 1 / 60)
        open_h = within(self.windows, np.arange(0, 24, step_h), step_h).sum() * step_h
        if self.quota_h and open_h < self.quota_h - QUOTA_PLAY_H:
            yield (
                "windows",
                f"leaves {open_h:g} h in steps of {site.plan.step}, for {self.quota_h:.3g} h of running",
            )
        for season in self.timer if self.quota_h else ():
            timer_h = within(season.on, minutes).sum() / 60 if season.on else 0.0
            if abs(timer_h - (self.quota_h or 0)) > step_h / 2:
                yield (
                    "timer",
                    f"runs {timer_h:g} h, the plan {self.quota_h:.3g} h, so savings compare unlike things",
                )

    def parts(self) -> Iterable[Device]:
        """The plan keeps a relay's own minimum times too, where those are longer."""
        min_on = max([self.min_on, *(output.min_on for output in self.switch if output.min_on)])
        min_off = max([self.min_off, *(output.min_off for output in self.switch if output.min_off)])
        return (replace(self, min_on=min_on, min_off=min_off),)

    def holding(self, value: float) -> Command:
        return {"on": float(value > 0), "by_hand": 1.0}

    def surprised(self, state: State) -> State:
        """A stray start owes no minimum time, and resuming after a stray stop is no new start."""
        excused = {"held_h": switching.LONG_AGO_H} if state["on"] else {}
        return state | excused | {"starts_today": max(0.0, state["starts_today"] - 1)}

    def initial(self, step: Step) -> State:
        return switching.RESTING | dict.fromkeys(self.daily, 0.0)

    def formulate(self, hub: Hub) -> None:
        hub.electricity.draw(self, self.power_kw * self._schedule(hub))

    def _schedule(self, hub: Hub) -> Expr:
        on, grid, state = hub.binary(self, "on"), hub.grid, hub.state(self)
        if self.min_on.seconds or self.min_off.seconds or self.max_starts_per_day:
            starts = switching.keep_minimum_times(hub, self, on, self.min_on.hours, self.min_off.hours)
            # A run that the horizon cuts short would commit hours that this plan cannot see.
            hub.confine(self, "whole_runs", starts[grid.starts + self.min_on.seconds > grid.ends[-1]], 0, 0)
            if self.max_starts_per_day:
                left = np.full(grid.day_index[-1] + 1, self.max_starts_per_day)
                left[0] = max(0, left[0] - state["starts_today"])
                hub.rule(self, "max_starts", starts.sum_by(grid.day_index) <= left)
        hub.confine(self, "windows", on, 0, within(self.windows, grid.clock_hour, grid.hours))
        if self.quota_h is not None:
            self._meet_quota(hub, on, self.quota_h)
        hub.command(self, "on", on)
        return on

    def _meet_quota(self, hub: Hub, on: Expr, quota_h: float) -> None:
        """Counted in whole steps, rounded up; live control ends the last run at the quota."""
        step_h, state = hub.site.plan.step.hours, hub.state(self)
        day = hub.grid.day_index

        def steps_for(hours: float) -> int:
            return max(0, math.ceil((hours - min(QUOTA_PLAY_H, step_h / 2)) / step_h))

        owed_h = quota_h - state["today_h"]
        needed = np.full(day[-1] + 1, steps_for(quota_h))
        needed[0] = steps_for(owed_h)
        if quota_h == 24:  # always on, however long the day
            needed = np.bincount(day)
        counts = np.ones(hub.steps)
        if needed[0] and quota_h < 24 and steps_for(owed_h - hub.hours[0]) == needed[0]:
            counts[0] = 0  # what is left of this step spares no later one, yet is no reason to break a run
            hub.goal(
                self,
                "run_continues",
                on[0] == state["on"] * (state["held_h"] < switching.LONG_AGO_H),
                Rank.RESERVE,
                weight=0.01,
            )
        hub.goal(self, "hours_per_day", (counts * on).sum_by(day) == needed, weight=self.worth * step_h)

    def advance(self, step: Step, state: State, command: Command) -> State:
        on = float(command.get("on", 0.0) > 0.5)
        step.draw(power := self.power_kw * on * self._level(command))
        return switching.switched(state, on, step.hours) | {
            "power_kw": power,
            "today_h": state["today_h"] + on * step.hours,
            "starts_today": state["starts_today"] + (on > state["on"]),
            **({"held_h": switching.LONG_AGO_H} if on and "by_hand" in command else {}),
        }

    def _level(self, command: Command) -> float:
        return 1.0

    def steer(self, step: Step, state: State, command: Command) -> Command:
        spent = not state["on"] and state["starts_today"] >= (self.max_starts_per_day or math.inf)
        wanted = float(command["on"] > 0.5 and not spent and not self._sated(state))
        return command | {"on": switching.allowed(state, wanted, self.min_on.hours, self.min_off.hours)}

    def _sated(self, state: State) -> bool:
        return self.quota_h not in (None, 24) and state["today_h"] >= (self.quota_h or 0) - MOMENT_H

    def _timer_windows(self, step: Step) -> tuple[Window, ...]:
        """Of the season that began last, be it in the year before."""
        today = date.fromordinal(step.day)
        season = max(self.timer, key=lambda s: (s.since <= (today.month, today.day), s.since), default=None)
        return season.on if season else ()

    def baseline(self, step: Step, state: State) -> Command:
        if self.timer:
            windows = self._timer_windows(step)
            return {"on": float(bool(windows) and within(windows, step.clock_hour))}
        opens = self.windows[0].opens if self.windows else self.habitual_start
        due = step.clock_hour >= opens or self._must_run(step, state, since=opens)
        return {"on": float(due and not self._sated(state) and within(self.windows, step.clock_hour))}

    def fallback(self, step: Step, state: State) -> Command:
        """The timer, and beyond it whatever it takes to finish a quota that a lost plan left for later."""
        command = self.baseline(step, state)
        late = within(self.windows, step.clock_hour) and self._must_run(step, state, step.clock_hour + step.hours)
        return command | {"on": 1.0} if late else command

    def _must_run(self, step: Step, state: State, since: float) -> bool:
        """Whether today's open time from an hour of the clock on is too short for what is owed."""
        open_h = within(self.windows, np.arange(since + 1 / 120, 24, 1 / 60)).sum() / 60
        return bool(self._owed_h(state) > open_h + QUOTA_PLAY_H)

    def _owed_h(self, state: State) -> float:
        return (self.quota_h or 0) - state["today_h"]

    def review(self, trace: Trace) -> Iterable[Violation]:
        if self.quota_h is None:
            return
        for day in trace.days():
            delivered, time = (
                trace.after[day.stop - 1][self.name]["today_h"],
                int(trace.grid.starts[day.start]),
            )
            short = self.quota_h - delivered
            if short > QUOTA_PLAY_H and not (self.quota_h == 24 and trace.column(self.name, "on")[day].all()):
                message = f"runs {delivered:.3g} of {self.quota_h:.3g} h on {trace.when(day.start, '%Y-%m-%d')}"
                message += f", {short:.3g} h short: {self._cause(trace, day)}"
                yield Violation(self.name, time, "hours_per_day", short, "h", message)

    def _cause(self, trace: Trace, steps: slice) -> str:
        grid = trace.grid
        idle = np.zeros(len(grid), bool)
        idle[steps] = (within(self.windows, grid.clock_hour, grid.hours) & (trace.column(self.name, "on") == 0))[steps]
        if not idle.any():
            return "its windows leave no more time" if self.windows else "the day has no more hours left"
        return trace.obstacle(self, idle, self.power_kw) or f"no more fits its {self._rules()}"

    def _rules(self) -> str:
        kept = {"min_on": self.min_on.seconds, "min_off": self.min_off.seconds}
        kept["interlocks"] = any(output.only_with or output.never_with for output in self.switch)
        rules = [key for key, value in (kept | {"max_starts_per_day": self.max_starts_per_day}).items() if value]
        return " and ".join(rules) or "schedule beside the other devices"

    def reason(self, trace: Trace, index: int) -> str:
        if self.quota_h is None:
            return ""
        return f"{trace.before[index][self.name]['today_h']:.3g} of {self.quota_h:.3g} h done today"
