from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hubctl.devices.sun import on_plane, sun_direction
from hubctl.series.timegrid import TimeGrid
from tests.sites import at, plan, write_profile


@pytest.mark.parametrize(("place", "tilt", "azimuth"), [((52, 5), 35, 180), ((-34, 151), 25, 0), ((40, -105), 60, 100)])
def test_sun_and_plane_agree_with_pvlib(place, tilt, azimuth):
    import pandas as pd
    import pvlib

    grid = TimeGrid(at("2026-01-01") + np.arange(0, 365 * 86400, 1200), ZoneInfo("UTC"), 1200)
    middles = (grid.starts + 600).astype(float)
    times = pd.to_datetime(middles, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(times, *place)
    elevation = np.degrees(np.arcsin(sun_direction(middles, *place)[2]))
    assert np.abs(elevation - sun.elevation).max() < 0.05

    horizontal = (
        1000 * np.maximum(np.sin(np.radians(elevation)), 0) * np.random.default_rng(0).uniform(0.2, 1, len(grid))
    )
    split = pvlib.irradiance.erbs(horizontal, sun.zenith, times)
    theirs = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.zenith, sun.azimuth, split["dni"], horizontal, split["dhi"], albedo=0.2
    )["poa_global"].to_numpy()
    ours = on_plane(grid, horizontal, place, tilt, azimuth)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.005)
    assert np.abs(ours - theirs)[elevation > 10].max() < 15


def test_flat_panels_and_a_small_inverter(tmp_path):
    roof = {
        "kind": "solar",
        "irradiance_w_m2": "sun",
        "peak_kw": 10,
        "performance_ratio": 0.8,
        "inverter_kw": 6,
    }
    trace = plan(write_profile(tmp_path, {"roof": roof}, {"sun": [0] * 11 + [500, 1000] + [0] * 11})).trace
    assert list(trace.column("roof", "power_kw")[10:13]) == [0, -4, -6]


def test_the_baseline_curtails_to_the_export_limit_too(tmp_path):
    roof = {"kind": "solar", "output_kw": 9, "curtailable": True}
    made = plan(write_profile(tmp_path, {"roof": roof}, grid={"export_price": 0.1, "export_limit_kw": 4}))
    assert made.trace.totals["export_kwh"] == made.request.baseline.totals["export_kwh"] == pytest.approx(96)
