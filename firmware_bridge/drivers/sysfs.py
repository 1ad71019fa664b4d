"""Sensors that the Linux kernel drives. They go by serial number or bus address, which a reboot does not change."""

import re
from collections.abc import Sequence
from pathlib import Path

from firmware_bridge.drivers.fields import TextDriver, number_in, source_of
from firmware_bridge.errors import Absent, BridgeError
from firmware_bridge.point import Point

BUSES = (Path("/sys/bus/w1/devices"), Path("/sys/bus/i2c/devices"))
LARGEST_FILE = 4096
W1_SLAVE = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\n.* t=(-?[0-9]+)")
POWER_ON_SCRATCHPAD = (0x50, 0x05, 0x0C)  # bytes 0, 1 and 6: 85 °C, with the mark of no conversion


class Disturbed(BridgeError):
    """Noise on a long cable, which a second reading usually escapes."""


class SysfsDriver(TextDriver):
    def __init__(self, place: str) -> None:
        self._place = place

    def numbers(self, points: Sequence[Point]) -> dict[str, float | BridgeError]:
        found: dict[str, float | BridgeError] = {}
        for point in points:
            try:
                try:
                    found[point.name] = self._number(point)
                except Disturbed:
                    found[point.name] = self._number(point)
            except BridgeError as error:
                found[point.name] = error
        return found

    def _number(self, point: Point) -> float:
        name = source_of(point).read
        try:
            path = min(self._folder().glob(name), default=None)  # hwmonN and iio:deviceN are numbered anew at boot
            if path is None:
                raise Absent(f"{self._place} has no {name}; check its wires, its overlay and the model, and reboot")
            with path.open("rb") as file:
                text = file.read(LARGEST_FILE).decode(errors="replace").strip()
        except OSError as error:
            raise Disturbed(f"{self._place} does not answer ({error.strerror}); check its wires") from None
        return number_in(_w1_temperature(text) if path.name == "w1_slave" else text, point, 0)

    def _folder(self) -> Path:
        for bus in BUSES:
            if (folder := bus / self._place).is_dir():
                return folder
        raise Absent(f"the kernel sees no sensor {self._place}; check its wires, and see hubctl probe --sensors")


def _w1_temperature(text: str) -> str:
    """In m°C. Unlike the file `temperature`, this one shows the scratchpad, which tells a failure from a value."""
    match = W1_SLAVE.fullmatch(text)
    if not match or match[2] != "YES":
        raise Disturbed("its checksum fails; check the cable and the 4.7 kΩ pull-up")
    scratchpad = bytes.fromhex(match[1])
    if not any(scratchpad):  # which has a good checksum, and reads 0 °C
        raise Disturbed("its data line is held low; check the cable and the 4.7 kΩ pull-up")
    if (scratchpad[0], scratchpad[1], scratchpad[6]) == POWER_ON_SCRATCHPAD:
        raise Disturbed("it gives its power-on value of 85 °C; check its supply")
    return match[3]
