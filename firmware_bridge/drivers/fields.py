"""Numbers out of the text and JSON that devices send, and back. No message quotes a reply: it could hold a secret."""

import json
import re
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from firmware_bridge.drivers import Driver
from firmware_bridge.errors import Absent, BridgeError
from firmware_bridge.point import Point, Source, Words, number_words

NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
LONGEST_NUMBER = 40
NO_VALUE = ("unavailable", "unknown", "nan", "none", "null")
CONVERSIONS = {  # unit: (the unit that it is a multiple of, scale, offset)
    "W": ("kW", 0.001, 0.0),
    "MW": ("kW", 1000.0, 0.0),
    "Wh": ("kWh", 0.001, 0.0),
    "MWh": ("kWh", 1000.0, 0.0),
    "°F": ("°C", 5 / 9, -160 / 9),
    "K": ("°C", 1.0, -273.15),
    "mA": ("A", 0.001, 0.0),
}


class Stale(BridgeError):
    """The device has a value, but from too long ago."""


class TextDriver(Driver):
    """For points with a `source`."""

    @abstractmethod
    def numbers(self, points: Sequence[Point]) -> dict[str, float | BridgeError]:
        """Each point's raw number, or why there is none."""

    def fetch(self, points: Sequence[Point]) -> dict[str, Words | BridgeError]:
        found = self.numbers(points)
        return {name: raw if isinstance(raw, BridgeError) else number_words(raw) for name, raw in found.items()}

    def store(self, point: Point, address: int, words: Words) -> None:
        raise BridgeError("can only be read")


def source_of(point: Point) -> Source:
    assert point.source
    return point.source


def document_of(payload: bytes) -> Any:
    """JSON, or else the text as it stands."""
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def number_in(document: Any, point: Point, now: float, reported: float | None = None) -> float:
    """The point's raw number, if the document has one that is fresh and in a unit that fits."""
    source = source_of(point)
    number = _first_field(document, source) if source.field else _number(document, source)
    if source.max_age_s and source.time_field:
        age_s = now - (reported or _reported(document, source.time_field))
        if abs(age_s) > source.max_age_s:
            when = f"{age_s / 60:.0f} min old" if age_s > 0 else f"dated {-age_s / 60:.0f} min ahead"
            raise Stale(f"stale: its last report is {when}, and max_age_s is {source.max_age_s:g}")
    if source.unit_field:
        number = _converted(number, lookup(document, source.unit_field), point)
    return number


def lookup(document: Any, path: str) -> Any:
    """What "a.0.b" leads to; None if there is nothing. A key may have dots of its own."""
    if isinstance(document, dict) and path in document:
        return document[path]
    key, _, rest = path.partition(".")
    if isinstance(document, dict):
        inner = document.get(key)
    elif isinstance(document, list) and re.fullmatch("[0-9]{1,6}", key) and int(key) < len(document):
        inner = document[int(key)]
    else:
        return None
    return lookup(inner, rest) if rest else inner


def terms(field: str) -> list[tuple[int, str]]:
    """The signs and paths of "a + b - c"."""
    parts = ["+", *re.split(r" ([-+]) ", field)]
    return [(1 if sign == "+" else -1, path) for sign, path in zip(parts[::2], parts[1::2], strict=True)]


def text_of(source: Source, raw: float) -> str:
    """A raw number as it is sent: the first of the point's `states` that means it, or else in figures."""
    for word, number in source.states.items():
        if number == raw:
            return word
    return f"{raw:.12g}"


def _first_field(document: Any, source: Source) -> float:
    for field in source.field:
        parts = [(sign, lookup(document, path)) for sign, path in terms(field)]
        if not any(value is None or isinstance(value, dict | list) for _, value in parts):
            numbers = [sign * _number(value, source) for sign, value in parts]
            return numbers[0] if len(numbers) == 1 else round(sum(numbers), 9)
    if not isinstance(document, dict | list):
        raise BridgeError("the reply is not the JSON that was expected; is the model right?")
    if source.when_absent is not None:
        return source.when_absent
    raise Absent(f"the device reports no {source.field[0]}")


def _number(value: Any, source: Source) -> float:
    if isinstance(value, int | float) and abs(value) <= 1e20:
        return float(value)
    word = str(value).strip().casefold() if isinstance(value, str | float | None) else ""
    for state, number in source.states.items():
        if word == state.casefold():
            return number
    if word in NO_VALUE:
        raise BridgeError(f"the device reports it as {word}")
    if len(word) <= LONGEST_NUMBER and NUMBER.fullmatch(word):
        return float(word)
    if isinstance(value, dict | list):
        raise BridgeError("the device sends JSON; say which `field` holds the value")
    raise BridgeError(f"the device reports something other than {' or '.join(source.states) or 'a number'}")


def time_of(value: Any) -> float | None:
    """From ISO 8601 with an offset, or from seconds or milliseconds since 1970."""
    if isinstance(value, int | float) and 0 < value < 1e14:
        return value / 1000 if value > 1e11 else value
    if isinstance(value, str):
        with suppress(ValueError):
            if (moment := datetime.fromisoformat(value)).tzinfo:
                return moment.timestamp()
    return None


def _reported(document: Any, fields: Sequence[str]) -> float:
    for field in fields:
        if moment := time_of(lookup(document, field)):
            return moment
    raise BridgeError(f"its age is unknown: it has no {fields[0]} with a time and its zone; add that, or max_age_s = 0")


def _converted(number: float, unit: Any, point: Point) -> float:
    """An output is never converted, as the value that is written would not be."""
    if unit == point.unit:
        return number
    if isinstance(unit, str) and unit in CONVERSIONS and not point.writable:
        base, scale, offset = CONVERSIONS[unit]
        if base == point.unit:
            return round(number * scale + offset, 9)
    raise BridgeError(f"the device does not report it in {point.unit}; check the id, and its unit on the device")
