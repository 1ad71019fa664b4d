"""A plan as the controller follows it."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Self

from hubctl.core.device import Commands, Device, Hold, States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step, by_plan

if TYPE_CHECKING:
    from hubctl.planning.planner import Plan


class MissedGoal(NamedTuple):
    device: str
    goal: str
    message: str


@dataclass(eq=False, repr=False)
class RunningPlan:
    site: Site
    forecast: Forecast  # that it was made on
    states: States  # at its start
    holds: Mapping[str, Hold]
    commands: list[Commands]
    missed_goals: list[MissedGoal]
    _replayed: list[Step] = field(default_factory=list)  # only as far as has been asked for

    def __post_init__(self) -> None:
        self.edges: list[int] = self.forecast.grid.edges.tolist()
        self.start = self.edges[0]

    @classmethod
    def of(cls, plan: "Plan") -> Self:
        request = plan.request
        missed = [MissedGoal(each.device, each.goal, each.message) for each in plan.trace.violations]
        commands = plan.commands or [{}] * len(request.forecast.grid)
        return cls(request.site, request.forecast, request.states, request.holds, commands, missed)

    def covers(self, now: int) -> bool:
        return self.start <= now < self.edges[-1]

    def index(self, now: int) -> int:
        return bisect_right(self.edges, now) - 1

    def since(self, now: int) -> list[Commands]:
        """The commands from the step that holds `now` on."""
        return self.commands[self.index(now) :] if self.covers(now) else []

    def nearest(self, device: Device, key: str, found: float, now: int) -> float | None:
        """Of the values that the plan allows a state at a moment, the nearest to the one found.

        Within a step the plan says only that it lies between the step's two ends, unless it moves at an even rate.
        """
        index = self.index(now)
        step = self._step(index)
        before, after = (states.get(device.name, {}).get(key) for states in (step.before, step.states))
        if before is None or after is None or now == step.start:
            return before
        if key in device.ramps:
            return before + (after - before) * (now - step.start) / (self.edges[index + 1] - step.start)
        return min(max(found, min(before, after)), max(before, after))

    def _step(self, index: int) -> Step:
        while len(self._replayed) <= index:
            states = self._replayed[-1].states if self._replayed else self.states
            step = Step(self.site, self.forecast, len(self._replayed), states)
            step.planned = self.commands[step.index]
            self._replayed.append(step.run(by_plan(self.holds)))
        return self._replayed[index]


def commands_at(plan: RunningPlan | None, moment: int) -> Commands:
    return plan.commands[plan.index(moment)] if plan and plan.covers(moment) else {}
