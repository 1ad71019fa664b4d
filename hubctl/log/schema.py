"""The log's tables. A released migration is never edited: a change is a new one at the end of the list."""

from collections.abc import Callable

from sqlite_utils import Database

APPLICATION_ID = 0x48554243  # "HUBC"

_FIRST_TABLES = """
CREATE TABLE profiles (  -- each version of the profile that was run
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, name TEXT, timezone TEXT, currency TEXT,
    path TEXT, text TEXT,
    changes TEXT,  -- JSON: the --set arguments
    devices TEXT,  -- JSON: name -> kind
    made_up TEXT   -- JSON: names of made-up series
);
CREATE TABLE plans (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, profile_id INTEGER REFERENCES profiles (id),
    dry_run INTEGER NOT NULL DEFAULT 0,
    reason TEXT, status TEXT, gap REAL, seconds REAL, until TEXT, cost REAL, baseline_cost REAL,
    violations TEXT,  -- JSON
    inputs TEXT,      -- JSON: edges, series, estimated, states, holds, running
    commands TEXT,    -- JSON: device -> key -> value per step
    expected TEXT     -- JSON: device -> key -> value at the end of each step
);
CREATE INDEX plans_time ON plans (time);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, profile_id INTEGER REFERENCES profiles (id),
    dry_run INTEGER NOT NULL DEFAULT 0,
    source TEXT,  -- plan, last_plan, baseline or safe
    plan_id INTEGER REFERENCES plans (id),
    alarms INTEGER, seconds REAL
);
CREATE INDEX runs_time ON runs (time);
CREATE TABLE readings (  -- each device's state; a modelled power holds from this time on, a measured one up to it
    time TEXT NOT NULL, device TEXT NOT NULL, name TEXT NOT NULL, value REAL,
    measured INTEGER NOT NULL  -- 1 from a sensor or read-back, 0 modelled
);
CREATE INDEX readings_time ON readings (time);
CREATE TABLE hourly_readings (  -- readings past their retention
    hour TEXT NOT NULL, device TEXT NOT NULL, name TEXT NOT NULL,
    mean REAL, least REAL, most REAL, samples INTEGER, measured INTEGER,  -- how many of the samples
    PRIMARY KEY (hour, device, name)
) WITHOUT ROWID;
CREATE TABLE commands (  -- each write to an output
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, run_id INTEGER REFERENCES runs (id),
    device TEXT, point TEXT, value REAL, read_back REAL,
    ok INTEGER,  -- null in a dry run
    reason TEXT
);
CREATE INDEX commands_time ON commands (time);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, run_id INTEGER REFERENCES runs (id),
    kind TEXT,  -- alarm, cleared, override, safe, changed or note
    topic TEXT,  -- what an alarm is about; its clearing has the same
    device TEXT, message TEXT
);
CREATE INDEX events_time ON events (time);
CREATE TABLE ledger (  -- sums per hour, kept for good; peak_kw is the hour's highest
    hour TEXT NOT NULL,
    scenario TEXT NOT NULL,  -- actual, or the baseline modelled beside it
    device TEXT NOT NULL,    -- or 'site'
    quantity TEXT NOT NULL, amount REAL NOT NULL,
    PRIMARY KEY (hour, scenario, device, quantity)
) WITHOUT ROWID;
CREATE TABLE memory (  -- JSON that one cycle leaves for the next
    key TEXT PRIMARY KEY, value TEXT
);
CREATE TABLE cache (  -- fetched series
    key TEXT PRIMARY KEY, value BLOB
)
"""


def _create(db: Database) -> None:
    for statement in _FIRST_TABLES.split(";\n"):
        db.execute(statement)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")


MIGRATIONS: list[Callable[[Database], None]] = [_create]  # the schema's version is how many have run
