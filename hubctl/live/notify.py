"""Tell whoever the profile names of each alarm that is raised or cleared."""

import json
from pathlib import Path
from typing import Any

from hubctl.control.memory import Unsent
from hubctl.core.control_settings import control_of
from hubctl.core.site import Site
from hubctl.log.book import Row

NOTIFY_S = 10
MOST_UNSENT = 50


def queue(unsent: list[Unsent], site: Site, events: list[Row]) -> None:
    ways = [way for way in ("alarm_command", "alarm_webhook") if getattr(control_of(site), way)]
    unsent += [Unsent(way, {"site": site.name} | row) for row in events for way in ways]
    del unsent[:-MOST_UNSENT]


def send_queued(unsent: list[Unsent], site: Site) -> list[str]:
    """Returns what failed. That stays queued, in order, for the next cycle."""
    failures: dict[str, str] = {}
    queued, unsent[:] = list(unsent), []
    for item in queued:
        target = getattr(control_of(site), item.way, None)
        if target and item.way not in failures:
            send = _run if item.way == "alarm_command" else _post
            if failure := send(target, item.body, site.path.parent):
                failures[item.way] = f"control.{item.way} failed ({failure}); it will be tried again"
        if item.way in failures:
            unsent.append(item)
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
