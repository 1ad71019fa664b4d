"""A site's true physics, moved by its outputs and seen through its sensors. It keeps time in whole minutes."""

from collections.abc import Iterator

from hubctl.control.forecasts import Timeline
from hubctl.core.device import Commands, States
from hubctl.core.step import Step, by_baseline, by_plan, given, is_flow
from hubctl.site.wiring import Wiring


class Plant:
    """The timeline's site is the truth. It may differ from the wiring's, which is what the controller believes."""

    def __init__(self, wiring: Wiring, timeline: Timeline, states: States, now: float) -> None:
        self.wiring, self.timeline, self.site, self.states = wiring, timeline, timeline.site, states
        self.time = _minute(now)
        self.values = {name: channel.safe for name, channel in wiring.channels.items()}  # 1 means that the load runs
        self.idle: set[str] = set()  # outputs that hold a battery at 0
        self.advice: Commands = {}  # for devices without outputs; with none they run their baseline
        self._with_set_points = {
            name for name, device in self.site.devices.items() if getattr(device, "control", "") == "setpoint"
        }
        self.extra_kw = 0.0  # a load that no profile knows of
        self._switchings: list[tuple[int, str, float, bool]] = []  # that the physics has yet to reach

    def switch(self, name: str, value: float, when: float, idle: bool = False) -> None:
        self._switchings.append((_minute(when), name, value, idle))

    def advance(self, until: float) -> Iterator[Step]:
        if (end := _minute(until)) > self.time:
            forecast, indices = self.timeline.steps(self.time, end, (when for when, *_ in self._switchings))
            for index in indices:
                step = Step(self.site, forecast, index, self.states)
                self._switch_until(step.start)
                self.states = self._run(step).states
                yield step
        self.time = end
        self._switch_until(end)

    def _switch_until(self, moment: int) -> None:
        for when, name, value, idle in self._switchings:
            if when <= moment:
                self.values[name] = value
                self.idle = self.idle | {name} if idle else self.idle - {name}
        self._switchings = [switching for switching in self._switchings if switching[0] > moment]

    def _run(self, step: Step) -> Step:
        step.draw(self.extra_kw)
        step.planned = self.advice
        unwired = by_plan() if self.advice else by_baseline
        set_by_hand = {name: command for name, command in self.advice.items() if name in self._with_set_points}
        wired = self.wiring.as_wired({}, self.values, self.idle)
        return step.run(given(set_by_hand | wired, unwired), settle=False)

    def truths(self) -> Iterator[tuple[int, float]]:
        """For each of the wiring's gauges, by its number, what a perfect sensor would say."""
        coming: States = {}
        for number, gauge in enumerate(self.wiring.gauges):
            state = self.states[gauge.device.name]
            if is_flow(gauge.reads) or gauge.reads not in state:  # a power is what the outputs give as they stand
                coming = coming or self._run(Step(self.site, *self.timeline.cycle(self.time), self.states)).states
                state = coming[gauge.device.name]
            yield number, state[gauge.reads]


def under_baseline(wiring: Wiring, timeline: Timeline, states: States, start: int, end: int) -> Iterator[Step]:
    """The site without hubctl, in steps of the same length: timers and thermostats work its relays."""
    while start < end:
        stop = min(timeline.day_end(start), end)
        forecast, indices = timeline.steps(start, stop)
        for index in indices:
            step = Step(timeline.site, forecast, index, states)
            step.on_relays = wiring.on_relays
            states = step.run(by_baseline).states
            yield step
        start = stop


def _minute(instant: float) -> int:
    return int(instant // 60 * 60)
