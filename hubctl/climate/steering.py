"""The commands for all of a zone's equipment, decided together once a step, and what the equipment then does."""

import itertools
from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING, cast
from weakref import WeakKeyDictionary

from hubctl.climate.air import Air, Effect
from hubctl.climate.bands import HUMIDITY, OPEN, PLAY, READINGS, SETPOINTS, TEMP, Band
from hubctl.climate.regulator import Lever, Regulator
from hubctl.climate.space import Space, band_at, zone_of
from hubctl.core.control_settings import control_of
from hubctl.core.device import Command, Commands, Order
from hubctl.core.hub import CLOSED_BY_HUB
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.devices.water import spare_kw

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment

EQUIPMENT_ORDER = Order.LOAD + 5  # after the loads that warm a zone
IDLE = 1e-4
_PLAIN_DIFFERENTIAL_K = 0.5
VENT_REACH_PCT = 5.0
DEAD_ZONE = (0.25, 1.0)  # between the set points of rival controllers; small, as it can lie outside the band

_crews: WeakKeyDictionary[Step, dict[str, list["Equipment"]]] = WeakKeyDictionary()
_decided: WeakKeyDictionary[Step, dict[tuple[str, bool], Commands]] = WeakKeyDictionary()


def cycle_h(site: Site) -> float:
    return control_of(site).every.hours


def crews(site: Site) -> dict[str, list["Equipment"]]:
    """Each zone's equipment, in the profile's order."""
    found = defaultdict(list)
    for device in site.devices.values():
        if device.order == EQUIPMENT_ORDER:
            found[cast("Equipment", device).zone].append(cast("Equipment", device))
    return found


def _crew(step: Step, zone: str) -> list["Equipment"]:
    if (found := _crews.get(step)) is None:
        found = _crews[step] = crews(step.site)
    return found[zone]


def decide(step: Step, equipment: "Equipment", planned: bool) -> Command:
    """Decided afresh when equipment earlier in the order was told otherwise, as by an override."""
    decided, key = _decided.setdefault(step, {}), (equipment.zone, planned)
    commands = decided.get(key)
    if commands is None or any(step.commands.get(name, told) != told for name, told in commands.items()):
        commands = decided[key] = _decide(step, zone_of(step.site, equipment.zone), planned)
    return commands[equipment.name]


def _decide(step: Step, zone: Space, planned: bool) -> Commands:
    state, crew = step.before[zone.name], _crew(step, zone.name)
    if lacks_weather(step, zone):
        return _plainly(step, zone, crew)
    air = Air(zone, step, state)
    if zone.name in step.measured:  # live: a replay has no readings to run away from the model
        air.gains_kw += state.get("drift_k_h", 0.0) * zone.capacity_kwh_per_k
        if cycle_h(step.site) > step.site.plan.step.hours:
            air.hours = cycle_h(step.site)  # the outputs stay as they are for that long
    aim = step.planned[zone.name] if planned else {}
    table = zone.limits_by_minute if planned else zone.thermostat_by_minute
    band = _guarded(zone, crew, band_at(table, step.forecast.grid, step.index), aim)
    levers = [_lever(step, air, unit, band, aim) for unit in crew]
    _part_rivals(levers)
    _share_water(step, levers)
    regulator = Regulator(air, levers, band)
    levels = dict(zip((unit.name for unit in crew), regulator.levels(), strict=True))
    for unit, lever in zip(crew, levers, strict=True):
        if (needed := min(unit.follows(levels, step), lever.most)) > levels[unit.name]:
            lever.least = needed
            regulator = Regulator(air, levers, band)
            levels = dict(zip(levels, regulator.levels(), strict=True))
            levels[unit.name] = max(levels[unit.name], min(unit.follows(levels, step), lever.most))
    commands = {name: {"level": level} for name, level in levels.items()}
    running = {unit.name for unit, lever in zip(crew, levers, strict=True) if lever.level > IDLE}
    own = [unit for unit in crew if unit.control == "setpoint"]
    for unit, lever, asked in zip(crew, levers, regulator.asked, strict=True):
        if unit.control == "setpoint":
            commands[unit.name] = _setpoints(zone, unit, band, aim if unit.name in running else {}, air.temp_c)
            if unit.side == (TEMP, 1) and asked > lever.level + IDLE:  # it heats to dry the air
                drying_c = min(regulator.now.climate.temp_c, band.temp_max_c)
                commands[unit.name]["setpoint_c"] = max(commands[unit.name]["setpoint_c"], drying_c)
    _keep_apart(own, commands, running)
    return {name: step.commands.get(name, command) for name, command in commands.items()}


