"""Small sites for tests, written as the profiles that users would write."""

import json
import os
from zoneinfo import ZoneInfo

from click.testing import CliRunner

from hubctl.cli import cli
from hubctl.clock import iso, parse_instant
from hubctl.core.forecast import Forecast
from hubctl.milp.isolation import isolated
from hubctl.planning import planner
from hubctl.planning.planner import Request, make_plan
from hubctl.planning.situation import horizon
from hubctl.site.profile import load_site

DAY = "2026-01-05"


def at(text, zone="UTC"):
    return parse_instant(text if len(text) > 5 else f"{DAY}T{text}", ZoneInfo(zone), "time")


def toml_value(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value)


def write_profile(folder, devices, series=None, start=DAY, series_step=3600, zone="UTC", **tables):
    """`series` maps names to values from `start` on. One called "price" is the import price."""
    series = series or {}
    for name, values in series.items():
        rows = (f"{iso(at(start, zone) + i * series_step)},{float(value)!r}\n" for i, value in enumerate(values))
        (folder / f"{name}.csv").write_text("time,value\n" + "".join(rows))
    document = tables | {
        "site": {"timezone": zone} | tables.get("site", {}),
        "plan": {"gap": 0.0} | tables.get("plan", {}),
        "grid": {"import_price": "price" if "price" in series else 0.2} | tables.get("grid", {}),
        "series": {name: {"file": f"{name}.csv"} for name in series},
        "devices": devices,
    }
    path = folder / "site.toml"
    path.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in document.items()))
    return path


def request(profile, start=DAY, states=None, **more):
    site = load_site(profile)
    forecast = Forecast.sample(site, site.catalog(), horizon(site, at(start, str(site.zone))))
    return Request(site, forecast, states or {}, **more)


def plan(profile, start=DAY, states=None, **more):
    return make_plan(request(profile, start, states, **more))


def break_solver(monkeypatch):
    """Every solve kills its own process."""
    monkeypatch.setattr(planner, "isolated", isolated)
    monkeypatch.setattr(planner, "solve", lambda *_, **__: os.kill(os.getpid(), 9))


def hubctl(*arguments):
    return CliRunner().invoke(cli, [str(argument) for argument in arguments])


def runs_of(flags):
    """(value, length) of each unbroken run."""
    runs = []
    for flag in map(bool, flags):
        runs.append([flag, runs.pop()[1] + 1] if runs and runs[-1][0] == flag else [flag, 1])
    return runs


def battery(**keys):
    sizes = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "min_soc_pct": 0}
    return sizes | {"charge_efficiency": 0.9, "discharge_efficiency": 1.0} | keys
