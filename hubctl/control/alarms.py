"""Raise each alarm once, and clear it once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from hubctl.clock import iso
from hubctl.control.memory import StandingAlarm

Event = dict[str, Any]
"""A row of the log's events."""


class Alarm(NamedTuple):
    message: str
    device: str | None = None


def event(now: int, kind: str, message: str, device: str | None = None, topic: str | None = None) -> Event:
    return {"time": iso(now), "kind": kind, "topic": topic, "device": device, "message": message}


def update_alarms(standing: dict[str, StandingAlarm], current: Mapping[str, Alarm], now: int) -> list[Event]:
    """Make `current` the standing alarms, and return the events for those that began or ended. Both are by topic."""
    events = []
    for topic in [topic for topic in standing if topic not in current]:
        ended = standing.pop(topic)
        events.append(event(now, "cleared", ended.message, ended.device, topic))
    for topic, alarm in current.items():
        if topic in standing:
            standing[topic].message = alarm.message
        else:
            standing[topic] = StandingAlarm(alarm.message, alarm.device, iso(now))
            events.append(event(now, "alarm", alarm.message, alarm.device, topic))
    return events
