"""Drivers move raw words to and from one unit; they know nothing of scales, limits or timers."""

from collections.abc import Sequence
from typing import Protocol

from firmware_bridge.errors import BridgeError
from firmware_bridge.point import Point, Words


class Driver(Protocol):
    def fetch(self, points: Sequence[Point]) -> dict[str, Words | BridgeError]:
        """Each point's words, or why there are none."""

    def store(self, point: Point, address: int, words: Words) -> None:
        """Write to `address` in the point's table. A coil takes the word that goes on the wire."""


COIL_ON = 0xFF00
