"""Devices with a web API: a GET for each document that points are read from, and one request for each write."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from firmware_bridge.drivers.fields import Stale, TextDriver, document_of, number_in, source_of, text_of, time_of
from firmware_bridge.drivers.web import WebClient
from firmware_bridge.errors import BridgeError, LoginRefused
from firmware_bridge.point import Point, Pulse, Source, Words, words_number
from firmware_bridge.unit import Unit


class HttpDriver(TextDriver):
    def __init__(self, unit: Unit) -> None:
        self._client = WebClient(unit)

    def start_round(self) -> None:
        self._client.down = None

    def numbers(self, points: Sequence[Point]) -> dict[str, float | BridgeError]:
        by_path: dict[str, list[Point]] = {}
        for point in points:
            by_path.setdefault(source_of(point).read, []).append(point)
        found: dict[str, float | BridgeError] = {}
        for path, sharing in by_path.items():
            try:
                reply = self._client.ask("GET", path)
            except BridgeError as error:
                found |= {point.name: error for point in sharing}
                continue
            document = document_of(reply.body)
            for point in sharing:
                try:
                    found[point.name] = self._number(document, point, reply.time)
                except BridgeError as error:
                    found[point.name] = error
        return found

    def _number(self, document: Any, point: Point, now: float) -> float:
        try:
            return number_in(document, point, now)
        except Stale:
            if reported := self._last_report(source_of(point)):
                return number_in(document, point, now, reported)
            raise

    def _last_report(self, source: Source) -> float | None:
        """A second opinion on a value's age. If that is refused, the device's other points must not suffer."""
        if not source.time_read:
            return None
        try:
            return time_of(document_of(self._client.ask(*method_and_path(source.time_read), source.time_body).body))
        except LoginRefused:
            self._client.down = None
        except BridgeError:
            pass
        return None

    def store(self, point: Point, address: int, words: Words) -> None:
        source = source_of(point)
        if source.unit_field and point.readable:  # a number in another unit must not be written
            found = self.numbers([point])[point.name]
            if isinstance(found, BridgeError):
                raise found
        value = text_of(source, words_number(words))
        method, path = method_and_path(source.write)
        self._client.ask(method, path.replace("{value}", quote(value)), source.body.replace("{value}", value))

    def pulse(self, point: Point, pulse: Pulse, on: bool, steps: int) -> None:
        method, path = method_and_path(pulse.on_write if on else pulse.off_write)
        self._client.ask(method, path.replace("{seconds}", f"{steps * pulse.step_s:.12g}"))


def method_and_path(write: str) -> tuple[str, str]:
    if write.startswith("/"):
        return "GET", write
    method, _, path = write.partition(" ")
    return method, path
