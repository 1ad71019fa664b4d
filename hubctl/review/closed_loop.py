"""Plan, act and plan again over a stretch of time, as live control does."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hubctl.core.device import Commands, States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step, by_plan
from hubctl.core.trace import Trace
from hubctl.devices.battery import Battery
from hubctl.planning.planner import Request, make_plan
from hubctl.planning.situation import horizon, next_replan
from hubctl.series.timegrid import TimeGrid


@dataclass
class ClosedLoop:
    """No plan looks past the end of `actual`, so that no quota is put off beyond a comparison."""

    site: Site
    actual: Forecast
    outlook: Callable[[TimeGrid], Forecast]  # what is known of some steps when the first begins
    next_news: Callable[[Forecast], float] = lambda forecast: float("inf")  # when that knowledge grows
    statuses: list[str] = field(default_factory=list)  # of each plan made

    def run(self, states: States, on_progress: Callable[[int], None] = lambda seconds: None) -> Trace:
        trace, end = Trace(self.site, self.actual), int(self.actual.grid.ends[-1])
        ahead: list[Commands] = []
        expected: list[States] = []
        due, closing = 0.0, _ending_as_it_began(self.site, states)
        for index, now in enumerate(self.actual.grid.starts.tolist()):
            if now >= due or not ahead:
                forecast = self.outlook(self.site.steps(now, min(int(horizon(self.site, now).ends[-1]), end)))
                site = closing if forecast.grid.ends[-1] == end else self.site
                plan = make_plan(Request(site, forecast, states, running=ahead))
                self.statuses.append(plan.status)
                ahead, expected = plan.commands or [{}] * len(forecast.grid), plan.trace.after
                due = min(next_replan(self.site, now), self.next_news(forecast))
            step = Step(self.site, self.actual, index, states)
            step.planned, *ahead = ahead
            states = trace.record(step.run(by_plan()))
            if self._drifted(states, expected[-len(ahead) - 1]):
                due = now
            on_progress(int(self.actual.grid.ends[index]) - now)
        return trace

    def _drifted(self, states: States, expected: States) -> bool:
        return any(
            abs(states[name].get(key, 0.0) - expected[name].get(key, 0.0)) > distance
            for name, device in self.site.devices.items()
            for key, distance in device.drift.items()
        )


def _charge(battery: Battery, states: States) -> float:
    return states.get(battery.name, {}).get("soc_pct", battery.initial_soc_pct)


def _ending_as_it_began(site: Site, states: States) -> Site:
    """A plan ends with the charge that it starts with, so plans towards one fixed end would ratchet that charge up."""
    pinned = {
        name: replace(device, final_soc_pct=min(_charge(device, states), device.max_soc_pct))
        for name, device in site.devices.items()
        if isinstance(device, Battery) and device.final_soc_pct is None and device.grid_charging
    }
    return replace(site, devices={**site.devices, **pinned}) if pinned else site
