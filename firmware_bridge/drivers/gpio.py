"""Relays on GPIO lines, through gpiod 2. A line changes level only when a write asks for that level."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from firmware_bridge.drivers import Driver
from firmware_bridge.errors import BridgeError, LinkDown
from firmware_bridge.point import Point, Words

DEVICES = Path("/dev")
HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")  # Pi 5, Pi 4, earlier
CONSUMER = "hubctl"


class Lines(Protocol):
    """One GPIO chip. Levels are physical: 1 is high."""

    def level(self, line: int) -> int | None:
        """What the line is driven to; None if it is not an output."""

    def drive(self, line: int, level: int) -> None: ...

    def close(self) -> None: ...


class GpioDriver(Driver):
    def __init__(self, lines: Lines) -> None:
        self._lines = lines

    def fetch(self, points: Sequence[Point]) -> dict[str, Words | BridgeError]:
        found: dict[str, Words | BridgeError] = {}
        for point in points:
            try:
                level = self._lines.level(point.address)
                found[point.name] = (int(point.invert) if level is None else level,)  # undriven is off
            except BridgeError as error:
                found[point.name] = error
        return found

    def store(self, point: Point, address: int, words: Words) -> None:
        self._lines.drive(address, int(bool(words[0])))


class GpiodLines:
    def __init__(self, chip: str) -> None:
        self._wanted = chip
        self._chip: Any = None
        self._requests: dict[int, Any] = {}

    def level(self, line: int) -> int | None:
        with self._using(line) as gpiod:
            if self._chip.get_line_info(line).direction != gpiod.line.Direction.OUTPUT:
                return None
            if line not in self._requests:  # as an input it would let go of the relay
                self._request(line, gpiod.LineSettings(direction=gpiod.line.Direction.AS_IS))
            return int(self._requests[line].get_value(line) == gpiod.line.Value.ACTIVE)

    def drive(self, line: int, level: int) -> None:
        with self._using(line) as gpiod:
            # Direction and level go in one call, or the line would pass through low.
            settings = gpiod.LineSettings(direction=gpiod.line.Direction.OUTPUT, output_value=gpiod.line.Value(level))
            if line in self._requests:
                self._requests[line].reconfigure_lines({line: settings})
            else:
                self._request(line, settings)

    def close(self) -> None:
        while self._requests:
            self._requests.popitem()[1].release()
        if self._chip is not None:
            self._chip.close()
        self._chip = None

    def _request(self, line: int, settings: Any) -> None:
        self._requests[line] = self._chip.request_lines({line: settings}, consumer=CONSUMER)

    @contextmanager
    def _using(self, line: int) -> Iterator[Any]:
        try:
            import gpiod
            import gpiod.line
        except ImportError:
            raise LinkDown("GPIO needs gpiod 2; install hubctl with its gpio extra") from None
        try:
            if self._chip is None:
                self._chip = self._open(gpiod)
            yield gpiod
        except PermissionError:
            raise LinkDown("no permission to use GPIO; run sudo usermod -aG gpio $USER and log in again") from None
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) == errno.EBUSY:
                owner = self._chip.get_line_info(line).consumer or "another program"
                raise BridgeError(f"GPIO line {line} is in use by {owner}") from None
            raise BridgeError(f"cannot use GPIO line {line}: {error}") from None

    def _open(self, gpiod: Any) -> Any:
        """By label, because the header's chip number differs between kernels."""
        if self._wanted.startswith("/"):
            return gpiod.Chip(self._wanted)
        seen = []
        for path in sorted(DEVICES.glob("gpiochip*")):
            chip = gpiod.Chip(str(path))
            label = chip.get_info().label
            if label in ((self._wanted,) if self._wanted else HEADER_LABELS):
                return chip
            seen.append(label)
            chip.close()
        if not seen:
            raise LinkDown("this computer has no GPIO chip")
        raise LinkDown(f'found no {self._wanted or "Pi header"}; use link = "gpio:CHIP" with one of {", ".join(seen)}')
