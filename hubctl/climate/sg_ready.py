"""A heat pump that keeps its own thermostat, and is only nudged: boost, normal or reduce."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from hubctl.climate.air import Air, Course, Effect
from hubctl.climate.regulator import IDLE
from hubctl.climate.space import zone_of
from hubctl.climate.thermal import HeatPump
from hubctl.clock import Duration
from hubctl.core.device import Command, Device, State
from hubctl.core.step import MOMENT_H, Step
from hubctl.core.wiring import Outputs, output
from hubctl.settings import setting, settings_class

BLOCKED_C = 5.0  # a blocked pump still guards against frost
PLAY_K = 0.1
NORMAL = {"boost": 0.0, "reduce": 0.0}


@settings_class
class SgReadyHeatPump(HeatPump):
    """A heat pump with a thermostat of its own, steered through its SG Ready inputs."""

    control: Literal["setpoint"] = setting("It always has a controller of its own.", "setpoint")
    min_on: Duration = setting("Shortest boost or block.", Duration(600))
    min_off: Duration = setting("Shortest pause between two boosts, or two blocks.", Duration(600))
    normal_c: float = setting("The temperature that it holds by itself.", low=10, high=40)
    boost_k: float = setting("How much more it holds while boosted.", 2.0, above=0, high=10)
    max_reduce: Duration = setting("Longest block. A pause as long as the block follows.", Duration(7200))
    boost: Outputs = output("The contact or register that encourages it.", "boost")
    reduce: Outputs = output("The one that blocks it. The two are never on together.", "reduce")

    def problems(self) -> Iterable[tuple[str, str]]:
        for key in ("switch", "setpoint"):
            if getattr(self, key):
                yield key, 'is for kind = "heat_pump"; bind boost and reduce instead'
        if self.max_reduce < self.min_on:
            yield "max_reduce", f"must be at least min_on ({self.min_on})"

    def parts(self) -> Iterable[Device]:
        """Both contacts closed means "on" to some pumps and "limited" to others."""
        rivals = tuple(bound.point for bound in self.reduce)
        boost = tuple(replace(bound, never_with=(*bound.never_with, *rivals)) for bound in self.boost)
        return (replace(self, boost=boost),)

    def _is_on_or_off(self, step: Step) -> bool:
        return False  # its relays only signal, and it modulates by itself

    def baseline(self, step: Step, state: State) -> Command:
        return dict(NORMAL)

    def blind(self, step: Step, state: State) -> Command:
        return {}

    def steer(self, step: Step, state: State, command: Command) -> Command:
        """Boost while the plan wants more than it would give by itself; block it while the plan has it off."""
        if self.zone not in step.planned or self.name not in step.planned:
            return dict(NORMAL)
        wanted_c = super().steer(step, state, command)["setpoint_c"]  # the plan's; with the pump off, the lower limit
        is_advice = not (self.boost or self.reduce)
        if wanted_c > max(self.normal_c, step.before[self.zone]["temp_c"]) + (0 if state.get("boost") else PLAY_K):
            return NORMAL | {"boost": float(is_advice or bool(self.boost))}
        if command.get("level", 0.0) <= IDLE and self._may_block(step, state, wanted_c):
            return NORMAL | {"reduce": float(is_advice or bool(self.reduce))}
        return dict(NORMAL)

    def _may_block(self, step: Step, state: State, lowest_c: float) -> bool:
        """Whether the time that a block commits it to fits in max_reduce, and leaves the zone warm enough."""
        blocked_h, is_blocked = state.get("blocked_h", 0.0), bool(state.get("reduce"))
        if blocked_h > MOMENT_H and not is_blocked:
            return False
        zone = zone_of(step.site, self.zone)
        air = Air(zone, step, step.before[self.zone])
        air.hours = step.hours if is_blocked else max(step.hours, self.min_on.hours)
        coasted_c = Course(air, [(0.0, self.effect(zone, step.value))]).end().temp_c
        return blocked_h + air.hours <= self.max_reduce.hours + MOMENT_H and coasted_c >= lowest_c

    def advance(self, step: Step, state: State, command: Command) -> State:
        """The zone runs it on the set point that the signals stand for."""
        setpoint_c = BLOCKED_C if command.get("reduce") else self.normal_c + self.boost_k * command.get("boost", 0.0)
        step.commands[self.name] = command | {"setpoint_c": setpoint_c}
        return state

    def run(self, step: Step, state: State, level: float, effect: Effect) -> State:
        """`blocked_h` runs up during a block, and down after it."""
        signals = {key: step.commands[self.name].get(key, 0.0) for key in NORMAL}
        blocked_h = state.get("blocked_h", 0.0) + (step.hours if signals["reduce"] else -step.hours)
        blocked_h = min(max(blocked_h, 0.0), self.max_reduce.hours)
        return super().run(step, state, level, effect) | signals | {"blocked_h": blocked_h}
