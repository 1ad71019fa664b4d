"""The point keys of maps for devices that speak text, where a point has a path or a topic in place of an address."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from firmware_bridge import keys
from firmware_bridge.errors import MapError
from firmware_bridge.point import Source

MOST_CHANNELS = 64
MOST_NAMED = 200
SHARED_KEYS = (
    *("help", "unit", "switch", "invert", "scale", "offset", "minimum", "maximum", "resolution", "initial"),
    *("faults", "expect", "valid_with", "zero_needs"),
)
OUTPUT_KEYS = ("access", "stored", "before")


def _like(pattern: str, wanted: str) -> keys.Check:
    return keys.rule(lambda value: isinstance(value, str) and bool(re.fullmatch(pattern, value)), wanted)


FIELDS = keys.several(_like(r".+", 'the name of a field, like "relays.0.ison"'), 8)
STATES = keys.rule(
    lambda value: bool(keys.point_values(value)) and all(re.fullmatch(r"[\w °.-]+", word) for word in value),
    "a table of plain words and numbers, like { on = 1, off = 0 }",
)
TOPIC = _like(r"[^+#\0-\x1f]{1,1000}", "one topic, without + or #")
JSON_KEYS = {
    "field": FIELDS,
    "states": STATES,
    "when_absent": keys.number,
    "time_field": FIELDS,
    "max_age_s": keys.between(0, 1e8),
    "body": keys.text,
}
PROTOCOL_KEYS: dict[str, dict[str, keys.Check]] = {
    "http": {
        **JSON_KEYS,
        "id": _like(r"(?a)\w[\w.:-]*", 'an id like "sensor.tunnel_temperature"'),
        "read": _like(r"/.*", 'a path like "/status"'),
        "write": _like(r"((GET|POST|PUT) )?/.*", 'a path like "/relay/0?turn={value}" or "PUT /state"'),
        "unit_field": keys.text,
        "time_read": _like(r"((GET|POST) )?/.*", 'a path like "POST /api/template"'),
        "time_body": keys.text,
    },
    "mqtt": {
        **JSON_KEYS,
        "id": _like(r'[^+#{}"\\\0-\x1f]{1,500}', 'one topic, without + or #, like "tunnel/temperature"'),
        "read": TOPIC,
        "write": TOPIC,
        "available": keys.several(lambda value: value if value == "" else TOPIC(value), 4),
    },
    "sysfs": {
        "read": _like(
            r"(?!.*(\.\.|\*\*))\w[\w:*/.-]*", 'a file in the sensor\'s folder, like "hwmon/hwmon*/temp1_input"'
        ),
        "states": STATES,
    },
    "p1": {"field": FIELDS},
}


def read_text_points(
    pattern: str, table: Any, protocol: str, where: str, point_keys: Mapping[str, keys.Check]
) -> Iterator[tuple[str, dict[str, Any], str]]:
    """For each point that a table stands for: its name, its keys with their `source`, and where to report faults."""
    shared = [*SHARED_KEYS, *(OUTPUT_KEYS if "write" in PROTOCOL_KEYS[protocol] else ())]
    shared += ["timer", "pulse", "countdown"] if protocol == "http" else []
    checks = {key: point_keys[key] for key in shared} | PROTOCOL_KEYS[protocol]
    repeats = {"count": keys.whole(1, MOST_CHANNELS), "first": keys.whole(1, MOST_CHANNELS), "each": keys.table}
    given = keys.checked(table, checks | repeats, where)
    first, count, named = given.pop("first", 1), given.pop("count", 1), given.pop("each", None)
    if named is not None:
        yield from _named(named, given, checks, f"options.{pattern}", protocol)
        return
    if count > 1 and "{n}" not in pattern:
        raise MapError(f'{where[:-1]}: several channels need {{n}} in the name, as in [points."relay{{n}}"]')
    for channel in range(first, count + 1):
        numbers = {"{n}": str(channel), "{i}": str(channel - 1)}
        yield keys.filled(pattern, numbers), _with_source(keys.filled(given, numbers), protocol, where), where


def _named(
    named: Mapping[str, Any], template: dict[str, Any], checks: Mapping[str, keys.Check], where: str, protocol: str
) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The points that a site names itself, each with an id, or with a table of an id and keys of its own."""
    if len(named) > MOST_NAMED:
        raise MapError(f"{where}: more than {MOST_NAMED} points; keep those that you use")
    for name, entry in named.items():
        place = f"{where}.{name}."
        own = keys.checked(entry if isinstance(entry, dict) else {"id": entry}, checks, place, ["id"])
        if name.startswith("_"):
            raise MapError(f"{place[:-1]}: only a map's helpers start with _; rename it")
        yield name, _with_source(keys.filled(template | own, {"{id}": own["id"]}), protocol, place), place


def _with_source(given: dict[str, Any], protocol: str, where: str) -> dict[str, Any]:
    given.pop("id", None)
    source = Source(**{key: given.pop(key) for key in Source._fields if key in given})
    access = given.get("access", "read")
    place = "field" if protocol == "p1" else "read"
    if access != "write" and not getattr(source, place):
        raise MapError(f"{where}{place}: missing; add it")
    if access == "read" and source.write:
        raise MapError(f'{where}write: a point that is only read has none; add access = "read-write"')
    if access != "read":
        _check_output(given, source, protocol, where)
    source = source._replace(available=tuple(topic for topic in source.available if topic))
    if source.unit_field and not given.get("unit"):
        source = source._replace(unit_field="")  # a plain number, whatever it measures
    if given.get("switch"):
        given["resolution"] = 1
    return given | {"table": "text", "type": "f64", "source": source}


def _check_output(given: Mapping[str, Any], source: Source, protocol: str, where: str) -> None:
    if not source.write:
        raise MapError(f"{where}write: missing; add it")
    if protocol == "mqtt" and source.write == source.read:
        raise MapError(f"{where}write: is the topic that is read, so a command would pass for its own read-back")
    if "{value}" not in source.write + source.body:
        raise MapError(f"{where}write: the value goes nowhere; put {{value}} in write or in body")
    if given.get("switch") and source.states and not {0, 1} <= set(source.states.values()):
        raise MapError(f"{where}states: a switch needs a word for 1 and a word for 0")
    if given.get("invert") and "pulse" in given:
        raise MapError(f"{where}invert: cannot go with pulse; invert the output in the profile instead")
