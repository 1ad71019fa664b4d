"""What the planner is asked. It stands apart so that a cycle which only follows a plan loads no solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hubctl.core.device import Commands, Hold, States
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub
from hubctl.core.interlocks import keep_interlocks
from hubctl.core.site import Site
from hubctl.core.step import Step, by_baseline, by_plan
from hubctl.core.trace import Trace
from hubctl.core.write_budget import keep_write_budgets


@dataclass(frozen=True, eq=False, repr=False)
class Request:
    """Everything that a plan depends on."""

    site: Site
    forecast: Forecast
    states: States  # devices left out start from their profile's initial state
    holds: Mapping[str, Hold] = field(default_factory=dict)
    running: list[Commands] = field(default_factory=list)  # the last plan's commands, from this plan's first step

    @cached_property
    def baseline(self) -> Trace:
        return Trace.simulate(self.site, self.forecast, self.states, by_baseline)

    def hub(self, strict: bool = True, around: Trace | None = None, trust: float = 1.0, relaxed: bool = False) -> Hub:
        """Nonlinear devices are linearised about `around`; by default about the running plan, or the baseline."""

        def replayed() -> Trace:
            return around or (self.replay(self.running) if self.running or self.holds else self.baseline)

        states = Step(self.site, self.forecast, 0, self.states).before
        hub = Hub(
            self.site, self.forecast, states, self.holds, around=replayed, trust=trust, relaxed=relaxed, strict=strict
        ).build()
        keep_interlocks(hub)
        keep_write_budgets(hub)
        return hub

    def replay(self, commands: list[Commands]) -> Trace:
        return Trace.simulate(self.site, self.forecast, self.states, by_plan(self.holds), commands, self.holds)
