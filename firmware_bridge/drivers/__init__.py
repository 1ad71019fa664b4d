"""Drivers move raw words to and from one unit; they know nothing of scales, limits or timers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from firmware_bridge.errors import BridgeError
from firmware_bridge.point import Point, Pulse, Words


class Driver(ABC):
    @abstractmethod
    def fetch(self, points: Sequence[Point]) -> dict[str, Words | BridgeError]:
        """Each point's words, or why there are none."""

    @abstractmethod
    def store(self, point: Point, address: int, words: Words) -> None:
        """Write to `address` in the point's table. A coil takes the word that goes on the wire."""

    def pulse(self, point: Point, pulse: Pulse, on: bool, steps: int) -> None:
        """Switch now, and have the device switch back after `steps` of the pulse's `step_s`."""
        address = pulse.on_address if on else pulse.off_address
        assert address is not None
        self.store(point, address, (pulse.base + steps,))

    def close(self) -> None:
        """Let go of a connection that the driver has to itself."""
        return

    def start_round(self) -> None:
        """A new round of readings begins, so what was silent or down gets another chance."""
        return


COIL_ON = 0xFF00
