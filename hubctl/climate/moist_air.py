"""Properties of moist air. The functions take numbers or arrays; humidity is over water, as weather reports give it.

Air is counted in tonnes, so that a humidity ratio in g/kg times a mass is kg of water.
"""

import math
from typing import Any

import numpy as np

SEA_LEVEL_KPA = 101.325
AIR_T_PER_M3 = 1.2e-3
AIR_KWH_PER_T_K = 1.006 / 3.6
LATENT_KWH_PER_KG = 2450 / 3600
CO2_KG_PER_T_PPM = 44.01 / 28.966 * 1e-3
_WATER_PER_AIR_G_KG = 621.945  # the ratio of the molar masses
_COLDEST_C, _HOTTEST_C = -100.0, 90.0  # beyond these a zone is lost anyway, and the formulas must stay finite


def saturation_kpa(temp_c: Any) -> Any:
    """Buck's equation."""
    exp: Any = math.exp
    if isinstance(temp_c, np.ndarray):
        temp_c, exp = temp_c.clip(_COLDEST_C, _HOTTEST_C), np.exp
    elif not _COLDEST_C < temp_c < _HOTTEST_C:
        temp_c = _COLDEST_C if temp_c < 0 else _HOTTEST_C
    return 0.61121 * exp((18.678 - temp_c / 234.5) * temp_c / (257.14 + temp_c))


def ratio_g_kg(vapour_kpa: Any, pressure_kpa: float) -> Any:
    """Grams of water per kg of dry air."""
    return _WATER_PER_AIR_G_KG * vapour_kpa / (pressure_kpa - vapour_kpa)


def vapour_kpa(water_g_kg: Any, pressure_kpa: float) -> Any:
    return pressure_kpa * water_g_kg / (_WATER_PER_AIR_G_KG + water_g_kg)


def water_g_kg(temp_c: Any, rh_pct: Any, pressure_kpa: float) -> Any:
    return ratio_g_kg(saturation_kpa(temp_c) * rh_pct / 100, pressure_kpa)


def relative_humidity_pct(temp_c: Any, water_g_kg: Any, pressure_kpa: float) -> Any:
    return 100 * vapour_kpa(water_g_kg, pressure_kpa) / saturation_kpa(temp_c)


def deficit_kpa(temp_c: Any, rh_pct: Any) -> Any:
    return saturation_kpa(temp_c) * (1 - rh_pct / 100)


def kpa_per_g_kg(pressure_kpa: float) -> float:
    """The vapour pressure of one more g/kg in fairly dry air."""
    return pressure_kpa / _WATER_PER_AIR_G_KG
