"""Plans and comparisons as people read them."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from hubctl.cli.common import BARS, number, sparkline, table
from hubctl.clock import iso, local
from hubctl.core.device import Device, States
from hubctl.core.site import Site
from hubctl.core.trace import Trace
from hubctl.series.timegrid import Floats, Ints

WIDTH = 72
_IDLE = 1e-4
_TOTALS = {
    "cost": "cost {currency}",
    "import_kwh": "import kWh",
    "export_kwh": "export kWh",
    "peak_kw": "peak kW",
    "gas_kwh": "gas kWh",
    "co2_kg": "CO2 kg",
    "out_of_band_h": "h out of band",
}
_UNITS = {"pct": "%", "c": "°C", "ppm": "ppm", "kpa": "kPa"}  # of the states that get a row of their own


def timeline(trace: Trace) -> str:
    """One row per device under a clock."""
    grid = trace.grid
    per_step = min(3, WIDTH // len(grid))
    marks = np.arange(0, len(grid), 1 / per_step if per_step else -(-len(grid) // WIDTH)) + 1e-9
    first = marks.astype(np.int64)

    def cells(values: Floats) -> Floats:
        return values[first] if per_step else np.add.reduceat(values, first) / np.diff(first, append=len(grid))

    price = trace.column("grid", "import_price")
    rows = [("", _clock(trace, first), ""), ("price", sparkline(cells(price), WIDTH), _span(price, 3) + " per kWh")]
    for name, device in trace.site.devices.items():
        power = trace.column(name, "power_kw")
        if "level" in device.shown and not power.any():
            level = trace.column(name, "level")
            rows.append((name, _bars(cells(level), 1.0), f"up to {level.max():.0%}" if level.max() > _IDLE else "off"))
        elif "power_kw" in trace.after[0][name] and (power.any() or device.main_command):
            rows.append((name, *_power_row(power, cells(power), grid.hours)))
        rows += _state_rows(trace, device, cells)
    return table(("", "", ""), rows)


def _state_rows(trace: Trace, device: Device, cells: Callable[[Floats], Floats]) -> Iterator[tuple[str, str, str]]:
    """A state with limits, such as temp_c with temp_min_c, is drawn between them."""
    for key in device.shown:
        stem, _, suffix = key.rpartition("_")
        if suffix not in _UNITS or stem.endswith(("_min", "_max")):
            continue
        values, edges = trace.column(device.name, key), (f"{stem}_min_{suffix}", f"{stem}_max_{suffix}")
        limits = [trace.column(device.name, edge) for edge in edges if edge in device.shown]
        marks, text = sparkline(cells(values), WIDTH), f"{_span(values, 1)} {_UNITS[suffix]}"
        if len(limits) == 2:
            low, high = min(values.min(), limits[0].min()), max(values.max(), limits[1].max())
            heights = (cells(values) - low) / max(high - low, 1e-9)
            marks = "".join(BARS[round(height * (len(BARS) - 1))] for height in heights)
            text += f" (limits {limits[0].min():.3g} to {limits[1].max():.4g})"
        yield f"{device.name} {stem}", marks, text


def _bars(cells: Floats, full: float) -> str:
    heights = np.abs(cells) / max(full, 1e-9)
    return "".join("·" if height < _IDLE else BARS[round(height * (len(BARS) - 1))] for height in heights)


def _span(values: Floats, digits: int) -> str:
    return f"{values.min():z.{digits}f} to {values.max():z.{digits}f}"


def _power_row(power: Floats, cells: Floats, hours: Floats) -> tuple[str, str]:
    drawn, given = float(np.maximum(power, 0) @ hours), float(np.maximum(-power, 0) @ hours)
    if drawn > 1e-6 and given > 1e-6:
        marks = "".join("·" if abs(cell) < 1e-4 else "+" if cell > 0 else "-" for cell in cells)
        return marks, f"+{number(drawn)} -{number(given)} kWh"
    return _bars(cells, np.abs(power).max()), f"{number(drawn + given)} kWh"


def _clock(trace: Trace, first: Ints) -> str:
    """Days, and such round hours as there is room for."""
    hours, line = trace.grid.clock_hour[first], [" "] * len(first)
    span_h = trace.grid.hours.sum()
    every = next((every for every in (1, 2, 3, 6, 12) if span_h / every <= len(first) / 6), 24)
    for cell in np.flatnonzero(np.diff(hours // every + 24 * trace.grid.day[first], prepend=-1)).tolist():
        label = trace.when(first[cell], "%a" if hours[cell] < every and (cell or span_h > 25) else "%H:%M")
        if cell + len(label) <= len(line) and set(line[max(0, cell - 1) : cell + len(label)]) == {" "}:
            line[cell : cell + len(label)] = label
    return "".join(line)


def switching_times(trace: Trace, most: int = 8) -> Iterator[str]:
    """For each on/off device, when it runs."""
    style = "%H:%M" if trace.grid.day[0] == trace.grid.day[-1] else "%a %H:%M"
    for name, device in trace.site.devices.items():
        if "on" not in device.shown:
            continue
        on, spans = trace.column(name, "on"), []
        runs = [slice(i, i + 1) for i in np.flatnonzero(on)] if 0 < on.max() < 1 else trace.spells(on > 0)
        for run in itertools.islice(runs, most + 1):
            last = run.stop - 1
            end = trace.grid.starts[last] + round(on[last] * trace.grid.hours[last] * 3600)
            spans.append(
                f"{trace.when(run.start, style)}-{local(end, trace.site.zone, '%H:%M').replace('00:00', '24:00')}"
            )
        yield f"{name} on: {', '.join(spans[:most]) or 'never'}{', ...' if len(spans) > most else ''}"


def comparison(scenarios: Mapping[str, Mapping[str, float]], currency: str) -> str:
    names = [name for name in _TOTALS if any(name in totals for totals in scenarios.values())]
    header = ["", *(_TOTALS[name].format(currency=currency) for name in names)]
    return table(header, ([label, *(number(t.get(name, 0.0)) for name in names)] for label, t in scenarios.items()))


def saving(baseline: float, cost: float, currency: str) -> str:
    share = f" ({abs(baseline - cost) / baseline:.1%})" if abs(baseline - cost) < baseline else ""
    if cost > baseline + 0.005:
        return f"Costs {number(cost - baseline)} {currency}{share} more than the baseline."
    return f"Saves {number(baseline - cost)} {currency}{share} against the baseline."


def demand_notice(totals: Mapping[str, float], baseline: Mapping[str, float], currency: str) -> Iterator[str]:
    if (saved := baseline.get("demand_charge", 0.0) - totals.get("demand_charge", 0.0)) >= 0.005:
        yield f"Of that, {number(saved)} {currency} is demand charge, which is saved once a month and not each day."


def unequal_charges(site: Site, states: States, baseline: States) -> Iterator[str]:
    """Energy left in store is part of any comparison of costs."""
    for name, device in site.devices.items():
        ours, theirs = states[name].get("soc_pct", 0), baseline[name].get("soc_pct", 0)
        if abs(ours - theirs) >= 1:
            kwh = abs(ours - theirs) / 100 * getattr(device, "capacity_kwh", 0) * getattr(device, "count", 1)
            worth = f"{number(kwh * states['grid']['import_price'])} {site.currency} at the last price"
            yield f"{name} ends at {ours:.0f} %, and at {theirs:.0f} % in the baseline."
            yield f"  Not in the costs: {number(kwh)} kWh {'more' if ours > theirs else 'less'} in store, or {worth}."


def about(site: Site, start: int, end: int) -> dict[str, Any]:
    """How the JSON of any comparison over a period begins."""
    return {"site": site.name, "currency": site.currency, "from": iso(start), "to": iso(end)}


def made_up_notice(names: list[str]) -> str:
    return f"Made-up data, for trying hubctl only: {', '.join(names)}."
