"""The controller in closed loop with a plant in memory."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from firmware_bridge import Reading
from hubctl.control.alarms import Event, update_alarms
from hubctl.control.choice import Planner
from hubctl.control.controller import Controller, Cycle
from hubctl.control.driving import drive
from hubctl.control.timing import TrialClock, reckon
from hubctl.control.wishes import Rank
from hubctl.core.device import States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.trace import Trace
from hubctl.devices.battery import Battery
from hubctl.planning.planner import make_trial_plan
from hubctl.simulation.plant import Plant
from hubctl.simulation.points import as_reported, standing_points, unscaled
from hubctl.simulation.recording import Recording


class Boards:
    """Hardware that never fails: it reports what the plant does, and takes every write."""

    def __init__(self, plant: Plant, clock: TrialClock, noise: Mapping[str, float], seed: tuple[int, ...]) -> None:
        self.plant, self.wiring, self.clock, self.noise = plant, plant.wiring, clock, noise
        self._random = np.random.default_rng(seed)
        self._points = standing_points(self.wiring)
        self._points |= {name: channel.wire(channel.safe) for name, channel in self.wiring.channels.items()}
        self._wanted = self.wiring.points
        self._idle: set[str] = set()

    def read(self) -> dict[str, Reading]:
        for number, truth in self.plant.truths():
            gauge = self.wiring.gauges[number]
            if gauge.reads in self.noise:
                truth += self.noise[gauge.reads] * self._random.standard_normal()
            if self.wiring.site.hardware:
                truth = as_reported(self.wiring, gauge.name, unscaled(gauge, truth))
            self._points[gauge.name] = truth
        return {name: Reading(self._points[name], idle=name in self._idle) for name in self._wanted}

    def write(self, name: str, value: float, *, safe: float | None, hold_s: float | None) -> float | None:
        channel = self.wiring.channels[name]
        self._points[name] = as_reported(self.wiring, name, value)
        self._idle.discard(name)
        self.plant.switch(name, channel.wire(self._points[name]), self.clock.now)
        read_back = self._points[name] if channel.point.readable else None
        if safe is not None and hold_s == channel.run_s:  # a short run, which is over before the next reading
            self._points[name] = safe
            self.plant.switch(name, channel.wire(safe), self.clock.now + channel.run_s)
        return read_back

    def renew(self, name: str, value: float, *, safe: float, hold_s: float | None) -> None:
        """No cycle is ever missed here, so no lease runs out."""

    def idle(self, name: str, *, hold_s: float | None) -> None:
        self._points[name] = 0.0
        self._idle.add(name)
        self.plant.switch(name, 0.0, self.clock.now, idle=True)


class ClosedLoop:
    def __init__(
        self, controller: Controller, plant: Plant, noise: Mapping[str, float], seed: tuple[int, ...] = (0,)
    ) -> None:
        self.controller, self.plant, self.clock = controller, plant, TrialClock(plant.time)
        self.boards = Boards(plant, self.clock, noise, seed)
        self.statuses: list[str] = []  # of each plan made
        self.events: list[Event] = []  # alarms, and their clearing

    def run(self, actual: Forecast, on_progress: Callable[[int], None] = lambda seconds: None) -> Trace:
        """Over the steps of a forecast, which become the trace's."""
        recording, cycle_s = Recording(self.plant.site, actual), self.controller.wiring.cycle_s
        now, end = self.plant.time, int(actual.grid.ends[-1])
        while now < end:
            self._note_stops(self._cycle(now), recording.trace)
            until = min(now + cycle_s - now % cycle_s, end)
            for step in self.plant.advance(until):
                recording.add(step)
            on_progress(until - now)
            now = until
        return recording.trace

    def _cycle(self, now: int) -> Cycle:
        controller, memory = self.controller, self.controller.memory
        self.clock.now = now
        timing = reckon(memory.clock, self.clock, controller.wiring.cycle_s)
        cycle = controller.step(self.boards.read(), timing)
        drive(cycle.board, self.boards, self.clock, timing)
        controller.conclude(cycle)
        self.plant.advice = memory.orders.commands
        self.events += update_alarms(memory.alarms, cycle.alarms, now)
        if cycle.choice.made or cycle.choice.failure:
            self.statuses.append(cycle.choice.made.status if cycle.choice.made else "fallback")
        return cycle

    def _note_stops(self, cycle: Cycle, trace: Trace) -> None:
        """So that a missed goal can name the rule that kept its device off."""
        for name, wish in cycle.board.wishes.items():
            if not wish.value and wish.rank in (Rank.INTERLOCK, Rank.GUARD):
                device = self.controller.wiring.channels[name].device.name
                trace.stopped.setdefault(device, {})[len(trace.after)] = wish.why


def trial_planner(site: Site, states: States, until: int) -> Planner:
    """A plan ends with the charge that it starts with, so plans towards one fixed end would ratchet that charge up."""
    pinned = {
        name: replace(device, final_soc_pct=min(states[name]["soc_pct"], device.max_soc_pct))
        for name, device in site.devices.items()
        if isinstance(device, Battery) and device.final_soc_pct is None and device.grid_charging
    }
    return Planner(make_trial_plan, until, replace(site, devices={**site.devices, **pinned}))
