"""One step of the true physics, shared by replay, back-test, live control and emulated hardware."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from hubctl.clock import HOUR
from hubctl.core.device import Command, Commands, Device, Hold, Order, State, States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.settings import Quantity

if TYPE_CHECKING:
    from hubctl.series.timegrid import Floats

Policy = Callable[[Device, "Step", State], Command]
"""Decides a device's command, having seen the flows of the devices before it."""

CALENDAR = "site"  # not a device: the entry of `States` that holds the day of the daily counters
MOMENT_H = 1e-6


class Step:
    def __init__(self, site: Site, forecast: Forecast, index: int, before: States) -> None:
        grid = forecast.grid
        self.site, self.forecast, self.index = site, forecast, index
        self.start = int(grid.starts[index])
        self.hours = float(grid.hours[index])
        self.day = int(grid.day[index])
        self.clock_hour = float(grid.clock_hour[index])
        self.into_slot_h = int(grid.wall[index]) % grid.step / HOUR  # live steps are parts of a plan's step
        self.planned: Commands = {}
        self.measured: States = {}  # in live control, this cycle's readings
        self.commands: Commands = {}
        self.flows: dict[str, float] = defaultdict(float)  # per balance, draws less supplies so far
        self.totals: dict[str, float] = defaultdict(float)  # this step's share of each total
        self.before = before
        self.before = self._opening(before)
        self.states = dict(self.before)  # each is replaced as its device advances

    def _opening(self, states: States) -> States:
        """Fill in devices that are new, and start a new day's counters; a day never starts twice."""
        counted_day = states.get(CALENDAR, {}).get("day", self.day)
        opening = {CALENDAR: {"day": max(counted_day, self.day)}}
        for name, device in self.site.devices.items():
            state = states[name] if name in states else device.initial(self)
            opening[name] = state | dict.fromkeys(device.daily, 0.0) if self.day > counted_day else state
        return opening

    def value(self, quantity: Quantity) -> float:
        return float(self.forecast.values[quantity][self.index]) if isinstance(quantity, str) else quantity

    def derived(self, key: object, compute: Callable[[Forecast], "Floats"]) -> float:
        return float(self.forecast.derived(key, compute)[self.index])

    @property
    def net_kw(self) -> float:
        """What the devices so far take from the grid."""
        return self.flows["electricity"]

    def draw(self, power_kw: float, balance: str = "electricity") -> None:
        """Use electricity or fuel."""
        self.flows[balance] += power_kw
        self.totals["energy_kwh"] += power_kw * self.hours

    def supply(self, power_kw: float, balance: str = "electricity") -> None:
        self.flows[balance] -= power_kw

    def run(self, policy: Policy, settle: bool = True) -> "Step":
        """Advance every device. Without `settle` the commands are taken as fact, not as open to correction."""
        for name, device in self.site.devices.items():
            if settle and device.order >= Order.METER:
                settle = False
                for other in self.site.devices.values():
                    other.settle(self)
            command = self.commands[name] = policy(device, self, self.before[name])
            self.states[name] = device.advance(self, self.before[name], command)
        return self


def by_baseline(device: Device, step: Step, state: State) -> Command:
    return device.baseline(step, state)


def by_plan(holds: Mapping[str, Hold] | None = None) -> Policy:
    """Overrides, then `step.planned`, then each device's fallback rule."""

    def policy(device: Device, step: Step, state: State) -> Command:
        if holds and (hold := holds.get(device.name)) and step.start < hold.until:
            return device.holding(hold.value)
        planned = step.planned.get(device.name)
        return device.steer(step, state, device.fallback(step, state) if planned is None else planned)

    return policy
