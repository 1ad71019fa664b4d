"""What a zone's model misses, as flows of heat, water and CO2 in its state. The tracker and the planner both add them.

Each has a present value, which follows the readings within the hour, and a usual one, to which it returns.
"""

import math
from typing import Any

from hubctl.climate.bands import CO2, HUMIDITY, TEMP
from hubctl.core.device import State

PRESENT = ("heat_error_kw", "water_error_kg_h", "co2_error_kg_h")  # by quantity, as are the next two
USUAL = ("usual_heat_error_kw", "usual_water_error_kg_h", "usual_co2_error_kg_h")
SPREAD = ("spread_k", "spread_pct", "spread_ppm")  # the root mean square by which readings miss one cycle's prediction
PRESENT_AFTER_H = 0.4
USUAL_AFTER_H = 4.0
RETURNS_IN_H = 2.0
SPREAD_OVER_H = 6.0
LARGEST_MARGIN = {TEMP: 0.5, HUMIDITY: 3.0, CO2: 30.0}


def error_after(state: State, quantity: int, hours: Any) -> Any:
    """The flow that is expected some hours from now. Takes a number or an array."""
    usual = state.get(USUAL[quantity], 0.0)
    return usual + (state.get(PRESENT[quantity], 0.0) - usual) * math.e ** (-hours / RETURNS_IN_H)


def note_surprise(state: State, quantity: int, surprise: float, flow: float, hours: float) -> State:
    """A reading missed the prediction by `surprise`, which this much more flow would have explained."""
    present = state.get(PRESENT[quantity], 0.0) + _gain(hours, PRESENT_AFTER_H) * flow
    usual = state.get(USUAL[quantity], 0.0)
    usual += _gain(hours, USUAL_AFTER_H) * (present - usual)
    return {PRESENT[quantity]: present, USUAL[quantity]: usual} | note_spread(state, quantity, surprise, hours)


def note_spread(state: State, quantity: int, surprise: float, hours: float) -> State:
    """The first hour's surprises count most, so that a poor model has its margin at once."""
    checked_h = min(state.get(f"{SPREAD[quantity]}_h", 0.0) + hours, SPREAD_OVER_H)
    weight = min(hours / checked_h, 1.0)
    spread = math.sqrt((1 - weight) * state.get(SPREAD[quantity], 0.0) ** 2 + weight * surprise**2)
    return {SPREAD[quantity]: spread, f"{SPREAD[quantity]}_h": checked_h}


def margin(state: State, quantity: int) -> float:
    """How far inside its limits a quantity is kept."""
    return min(state.get(SPREAD[quantity], 0.0), LARGEST_MARGIN[quantity])


def _gain(hours: float, time_constant_h: float) -> float:
    return -math.expm1(-hours / time_constant_h)
