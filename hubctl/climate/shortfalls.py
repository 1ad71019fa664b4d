"""The goals that a zone missed, and in plain words why."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hubctl.climate.bands import CO2, HUMIDITY, PLAY, READINGS, TEMP, Band
from hubctl.climate.roster import equipment_of
from hubctl.climate.space import Space
from hubctl.climate.thermal import Pipes
from hubctl.core.hub import CLOSED_BY_HUB
from hubctl.core.trace import Trace, Violation
from hubctl.devices.shiftable import QUOTA_PLAY_H

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment

LIGHT_PLAY_MOL = 0.1
_FULL = 0.98
_UNITS = ("K", "points", "ppm")
_SHOWN_UNITS = ("°C", "%", "ppm")
_WORDS = {  # by quantity and the direction that would help
    (TEMP, 1): ("too cold", "heat it"),
    (TEMP, -1): ("too warm", "cool it"),
    (HUMIDITY, 1): ("too dry", "add water"),
    (HUMIDITY, -1): ("too humid", "dry it"),
    (CO2, 1): ("short of CO2", "add CO2"),
    (CO2, -1): ("over its CO2 limit", "let CO2 out"),
}


def shortfalls(zone: Space, trace: Trace) -> Iterator[Violation]:
    for quantity in zone.tracked:
        for direction in (1, -1):
            yield from _out_of_band(zone, trace, quantity, direction)
    for day in trace.days():
        yield from _daily(zone, trace, day)


def _out_of_band(zone: Space, trace: Trace, quantity: int, direction: int) -> Iterator[Violation]:
    key = Band._fields[2 * quantity + (direction < 0)]
    if key not in zone.shown:
        return
    values, limits = trace.column(zone.name, READINGS[quantity]), trace.column(zone.name, key)
    miss = direction * (limits - values)
    for spell in trace.spells(miss > PLAY[quantity]):
        worst, digits = spell.start + int(miss[spell].argmax()), int(quantity == TEMP)
        goal = key
        if quantity == HUMIDITY and not zone.schedule.sets(key):
            goal = "vpd_max_kpa" if direction > 0 else "vpd_min_kpa"
        message = (
            f"is {_WORDS[quantity, direction][0]} from {trace.when(spell.start)} to {trace.when(spell.stop)}, "
            f"at worst {values[worst]:.{digits}f} {_SHOWN_UNITS[quantity]} against {limits[worst]:.{digits}f}: "
        )
        started = direction * (limits[0] - trace.before[0][zone.name].get(READINGS[quantity], limits[0]))
        if spell.start == 0 and started > PLAY[quantity]:
            message += "it started out of band; "
        message += _cause(zone, trace, worst, (quantity, direction))
        start = int(trace.grid.starts[spell.start])
        yield Violation(zone.name, start, goal, float(miss[worst]), _UNITS[quantity], message)


def _cause(zone: Space, trace: Trace, index: int, need: tuple[int, int]) -> str:
    def read(quantity: float | str) -> float:
        return float(trace.forecast[quantity][index])

    units = equipment_of(trace.site, zone.name)
    helpers = [unit for unit in units if need in unit.pushes() or (need == (CO2, -1) and (TEMP, -1) in unit.holds[:-1])]
    states: dict[str, list[str]] = {}
    for unit in helpers:
        shut = not unit.permitted(zone, read)
        states.setdefault("locked out by frost" if shut else _doing(unit, trace, index, need), []).append(unit.name)
    causes = [
        f"{' and '.join(names)} {'are' if names[1:] or names[0].endswith('s') else 'is'} {what}"
        for what, names in states.items()
    ]
    held = (unit.name for unit in units if unit not in helpers and unit.name in trace.holds)
    if forced := [name for name in held if trace.grid.starts[index] < trace.holds[name].until]:
        causes = [f"an override holds {' and '.join(forced)}"]
    if zone.name in trace.holds and trace.grid.starts[index] < trace.holds[zone.name].until:
        causes = ["an override sets its temperature"]
    weather = f"{read(zone.outdoor_temp_c):.0f} °C"
    if need[0] == HUMIDITY:
        weather += f" and {read(zone.outdoor_rh_pct):.0f} %"
    if need != (TEMP, 1) and read(zone.irradiance_w_m2) > 50:
        weather += f" with {read(zone.irradiance_w_m2):.0f} W/m² of sun"
    return f"{', '.join(causes) or f'nothing in it can {_WORDS[need][1]}'} (outdoors {weather})"


def _doing(unit: "Equipment", trace: Trace, index: int, need: tuple[int, int]) -> str:
    after = trace.after[index]
    level, zone = after[unit.name]["level"], trace.site.devices[unit.zone]
    if level >= _FULL:
        return "at full output"
    if isinstance(unit, Pipes) and level >= _FULL * unit.most_level(trace.before[index], after):
        return f"giving all that the charge of {unit.store} allows"
    assert isinstance(zone, Space)
    effect = unit.effect(zone, lambda quantity: float(trace.forecast[quantity][index]))
    only_now = np.arange(len(trace.grid)) == index
    if obstacle := trace.obstacle(unit, only_now, effect.electric_kw * (1 - level)):
        return f"held back, as {obstacle}"
    for balance in dict(effect.draws).keys() & set(CLOSED_BY_HUB):
        plant = [name for name, device in trace.site.devices.items() if getattr(device, "balance", "") == balance]
        plant = [name for name in plant if "output_kw" in after[name]]
        if all(after[name]["level"] >= _FULL for name in plant):
            return f"getting all that {' and '.join(plant) or 'the plant'} can give"
    if unit.side is None and need[0] != CO2:
        return "no help, as more outdoor air would not mend it" if need[0] == TEMP else "no further help"
    if unit.control == "on_off":
        return "kept off by whole steps or minimum times"
    return "held back, as temperature comes first" if need[0] != TEMP else "held back for another goal"


def _daily(zone: Space, trace: Trace, day: slice) -> Iterator[Violation]:
    state, date = trace.after[day.stop - 1][zone.name], trace.when(day.start, "%Y-%m-%d")

    def missed(goal: str, amount: float, unit: str, message: str) -> Violation:
        return Violation(zone.name, int(trace.grid.starts[day.start]), goal, amount, unit, message)

    def cause(direction: int) -> str:
        temps = direction * trace.column(zone.name, "temp_c")[day]
        return _cause(zone, trace, day.start + int(temps.argmin()), (TEMP, direction))

    if zone.dli_mol_m2 and (short := zone.dli_mol_m2 - state["light_mol_m2"]) > LIGHT_PLAY_MOL:
        message = f"gets {state['light_mol_m2']:.1f} of {zone.dli_mol_m2:g} mol/m² of light on {date}: "
        yield missed("dli_mol_m2", short, "mol/m2", message + _light_cause(zone, trace, day))
    if zone.warm_hours_per_day is not None and (over := state["warm_h"] - zone.warm_hours_per_day) > QUOTA_PLAY_H:
        message = f"is above {zone.warm_above_c:g} °C for {state['warm_h']:.3g} h on {date}: {cause(-1)}"
        yield missed("warm_hours_per_day", over, "h", message)
    today = int(trace.grid.day[day.start])
    if zone.has_mean and zone.mean_block(today + 1) > zone.mean_block(today):
        for key, direction in (("mean_temp_min_c", 1), ("mean_temp_max_c", -1)):
            limit, mean = getattr(zone, key), state["mean_temp_c"]
            if limit is not None and (miss := direction * (limit - mean)) > PLAY[TEMP]:
                message = f"has a mean of {mean:.1f} °C against {limit:g} up to the end of {date}: {cause(direction)}"
                yield missed(key, miss, "K", message)


def _light_cause(zone: Space, trace: Trace, day: slice) -> str:
    lamps = [unit for unit in equipment_of(trace.site, zone.name) if hasattr(unit, "ppfd_umol_m2_s")]
    for lamp in lamps:
        idle = (trace.column(lamp.name, "level") < _FULL) & (trace.grid.day == trace.grid.day[day.start])
        if obstacle := trace.obstacle(lamp, idle, getattr(lamp, "power_kw", 0.0)):
            return f"{lamp.name} is held back, as {obstacle}"
    if not lamps:
        return "it has no lamps to add to the sun"
    return f"the hours, rules and heat of {' and '.join(lamp.name for lamp in lamps)} allow no more"
