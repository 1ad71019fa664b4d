"""One step of the true physics, shared by the replay, the controller and the simulated plant."""

from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Mapping
from functools import cache
from typing import TYPE_CHECKING

from hubctl.clock import HOUR
from hubctl.core.device import Command, Commands, Device, Hold, Order, State, States
from hubctl.core.forecast import UNFORECAST, Forecast
from hubctl.core.site import Site
from hubctl.settings import Quantity

if TYPE_CHECKING:
    from hubctl.series.timegrid import Floats

Policy = Callable[[Device, "Step", State], Command]
"""Decides a device's command, having seen the flows of the devices before it."""

CALENDAR = "site"  # not a device: the entry of `States` that holds the day of the daily counters
MOMENT_H = 1e-6
SHARES = ("on", "level")


@cache
def is_flow(key: str) -> bool:
    """Whether a state key is a mean over the step that led there, rather than the value at its end."""
    return key in SHARES or (key.endswith(("_kw", "_kg_h", "_price")) and not key.startswith("month_"))


class Step:
    def __init__(self, site: Site, forecast: Forecast, index: int, before: States) -> None:
        grid = forecast.grid
        self.site, self.forecast, self.index = site, forecast, index
        self.start = int(grid.starts[index])
        self.hours = float(grid.hours[index])
        self.day = int(grid.day[index])
        self.clock_hour = float(grid.clock_hour[index])
        self.into_slot_h = int(grid.wall[index]) % grid.step / HOUR  # a cycle is a part of a plan's step
        self.planned: Commands = {}
        self.measured: States = {}  # the latest readings
        self.unexplained_kw: float | None = None  # what the meter sees and the model does not
        self.on_relays: Container[str] = ()  # devices that can only be on or off for the whole of this step
        self.commands: Commands = {}
        self.joint_commands: dict[Hashable, Commands] = {}  # of devices that are decided together, for each to collect
        self.flows: dict[str, float] = defaultdict(float)  # per balance, draws less supplies so far
        self.totals: dict[str, float] = defaultdict(float)  # this step's share of each total
        self.before = before
        self.before = self._opening(before)
        self.states = dict(self.before)  # each is replaced as its device advances
        if UNFORECAST in forecast.values:
            self.draw(self.value(UNFORECAST))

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

    @property
    def surprise_kw(self) -> float:
        """How much more the meter shows than the plan allowed for."""
        if self.unexplained_kw is None:
            return 0.0
        return self.unexplained_kw - self.planned.get("grid", {}).get("unforecast_kw", 0.0)

    def draw(self, power_kw: float, balance: str = "electricity") -> None:
        """Use electricity or fuel."""
        self.flows[balance] += power_kw
        self.totals["energy_kwh"] += power_kw * self.hours

    def draw_unexplained(self, power_kw: float | None) -> None:
        self.unexplained_kw = power_kw
        self.draw(power_kw or 0.0)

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


def given(commands: Commands, otherwise: Policy) -> Policy:
    """These commands, and another policy for the devices that have none."""

    def policy(device: Device, step: Step, state: State) -> Command:
        return commands[device.name] if device.name in commands else otherwise(device, step, state)

    return policy
