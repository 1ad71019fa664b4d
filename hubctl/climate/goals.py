"""A zone's goals beyond its bands on temperature and CO2, and the rule on opposed equipment."""

import numpy as np

from hubctl.climate.balances import AirModel
from hubctl.climate.bands import HUMIDITY, OPEN, TEMP, WORTH
from hubctl.climate.moist_air import AIR_KWH_PER_T_K
from hubctl.climate.space import MOL_PER_UMOL_HOUR, end_minute
from hubctl.clock import HOUR
from hubctl.core.hub import Rank
from hubctl.milp.expression import Expr, Floats, total

LIGHT_WORTH = 0.3  # of a mol/m², against 1 K·h out of band
MEAN_WORTH = 0.3  # of 1 K·h on the mean: no limit of the moment is broken to mend it
SQUARE_KNOTS_K = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)  # the last chord runs on for ever
SLOW_H = 6.0  # a zone with a longer time constant can borrow from beyond the horizon


def add_goals(air: AirModel) -> None:
    zone = air.zone
    if zone.tracks_water:
        _humidity(air)
    if zone.has_mean:
        _mean(air)
    if zone.warm_above_c is not None:
        _warm_time(air, zone.warm_above_c)
    if zone.counts_light:
        _light(air)
    if air.hub.site.plan.minimizes("comfort"):
        _comfort(air)
    _final_temperature(air)
    if not air.hub.relaxed:
        _opposed(air)


def _humidity(air: AirModel) -> None:
    band, water = air.band, air.water.value
    weight = WORTH[HUMIDITY] * air.pct_per_g_kg * air.hub.hours
    for key, sign, vapour_kpa in (
        ("rh_min_pct", -1, lambda saturation: saturation * band.rh_min_pct / 100),
        ("rh_max_pct", 1, lambda saturation: saturation * band.rh_max_pct / 100),
        ("vpd_min_kpa", 1, lambda saturation: saturation - band.vpd_min_kpa),
        ("vpd_max_kpa", -1, lambda saturation: saturation - np.minimum(band.vpd_max_kpa, 10)),
    ):
        if (binding := getattr(band, key) != getattr(OPEN, key)).any():
            limit = air.water_at(vapour_kpa)[sign > 0]
            air.hub.goal(air.zone, key, (sign * (water - limit) <= 0).where(binding), weight=weight[binding])


def _mean(air: AirModel) -> None:
    """Degree-hours per block of days, with those that are already past."""
    hub, zone, state = air.hub, air.zone, air.state
    blocks = zone.mean_block(hub.grid.day)
    past_h = np.zeros(blocks.max() - blocks[0] + 1)
    past_h[0] = state["mean_h"] if state.get("mean_block", -1) >= blocks[0] else 0.0
    index = (blocks - blocks[0]).clip(0)
    degree_h = (hub.hours * air.mean_temp.value).sum_by(index) + past_h * state.get("mean_temp_c", 0.0)
    hours = np.bincount(index, hub.hours) + past_h
    if zone.mean_temp_min_c is not None:
        hub.goal(zone, "mean_temp_min_c", degree_h >= zone.mean_temp_min_c * hours, weight=MEAN_WORTH)
    if zone.mean_temp_max_c is not None:
        hub.goal(zone, "mean_temp_max_c", degree_h <= zone.mean_temp_max_c * hours, weight=MEAN_WORTH)


def _left_today(air: AirModel, allowance: float, counter: str) -> Floats:
    left = np.full(air.hub.grid.day_index[-1] + 1, allowance)
    left[0] -= air.state.get(counter, 0.0)
    return left


