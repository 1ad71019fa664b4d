"""How readings correct a zone: its state, what its model misses, and the margins inside its limits."""

import math
from typing import TYPE_CHECKING

from hubctl.climate import differential, model_error, moist_air
from hubctl.climate.bands import CO2, HUMIDITY, OPEN, READINGS, SETPOINTS, TEMP, Band
from hubctl.climate.roster import equipment_of
from hubctl.climate.space import Space
from hubctl.core.device import State
from hubctl.core.site import Site
from hubctl.core.step import Step

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment

FLOW_PER_UNIT = ("kw_per_k", "kg_h_per_g_kg", "kg_h_per_ppm")  # in a state: what would have moved its last step's end
LARGEST_SURPRISE = (2.0, 15.0, 200.0)  # more is an open door, not the model
AT_SETPOINT = (0.5, 3.0, 50.0)  # this near, a controller of its own is taken to be holding it
SWINGING_K = 0.5  # with a larger differential, a reading is a point of a swing
MEAN_OVER_H = 0.5


def is_feedback(key: str) -> bool:
    """Whether a state key holds what was learnt from readings, which the physics only carries along."""
    return "." in key or "_error_" in key or key.startswith("spread_")


def carried(state: State, hours: float) -> State:
    kept = {key: value for key, value in state.items() if is_feedback(key)}
    for quantity, key in enumerate(model_error.PRESENT):
        if key in kept:
            kept[key] = model_error.error_after(state, quantity, hours)
    return kept


def corrected(zone: Space, state: State, measured: State, last: Step) -> State:
    """`last` is the cycle that led to this state from one that was measured too."""
    units, found = equipment_of(last.site, zone.name), state | measured
    for unit in filter(differential.is_thermostat, units):
        setpoint_c = last.commands[unit.name].get("setpoint_c")
        if unit.setpoint_is_wired and setpoint_c is not None and "temp_c" in measured:
            found |= differential.learn(unit, state, setpoint_c, measured["temp_c"], last.hours)
    for quantity in zone.tracked:
        key = READINGS[quantity]
        if key not in measured or key not in last.measured.get(zone.name, {}):
            continue
        if quantity == TEMP and swing_k(last.site, zone, state) > SWINGING_K:
            found[key] = state[key] - math.expm1(-last.hours / MEAN_OVER_H) * (measured[key] - state[key])
            continue
        surprise = min(max(measured[key] - state[key], -LARGEST_SURPRISE[quantity]), LARGEST_SURPRISE[quantity])
        if errors_mislead(units) or any(_holds(unit, quantity, measured[key], state[key], last) for unit in units):
            found |= model_error.note_spread(state, quantity, surprise, last.hours)
        else:
            flow = _missing_flow(zone, quantity, state, surprise, found)
            found |= model_error.note_surprise(state, quantity, surprise, flow, last.hours)
    return found


def errors_mislead(units: list["Equipment"]) -> bool:
    """What the model misses under a screen is not what it misses once that opens.

    Heat that was cut back on such evidence lets the air fall by several K, unless a thermostat is there to catch it.
    """
    has_thermostat = any(differential.is_thermostat(unit) and unit.side == (TEMP, 1) for unit in units)
    return any(unit.is_screen for unit in units) and not has_thermostat


def _holds(unit: "Equipment", quantity: int, measured: float, modelled: float, last: Step) -> bool:
    """Whether a controller of its own hides the model's error, by giving whatever its set point takes."""
    setpoint = last.commands[unit.name].get(SETPOINTS[quantity])
    if setpoint is None:
        return False
    return min(abs(measured - setpoint), abs(modelled - setpoint)) <= AT_SETPOINT[quantity]


def _missing_flow(zone: Space, quantity: int, state: State, surprise: float, found: State) -> float:
    if quantity == HUMIDITY:  # a warmer reading explains a drier one, so compare the water itself
        modelled = moist_air.water_g_kg(state["temp_c"], state["rh_pct"], zone.pressure_kpa)
        surprise = moist_air.water_g_kg(found["temp_c"], state["rh_pct"] + surprise, zone.pressure_kpa) - modelled
    return surprise * state.get(FLOW_PER_UNIT[quantity], 0.0)


def swing_k(site: Site, zone: Space, state: State) -> float:
    """The largest differential of its thermostats."""
    return max((differential.differential_k(unit, state) for unit in equipment_of(site, zone.name)), default=0.0)


def with_margins(site: Site, zone: Space, state: State, limits: Band) -> Band:
    """Limits for the mean of the air, such that its swing and its surprises stay within these. Numbers or arrays."""
    swing = swing_k(site, zone, state)
    margin_k = swing / 2 if swing > SWINGING_K else max(swing / 2, model_error.margin(state, TEMP))
    margins = (margin_k, model_error.margin(state, HUMIDITY), model_error.margin(state, CO2))
    edges = list(limits)
    for quantity in zone.tracked:
        if margin := min(margins[quantity], 0.45 * zone.narrowest[quantity]):
            low, high = 2 * quantity, 2 * quantity + 1
            edges[low] = edges[low] + margin * (edges[low] != OPEN[low])
            edges[high] = edges[high] - margin * (edges[high] != OPEN[high])
    return Band(*edges)
