"""One emulated device: its outputs, timers and faults."""

import struct
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

from firmware_bridge.drivers import COIL_ON
from firmware_bridge.emulator.memory import Memory
from firmware_bridge.errors import BridgeError, MapError, nearest
from firmware_bridge.point import Point, Words, number_words, raw_range, words_number, words_of
from firmware_bridge.unit import Unit

Fault = Literal["silent", "ignores_writes", "short_reply", "wrong_function", "wrong_echo", "exception"]

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE, FAILURE = 1, 2, 3, 4


class Rejected(Exception):
    """Carries a Modbus exception code."""


class EmulatedUnit:
    """Values are in each point's unit. Timers run on `clock`; `fault` makes the device misbehave."""

    def __init__(self, unit: Unit, clock: Callable[[], float] = time.time) -> None:
        if unit.model.protocol in ("gpio", "lcus"):
            raise MapError(f"{unit.name}: GPIO and USB relays cannot be emulated, and {unit.model.name} is one")
        self.unit = unit
        self.fault: Fault | None = None
        self.writes: Counter[str] = Counter()
        self.after_set: Callable[[], None] | None = None  # for the Emulator
        self._clock, self._lock = clock, threading.RLock()
        self._points = unit.all_points
        self._writable = [point for point in self._points.values() if point.writable]
        self._memory = Memory(self._points)
        self._memory.reset(list(self._points.values()))
        self._outputs = {name: self._state(name) for name, point in unit.points.items() if point.writable}
        self._history: list[tuple[float, str, float]] = []
        self._changes: list[tuple[float, str, float, bool]] = []
        self._timers: dict[str, tuple[float, float]] = {}  # point: (when, value then)
        self._failed: set[str] = set()  # points with a source that report no value

    @property
    def history(self) -> list[tuple[float, str, float]]:
        """(time, point, value) for each change of an output."""
        with self._now():
            return self._history

    def changes(self, skip: int = 0) -> list[tuple[float, str, float, bool]]:
        """(time, point, value, held idle) for each change after the first `skip`, those of a hold alone too."""
        with self._now():
            return self._changes[skip:]

    def get(self, point: str) -> float:
        with self._now():
            return self._memory.value(self._point(point))

    def set(self, point: str, value: float) -> None:
        """Change a value as the weather would, or a hand on the front panel. Clears its fault code."""
        with self._now():
            target = self._point(point)
            for name, expected in target.expect.items():
                self._memory.put(self._points[name], expected)
            self._memory.put(target, value)
            self._failed.discard(point)
            if self.after_set:
                self.after_set()

    def set_fault_code(self, point: str) -> None:
        """Make a sensor signal failure: by its code, its status flag or, lacking both, an absurd value."""
        with self._now():
            target = self._point(point)
            if target.source:
                self._failed.add(point)
                if self.after_set:
                    self.after_set()
            elif target.faults:
                self._memory.put_words(target, words_of(target, next(iter(target.faults))) * target.sum_of)
            elif target.expect:
                name, expected = next(iter(target.expect.items()))
                self._memory.put(self._points[name], not expected)
            elif not target.writable and not target.allows(absurd := raw_range(target)[1] * target.scale):
                self._memory.put(target, absurd * target.sum_of)
            else:
                raise BridgeError(f"{self.unit.name}.{point} has no way to signal a fault")

    def reboot(self) -> None:
        """A power cut: timers and all that is not stored are lost, and stored safe states apply."""
        with self._now():
            self._timers.clear()
            self._memory.reset([point for point in self._writable if not point.stored])
            for point in self._writable:
                if point.countdown and point.countdown.safe:
                    self._memory.put(point, self._memory.value(self._points[point.countdown.safe]))

    def answer(self, request: bytes) -> bytes | None:
        """The reply to a Modbus request, without its frame; None for silence."""
        fault, function = self.fault, request[0]
        if fault == "silent":
            return None
        try:
            if fault == "exception":
                raise Rejected(FAILURE)
            with self._now() as now:
                data = self._serve(function, request[1:], now)
        except Rejected as rejection:
            return bytes([function | 0x80, rejection.args[0]])
        if fault == "short_reply":
            data = bytes([max(data[0] - 2, 0)]) + data[1:-2] if function in TABLES else data[:-2]
        if fault == "wrong_echo" and function not in TABLES:
            data = data[:3] + bytes([data[3] ^ 1])
        if fault == "wrong_function":
            function = 4 if function == 3 else 3
        return bytes([function]) + data

    def raw(self, point: Point) -> float | None:
        """The number that a point with a source reports; None while it has failed."""
        with self._now():
            for output in self._writable:
                if output.pulse and output.pulse.shown_by == point.name:
                    return float(output.name in self._timers)
            return None if point.name in self._failed else words_number(self._memory.words(point))

    def accept(self, point: Point, raw: float, for_s: float | None = None) -> None:
        """A write to a point with a source, which switches back after `for_s` if that is given."""
        if self.fault == "ignores_writes":
            return
        with self._now() as now:
            self._memory.put_words(point, number_words(raw))
            self._note_write(point, now)
            if for_s:
                self._timers[point.name] = (now + for_s, float(not raw))

    def _point(self, name: str) -> Point:
        if name not in self._points:
            raise MapError(f"{self.unit.name}.{name}: no such point; {nearest(name, self.unit.points)}")
        return self._points[name]

    @contextmanager
    def _now(self) -> Iterator[float]:
        """Catch up with the clock first, and note the outputs that changed afterwards."""
        with self._lock:
            now = self._clock()
            for name, (when, value) in sorted(self._timers.items(), key=lambda timer: timer[1]):
                if when <= now:
                    del self._timers[name]
                    self._memory.put(self._points[name], value)
                    self._record(when)
            before = dict(self._memory.cells)
            yield now
            if self._memory.cells != before:
                self._record(now)

    def _record(self, when: float) -> None:
        for name, old in self._outputs.items():
            new = self._outputs[name] = self._state(name)
            if new != old:
                self._changes.append((when, name, *new))
            if new[0] != old[0]:
                self._history.append((when, name, new[0]))

    def _state(self, name: str) -> tuple[float, bool]:
        return self._memory.value(self._points[name]), self._memory.is_idle(self._points[name])

    def _serve(self, function: int, data: bytes, now: float) -> bytes:
        if function not in (*TABLES, 5, 6, 16):
            raise Rejected(BAD_FUNCTION)
        if len(data) < 4:
            raise Rejected(BAD_VALUE)
        address, number = struct.unpack_from(">HH", data)
        if len(data) != (5 + 2 * number if function == 16 else 4):
            raise Rejected(BAD_VALUE)
        if function in TABLES:
            return self._read(TABLES[function], address, number)
        words = struct.unpack_from(f">{number}H", data, 5) if function == 16 else (number,)
        if self.fault not in ("ignores_writes", "short_reply", "wrong_function", "wrong_echo"):
            while words:
                taken = self._write("coil" if function == 5 else "holding", address, words, now)
                address, words = address + taken, words[taken:]
        return data[:4]

    def _read(self, table: str, address: int, count: int) -> bytes:
        if not 1 <= count <= self.unit.model.max_registers:
            raise Rejected(BAD_VALUE)
        cells = [self._memory.cells.get((table, place)) for place in range(address, address + count)]
        if None in (cells[0], cells[-1]) or (None in cells and not self.unit.model.max_gap):
            raise Rejected(BAD_ADDRESS)
        if table in ("holding", "input"):
            data = struct.pack(f">{count}H", *(cell or 0 for cell in cells))
        else:
            data = sum((cell or 0) << bit for bit, cell in enumerate(cells)).to_bytes((count + 7) // 8, "little")
        return bytes([len(data)]) + data

    def _write(self, table: str, address: int, words: Words, now: float) -> int:
        """Give the first of `words` to the points that take them, and return how many that was."""
        taken, code = 0, BAD_ADDRESS
        for point in self._writable:
            if point.table != table or point.commands:
                continue
            offset = address - self._memory.origin(point)
            if self._start_pulse(point, offset, words[0], now):
                return 1
            if offset == (point.address if point.write_address is None else point.write_address):
                code = BAD_VALUE
                if self._take(point, words[: point.width]):
                    taken = max(taken, point.width)
                    self._note_write(point, now)
        if not taken:
            raise Rejected(code)
        return taken

    def _start_pulse(self, point: Point, address: int, word: int, now: float) -> bool:
        pulse = point.pulse
        if not pulse or address not in (pulse.on_address, pulse.off_address):
            return False
        seconds = round((word - pulse.base) * pulse.step_s, 6)
        if not 0 < seconds <= pulse.max_s:
            return False
        self._memory.put(point, address == pulse.on_address)
        self._timers[point.name] = (now + seconds, float(address != pulse.on_address))
        self.writes[point.name] += 1
        return True

    def _take(self, point: Point, words: Words) -> bool:
        commands = (point.write_off, point.write_on) if point.write_on is not None else ()
        if point.table == "coil" and not commands:
            commands = (COIL_ON, 0) if point.invert else (0, COIL_ON)
        if len(words) < point.width or (commands and words[0] not in commands):
            return False
        if not self._memory.holds(point.before):
            raise Rejected(FAILURE)
        is_plain_register = point.table == "holding" and point.write_address is None and not point.write_off
        if commands and not is_plain_register:
            self._memory.put(point, commands.index(words[0]))
            return True
        try:
            self._memory.decoded(point, words)
        except BridgeError:
            return False
        self._memory.put_words(point, words)
        return True

    def _note_write(self, written: Point, now: float) -> None:
        self.writes[written.name] += 1
        self._timers.pop(written.name, None)
        for point in self._writable:
            timer = point.countdown
            if timer and written.name in (point.name, point.enabled_by, timer.seconds, *timer.arm, *point.helpers):
                seconds = self._memory.value(self._points[timer.seconds])
                safe = self._memory.value(self._points[timer.safe]) if timer.safe else timer.reverts_to
                self._timers.pop(point.name, None)
                if seconds > 0 and self._memory.holds(timer.arm):
                    self._timers[point.name] = (now + seconds, safe)
