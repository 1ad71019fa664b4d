"""The fixed timer that agrees best with the planner in each month: the method of Roks (2024), chapter 4."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from hubctl.clock import DayOfYear, Window
from hubctl.core.device import Command, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.trace import Trace
from hubctl.devices.grow_light import GrowLight
from hubctl.devices.photoperiod import Pattern
from hubctl.devices.shiftable import QUOTA_PLAY_H, Season, within
from hubctl.errors import InputError
from hubctl.series.timegrid import Floats
from hubctl.settings import settings_class


class Timer(NamedTuple):
    month: int
    pattern: Pattern
    start_hour: float
    agreement: float  # the share of the planner's light that falls in this timer's hours
    days: int  # of that month in the back-test

    @property
    def windows(self) -> tuple[Window, ...]:
        return windows_of(self.pattern, self.start_hour)


class Advice(NamedTuple):
    """For one light."""

    chance: dict[int, Floats]  # month -> the share of days on which it was lit, in each step of the day
    timers: list[Timer]


def windows_of(pattern: Pattern, start_hour: float) -> tuple[Window, ...]:
    if pattern.lit_h == 24:
        return (Window(0, 24),)
    edges = (start_hour + np.cumsum([0, *pattern.blocks[:-1]])).round(9).reshape(-1, 2).tolist()
    return tuple(Window(opens % 24, closes % 24 or 24) for opens, closes in edges)


def lights_of(site: Site) -> list[GrowLight]:
    return [device for device in site.devices.values() if isinstance(device, GrowLight) and lit_hours(device)]


def lit_hours(light: GrowLight) -> float:
    return light.pattern.lit_h if light.pattern else light.quota_h or light.dose_h or 0.0


def candidates(light: GrowLight, step_h: float, asked: Sequence[Pattern] = ()) -> list[tuple[Pattern, float]]:
    """Each pattern and start that the light's own rules allow, the simplest pattern first."""
    lit = math.ceil((lit_hours(light) - min(QUOTA_PLAY_H, step_h / 2)) / step_h) * step_h
    for pattern in asked:
        if abs(pattern.lit_h - lit) > MOMENT_H:
            raise InputError(f"--pattern {pattern}: gives {pattern.lit_h:g} h, but {light.name} needs {lit:g} h")
        if any(abs(block / step_h - round(block / step_h)) > MOMENT_H for block in pattern.blocks):
            raise InputError(f"--pattern {pattern}: each block must be whole steps; shorten plan.step")
    clock = np.arange(0, 24, step_h)
    closed = ~within(light.windows, clock, step_h)
    return [
        (pattern, start)
        for pattern in asked or ([light.pattern] if light.pattern else _usual_patterns(lit, step_h))
        if _keeps_rules(light, pattern)
        for start in clock.tolist()
        if not (pattern.lit(clock, start) & closed).any()
    ]


def _usual_patterns(lit_h: float, step_h: float) -> Iterator[Pattern]:
    """One block, two halves, and three quarters with a quarter: for 12 h, the thesis's three."""
    yield Pattern((lit_h, 24 - lit_h))
    night = math.ceil((24 - lit_h) / 2 / step_h - MOMENT_H) * step_h
    for share in (0.5, 0.75):
        first = math.ceil(lit_h * share / step_h - MOMENT_H) * step_h
        if min(blocks := (first, 24 - lit_h - night, lit_h - first, night)) > MOMENT_H:
            yield Pattern(blocks)


def _keeps_rules(light: GrowLight, pattern: Pattern) -> bool:
    lit, dark = pattern.blocks[::2], pattern.blocks[1::2]
    return (
        min(lit) >= light.min_on.hours
        and min(dark) >= light.min_off.hours
        and max(dark) >= light.min_dark.hours
        and len(lit) <= (light.max_starts_per_day or math.inf)
    )


def best_timers(optimized: Trace, patterns: Sequence[Pattern] = ()) -> dict[str, Advice]:
    """For each grow light that a timer can run. Of equal timers the simplest wins."""
    grid, step_h = optimized.grid, optimized.site.plan.step.hours
    clock = np.arange(0, 24, step_h)
    slot = (grid.clock_hour / step_h + MOMENT_H).astype(int)
    months = np.array([date.fromordinal(day).month for day in grid.day.tolist()])
    advice = {}
    for light in lights_of(optimized.site):
        if not (options := candidates(light, step_h, patterns)):
            continue
        masks = np.array([pattern.lit(clock, start) for pattern, start in options], dtype=float)
        lit = optimized.column(light.name, "power_kw") / light.power_kw
        found = advice[light.name] = Advice({}, [])
        for month in np.unique(months).tolist():
            steps = months == month
            seen = np.bincount(slot[steps], minlength=len(clock))
            chance = found.chance[month] = np.bincount(slot[steps], lit[steps], len(clock)) / seen.clip(1)
            best = int((masks @ chance).round(9).argmax())
            agreement = float(masks[best] @ chance / (chance.sum() or 1))
            found.timers.append(Timer(month, *options[best], agreement, len(np.unique(grid.day[steps]))))
    return advice


@settings_class
class _OnTimer(GrowLight):
    """A light that the planner must work around."""

    def formulate(self, hub: Hub) -> None:
        steps = (Step(hub.site, hub.forecast, index, {}) for index in range(hub.steps))
        commands = [self.baseline(step, step.before[self.name]) for step in steps]
        on = np.array([command["on"] for command in commands])
        level = on * np.array([self._level(command) for command in commands])
        hub.variable(self, "on", on, on)
        hub.electricity.draw(self, self.power_kw * hub.variable(self, "level", level, level))

    def fallback(self, step: Step, state: State) -> Command:
        return self.baseline(step, state)

    def steer(self, step: Step, state: State, command: Command) -> Command:
        return command


def seasons(timers: Iterable[Timer]) -> tuple[Season, ...]:
    return tuple(Season(since=DayOfYear(timer.month, 1), on=timer.windows) for timer in timers)


def on_timers(site: Site, advice: dict[str, Advice]) -> Site:
    """The site with its lights on these timers.

    Its baseline is the timers without energy management; its plans manage everything but the lights.
    """
    devices = dict(site.devices)
    for name, found in advice.items():
        settings = {field.name: getattr(devices[name], field.name) for field in fields(GrowLight)}
        devices[name] = replace(_OnTimer(**settings), timer=seasons(found.timers))
    return replace(site, devices=devices)
