"""The commands for all of a zone's equipment, decided together once a step."""

import math
from typing import TYPE_CHECKING

from hubctl.climate.air import Air
from hubctl.climate.bands import HUMIDITY, OPEN, READINGS, TEMP, Band
from hubctl.climate.feedback import errors_mislead, with_margins
from hubctl.climate.operation import share_water
from hubctl.climate.regulator import IDLE, Lever, Regulator
from hubctl.climate.roster import equipment_of
from hubctl.climate.setpoints import allow_for_differentials, keep_apart, setpoints_for
from hubctl.climate.space import Space, band_at, zone_of
from hubctl.climate.thrift import is_dry_enough, turn_down_needless
from hubctl.core.device import Command, Commands
from hubctl.core.step import Step

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment

BARE_HYSTERESIS_K = 0.5


def decide(step: Step, unit: "Equipment", planned: bool) -> Command:
    """One unit's share of the decision. It is made afresh if an earlier unit was told otherwise, as by an override."""
    key = (unit.zone, planned)
    commands = step.joint_commands.get(key)
    if commands is None or any(step.commands.get(name, told) != told for name, told in commands.items()):
        zone = zone_of(step.site, unit.zone)
        commands = _bare_thermostat(step, zone) if lacks_weather(step, zone) else _regulated(step, zone, planned)
        commands = {name: step.commands.get(name, command) for name, command in commands.items()}
        step.joint_commands[key] = commands
    return commands[unit.name]


def lacks_weather(step: Step, zone: Space) -> bool:
    return zone.outdoor_temp_c in step.forecast.unavailable or zone.irradiance_w_m2 in step.forecast.unavailable


