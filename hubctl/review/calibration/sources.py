"""Observations from the log, or from a file of measurements."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hubctl.clock import DAY, HOUR, from_iso, iso
from hubctl.core.site import Site
from hubctl.errors import InputError, nearest
from hubctl.log.book import Log
from hubctl.review.calibration.subjects import Observations, Subject
from hubctl.review.history import Key
from hubctl.review.logged import stretches
from hubctl.series.catalog import Catalog
from hubctl.series.data import Series
from hubctl.series.files import Files
from hubctl.series.source import Reading
from hubctl.series.timegrid import Floats, TimeGrid

USUAL_DAYS = 21
LONGEST_DAYS = 120
MOST_STEPS = 1100  # where steps of up to half an hour allow
_UNITS = {"temp_c": "°C", "rh_pct": "%", "soc_pct": "%", "power_kw": "kW", "produced_kw": "kW"}

Period = tuple[int | None, int | None]


def _grid(site: Site, span: tuple[int, int], period: Period, spacing: float, source: object) -> TimeGrid:
    end = min(span[1], period[1] or span[1])
    start = max(span[0], end - USUAL_DAYS * DAY if period[0] is None else period[0])
    if not 2 * DAY - 2 * HOUR <= end - start <= LONGEST_DAYS * DAY:
        days = max(0, end - start) / DAY
        raise InputError(
            f"{source}: has {days:.1f} days of measurements in that period; calibration takes 2 to {LONGEST_DAYS}"
        )
    least = max(spacing, min((end - start) / MOST_STEPS, 1800))
    step = next((step for step in (300, 600, 900, 1800) if step >= least), HOUR)
    return TimeGrid(np.arange(start, end + 1, step), site.zone, step)


def _weather(site: Site, catalog: Catalog, grid: TimeGrid, subjects: Sequence[Subject]) -> dict[str, Floats]:
    """Estimates are no evidence."""
    found = {}
    for name in {name for subject in subjects for name in subject.series}:
        found[name] = np.full(len(grid), np.nan)
        try:
            span = catalog.span(name) or (0, 2**40)
            if (inside := np.flatnonzero((grid.starts >= span[0]) & (grid.ends <= span[1]))).size:
                values, estimated = catalog.sample(name, grid.edges[inside[0] : inside[-1] + 2])
                found[name][inside] = np.where(estimated, np.nan, values)
        except InputError:
            if any((site.path.parent / file).exists() for file in site.series[name].files):
                raise
    return found


def _is_state(key: str) -> bool:
    return key.endswith(("_c", "_pct"))


def _held(starts: Floats, ends: Floats, values: Floats, grid: TimeGrid) -> Floats:
    """The mean over each step of values that hold for a while; NaN where they leave part of it out."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(grid), np.nan)
    edges = np.column_stack([starts[known], ends[known]]).ravel()

    def per_step(amounts: Floats) -> Floats:
        so_far = np.cumsum(amounts * (ends - starts)[known])
        sums: Floats = np.diff(np.interp(grid.edges, edges, np.append(0, np.repeat(so_far, 2)[:-1])))
        return sums

    seconds = per_step(np.ones(known.sum()))
    means: Floats = per_step(values[known]) / np.where(seconds > 0.9 * grid.step, seconds, np.nan)
    return means


def _at_edges(times: Floats, values: Floats, grid: TimeGrid) -> Floats:
    """Between readings that are close together."""
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    after = np.searchsorted(times, grid.edges).clip(max=len(times) - 1)
    near = np.minimum(np.abs(times[after] - grid.edges), np.abs(times[after - 1] - grid.edges)) <= grid.step / 2
    return np.where(near, np.interp(grid.edges, times, values), np.nan)


def from_log(log: Log, site: Site, subjects: Sequence[Subject], period: Period) -> Observations:
    span = log.rows("SELECT (SELECT min(time) FROM readings) AS a, (SELECT max(time) FROM readings) AS b")[0]
    if span["a"] is None:
        raise InputError(f"{log.path}: has no readings yet; `hubctl run` adds them")
    recent = log.rows("SELECT DISTINCT time FROM readings ORDER BY time DESC LIMIT 50")
    spacing = float(np.median(-np.diff([from_iso(row["time"]) for row in recent]))) if recent[1:] else HOUR
    grid = _grid(site, (from_iso(span["a"]), from_iso(span["b"])), period, spacing, log.path)
    seen = Observations(grid, _weather(site, site.catalog(log.cache), grid, subjects), {}, {})
    _fill_from_plans(log, seen)
    readings = _readings(log, grid)
    for subject in subjects:
        for name, key in subject.wanted:
            times, values, measured = np.array(readings.get((name, key), np.empty((0, 3)))).T
            if _is_state(key) or key == subject.target:
                if not measured.any():
                    continue
                values = np.where(measured, values, np.nan)
            if _is_state(key):
                seen.points[name, key] = _at_edges(times, values, grid)
            elif len(times):
                ends = np.minimum(np.append(times[1:], np.inf), times + 2 * spacing)
                if key == "power_kw":  # a meter is read before the cycle switches anything
                    values = np.where(np.roll(measured, -1), np.roll(values, -1), values)
                seen.means[name, key] = _held(times, ends, _trusted(site, readings, name, key, values), grid)
    return seen


