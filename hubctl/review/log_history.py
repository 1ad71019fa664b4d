"""A period of the log as a History."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from hubctl.clock import HOUR, from_iso, iso, local, midnight
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.live.recall import logged_memory
from hubctl.log.book import Log, Row
from hubctl.review.history import (
    DETAIL_DAYS,
    MOST_DETAIL_STEPS,
    WITH_EXTREMES,
    Detail,
    History,
    Incident,
    Key,
)
from hubctl.review.logged import latest_profile, logged_site, stretches
from hubctl.series.timegrid import Floats, Ints, TimeGrid

LONGEST_DAYS = 3660
USUAL_DAYS = 366
MOST_PROFILES = 30
FALLBACKS = {
    "last_plan": "No new plan could be made, so the last one was followed",
    "baseline": "The timers and thermostats were in control",
    "safe": "Every output was in its safe state",
}
_EPOCH = "CAST(strftime('%s', {}) AS INTEGER)"


def log_history(log: Log, start: int | None = None, end: int | None = None) -> History:
    """By default the log's last year."""
    profile = latest_profile(log)
    grid = _period(log, ZoneInfo(profile["timezone"]), start, end)
    start, end = int(grid.edges[0]), int(grid.edges[-1])
    history = History(
        "log", profile["name"], profile["currency"], grid, _ledger(log, grid), _detail(log, grid),
        _sites(log, start, end), [], _extremes(log, grid),
        made_up=json.loads(profile["made_up"]), emulated=bool(log.recall("demo")),
    )  # fmt: skip
    incidents = [*events_between(log, start, end), *_fallbacks(log, start, end), *_gaps(history)]
    history.incidents = sorted(incidents, key=lambda incident: incident.start)
    if not history.sites:
        history.notes.append("The logged profile cannot be read here, so daily quotas are not checked.")
    return history


def _period(log: Log, zone: ZoneInfo, start: int | None, end: int | None) -> TimeGrid:
    """Whole hours, cut down to those that have entries."""

    def edge(order: str, since: int, until: int) -> int | None:
        sql = f"SELECT hour FROM ledger WHERE hour > ? AND hour < ? ORDER BY hour {order}"
        row = log.first(sql, iso(since - HOUR), iso(until))
        return from_iso(row["hour"]) if row else None

    ever = HOUR, 2**33
    if (newest := edge("DESC", *ever)) is None:
        raise InputError(f"{log.path}: there is nothing to report until `hubctl run` has run twice")
    if (last := edge("DESC", max(start or 0, HOUR), end or ever[1])) is None:
        covered = f"{local(edge('ASC', *ever) or 0, zone)} to {local(newest + HOUR, zone)}"
        raise InputError(f"{log.path}: has nothing between --from and --to; it covers {covered}")
    first = edge("ASC", start or midnight(last, zone, 1 - USUAL_DAYS), last + 1) or last
    if first < midnight(last, zone, -LONGEST_DAYS):
        raise InputError(f"--from: a report covers at most {LONGEST_DAYS} days")
    return TimeGrid.between(first, last + HOUR, zone, HOUR)


def _slots(grid: TimeGrid, instants: Floats) -> Ints:
    return (np.searchsorted(grid.edges, instants, side="right") - 1).clip(0, len(grid) - 1)


def _numbers(listed: str) -> Floats:
    return np.array(listed.split(","), dtype=float)


def _ledger(log: Log, grid: TimeGrid) -> dict[tuple[str, str, str], Floats]:
    ledger: dict[tuple[str, str, str], Floats] = defaultdict(lambda: np.zeros(len(grid)))
    sql = (
        f"SELECT scenario, device, quantity, group_concat({_EPOCH.format('hour')}) AS hours,"
        " group_concat(amount) AS amounts FROM ledger WHERE hour >= ? AND hour < ? GROUP BY 1, 2, 3"
    )
    for bounds in stretches(log, "ledger", grid.edges[0], grid.edges[-1], days=30):
        for row in log.rows(sql, *bounds):
            amounts = ledger[row["scenario"], row["device"], row["quantity"]]
            combine = np.maximum if row["quantity"] == "peak_kw" else np.add
            combine.at(amounts, _slots(grid, _numbers(row["hours"])), _numbers(row["amounts"]))
    return dict(ledger)


