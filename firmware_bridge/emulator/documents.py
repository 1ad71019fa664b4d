"""The text and JSON that an emulated device sends, laid out from its map, and the commands that it takes."""

import json
import re
from datetime import UTC, datetime
from typing import Any

from firmware_bridge.drivers.fields import NUMBER, source_of, terms, text_of
from firmware_bridge.emulator.unit import EmulatedUnit
from firmware_bridge.point import Point, Source

STAND_IN = "9876543210"  # for a placeholder, so that a command's template is valid JSON


def readable(emulated: EmulatedUnit) -> list[Point]:
    return [point for point in emulated.unit.all_points.values() if point.readable]


def payload(emulated: EmulatedUnit, points: list[Point]) -> bytes:
    """The one document that these points are read from."""
    document: dict[str, Any] = {}
    for point in sorted(points, key=lambda point: not any(len(terms(f)) > 1 for f in source_of(point).field[:1])):
        source, raw = source_of(point), emulated.raw(point)
        if not source.field:
            return b"unavailable" if raw is None else text_of(source, raw).encode()
        if raw is not None and raw == source.when_absent:
            continue
        for path, share in shares(source.field[0], raw).items():
            _plant(document, path, _json_value(point, share))
        if source.unit_field:
            _plant(document, source.unit_field, point.unit)
        for path in source.time_field[:1]:
            _plant(document, path, datetime.now(UTC).isoformat())
    return json.dumps(_with_lists(document)).encode()


def shares(field: str, raw: float | None) -> dict[str, float | None]:
    """`raw` spread over the terms of "a + b - c": evenly over those of its own sign, if there are any."""
    parts = terms(field)
    if raw is None:
        return {path: None for _, path in parts}
    takers = [path for sign, path in parts if sign * raw > 0] or [path for _, path in parts]
    return {path: sign * raw / len(takers) + 0.0 if path in takers else 0.0 for sign, path in parts}


def filled_in(template: str, text: str) -> str | None:
    """What stands in `text` where `template` has its placeholder; "" if it has none; None if they differ."""
    pattern = re.escape(template).replace(STAND_IN, r'([^&"]+?)')
    match = re.fullmatch(pattern, text)
    return "".join(match.groups()[:1]) if match else None


def with_stand_in(template: str) -> str:
    return template.replace("{value}", STAND_IN).replace("{seconds}", STAND_IN)


def plain_json(text: str) -> str:
    """One spelling for each JSON document; other text stays as it is."""
    try:
        return json.dumps(json.loads(text), sort_keys=True)
    except (ValueError, RecursionError):
        return text


def raw_of(source: Source, word: str) -> float | None:
    for state, number in source.states.items():
        if state.casefold() == word.casefold():
            return number
    return float(word) if NUMBER.fullmatch(word) and abs(float(word)) < 1e20 else None


def _json_value(point: Point, raw: float | None) -> Any:
    source = source_of(point)
    if raw is None:
        return None
    if point.is_switch and (not source.states or "true" in source.states):
        return bool(raw)
    word = text_of(source, raw)
    return word if word in source.states else raw


def _plant(document: dict[str, Any], path: str, value: Any) -> None:
    *parents, key = path.split(".")
    for parent in parents:
        document = document.setdefault(parent, {})
    document[key] = value


def _with_lists(node: Any) -> Any:
    """A table whose keys are 0, 1, 2 and so on is a list."""
    if not isinstance(node, dict):
        return node
    if node and set(node) == {str(index) for index in range(len(node))}:
        return [_with_lists(node[str(index)]) for index in range(len(node))]
    return {key: _with_lists(item) for key, item in node.items()}
