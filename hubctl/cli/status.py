from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from hubctl.cli import common
from hubctl.clock import from_iso, local
from hubctl.log.book import Log
from hubctl.review.logged import find_log, zone_of
from hubctl.review.status import IDLE_KW, status

_SOURCES = {
    "plan": "following the plan",
    "last_plan": "following an old plan",
    "baseline": "on baseline rules",
    "safe": "in the safe state",
}
_STATES = {
    "soc_pct": "{:.0f} % charged",
    "today_h": "{:.1f} h today",
    "runs_today": "{:.0f} runs today",
    "temp_c": "{:.1f} °C",
    "rh_pct": "{:.0f} % RH",
    "co2_ppm": "{:.0f} ppm",
}


@click.command()
@click.argument("profile", required=False)
@common.set_option
@common.now_option
@common.db_option
@common.json_option
def command(profile: str | None, changes: tuple[str, ...], now: str | None, db: Path | None, as_json: bool) -> None:
    """Say what is on, why, what comes next and what is wrong. It reads only the log.

    \b
        hubctl status fern-farm
    """
    common.ignore_changes(changes)
    with Log(find_log(profile, db), read_only=True) as log:
        zone = zone_of(log)
        state = status(log, None if log.recall("demo") and now is None else common.instant(now, zone, "--now"))
    common.print_json(state) if as_json else click.echo("\n".join(_lines(state, zone)))
    common.finish(state["alarms"])


def _lines(state: dict[str, Any], zone: ZoneInfo) -> Iterator[str]:
    def at(time: str, style: str = "%a %H:%M") -> str:
        return local(from_iso(time), zone, style)

    yield f"{state['site']} at {at(state['time'], '%Y-%m-%d %H:%M')}: {_SOURCES[state['source']]}"
    if plan := state["plan"]:
        yield f"Planned {at(plan['time'])}, up to {at(plan['until'])}, because {plan['reason']}."
    rows = []
    for name, device in state["devices"].items():
        values, coming = device["state"], device["next"]
        facts = ", ".join(style.format(values[key]) for key, style in _STATES.items() if key in values)
        if "temp_c" in values and "temp_c" not in device["measured"]:
            facts += " (modelled)"
        doing = _doing(values["power_kw"], values) if "power_kw" in values else ""
        if (device["why"] or "").startswith("safe state:"):  # a thermostat may have it, so its power is unknown
            doing = "left in its safe state"
        elif "on" in values and "on" not in device["measured"]:
            doing += " (assumed)"
        elif device["cycling"] and doing == "off":
            doing = "between runs"
        then = coming and f"{_doing(coming['power_kw'], values, planned=True)} {at(coming['time'])}"
        rows.append([name, doing, facts, device["why"], then])
    yield from ("", common.table(["device", "now", "state", "why", "next"], rows), "")
    for alarm in state["alarms"]:
        yield f"ALARM since {at(alarm['time'])}: {alarm['message']}"
    if not state["alarms"]:
        yield "Nothing is wrong."


def _doing(power_kw: float, values: dict[str, float], planned: bool = False) -> str:
    if "import_kw" in values:
        words = "importing", "exporting", "balanced"
    elif "soc_pct" in values:
        words = "charging", "discharging", "idle"
    else:
        words = "on", "supplying", "off"
    if abs(power_kw) <= IDLE_KW:
        return words[2]
    return words[power_kw < 0] + ("" if planned else f" {common.number(abs(power_kw))} kW")