def _limits(step: Step, zone: Space, planned: bool) -> Band:
    """The zone's own with their margins; without a plan, as much of the thermostat's band as lies within those."""
    grid = step.forecast.grid
    limits = with_margins(step.site, zone, step.before[zone.name], band_at(zone.limits_by_minute, grid, step.index))
    if planned:
        return limits
    thermostat = band_at(zone.thermostat_by_minute, grid, step.index)
    return Band(
        *(min(max(edge, limits[place // 2 * 2]), limits[place // 2 * 2 + 1]) for place, edge in enumerate(thermostat))
    )


def _bare_thermostat(step: Step, zone: Space) -> Commands:
    """Without weather nothing can be predicted or locked out, so go by the temperature as it is."""
    band = _limits(step, zone, planned=False)
    temp_c = step.before[zone.name]["temp_c"]
    commands = {}
    for unit in equipment_of(step.site, zone.name):
        if unit.control == "setpoint":
            commands[unit.name] = setpoints_for(zone, unit, band, {}, temp_c)
            continue
        hysteresis_k = 0.0
        if step.before[unit.name]["on"]:
            hysteresis_k = min(BARE_HYSTERESIS_K, (band.temp_max_c - band.temp_min_c) / 2)
        must_heat = (TEMP, 1) in unit.pushes() and temp_c < band.temp_min_c + hysteresis_k
        must_cool = (TEMP, -1) in unit.pushes() and temp_c > band.temp_max_c - hysteresis_k
        commands[unit.name] = {"level": float(must_heat or must_cool)}
    allow_for_differentials(equipment_of(step.site, zone.name), commands, step.before[zone.name])
    return commands


def _regulated(step: Step, zone: Space, planned: bool) -> Commands:
    """Start from the plan's levels, or from each unit's habit, and move them as little as keeps the band."""
    units = equipment_of(step.site, zone.name)
    air = Air(zone, step, step.before[zone.name])
    aim = step.planned[zone.name] if planned else {}
    band = _band_to_keep(zone, units, _limits(step, zone, planned), aim)
    regulated = band
    if is_dry_enough(step, air, band):
        regulated = band._replace(rh_max_pct=OPEN.rh_max_pct, vpd_min_kpa=OPEN.vpd_min_kpa)
    levers = [_lever(step, air, unit, regulated, aim) for unit in units]
    _part_opposites(levers)
    share_water(step, levers)
    if aim and not aim.get("held") and not errors_mislead(units):
        direct = [lever for unit, lever in zip(units, levers, strict=True) if unit.control != "setpoint"]
        turn_down_needless(step, air, levers, direct, band, aim)
    regulator, levels = _settle(step, air, units, levers, regulated)

    commands = {name: {"level": level} for name, level in levels.items()}
    with_setpoints = [unit for unit in units if unit.control == "setpoint"]
    if not with_setpoints:
        return commands
    running = {unit.name for unit, lever in zip(units, levers, strict=True) if lever.level > IDLE}
    for unit, lever, asked in zip(units, levers, regulator.asked, strict=True):
        if unit.control != "setpoint":
            continue
        command = commands[unit.name] = setpoints_for(zone, unit, band, aim if unit.name in running else {}, air.temp_c)
        heats_to_dry = unit.side == (TEMP, 1) and asked > lever.level + IDLE
        if heats_to_dry:
            drying_c = min(regulator.now.climate.temp_c, band.temp_max_c)
            command["setpoint_c"] = max(command["setpoint_c"], drying_c)
    allow_for_differentials(with_setpoints, commands, step.before[zone.name])
    keep_apart(with_setpoints, commands, running)
    return commands


def _settle(
    step: Step, air: Air, units: list["Equipment"], levers: list[Lever], band: Band
) -> tuple[Regulator, dict[str, float]]:
    """Regulate; and again for each unit that the others turn out to need, as CO2 needs its fans."""
    names = [unit.name for unit in units]
    regulator = Regulator(air, levers, band)
    levels = dict(zip(names, regulator.levels(), strict=True))
    for unit, lever in zip(units, levers, strict=True):
        needed = min(unit.follows(levels, step), lever.most)
        if needed > levels[unit.name]:
            lever.least = needed
            regulator = Regulator(air, levers, band)
            levels = dict(zip(names, regulator.levels(), strict=True))
            needed = min(unit.follows(levels, step), lever.most)
            levels[unit.name] = max(levels[unit.name], needed)
    return regulator, levels


def _lever(step: Step, air: Air, unit: "Equipment", band: Band, aim: Command) -> Lever:
    planned = step.planned.get(unit.name, {})
    start = planned["level"] if aim and "level" in planned else unit.habit(step, step.before[unit.name], band)
    lever = unit.lever(step, air, start, band)
    if "headroom_kw" in aim and lever.effect.electric_kw:  # it may add no more than the connection has room for
        most = start + max(0.0, aim["headroom_kw"]) / lever.effect.electric_kw + 1e-6
        if lever.whole:
            most = math.floor(most)
        lever.most = max(lever.least, min(lever.most, most))
    if planned.get("held"):
        lever.least = lever.most = planned["level"]
    if unit.name in step.commands and unit.control != "setpoint":  # it has been told already
        lever.least = lever.most = step.commands[unit.name].get("level", 0.0)
    return lever


def _band_to_keep(zone: Space, units: list["Equipment"], band: Band, aim: Command) -> Band:
    """The limits give way to the plan only for an override or the connection, never for a forecast shortfall."""
    if zone.warm_above_c is not None and not aim.get("warm", 1.0):
        band = band._replace(temp_max_c=max(band.temp_min_c, min(band.temp_max_c, zone.warm_above_c)))
    is_held = bool(aim.get("held"))
    lacks_room = "headroom_kw" in aim and any(getattr(unit, "power_kw", 0.0) > aim["headroom_kw"] for unit in units)
    if not (is_held or lacks_room):
        return band
    edges = []
    for quantity, key in enumerate(READINGS):
        low, high = band.edges(quantity, aim["temp_c"])
        edges += [min(low, aim.get(key, low)), max(high, aim.get(key, high))]
    band = Band(*edges)
    return band._replace(temp_min_c=aim["temp_c"], temp_max_c=aim["temp_c"]) if is_held else band


def _part_opposites(levers: list[Lever]) -> None:
    """Of heating and cooling, or wetting and drying, only one starts out running.

    That is the side which is bound to run, or else the side which does more.
    """
    for quantity in (TEMP, HUMIDITY):
        sided = [lever for lever in levers if lever.side and lever.side[0] == quantity]
        effects = [lever.effect.heat_kw if quantity == TEMP else lever.effect.water_kg_h for lever in sided]
        net = sum(lever.least * effect for lever, effect in zip(sided, effects, strict=True))
        if not net:
            net = sum(lever.level * effect for lever, effect in zip(sided, effects, strict=True))
        for lever, effect in zip(sided, effects, strict=True):
            if effect * net <= 0:
                lever.level = 0.0
