"""What a zone's equipment does with its commands."""

from typing import TYPE_CHECKING

from hubctl.climate.air import Air, Effect
from hubctl.climate.bands import OPEN, SETPOINTS, TEMP, Band
from hubctl.climate.differential import mean_offset_k
from hubctl.climate.regulator import Lever, Regulator
from hubctl.climate.roster import equipment_of
from hubctl.core.device import Command
from hubctl.core.hub import CLOSED_BY_HUB
from hubctl.core.step import Step
from hubctl.devices.water import spare_kw

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment


def operate(step: Step, air: Air) -> list[tuple[float, Effect]]:
    """Run the equipment on this step's commands. Controllers of its own find the levels for their set points."""
    units = equipment_of(step.site, air.zone.name)
    pairs = [(unit, _obeying(step, air, unit, step.commands[unit.name])) for unit in units]
    # Of two controllers the one with the more demanding set point cuts in first.
    pairs.sort(key=lambda pair: (-pair[1].band.temp_min_c, pair[1].band.temp_max_c))
    levers = [lever for _, lever in pairs]
    share_water(step, levers)
    levels = [lever.least for lever in levers]
    if any(lever.least < lever.most for lever in levers):
        levels = Regulator(air, levers, OPEN).levels()
    for (unit, lever), level in zip(pairs, levels, strict=True):
        step.states[unit.name] = unit.run(step, step.before[unit.name], level, lever.effect)
    return [(level, lever.effect) for level, lever in zip(levels, levers, strict=True)]


def _obeying(step: Step, air: Air, unit: "Equipment", command: Command) -> Lever:
    """A lever that is fixed at the level given, or free to hold the set points given."""
    limits = {}
    for quantity, direction in unit.pushes():
        if SETPOINTS[quantity] in command:
            lower_key, upper_key = Band._fields[2 * quantity : 2 * quantity + 2]
            limits[lower_key if direction > 0 else upper_key] = command[SETPOINTS[quantity]]
            if quantity == TEMP:
                limits[lower_key if direction > 0 else upper_key] += mean_offset_k(unit, step.before[unit.zone])
    if not limits:
        level = min(max(command.get("level", 0.0), 0.0), 1.0)
        return Lever(unit.effect_now(step, air.zone), level, level, level, side=unit.side)
    lever = unit.lever(step, air, 0.0, OPEN._replace(**limits))
    lever.lowered_for = ()
    return lever


def share_water(step: Step, levers: list[Lever]) -> None:
    """Pipes pass on no more than the plant can give. Those that are asked for most are served first."""
    left_kw: dict[str, float] = {}
    for lever in sorted(levers, key=lambda lever: -lever.level):
        for balance, full_kw in lever.effect.draws:
            if balance not in CLOSED_BY_HUB:
                continue
            if balance not in left_kw:
                left_kw[balance] = spare_kw(step, balance)
            lever.most = min(lever.most, max(0.0, left_kw[balance]) / full_kw)
            lever.least = min(lever.least, lever.most)
            left_kw[balance] -= lever.most * full_kw
