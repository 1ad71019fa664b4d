"""MQTT topics as points. A value is the broker's retained message, or one that comes within the timeout."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from firmware_bridge.drivers.broker import Connection
from firmware_bridge.drivers.fields import TextDriver, document_of, lookup, number_in, source_of, text_of
from firmware_bridge.errors import BridgeError, LinkDown
from firmware_bridge.point import Point, Source, Words, words_number
from firmware_bridge.unit import Unit

LONGEST_IDLE_S = 3  # after that the broker may have let go, as nothing answers its pings


class NotHeard(BridgeError):
    """A message that has yet to come would settle it."""


class MqttDriver(TextDriver):
    def __init__(self, unit: Unit) -> None:
        assert unit.timeout_s
        self._unit, self._timeout_s = unit, unit.timeout_s
        self._connection: Connection | None = None
        self._down: LinkDown | None = None  # while set, nothing is tried: a dead broker costs one wait

    def start_round(self) -> None:
        self.close()
        self._down = None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def numbers(self, points: Sequence[Point]) -> dict[str, float | BridgeError]:
        if not points:
            return {}
        topics = [topic for point in points for topic in _topics(source_of(point))]
        try:
            with self._connected() as connection:
                connection.subscribe(topics)
                deadline = max(connection.subscribed_at[topic] for topic in topics) + self._timeout_s
                connection.listen(0)
                while True:
                    found = {point.name: _number_or_error(point, connection) for point in points}
                    left = deadline - time.monotonic()
                    if left <= 0 or not any(isinstance(raw, NotHeard) for raw in found.values()):
                        return found
                    connection.listen(left)
        except LinkDown as error:
            return {point.name: error for point in points}

    def store(self, point: Point, address: int, words: Words) -> None:
        source = source_of(point)
        value = text_of(source, words_number(words))
        with self._connected() as connection:
            if point.readable:  # first, or a quick answer that is not retained would be missed
                connection.subscribe(_topics(source))
            connection.publish(source.write.replace("{value}", value), source.body.replace("{value}", value))

    @contextmanager
    def _connected(self) -> Iterator[Connection]:
        if self._down:
            raise self._down
        if self._connection and time.monotonic() - self._connection.used_at > LONGEST_IDLE_S:
            self.close()
        try:
            if self._connection is None:
                self._connection = Connection(self._unit)
                self._connection.open()
            yield self._connection
        except LinkDown as error:
            self.close()
            self._down = error
            raise


def _topics(source: Source) -> list[str]:
    return [*source.available, source.read]


def _number_or_error(point: Point, connection: Connection) -> float | BridgeError:
    try:
        return _number(point, connection)
    except BridgeError as error:
        return error


def _number(point: Point, connection: Connection) -> float:
    source = source_of(point)
    for topic in _topics(source):
        if topic not in connection.messages:
            raise NotHeard(f"no message on {topic}; check the topic, and have the device retain it")
        if topic in source.available and not _says_online(connection.messages[topic].payload):
            raise BridgeError(f"unavailable: {topic} does not say online")
    message = connection.messages[source.read]
    if message.retained and source.max_age_s and not (source.time_field or source.available):
        raise NotHeard(f"only a retained message of unknown age on {source.read}; give time_field or available")
    return number_in(document_of(message.payload), point, time.time())


def _says_online(payload: bytes) -> bool:
    document = document_of(payload)
    state = lookup(document, "state") if isinstance(document, dict) else document
    return str(state).casefold() in ("online", "true")
