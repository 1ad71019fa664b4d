from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from hubctl.clock import HOUR, Duration, Window, local
from hubctl.core.device import Command, Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub, Rank
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, output
from hubctl.devices.grid import grid_of
from hubctl.errors import nearest
from hubctl.milp.expression import Expr, Floats, Mask, concatenate
from hubctl.settings import Settings, setting, settings_class
from hubctl.tariffs.calendar import Dates, Days, occurrences, overlap

LATE_S = 300  # a start that is due now still counts this much later
RUN_WORTH = 2.0  # against an hour of a quota, or a kelvin for an hour
FIRST = -1e6  # a search decides the starts before anything else


@settings_class
class Phase(Settings):
    """One part of a cycle."""

    power_kw: float = setting("Power drawn.", low=0)
    lasts: Duration = setting("Its length.", key="for")


@settings_class
class Appliance(Device):
    """A dishwasher, washer, dryer or stove: a cycle that runs unbroken, once in each window or after another's.

    Its state has `progress_h` of the running cycle, the instant at which the last one `finished_at`, and what
    that one `served`: a window's opening, or the end of the cycle that it followed.
    """

    main_command = "on"
    shown = ("on",)
    drift: ClassVar[Mapping[str, float]] = {"progress_h": 0.2}

    cycle: tuple[Phase, ...] = setting('Its phases in order, such as { power_kw = 2, for = "20min" }.')
    windows: tuple[Window, ...] = setting(
        "It runs once in each of these, start to finish. With `after`, they only limit when it may run.",
        (Window(0, 24),),
    )
    days: tuple[Days, ...] = setting('The days on which windows open, such as "weekends". Default: all.', ())
    after: str | None = setting("The appliance whose every cycle this one follows.", None)
    max_gap: Duration = setting("The longest wait after that one has finished.", Duration(HOUR))
    advice_only: bool = setting("Never switch it, as for a stove: plans only suggest a time.", False)
    switch: Outputs = output("The relay or start contact, which is on for the whole cycle.", "on")

    @cached_property
    def _seconds(self) -> int:
        return sum(phase.lasts.seconds for phase in self.cycle)

    def _kwh_by(self, hours: Any) -> Any:
        """The energy used so many hours into a cycle. Takes numbers or arrays."""
        ends = np.cumsum([0, *(phase.lasts.hours for phase in self.cycle)])
        return np.interp(hours, ends, np.cumsum([0, *(phase.power_kw * phase.lasts.hours for phase in self.cycle)]))

    def problems(self) -> Iterable[tuple[str, str]]:
        if not 0 < self._seconds <= 24 * HOUR or not all(phase.lasts.seconds for phase in self.cycle):
            yield "cycle", "must have phases of some length, of at most 24 hours in all"
        if not self.windows:
            yield "windows", "must not be empty; leave it out for one run at any time of day"
        for first, second in combinations(self.windows, 2):
            if overlap(first, second):
                yield "windows", f"{first} and {second} overlap; part them, or describe two appliances"
        if self.advice_only and self.switch:
            yield "switch", "cannot go with advice_only; keep one"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        step_h = site.plan.step.hours
        for window in self.windows:
            if -window.opens % step_h % (step_h - 1e-9) + self._seconds / HOUR > window.hours + MOMENT_H:
                yield (
                    "windows",
                    f"{window} holds no whole cycle that starts with a step; widen it or shorten plan.step",
                )
        others = {name: device for name, device in site.devices.items() if isinstance(device, Appliance)}
        leader, seen = self.after, {self.name}
        if leader and leader not in others:
            yield "after", f"no appliance {leader!r}; {nearest(leader, others.keys() - seen)}"
        while leader in others and leader not in seen:
            seen.add(leader)
            leader = others[leader].after
        if leader == self.name:
            yield "after", "leads back to this appliance; one of them must go first"

    def initial(self, step: Step) -> State:
        return {"progress_h": 0.0, "served": 0.0, "finished_at": 0.0}

    def _spans(self, site: Site, forecast: Forecast) -> Floats:
        """Rows of each window's opening and the latest start in it."""

        def compute(forecast: Forecast) -> Floats:
            dates, holidays = Dates(days=self.days), grid_of(site).holidays
            spans = np.concatenate([occurrences(forecast.grid, w, dates, holidays) for w in self.windows])
            past_midnight = self.after and self.windows == (Window(0, 24),)
            return np.asarray(spans[np.argsort(spans[:, 0])] - [0, 1 if past_midnight else self._seconds])

        return forecast.derived((self.name, "spans"), compute)

    def _window_of(self, site: Site, forecast: Forecast, late_s: int = LATE_S) -> Floats:
        """For each step, the opening of the window in which a cycle could start with it; otherwise 0."""
        starts, window = forecast.grid.starts, np.zeros(len(forecast.grid))
        for opens, latest in self._spans(site, forecast):
            window[np.searchsorted(starts, opens) : np.searchsorted(starts, latest + late_s, "right")] = opens
        return window

    def formulate(self, hub: Hub) -> None:
        """power[t] = sum over s of start[s] * the mean power in step t of a cycle begun at s"""
        grid, state = hub.grid, hub.state(self)
        window = self._window_of(hub.site, hub.forecast, late_s=0)
        window[0] = self._window_of(hub.site, hub.forecast)[0]
        free_at = grid.starts[0] + self._left_s(state)
        allowed = (window > (0 if self.after else state["served"])) & (grid.starts >= free_at - 1)
        start = hub.variable(self, "start", upper=allowed, integer=True, stage=FIRST + np.arange(hub.steps))
        begun = np.arange(hub.steps)[:, None] - np.arange(self._seconds // grid.step + 2)
        since_h = (grid.starts[:, None] - grid.starts[np.maximum(begun, 0)]) / HOUR
        running = allowed[np.maximum(begun, 0)] & (since_h < self._seconds / HOUR - MOMENT_H)
        kwh = self._kwh_by(since_h + hub.hours[:, None]) - self._kwh_by(since_h)
        so_far = self._kwh_by(state["progress_h"] + (grid.edges - grid.edges[0]) / HOUR) * bool(state["progress_h"])
        hub.electricity.draw(self, (start.gather(begun, kwh * running) + np.diff(so_far)) / hub.hours)
        hub.command(self, "start", start)
        hub.command(self, "on", (on := start.gather(begun, running)) + (grid.starts < free_at - 1))
        if self.after:
            hub.require(self, "one_at_a_time", (on <= 1).where(allowed))
        else:
            self._once_a_window(hub, start, np.where(allowed, window, 0))

    def _left_s(self, state: State) -> float:
        return self._seconds - state["progress_h"] * HOUR if state["progress_h"] else 0.0

    def _once_a_window(self, hub: Hub, start: Expr, window: Floats) -> None:
        """A window that reaches past the horizon waits only if no cycle fits before that."""
        for opens, latest in self._spans(hub.site, hub.forecast):
            if len(steps := np.flatnonzero(window == opens)):
                fits = hub.grid.starts[steps] + self._seconds <= hub.grid.ends[-1]
                if fits.any() or latest < hub.grid.ends[-1]:
                    hub.model.restrict(start[steps[~fits & fits.any()]], upper=0)
                    hub.require(self, f"once_{steps[0]}", start[steps].sum() <= 1)
                    hub.goal(self, f"runs_{steps[0]}", start[steps].sum() >= 1, weight=RUN_WORTH)
                    hub.add("comfort", start[steps] * (hub.grid.starts[steps] - opens) / HOUR)
                else:
                    hub.model.restrict(start[steps], upper=0)

    def couple(self, hub: Hub) -> None:
        """waiting[t] = waiting[t-1] + the leader's cycles that have ended by step t - start[t]"""
        if not self.after:
            return
        leader, grid, start = hub.site.devices[self.after], hub.grid, hub.variables[self.name, "start"]
        assert isinstance(leader, Appliance)
        theirs = hub.state(leader)
        known = [theirs["finished_at"]] * (theirs["finished_at"] > hub.state(self)["served"])
        known += [grid.starts[0] + leader._left_s(theirs)] * bool(theirs["progress_h"])
        cycles = concatenate([np.ones(len(known)), hub.variables[leader.name, "start"]])
        ends = np.concatenate([known, grid.starts + leader._seconds])
        ready = np.searchsorted(grid.starts, ends - 1)
        due = np.maximum(ready, np.searchsorted(grid.edges, ends + self.max_gap.seconds, "right") - 1)
        waiting = hub.variable(self, "waiting")
        hub.require(self, "follows", waiting == waiting.previous() + cycles.sum_by(ready, hub.steps) - start)
        steps = np.arange(hub.steps)
        in_time = cycles.sum_between(np.searchsorted(due, steps, "right"), np.searchsorted(ready, steps, "right"))
        hub.goal(self, "max_gap", waiting <= in_time, weight=hub.hours / hub.hours.sum())
        # Leaving its cycle to the time beyond the horizon would look like a saving.
        inside = grid.starts + self._seconds <= grid.ends[-1]
        if inside.any():
            hub.goal(self, "in_horizon", start[inside].sum() >= cycles.sum(), Rank.RESERVE, weight=0.1)
        hub.add("comfort", hub.hours * waiting)

    def _owed(self, step: Step, state: State) -> float:
        """What a cycle that starts now would serve, or 0."""
        if state["progress_h"]:
            return 0.0
        owed = step.derived((self.name, "window"), partial(self._window_of, step.site))
        if owed and self.after:
            owed = step.before[self.after].get("finished_at", 0.0)
        return owed if owed > state["served"] else 0.0

    def advance(self, step: Step, state: State, command: Command) -> State:
        """Without power a cycle pauses."""
        kept = {key: state[key] for key in ("progress_h", "served", "finished_at")}
        owed, done_h = self._owed(step, state), state["progress_h"]
        if command.get("on", 0.0) <= 0.5 or not (owed or done_h):
            return kept | {"power_kw": 0.0, "on": 0.0}
        ran_h = min(step.hours, self._seconds / HOUR - done_h)
        step.draw(power := float(self._kwh_by(done_h + ran_h) - self._kwh_by(done_h)) / step.hours)
        kept |= {"progress_h": done_h + ran_h, "served": owed or state["served"]}
        if done_h + ran_h > self._seconds / HOUR - MOMENT_H:
            kept |= {"progress_h": 0.0, "finished_at": float(round(step.start + ran_h * HOUR))}
        return kept | {"power_kw": power, "on": ran_h / step.hours}

    def baseline(self, step: Step, state: State) -> Command:
        """Start as soon as it may."""
        return {"on": float(bool(state["progress_h"] or self._owed(step, state)))}

    def steer(self, step: Step, state: State, command: Command) -> Command:
        starts = command.get("start", command["on"]) > 0.5 and self._owed(step, state)
        return {"on": float(bool(state["progress_h"] or starts))}

    def review(self, trace: Trace) -> Iterable[Violation]:
        grid, served, before = (
            trace.grid,
            trace.column(self.name, "served"),
            trace.before[0][self.name]["served"],
        )
        if self.after:
            yield from self._late_starts(trace, self.after, served, before)
            return
        for opens, latest in self._spans(trace.site, trace.forecast):
            if opens > before and grid.starts[0] <= latest < grid.ends[-1] and opens not in served:
                cause = self._cause(trace, (grid.ends > opens) & (grid.starts < latest + self._seconds))
                message = f"does not run in its window from {local(opens, grid.zone)}: {cause}"
                yield Violation(self.name, int(max(opens, grid.starts[0])), "windows", 1.0, "cycles", message)

    def _late_starts(self, trace: Trace, leader: str, served: Floats, before: float) -> Iterable[Violation]:
        grid = trace.grid
        for finished in sorted({trace.before[0][leader]["finished_at"], *trace.column(leader, "finished_at")}):
            ready = grid.edges[np.searchsorted(grid.starts, finished)]
            started = grid.edges[np.searchsorted(served, finished)]
            if finished > before and started > max(finished + self.max_gap.seconds, ready) + LATE_S:
                late_h = float(started - finished - self.max_gap.seconds) / HOUR
                message = f"has not started {late_h:.3g} h past max_gap after {leader} finished at "
                waited = (grid.ends > ready) & (grid.starts < started)
                message += f"{local(finished, grid.zone)}: {self._cause(trace, waited)}"
                yield Violation(self.name, int(ready), "max_gap", late_h, "h", message)

    def _cause(self, trace: Trace, steps: Mask) -> str:
        power_kw = max(phase.power_kw for phase in self.cycle)
        return (
            trace.obstacle(self, steps, power_kw)
            or "no start was found that fits its windows and the other devices' goals"
        )

    def reason(self, trace: Trace, index: int) -> str:
        done_h = trace.before[index][self.name]["progress_h"]
        need = f"follows {self.after}" if self.after else f"runs once in {', '.join(map(str, self.windows))}"
        return (f"{done_h:.2g} h into its cycle" if done_h else need) + "; advice only" * self.advice_only
