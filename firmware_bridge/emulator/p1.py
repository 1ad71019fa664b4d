"""An emulated smart meter, as through a P1 adapter on the network: a telegram at once, and one every second."""

import time
from collections.abc import Callable

from firmware_bridge.drivers.fields import source_of
from firmware_bridge.drivers.p1 import crc
from firmware_bridge.emulator.documents import shares
from firmware_bridge.emulator.session import Session
from firmware_bridge.emulator.unit import EmulatedUnit

FORMATS = {"kW": "06.3f", "kWh": "010.3f", "V": "05.1f", "A": "03.0f"}


class P1Session(Session):
    def __init__(self, emulated: EmulatedUnit, before_request: Callable[[], None]) -> None:
        super().__init__(before_request)
        self._emulated, self._due = emulated, 0.0

    def volunteer(self) -> bytes:
        if time.monotonic() < self._due or self._emulated.fault == "silent":
            return b""
        self._due = time.monotonic() + 1
        self.before_request()
        return telegram(self._emulated)


def telegram(emulated: EmulatedUnit) -> bytes:
    lines = ["/EMU5 hubctl", ""]
    for point in emulated.unit.all_points.values():
        for code, share in shares(source_of(point).field[-1], emulated.raw(point)).items():
            if share is not None:
                unit = f"*{point.unit}" if point.unit else ""
                lines.append(f"{code}({share:{FORMATS.get(point.unit, '04.0f')}}{unit})")
    body = "\r\n".join([*lines, "!"]).encode()
    return body + f"{crc(body):04X}\r\n".encode()
