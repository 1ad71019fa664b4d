"""An emulated device together with its broker: just enough MQTT 5 to subscribe to its state and command it."""

from collections.abc import Callable

from firmware_bridge.drivers.fields import source_of
from firmware_bridge.emulator.documents import filled_in, payload, plain_json, raw_of, readable, with_stand_in
from firmware_bridge.emulator.session import Session
from firmware_bridge.emulator.unit import EmulatedUnit

CONNECT, CONNACK, PUBLISH, PUBACK, SUBSCRIBE, SUBACK, PINGREQ, PINGRESP = 1, 2, 3, 4, 8, 9, 12, 13
SUCCESS, FAILURE, BAD_LOGIN = 0, 0x80, 0x86
LARGEST_PACKET = 65536


class Reader:
    """Raises IndexError where the bytes run out."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, count: int) -> bytes:
        if count > len(self.rest):
            raise IndexError
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def length(self) -> int:
        """Seven bits to a byte, the lowest first."""
        byte = self.take(1)[0]
        if byte < 0x80:
            return byte
        second = self.take(1)[0]
        third = self.take(1)[0] if second & 0x80 else 0
        return byte & 0x7F | (second & 0x7F) << 7 | third << 14

    def text(self) -> str:
        return self.take(int.from_bytes(self.take(2))).decode(errors="replace")

    def skip_properties(self) -> None:
        self.take(self.length())


class MqttSession(Session):
    def __init__(self, emulated: EmulatedUnit, before_request: Callable[[], None]) -> None:
        super().__init__(before_request)
        self._emulated = emulated
        self._topics: list[str] = []

    def respond(self) -> bytes:
        replies = b""
        self.is_over = len(self.pending) > LARGEST_PACKET
        while self._emulated.fault != "silent" and not self.is_over:
            reader = Reader(bytes(self.pending))
            try:
                first = reader.take(1)[0]
                body = reader.take(reader.length())
            except IndexError:
                break
            self.pending[:] = reader.rest
            self.before_request()
            try:
                replies += self._answer(first, Reader(body))
            except IndexError:
                self.is_over = True
        return replies

    def _answer(self, first: int, body: Reader) -> bytes:
        kind = first >> 4
        if kind == CONNECT:
            self.is_over = not self._is_logged_in(body)
            return _packet(CONNACK, bytes([0, BAD_LOGIN if self.is_over else SUCCESS, 0]))
        if kind == SUBSCRIBE:
            packet_id, topics = body.take(2), []
            body.skip_properties()
            while body.rest:
                topics.append(body.text())
                body.take(1)
            self._topics += topics
            return _packet(SUBACK, packet_id + bytes(1 + len(topics))) + self._states(topics)
        if kind == PUBLISH:
            topic = body.text()
            packet_id = body.take(2) if first & 0b110 else b""
            body.skip_properties()
            code = FAILURE if self._emulated.fault == "exception" else SUCCESS
            if code == SUCCESS:
                self._obey(topic, body.rest.decode(errors="replace"))
            return (_packet(PUBACK, packet_id + bytes([code])) if packet_id else b"") + self._states(self._topics)
        if kind == PINGREQ:
            return _packet(PINGRESP, b"")
        self.is_over = True
        return b""

    def _is_logged_in(self, body: Reader) -> bool:
        body.text()  # the protocol's name
        flags = body.take(4)[1]  # between its version and the keep-alive
        body.skip_properties()
        body.text()  # the client's id
        given = [body.text() for flag in (0x80, 0x40) if flags & flag]
        credentials = self._emulated.unit.credentials()
        return credentials is None or tuple(given) == credentials

    def _obey(self, topic: str, text: str) -> None:
        for point in self._emulated.unit.all_points.values():
            source = source_of(point)
            template = f"{with_stand_in(source.write)} {plain_json(with_stand_in(source.body))}"
            word = filled_in(template, f"{topic} {plain_json(text)}") if point.writable else None
            if word and (number := raw_of(source, word)) is not None:
                self._emulated.accept(point, number)

    def _states(self, topics: list[str]) -> bytes:
        packets, points = b"", readable(self._emulated)
        for topic in topics:
            if sharing := [point for point in points if source_of(point).read == topic]:
                content = payload(self._emulated, sharing)
            elif any(topic in source_of(point).available for point in points):
                content = b"online"
            else:
                continue
            packets += _packet(PUBLISH, len(topic.encode()).to_bytes(2) + topic.encode() + b"\0" + content)
        return packets


def _packet(kind: int, body: bytes) -> bytes:
    length, left = bytearray(), len(body)
    while left > 0x7F:
        length.append(left & 0x7F | 0x80)
        left >>= 7
    return bytes([kind << 4, *length, left]) + body
