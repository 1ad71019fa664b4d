"""Flags, keys and JSON follow docs/conventions.md."""

import json
import re
from collections import defaultdict
from pathlib import Path

import click
import pytest

from hubctl.cli import COMMANDS, cli
from hubctl.clock import iso
from tests.control.rig import Rig
from tests.control.test_cycle import CHEAP_MORNING, LIGHTS, STORE
from tests.sites import DAY, hubctl
from tests.studies.feeder import small

DOCS = Path(__file__).parents[2] / "docs"
OPTIONS = defaultdict(dict)
for name in COMMANDS:
    for option in cli.get_command(click.Context(cli), name).params:
        OPTIONS[option.opts[0]][name] = option
# The help of these says what the command does with the time, device, row or file.
OWN_HELP = {"--start", "--at", "--for", "--device", "--only", "--out"}
UNIT = re.compile(r"(^|_)(kwh?|kvar|c|k|h|kg|pct|pu|deg|m2?|ppm|years|seconds|costs?|prices?|margin|bound)$")
MONEY = {"saving", "investment", "demand_charge", "gap"}  # a gap is a fraction of the cost, and may pass 1
SHARES = {"on", "level", "by_hand", "agreement", "chance"}
SHARES |= {"loses_money", "misses_a_goal", "baseline_misses_a_goal"}
COUNTS = {"id", "run_id", "plan_id", "alarms", "plan_counts", "month", "days", "trials", "seed", "overloads", "weight"}
COUNTS |= {"runs_today", "starts_today", "scale"}
UNIT_BESIDE = {"value", "values", "read_back", "amount", "objective"}
TIMES = {"time", "times", "from", "to", "end", "until", "hour"}


@pytest.mark.parametrize("flag", [flag for flag in OPTIONS if flag.startswith("--")])
def test_a_flag_means_the_same_in_every_command(flag):
    uses = OPTIONS[flag].values()
    assert re.fullmatch(r"(--?[a-z]+)+", flag) and all(option.help for option in uses)
    assert len({(option.is_flag, option.metavar, option.type.name) for option in uses}) == 1
    assert flag in OWN_HELP or len({option.help for option in uses}) == 1


def test_no_command_lacks_a_common_flag():
    assert set(COMMANDS) - set(OPTIONS["--json"]) == {"emulate"}
    assert {*OPTIONS["profile"], *OPTIONS["study"], "demo", "log"} == set(OPTIONS["--set"])
    assert set(OPTIONS["profile"]) - set(OPTIONS["--db"]) == {"emulate"}
    assert set(OPTIONS["--from"]) == set(OPTIONS["--to"])


@pytest.mark.parametrize(
    "line",
    [
        "plan fern-farm --write-lp",
        "report fern-farm --plan --out",
        "flex fern-farm --out",
        "market flower-market --out",
        "market flower-market --write-tariff",
        "feeder valley --out",
        "design farm-solar --out",
        "design farm-solar --write-profile",
    ],
)
def test_no_output_replaces_a_profile_or_waits_to_find_its_folder_missing(line, tmp_path):
    (mine := tmp_path / "site.toml").write_text("mine")
    assert (hubctl(*line.split(), mine).exit_code, mine.read_text()) == (2, "mine")
    assert "no folder" in hubctl(*line.split(), tmp_path / "absent/new").stderr


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Command line -> its JSON."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "grid").mkdir()
    feeder, days = small.write(folder / "grid"), f"--from {DAY} --to 2026-01-06"
    with (
        pytest.MonkeyPatch.context() as patch,
        Rig.small(folder, {"lights": LIGHTS, "store": STORE}, CHEAP_MORNING) as rig,
    ):
        patch.chdir(folder)
        for variable in ("XDG_STATE_HOME", "XDG_CACHE_HOME", "TMPDIR"):
            patch.setenv(variable, str(folder))
        rig.until("01:10")
        site = " ".join([rig.path.name, f"--db {rig.db.name}", *(f"--set {change}" for change in rig.changes)])
        live, log = f"{site} --now {iso(rig.clock.now)}", f"--db {rig.db.name}"
        lines = [
            f"plan fern-farm --start {DAY} --set grid.import_limit_kw=20",
            f"plan small-greenhouse --start {DAY}",
            *(f"{name} {live}" for name in ("run", "check", "fetch")),
            f"override {live} lights off --for 1h",
            *(f"{name} {log}" for name in ("status", "report", "explain")),
            *(f"log {what} {log}" for what in ("events", "runs", "plans", "commands", "readings", "ledger")),
            *(f"{name} {site}" for name in ("probe", "install")),
            *(f"{name} {site} {days}" for name in ("backtest", "advise")),
            f"safe {live}",
            f"safe {live} --release",
            f"demo {rig.path.name} --db demo.db --start {DAY} --days 1 --set control.every=1h",
            "init",
            "series price.csv",
            f"risk fern-farm --start {DAY} --trials 10 --jobs 1",
            f"flex flower-cold-room --start {DAY} --at 12:00 --for 1h --way shed",
            f"market flower-market --start {DAY} --set room.shifts_k=1 --set search_rounds=1",
            f"feeder {feeder.relative_to(folder)}",
            "design farm-solar --points 1 --jobs 1 --set days.per_season=1",
        ]
        results = {line: hubctl(*line.split(), "--json") for line in lines}
    assert {line: result.output for line, result in results.items() if result.exit_code not in (0, 3)} == {}
    return {line: json.loads(result.stdout) for line, result in results.items()}


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else ((None, item) for item in value):
            yield from leaves(item, path if key is None else (*path, key))
    else:
        yield path, value