def _extremes(log: Log, grid: TimeGrid) -> dict[Key, tuple[Floats, Floats]]:
    found: dict[Key, tuple[Floats, Floats]] = {}
    for table, time, low, high in (
        ("readings", "time", "value", "value"),
        ("hourly_readings", "hour", "least", "most"),
    ):
        sql = (
            f"SELECT device, name, {_EPOCH.format(time)} AS at, min({low}) AS low, max({high}) AS high FROM {table}"
            f" WHERE {time} >= ? AND {time} < ? AND name IN {WITH_EXTREMES} AND {low} NOT NULL"
            f" GROUP BY device, name, substr({time}, 1, 13)"
        )
        for bounds in stretches(log, table, grid.edges[0], grid.edges[-1]):
            for row in log.rows(sql, *bounds):
                if (key := (row["device"], row["name"])) not in found:
                    found[key] = np.full(len(grid), np.nan), np.full(len(grid), np.nan)
                (lows, highs), slot = found[key], grid.index(row["at"])
                lows[slot], highs[slot] = min(row["low"], lows[slot]), max(row["high"], highs[slot])
    return found


def _detail_grid(log: Log, period: TimeGrid) -> tuple[TimeGrid, float]:
    """Steps that each hold a reading, and the usual time between readings."""
    end = int(period.edges[-1])
    start = max(int(period.edges[0]), midnight(end - 1, period.zone, 1 - DETAIL_DAYS))
    bounds = iso(start), iso(end)
    cycles = log.rows("SELECT DISTINCT time FROM readings WHERE time >= ? AND time < ? ORDER BY 1", *bounds)
    spacing = float(HOUR)
    if len(cycles) > 1 and not log.first("SELECT 1 FROM hourly_readings WHERE hour >= ? AND hour < ?", *bounds):
        spacing = float(np.median(np.diff([from_iso(cycle["time"]) for cycle in cycles])))
    least = max(spacing, (end - start) / MOST_DETAIL_STEPS)
    step = next((step for step in (300, 600, 900, 1200, 1800) if step >= least), HOUR)
    return TimeGrid.between(start, end, period.zone, step), spacing


def _detail(log: Log, period: TimeGrid) -> Detail:
    grid, spacing = _detail_grid(log, period)
    start, end, detail = int(grid.edges[0]), int(grid.edges[-1]), Detail(grid, {})
    sums: dict[Key, Floats] = defaultdict(lambda: np.zeros((2, len(grid))))
    for table, time, value in (("readings", "time", "value"), ("hourly_readings", "hour", "mean")):
        sql = (
            f"SELECT device, name, measured > 0 AS measured, group_concat({_EPOCH.format(time)}) AS times,"
            f" group_concat({value}) AS listed FROM {table}"
            f" WHERE {time} >= ? AND {time} < ? AND {value} NOT NULL GROUP BY 1, 2, 3"
        )
        for bounds in stretches(log, table, start, end + 1, days=2):
            for row in log.rows(sql, *bounds):
                key, times = (row["device"], row["name"]), _numbers(row["times"])
                if table == "readings" and row["measured"] and row["name"].endswith("_kw"):
                    times -= 1  # a meter is read before the cycle switches anything
                inside = (times >= start) & (times < end)
                np.add.at(sums[key][0], _slots(grid, times[inside]), _numbers(row["listed"])[inside])
                np.add.at(sums[key][1], _slots(grid, times[inside]), 1)
                detail.measured |= {key} if row["measured"] else set()
    detail.values = {key: both[0] / np.where(both[1], both[1], np.nan) for key, both in sums.items()}
    detail.planned = _planned(log, grid, grid.starts.astype(float) + max(0.0, grid.step - spacing) / 2)
    return detail


