from collections.abc import Iterable

import numpy as np

from hubctl.clock import Duration
from hubctl.core.device import Command, State
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import MOMENT_H, Step
from hubctl.devices import switching
from hubctl.devices.shiftable import Shiftable
from hubctl.settings import setting, settings_class


@settings_class
class PoolPump(Shiftable):
    """A shiftable load whose hours are spread over the day in runs of limited length."""

    max_on: Duration = setting("Longest unbroken run.")

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if self.max_on.seconds < self.min_on.seconds:
            yield "max_on", f"must not be shorter than min_on ({self.min_on})"

    def conflicts(self, site: Site) -> Iterable[tuple[str, str]]:
        yield from super().conflicts(site)
        step = site.plan.step.seconds
        if self.max_on.seconds // step * step < max(self.min_on.seconds, step):
            yield (
                "max_on",
                f"leaves no run of whole steps of {site.plan.step}; lengthen it or shorten plan.step",
            )

    def formulate(self, hub: Hub) -> None:
        """on[t] <= the starts recent enough for the run to last through step t"""
        on, state = self._schedule(hub), hub.state(self)
        hub.electricity.draw(self, self.power_kw * on)
        begins = switching.elapsed_h(hub)
        first = np.searchsorted(begins, begins + hub.hours - self.max_on.hours - MOMENT_H)
        starts = hub.variables.get((self.name, "on_starts"))
        if starts is None:
            starts = switching.starts_of(hub, self, "on", on, state["on"])
        hub.require(self, "starts_from_rest", starts <= 1 - on.previous(state["on"]))
        hub.require(self, "starts_to_run", starts <= on)
        carried = state["on"] * (state["held_h"] + begins + hub.hours <= self.max_on.hours + MOMENT_H)
        hub.rule(self, "max_on", on <= starts.sum_between(first, np.arange(hub.steps) + 1) + carried)

    def _rested(self, step: Step, state: State, command: Command) -> Command:
        tired = state["on"] and state["held_h"] + step.hours > self.max_on.hours + MOMENT_H
        wanted = switching.allowed(state, command["on"], self.min_on.hours, self.min_off.hours)
        return {"on": 0.0 if tired else wanted}

    def steer(self, step: Step, state: State, command: Command) -> Command:
        return self._rested(step, state, super().steer(step, state, command))

    def baseline(self, step: Step, state: State) -> Command:
        command = super().baseline(step, state)
        return command if self.timer else self._rested(step, state, command)

    def _rules(self) -> str:
        return f"max_on and {super()._rules()}"
