"""The model under construction, as devices see it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hubctl.clock import HOUR
from hubctl.core.device import Device, Hold, State, States
from hubctl.core.forecast import UNFORECAST, Forecast
from hubctl.core.site import Site
from hubctl.core.step import by_baseline
from hubctl.core.trace import Trace
from hubctl.milp.expression import Constraint, Expr, Floats, Operand, total
from hubctl.settings import Quantity

if TYPE_CHECKING:
    from hubctl.milp.envelope import Product
    from hubctl.milp.model import Model

REGRET_PER_KWH_H = 2e-6  # enough for the solver to see, and too little for a bill
CLOSED_BY_HUB = ("heat", "cooling")  # these have no meter: a surplus is dumped, and a shortage cannot be


class Rank(IntEnum):
    """Soft goals, most important first. All of them come before any objective."""

    OVERRIDE = 0
    RULE = 1  # switching rules, where an override or the present state already breaks them
    CONNECTION = 2
    CROP = 3  # and comfort
    RESERVE = 4  # final charge, demand caps


class Expectation(NamedTuple):
    """What a linearised model takes a state to be. A replay within `play` of it confirms the plan."""

    device: str
    key: str
    value: Expr
    play: float
    on_average: bool  # the play is for the mean over the steps, not for each


class Balance:
    """Flows of one thing, in kW unless its name says otherwise. Some device must close it."""

    def __init__(self, steps: int) -> None:
        self._nothing = np.zeros(steps)
        self.draws: dict[str, Expr] = {}
        self.supplies: dict[str, Expr] = {}

    def draw(self, device: Device, flow: Operand) -> None:
        self.draws[device.name] = total([self.draws.get(device.name, self._nothing), flow])

    def supply(self, device: Device, flow: Operand) -> None:
        self.supplies[device.name] = total([self.supplies.get(device.name, self._nothing), flow])

    def drawn(self) -> Expr:
        return total([self._nothing, *self.draws.values()])

    def net(self, *without: str) -> Expr:
        """Draws less supplies, leaving out the named devices."""
        draws = [flow for name, flow in self.draws.items() if name not in without]
        supplies = [-flow for name, flow in self.supplies.items() if name not in without]
        return total([self._nothing, *draws, *supplies])


class Hub:
    """Blocks have one entry per step unless a size is given. A device's state is that at the first edge."""

    def __init__(
        self,
        site: Site,
        forecast: Forecast,
        states: States,
        holds: Mapping[str, Hold] | None = None,
        *,
        around: Callable[[], Trace] | None = None,
        trust: float = 1.0,
        relaxed: bool = False,
        strict: bool = True,
        model: "Model | None" = None,
        prefix: str = "",
    ) -> None:
        from hubctl.milp.model import Model  # every device imports this file, but only a plan builds a hub

        self.site, self.forecast, self.states, self.holds = site, forecast, states, holds or {}
        self._around = around
        self.trust = trust  # how far a linearised device may stray from `around`; 1 is anywhere
        self.relaxed = relaxed  # for a bound: products go into `products`, and goals may be taken as met
        self.products: list[Product] = []
        self.expectations: list[Expectation] = []
        self.strict = strict
        self.model = model or Model()  # a study may put several hubs, each with a prefix, in one model
        self.prefix = prefix
        self.grid = forecast.grid
        self.hours = self.grid.hours
        self.steps = len(self.grid)
        self.balances: dict[str, Balance] = defaultdict(partial(Balance, self.steps))  # no cycle back to the hub
        self.variables: dict[tuple[str, str], Expr] = {}
        self.commands: dict[tuple[str, str], Expr] = {}
        self._misses: dict[Rank, list[Expr]] = defaultdict(list)
        self._terms: dict[str, list[Operand]] = defaultdict(list)

    def build(self) -> "Hub":
        if UNFORECAST in self.forecast.values:
            self.electricity.draws[UNFORECAST] = Expr.of(self.series(UNFORECAST))
            self.command(self.site.devices["grid"], "unforecast_kw", self.series(UNFORECAST))
        for device in self.site.devices.values():
            device.formulate(self)
        for device in self.site.devices.values():
            device.couple(self)
        for name in CLOSED_BY_HUB:
            if name in self.balances:
                self.model.require(f"{self.prefix}{name}.balance", self.balances[name].net() <= 0)
        return self

    @cached_property
    def around(self) -> Trace:
        """A replay on the same grid, for nonlinear devices to linearise about. Default: the baseline's."""
        if self._around:
            return self._around()
        return Trace.simulate(self.site, self.forecast, self.states, by_baseline)

    @property
    def linearised(self) -> bool:
        """Whether some device's rows hold only near `around`."""
        return "around" in vars(self)

    @cached_property
    def electricity(self) -> Balance:
        return self.balances["electricity"]

    def series(self, quantity: Quantity) -> Floats:
        return self.forecast[quantity]

    def state(self, device: Device) -> State:
        return self.states[device.name]

    def label(self, device: Device, name: str) -> str:
        return f"{self.prefix}{device.name}.{name}"

    def variable(
        self,
        device: Device,
        name: str,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        size: int | None = None,
        integer: bool = False,
        stage: ArrayLike | None = None,
    ) -> Expr:
        size = self.steps if size is None else size
        block = self.model.variable(self.label(device, name), size, lower, upper, integer=integer, stage=stage)
        self.variables[device.name, name] = block
        return block

    def binary(self, device: Device, name: str, size: int | None = None, stage: ArrayLike | None = None) -> Expr:
        return self.variable(device, name, upper=1, size=size, integer=True, stage=stage)

    def require(self, device: Device, name: str, constraint: Constraint) -> None:
        """Physics: it always holds, so it must always be possible."""
        self.model.require(self.label(device, name), constraint)

    def rule(self, device: Device, name: str, constraint: Constraint) -> None:
        """A hard rule of operation. It gives way only to an override, or where nothing can keep it."""
        if self._bends(device):
            self.goal(device, name, constraint, Rank.RULE)
        else:
            self.require(device, name, constraint)

    def confine(self, device: Device, name: str, variable: Expr, lower: ArrayLike, upper: ArrayLike) -> None:
        """A rule that is only bounds on a variable. Of two that clash, the earlier wins."""
        if self._bends(device):
            least, most = self.model.range(variable)
            self.rule(device, name, (variable >= lower).where(least < np.asarray(lower)))
            self.rule(device, name, (variable <= upper).where(most > np.asarray(upper)))
        else:
            self.model.restrict(variable, lower, upper)

    def _bends(self, device: Device) -> bool:
        return not self.strict or device.name in self.holds

    def goal(
        self, device: Device, name: str, constraint: Constraint, rank: Rank = Rank.CROP, weight: ArrayLike = 1.0
    ) -> None:
        """Keep a constraint if at all possible; `weight` compares a unit missed with others of its rank."""
        if len(constraint.body):
            self._misses[rank].append((self.model.soften(self.label(device, name), constraint) * weight).sum())

    def banded(self, device: Device, name: str, lower: Floats, upper: Floats, weight: Floats) -> Expr:
        """A block whose bounds are a goal of the crop's rank. It takes no rows."""
        block = self.variable(device, name, lower, upper)
        for word, sign, limit in (("short", -1, lower), ("over", 1, upper)):
            if np.isfinite(limit).any():
                miss = self.variable(device, f"{name}.{word}")
                self._misses[Rank.CROP].append((miss * weight).sum())
                block += sign * miss
        return block

    def expect(self, device: Device, key: str, value: Expr, play: float, on_average: bool = False) -> None:
        self.expectations.append(Expectation(device.name, key, value, play, on_average))

    def either(self, device: Device, name: str, first: Expr, second: Expr, likely: ArrayLike = False) -> None:
        self.model.either(self.label(device, name), first, second, likely)

    def command(self, device: Device, key: str, value: Operand) -> None:
        """Name one key of what the device is told in each step."""
        value = self.commands[device.name, key] = Expr.of(value).spread(self.steps)
        if (hold := self.holds.get(device.name)) and key in (held := device.holding(hold.value)):
            self.goal(device, "override", (value == held[key]).where(self.grid.starts < hold.until), Rank.OVERRIDE)

    def add(self, objective: str, amount: Operand) -> None:
        """Add to one of the site's objectives, or to "tiebreak", which joins the last rank as it is."""
        self._terms[objective].append(Expr.of(amount).sum())

    def prefer_early(self, power_kw: Expr) -> None:
        """Of plans that cost the same, take the one that leaves least to a forecast: store now, finish early."""
        ahead_h = (self.grid.starts - self.grid.starts[0]) / HOUR
        self.add("tiebreak", REGRET_PER_KWH_H * ahead_h * self.hours * power_kw)

    def objective(self, name: str) -> Expr:
        return total(self._terms[name])

    def goals(self) -> dict[Rank, Expr]:
        return {rank: total(self._misses[rank]) for rank in sorted(self._misses)}