def _planned(log: Log, grid: TimeGrid, read_at: Floats) -> dict[Key, Floats]:
    """What the plan in force expected. Of several plans in one hour, the first stands for all."""
    start, end = iso(grid.edges[0]), iso(grid.edges[-1])
    chosen = log.rows(
        "SELECT max(id) AS id FROM plans WHERE NOT dry_run AND time < ?1 UNION SELECT min(id) FROM plans"
        " WHERE NOT dry_run AND time >= ?1 AND time < ?2 GROUP BY substr(time, 1, 13) ORDER BY 1",
        start,
        end,
    )
    planned: dict[Key, Floats] = defaultdict(lambda: np.full(len(grid), np.nan))
    for plan in chosen:
        row = log.first("SELECT inputs, expected FROM plans WHERE id = ? AND expected NOT NULL", plan["id"])
        if row is None:
            continue
        inputs = json.loads(row["inputs"])
        edges = np.array(inputs["edges"])
        covered = (read_at >= edges[0]) & (read_at < edges[-1])
        steps = np.searchsorted(edges, read_at[covered], side="right") - 1
        for device, columns in json.loads(row["expected"]).items():
            for key, values in columns.items():
                if key.endswith("_kw"):
                    planned[device, key][covered] = np.array(values)[steps]
                else:
                    opening = inputs["states"].get(device, {}).get(key, values[0])
                    planned[device, key][covered] = np.interp(read_at[covered], edges, [opening, *values])
    return dict(planned)


def _sites(log: Log, start: int, end: int) -> list[tuple[int, Site]]:
    rows = log.rows(
        "SELECT * FROM profiles WHERE time < ?2 AND id >= (SELECT ifnull(max(id), 0) FROM profiles"
        f" WHERE time <= ?1) ORDER BY id DESC LIMIT {MOST_PROFILES}",
        iso(start),
        iso(end),
    )
    sites = []
    for row in reversed(rows):
        with contextlib.suppress(InputError):
            sites.append((from_iso(row["time"]), logged_site(row)))
    return sites


def events_between(log: Log, start: int, end: int) -> Iterator[Incident]:
    """Each alarm with its clearing, those too that began before the period or ended after it."""
    standing: dict[str, Row] = {}
    memory = logged_memory(log)

    def alarm(row: Row, until: int | None, latest: Row) -> Incident:
        """Its wording changes as it stands; of the first and the last, the one nearer to `end` is quoted."""
        kind = "goal" if (row["topic"] or "").startswith("goal:") else "alarm"
        began, said = from_iso(row["time"]), until or memory.clock.time or end
        return Incident(began, until, kind, (latest if said - end <= end - began else row)["message"])

    for row in log.rows("SELECT time, kind, topic, message FROM events ORDER BY id"):
        time = from_iso(row["time"])
        if row["kind"] in ("alarm", "cleared"):
            if (raised := standing.pop(row["topic"], None)) and time > start and raised["time"] < iso(end):
                yield alarm(raised, time, row)
            if row["kind"] == "alarm":
                standing[row["topic"]] = row
        elif start <= time < end:
            yield Incident(time, time, row["kind"], row["message"])
    for topic, row in standing.items():
        if row["time"] < iso(end):
            yield alarm(row, None, vars(memory.alarms[topic]) if topic in memory.alarms else row)


def _fallbacks(log: Log, start: int, end: int) -> Iterator[Incident]:
    sql = (
        "SELECT time, source, (SELECT min(time) FROM runs AS later WHERE later.time > runs.time"
        " AND NOT later.dry_run) AS next FROM runs"
        " WHERE time >= ? AND time < ? AND NOT dry_run AND source != 'plan' ORDER BY time"
    )
    spell = None
    for bounds in stretches(log, "runs", start, end, days=30):
        for row in log.rows(sql, *bounds):
            time, message = from_iso(row["time"]), FALLBACKS[row["source"]]
            until = min(from_iso(row["next"]), time + HOUR) if row["next"] else None
            if spell and (spell.end, spell.message) != (time, message):
                yield spell
                spell = None
            spell = Incident(spell.start if spell else time, until, "fallback", message)
    if spell:
        yield spell


def _gaps(history: History) -> Iterator[Incident]:
    """The first and last hour are partial by nature."""
    grid, missing = history.grid, history.grid.hours - history.amounts("hours")
    for is_gap, group in groupby(range(1, len(grid) - 1), key=lambda hour: missing[hour] > 0.1):
        if is_gap:
            hours = list(group)
            message = f"No cycle accounted for {missing[hours].sum():.1f} h, which the totals leave out"
            yield Incident(int(grid.starts[hours[0]]), int(grid.ends[hours[-1]]), "gap", message)