def _warm_time(air: AirModel, warm_c: float) -> None:
    """An hour of the clock counts as warm if any instant of it is; finer choices only slow the search."""
    hub, zone, temp = air.hub, air.zone, air.temp.value
    hour = np.cumsum(np.diff(hub.grid.wall[:-1] // HOUR, prepend=-1) != 0) - 1
    warm = hub.binary(zone, "warm", int(hour[-1]) + 1, stage=np.unique(hour, return_index=True)[1])[hour]
    room_k = np.maximum(air.band.temp_max_c - warm_c, 0)
    hub.model.restrict(warm[0], lower=air.state["temp_c"] > warm_c + 0.05)
    hub.goal(zone, "warm_at_end", temp <= warm_c + room_k * warm, weight=hub.hours)
    if hub.steps > 1:
        hub.goal(zone, "warm_at_start", temp[:-1] <= warm_c + room_k[:-1] * warm[1:], weight=hub.hours[1:])
    left = _left_today(air, zone.warm_hours_per_day or 0.0, "warm_h").clip(0)
    hub.goal(zone, "warm_hours_per_day", (hub.hours * warm).sum_by(hub.grid.day_index) <= left, weight=10)
    hub.command(zone, "warm", warm)


def _light(air: AirModel) -> None:
    hub, zone = air.hub, air.zone
    light = (air.ppfd * hub.hours * MOL_PER_UMOL_HOUR).sum_by(hub.grid.day_index)
    if zone.dli_mol_m2:
        whole_days = np.bincount(hub.grid.day_index, hub.grid.ends_day) > 0
        owed = _left_today(air, zone.dli_mol_m2, "light_mol_m2")
        hub.goal(zone, "dli_mol_m2", (light >= owed).where(whole_days), weight=LIGHT_WORTH)
    if zone.dli_max_mol_m2:
        room = np.maximum(_left_today(air, zone.dli_max_mol_m2, "light_mol_m2"), hub.model.range(light)[0])
        hub.goal(zone, "dli_max_mol_m2", light <= room, weight=LIGHT_WORTH)


def _comfort(air: AirModel) -> None:
    hub, zone = air.hub, air.zone
    setpoint = zone.setpoint_by_minute[end_minute(hub.grid) - 1]
    if (given := ~np.isnan(setpoint)).any():
        away = hub.model.soften(hub.label(zone, "setpoint"), air.temp.value[given] == setpoint[given])
        hub.add("comfort", hub.hours[given] * (_squared(air, away) if zone.comfort_squared else away))


def _squared(air: AirModel, away: Expr) -> Expr:
    """Along the chords of the square. They get steeper, so a minimum fills them in order."""
    starts, ends = SQUARE_KNOTS_K[:-1], SQUARE_KNOTS_K[1:]
    widths = [*np.subtract(ends, starts)[:-1], np.inf]
    pieces = [air.hub.variable(air.zone, f"away_{n}", upper=width, size=len(away)) for n, width in enumerate(widths)]
    air.hub.require(air.zone, "away", total(pieces) == away)
    return total((start + end) * piece for start, end, piece in zip(starts, ends, pieces, strict=True))


def _final_temperature(air: AirModel) -> None:
    """A slow zone ends where the thermostat would hold it, so that its stored heat is not counted as a saving."""
    hub, zone = air.hub, air.zone
    conductance = zone.envelope_kw_per_k + zone.soil_kw_per_k + zone.leakage_t_h * AIR_KWH_PER_T_K
    if zone.capacity_kwh_per_k < SLOW_H * conductance or zone.name in hub.holds:
        return
    low, high = zone.thermostat_by_minute[end_minute(hub.grid, -1), :2]
    sides = {unit.side for unit in air.units}
    if (TEMP, 1) in sides and np.isfinite(low):
        hub.goal(zone, "ends_warm", air.temp.value[-1] >= low, Rank.RESERVE)
    if (TEMP, -1) in sides and np.isfinite(high):
        hub.goal(zone, "ends_cool", air.temp.value[-1] <= high, Rank.RESERVE)


def _opposed(air: AirModel) -> None:
    for quantity, name in ((TEMP, "heating"), (HUMIDITY, "wetting")):
        raising, lowering = (
            [level for unit, (level, _) in zip(air.units, air.running, strict=True) if unit.side == (quantity, way)]
            for way in (1, -1)
        )
        if raising and lowering:
            air.hub.either(air.zone, name, total(raising), total(lowering))