def lacks_weather(step: Step, zone: Space) -> bool:
    return bool(step.forecast.unavailable.keys() & {zone.outdoor_temp_c, zone.irradiance_w_m2})


def _plainly(step: Step, zone: Space, crew: list["Equipment"]) -> Commands:
    """Without weather nothing can be predicted or locked out: a bare thermostat on the temperature as it is."""
    band, temp_c = (
        band_at(zone.thermostat_by_minute, step.forecast.grid, step.index),
        step.before[zone.name]["temp_c"],
    )
    commands = {}
    for unit in crew:
        state = step.before[unit.name]
        play_k = state["on"] * min(_PLAIN_DIFFERENTIAL_K, (band.temp_max_c - band.temp_min_c) / 2)
        heats = (TEMP, 1) in unit.pushes() and temp_c < band.temp_min_c + play_k
        cools = (TEMP, -1) in unit.pushes() and temp_c > band.temp_max_c - play_k
        commands[unit.name] = {"level": float(heats or cools)}
        if unit.control == "setpoint":
            commands[unit.name] = _setpoints(zone, unit, band, {}, temp_c)
    return {name: step.commands.get(name, command) for name, command in commands.items()}


def _lever(step: Step, air: Air, unit: "Equipment", band: Band, aim: Command) -> Lever:
    start = step.planned.get(unit.name, {}).get("level") if aim else None
    start = unit.habit(step, step.before[unit.name], band) if start is None else start
    lever = unit.lever(step, air, start, band)
    if "headroom_kw" in aim and (power_kw := lever.effect.electric_kw):
        most = start + max(0.0, aim["headroom_kw"]) / power_kw + 1e-6
        lever.most = max(lever.least, min(lever.most, most // 1 if lever.whole else most))
    if step.planned.get(unit.name, {}).get("held"):
        lever.least = lever.most = step.planned[unit.name]["level"]
    if unit.name in step.commands and unit.control != "setpoint":
        lever.least = lever.most = step.commands[unit.name].get("level", 0.0)
    return lever


def _guarded(zone: Space, crew: list["Equipment"], band: Band, aim: Command) -> Band:
    """The limits give way to the plan only for an override or the connection, never for a forecast shortfall."""
    if zone.warm_above_c is not None and not aim.get("warm", 1.0):
        band = band._replace(temp_max_c=max(band.temp_min_c, min(band.temp_max_c, zone.warm_above_c)))
    largest_kw = max(getattr(unit, "power_kw", 0.0) for unit in crew)
    if not (aim.get("held") or aim.get("headroom_kw", largest_kw) < largest_kw):
        return band
    edges = []
    for quantity, key in enumerate(READINGS):
        low, high = band.edges(quantity, aim["temp_c"])
        edges += [min(low, aim.get(key, low)), max(high, aim.get(key, high))]
    if aim.get("held"):
        edges[:2] = aim["temp_c"], aim["temp_c"]
    return Band(*edges)


def _part_rivals(levers: list[Lever]) -> None:
    """Of opposed equipment only the side that does more starts out running."""
    for quantity, field in ((TEMP, "heat_kw"), (HUMIDITY, "water_kg_h")):
        sided = [(each, getattr(each.effect, field)) for each in levers if each.side and each.side[0] == quantity]
        bound = sum(lever.least * full for lever, full in sided)
        net = bound or sum(lever.level * full for lever, full in sided)
        for lever, full in sided:
            if full * net <= 0:
                lever.level = 0.0


def _share_water(step: Step, levers: list[Lever]) -> None:
    """Pipes pass on no more than the plant can give."""
    left: dict[str, float] = {}
    for lever in sorted(levers, key=lambda lever: -lever.level):
        for balance, full_kw in lever.effect.draws:
            if balance in CLOSED_BY_HUB:
                if balance not in left:
                    left[balance] = spare_kw(step, balance)
                lever.most = min(lever.most, max(0.0, left[balance]) / full_kw)
                lever.least = min(lever.least, lever.most)
                left[balance] -= lever.most * full_kw


def _setpoints(zone: Space, unit: "Equipment", band: Band, aim: Command, temp_c: float) -> Command:
    """The plan's climate while the plan runs it, and otherwise the limit that it is there to keep."""
    command = {}
    if unit.side is None and "rh_pct" in aim:
        # A vent that chased a humidity far below the limit would fly open and chill the crop.
        limit = band.edges(HUMIDITY, aim["temp_c"])[1]
        drying = aim["rh_pct"] > limit - PLAY[HUMIDITY]
        aim = {} if drying else aim | {"rh_pct": max(aim["rh_pct"], limit - VENT_REACH_PCT)}
    for quantity, direction in unit.pushes():
        if quantity in zone.tracked:
            low, high = band.edges(quantity, aim.get("temp_c", temp_c))
            value = min(max(aim.get(READINGS[quantity], low if direction > 0 else high), low), high)
            least, most, _ = unit.range(SETPOINTS[quantity])
            command[SETPOINTS[quantity]] = min(max(value, least), most)
    return command


def _keep_apart(units: list["Equipment"], commands: Commands, running: set[str]) -> None:
    """Cooling or drying that the plan runs keeps its set point, and its idle rival steps back; else it gives way."""
    for quantity in (TEMP, HUMIDITY):
        key, apart = SETPOINTS[quantity], DEAD_ZONE[quantity]
        raising, lowering = (
            [unit for unit in units if (quantity, way) in unit.pushes() and key in commands[unit.name]]
            for way in (1, -1)
        )
        for up, down in itertools.product(raising, lowering):
            low, high = commands[up.name], commands[down.name]
            if down.side and down.name in running and up.name not in running:
                low[key] = min(low[key], high[key] - apart)
            else:
                high[key] = max(high[key], low[key] + apart * (1 if down.side else 2))  # vents respond slowly


def operate(step: Step, air: Air) -> list[tuple[float, Effect]]:
    """Run a zone's equipment on this step's commands. Controllers of its own find the levels for their set points."""
    crew = _crew(step, air.zone.name)
    pairs = [(unit, _obeying(step, air, unit, step.commands[unit.name])) for unit in crew]
    # Of two controllers the one with the more demanding set point cuts in first.
    pairs.sort(key=lambda pair: (-pair[1].band.temp_min_c, pair[1].band.temp_max_c))
    levers = [lever for _, lever in pairs]
    _share_water(step, levers)
    levels = [lever.least for lever in levers]
    if any(lever.least < lever.most for lever in levers):
        levels = Regulator(air, levers, OPEN).levels()
    for (unit, lever), level in zip(pairs, levels, strict=True):
        step.states[unit.name] = unit.run(step, step.before[unit.name], level, lever.effect)
    return [(level, lever.effect) for level, lever in zip(levels, levers, strict=True)]


def _obeying(step: Step, air: Air, unit: "Equipment", command: Command) -> Lever:
    edges = {
        Band._fields[2 * quantity + (direction < 0)]: command[SETPOINTS[quantity]]
        for quantity, direction in unit.pushes()
        if SETPOINTS[quantity] in command
    }
    if not edges:
        level = min(max(command.get("level", 0.0), 0.0), 1.0)
        return Lever(unit.effect(air.zone, step.value), level, level, level, side=unit.side)
    return replace(unit.lever(step, air, 0.0, OPEN._replace(**edges)), lowered_for=())
