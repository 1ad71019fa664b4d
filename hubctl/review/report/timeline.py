"""The charts that follow the last days step by step."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hubctl.clock import local
from hubctl.core.device import Order
from hubctl.core.forecast import Forecast
from hubctl.devices.thermostat import Thermostat
from hubctl.review import html
from hubctl.review.history import History, Key
from hubctl.review.html import Html, Series, number
from hubctl.series.timegrid import Floats

MOST_STRIPS = 24
MOST_CHARTS = 12
MOST_FLOWS = 6
_COLORS = ("blue", "green", "purple", "orange", "teal", "red")


class Quantity(NamedTuple):
    title: str
    unit: str
    color: str
    low: str = ""  # the state keys of its band
    high: str = ""


_CLIMATE = {
    "temp_c": Quantity("temperature", "°C", "red", "temp_min_c", "temp_max_c"),
    "rh_pct": Quantity("humidity", "%", "blue", "rh_min_pct", "rh_max_pct"),
    "co2_ppm": Quantity("CO₂", "ppm", "purple", "co2_min_ppm", "co2_max_ppm"),
    "vpd_kpa": Quantity("vapour pressure deficit", "kPa", "teal"),
}
_CHARGE = Quantity("state of charge", "%", "green")


def _axis(history: History) -> html.Axis:
    return html.time_axis(history.detail.grid.edges, history.grid.zone)


def _source(history: History, key: Key) -> str:
    if history.origin != "log":
        return "Planned"
    return "Measured" if key in history.detail.measured else "Modelled"


def _powers(history: History) -> dict[str, Floats]:
    values = history.detail.values
    return {name: values[name, "power_kw"] for name in history.devices if (name, "power_kw") in values}


def _per_plan_step(history: History, power: Floats) -> Floats:
    """A relay that gives a share as on and off periods would otherwise fill a chart with spikes."""
    grid = history.detail.grid
    step = history.sites[-1][1].plan.step.seconds if history.sites else grid.step
    slots = np.cumsum(np.diff(grid.wall[:-1] // step, prepend=0) != 0) - 1
    known = np.isfinite(power)
    means: Floats = np.bincount(slots, np.nan_to_num(power)) / np.bincount(slots, known).clip(1)
    return np.where(known, means[slots], np.nan)


def is_source(power: Floats) -> bool:
    return bool((power < 0).any() and not (power > 0).any())


def _colors(powers: dict[str, Floats]) -> list[str]:
    """The same in every chart; the largest source is the sun's yellow."""
    source = next((name for name, power in powers.items() if is_source(power)), None)
    others = itertools.cycle(_COLORS)
    return ["yellow" if name == source else next(others) for name in powers]


def _first(keys: Sequence[Key], most: int = MOST_CHARTS) -> tuple[Sequence[Key], str]:
    return keys[:most], html.note(f"{len(keys) - most} more charts are left out.") if keys[most:] else ""


def devices(history: History) -> Iterator[Html]:
    detail, axis = history.detail, _axis(history)
    if not detail.values:
        yield html.note("The readings of these days are no longer in the log; the totals are.")
        return
    if detail.grid.edges[0] > history.grid.edges[0]:
        since = local(detail.grid.edges[0], history.grid.zone, "%a %d %b %Y")
        yield html.aside(f"The charts that go hour by hour show the end of the period, from {since}.")
    buy, sell = (detail.values.get(("grid", f"{way}_price"), np.zeros(1)) for way in ("import", "export"))
    prices = [Series("Import", buy, "step", "blue")]
    if np.nan_to_num(sell).any() and not np.allclose(buy, sell, equal_nan=True):
        prices.append(Series("Export", sell, "step", "teal", dashed=True))
    yield html.chart("Price", f"{history.currency}/kWh", axis, *prices, short=True)
    powers = _powers(history)
    shown = list(powers)[:MOST_STRIPS]
    known = [n for n in shown if {(n, "power_kw"), (n, "on"), (n, "produced_kw")} & detail.measured]
    note = f"Measured or read back: {', '.join(known)}; the others are modelled. " if known else "Modelled. "
    note += f"{len(powers) - len(shown)} smaller devices are left out." if len(powers) > len(shown) else ""
    rows = dict((f"{n} output", -powers[n]) if is_source(powers[n]) else (n, powers[n]) for n in shown)
    yield html.strips("Devices", "kW", axis, rows, note, _colors(powers))
    unpowered = [key for key in _having(history, ["level"]) if key[0] not in powers][:MOST_STRIPS]
    if levels := {key[0]: 100 * detail.values[key] for key in unpowered if (detail.values[key] > 0).any()}:
        yield html.strips("Equipment that uses no electricity", "%", axis, levels, "Of full output.")


