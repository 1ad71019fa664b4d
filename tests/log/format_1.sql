-- A log as format 1 wrote it. It is never regenerated: every later release must open it.
PRAGMA application_id = 1213547075;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE cache (  -- fetched series
    key TEXT PRIMARY KEY, value BLOB
);
CREATE TABLE commands (  -- each write to an output
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, run_id INTEGER REFERENCES runs (id),
    device TEXT, point TEXT, value REAL, read_back REAL,
    ok INTEGER,  -- null in a dry run
    reason TEXT
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, run_id INTEGER REFERENCES runs (id),
    kind TEXT,  -- alarm, cleared, override, safe, changed or note
    topic TEXT,  -- what an alarm is about; its clearing has the same
    device TEXT, message TEXT
);
CREATE TABLE hourly_readings (  -- readings past their retention
    hour TEXT NOT NULL, device TEXT NOT NULL, name TEXT NOT NULL,
    mean REAL, least REAL, most REAL, samples INTEGER, measured INTEGER,  -- how many of the samples
    PRIMARY KEY (hour, device, name)
) WITHOUT ROWID;
CREATE TABLE ledger (  -- sums per hour, kept for good; peak_kw is the hour's highest
    hour TEXT NOT NULL,
    scenario TEXT NOT NULL,  -- actual, or the baseline modelled beside it
    device TEXT NOT NULL,    -- or 'site'
    quantity TEXT NOT NULL, amount REAL NOT NULL,
    PRIMARY KEY (hour, scenario, device, quantity)
) WITHOUT ROWID;
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','actual','lights','drawn_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','actual','lights','on_h',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','actual','site','cost',0.2);
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','actual','site','energy_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','actual','site','hours',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','actual','site','import_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','actual','site','peak_kw',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T00:00:00Z','baseline','site','hours',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','actual','lights','drawn_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','actual','lights','on_h',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','actual','site','cost',0.2);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','actual','site','energy_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','actual','site','hours',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','actual','site','import_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','actual','site','peak_kw',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T01:00:00Z','baseline','site','hours',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','actual','lights','drawn_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','actual','lights','on_h',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','actual','site','cost',0.2);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','actual','site','energy_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','actual','site','hours',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','actual','site','import_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','actual','site','peak_kw',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T02:00:00Z','baseline','site','hours',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','actual','lights','drawn_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','actual','lights','on_h',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','actual','site','cost',0.2);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','actual','site','energy_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','actual','site','hours',1.0);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','actual','site','import_kwh',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','actual','site','peak_kw',2.0);
INSERT INTO "ledger" VALUES('2026-01-05T03:00:00Z','baseline','site','hours',1.0);
CREATE TABLE memory (  -- JSON that one cycle leaves for the next
    key TEXT PRIMARY KEY, value TEXT
);
INSERT INTO "memory" VALUES('control','{"identity":"a29e6de34a5f52ea","sequence":11,"profile":{"path":"site.toml","text":"# A profile as format 1 reads it. It is never edited: every later release must load it.\nformat = 1\n\n[site]\ntimezone = \"UTC\"\n\n[plan]\nreplan_every = \"1d\"\n\n[control]\nevery = \"1h\"\n\n[grid]\nimport_price = 0.3\nperiods = [{ hours = \"00:00-06:00\", import_price = 0.1 }]\n\n[devices.lights]\nkind = \"grow_light\"\npower_kw = 2\nhours_per_day = 6\ntimer = \"12:00-18:00\"\n","changes":[]},"time":1767585600,"cycle_s":3600,"clock":{"wall":1767585600,"ticks":1767585600,"boot":"","exact":1767585600,"trusted":1767585600},"states":{"site":{"day":739621},"lights":{"on":1.0,"held_h":4.0,"today_h":4.0,"full_today_h":4.0,"starts_today":1.0,"pattern_fixed":0.0,"dark_h":0.0,"since_night_h":0.0,"power_kw":2.0},"grid":{"month":739617,"month_kwh":8.0,"month_peak_kw":2.0,"import_price":0.1,"export_price":0.0,"interval_kwh":0.5,"interval_end":1767585600.0,"power_kw":2.0,"import_kw":2.0,"export_kw":0.0,"headroom_kw":999999998.0}},"baseline_states":{"site":{"day":739621},"lights":{"on":0.0,"held_h":10000.0,"today_h":0.0,"full_today_h":0.0,"starts_today":0.0,"pattern_fixed":0.0,"dark_h":4.0,"since_night_h":0.0,"power_kw":0.0},"grid":{"import_price":0.1,"export_price":0.0,"month":739617,"month_kwh":0.0,"interval_kwh":0.0,"interval_end":1767585600.0,"month_peak_kw":0.0,"power_kw":0.0,"import_kw":0.0,"export_kw":-0.0,"headroom_kw":1000000000.0}},"commands":{"lights":{"on":1.0},"grid":{}},"measured":{},"unexplained_kw":null,"outputs":{},"sensors":{},"holds":{},"dropped":[],"shed":{},"strayed":{},"usual":{},"why":{"lights":"plan","grid":"baseline rule"},"alarms":{},"unsent":[],"replan":"","tidied_day":20458,"history_lost":false}');
CREATE TABLE plans (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, profile_id INTEGER REFERENCES profiles (id),
    dry_run INTEGER NOT NULL DEFAULT 0,
    reason TEXT, status TEXT, gap REAL, seconds REAL, until TEXT, cost REAL, baseline_cost REAL,
    violations TEXT,  -- JSON
    inputs TEXT,      -- JSON: edges, series, estimated, states, holds, running
    commands TEXT,    -- JSON: device -> key -> value per step
    expected TEXT     -- JSON: device -> key -> value at the end of each step
);
INSERT INTO "plans" VALUES(1,'2026-01-05T00:00:00Z',1,0,'it is the first','optimal',0.0,0.055,'2026-01-06T00:00:00Z',1.20000000000000017763e+00,3.59999999999999964472e+00,'[]','{"edges":[1767571200,1767574800,1767578400,1767582000,1767585600,1767589200,1767592800,1767596400,1767600000,1767603600,1767607200,1767610800,1767614400,1767618000,1767621600,1767625200,1767628800,1767632400,1767636000,1767639600,1767643200,1767646800,1767650400,1767654000,1767657600],"series":{},"estimated":{},"states":{"site":{"day":739621},"lights":{"on":0.0,"held_h":10000.0,"today_h":0.0,"full_today_h":0.0,"starts_today":0.0,"pattern_fixed":0.0,"dark_h":0.0,"since_night_h":0.0},"grid":{"month":739617,"month_kwh":0.0,"month_peak_kw":0.0}},"holds":{},"running":{}}','{"lights":{"on":[1.0,1.0,1.0,1.0,1.0,1.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0]}}','{"lights":{"power_kw":[2.0,2.0,2.0,2.0,2.0,2.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],"on":[1.0,1.0,1.0,1.0,1.0,1.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],"today_h":[1.0,2.0,3.0,4.0,5.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0],"full_today_h":[1.0,2.0,3.0,4.0,5.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0,6.0]},"grid":{"power_kw":[2.0,2.0,2.0,2.0,2.0,2.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],"import_kw":[2.0,2.0,2.0,2.0,2.0,2.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],"export_kw":[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0],"import_price":[0.1,0.1,0.1,0.1,0.1,0.1,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3,0.3],"export_price":[0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0]}}');
CREATE TABLE profiles (  -- each version of the profile that was run
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, name TEXT, timezone TEXT, currency TEXT,
    path TEXT, text TEXT,
    changes TEXT,  -- JSON: the --set arguments
    devices TEXT,  -- JSON: name -> kind
    made_up TEXT   -- JSON: names of made-up series
);
INSERT INTO "profiles" VALUES(1,'2026-01-05T00:00:00Z','site','UTC','EUR','site.toml','# A profile as format 1 reads it. It is never edited: every later release must load it.
format = 1

[site]
timezone = "UTC"

[plan]
replan_every = "1d"

[control]
every = "1h"

[grid]
import_price = 0.3
periods = [{ hours = "00:00-06:00", import_price = 0.1 }]

[devices.lights]
kind = "grow_light"
power_kw = 2
hours_per_day = 6
timer = "12:00-18:00"
','[]','{"lights":"grow_light","grid":"grid"}','[]');
CREATE TABLE readings (  -- each device's state; a modelled power holds from this time on, a measured one up to it
    time TEXT NOT NULL, device TEXT NOT NULL, name TEXT NOT NULL, value REAL,
    measured INTEGER NOT NULL  -- 1 from a sensor or read-back, 0 modelled
);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','lights','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','lights','on',1.0,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','lights','today_h',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','lights','full_today_h',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','grid','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','grid','import_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','grid','export_kw',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','grid','import_price',0.1,0);
INSERT INTO "readings" VALUES('2026-01-05T00:00:00Z','grid','export_price',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','lights','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','lights','on',1.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','lights','today_h',1.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','lights','full_today_h',1.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','grid','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','grid','import_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','grid','export_kw',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','grid','import_price',0.1,0);
INSERT INTO "readings" VALUES('2026-01-05T01:00:00Z','grid','export_price',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','lights','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','lights','on',1.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','lights','today_h',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','lights','full_today_h',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','grid','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','grid','import_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','grid','export_kw',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','grid','import_price',0.1,0);
INSERT INTO "readings" VALUES('2026-01-05T02:00:00Z','grid','export_price',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','lights','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','lights','on',1.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','lights','today_h',3.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','lights','full_today_h',3.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','grid','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','grid','import_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','grid','export_kw',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','grid','import_price',0.1,0);
INSERT INTO "readings" VALUES('2026-01-05T03:00:00Z','grid','export_price',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','lights','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','lights','on',1.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','lights','today_h',4.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','lights','full_today_h',4.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','grid','power_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','grid','import_kw',2.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','grid','export_kw',0.0,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','grid','import_price',0.1,0);
INSERT INTO "readings" VALUES('2026-01-05T04:00:00Z','grid','export_price',0.0,0);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, profile_id INTEGER REFERENCES profiles (id),
    dry_run INTEGER NOT NULL DEFAULT 0,
    source TEXT,  -- plan, last_plan, baseline or safe
    plan_id INTEGER REFERENCES plans (id),
    alarms INTEGER, seconds REAL
);
INSERT INTO "runs" VALUES(1,'2026-01-05T00:00:00Z',1,0,'plan',1,0,0.069);
INSERT INTO "runs" VALUES(2,'2026-01-05T01:00:00Z',1,0,'plan',1,0,0.009);
INSERT INTO "runs" VALUES(3,'2026-01-05T02:00:00Z',1,0,'plan',1,0,0.01);
INSERT INTO "runs" VALUES(4,'2026-01-05T03:00:00Z',1,0,'plan',1,0,0.009);
INSERT INTO "runs" VALUES(5,'2026-01-05T04:00:00Z',1,0,'plan',1,0,0.004);
CREATE INDEX plans_time ON plans (time);
CREATE INDEX runs_time ON runs (time);
CREATE INDEX readings_time ON readings (time);
CREATE INDEX commands_time ON commands (time);
CREATE INDEX events_time ON events (time);
COMMIT;
