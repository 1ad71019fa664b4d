"""Keep the log's size bounded. The ledger and the profiles are never touched, so totals stay exact.

SQLite reuses the freed pages, so the file stops growing without a VACUUM, which would rewrite all of it.
"""

from typing import NamedTuple

from hubctl.clock import DAY, from_iso, iso
from hubctl.log.book import Log

DETAIL_DAYS = 35
ROUTINE_DAYS = 100
HISTORY_DAYS = 400
MOST_DAYS_AT_ONCE = 3  # of each rule: a backlog shrinks day by day, and no cycle is held up

_ROLL_UP = """
INSERT INTO hourly_readings
SELECT substr(time, 1, 13) || ':00:00Z', device, name, round(avg(value), 4), min(value), max(value),
    count(*), sum(measured)
FROM readings WHERE {old} AND value NOT NULL GROUP BY 1, 2, 3
ON CONFLICT DO UPDATE SET
    mean = (mean * samples + excluded.mean * excluded.samples) / (samples + excluded.samples),
    least = min(least, excluded.least), most = max(most, excluded.most),
    samples = samples + excluded.samples, measured = measured + excluded.measured
"""
_DELETE = "DELETE FROM {table} WHERE {old}"
_STRIP = "UPDATE plans SET inputs = NULL, commands = NULL, expected = NULL WHERE {old}"
_NOT_THE_LAST_PLAN = "id != (SELECT ifnull(max(id), 0) FROM plans WHERE NOT dry_run)"
# An alarm stays until its clearing is as old, so that one which still stands is never lost.
_NOT_STANDING = """(kind != 'alarm' OR EXISTS (SELECT 1 FROM events AS later WHERE later.id > events.id
    AND later.topic = events.topic AND later.time < :before))"""


class _Rule(NamedTuple):
    table: str
    days: int
    statements: tuple[str, ...] = (_DELETE,)
    only: str = "1"
    time: str = "time"


_RULES = (
    _Rule("readings", DETAIL_DAYS, (_ROLL_UP, _DELETE)),
    _Rule("plans", DETAIL_DAYS, (_STRIP,), f"inputs NOT NULL AND {_NOT_THE_LAST_PLAN}"),
    _Rule("commands", ROUTINE_DAYS),
    _Rule("runs", ROUTINE_DAYS, only="source = 'plan'"),
    _Rule("runs", HISTORY_DAYS),
    _Rule("plans", HISTORY_DAYS, only=_NOT_THE_LAST_PLAN),
    _Rule("hourly_readings", HISTORY_DAYS, time="hour"),
    _Rule("events", HISTORY_DAYS, only=_NOT_STANDING),
)


def tidy(log: Log, now: int) -> None:
    """Called once a day, after a cycle has been logged, while the clock is trusted. One transaction."""
    with log.transaction() as db:
        for rule in _RULES:
            old, limit = f"{rule.time} < :before AND {rule.only}", (now // DAY - rule.days) * DAY
            oldest = f"SELECT {rule.time} FROM {rule.table} WHERE {old} ORDER BY {rule.time} LIMIT 1"
            for _ in range(MOST_DAYS_AT_ONCE):
                if (row := db.execute(oldest, {"before": iso(limit)}).fetchone()) is None:
                    break
                bounds = {"before": iso(limit), "day_end": iso((from_iso(row[0]) // DAY + 1) * DAY)}
                for statement in rule.statements:
                    db.execute(statement.format(table=rule.table, old=f"{rule.time} < :day_end AND {old}"), bounds)
