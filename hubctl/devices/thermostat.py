"""What a fridge, a water heater and a hot tub have in common: one temperature, kept in a band by one switch."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from hubctl.clock import Duration
from hubctl.core.device import Command, Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub, Rank
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, Sensor, output, sensor
from hubctl.devices import switching
from hubctl.milp.expression import Expr, Floats
from hubctl.settings import setting, settings_class

BAND_PLAY_K = 0.1
CUT_OUT_K = 2.0  # the appliance's own thermostat is taken to be set this far beyond the band


@settings_class
class Thermostat(Device):
    """d temp / dt = push * on + pull[t] - leak * temp"""

    main_command = "on"
    shown = ("on", "temp_c")
    drift: ClassVar[Mapping[str, float]] = {"temp_c": 1.5}
    swings = ("temp_c",)

    power_kw: float = setting("Electrical power when on.", low=0)
    temp_min_c: float = setting("Lowest temperature.", low=-60, high=100)
    temp_max_c: float = setting("Highest temperature.", low=-60, high=100)
    setpoint_c: float | None = setting(
        "What the baseline and the comfort objective hold. Default: the middle of the band.", None
    )
    initial_temp_c: float | None = setting(
        "The temperature where there is no reading or history. Default: setpoint_c.", None, low=-60, high=100
    )
    whole_steps: bool = setting("Run for whole steps only, not for a share of each. Slower to plan.", False)
    min_on: Duration = setting("Shortest unbroken run.", Duration(0))
    min_off: Duration = setting("Shortest pause.", Duration(0))
    switch: Outputs = output("The relay, in series with the appliance's own thermostat.", "on", shed_order=1)
    temp_sensor: Sensor | None = sensor("The temperature inside.", "temp_c", "°C", vital=True)

    @property
    def push_k_per_h(self) -> float:
        raise NotImplementedError

    @property
    def leak_per_h(self) -> float:
        return 0.0

    def pull_k_per_h(self, site: Site, forecast: Forecast) -> Floats:
        raise NotImplementedError

    def lowest_c(self, forecast: Forecast) -> Floats:
        """At the end of each step."""
        return forecast[self.temp_min_c]

    @property
    def target_c(self) -> float:
        return (self.temp_min_c + self.temp_max_c) / 2 if self.setpoint_c is None else self.setpoint_c

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.temp_min_c >= self.temp_max_c:
            yield "temp_min_c", f"must be below temp_max_c ({self.temp_max_c:g})"
        elif not self.temp_min_c <= self.target_c <= self.temp_max_c:
            yield "setpoint_c", "must lie between temp_min_c and temp_max_c"
        if self.switch and not self.temp_sensor:
            yield "temp_sensor", "missing; a switch needs one, since a model alone drifts from the truth"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        steps = max(1, math.ceil(self.min_on.seconds / site.plan.step.seconds))
        swing = abs(self.push_k_per_h) * steps * site.plan.step.hours
        if self.whole_steps and swing > self.temp_max_c - self.temp_min_c:
            message = f"the shortest run moves it by {swing:.3g} K, more than its band is wide"
            yield "whole_steps", f"{message}; set this to false, or shorten plan.step or min_on"

    def parts(self) -> Iterable[Device]:
        return (switching.with_relay_times(self),)

    def initial(self, step: Step) -> State:
        return switching.RESTING | {"temp_c": self.target_c if self.initial_temp_c is None else self.initial_temp_c}

    def formulate(self, hub: Hub) -> None:
        """Exact over a step: temp[t] = kept * temp[t-1] + span * (push * on[t] + pull[t])"""
        on = hub.variable(self, "on", upper=1, integer=self.whole_steps)
        if self.whole_steps and (self.min_on.hours > hub.hours.min() or self.min_off.hours > hub.hours.min()):
            switching.keep_minimum_times(hub, self, on, self.min_on.hours, self.min_off.hours)
        kept = np.exp(-self.leak_per_h * hub.hours)
        span = (1 - kept) / self.leak_per_h if self.leak_per_h else hub.hours
        rise, idle = span * self.push_k_per_h, span * self.pull_k_per_h(hub.site, hub.forecast)
        temp = hub.variable(self, "temp_c", -np.inf)
        hub.require(self, "heat", temp == kept * temp.previous(hub.state(self)["temp_c"]) + rise * on + idle)
        lowest = self.lowest_c(hub.forecast)
        hub.goal(self, "min_temp", temp >= lowest, weight=hub.hours)
        hub.goal(self, "max_temp", temp <= self.temp_max_c, weight=hub.hours)
        final = self._final_c(float(rise[-1]))
        if lowest[-1] == self.temp_min_c:  # running down the store by the horizon's end would look like a saving
            hub.goal(self, "final_temp", (temp[-1] - final) / rise[-1] >= 0, Rank.RESERVE, 0.1 * abs(rise[-1]))
        if self.whole_steps:
            self._count_runs(hub, on, kept, rise, idle)
        if hub.site.plan.minimizes("comfort"):
            distance = hub.variable(self, "distance_k")
            in_use = lowest == self.temp_min_c
            hub.require(self, "too_warm", (distance >= temp - self.target_c).where(in_use))
            hub.require(self, "too_cold", (distance >= self.target_c - temp).where(in_use))
            hub.add("comfort", hub.hours * distance)
        hub.command(self, "on", on)
        self._plan_use(hub, on)

    def _final_c(self, rise: float) -> float:
        """The set point, less what whole steps may have to fall short of it."""
        room = self.temp_max_c - self.target_c if rise > 0 else self.target_c - self.temp_min_c
        play = self.whole_steps * abs(rise)
        return self.target_c - math.copysign(max(play / 2, play - room), rise)

    def _count_runs(self, hub: Hub, on: Expr, kept: Floats, rise: Floats, idle: Floats) -> None:
        """The band again, as whole numbers of steps run so far. It says nothing new, but spares the search much."""
        start, stride = hub.state(self)["temp_c"], rise[hub.hours.argmax()]
        whole, lowest, highest = rise == stride, self.lowest_c(hub.forecast), hub.series(self.temp_max_c)
        ends = (lowest, highest) if stride > 0 else (highest, lowest)

        def runs_to(edge: Floats) -> Floats:
            leaked = (1 - kept) * np.concatenate([[start], edge[:-1]])
            return np.asarray((edge - start - np.cumsum(idle - leaked)) / stride)

        runs = hub.variable(self, "runs")
        hub.require(self, "runs", runs == runs.previous() + on * whole)
        least = np.ceil(runs_to(ends[0]) - np.cumsum(rise * ~whole) / stride - 1e-6)
        most = np.floor(runs_to(ends[1]) + 1e-6)
        hub.goal(self, "least_runs", (runs >= least).where(np.diff(least, prepend=0) > 0), weight=1e-3)
        hub.goal(self, "most_runs", (runs <= most).where(np.diff(most, append=np.inf) > 0), weight=1e-3)

    def _plan_use(self, hub: Hub, on: Expr) -> None:
        hub.electricity.draw(self, self.power_kw * on)

    def _use(self, step: Step, share: float) -> None:
        step.draw(self.power_kw * share)

    def _reach(self, step: Step, state: State) -> tuple[float, float]:
        """The temperature after a step without running, and what running throughout adds to it."""
        pull = step.derived((self.name, "pull"), partial(self.pull_k_per_h, step.site))
        if not self.leak_per_h:
            return state["temp_c"] + pull * step.hours, self.push_k_per_h * step.hours
        settled, gone = pull / self.leak_per_h, -math.expm1(-self.leak_per_h * step.hours)
        return state["temp_c"] + gone * (settled - state["temp_c"]), gone * self.push_k_per_h / self.leak_per_h

    def advance(self, step: Step, state: State, command: Command) -> State:
        idle, rise = self._reach(step, state)
        cut_out = self.temp_max_c + CUT_OUT_K if rise > 0 else self.temp_min_c - CUT_OUT_K
        on = min(max(command.get("on", 0.0), 0.0), 1.0)
        self._use(step, share := min(on, max(0.0, (cut_out - idle) / rise)))
        return switching.switched(state, on, step.hours) | {
            "power_kw": self.power_kw * share,
            "temp_c": idle + share * rise,
            "temp_min_c": step.derived((self.name, "lowest"), self.lowest_c),
            "temp_max_c": self.temp_max_c,
        }

    def baseline(self, step: Step, state: State) -> Command:
        """Come as near to the set point as the step allows."""
        idle, rise = self._reach(step, state)
        return self.steer(step, state, {"on": (self.target_c - idle) / rise})

    def steer(self, step: Step, state: State, command: Command) -> Command:
        """Run more or less than told where the band would be left."""
        idle, rise = self._reach(step, state)
        lowest = step.derived((self.name, "lowest"), self.lowest_c)
        least, most = sorted(((lowest - idle) / rise, (self.temp_max_c - idle) / rise))
        if self.name in step.on_relays and (forced := self._forced(step, state, idle, rise)) is not None:
            return {"on": forced}
        if not self.whole_steps:
            return {"on": min(max(min(command["on"], most), least, 0.0), 1.0)}
        play = BAND_PLAY_K / 2 / abs(rise)
        wanted = float((command["on"] > 0.5 or least > play) and most > 1 - play)
        now = state | {"on": float(state["on"] > 0)}
        return {"on": switching.allowed(now, wanted, self.min_on.hours, self.min_off.hours)}

    def _forced(self, step: Step, state: State, idle: float, rise: float) -> float | None:
        """A relay cannot run for part of a cycle, nor for less than its minimum times: on or off, if either must be."""
        lowest, now = step.derived((self.name, "lowest"), self.lowest_c), state["temp_c"]
        run = 1 if state["on"] else max(1, math.ceil(self.min_on.hours / step.hours - MOMENT_H))
        pause = max(1, math.ceil(self.min_off.hours / step.hours - MOMENT_H)) if state["on"] else 1
        after_run, after_pause = now + run * (idle + rise - now), now + pause * (idle - now)
        too_far = after_run - self.temp_max_c if rise > 0 else lowest - after_run
        too_little = lowest - after_pause if rise > 0 else after_pause - self.temp_max_c
        return float(too_little > too_far) if max(too_far, too_little) > BAND_PLAY_K / 2 else None

    def review(self, trace: Trace) -> Iterable[Violation]:
        temp = trace.column(self.name, "temp_c")
        for key, word, excess in (
            ("temp_min_c", "below", self.lowest_c(trace.forecast) - temp),
            ("temp_max_c", "above", temp - self.temp_max_c),
        ):
            for spell in trace.spells(excess > BAND_PLAY_K):
                worst, needs_more = float(excess[spell].max()), (word == "below") == (self.push_k_per_h > 0)
                message = f"is up to {worst:.3g} K {word} {key} from {trace.when(spell.start)} to "
                message += f"{trace.when(spell.stop)}: {self._cause(trace, spell, needs_more)}"
                yield Violation(self.name, int(trace.grid.starts[spell.start]), key, worst, "K", message)

    def _cause(self, trace: Trace, spell: slice, needs_more: bool) -> str:
        idle = np.zeros(len(trace.grid), bool)
        idle[spell] = trace.column(self.name, "on")[spell] < 1
        if needs_more and not idle.any():
            return "it runs without a pause, and can do no more"
        if not needs_more and not trace.column(self.name, "on")[spell].any():
            return "it is off, and can only wait"
        return trace.obstacle(self, idle, self.power_kw) or "its min_on and min_off allow no better"

    def reason(self, trace: Trace, index: int) -> str:
        band = f"{self.temp_min_c:g} to {self.temp_max_c:g}"
        return f"{trace.before[index][self.name]['temp_c']:.1f} °C, to stay within {band}"