def fault(path, value):
    named_by_user = {"examples", "points", "signals", "reduction_error"}
    if not all(re.fullmatch(r"[a-z][a-z0-9_]*", key) for key in path[2 * (path[0] in named_by_user) :]):
        return "not snake_case"
    if value == "" and path[-1] != "unit":
        return "empty text for null"
    if value and path[-1] in TIMES and not re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", str(value)):
        return "not a UTC time"
    if type(value) not in (int, float):
        return None
    if SHARES.intersection(path) and not 0 <= value <= 1:
        return "a share beyond 0 to 1"
    if not any(UNIT.search(key) or key in MONEY | SHARES | COUNTS | UNIT_BESIDE or "_per_" in key for key in path):
        return "no unit"
    return None


def test_json_keys_and_values(outputs):
    found = ((line.split()[0], path, fault(path, value)) for line in outputs for path, value in leaves(outputs[line]))
    assert {each for each in found if each[2]} == set()


@pytest.mark.parametrize(
    ("path", "value"),
    [(("peakKw",), 1), (("power",), 1), (("level",), 5), (("time",), "2026-01-05 00:00"), (("problem",), "")],
)
def test_the_rules_refuse_what_breaks_them(path, value):
    assert fault(path, value)


def test_a_key_has_one_shape_in_every_command(outputs):
    shapes = defaultdict(set)
    for line, data in outputs.items():
        for key, value in data.items():
            if value is not None and not line.startswith(("log", "install")):
                shapes[key].add(float if type(value) is int else type(value))
    assert {key: found for key, found in shapes.items() if len(found) > 1} == {}


def test_every_command_and_key_is_documented(outputs):
    rows = re.findall(r"^\| (.+?) \| (.+) \|$", (DOCS / "conventions.md").read_text(), re.MULTILINE)
    told = {name.strip("`"): text for names, text in rows for name in names.split(", ")}
    assert set(COMMANDS) - set(told) == {"emulate"}
    for line, data in outputs.items():
        text = told[name := line.split()[0]].replace("PERIOD", told["PERIOD"])
        if f"{name}.md#json" in text:
            text += (DOCS / f"{name}.md").read_text().partition("## JSON")[2].partition("\n## ")[0]
        assert [key for key in data if f"`{key}`" not in text] == [], line


def test_no_two_profile_keys_differ_only_in_order_or_abbreviation():
    pages = (DOCS / page for page in ("profile-reference.md", "study-reference.md"))
    keys = {key for page in pages for key in re.findall(r"^\| `(\w+)`", page.read_text(), re.MULTILINE)}
    spellings = defaultdict(set)
    for key in keys:
        spellings[*sorted(re.sub(r"_(hour|hr)$", "_h", key).replace("percent", "pct").split("_"))].add(key)
    assert "power_kw" in keys and [each for each in spellings.values() if len(each) > 1] == []
