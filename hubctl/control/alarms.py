"""Raise each alarm once, clear it once, and tell whoever the profile names."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hubctl.clock import iso
from hubctl.control.memory import Memory
from hubctl.core.control_settings import ControlSettings
from hubctl.core.site import Site
from hubctl.log.book import Row

NOTIFY_S = 10
MOST_UNSENT = 50


class Alarm(NamedTuple):
    message: str
    device: str | None = None


def event(now: int, kind: str, message: str, device: str | None = None, topic: str | None = None) -> Row:
    return {"time": iso(now), "kind": kind, "topic": topic, "device": device, "message": message}


def update_alarms(memory: Memory, current: Mapping[str, Alarm], now: int) -> list[Row]:
    """The events for alarms that began or ended. `current` is by topic."""
    events = [
        event(now, "cleared", alarm["message"], alarm["device"], topic)
        for topic, alarm in memory.alarms.items()
        if topic not in current
    ]
    events += [event(now, "alarm", *alarm, topic) for topic, alarm in current.items() if topic not in memory.alarms]
    since = {topic: alarm["time"] for topic, alarm in memory.alarms.items()}
    memory.alarms = {topic: alarm._asdict() | {"time": since.get(topic, iso(now))} for topic, alarm in current.items()}
    return events


def queue(memory: Memory, site: Site, control: ControlSettings, events: list[Row]) -> None:
    ways = [way for way in ("alarm_command", "alarm_webhook") if getattr(control, way)]
    memory.unsent += [{"way": way, "body": {"site": site.name} | row} for row in events for way in ways]
    del memory.unsent[:-MOST_UNSENT]


def send_queued(memory: Memory, site: Site, control: ControlSettings) -> list[str]:
    """Returns what failed. That stays queued, in order, for the next cycle."""
    failures: dict[str, str] = {}
    queued, memory.unsent = memory.unsent, []
    for item in queued:
        way = item["way"]
        if getattr(control, way) and way not in failures:
            send = _run if way == "alarm_command" else _post
            if failure := send(getattr(control, way), item["body"], site.path.parent):
                failures[way] = f"control.{way} failed ({failure}); it will be tried again"
        if way in failures:
            memory.unsent.append(item)
    return list(failures.values())


def _run(command: tuple[str, ...], body: dict[str, Any], folder: Path) -> str:
    import subprocess

    quiet = subprocess.DEVNULL
    try:
        done = subprocess.run(
            command, input=json.dumps(body).encode(), stdout=quiet, stderr=quiet, cwd=folder, timeout=NOTIFY_S
        )
    except subprocess.TimeoutExpired:
        return f"no end within {NOTIFY_S} s"
    except (OSError, ValueError) as error:
        return str(error)
    return f"exit status {done.returncode}" if done.returncode else ""


def _post(place: str, body: dict[str, Any], folder: Path) -> str:
    """A webhook's URL is often its password, so no message repeats it."""
    import threading
    import urllib.request

    from hubctl.series.text import read_secret

    outcome = [f"no answer within {NOTIFY_S} s"]

    def post() -> None:
        try:
            url = read_secret(place, folder).strip() if place.startswith(("env:", "file:")) else place
            if not url.startswith(("http://", "https://")):
                outcome[0] = f"{place.partition(':')[2]} is not set, or holds no http:// or https:// address"
                return
            request = urllib.request.Request(url, json.dumps(body).encode(), {"Content-Type": "application/json"})
            urllib.request.urlopen(request, timeout=NOTIFY_S).close()
            outcome[0] = ""
        except Exception as error:
            outcome[0] = f"HTTP {code}" if (code := getattr(error, "code", None)) else type(error).__name__

    thread = threading.Thread(target=post, daemon=True)  # a socket's timeout covers neither DNS nor a slow drip
    thread.start()
    thread.join(NOTIFY_S)
    return outcome[0]
