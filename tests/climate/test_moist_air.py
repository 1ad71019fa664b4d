import numpy as np
import psychrolib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.climate import moist_air

psychrolib.SetUnitSystem(psychrolib.SI)


@given(st.floats(0.1, 50), st.floats(1, 100), st.floats(80, 105))
def test_matches_psychrolib(temp, rh, pressure):
    ratio = 1000 * psychrolib.GetHumRatioFromRelHum(temp, rh / 100, pressure * 1000)
    deficit = psychrolib.GetVaporPressureDeficit(temp, ratio / 1000, pressure * 1000) / 1000
    assert moist_air.saturation_kpa(temp) == pytest.approx(psychrolib.GetSatVapPres(temp) / 1000, rel=1e-3)
    assert moist_air.water_g_kg(temp, rh, pressure) == pytest.approx(ratio, rel=1e-3)
    assert moist_air.relative_humidity_pct(temp, ratio, pressure) == pytest.approx(rh, rel=1e-3)
    assert moist_air.deficit_kpa(temp, rh) == pytest.approx(deficit, rel=1e-3, abs=1e-9)


def test_below_freezing_humidity_is_over_water_not_ice():
    over_ice = psychrolib.GetSatVapPres(-10) / 1000
    assert moist_air.saturation_kpa(-10.0) / over_ice == pytest.approx(1.10, abs=0.005)


def test_arrays_agree_with_numbers_and_stay_finite_at_any_temperature():
    temps = np.array([-300.0, -20, 0, 25, 89, 500])
    ratios = moist_air.water_g_kg(temps, 100, 72)
    assert ratios == pytest.approx([moist_air.water_g_kg(temp, 100, 72) for temp in temps.tolist()])
    assert (np.diff(ratios) > 0).all()
