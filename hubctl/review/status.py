"""What is on, why, what comes next and what is wrong, from the log alone."""

import json
from collections import defaultdict
from typing import Any

from hubctl.clock import from_iso, iso
from hubctl.errors import InputError
from hubctl.live.books import LATE_CYCLES
from hubctl.live.recall import logged_memory
from hubctl.log.book import Log, Row

IDLE_KW = 1e-3


def status(log: Log, now: int | None) -> dict[str, Any]:
    """Without `now`, as things stood at the last cycle."""
    runs = log.rows("SELECT * FROM runs WHERE NOT dry_run ORDER BY id DESC LIMIT 2")
    if not runs:
        raise InputError(f"{log.path}: holds no cycle yet; `hubctl run` logs one")
    run, memory = runs[0], logged_memory(log)
    profile = log.first("SELECT * FROM profiles WHERE id = ?", run["profile_id"]) or {}
    plan, then = log.first("SELECT * FROM plans WHERE id = ?", run["plan_id"]), from_iso(run["time"])
    readings: dict[str, dict[str, Row]] = defaultdict(dict)
    for row in log.rows("SELECT * FROM readings WHERE time = ? ORDER BY rowid", run["time"]):
        readings[row["device"]][row["name"]] = row
    devices = {}
    for name, kind in json.loads(profile["devices"]).items():
        command = memory.orders.commands.get(name, {})
        commanded = bool(command) or run["source"] == "safe"
        devices[name] = {
            "kind": kind,
            "state": {key: row["value"] for key, row in readings[name].items()},
            "measured": [key for key, row in readings[name].items() if row["measured"]],
            "why": _why(memory.orders.why.get(name, ""), name, plan, then) if commanded else None,
            "cycling": any(0 < command.get(key, 0) < 1 for key in ("on", "level")),
            "next": _next_change(name, plan, then) if commanded and plan else None,
        }
    alarms = [{"topic": topic} | vars(alarm) for topic, alarm in memory.alarms.items()]
    if now is not None and now - then > LATE_CYCLES * memory.clock.cycle_s:
        message = f"no cycle has been logged for {(now - then) / 60:.0f} minutes; is cron or the timer running?"
        alarms.insert(0, {"topic": "stopped", "device": None, "time": run["time"], "message": message})
    return {
        "site": profile["name"],
        "timezone": profile["timezone"],
        "currency": profile["currency"],
        "time": run["time"],
        "source": run["source"],
        "plan": plan and {key: plan[key] for key in ("time", "until", "reason", "status", "cost")},
        "devices": devices,
        "alarms": alarms,
    }


def _ahead(plan: Row, then: int) -> tuple[list[int], int]:
    edges = json.loads(plan["inputs"])["edges"]
    return edges, max(0, sum(edge <= then for edge in edges[:-1]) - 1)


def _why(why: str, name: str, plan: Row | None, then: int) -> str:
    """Where the plan decides, set this step's price among those still to come."""
    if plan is None or why not in ("plan", "last plan"):
        return why
    index, expected = _ahead(plan, then)[1], json.loads(plan["expected"])
    prices = expected["grid"]["import_price"][index:]
    facts = [f"price {prices[0]:.3g}"]
    if min(prices) < max(prices):
        dearer = sum(price > prices[0] for price in prices) / (len(prices) - 1)
        facts[0] += " is low" if dearer > 0.6 else " is high" if dearer < 0.3 else " is middling"
    supplies = (device["power_kw"][index] for device in expected.values() if "curtailed_kw" in device)
    if (sun_kw := -sum(supplies)) > IDLE_KW and "curtailed_kw" not in expected.get(name, {}):
        facts.append(f"sun {sun_kw:.3g} kW")
    return f"{why} ({', '.join(facts)})"


def _next_change(name: str, plan: Row, then: int) -> dict[str, Any] | None:
    """When the device next starts, stops or turns round."""
    edges, index = _ahead(plan, then)
    expected = json.loads(plan["expected"]).get(name, {})
    powers = expected.get("power_kw", [])
    if "runs_today" in expected and 0 < expected["on"][index] < 1:  # a run that ends within its step
        ends = edges[index] + round(expected["on"][index] * (edges[index + 1] - edges[index]) / 60) * 60
        if then < ends:
            return {"time": iso(ends), "power_kw": 0.0}
        powers[index] = 0.0
    ways = [(power > IDLE_KW) - (power < -IDLE_KW) for power in powers]
    later = next((step for step in range(index + 1, len(ways)) if ways[step] != ways[step - 1]), None)
    return None if later is None else {"time": iso(edges[later]), "power_kw": powers[later]}
