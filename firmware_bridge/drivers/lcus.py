"""LCUS-type USB relays: four bytes out, and nothing back."""

from collections.abc import Sequence

from firmware_bridge.drivers import Driver
from firmware_bridge.drivers.streams import Stream
from firmware_bridge.errors import BridgeError
from firmware_bridge.point import Point, Words

START = 0xA0


class LcusDriver(Driver):
    def __init__(self, stream: Stream, pause_s: float) -> None:
        self._stream, self._pause_s = stream, pause_s

    def fetch(self, points: Sequence[Point]) -> dict[str, Words | BridgeError]:
        return {point.name: BridgeError("a USB relay cannot be read") for point in points}

    def store(self, point: Point, address: int, words: Words) -> None:
        body = [START, address, int(bool(words[0]))]
        self._stream.send(bytes([*body, sum(body) & 0xFF]), timeout_s=1, pause_s=self._pause_s)

    def start_round(self) -> None:
        self._stream.down = None
