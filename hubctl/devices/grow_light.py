from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hubctl.clock import HOUR, Duration
from hubctl.core.device import Command, Device, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, output
from hubctl.devices.photoperiod import Pattern, darkness_after, follow_pattern, keep_dark_period
from hubctl.devices.shiftable import QUOTA_PLAY_H, Shiftable
from hubctl.settings import setting, settings_class

MOL_PER_UMOL_HOUR = 3600e-6


@settings_class
class GrowLight(Shiftable):
    """Lamps that are a crop's only light. Give `hours_per_day`, `dli_mol_m2` or `pattern`."""

    shown = ("on", "today_h", "full_today_h")
    daily = ("today_h", "full_today_h", "starts_today", "pattern_fixed")
    drift: ClassVar[Mapping[str, float]] = {"today_h": 0.05, "full_today_h": 0.05}
    worth = 10.0
    habitual_start = 6.0

    power_kw: float = setting("Power of one rack at full light.", above=0)
    hours_per_day: float | None = setting(
        "Hours of light in each local day. For a dimmable light without dli_mol_m2, hours at full power.",
        None,
        low=0,
        high=24,
    )
    dli_mol_m2: float | None = setting("Daily light integral; needs ppfd_umol_m2_s.", None, above=0, high=100)
    ppfd_umol_m2_s: float | None = setting("Light at the crop at full power.", None, above=0, high=5000)
    dimmable: bool = setting("Whether it can run at part power.", False)
    min_level_pct: float = setting("The lowest level of a dimmable light.", 10.0, low=1, high=100)
    min_dark: Duration = setting(
        "One unbroken dark period of this length in every 24 hours; it may span midnight.", Duration(0)
    )
    pattern: Pattern | None = setting('Hours of light and dark in turn, such as "12/12" or "9/6/3/6".', None)
    pattern_shift: Duration = setting(
        "How far the pattern's start may move from one day to the next. The block that spans midnight "
        "is longer or shorter by as much.",
        Duration(HOUR),
    )
    racks: int = setting("Racks that are each planned on their own, as NAME_1, NAME_2...", 1, low=1, high=500)
    switch: Outputs = output("The relay that runs it; with racks, one for each.", "on", shed_order=2)
    dimmer: Outputs = output("The dimming output, in %; with racks, one for each.", "level", shed_order=2)

    @property
    def _dli_h(self) -> float | None:
        if self.dli_mol_m2 and self.ppfd_umol_m2_s:
            return self.dli_mol_m2 / (self.ppfd_umol_m2_s * MOL_PER_UMOL_HOUR)
        return None

    @property
    def quota_h(self) -> float | None:
        """Hours to be on, where that is fixed by a count."""
        if self.pattern or (self.dimmable and not self._dli_h):
            return None
        return self.hours_per_day if self.dimmable else self._dli_h or self.hours_per_day

    @property
    def dose_h(self) -> float | None:
        """Hours' worth of full light, where the level is free."""
        if not self.dimmable:
            return None
        return self._dli_h or (self.pattern.lit_h if self.pattern else self.hours_per_day)

    @property
    def _lit_h(self) -> float:
        return self.pattern.lit_h if self.pattern else self.quota_h or self.dose_h or 0.0

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.hours_per_day is None and not self.dli_mol_m2 and not self.pattern:
            yield "hours_per_day", "missing; add hours_per_day, dli_mol_m2 or pattern"
        if self.dli_mol_m2 and not self.ppfd_umol_m2_s:
            yield "ppfd_umol_m2_s", "missing; dli_mol_m2 needs the light at the crop at full power"
        if self._dli_h and not self.dimmable and (self.pattern or self.hours_per_day is not None):
            yield (
                "dli_mol_m2",
                "cannot be met in fixed hours without dimming; drop one, or set dimmable = true",
            )
        if self._dli_h and self._dli_h > min(24, self._lit_h) + QUOTA_PLAY_H:
            yield "dli_mol_m2", f"takes {self._dli_h:.3g} h at full light, more than there is; check the PPFD"
        if self.dose_h and self._lit_h * self.min_level_pct / 100 > self.dose_h + QUOTA_PLAY_H:
            yield "min_level_pct", "gives more than dli_mol_m2 in the hours asked; lower it"
        if self._lit_h + self.min_dark.hours > 24 + QUOTA_PLAY_H:
            yield "min_dark", f"and {self._lit_h:.3g} h of light do not fit in 24 hours; shorten one"
        if self.dimmer and not self.dimmable:
            yield "dimmer", "needs dimmable = true"
        if any(output.min or output.max is not None for output in self.dimmer):
            yield "dimmer", "takes no min or max, which would spoil the night or the dose; use min_level_pct"
        if self.dimmable and self.switch and not self.dimmer:
            yield "dimmer", "missing; a relay alone cannot dim, so add the output or set dimmable = false"
        for key, outputs in (("switch", self.switch), ("dimmer", self.dimmer)):
            if self.racks > 1 and len(outputs) not in (0, self.racks):
                yield key, f"lists {len(outputs)} points for {self.racks} racks; give one for each"
        yield from self._timing_problems()
        if self.pattern:
            yield from self._pattern_problems(self.pattern)

    def _pattern_problems(self, pattern: Pattern) -> Iterable[tuple[str, str]]:
        if self.hours_per_day not in (None, pattern.lit_h):
            yield "hours_per_day", f"differs from the {pattern.lit_h:g} h of the pattern; remove it"
        lit, dark = pattern.blocks[::2], pattern.blocks[1::2]
        for key, room in (("min_on", min(lit)), ("min_off", min(dark)), ("min_dark", max(dark))):
            if getattr(self, key).hours > room:
                yield key, f"is longer than the pattern's {room:g} h; shorten it"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from super().conflicts(site)
        if self.pattern and any(round(block * HOUR) % site.plan.step.seconds for block in self.pattern.blocks):
            yield (
                "pattern",
                f"has a block that is no whole number of {site.plan.step} steps; shorten plan.step",
            )

    def parts(self) -> Iterable[Device]:
        if self.racks == 1:
            return super().parts()
        racks = (
            replace(
                self,
                name=f"{self.name}_{n + 1}",
                racks=1,
                switch=self.switch[n : n + 1],
                dimmer=self.dimmer[n : n + 1],
            )
            for n in range(self.racks)
        )
        return [part for rack in racks for part in rack.parts()]

    def initial(self, step: Step) -> State:
        return super().initial(step) | {"dark_h": 0.0, "since_night_h": 0.0}

    def formulate(self, hub: Hub) -> None:
        level = on = self._schedule(hub)
        if self.pattern:
            follow_pattern(hub, self, on, self.pattern, self.pattern_shift.hours)
        if self.min_dark.seconds:
            keep_dark_period(hub, self, on, self.min_dark.hours)
        if self.dose_h is not None:
            level = hub.variable(self, "level", upper=1)
            hub.require(self, "dark_when_off", level <= on)
            hub.require(self, "min_level", level >= on * self.min_level_pct / 100)
            owed = np.full(hub.grid.day_index[-1] + 1, self.dose_h)
            owed[0] = max(0.0, owed[0] - hub.state(self)["full_today_h"])
            hub.goal(self, "daily_light", (hub.hours * level).sum_by(hub.grid.day_index) == owed, weight=self.worth)
            hub.command(self, "level", level)
        hub.electricity.draw(self, self.power_kw * level)

    def _level(self, command: Command) -> float:
        return command.get("level", 1.0) if self.dimmable else 1.0

    def least_running(self, command: str) -> float:
        return self.min_level_pct / 100

    def holding(self, value: float) -> Command:
        level = {"level": max(value, self.min_level_pct / 100) if value else 0.0} if self.dimmable else {}
        return super().holding(value) | level

    def advance(self, step: Step, state: State, command: Command) -> State:
        if self.dimmer and not self.switch and "level" in command:
            command = command | {"on": float(command["level"] > 0.005)}
        after = state | super().advance(step, state, command)
        after["full_today_h"] += after["power_kw"] / self.power_kw * step.hours
        if "pattern_start_h" in command:
            after |= {"pattern_start_h": command["pattern_start_h"], "pattern_fixed": 1.0}
        return after | darkness_after(state, after["on"], step.hours, self.min_dark.hours)

    def steer(self, step: Step, state: State, command: Command) -> Command:
        command = super().steer(step, state, command)
        if self.dimmable:
            level = min(max(command.get("level", 1.0), self.min_level_pct / 100), 1.0)
            command["level"] = level * command["on"]
        return command

    def _sated(self, state: State) -> bool:
        if self.dose_h is not None and self.quota_h is None and not self.pattern:
            return state["full_today_h"] >= self.dose_h - MOMENT_H
        return super()._sated(state)

    def _owed_h(self, state: State) -> float:
        if self.dose_h is not None and self.quota_h is None and not self.pattern:
            return self.dose_h - state["full_today_h"]
        return super()._owed_h(state)

    def baseline(self, step: Step, state: State) -> Command:
        if self.pattern and not self.timer:
            command = {"on": float(self.pattern.lit(step.clock_hour, self.habitual_start))}
        else:
            command = super().baseline(step, state)
        if self.pattern and (windows := self._timer_windows(step)):
            step_h = step.site.plan.step.hours
            command["pattern_start_h"] = round(max(windows, key=lambda window: window.hours).opens / step_h) * step_h
        if self.dose_h:
            command["level"] = self.dose_h / self._lit_h
            if self.quota_h is None and not self.pattern and not self.timer:
                command["level"] = min(1.0, max(0.0, self._owed_h(state)) / step.hours)
        return command

    def fallback(self, step: Step, state: State) -> Command:
        """Keeps the rhythm that the crop is in: the pattern's start, and a night that is due or under way."""
        command = super().fallback(step, state)
        if self.pattern and "pattern_start_h" in state:
            start_h = command["pattern_start_h"] = state["pattern_start_h"]
            command["on"] = float(self.pattern.lit(step.clock_hour, start_h))
        elif self.min_dark.seconds and state["since_night_h"] >= 24 - self.min_dark.hours - MOMENT_H:
            command["on"] = 0.0
        if self.dose_h:
            left_h = min(self._lit_h - state["today_h"], 24 - step.clock_hour)
            if self.quota_h or self.pattern:  # spread what is owed over the hours of light that are left
                command["level"] = (self.dose_h - state["full_today_h"]) / max(left_h, step.hours)
        return command

    def review(self, trace: Trace) -> Iterable[Violation]:
        yield from super().review(trace)
        for day in trace.days() if self.dose_h else ():
            delivered = trace.after[day.stop - 1][self.name]["full_today_h"]
            if (short := (self.dose_h or 0) - delivered) > QUOTA_PLAY_H:
                per_hour = (self.ppfd_umol_m2_s or 0) * MOL_PER_UMOL_HOUR
                goal, unit, scale = ("dli_mol_m2", "mol/m2", per_hour) if self._dli_h else ("hours_per_day", "h", 1)
                message = f"gives {delivered * scale:.3g} {unit} on {trace.when(day.start, '%Y-%m-%d')}"
                message += f", {short * scale:.3g} short: {self._cause(trace, day)}"
                yield Violation(self.name, int(trace.grid.starts[day.start]), goal, short * scale, unit, message)
        if self.min_dark.seconds:
            yield from self._late_nights(trace)
        if self.pattern and "pattern_start_h" in trace.after[-1][self.name]:
            lit = self.pattern.lit(trace.grid.clock_hour, trace.column(self.name, "pattern_start_h"))
            for spell in trace.spells(lit & (trace.column(self.name, "on") == 0)):
                hours = float(trace.grid.hours[spell].sum())
                message = f"misses {hours:.3g} h of its pattern from {trace.when(spell.start)}: "
                message += self._cause(trace, spell)
                yield Violation(self.name, int(trace.grid.starts[spell.start]), "pattern", hours, "h", message)

    def _late_nights(self, trace: Trace) -> Iterable[Violation]:
        grid, waited = trace.grid, trace.column(self.name, "since_night_h")
        put_back = grid.edges - grid.wall  # an hour that the clocks repeated is no lateness
        since = np.searchsorted(grid.edges, grid.ends - waited * HOUR).clip(max=len(grid))
        late = waited - (24 - self.min_dark.hours) - np.maximum(put_back[1:] - put_back[since], 0) / HOUR
        for spell in trace.spells((late > QUOTA_PLAY_H) & (trace.column(self.name, "on") > 0)):
            hours = float(late[spell].max())
            cause = "an override holds it on" if self.name in trace.holds else f"its {self._rules()} left no room"
            message = f"its {self.min_dark} of darkness, due by {trace.when(spell.start)}, is {hours:.3g} h late"
            yield Violation(self.name, int(grid.starts[spell.start]), "min_dark", hours, "h", f"{message}: {cause}")

    def _rules(self) -> str:
        return f"min_dark and {super()._rules()}" if self.min_dark.seconds else super()._rules()

    def reason(self, trace: Trace, index: int) -> str:
        if self.pattern:
            return f"pattern {self.pattern}"
        if self.dose_h and self.quota_h is None:
            done = trace.before[index][self.name]["full_today_h"]
            return f"{100 * done / self.dose_h:.0f} % of today's light given"
        return super().reason(trace, index)
