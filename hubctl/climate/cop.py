"""How a compressor's efficiency follows the weather: in inverse proportion to its lift, as Carnot's does."""

from typing import Any

HEATING_RATED_AT_C = 7.0
COOLING_RATED_AT_C = 32.0
_EXCHANGERS_K = 15.0  # the refrigerant's lift exceeds that of the air or water by this
_LEAST_LIFT_K = 10.0  # an expansion valve needs a pressure difference however mild the weather


def _at_least(value: Any, least: float) -> Any:
    return (value + least + abs(value - least)) / 2  # for numbers and arrays alike


def _scaled(cop: float, rated_lift_k: float, lift_k: Any) -> Any:
    rated, actual = (_at_least(lift, _LEAST_LIFT_K) + _EXCHANGERS_K for lift in (rated_lift_k, lift_k))
    return cop * rated / actual


def heating_cop(rated: float, supply_c: float, outdoor_c: Any) -> Any:
    return _at_least(_scaled(rated, supply_c - HEATING_RATED_AT_C, supply_c - outdoor_c), 1.0)


def cooling_cop(rated: float, supply_c: float, outdoor_c: Any) -> Any:
    return _scaled(rated, COOLING_RATED_AT_C - supply_c, outdoor_c - supply_c)
