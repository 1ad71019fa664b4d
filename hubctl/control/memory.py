"""What one cycle leaves for the next."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from hubctl.core.device import Commands, Hold, States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step, by_plan
from hubctl.core.trace import Trace
from hubctl.log.book import Log
from hubctl.log.history import Remembering
from hubctl.log.records import plan_of
from hubctl.planning.request import Request
from hubctl.planning.situation import horizon

RECENT_S = 3600  # an older state says little about now


@dataclass(eq=False, repr=False)
class OutputMemory:
    """What is known of one output."""

    value: float | None = None  # as last known; 1 means that the load runs
    changed_at: float = 0.0
    renewed_at: float | None = None  # when the hardware's timer was last armed
    touched_at: float = 0.0  # when a cycle last set out to write or renew, whatever came of it
    attempt: tuple[float, float] | None = None  # (value, time) of a write whose outcome is not known
    asked: float | None = None  # the last set point written, which the device may have rounded to `value`
    writes: list[float] = field(default_factory=list)  # recent ones, to a register that wears
    owed_s: float = 0.0  # on time that a duty cycle is behind by
    unplanned: bool = False  # it was started by hand or by an override
    presumed: bool = False  # `value` is what its timer should have done; it could not be read
    forced: float | None = None  # by its guard


@dataclass(eq=False, repr=False)
class Memory:
    """Stored as JSON, in the log and in a spare copy."""

    identity: str = field(default_factory=lambda: os.urandom(8).hex())
    sequence: int = 0
    profile: dict[str, Any] = field(default_factory=dict)  # the last good one: path, text, changes
    time: int | None = None  # of the last cycle, by the clock or by our own reckoning
    cycle_s: int = 300
    clock: dict[str, Any] = field(default_factory=dict)
    states: States = field(default_factory=dict)
    baseline_states: States = field(default_factory=dict)
    commands: Commands = field(default_factory=dict)  # in force since the last cycle
    measured: States = field(default_factory=dict)
    unexplained_kw: float | None = None  # the meter's reading less the model's
    outputs: dict[str, OutputMemory] = field(default_factory=dict)
    sensors: dict[str, tuple[float, int]] = field(default_factory=dict)  # each one's value, and since when
    holds: dict[str, Hold] = field(default_factory=dict)
    dropped: list[dict[str, Any]] = field(default_factory=list)  # outputs of old profiles, not yet safe
    shed: dict[str, tuple[int, int]] = field(default_factory=dict)  # device -> until when, times in a row
    strayed: dict[str, int] = field(default_factory=dict)  # readings beyond their limits, and since when
    usual: dict[str, dict[str, float]] = field(default_factory=dict)  # each series' last value by hour of day
    why: dict[str, str] = field(default_factory=dict)
    alarms: dict[str, dict[str, Any]] = field(default_factory=dict)  # topic -> device, message, time
    unsent: list[dict[str, Any]] = field(default_factory=list)
    replan: str = ""  # a reason that outlives the cycle which found it
    tidied_day: int = 0
    history_lost: bool = False

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        memory = cls(**{spec.name: data[spec.name] for spec in fields(cls) if spec.name in data})
        memory.outputs = {name: OutputMemory(**output) for name, output in data.get("outputs", {}).items()}
        memory.holds = {name: Hold(*hold) for name, hold in memory.holds.items()}
        return memory

    def data(self) -> dict[str, Any]:
        return vars(self) | {"outputs": {name: dict(vars(output)) for name, output in self.outputs.items()}}

    def active_holds(self, site: Site, now: int) -> dict[str, Hold]:
        return {
            name: hold
            for name, hold in self.holds.items()
            if hold.until > now and name in site.devices and site.devices[name].main_command
        }


def fitted(site: Site, forecast: Forecast, states: States) -> States:
    """Remembered states with whatever an edited profile's devices lack filled in."""
    fresh = Step(site, forecast, 0, {}).before
    return {name: state | states.get(name, {}) for name, state in fresh.items()}


def logged_request(site: Site, db: Path, now: int) -> Request | None:
    """A plan's request from the controller's own state, if that is recent."""
    now -= now % 60
    with Log(db, read_only=True) as log:
        memory, row = Memory.from_data(log.recall("control") or {}), log.latest_plan()
        if memory.time is None or not 0 <= now - memory.time <= RECENT_S:
            return None
        catalog = Remembering(site.catalog(log.cache), site, log, now)
        forecast = Forecast.sample(site, catalog, horizon(site, now))
        states, holds = fitted(site, forecast, memory.states), memory.active_holds(site, now)
        stored = plan_of(row, site) if memory.profile.get("text") == site.text else None
        if now > memory.time:
            since = Forecast.sample(site, catalog, site.steps(memory.time, now))
            followed = stored.since(memory.time) if stored else []
            states = Trace.simulate(site, since, states, by_plan(holds), followed).after[-1]
    return Request(site, forecast, states, holds, stored.since(now) if stored else [])
