"""Drivers move raw words to and from one unit; they know nothing of scales, limits or timers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from firmware_bridge.errors import BridgeError
from firmware_bridge.point import Point, Words


class Driver(ABC):
    @abstractmethod
    def fetch(self, points: Sequence[Point]) -> dict[str, Words | BridgeError]:
        """Each point's words, or why there are none."""

    @abstractmethod
    def store(self, point: Point, address: int, words: Words) -> None:
        """Write to `address` in the point's table. A coil takes the word that goes on the wire."""

    def start_round(self) -> None:
        """A new round of readings begins, so what was silent or down gets another chance."""
        return


COIL_ON = 0xFF00
