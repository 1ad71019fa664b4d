"""Where the sun stands, and how much of it reaches a tilted plane."""

import numpy as np

from hubctl.series.timegrid import Floats, TimeGrid

SOLAR_CONSTANT = 1361.0
GROUND_ALBEDO = 0.2
_SAMPLES = 6  # per step, so that the hour of sunrise is not judged by its middle alone


def sun_direction(instants: Floats, latitude: float, longitude: float) -> tuple[Floats, Floats, Floats]:
    """The unit vector to the sun as (east, north, up), by the Astronomical Almanac's short formulas."""
    days = instants / 86400 - 10957.5  # since noon on 1 January 2000
    anomaly = np.radians(357.529 + 0.98560028 * days)
    ecliptic = np.radians(280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity, north = np.radians(23.437), np.radians(latitude)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + longitude) - ascension
    towards_equator = np.cos(declination) * np.cos(hour_angle)
    return (
        -np.cos(declination) * np.sin(hour_angle),
        np.cos(north) * np.sin(declination) - np.sin(north) * towards_equator,
        np.sin(north) * np.sin(declination) + np.cos(north) * towards_equator,
    )


def on_plane(grid: TimeGrid, horizontal: Floats, location: tuple[float, float], tilt: float, azimuth: float) -> Floats:
    """Irradiance on a plane from the global horizontal: split after Erbs et al. (1982), under an even sky."""
    instants = grid.starts[:, None] + np.diff(grid.edges)[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    east, north, up = sun_direction(instants, *location)
    tilt, azimuth = np.radians(tilt), np.radians(azimuth)
    facing = np.sin(tilt) * (east * np.sin(azimuth) + north * np.cos(azimuth)) + np.cos(tilt) * up
    height = np.maximum(up, 0).mean(axis=1)
    nearness = 1 + 0.033 * np.cos(2 * np.pi * (grid.starts / 86400 - 2) / 365.2422)
    clearness = horizontal / (SOLAR_CONSTANT * nearness * np.maximum(height, 0.065))
    diffuse = np.select(
        [height < 0.05, clearness <= 0.22, clearness <= 0.8],
        [1.0, 1 - 0.09 * clearness, np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)],
        0.165,
    )
    beam_gain = (np.maximum(facing, 0) * (up > 0)).mean(axis=1) / np.maximum(height, 0.05)
    sky, ground = (1 + np.cos(tilt)) / 2, GROUND_ALBEDO * (1 - np.cos(tilt)) / 2
    plane: Floats = horizontal * ((1 - diffuse) * beam_gain + diffuse * sky + ground)
    return plane