def _trusted(
    site: Site, readings: Mapping[Key, list[tuple[float, ...]]], name: str, key: str, values: Floats
) -> Floats:
    """Leave out curtailed sun, and levels that only the model under test could tell."""
    if key == "produced_kw" and len(curtailed := readings.get((name, "curtailed_kw"), [])) == len(values):
        return np.where(np.array(curtailed)[:, 1] > 0, np.nan, values)
    if key == "level" and getattr(site.devices[name], "control", "") == "setpoint":
        return np.where(values > 0, np.nan, values)
    return values


def _readings(log: Log, grid: TimeGrid) -> dict[Key, list[tuple[float, ...]]]:
    sql = (
        "SELECT device, name, CAST(strftime('%s', time) AS INTEGER) AS at, value, measured FROM readings"
        f" WHERE time >= ? AND time < ? AND value NOT NULL AND name IN {(*_UNITS, 'level', 'on', 'curtailed_kw')}"
        " ORDER BY time"
    )
    readings = defaultdict(list)
    for bounds in stretches(log, "readings", grid.edges[0], grid.edges[-1] + 1, days=2):
        for row in log.rows(sql, *bounds):
            readings[row["device"], row["name"]].append((row["at"], row["value"], row["measured"]))
    return dict(readings)


def _fill_from_plans(log: Log, seen: Observations) -> None:
    """Weather whose file or service is out of reach is taken as the latest plan had it."""
    grid, lacking = seen.grid, {name: np.isnan(v) for name, v in seen.series.items() if np.isnan(v).any()}
    sql = "SELECT min(id) AS id FROM plans WHERE time >= ? AND time < ? AND inputs NOT NULL"
    sql += " GROUP BY substr(time, 1, 13)"
    for plan in log.rows(sql, iso(grid.edges[0] - DAY), iso(grid.edges[-1])) if lacking else ():
        inputs = json.loads(log.rows("SELECT inputs FROM plans WHERE id = ?", plan["id"])[0]["inputs"])
        edges = np.array(inputs["edges"], dtype=float)
        for name in lacking.keys() & inputs["series"].keys():
            values = _held(edges[:-1], edges[1:], np.array(inputs["series"][name], dtype=float), grid)
            firm = grid.ends <= from_iso(inputs["estimated"].get(name) or iso(grid.edges[-1]))
            fill = lacking[name] & firm & np.isfinite(values)
            seen.series[name][fill] = values[fill]


def from_file(
    path: Path, catalog: Catalog, site: Site, subjects: Sequence[Subject], uses: Sequence[str], period: Period
) -> Observations:
    """Each of `uses` is DEVICE.KEY=NAME: a series of the profile, or else a column of the file."""
    wanted = {".".join(key): key for subject in subjects for key in subject.wanted}
    files, columns = Files(site.zone), dict[Key, Series]()
    for use in uses:
        dotted, _, name = (part.strip() for part in use.partition("="))
        if dotted not in wanted or not name:
            raise InputError(f"--use {use}: write DEVICE.KEY=COLUMN; {nearest(dotted, wanted)}")
        key = wanted[dotted]
        columns[key] = (
            catalog.series(name)
            if name in site.series
            else files.read(path, Reading(column=name), _UNITS.get(key[1], ""))
        )
    if not (targets := [columns[key] for s in subjects if (key := (s.name, s.target)) in columns]):
        needed = " ".join(f"--use {'.'.join(key)}=COLUMN" for key in subjects[0].wanted)
        raise InputError(f"{path}: say which column is what, as in {needed}")
    span = min(target.span[0] for target in targets), max(target.span[1] for target in targets)
    grid = _grid(site, span, period, max(target.steps()[0] for target in targets), path)
    seen = Observations(grid, _weather(site, catalog, grid, subjects), {}, {})
    for key, column in columns.items():
        starts, ends = column.starts.astype(float), column.ends.astype(float)
        if _is_state(key[1]):
            seen.points[key] = _at_edges(ends if column.kind == "closing" else starts, column.values, grid)
        else:
            values = column.values if key[1].endswith("_kw") else _shares(column, key)
            seen.means[key] = _held(starts, ends, values, grid)
    return seen


def _shares(column: Series, key: Key) -> Floats:
    highest = np.nanmax(column.values)
    if highest > 101:
        raise InputError(f"--use {'.'.join(key)}: must run from 0 to 1 or to 100 %, and it reaches {highest:g}")
    return (column.values / (100 if column.unit == "%" or highest > 1.5 else 1)).clip(0, 1)
