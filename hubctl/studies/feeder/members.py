"""Ordinary profiles as members of a feeder: in its model, and replayed through their true physics."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hubctl.climate.lamp import Lamp
from hubctl.core.device import Commands
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.core.trace import Trace
from hubctl.devices.grow_light import GrowLight
from hubctl.devices.irrigation import Irrigation
from hubctl.errors import HubctlError
from hubctl.milp.expression import Expr, Floats, concatenate, total
from hubctl.milp.model import Model
from hubctl.milp.solve import solve
from hubctl.planning.planner import Request
from hubctl.planning.refinement import Switching, keep_switching
from hubctl.studies.feeder.network import Complexes

DECIDED_FIRST = (GrowLight, Lamp, Irrigation)


@dataclass(frozen=True, eq=False)
class Profile:
    """A site whose electricity is free, since the feeder pays, and the point at which it is linearised."""

    request: Request
    around: Trace
    trust: float = 1.0
    switching: Switching = field(default_factory=dict)  # on/off decisions that stay as they are

    def hub(self, strict: bool, model: Model | None = None, prefix: str = "") -> Hub:
        site, forecast = self.request.site, self.request.forecast
        hub = Hub(
            site,
            forecast,
            Step(site, forecast, 0, self.request.states).before,
            around=lambda: self.around,
            trust=self.trust,
            strict=strict,
            model=model,
            prefix=prefix,
        ).build()
        keep_switching(hub, self.switching)
        return hub

    @cached_property
    def best_care(self) -> tuple[bool, list[float]]:
        """Whether it can keep its rules, and its least miss at each rank of goals, with no feeder in the way."""
        for strict in (True, False):
            hub = self.hub(strict)
            goals = list(hub.goals().values())
            solution = solve(hub.model, [hub.objective("import")], goals=goals, gap=0.05, patience=0.2)
            if solution.values is not None:
                return strict, [float(solution(goal)[0]) for goal in goals]
        raise HubctlError(f"{self.request.site.path}: the solver finds no schedule; try it with hubctl plan")


class Stake(NamedTuple):
    """A member's part in a model."""

    power_kw: Expr
    power_kvar: Expr
    cost: Expr  # of all but electricity
    co2_kg: Expr
    hub: Hub | None = None  # None where the member's running is settled

    def tiebreak(self) -> Expr:
        return self.hub.objective("tiebreak") if self.hub else Expr.of(0.0)

    def first_stage(self) -> Expr:
        """The variables of the devices that are decided before load and sun are known."""
        variables, devices = (self.hub.variables, self.hub.site.devices) if self.hub else ({}, {})
        early = (block for (name, _), block in variables.items() if isinstance(devices[name], DECIDED_FIRST))
        return concatenate([np.empty(0), *early])

    def told(self, values: Floats) -> list[Commands]:
        steps: list[Commands] = [{} for _ in range(len(self.power_kw))]
        for (device, key), command in self.hub.commands.items() if self.hub else ():
            listed = (np.round(command.value(values), 9) + 0.0).tolist()
            for commands, value in zip(steps, listed, strict=True):
                commands.setdefault(device, {})[key] = value
        return steps


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    bus: int
    profile: Profile
    scale: float = 1.0
    power_factor: float = 1.0
    device_power_factor: Mapping[str, float] = field(default_factory=dict)
    food_kg_per_day: float = 0.0  # before scale
    trace: Trace | None = None  # how it runs, once that is settled

    @property
    def kvar_per_kw(self) -> float:
        return math.tan(math.acos(self.power_factor))

    def _extra_kvar_per_kw(self) -> Iterable[tuple[str, float]]:
        for device, factor in self.device_power_factor.items():
            yield device, math.tan(math.acos(factor)) - self.kvar_per_kw

    def on_timers(self) -> "Member":
        return replace(self, trace=self.profile.request.baseline)

    def following(self, commands: list[Commands]) -> "Member":
        return self if self.trace else replace(self, trace=self.profile.request.replay(commands))

    @property
    def drawn_kva(self) -> Complexes:
        assert self.trace
        power = self.trace.column("grid", "power_kw")
        extras = (ratio * self.trace.column(name, "power_kw") for name, ratio in self._extra_kvar_per_kw())
        return np.asarray(self.scale * (power + 1j * sum(extras, self.kvar_per_kw * power)))

    def own(self, name: str) -> float:
        """A total of what it buys or burns besides electricity."""
        assert self.trace
        return self.scale * self.trace.totals.get(name, 0.0)

    def join(self, model: Model, prefix: str) -> Stake:
        """Its crop comes first: the feeder may not make it miss any goal by more than it must."""
        if self.trace:
            drawn, cost, co2 = self.drawn_kva, self.own("cost"), self.own("co2_kg")
            return Stake(Expr.of(drawn.real), Expr.of(drawn.imag), Expr.of(cost), Expr.of(co2))
        strict, misses = self.profile.best_care
        hub = self.profile.hub(strict, model, f"{prefix}{self.name}.")
        for (rank, goal), miss in zip(hub.goals().items(), misses, strict=True):
            if miss > 0:
                model.require(f"{hub.prefix}goals.{rank.name.lower()}", goal <= miss * (1 + 1e-5) + 1e-6)
            else:
                model.forbid(goal)
        flows = hub.electricity
        extras = [
            ratio * (flows.draws.get(name, Expr.of(0.0)) - flows.supplies.get(name, 0.0))
            for name, ratio in self._extra_kvar_per_kw()
        ]
        power = flows.net()
        parts = (
            power,
            total([self.kvar_per_kw * power, *extras]),
            hub.objective("cost"),
            hub.objective("carbon"),
        )
        kw, kvar, cost_of_fuel, co2_of_fuel = (self.scale * part for part in parts)
        return Stake(kw, kvar, cost_of_fuel, co2_of_fuel, hub)
