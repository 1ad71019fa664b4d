"""A smart meter's P1 port (DSMR 4 and 5, and their Belgian kin): wait for the next whole telegram, and check it."""

import re
import time
from collections.abc import Sequence
from contextlib import closing

from firmware_bridge.drivers.fields import CONVERSIONS, TextDriver, number_in
from firmware_bridge.drivers.streams import Stream
from firmware_bridge.errors import BridgeError, NoReply
from firmware_bridge.point import Point

LARGEST_TELEGRAM = 16384
END = re.compile(rb"!([0-9A-Fa-f]{0,4})\r\n")
LINE = re.compile(r"([0-9]+-[0-9]+:[0-9.]+)(?:\([^()]*\))*\((-?[0-9]{1,15}(?:\.[0-9]{1,9})?)(?:\*(\w+))?\)")


class P1Driver(TextDriver):
    def __init__(self, stream: Stream, timeout_s: float) -> None:
        self._stream, self._timeout_s = stream, timeout_s

    def start_round(self) -> None:
        self._stream.down = None

    def numbers(self, points: Sequence[Point]) -> dict[str, float | BridgeError]:
        try:
            values = values_of(self._next_telegram())
        except BridgeError as error:
            return {point.name: error for point in points}
        found: dict[str, float | BridgeError] = {}
        for point in points:
            try:
                found[point.name] = number_in(values, point, 0)
            except BridgeError as error:
                found[point.name] = error
        return found

    def _next_telegram(self) -> bytes:
        """The port is open only meanwhile, so that no telegram that has lain in its buffer is believed."""
        deadline, received = time.monotonic() + self._timeout_s, b""
        problem = "nothing came; check the cable, and that the port is switched on"
        with closing(self._stream):
            self._stream.listen(self._timeout_s)
            while (left := deadline - time.monotonic()) > 0 and (data := self._stream.receive(left)):
                if not received:
                    problem = "only noise came; check the speed, and that the cable inverts the signal"
                received = (received + data)[-LARGEST_TELEGRAM:]
                while end := END.search(received):
                    start = received.rfind(b"/", 0, end.start())
                    telegram, received = received[start : end.start() + 1], received[end.end() - 1 :]
                    if start < 0:
                        continue  # it began before the port was opened
                    if end[1] and int(end[1], 16) == crc(telegram):
                        return telegram
                    problem = (
                        "its checksum fails; check the cable" if end[1] else "it has no checksum, as before DSMR 4"
                    )
        raise NoReply(f"no good telegram from {self._stream.name} in {self._timeout_s:g} s: {problem}")


def crc(telegram: bytes) -> int:
    """From / to ! inclusive. It is Modbus's polynomial, but starts from 0."""
    value = 0
    for byte in telegram:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


def values_of(telegram: bytes) -> dict[str, float]:
    """The last number on each line, by OBIS code; powers in kW and energies in kWh."""
    values = {}
    for line in telegram.decode("ascii", errors="replace").splitlines():
        if match := LINE.fullmatch(line):
            scale = CONVERSIONS[match[3]][1] if match[3] in ("W", "Wh") else 1.0
            values[match[1]] = float(match[2]) * scale
    return values