def flows(history: History) -> Iterator[Html]:
    if (grid := history.detail.values.get(("grid", "power_kw"))) is None:
        return
    powers = {name: _per_plan_step(history, power) for name, power in _powers(history).items()}
    grid = _per_plan_step(history, grid)
    series = [Series(name, powers[name], "area", color) for name, color in zip(powers, _colors(powers), strict=True)]
    del series[MOST_FLOWS:]
    series.sort(
        key=lambda one: bool((powers[one.label] < 0).any() and (powers[one.label] > 0).any())
    )  # storage outermost
    rest = grid - sum(np.nan_to_num(powers[one.label]) for one in series)
    if np.nan_to_num(np.abs(rest)).mean() > 0.01 * np.nan_to_num(np.abs(grid)).mean():
        series.append(Series("other", rest, "area", "grey"))
    yield html.chart(
        "Electricity used and supplied",
        "kW",
        _axis(history),
        *series,
        Series(f"Grid ({_source(history, ('grid', 'power_kw')).lower()})", grid, "step", "ink"),
        note="Means over each plan step. Use is stacked upwards and own supply downwards.",
    )


def _state_chart(history: History, key: Key, quantity: Quantity) -> Html:
    detail, at_ends = history.detail, history.origin != "log"
    values, series, notes = detail.values[key], [], []
    low, high = (detail.values.get((key[0], edge), values * np.nan) for edge in (quantity.low, quantity.high))
    tank = history.sites[-1][1].devices.get(key[0]) if history.sites else None
    if isinstance(tank, Thermostat):
        low, high = tank.lowest_c(Forecast(detail.grid, {})), np.full(len(values), tank.temp_max_c)
    if np.isfinite(low).any() and np.isfinite(high).any():
        series.append(Series("Band", low, "band", "green", upper=high))
    else:
        edges = (("Lowest allowed", low), ("Highest allowed", high))
        series += [Series(label, edge, "step", "green") for label, edge in edges if np.isfinite(edge).any()]
    if series and (known := np.isfinite(values)).any():
        excess = np.fmax(np.fmax(low - values, values - high), 0)[known]
        inside = np.average(excess <= 0.05, weights=detail.grid.hours[known])
        notes.append(f"Within its limits for {inside * 100:.0f} % of the time shown")
        notes[-1] += f", and at most {number(excess.max(), 1)} {quantity.unit} outside." if inside < 1 else "."
    if key in detail.baseline:
        series.append(Series("Baseline", detail.baseline[key], "line", "grey", dashed=True, at_ends=True))
    if key in detail.planned and key in detail.measured:
        series.append(Series("Planned", detail.planned[key], "line", "grey", dashed=True))
    series.append(Series(_source(history, key), values, "line", quantity.color, at_ends=at_ends))
    return html.chart(f"{key[0]}: {quantity.title}", quantity.unit, _axis(history), *series, note=" ".join(notes))


def _having(history: History, names: Sequence[str]) -> list[Key]:
    found = [key for key, values in history.detail.values.items() if key[1] in names and np.isfinite(values).any()]
    return sorted(found, key=lambda key: (key[0], names.index(key[1])))


def _tanks(history: History) -> list[Key]:
    others = {n for _, site in history.sites for n, device in site.devices.items() if device.order != Order.ZONE}
    return [key for key in _having(history, ["temp_c"]) if key[0] in others]


def storage(history: History) -> list[str]:
    keys, rest = _first([*_having(history, ["soc_pct", "charge_pct"]), *_tanks(history)], MOST_CHARTS // 2)
    return [*(_state_chart(history, key, _CLIMATE.get(key[1], _CHARGE)) for key in keys), rest]


def climate(history: History) -> list[str]:
    keys, rest = _first([key for key in _having(history, list(_CLIMATE)) if key not in _tanks(history)])
    return [*(_state_chart(history, key, _CLIMATE[key[1]]) for key in keys), rest]


def against_plan(history: History) -> Iterator[Html]:
    detail, meter = history.detail, ("grid", "power_kw")
    if meter not in detail.planned or meter not in detail.values:
        return
    yield html.chart(
        "Power at the connection",
        "kW",
        _axis(history),
        Series(_source(history, meter), _per_plan_step(history, detail.values[meter]), "area", "blue"),
        Series("Planned", detail.planned[meter], "step", "orange"),
        note="Mean import over each plan step. Planned is what the plan in force at the time expected.",
    )
    quantities = _CLIMATE | {"soc_pct": _CHARGE, "power_kw": Quantity("power", "kW", "")}
    rows = []
    for key in sorted(detail.measured & detail.planned.keys()):
        errors = detail.values[key] - detail.planned[key]
        errors = _per_plan_step(history, errors) if key[1] == "power_kw" else errors
        if key[1] in quantities and (errors := errors[np.isfinite(errors)]).size:
            title, unit, *_ = quantities[key[1]]
            sizes = errors.mean(), np.abs(errors).mean(), np.abs(errors).max()
            rows.append((f"{key[0]}: {title}, {unit}", *(number(size, 2) for size in sizes)))
    if rows:
        note = "A lasting bias suggests a wrong figure in the profile; “hubctl calibrate” looks for it."
        yield html.table(("", "Bias", "Mean size", "Largest"), rows[:50], "Measured less planned", note)
