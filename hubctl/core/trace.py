"""A run of steps: what was commanded, what followed, and which goals were missed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hubctl.clock import local
from hubctl.core.device import Commands, Device, Hold, States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Policy, Step
from hubctl.series.timegrid import Floats, Mask, TimeGrid


class Violation(NamedTuple):
    device: str
    time: int
    goal: str  # the profile key that was not kept
    amount: float
    unit: str
    message: str  # what was missed, by how much, and the limit that caused it


@dataclass(eq=False, repr=False)
class Trace:
    """Each list has an entry for each step."""

    site: Site
    forecast: Forecast
    holds: Mapping[str, Hold] = field(default_factory=dict)
    before: list[States] = field(default_factory=list)
    after: list[States] = field(default_factory=list)
    commands: list[Commands] = field(default_factory=list)
    shares: list[dict[str, float]] = field(default_factory=list)  # of the totals, per step
    peak_kw: float = 0.0  # the highest import, where each step is the mean of shorter ones
    stopped: dict[str, dict[int, str]] = field(default_factory=dict)  # by device and step: why a rule kept it off

    @classmethod
    def simulate(
        cls,
        site: Site,
        forecast: Forecast,
        states: States,
        policy: Policy,
        planned: Sequence[Commands] = (),
        holds: Mapping[str, Hold] | None = None,
    ) -> Self:
        trace = cls(site, forecast, holds or {})
        for index in range(len(forecast.grid)):
            step = Step(site, forecast, index, states)
            step.planned = planned[index] if index < len(planned) else {}
            states = trace.record(step.run(policy))
        return trace

    def record(self, step: Step) -> States:
        self.before.append(step.before)
        self.after.append(step.states)
        self.commands.append(step.commands)
        self.shares.append(step.totals)
        return step.states

    @property
    def grid(self) -> TimeGrid:
        return self.forecast.grid

    def column(self, device: str, key: str) -> Floats:
        """A state key at the end of each step."""
        return np.array([states[device].get(key, 0.0) for states in self.after], dtype=float)

    def commanded(self, device: str, key: str) -> Floats:
        return np.array([commands[device].get(key, 0.0) for commands in self.commands], dtype=float)

    def share(self, total: str) -> Floats:
        return np.array([shares.get(total, 0.0) for shares in self.shares], dtype=float)

    @cached_property
    def totals(self) -> dict[str, float]:
        names = dict.fromkeys(name for shares in self.shares for name in shares)
        peak = max(float(self.column("grid", "import_kw").max()), self.peak_kw)
        return {name: float(self.share(name).sum()) for name in names} | {"peak_kw": peak}

    @cached_property
    def violations(self) -> list[Violation]:
        found = [violation for device in self.site.devices.values() for violation in device.review(self)]
        return sorted(found, key=lambda violation: violation.time)

    def spells(self, missed: Mask) -> Iterator[slice]:
        """Each unbroken run of steps in which something was missed."""
        edges = np.flatnonzero(np.diff(missed, prepend=False, append=False)).tolist()
        return map(slice, edges[::2], edges[1::2])

    def days(self) -> Iterator[slice]:
        """The steps of each local day whose end the trace reaches."""
        stops = (np.flatnonzero(self.grid.ends_day) + 1).tolist()
        return map(slice, [0, *stops], stops)

    def when(self, index: int, style: str = "%Y-%m-%d %H:%M") -> str:
        return local(self.grid.edges[index], self.site.zone, style)

    def obstacle(self, device: Device, idle: Mask, power_kw: float) -> str:
        """What from outside kept a device from running in the idle steps, if anything did."""
        if (hold := self.holds.get(device.name)) and (self.grid.starts[idle] < hold.until).any():
            return f"an override holds it until {local(hold.until, self.site.zone)}"
        for index, why in self.stopped.get(device.name, {}).items():
            if idle[index]:
                return f"a rule keeps it off ({why})"
        if (power_kw > self.column("grid", "headroom_kw")[idle] + 1e-6).any():
            return f"its {power_kw:g} kW does not fit under grid.import_limit_kw"
        return ""
