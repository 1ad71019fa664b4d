"""Everything in a study that varies, as whole local days of 24 clock hours."""

from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from hubctl.clock import DAY, HOUR, local, midnight
from hubctl.devices.sun import on_plane
from hubctl.errors import InputError
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.studies.design.made_up import MadeUpDemand
from hubctl.studies.design.study import Demand, Study

SOLAR_YIELD = "solar_kw_per_kw"
MADE_UP_YEAR = 2025  # fixed, so that a study without files always gives the same answer
LONGEST = 3 * 366 * DAY
FEWEST_HOURS = 20  # a day with fewer is left out; in the others the gaps are bridged


@dataclass(frozen=True)
class History:
    dates: list[date]
    values: dict[str, Floats]  # by the study's dotted key; a row for each date
    notes: list[str]


def demand_key(site: str, carrier: str) -> str:
    return f"sites.{site}.{carrier}_kw"


def year_span(zone: ZoneInfo) -> tuple[int, int]:
    first, last = (int(datetime(MADE_UP_YEAR + more, 1, 1, tzinfo=zone).timestamp()) for more in (0, 1))
    return first, last


def read_history(study: Study) -> History:
    quantities = list(study.quantities())
    units = {value: unit for _, unit, value in quantities if isinstance(value, str)}
    catalog = Catalog(
        study.series,
        folder=study.path.parent,
        zone=study.about.timezone,
        currency=study.currency,
        location=study.about.location,
        wanted_units=units,
    )
    grid = _common_hours(study, catalog, list(units))
    hourly = {key: _sampled(study, catalog, grid, key, value) for key, _, value in quantities}
    if study.equipment.solar:
        hourly[SOLAR_YIELD] = _solar_yield(study, grid, hourly.pop("equipment.solar.irradiance_w_m2"))
    by_day = {key: _by_clock_hour(grid, values) for key, values in hourly.items()}
    kept = np.all([np.isfinite(days).sum(axis=1) >= FEWEST_HOURS for days in by_day.values()], axis=0)
    if not kept.any():
        raise InputError(f"{study.path}: no day has {FEWEST_HOURS} hours of data in every series; give a year")
    notes = [f"series.{name}: {warning}" for name in units for warning in catalog.warnings(name)]
    if left_out := int((~kept[1:-1]).sum()):
        notes.append(f"{left_out} days with under {FEWEST_HOURS} hours of data are left out")
    if kept.sum() < 350:
        notes.append(f"only {kept.sum()} days of data stand for the whole year")
    dates = [date.fromordinal(day) for day in np.unique(grid.day)[kept].tolist()]
    return History(dates, {key: _bridged(days[kept]) for key, days in by_day.items()}, notes)


def _common_hours(study: Study, catalog: Catalog, names: list[str]) -> TimeGrid:
    """The time that all files cover, or the last three years of it."""
    zone = study.about.timezone
    spans = {name: span for name in names if (span := catalog.span(name))}
    first, last = year_span(zone)
    if spans:
        first, last = max(span[0] for span in spans.values()), min(span[1] for span in spans.values())
    if last <= first:
        covered = "; ".join(f"{n} {local(a, zone)} to {local(b, zone)}" for n, (a, b) in spans.items())
        raise InputError(
            f"{study.path}: the series share no time ({covered}); set typical_year = true on those that may "
            "stand for any year"
        )
    return TimeGrid.between(midnight(max(first, last - LONGEST), zone), midnight(last - 1, zone, 1), zone, HOUR)


def _sampled(study: Study, catalog: Catalog, grid: TimeGrid, key: str, value: Demand) -> Floats:
    """NaN where a file has no data."""
    if isinstance(value, MadeUpDemand):
        return value.sample(key.rpartition(".")[2].removesuffix("_kw"), grid, study.about.location)
    if not isinstance(value, str):
        return np.take(np.broadcast_to(np.asarray(value, float), 24), grid.clock_hour.astype(int))
    if catalog.span(value) is None:
        values = catalog.sample(value, grid.edges)[0]
    else:
        means, seconds = catalog.series(value).curve().mean(grid.starts, grid.ends)
        values = np.where(seconds > 0, means, np.nan)
    if key.endswith(("heat_kw", "cooling_kw")) and (values < 0).any():
        when = local(grid.starts[np.argmax(values < 0)], grid.zone)
        raise InputError(f"{study.path}: {key}: series {value!r} is negative at {when}; a demand cannot be")
    return values


def _solar_yield(study: Study, grid: TimeGrid, horizontal: Floats) -> Floats:
    solar, location = study.equipment.solar, study.about.location
    assert solar
    irradiance = np.maximum(horizontal, 0)
    if location and solar.tilt_deg:
        azimuth = 180.0 * (location[0] >= 0) if solar.azimuth_deg is None else solar.azimuth_deg
        irradiance = on_plane(grid, irradiance, location, solar.tilt_deg, azimuth)
    return np.minimum(solar.performance_ratio * irradiance / 1000, 1)


def _by_clock_hour(grid: TimeGrid, values: Floats) -> Floats:
    """The hour that autumn repeats is averaged, and the one that spring skips is NaN."""
    known, slots = np.isfinite(values), (int(grid.day_index[-1]) + 1) * 24
    slot = (grid.day_index * 24 + grid.clock_hour.astype(int))[known]
    counts = np.bincount(slot, minlength=slots)
    return (np.bincount(slot, values[known], slots) / np.where(counts, counts, np.nan)).reshape(-1, 24)


def _bridged(days: Floats) -> Floats:
    values = days.ravel()
    known = np.flatnonzero(np.isfinite(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known])).reshape(days.shape)
