import pytest

from tests.sites import plan, write_profile


def test_the_dosers_run_with_the_pump(tmp_path):
    """3,600 kg lifted 10 m at half efficiency is 0.1962 kWh; the dosers add 0.3 kW for two half hours."""
    pump = {"kind": "irrigation", "runs_per_day": 2, "run_time": "30min", "dosing_kw": 0.3}
    pump |= {"water_kg_per_day": 3600, "head_m": 10, "efficiency": 0.5}
    made = plan(write_profile(tmp_path, {"pump": pump}, {"price": [0.3] * 22 + [0.1] * 2}))
    assert made.trace.totals["cost"] == pytest.approx(0.1 * (0.1962 + 0.3))
    assert made.answer.reached[-1] == pytest.approx(made.trace.totals["cost"], abs=1e-4)
    assert made.request.baseline.totals["import_kwh"] == pytest.approx(0.1962 + 0.3)
