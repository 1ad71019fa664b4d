"""Which days kept their goals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hubctl.climate.space import Space
from hubctl.clock import HOUR, midnight
from hubctl.core.device import Device
from hubctl.devices.grow_light import MOL_PER_UMOL_HOUR, GrowLight
from hubctl.review.history import History, Incident
from hubctl.review.timers import lit_hours
from hubctl.series.timegrid import Floats, Mask

SHORT_BY_H = 0.1  # more than one cycle of five minutes
SHORT_SHARE = 0.02
OUTSIDE_H = 0.5  # in a day, over all zones


class Light(NamedTuple):
    unit: str
    delivered: Floats  # on each day
    wanted: Floats
    short: Mask


def whole_days(history: History) -> Mask:
    """The days that are accounted for from midnight to midnight."""
    zone, starts = history.grid.zone, history.grid.starts[history.day_firsts].tolist()
    lengths = np.array([midnight(start, zone, 1) - midnight(start, zone) for start in starts]) / HOUR
    whole: Mask = history.daily(history.amounts("hours")) >= lengths - SHORT_BY_H
    return whole


def daily_light(history: History) -> dict[str, Light]:
    """Each day is held against the profile that was in force as it ended."""
    whole, lights = whole_days(history), dict[str, Light]()
    day_ends = np.append(history.grid.starts[history.day_firsts[1:]], history.grid.ends[-1])
    for since, site in history.sites:
        days = day_ends > since
        for light in lights.values():
            light.wanted[days], light.short[days] = np.nan, False
        for name, device in site.devices.items():
            if (found := _light_of(history, device)) is None:
                continue
            if name not in lights or lights[name].unit != found.unit:
                unknown = np.full(len(days), np.nan)
                lights[name] = Light(found.unit, unknown, unknown.copy(), np.zeros(len(days), bool))
            lights[name].delivered[days], lights[name].wanted[days] = (
                found.delivered[days],
                found.wanted[days],
            )
            lights[name].short[days] = (found.short & whole)[days]
    return lights


def _light_of(history: History, device: Device) -> Light | None:
    every_day = np.ones(len(history.days))
    if isinstance(device, Space) and device.dli_mol_m2 and (key := (device.name, "light_mol_m2")) in history.extremes:
        given = np.fmax.reduceat(history.extremes[key][1], history.day_firsts)
        return Light("mol/m²", given, device.dli_mol_m2 * every_day, given < device.dli_mol_m2 * (1 - SHORT_SHARE))
    if not isinstance(device, GrowLight):
        return None
    unit, per_hour, given = "h", 1.0, history.daily(history.amounts("on_h", device.name))
    if device.dimmable:
        unit, given = (
            "h at full power",
            history.daily(history.amounts("drawn_kwh", device.name)) / device.power_kw,
        )
    if device.dli_mol_m2 and device.ppfd_umol_m2_s:
        unit, per_hour = "mol/m²", device.ppfd_umol_m2_s * MOL_PER_UMOL_HOUR
    wanted = device.dose_h or lit_hours(device)
    short = given < np.minimum(wanted, history.daily(history.grid.hours)) - SHORT_BY_H
    return Light(unit, given * per_hour, wanted * per_hour * every_day, short)


def misses(history: History, lights: dict[str, Light]) -> Iterator[Incident]:
    """Goals that plans could not keep and, in a log, what was in fact missed."""
    yield from (incident for incident in history.incidents if incident.kind == "goal")
    if history.origin != "log":
        return
    starts = history.grid.starts[history.day_firsts].tolist()
    for name, light in lights.items():
        for day in np.flatnonzero(light.short).tolist():
            message = f"{name}: {light.delivered[day]:.3g} of {light.wanted[day]:.3g} {light.unit} of light on this day"
            yield Incident(starts[day], starts[day], "goal", message)
    outside_h = history.daily(history.amounts("out_of_band_h"))
    for day in np.flatnonzero(outside_h > OUTSIDE_H).tolist():
        message = f"The climate was outside its limits for {outside_h[day]:.1f} h on this day"
        yield Incident(starts[day], starts[day], "goal", message)


def days_missed(history: History, lights: dict[str, Light]) -> int:
    grid, missed = history.grid, np.zeros(len(history.days), bool)
    for start, end, _, _ in misses(history, lights):
        last = grid.ends[-1] if end is None else max(start, end - 1)
        first_day, last_day = grid.day_index[np.clip([grid.index(start), grid.index(last)], 0, len(grid) - 1)]
        missed[first_day : last_day + 1] = True
    return int(missed.sum())
