"""Set points for equipment that has a controller of its own."""

import itertools
from typing import TYPE_CHECKING

from hubctl.climate.bands import HUMIDITY, PLAY, READINGS, SETPOINTS, TEMP, Band
from hubctl.climate.differential import mean_offset_k
from hubctl.climate.space import Space
from hubctl.core.device import Command, Commands, State

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment

VENT_REACH_PCT = 5.0
DEAD_BAND = {TEMP: 0.25, HUMIDITY: 1.0}  # between opposed controllers; small, as it can lie outside the band


def setpoints_for(zone: Space, unit: "Equipment", band: Band, aim: Command, temp_c: float) -> Command:
    """The plan's climate while the plan runs it, and otherwise the limit that it is there to keep."""
    is_vent = unit.side is None
    if is_vent and "rh_pct" in aim:
        limit_pct = band.edges(HUMIDITY, aim["temp_c"])[1]
        if aim["rh_pct"] > limit_pct - PLAY[HUMIDITY]:  # it is open to dry the air, and the limit will see to that
            aim = {}
        else:  # chasing a humidity far below the limit, it would fly open and chill the crop
            aim = aim | {"rh_pct": max(aim["rh_pct"], limit_pct - VENT_REACH_PCT)}
    command = {}
    for quantity, direction in unit.pushes():
        if quantity not in zone.tracked:
            continue
        low, high = band.edges(quantity, aim.get("temp_c", temp_c))
        value = aim.get(READINGS[quantity], low if direction > 0 else high)
        value = min(max(value, low), high)
        allowed = unit.range(SETPOINTS[quantity])
        command[SETPOINTS[quantity]] = min(max(value, allowed.low), allowed.high)
    return command


def allow_for_differentials(units: list["Equipment"], commands: Commands, zone_state: State) -> None:
    """So far the set points are the mean temperatures that are wanted."""
    for unit in units:
        if offset_k := mean_offset_k(unit, zone_state):
            commands[unit.name]["setpoint_c"] -= offset_k


def keep_apart(units: list["Equipment"], commands: Commands, running: set[str]) -> None:
    """Leave a dead band between opposed controllers.

    Cooling or drying that the plan runs keeps its set point, and its idle opposite steps back. Otherwise it gives way.
    """
    for quantity, dead_band in DEAD_BAND.items():
        key = SETPOINTS[quantity]
        raising = [unit for unit in units if (quantity, 1) in unit.pushes() and key in commands[unit.name]]
        lowering = [unit for unit in units if (quantity, -1) in unit.pushes() and key in commands[unit.name]]
        for up, down in itertools.product(raising, lowering):
            lower, upper = commands[up.name], commands[down.name]
            if down.side is None:  # a vent, which responds slowly
                upper[key] = max(upper[key], lower[key] + 2 * dead_band)
            elif down.name in running and up.name not in running:
                lower[key] = min(lower[key], upper[key] - dead_band)
            else:
                upper[key] = max(upper[key], lower[key] + dead_band)
