"""A thermostat's differential: it stops at its set point, and starts again this far from it.

The model knows only the mean of the air's swing, which is half a differential from the set point.
"""

import math
from typing import TYPE_CHECKING

from hubctl.climate.bands import TEMP
from hubctl.core.device import State

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment

LEAST_TURN_K = 0.3  # a smaller fall after a rise is noise
LARGEST_K = 5.0
LEAST_GAIN = 0.15
UNSEEN_TOP_K = 0.1  # readings a cycle apart mostly miss the very top of a swing
LOWER_COUNTS = 0.3  # and so a lower top says less than a higher one
FORGOTTEN_AFTER_H = 3.0  # without a swing; what was learnt then fades over as long again


def _key(unit: "Equipment", what: str) -> str:
    return f"{unit.name}.{what}"


def is_thermostat(unit: "Equipment") -> bool:
    return unit.control == "setpoint" and unit.side is not None and unit.side[0] == TEMP


def differential_k(unit: "Equipment", zone_state: State) -> float:
    """As stated, or else as learnt."""
    if not is_thermostat(unit):
        return 0.0
    stated: float | None = getattr(unit, "stated_differential_k", None)
    return zone_state.get(_key(unit, "differential_k"), 0.0) if stated is None else stated


def mean_offset_k(unit: "Equipment", zone_state: State) -> float:
    """From the set point to the mean of the air: up for a cooler, and down for a heater."""
    return -unit.side[1] * differential_k(unit, zone_state) / 2 if unit.side else 0.0


def learn(unit: "Equipment", zone_state: State, setpoint_c: float, temp_c: float, hours: float) -> State:
    """Follow the turning points of the air's swing. A defrost gives a wild one, so none can move it far."""
    assert unit.side

    def known(what: str, default: float = 0.0) -> float:
        return zone_state.get(_key(unit, what), default)

    away_k = -unit.side[1] * (temp_c - setpoint_c)  # towards where it starts
    extreme_k, is_leaving = known("extreme_k", away_k), bool(known("leaving"))  # since it last turned
    learnt_k, swings, since_swing_h = known("differential_k"), known("swings"), known("since_swing_h") + hours
    if known("setpoint_c", math.inf) != setpoint_c:
        extreme_k, is_leaving = away_k, False
    has_turned = (extreme_k - away_k if is_leaving else away_k - extreme_k) > LEAST_TURN_K
    if has_turned and is_leaving and extreme_k > 0:
        swings, since_swing_h = swings + 1, 0.0
        change_k = min(max(min(extreme_k + UNSEEN_TOP_K, LARGEST_K) - learnt_k, -1.0), 1.0)
        learnt_k += max(1 / swings, LEAST_GAIN) * change_k * (1.0 if change_k > 0 else LOWER_COUNTS)
    elif since_swing_h > FORGOTTEN_AFTER_H:
        swings, learnt_k = 0.0, learnt_k * math.exp(-hours / FORGOTTEN_AFTER_H)
    is_leaving = is_leaving != has_turned
    extreme_k = max(extreme_k, away_k) if is_leaving else min(extreme_k, away_k)
    found = {"extreme_k": extreme_k, "leaving": float(is_leaving), "setpoint_c": setpoint_c}
    found |= {"differential_k": learnt_k, "swings": swings, "since_swing_h": since_swing_h}
    return {_key(unit, what): value for what, value in found.items()}
